"""Files of measurements as people save them. Curves are made here, with known frequencies."""

import math
from pathlib import Path

import numpy as np
import pytest
from support import compute
from test_report import MARKUP, Page
from test_scan import BASE

import yrzhpc
from yrzhpc.measured.reading import read

UP = np.linspace(30, 65, 120)


def signal(field, frequency=532):
    return 5 + 20 / field + 0.5 * np.cos(2 * np.pi * frequency / field)


def curve(header, row="{:.4f},{:.5f}", field=UP, scale=1):
    return "\n".join([header, *(row.format(scale * b, signal(b)) for b in field)])


def parsed(text, encoding="utf-8"):
    Path("m.csv").write_bytes(text.encode(encoding))
    return read(Path("m.csv"))


def assert_peak(found, frequency=532):
    assert found.peaks[0].area == pytest.approx(frequency, abs=1)
    assert found.peaks[0].height == pytest.approx(0.5, rel=0.04)


CURVES = {
    "plain": curve("field,signal"),
    "capitals": curve("FIELD (T),TORQUE"),
    "title and empty rows": curve('YBCO, "run 4\n\n,\nB [T],R (Ω)\n,', "{:.4f},{:.5f}\n"),
    "decimal commas": curve("B (T);R", "{:.4f};{:.5f}").replace(".", ","),
    "three decimals": curve("B (T);R", "{:.3f};{:.3f}").replace(".", ","),
    "quoted commas": curve("B,R", '"{:.4f}","{:.5f}"').replace(".", ","),
    "units below": curve("Field\tTorque\nkOe\tµN m\n\tsample 2", "{:.3f}\t{:.5f}", scale=10),
    "units above": curve("mT,V\nField,Signal", scale=1000),
    "units in the title": curve("Fields in kOe, up to 65 tesla\nH,signal", scale=10),
    "unit in the name": curve("field_kOe,signal", scale=10),
    "unit after a slash": curve("µ0H / T,signal"),
    "aligned": curve("# made by hand\n#  Field (T)   Hall signal (V)", "  {:.4f}  {:.5e}"),
    "one space": curve("B(T) R", "{:.4f} {:.5f}"),
    "oscillator": curve("B (T),Frequency (MHz)"),
    "lock-in": curve("B,X (V),angle", "{:.4f},{:.5f},0.01"),
    "magnetization": curve("H (Oe),M (emu)", scale=1e4),
    "instrument": curve(
        "[Header]\nINFO,Field,60\nMass,1.2\n[Data]\n"
        "Comment,Time Stamp (sec),Temperature (K),Magnetic Field (Oe),Resistance (Ohms),Bridge 2",
        ",17,1.5,{:.1f},{:.5f},",
        scale=1e4,
    ),
    "inverse": "1/B (1/T),R\n" + "\n".join(f"{1 / b},{signal(b)}" for b in UP),
    "down": curve("B,R", field=UP[::-1]),
    "up and down": curve("B,R", field=[*UP, *np.linspace(64.9, 30.2, 97)]),
    "twice up": curve("B,R", field=UP) + "\nsecond sweep\n" + curve("B,R", field=UP + 0.1),
    "a short way back": curve("B,R", field=[*UP, *np.linspace(64, 58, 20)]),
    "repeated fields": curve("B,R", field=np.repeat(UP, 2)),
    "shuffled": curve("B,R", field=np.random.default_rng(1).permutation(UP)),
    "from zero": curve("B,R", field=np.linspace(1e-9, 65, 300)),
    "a pulse": curve("B,R", field=65 * np.sin(np.linspace(0.001, 3.14, 9000))),
    "gaps and a footer": curve("B,R") + "\n66,\n67,NaN\nEnd of data",
}


@pytest.mark.parametrize("text", CURVES.values(), ids=CURVES)
def test_a_curve_gives_its_frequency_however_it_is_saved(text):
    (found,) = parsed(text).curves
    assert_peak(found)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(encoding):
    (found,) = parsed(curve("µ0H (T),Moment (µA m²)").replace("\n", "\r\n"), encoding).curves
    assert found.name == "Moment (µA m²)"
    assert_peak(found)


@pytest.mark.parametrize("by_field", [False, True])
def test_sweeps_at_other_angles_are_other_curves(by_field):
    rows = [(b, angle, signal(b, f)) for angle, f in ((0, 532), (45, 752)) for b in UP]
    lines = [",".join(map(str, row)) for row in (sorted(rows) if by_field else rows)]
    flat, tilted = parsed("\n".join(["B,angle,torque", *lines])).curves
    assert tilted.name == "torque, angle = 45"
    assert_peak(flat)
    assert_peak(tilted, 752)


@pytest.mark.parametrize("field", [UP, 62 * np.sin(np.linspace(0.01, 3.13, 3000))], ids=len)
def test_a_steep_background_and_uneven_fields_make_no_false_peak(field):
    noise = np.random.default_rng(0).normal(0, 0.005, len(field))
    rows = np.transpose([field, signal(field) + 0.05 * field**2 + noise])
    (found,) = parsed("\n".join(["B,torque", *(f"{b},{y}" for b, y in rows)])).curves
    assert_peak(found)
    assert len(found.peaks) == 1


def test_a_signal_odd_in_the_field_does_not_cancel():
    lines = [f"{b},{np.sign(b) * signal(abs(b))}" for b in [*-UP[::-1], *UP]]
    negative, positive = parsed("\n".join(["B,Rxy", *lines])).curves
    assert_peak(negative)
    assert_peak(positive)


@pytest.mark.parametrize(
    "text",
    [
        "doping,frequency,error,mass,error\n0.1,1650,30,1.9,0.1",
        "Title\n\nP (%);F (kT);dF;m*/m_e;Δm\n10;1,65;0,03;1,9;0,1",
        "mass err,F_error,Mass (m_e),Frequency [T],x\n.1,30,1.9,1650,10%",
        "p\tFrequency\tm*\n0,1\t1.650 ± 30\t1,9(1)",
        'doping,F,m\n0.1,"1,650 +/- 30 T",1.900 ± 0.100\nTotal,1650,1.9',
        "quantity,value,error,unit,doping\nFrequency,1.65,0.03,kT,0.1\nMASS,1.9,0.1,,0.1",
    ],
)
def test_values_in_any_layout(text):
    found = sorted(parsed(text).values)
    assert [value.quantity for value in found] == ["frequency", "mass"]
    numbers = np.array([value[1:4] for value in found])
    assert numbers == pytest.approx(np.array([[1650, 30, 0.1], [1.9, 0.1, 0.1]]))


def test_one_column_is_enough():
    found = parsed("Frequency (T)\n530,5\n1650\n").values
    assert [value.value for value in found] == [530.5, 1650]
    assert math.isnan(found[0].doping)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("F;label\n530;a\n1,650;b", "line 3: '1,650' .* could be 1650 or 1.65"),
        ("F;label\n530;a\n1.650;b", "line 3: '1.650' .* could be"),
        ("F,mass\n530,1.9\n\n53O,2", "line 4: .*'o' is no unit"),
        ("F,mass\n530,1.9\n>600,2", "line 3: '>600' under 'F' is not a number"),
        ("F,mass\n530,1,9", "line 2: 3 cells .* decimal commas"),
        ("F,doping\n530,10", r"line 2: .*doping \(%\)"),
        ("F (Hz),mass\n530,1", "line 1: 'hz' is no unit of frequency"),
        ("error,F,mass\n1,530,2", "line 1: whose error"),
        ("F,mass\n-530,2", "line 2: .* positive"),
        ("quantity,value\ncolour,3", "line 2: 'colour' is none of"),
        ("\n30,1\n31,2", "line 2: found no header"),
        (curve("H,R", scale=1e4), "line 2: is '300000.0000' in tesla"),
        (curve("H (A/m),R"), "line 1: 'a/m' is no unit"),
        (curve("in Oe or mT\nH,R"), "line 1: .* could be in oe or mt"),
        (curve("B,H,R", "{0},{0},{1}"), "line 1: 'B' and 'H' could each be the field"),
        (curve("B,R", field=UP[:5]), "line 2: 'R' has fewer than the 8"),
        (curve("B,R", "{},1"), "line 1: found no column of numbers that vary"),
        (curve("B,R") + "\n66,1.2.3", "line 122: '1.2.3' under 'R' is not a number"),
        (" \n", "is empty"),
    ],
    ids=lambda value: value[:24],
)
def test_what_is_ambiguous_is_refused_with_its_line(text, words):
    with pytest.raises(yrzhpc.InputError, match=words):
        parsed(text)


@pytest.mark.parametrize("seed", range(3))
def test_a_mangled_file_is_read_or_refused_and_never_crashes(seed):
    random = np.random.default_rng(seed)
    whole = ["p,F (T),err,m,label\n0.1,530,5,1.9,a\n0.11,1650,,2,b", curve("B,R", field=UP[::10])]
    outcomes = set()
    for trial in range(60):
        text = list(whole[trial % 2])
        for place in random.integers(len(text), size=2):
            text[place] = random.choice([*',;."\n\t -e0(#±', "", "e999"])
        try:
            found = parsed("".join(text))
            outcomes.add(bool(found.values or found.curves))
        except yrzhpc.InputError as error:
            outcomes.add("line" in str(error) and "refused")
    assert outcomes == {True, "refused"}


def test_our_own_exported_curve_gets_our_own_spectrum(command):
    fields = {"inverse_flux": {"start": 10, "stop": 90, "step": 2}, "eta": 0.05}
    group = compute(BASE | {"lattice": {"nx": 60, "ny": 4}, "oscillations": fields})["oscillations"]
    command("export", "expected.h5")
    (found,) = read(Path("expected-csv/oscillations-dos.csv")).curves
    assert found.peaks[0].area == pytest.approx(group["peak_frequency"][0, 0, 0], rel=1e-3)
    assert found.peaks[0].height == pytest.approx(group["peak_height"][0, 0, 0], rel=1e-2)


def test_the_report_draws_measurements_and_their_text_stays_text(command):
    compute(BASE, "out.h5")
    Path("curve.csv").write_text(curve(f"B,{MARKUP}"))
    Path("values.csv").write_text("label,F,mass\n_$\\broken{$ 谷,530,1.9", encoding="utf-8")
    Path("bad.csv").write_text("F\n530\n6OO")
    refused = command("report", "out.h5", "--measurements", "bad.csv")
    assert (refused.status, Path("out-report").exists()) == (2, False)
    assert "bad.csv, line 3" in refused.err
    done = command("report", "out.h5", "--measurements=curve.csv", "--measurements=values.csv")
    assert done.status == 0
    assert {"measured-curve-1.png", "measured-values.pdf"} <= {
        path.name for path in Path("out-report").iterdir()
    }
    page = Page("out-report/index.html")
    assert "script" not in page.tags
    for text in (MARKUP, "Lines of", "$\\broken{$"):
        assert text in page.text
        assert text in done.out
