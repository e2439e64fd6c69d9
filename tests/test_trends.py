"""What the report shows of scans, amplitudes and several files."""

from pathlib import Path

import numpy as np
import pytest
from support import compute, write_input
from test_scan import BASE, CHI, MU

from yrzhpc.report.figures import comparison, trends
from yrzhpc.report.tables import tables as tables_of


def drawn(axes):
    """Each label's points."""
    found = {}
    for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
        line = handle.lines[0] if hasattr(handle, "lines") else handle
        found.setdefault(label, []).extend(line.get_xydata().tolist())
    return found


@pytest.fixture(scope="module")
def pocket_scan(tmp_path_factory):
    fields = {"inverse_flux": {"start": 10, "stop": 100, "step": 2}, "eta": 0.08}
    tables = BASE | {"lattice": {"nx": 120, "ny": 4}, "oscillations": fields, "orbits": {}}
    path = tmp_path_factory.mktemp("scan") / "scan.h5"
    return path, compute(
        tables | CHI | {"scan": {"oscillations.g_factor": [0], **MU["scan"]}}, path
    )


def test_peaks_and_orbits_are_drawn_against_the_scanned_key(pocket_scan):
    results = pocket_scan[1]
    (plot,) = trends.scans(results)
    frequency, height = map(drawn, plot.figure.axes[:2])
    for curves, label, name in (
        (frequency, "pocket: peak", "oscillations/peak_frequency"),
        (frequency, "pocket: contour", "orbits/pocket_frequency"),
        (height, "pocket: peak", "oscillations/peak_height"),
    ):
        expected = np.transpose([[-3, -2.5], results[name][..., 0].ravel()])
        np.testing.assert_array_equal(curves[label], expected)
    np.testing.assert_allclose(frequency["pocket: peak"], frequency["pocket: contour"], rtol=0.03)


def test_tables_name_the_keys_on_which_they_depend(pocket_scan):
    for table in tables_of(pocket_scan[1]):
        assert table.header[0] == "model.mu"
        assert "oscillations.g_factor" not in table.header
        assert {row[0] for row in table.rows} == {"-3", "-2.5"}


def test_several_files_share_a_plot(pocket_scan):
    files = {"low": pocket_scan[1].at(0, 0), "high": pocket_scan[1].at(0, 1)}
    frequencies, spectra = (plot.figure.axes for plot in comparison.figures(files, [], {}))
    for place, (name, results) in enumerate(files.items()):
        peak = results["oscillations/peak_frequency"][0, 0, 0]
        assert drawn(frequencies[0])[f"{name}: peak"][0] == [place, peak]
        top = max(drawn(spectra[1])[name], key=lambda point: point[1])
        assert top[0] == pytest.approx(peak, rel=0.02)


def test_the_report_draws_once_what_the_scan_does_not_change(command):
    write_input(BASE | CHI | {"scan": {"oscillations.eta": [0.05, 0.1]}})
    command("run", "in.toml", "--shard", "0/2")
    assert command("report", "in.h5").status == 0
    names = sorted(path.stem for path in Path("in-report").glob("*.png"))
    assert names == ["oscillations-eta0.05", "oscillations-eta0.1", "susceptibility-cuts"]


def test_a_scan_of_the_magnetization_alone_shows_its_peaks():
    fields = {"inverse_flux": {"start": 10, "stop": 70, "step": 2}, "eta": 0.08, "kelvin": 0}
    tables = {"model": BASE["model"], "lattice": {"sample": "bulk"}, "thermodynamics": fields}
    results = compute(tables | MU)
    (plot,) = trends.scans(results)
    expected = results["thermodynamics/magnetization_peak_frequency"][..., 0].ravel()
    assert drawn(plot.figure.axes[0])["pocket: peak"] == [[-3, expected[0]], [-2.5, expected[1]]]
