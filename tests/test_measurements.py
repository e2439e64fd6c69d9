"""Files of measurements as people save them. Curves are made here, with known frequencies."""

import math
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from support import compute
from test_report import MARKUP, Page
from test_scan import BASE

import yrzhpc
from yrzhpc.measured.reading import read, read_sweeps
from yrzhpc.measured.settings import stated, stated_in_name

UP = np.linspace(30, 65, 120)


def signal(field, frequency=532):
    return 5 + 20 / field + 0.5 * np.cos(2 * np.pi * frequency / field)


def curve(header, row="{:.4f},{:.5f}", field=UP, scale=1):
    return "\n".join([header, *(row.format(scale * b, signal(b)) for b in field)])


def parsed(text, encoding="utf-8"):
    Path("m.csv").write_bytes(text.encode(encoding))
    return read(Path("m.csv"))


def swept(text, name="m.csv", encoding="utf-8", **options):
    """Return the sweeps, and the notes as one text."""
    Path(name).write_bytes(text.encode(encoding))
    sweeps, notes = read_sweeps([name], **options)
    return sweeps, "\n".join(notes)


def table(header, *columns, separator=","):
    rows = np.transpose(np.broadcast_arrays(*columns))
    return "\n".join([header, *(separator.join(map(str, row)) for row in rows.tolist())]) + "\n"


def assert_true(sweep, frequency=532):
    """The tolerance is that of fields and readings rounded to three decimals."""
    assert (np.diff(sweep.field) > 0).all()
    assert sweep.values == pytest.approx(signal(sweep.field, frequency), abs=1.5e-3)


CURVES = {
    "no header": curve("# A remark, with one comma"),
    "no header and decimal commas": curve("", "{:.4f} {:.5f}").replace(".", ","),
    "all quoted": curve('"B","R"', '"{:.4f}","{:.5f}"'),
    "units in the cells": curve("B,R", "{:.3f} kOe,{:.5f} V", scale=10),
    "a mark after each row": curve("B;R", "{:.4f};{:.5f};"),
    "run numbers": curve("Cell 9\nf=428\nTimestamp_051\tField_051\tFreq_051", "1\t{}\t{}"),
    "run numbers and one more": curve("Field 023,Sorb 023,TDO 023,note", "{0},{0},{1},"),
    "no header and a gap": curve("NaN,5.2"),
    "a date and a time": curve("Timestamp B R", "2020-01-31 12:00:00 {} {}"),
    "an oscillator and a magnet": curve("Magnet field,Freq"),
    "an instrument's name": curve("IPS.magnet_field (T),lockin.X"),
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
    "from zero": curve("B,R", "{},{}", field=np.linspace(1e-9, 65, 300)),
    "a pulse": curve("B,R", "{},{}", field=65 * np.sin(np.linspace(0.001, 3.14, 900))),
    "gaps and a footer": curve("B,R") + "\n66,\n67,NaN\nEnd of data",
}


@pytest.mark.parametrize("name", CURVES)
def test_a_curve_gives_its_readings_however_it_is_saved(name):
    sweeps, _ = swept(CURVES[name])
    twice = name in ("up and down", "twice up", "a short way back", "a pulse")
    assert len(sweeps) == 1 + twice
    assert len(sweeps[0].field) >= len(UP)
    assert math.isnan(sweeps[0].kelvin) == (name != "instrument")
    for sweep in sweeps:
        assert_true(sweep)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(encoding):
    text = curve("µ0H (T),Moment (µA m²)").replace("\n", "\r\n")
    (found,), _ = swept(text, encoding=encoding)
    assert (found.signal, found.units) == ("Moment", "µA m²")
    assert_true(found)


@pytest.mark.parametrize("by_field", [False, True])
def test_sweeps_at_other_angles_are_other_sweeps(by_field):
    rows = [(b, angle, signal(b, f)) for angle, f in ((0, 532), (45, 752)) for b in UP]
    (flat, tilted), _ = swept(table("B,angle,R", *np.transpose(sorted(rows) if by_field else rows)))
    assert (flat.tilt, tilted.tilt) == (0, 45)
    assert_true(flat)
    assert_true(tilted, 752)


def test_the_two_signs_of_the_field_are_two_signals():
    field = np.r_[-UP[::-1], UP]
    (negative, positive), _ = swept(table("B,Rxy", field, np.sign(field) * signal(abs(field))))
    assert (negative.signal, positive.signal) == ("Rxy, B < 0", "Rxy")
    assert -negative.values == pytest.approx(positive.values)


@pytest.mark.parametrize("seed", range(8))
def test_a_log_is_cut_into_its_sweeps_without_the_warming_between_them(seed):
    random = np.random.default_rng(seed)
    kelvins, field, kelvin = [1.5, 4.0, 4.1, 9.0], [], []
    for at, following in zip(kelvins, [*kelvins[1:], 20], strict=True):
        own = UP[:: random.choice([1, -1])]
        pause = 30 * (following > 1.1 * at) * (seed % 2)
        field += [*own, *[own[-1]] * pause]
        kelvin += [*[at] * len(own), *np.linspace(at, following, pause)]
    field = np.array(field) + random.normal(0, 1e-3, len(field))
    read_kelvin = kelvin * random.normal(1, 1e-3, len(field))
    sweeps, notes = swept(table("B,R,T (K)", field, kelvin, read_kelvin), signal="R")
    assert [sweep.kelvin for sweep in sweeps] == pytest.approx(kelvins, rel=1e-3)
    for sweep, at in zip(sweeps, kelvins, strict=True):
        assert abs(len(sweep.field) - len(UP)) <= 2
        assert set(sweep.values[1:-1]) == {at}
    assert ("rows are left out" in notes) == bool(seed % 2)


def test_a_sweep_ends_where_the_temperature_steps_though_the_field_goes_on():
    sweeps, _ = swept(table("B,R,Temp (mK)", UP, signal(UP), np.where(UP < 45, 300, 900)))
    assert [(s.kelvin, s.field[-1] < 45) for s in sweeps] == [(0.3, True), (0.9, False)]


@pytest.mark.parametrize(
    "heading",
    [
        "Tcx",
        "TRox",
        "Probe_Cx",
        "Sorb_T",
        "1kpot_T",
        "PotHe3",
        "T_VTI (K)",
        "Cernox (Ohm)",
        "Sample Temp. (K)",
        "Time(mins)",
        "Elapsed (s)",
        "t (s)",
        "MField(T)",
        "Field setpoint (Oe)",
        "Bridge 1 Excitation (uA)",
        "Phase (deg)",
        "M. Std. Err. (emu)",
        "Map 21",
        "Run",
    ],
)
def test_thermometers_clocks_and_housekeeping_are_no_signals(heading):
    text = table(f"Field(T),Vx,{heading}", UP, signal(UP), 1 + 1e-3 * np.sin(UP))
    (found,), notes = swept(text)
    assert (found.signal, heading in notes) == ("Vx", True)
    assert swept(text, signal=3)[0][0].values == pytest.approx(1 + 1e-3 * np.sin(UP))


def test_a_clock_and_a_second_field_are_known_by_their_numbers():
    field = np.r_[UP, UP[::-1]]
    columns = field, 1e4 * field + 200, np.arange(len(field)) ** 1.1, 0.3 * field, signal(field)
    sweeps, _ = swept(table("B,ch1,ch2,Hall,R", *columns))
    assert {sweep.signal for sweep in sweeps} == {"Hall", "R"}


def test_a_temperature_in_another_unit_is_not_taken_for_kelvin():
    text = table("B,R,temperature [t],Temp (°C),kelvin [K]", UP, signal(UP), 0.001, 20, 4.2)
    assert swept(text)[0][0].kelvin == 4.2


def test_the_phase_of_a_lock_in_is_no_tilt():
    sweeps, _ = swept(table("B,X,Y,Theta", UP, signal(UP), 1 / UP, 3 * UP))
    assert [(s.signal, math.isnan(s.tilt)) for s in sweeps] == [("X", True), ("Y", True)]


@pytest.mark.parametrize(
    ("text", "kelvin", "tilt"),
    [
        ("Run=3 T=0.100K BTarget=18.00T Rate=0.15T/min Mangle=9.59 deg", [0.1], [9.59]),
        ("Temperature (mK):\t300\nangle = -12", [0.3], [-12]),
        ("measured at 4,2 K and 30°", [4.2], [30]),
        ("Tc = 90 K, annealed at 700 K, 20 °C, 5 K/min, 10 KHz, T = 18 T, phase 3 deg", [], []),
    ],
)
def test_what_a_title_states(text, kelvin, tilt):
    assert stated(text) == {"temperature": kelvin, "tilt": tilt}


@pytest.mark.parametrize(
    ("name", "kelvin", "tilt"),
    [
        ("mesa10K.csv", [10], []),
        ("s2_4p2k_m15deg.dat", [4.2], [-15]),
        ("run-10deg-350mK.txt", [0.35], [10]),
        ("run_1_5K.dat", [5, 1.5], []),
        ("90kOe_10kHz.023", [], []),
    ],
)
def test_what_a_name_states(name, kelvin, tilt):
    assert stated_in_name(name) == {"temperature": kelvin, "tilt": tilt}


COLD, WARM = signal(UP), signal(UP, 600)
TWO_TEMPERATURES = {
    "headings": table("B (T),R at 1.5 K,R at 4 K", UP, COLD, WARM),
    "only temperatures": table("B (T),1.5 K,4 K", UP, COLD, WARM),
    "pairs": table("1.5 K,,4 K,\nB,R,B,R", UP, COLD, UP + 1, signal(UP + 1, 600)),
    "below the units": table("B,R,R\nT,Ohm,Ohm\n,1.5 K,4 K", UP, COLD, WARM),
    "titles": table("T = 1.5 K\nB,R", UP, COLD) + table("\nT = 4 K\nB,R", UP, WARM),
    "bare titles": table("1.5 K", UP, COLD) + table("4 K", UP, WARM),
}


@pytest.mark.parametrize("text", TWO_TEMPERATURES.values(), ids=TWO_TEMPERATURES)
def test_temperatures_side_by_side_or_one_below_the_other(text):
    (cold, warm), _ = swept(text)
    assert (cold.kelvin, warm.kelvin, cold.signal) == (1.5, 4, warm.signal)
    assert_true(cold)
    assert_true(warm, 600)


def test_thermometers_that_disagree_stop_the_reading_only_if_temperatures_are_compared():
    for name, at in (("a.csv", 1), ("b.csv", 2)):
        _, notes = swept(table("B,R,Tcx,TRox", UP, COLD, 1.3 * at, at), name)
        assert "--kelvin-column" in notes
    with pytest.raises(yrzhpc.InputError, match=r"'Tcx' and 'TRox' disagree.*--kelvin-column"):
        read_sweeps(["a.csv", "b.csv"])
    for options in ({"kelvin_column": "trox"}, {"kelvin": [1, 2]}):
        assert [s.kelvin for s in read_sweeps(["a.csv", "b.csv"], **options)[0]] == [1, 2]


def test_a_column_that_steps_keeps_sweeps_apart_until_an_option_says_what_it_is():
    text = table("", UP, COLD, 0, separator="\t") + table("", UP, WARM, 1, separator="\t")
    sweeps, notes = swept(text)
    assert [s.signal for s in sweeps] == ["column 2, column 3 = 0", "column 2, column 3 = 1"]
    assert "--tilt-column 3" in notes
    sweeps, _ = swept(text, tilt_column=3, tilt=[10, -28], kelvin=4.2)
    assert [(s.signal, s.tilt, s.kelvin) for s in sweeps] == [
        ("column 2", 10, 4.2),
        ("column 2", -28, 4.2),
    ]


def test_options_name_the_columns_and_the_unit():
    (found,), _ = swept(table("", UP**2, COLD, 1e4 * UP), field=3, signal=2, field_unit="Oe")
    assert_true(found)


def test_every_row_that_is_left_out_is_counted_with_its_reason():
    odd = "0,1,1\n,1,1\n66,OVERLOAD,1\n67,9.9E37,1\n68,#DIV/0!,1\nmagnet quenched\n69,1."
    (found,), notes = swept(table("B,R,time", UP, COLD, 1) + odd)
    assert len(found.field) == len(UP)
    for words in (
        "line 122: zero field",
        "line 123: no number under 'B'",
        "3 rows are left out, from line 124 on: no number under 'R'",
        "line 127: text",
        "line 128: cut short",
    ):
        assert words in notes


def test_a_workbook_gives_each_sheet_that_holds_a_sweep():
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for name, values in (("1.5 K", COLD), ("4 K", WARM)):
        sheet = book.create_sheet(name)
        for row in [["Figure 2"], [], [None, "B (T)", "R"]]:
            sheet.append(row)
        for row in zip(UP, values, strict=True):
            sheet.append([None, *row])
    book.save("m.xlsx")
    (cold, warm), notes = read_sweeps(["m.xlsx"])
    assert (cold.kelvin, warm.kelvin) == (1.5, 4)
    assert_true(warm, 600)
    assert any("left out" in note and "'Sheet'" in note for note in notes)
    Path("m.xlsx").write_bytes(Path("m.xlsx").read_bytes()[:2000])
    with pytest.raises(yrzhpc.InputError, match="cannot be read as"):
        read_sweeps(["m.xlsx"])


def test_a_long_sweep_from_zero_keeps_a_fast_line_and_a_column_that_starts_late():
    field, shown = np.linspace(0.001, 18, 90_000), []
    late = np.where(field > 17, field**2, np.nan)
    text = table("B,R,late", field, np.cos(2 * np.pi * 28_000 / field), late).replace("nan", "")
    (found, second), _ = swept(text, progress=shown.append)
    assert len(found.field) <= 20_000
    strong = found.field > 15
    wave = np.cos(2 * np.pi * 28_000 / found.field[strong])
    assert found.values[strong] == pytest.approx(wave, abs=0.12)  # bins of a quarter of a period
    assert second.values == pytest.approx(second.field**2)
    assert len(shown) > 2
    assert shown == sorted(shown)
    assert shown[-1] == 1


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
        (curve("H,R", scale=1e4), "line 2: is 300000 in tesla.*--field-unit"),
        (table("", UP**2, UP, COLD), "no header.*--field 1 --signal 2"),
        (table("", COLD, UP), "no header.*--field 1 --signal 2"),
        (curve("a,b1"), "line 1: no column is headed as a field.*--field.* 1 'a', 2 'b1'"),
        (curve("B,R") + "\n" + curve("R,B"), "line 122: another table starts here"),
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
        parsed(text).values or swept(text)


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
            outcomes.add(bool(found.values or read_sweeps(["m.csv"])[0]))
        except yrzhpc.InputError as error:
            outcomes.add("m.csv" in str(error) and "refused")
    assert outcomes == {True, "refused"}


def test_our_own_exported_curve_is_read_back(command):
    fields = {"inverse_flux": {"start": 10, "stop": 90, "step": 2}, "eta": 0.05}
    group = compute(BASE | {"lattice": {"nx": 60, "ny": 4}, "oscillations": fields})["oscillations"]
    command("export", "expected.h5")
    (found,), _ = read_sweeps(["expected-csv/oscillations-dos.csv"])
    assert found.field == pytest.approx(group["field_tesla"][::-1])
    assert found.values == pytest.approx(group["dos"].ravel()[::-1])


def test_the_report_draws_measurements_and_their_text_stays_text(command):
    compute(BASE, "out.h5")
    Path("values.csv").write_text(
        f"label,F,mass\n_$\\broken{{$ 谷,530,1.9\n{MARKUP},600,2", encoding="utf-8"
    )
    Path("bad.csv").write_text("F\n530\n6OO")
    refused = command("report", "out.h5", "--measurements", "bad.csv")
    assert (refused.status, Path("out-report").exists()) == (2, False)
    assert "bad.csv, line 3" in refused.err
    done = command("report", "out.h5", "--measurements=values.csv")
    assert done.status == 0
    assert Path("out-report/measured-values.pdf").exists()
    page = Page("out-report/index.html")
    assert "script" not in page.tags
    for text in (MARKUP, "Measured values", "$\\broken{$"):
        assert text in page.text
        assert text in done.out
