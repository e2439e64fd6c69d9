"""The field points along +z. The references here have no field, and so no convention for it."""

import numpy as np
import pytest

from yrzhpc import Bulk, Model, Sample, conductivity, density_of_states, thermodynamics
from yrzhpc.study import Study

# Qi, Wu and Zhang's Chern insulator.
CHERN = [(0, 0, 0, 0, 1), (1, 1, 0, 0, -1), (0, 1, 1, 0, -0.5j), (0, 1, -1, 0, 0.5j)]
CHERN += [(0, 1, 0, 1, -0.5), (0, 1, 0, -1, 0.5)]
CHERN += [(a, a, *step, 0.5 - a) for a in (0, 1) for step in ((1, 0), (0, 1))]


def with_swapped_vectors(rows, cell, positions, **keys):
    """The same crystal, described with a left-handed cell."""
    order = [1, 0, 2][: len(cell)]
    return Model.from_table(
        [(a, b, dy, dx, *rest) for a, b, dx, dy, *rest in rows],
        cell=np.array(cell)[order],
        positions=np.array(positions)[:, order],
        **keys,
    )


def berry_hall_conductivity(rows, mesh=40):
    """σxy = (2π/A) Σ 2 Im(vx_nm vy_mn) / (E_n − E_m)², with n filled and m empty."""
    k = 2 * np.pi * np.array(list(np.ndindex(mesh, mesh))) / mesh
    t = np.zeros((3, len(k), 2, 2), dtype=complex)
    for a, b, dx, dy, amplitude in rows:
        half = 0.5 if (a, dx, dy) == (b, 0, 0) else 1
        t[:, :, a, b] += np.outer(
            [1, 1j * dx, 1j * dy], half * amplitude * np.exp(1j * k @ (dx, dy))
        )
    h, *velocities = t + t.conj().swapaxes(2, 3)
    levels, states = np.linalg.eigh(h)
    vx, vy = states.conj().swapaxes(1, 2) @ velocities @ states
    return 4 * np.pi * np.mean((vx[:, 0, 1] * vy[:, 1, 0]).imag / np.diff(levels)[:, 0] ** 2)


@pytest.mark.parametrize("build", [Model.from_table, with_swapped_vectors])
def test_the_hall_conductivity_and_the_density_follow_the_berry_curvature(build):
    expected = berry_hall_conductivity(CHERN)
    assert expected == pytest.approx(1, abs=1e-6)  # as Wannier90's postw90.x gives it
    bulk = Bulk(model=build(CHERN, cell=np.eye(2), positions=np.zeros((2, 2)), mu=0))
    found = conductivity(bulk, [0, 1 / 12], eta=0.002).sigma_xy
    assert found == pytest.approx([expected] * 2, rel=0.005)
    # Středa: N = 1 − σxy f.
    density = thermodynamics(bulk, 1 / 12, eta=1e-4).density
    assert density == pytest.approx(1 - expected / 12, abs=2e-4)


@pytest.mark.parametrize("build", [Model.from_table, with_swapped_vectors])
def test_a_loop_current_has_the_moment_of_current_times_area(build):
    """Electrons run clockwise round separate triangles, so the moment points along +z."""
    hop, area = -np.exp(0.3j), 0.4**2 / 2
    rows = [(1, 0, 0, 0, hop), (2, 1, 0, 0, hop), (0, 2, 0, 0, hop)]
    h = np.zeros((3, 3), dtype=complex)
    for a, b, _, _, amplitude in rows:
        h[a, b], h[b, a] = amplitude, np.conj(amplitude)
    state = np.linalg.eigh(h)[1][:, 0]
    anticlockwise_flow = 2 * (state[1].conj() * h[1, 0] * state[0]).imag
    rows += [(0, 0, 1, 0, -0.001), (0, 0, 0, 1, -0.001)]
    model = build(rows, cell=np.eye(2), positions=[[0, 0], [0.4, 0], [0, 0.4]], mu=-0.7)
    found = thermodynamics(Bulk(model=model), 0.002, eta=0.001).magnetization
    assert anticlockwise_flow < 0
    assert found == pytest.approx(-2 * np.pi * area * anticlockwise_flow, rel=0.005)


def test_a_tilted_field_does_not_care_about_the_order_of_the_cell_vectors():
    """The upper layer is shifted, so that a tilt toward +x differs from one toward −x."""
    rows = [(a, a, *step, -1) for a in (0, 1) for step in ((1, 0), (0, 1))]
    rows += [(0, 1, 0, 0, -0.4), (0, 1, 1, 0, -0.3)]
    crystal = {"cell": np.diag([4, 4, 9]), "positions": [[0, 0, 0], [0.3, 0, 0.5]], "mu": -2}
    usual, swapped = Model.from_table(rows, **crystal), with_swapped_vectors(rows, **crystal)
    toward_x, same, away = (
        density_of_states(Bulk(model=model, tilt=50, azimuth=azimuth), 0.1, eta=0.05)
        for model, azimuth in ((usual, 0), (swapped, 90), (usual, 180))
    )
    assert same == pytest.approx(toward_x, rel=0.005)
    assert abs(away / toward_x - 1) > 0.05


def test_a_strip_sees_the_same_field_as_the_infinite_lattice():
    """A field along +z moves one of this insulator's zeroth Landau levels, and −z the other."""
    model, keys = Model.from_table(CHERN, mu=0), {"eta": 0.1, "energy": 1.0}
    up, down = density_of_states(Bulk(model=model), [0.1, -0.1], **keys)
    assert abs(up / down - 1) > 0.3
    strip = density_of_states(Sample(model=model, nx=400, ny=20), 0.1, **keys)
    assert strip == pytest.approx(up, rel=0.03)


REAL = {"kind": "table", "hoppings": [[0, 0, 1, 0, -1], [0, 0, 0, 1, -1]], "mu": -2}
COMPLEX = {"hoppings": [*REAL["hoppings"], [0, 0, 1, 1, "0.2j"]]}
LEFT_HANDED = {"cell": [[0, 4, 0], [4, 0, 0], [0, 0, 9]]}


@pytest.mark.parametrize(
    ("changes", "in_field", "orbits"),
    [
        ({}, False, False),
        ({"model": COMPLEX}, True, False),
        ({"model": COMPLEX | LEFT_HANDED}, False, False),
        (
            {"wave": [{"q": [0.5, 0.5], "amplitude": 0.1, "form": "ddw"}]},
            True,
            True,
        ),  # its gap is corrected
        ({"model": LEFT_HANDED, "field": {"tilt": 20}}, True, True),
    ],
)
def test_only_results_that_the_direction_changed_get_a_new_revision(changes, in_field, orbits):
    tables = {"orbits": {}, "oscillations": {}, "landau_fan": {}}
    for calculation in Study.read(
        tables | changes | {"model": REAL | changes.get("model", {})}
    ).calculations:
        raised = calculation.physics()[f"{calculation.name}.revision"] > calculation.revision
        assert raised == (orbits if calculation.name == "orbits" else in_field)
