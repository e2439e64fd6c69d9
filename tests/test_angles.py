"""The field's direction as a vector, orbits against angle, and the Fermi surface as BXSF."""

from pathlib import Path

import numpy as np
import pytest
from support import ROOT, changed, compute

from yrzhpc import InputError
from yrzhpc.physics.bands.crystal import Crystal
from yrzhpc.physics.bands.direction import Direction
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
