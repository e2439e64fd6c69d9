"""The field's direction as a vector, orbits against angle, and the Fermi surface as BXSF."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import MODEL, ROOT, TABLE, changed, compute

import yrzhpc
from yrzhpc import InputError
from yrzhpc.calculations.orbits import Orbits
from yrzhpc.physics.bands.crystal import Crystal
from yrzhpc.physics.bands.direction import Direction
from yrzhpc.report.figures import trends
from yrzhpc.report.figures.angles import against_angles, branches
from yrzhpc.report.figures.lines import Line
from yrzhpc.report.tables import tables as tables_of
from yrzhpc.study import Study

SIDES, HOPPINGS = np.array([4.0, 5.0, 7.0]), np.array([1.0, 0.7, 0.3])
# One small ellipsoid, 0.01 eV deep.
ELLIPSOID = {
    "model": {
        "kind": "table",
        "cell": np.diag(SIDES).tolist(),
        "hoppings": [
            [0, 0, *step, -t]
            for step, t in zip(np.eye(3, dtype=int).tolist(), HOPPINGS.tolist(), strict=True)
        ],
        "mu": -3.99,
    },
    "units": {"t_ev": 1},
    "orbits": {},
}
# The example's cell is not the one in which its layers are solved.
WANNIER = {"kind": "wannier90", "file": str(ROOT / "inputs/layered_hr.dat"), "filling": 0.1}


def test_a_vector_and_its_angles_lean_the_same_way_in_any_cell():
    rng = np.random.default_rng(5)
    for _ in range(20):
        cell, vector = rng.normal(size=(3, 3)), rng.normal(size=3)
        crystal = Crystal(tuple(map(tuple, cell)), None, 1)
        angles = Direction.of(vector, crystal.frame)
        assert angles.vector(crystal.frame) == pytest.approx(vector / np.linalg.norm(vector))
        x, y, z = crystal.layer_coordinates(np.linalg.solve(cell.T, vector))
        slope = crystal.field_slope(**vars(angles.upward()))
        assert slope == pytest.approx([x / z, y / z], abs=5e-4)  # the shear may be rounded


@pytest.mark.parametrize("field", [{"direction": [0, 2, 2]}, {"miller": [0, 7, 5]}])
def test_a_vector_gives_the_tasks_of_its_angles(field):
    tables = ELLIPSOID | {"lattice": {"sample": "bulk"}, "oscillations": {}}
    first, second = (
        [grid.fingerprint for grid in Study.read(tables | {"field": keys}).manifest.grids]
        for keys in (field, {"tilt": 45, "azimuth": 90})
    )
    assert first == second


def test_miller_indices_refer_to_the_cell_in_the_file():
    """In the body-centred cell, a1 + a2 is the c axis."""
    study = Study.read({"model": WANNIER, "field": {"miller": [1, 1, 0]}, "orbits": {}})
    assert study.material.field == Direction(0, 0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"field": {"direction": [0, 0, 0]}}, "field.direction: is zero"),
        ({"field": {"miller": [1, 1]}}, "field.miller: must be three"),
        ({"field": {"direction": [1, 1, 1], "tilt": 0}}, "field.tilt: direction is given too"),
        ({"field": {"direction": [1, 1, 1], "miller": [1, 1, 1]}}, "field.miller: direction is"),
        ({"field": {"direction": [1, 0, 0]}, "oscillations": {}}, "field.direction: .* only"),
        ({"field": {"miller": [0, 1, -1]}, "oscillations": {}}, "field.miller: .* reverse it"),
        ({"orbits": {"direction": [1, 0, 0], "tilt": 5}}, "orbits.direction: .* add toward"),
        ({"orbits": {"toward": [1, 0, 0], "tilt": 5}}, "orbits.toward: needs direction"),
        ({"orbits": {"miller": [1, 0, 0], "toward": [-2, 0, 0], "tilt": 5}}, "orbits.toward: is p"),
    ],
)
def test_a_bad_direction_is_refused_by_its_key(changes, message):
    with pytest.raises(InputError, match=message):
        Study.read(changed(ELLIPSOID, **changes))


def read_bxsf(path):
    """Return the Fermi energy, the spanning vectors and the first band."""
    lines = Path(path).read_text(encoding="ascii").splitlines()
    assert max(map(len, lines)) < 100
    start = lines.index("BEGIN_BLOCK_BANDGRID_3D")
    count, shape, origin, *vectors = (np.array(x.split(), float) for x in lines[start + 3 :][:6])
    assert (count, origin.any(), lines[start + 9].split()) == (1, False, ["BAND:", "1"])
    energies = np.array(" ".join(lines[start + 10 : -2]).split(), float)
    fermi = float(next(line for line in lines if "Fermi Energy:" in line).split()[2])
    return fermi, np.array(vectors), energies.reshape(shape.astype(int))


def test_bxsf_holds_the_dispersion_at_cartesian_momenta(command):
    cell = np.array([[4, 0, 0], [1, 5, 0], [0.7, 1.1, 6]])
    rows = [[0, 0, 1, 0, 0, -1], [0, 0, 0, 1, 0, "0.5j"], [0, 0, 0, 1, 1, -0.2]]
    model = {"kind": "table", "cell": cell.tolist(), "hoppings": rows, "mu": -1}
    compute({"model": model, "units": {"t_ev": 0.5}, "spectral": {"mesh": 3, "points": 3}}, "in.h5")
    assert command("export", "in.h5", "--bxsf", "--mesh", "6").status == 0
    for name, ev, per_angstrom in (("", 1, 1), ("-skeaf-1", 13.605693, 2 * np.pi / 0.5291772)):
        fermi, vectors, energies = read_bxsf(f"in-bxsf/bands{name}.bxsf")
        k = np.moveaxis(np.indices((7, 7, 7)), 0, -1) / 6 @ vectors * per_angstrom
        band = 1 - 2 * np.cos(k @ cell[0]) - np.sin(k @ cell[1])
        band -= 0.4 * np.cos(k @ (cell[1] + cell[2]))
        np.testing.assert_allclose((energies - fermi) * ev, 0.5 * band, atol=1e-5)
        assert energies[0, 0, 0] == energies[-1, -1, -1]


def ellipsoid_section(direction):
    """Return F in T and m in m_e of a parabolic band, whose masses are ħ²/(2 t a²)."""
    masses = 7.619964 / (2 * HOPPINGS * SIDES**2)
    along = np.asarray(direction) / np.linalg.norm(direction)
    mass = np.sqrt(masses.prod() / (masses @ along**2))
    return 0.01 * mass / (2 * 5.788382e-5), mass


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    angles = {"tilt": [0, 45, 90, 135], "azimuth": [30]}
    return compute(ELLIPSOID | {"orbits": angles}, tmp_path_factory.mktemp("angles") / "in.h5")


def test_a_sweep_through_the_layers_follows_an_ellipsoid(swept):
    group = swept["orbits"]
    dimensions = ("doping", "tilt", "azimuth", "extremal")
    assert group.variables["extremal_frequency"].dimensions == dimensions
    assert group["extremal_sheet"].ravel().tolist() == [1] * 4
    for place, tilt in enumerate(np.radians(group["tilt"])):
        vector = [np.sin(tilt) * np.sqrt(0.75), np.sin(tilt) / 2, np.cos(tilt)]
        found = [group[f"extremal_{x}"][0, place].item() for x in ("frequency", "mass_electrons")]
        assert found == pytest.approx(ellipsoid_section(vector), rel=0.005)
    assert group["extremal_area"][0, 2].item() == 0


def test_the_figure_has_frequency_its_projection_and_mass(swept):
    (plot,) = against_angles(swept)
    (frequency,), (projected,), (mass,) = (axes.lines for axes in plot.figure.axes)
    assert frequency.get_label() == "sheet 1, maximum"
    expected = swept["orbits/extremal_frequency"].ravel()
    np.testing.assert_array_equal(frequency.get_xydata().T, [[0, 45, 90, 135], expected])
    np.testing.assert_allclose(projected.get_ydata(), expected * [1, 0.5**0.5, np.nan, 0.5**0.5])
    np.testing.assert_array_equal(mass.get_ydata(), swept["orbits/extremal_mass_electrons"].ravel())


def test_a_rotator_and_the_function_agree_with_the_ellipsoid():
    turn = {"miller": [1, 0, 0], "toward": [1, 1, 0], "tilt": [0, 45]}
    found = compute(ELLIPSOID | {"orbits": turn})["orbits/extremal_frequency"].ravel()
    expected = [ellipsoid_section(vector)[0] for vector in ([1, 0, 0], [1, 1, 0])]
    assert found == pytest.approx(expected, rel=0.005)
    model = replace(Study.read(ELLIPSOID).material.models[0], t_ev=1)
    (orbit,) = yrzhpc.orbits(model, direction=[1, 1, 0])
    assert (orbit.name, orbit.sheet, orbit.extremum) == ("pocket", 1, "maximum")
    assert orbit.frequency == pytest.approx(found[1], rel=1e-6)


def test_a_sweep_grows_and_keeps_its_tasks(monkeypatch):
    compute({"model": TABLE, "orbits": {"tilt": [0, 60]}})
    done, original = [], Orbits.compute
    monkeypatch.setattr(Orbits, "compute", lambda *at: done.append(at[3]) or original(*at))
    group = compute({"model": TABLE, "orbits": {"tilt": [0, 60, 90, 120]}})["orbits"]
    assert sorted(done) == [2, 3]
    frequencies = group["pocket_frequency"].ravel()
    np.testing.assert_allclose(frequencies / frequencies[0], [1, 2, np.nan, 2])
    assert group.warnings == ["at tilt 90, there is no closed orbit at the Fermi level"]


def test_lines_stay_on_their_sheet_where_another_comes_closer():
    """At 50° the smaller pocket has the frequency that the larger had at 45°."""
    rows = [*TABLE["hoppings"], [1, 1, 1, 0, -1], [1, 1, 0, 1, -1], [1, 1, 0, 0, 0.12]]
    model = TABLE | {"hoppings": rows, "orbitals": 2}
    results = compute({"model": model, "orbits": {}, "scan": {"field.tilt": [0, 45, 50]}})
    assert not list(trends.scans(results))
    (plot,) = against_angles(results)
    (small,), (large,) = (axes.lines for axes in plot.figure.axes[1:3])
    assert small.get_color() != large.get_color()
    for line, frequency in zip(
        (small, large), results["orbits/pocket_frequency"][0, 0], strict=True
    ):
        assert line.get_ydata() == pytest.approx([frequency] * 3)


def test_a_branch_ends_where_the_frequency_jumps():
    points = [(0, 100), (0, 300), (2, 101), (2, 303), (4, 306), (4, 900), (8, 310)]
    lines = [Line({}, {"tilt": x}, [], {}, numbers={"frequency": (f, 0)}) for x, f in points]
    found = branches(lines, "tilt", [0, 2, 4, 6, 8])
    frequencies = [[line.numbers["frequency"][0] for line in branch] for branch in found]
    assert frequencies == [[100, 101], [300, 303, 306], [900], [310]]


def test_the_table_names_each_extremal_orbit_by_its_own_sheet():
    """An electron and a hole pocket of equal size."""
    rows = ELLIPSOID["model"]["hoppings"]
    rows = [*rows, [0, 0, 0, 0, 0, 3.9], [1, 1, 0, 0, 0, -3.9]]
    rows += [[1, 1, *row[2:5], -row[5]] for row in rows[:3]]
    results = compute(changed(ELLIPSOID, model={"hoppings": rows, "orbitals": 2, "mu": 0}))
    rows = list(tables_of(results))[1].rows
    means = {row[1].removesuffix(", mean"): row[-1] for row in rows if "mean" in row[1]}
    assert sorted(means.values()) == ["electrons", "holes"]
    assert {row[1].split("maximum of ")[1]: row[-1] for row in rows[2:]} == means


@pytest.mark.parametrize(("hybridization", "is_shown"), [(0.01, True), (0.3, False)])
def test_the_table_shows_a_breakdown_field_that_magnets_reach(hybridization, is_shown):
    rows = [[0, 0, 1, 0, -1], [0, 0, 0, 1, -0.5], [1, 1, 1, 0, -0.5], [1, 1, 0, 1, -1]]
    model = TABLE | {"hoppings": [*rows, [0, 1, 0, 0, hybridization]], "orbitals": 2, "mu": -2}
    results = compute({"model": model, "orbits": {}})
    field, rows = results["orbits/pocket_breakdown_tesla"][0, 0], list(tables_of(results))[1].rows
    assert rows[0][-1] == "electrons" + f"; breakdown at {field:.2g} T" * is_shown


@pytest.mark.validate
def test_orbits_past_the_saved_contours_are_listed_and_past_the_room_warned_of(monkeypatch):
    """Hopping over six cells makes 36 pockets."""
    tables = {"model": TABLE | {"hoppings": [[0, 0, 6, 0, -1], [0, 0, 0, 6, -1]]}, "orbits": {}}
    group = compute(tables)["orbits"]
    single = compute({"model": TABLE, "orbits": {}}, "single.h5")["orbits/pocket_area"].item()
    assert group["pocket_area"][0] == pytest.approx([single / 36] * 36, rel=1e-4)
    assert not group.warnings
    for module in ("orbits", "orbit_records"):
        monkeypatch.setattr(f"yrzhpc.calculations.{module}.MAX_ORBITS", 35)
    assert "no room" in compute(tables, "full.h5")["orbits"].attrs["warnings"]


@pytest.mark.parametrize(("along_y", "mu"), [(-0.1, 0), (-1, 0), (-1, 5)])
def test_the_function_warns_as_the_table_does(along_y, mu):
    rows = [[0, 0, 1, 0, -1], [0, 0, 0, 1, along_y]]
    group = compute({"model": TABLE | {"hoppings": rows, "mu": mu}, "orbits": {}})["orbits"]
    with pytest.warns(UserWarning) as caught:
        yrzhpc.orbits(yrzhpc.Model.from_table(rows, mu=mu))
    assert [str(one.message) for one in caught] == group.warnings


def test_the_function_gives_alpha_in_laboratory_units():
    alpha, beta, *bare = yrzhpc.orbits(MODEL, yrzhpc.ChargeOrder(amplitude=0.3, wavevector=0.275))
    assert (alpha.name, alpha.sign, beta.name, beta.sign) == ("α", 1, "β", -1)
    assert alpha.frequency == pytest.approx(27901 * 0.02622, rel=0.005)  # the infinite lattice's
    assert [orbit.with_order for orbit in (alpha, *bare)] == [True, False]


@pytest.mark.validate
def test_the_table_lists_each_strong_field_limit_of_equal_pockets():
    """A field toward [110] leans along two of YRZ's four pockets, and across the other two."""
    model = {"bilayer": {"hopping": 0.03, "spacing": 3.3}}
    results = compute({"model": model, "field": {"direction": [1, 1, 1]}, "orbits": {}})
    listed = [float(row[4]) for row in list(tables_of(results))[1].rows if "strong" in row[2]]
    assert (
        sorted(listed) == np.unique(results["orbits/pocket_frequency_breakdown"].round()).tolist()
    )
    assert len(listed) == 4


def test_export_leaves_out_the_orbits_that_a_model_lacks(command):
    compute({"model": TABLE, "orbits": {}}, "in.h5")
    assert command("export", "in.h5").status == 0
    written = sorted(path.name for path in Path("in-csv").glob("orbits-*"))
    assert written == ["orbits-pocket_area.csv", "orbits-pocket_kx.csv"]
