"""yrzhpc analyze, and what the other commands do with its file. The sweeps are made here."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import TINY, compute, write_input
from test_report import MARKUP, Page, rows

import yrzhpc
from yrzhpc.report.figures import comparison

FREQUENCY, MASS, DINGLE = 532.0, 1.6, 3.0
TEXT = f"=_$\\broken{{$ {MARKUP}"


def write_sweeps(path, kelvins, tilts=(0,), heading="torque (V)"):
    """A cylinder's line on a smooth background, with 1% of noise."""
    random, lines = np.random.default_rng(0), [f"field (T),{heading},temperature (K),angle (deg)"]
    for number, tilt in enumerate(tilts):
        field, secant = np.linspace(30, 60, 200 + 20 * number), 1 / np.cos(np.radians(tilt))
        for kelvin in kelvins:
            x = 14.693 * MASS * secant / field
            height = 10 * x * kelvin / np.sinh(x * kelvin) * np.exp(-x * DINGLE)
            values = 0.01 * field**2 + height * np.cos(2 * np.pi * FREQUENCY * secant / field)
            values += random.normal(0, 0.01, len(field))
            lines += [f"{b},{y},{kelvin},{tilt}" for b, y in zip(field, values, strict=True)]
    Path(path).write_text("\n".join(lines), encoding="utf-8")


def test_the_table_the_file_and_the_csv_hold_the_lines_at_each_angle(command):
    write_sweeps("in.csv", [1.5, 4, 7], tilts=[40, 0])
    done = command("analyze", "in.csv", "--power", "0", "--tesla", "32:60")
    assert done.status == 0
    assert "Lines of torque" in done.out
    results = yrzhpc.load("in.h5")
    group, secants = results["measured"], 1 / np.cos(np.radians([0, 40]))
    assert group["tilt"].tolist() == [0, 40]
    for name, expected in [
        ("peak_frequency", FREQUENCY * secants),
        ("mass_electrons", MASS * secants),
        ("dingle_kelvin", DINGLE),
    ]:
        assert group.variables[name].dimensions == ("signal", "tilt", "peak")
        assert (abs(group[name][0, :, 0] - expected) < 4 * group[f"{name}_error"][0, :, 0]).all()
    sweeps = results["sweeps"]
    assert sweeps["tilt"].tolist() == group["tilt"][sweeps["tilt_place"]].tolist()
    assert np.nanmin(sweeps["field_tesla"]) >= 32 > np.nanmin(sweeps["raw_field_tesla"])
    assert np.nanstd(sweeps["values"] - sweeps["background"] - sweeps["oscillation"]) < 0.011
    assert np.nanmax(sweeps["spectrum"]) == pytest.approx(group["peak_height"][0, 0, 0], rel=0.02)
    assert "Complete." in command("status", "in.h5").out
    assert command("status", "in.h5", "--count", "remaining").out == "0\n"
    assert command("export", "in.h5").status == 0
    first = rows("in-csv/measured-peak_frequency.csv")[0]
    assert float(first["mass_electrons [m_e]"]) == group["mass_electrons"][0, 0, 0]
    assert len(rows("in-csv/sweeps-raw_values.csv")) == np.isfinite(sweeps["raw_values"]).sum()


def test_one_temperature_gives_no_mass_and_says_why(command):
    write_sweeps("in.csv", [1.5])
    group = yrzhpc.analyze("in.csv", quiet=True)["measured"]
    assert [path.name for path in Path().iterdir()] == ["in.csv"]
    assert np.isnan(group["mass_electrons"][0, 0, 0])
    assert "temperature" in (reason := group["peak_reasons"][0, 0, 0].splitlines()[0])
    assert reason in command("analyze", "in.csv").out


def test_only_an_earlier_analysis_is_replaced_and_no_campaign_takes_it(command):
    write_sweeps("in.csv", [1.5])
    compute(TINY, "campaign.h5")
    write_input(TINY)
    Path("link.h5").hardlink_to("in.csv")
    Path("killed.h5.journal").touch()
    assert [command("analyze", "in.csv").status for _ in range(2)] == [0, 0]
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for words, cause in [
        ("analyze in.csv -o link.h5", "is one of the files"),
        ("analyze in.csv -o campaign.h5", "not an earlier analysis"),
        ("analyze in.csv -o in.toml", "not an earlier analysis"),
        ("analyze in.csv -o killed.h5", "unfinished campaign"),
        ("analyze in.csv ./in.csv", "given twice"),
        ("analyze in.csv --tesla 18:6", "--tesla: must be a lower and a higher field"),
        ("analyze in.csv --tesla 6", "--tesla: '6' is not LOW:HIGH"),
        ("analyze in.csv --power nan", "--power: must be finite"),
        ("run in.toml", "analysis of measured sweeps"),
        ("merge in.toml", "analysis of measured sweeps"),
        ("export in.h5 --bxsf", "has no bands"),
        ("report in.h5 --measurements campaign.h5", "holds computed results"),
    ]:
        refused = command(*words.split())
        assert (refused.status, cause in refused.err) == (2, True), refused.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_orbits_marked_are_those_at_the_measured_angle():
    write_sweeps("in.csv", [1.5], tilts=[60])
    model = {"kind": "table", "hoppings": [[0, 0, 1, 0, -1], [0, 0, 0, 1, -1]], "mu": -3.8}
    results = compute({"model": model, "orbits": {"tilt": [0, 60]}})
    analysis = yrzhpc.analyze("in.csv", quiet=True)
    *_, plot = comparison.figures({"model": results}, [], {"in": analysis})
    (mark,) = [line for line in plot.figure.axes[-1].lines if line.get_linestyle() == "--"]
    # Near the band's bottom the area is (μ + 4t)/4πt of the zone, and a tilt of 60° doubles it.
    expected = 2 * 0.2 / (4 * np.pi) * results["model"].attrs["tesla"]
    assert mark.get_xdata()[0] == pytest.approx(expected, rel=0.02)


@pytest.mark.validate
def test_the_report_draws_raw_and_analysed_sweeps_and_their_text_stays_text(command):
    compute(TINY, "out.h5")
    write_sweeps("raw.csv", [1.5], heading=TEXT)
    shutil.copy("raw.csv", "$\\a{$<b>.csv")
    write_sweeps("angles.csv", [1.5, 5], tilts=[0, 30])
    assert command("analyze", "angles.csv").status == 0
    done = command("report", "out.h5", "--measurements=angles.h5", "--measurements=$\\a{$<b>.csv")
    assert done.status == 0
    names = {path.stem for path in Path("out-report").iterdir()}
    assert {"measured-curve-3", "measured-values", "angles-measured-angles"} <= names
    assert {"angles-measured-sweeps-2", "angles-measured-masses-2"} <= names
    page = Page("out-report/index.html")
    assert not {"script", "b"} & page.tags
    assert TEXT in page.text
    assert TEXT in done.out
    command("analyze", "raw.csv")
    command("export", "raw.h5")
    assert rows("raw-csv/sweeps-values.csv")[0]["signal"] == f"'{TEXT}"
