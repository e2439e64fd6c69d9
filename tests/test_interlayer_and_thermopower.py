from dataclasses import replace

import dense_transport
import numpy as np
import pytest
from support import changed, compute, write_input

import yrzhpc
from yrzhpc import Bulk, Disorder, InputError, Model, Wave, conductivity
from yrzhpc.numerics.energy_rules import real_energies
from yrzhpc.systems.symmetry import has_mirror_plane

K_OVER_E = 86.17333  # μV/K
IN_PLANE = [[0, 0, 1, 0, 0, -1], [0, 0, 0, 1, 0, -1]]
SQUARE = Model.from_table(IN_PLANE, orbitals=1, mu=0.0)
CELL = [[4, 0, 0], [0, 4, 0], [0, 0, 8]]
SWEEP = {
    "model": {"kind": "table", "hoppings": [*IN_PLANE, [0, 0, 0, 0, 1, -0.02]], "cell": CELL},
    "lattice": {"sample": "bulk", "tolerance": 0.02},
    "conductivity": {"inverse_flux": [10, 12], "eta": 0.3, "temperature": 0.02, "energy": -2.0},
}


def stack(*rows, mu=-1.8):
    return Model.from_table([*IN_PLANE, *rows], orbitals=1, mu=mu, cell=CELL)


def dense_seebeck(cell, mesh, **keys):
    sigma, first = (dense_transport.conductivity(cell, mesh, moment=p, **keys) for p in (0, 1))
    return dense_transport.components(-K_OVER_E * np.linalg.solve(sigma, first))


@pytest.mark.parametrize(
    ("tilt", "waves"),
    [
        (0, ()),
        pytest.param(
            np.degrees(np.arctan(0.5)),
            (Wave(q=(0.25, 0), amplitude=0.4, form="d"),),
            marks=pytest.mark.validate,
        ),
    ],
)
def test_the_resistivity_along_z_inverts_the_whole_dense_tensor(tilt, waves):
    model, angles = stack([0, 0, 0, 0, 1, -0.2], [0, 0, 0, 1, 1, -0.4]), {"azimuth": 90}
    cell = dense_transport.magnetic_cell(model, 1 / 8, waves=waves, tilt=tilt, **angles)
    expected = dense_transport.conductivity(cell, (4, 9, 31), axes=3, eta=0.4)
    bulk = Bulk(model=model, order=list(waves), tilt=tilt, **angles)
    with pytest.warns(UserWarning, match="σxz or σyz matters"):
        found, error = conductivity(bulk, 1 / 8, eta=0.4, interlayer=True, with_error=True)
    resistivity = np.linalg.inv(expected)[2, 2]
    assert abs(resistivity * expected[2, 2] - 1) > 0.01
    assert found.sigma_zz == pytest.approx(expected[2, 2], rel=0.005)
    assert abs(found.rho_zz - resistivity) < error.rho_zz < 0.01 * resistivity


def test_a_weak_field_gives_drudes_conductivity_along_z():
    hopping, eta, mu = 0.002, 0.03, -2.0
    k = (np.arange(2000) + 0.5) * np.pi / 2000
    density = (np.abs(-2 * (np.cos(k)[:, None] + np.cos(k)) - mu) < 0.05).mean() / 0.1
    mean_square_velocity = 2 * (hopping * 8 / 4) ** 2
    bulk = Bulk(model=stack([0, 0, 0, 0, 1, -hopping], mu=mu))
    found = conductivity(bulk, 1e-3, eta=eta, interlayer=True)
    drude = 2 * np.pi * density * mean_square_velocity / (2 * eta)
    assert found.sigma_zz == pytest.approx(drude, rel=0.01)
    assert found.rho_zz == 1 / found.sigma_zz
    assert found.seebeck_xx is None


def test_what_counts_as_a_mirror_plane():
    rows = [*IN_PLANE, [1, 1, 1, 0, 0, -1], [1, 1, 0, 1, 0, -1], [0, 1, 0, 0, 0, -0.3]]
    keys = {"orbitals": 2, "cell": CELL, "positions": [[0, 0, 0], [0, 0, 0.3]]}
    bilayer = Model.from_table([*rows, [1, 0, 0, 0, 1, -0.1]], **keys)
    wave = Wave(q=(0.25, 0), amplitude=0.1)
    assert has_mirror_plane(Bulk(model=bilayer, order=wave))
    assert not has_mirror_plane(Bulk(model=bilayer, order=replace(wave, orbitals=(0,))))
    assert not has_mirror_plane(Bulk(model=bilayer, tilt=10))
    assert not has_mirror_plane(Bulk(model=stack([0, 0, 1, 0, 1, 0.3])))


def test_the_thermopower_agrees_with_dense_states_in_a_tilted_field_with_an_order():
    rows = [*IN_PLANE, [1, 1, 1, 0, 0, -0.6], [1, 1, 0, 1, 0, -1], [0, 1, 1, 0, 0, -0.4]]
    model = Model.from_table(rows, orbitals=2, mu=-1.5, cell=CELL, positions=[[0] * 3, [0, 0, 0.3]])
    waves, angles = (Wave(q=(0.5, 0), amplitude=0.3),), {"tilt": 40, "azimuth": 30}
    keys = {"eta": 0.4, "temperature": 0.03}
    cell = dense_transport.magnetic_cell(model, 1 / 6, waves=waves, **angles)
    expected = dense_seebeck(cell, (9, 29, 1), **keys)
    bulk = Bulk(model=model, order=list(waves), **angles)
    found, error = conductivity(bulk, 1 / 6, thermopower=True, with_error=True, **keys)
    assert found[-4:] == pytest.approx(expected, rel=0.01)
    assert np.all(np.abs(found[-4:] - expected) < error[-4:])


@pytest.mark.parametrize(("mu", "sign"), [(-3.0, -1), (3.0, 1)])
def test_motts_formula_holds_and_electrons_have_a_negative_thermopower(mu, sign):
    """Drude's σ(E) has the slope (π/2η) ⟨∂²ε/∂k²⟩ D(E), and that curvature is −E/2 here."""
    k, temperature = (np.arange(3000) + 0.5) * np.pi / 3000, 0.001
    levels = -2 * (np.cos(k)[:, None] + np.cos(k))
    below, above = (-levels[levels < mu + step].sum() for step in (-0.05, 0.05))
    mott = (
        -K_OVER_E * np.pi**2 / 3 * temperature * (above - below) / 0.1 / -levels[levels < mu].sum()
    )
    bulk = Bulk(model=replace(SQUARE, mu=mu))
    found = conductivity(bulk, 0, eta=0.015, temperature=temperature, thermopower=True)
    assert np.sign(found.seebeck_xx) == sign
    assert found.seebeck_xx == pytest.approx(mott, rel=0.01)


@pytest.mark.validate
def test_a_half_filled_landau_level_has_the_quantized_thermopower():
    """S is the entropy per charge. Kubo's term alone would miss it."""
    cell = dense_transport.magnetic_cell(SQUARE, 1 / 16)
    energy = np.linalg.eigvalsh(cell.hamiltonian(np.zeros((1, 4))))[0, 0]
    keys = {"eta": 0.001, "temperature": 0.05, "energy": energy, "thermopower": True}
    found = conductivity(Bulk(model=SQUARE, tolerance=0.1), 1 / 16, **keys)
    assert found.seebeck_xx == pytest.approx(-K_OVER_E * np.log(2) / 0.5, rel=0.03)


@pytest.mark.parametrize("ratio", [0.01, 0.2, 4])
def test_the_first_moments_energies_weigh_a_level_as_the_fermi_function_does(ratio):
    nodes, weights, error, _ = real_energies(ratio, 1.0, 1e-4, 1)
    x, levels = np.linspace(-40, 40, 4001), np.linspace(-9, 9, 200) * (1 + ratio)
    exact = x * np.cosh(x / 2) ** -2 / (np.cosh(x / 2) ** -2).sum()
    found, expected = (
        own @ (1 + (at[:, None] - levels) ** 2) ** -2
        for at, own in ((nodes, weights), (ratio * x, exact))
    )
    # The error is that of one harmonic, and a level sums a range of them.
    assert np.abs(found - expected).max() < 2 * error
    assert error <= 1e-4


@pytest.mark.validate
def test_a_cylinder_tends_to_the_infinite_lattice():
    clean = Bulk(model=stack([0, 0, 0, 0, 1, -0.2]), tilt=30, azimuth=90, nx=48, ny=12)
    keys = {"eta": 0.7, "temperature": 0.02, "interlayer": True, "thermopower": True}
    expected = conductivity(clean, 0.05, **keys)
    with pytest.warns(UserWarning, match="the same in every layer"):
        found = conductivity(replace(clean, disorder=Disorder(potential=1e-6)), 0.05, **keys)
    assert found[9:] == pytest.approx(expected[9:], rel=0.01)


@pytest.mark.validate
def test_the_oscillations_give_the_orbit_and_its_mass():
    sweep = {"inverse_flux": {"start": 40, "stop": 88, "step": 3}, "eta": 0.06, "energy": -2.9}
    sweep |= {"temperature": [0.002, 0.012], "interlayer": True, "thermopower": True}
    model = {"hoppings": [*IN_PLANE, [0, 0, 0, 0, 1, -0.001]]}
    group = compute(changed(SWEEP, model=model, conductivity=sweep))["conductivity"]
    k = (np.arange(1000) + 0.5) * np.pi / 1000
    levels = -2 * (np.cos(k)[:, None] + np.cos(k))
    area, mass = (levels < -2.9).mean(), 2 * np.pi * (np.abs(levels + 2.9) < 0.05).mean() / 0.1
    for name in ("sigma_zz", "rho_zz", "seebeck_xx"):
        assert group[f"{name}_dominant_area"] == pytest.approx(area, rel=0.02)
    for name in ("sigma_zz", "seebeck_xx"):
        assert group[f"{name}_mass"][0, 0, 0] == pytest.approx(mass, rel=0.05)
    assert "take sigma_zz_mass" in group.attrs["warnings"]


def test_turning_a_key_on_computes_only_its_part(command):
    write_input(SWEEP)
    command("run", "in.toml")
    before = yrzhpc.load("in.h5")["conductivity"]
    assert "sigma_zz" not in before
    for keys in ({"thermopower": True}, {"thermopower": True, "interlayer": True}):
        write_input(changed(SWEEP, conductivity=keys))
        output = command("run", "in.toml")
        assert "2 tasks to compute" in output.out + output.err
    after = yrzhpc.load("in.h5")["conductivity"]
    for name in ("sigma_xy", "rho_xx", "rho_xx_solver_error"):
        assert np.array_equal(after[name], before[name])
    bulk = Bulk(model=stack([0, 0, 0, 0, 1, -0.02], mu=-2.0), tolerance=0.02)
    expected = conductivity(bulk, 0.1, eta=0.3, temperature=0.02, **keys)
    assert after["seebeck_xy"][0, 0, 0, 0] == pytest.approx(expected.seebeck_xy, rel=0.02)
    ohm_metres = 25812.807 / 2 * expected.rho_zz * 8e-10
    assert after["rho_zz_microohm_cm"][0, 0, 0, 0] == pytest.approx(1e8 * ohm_metres, rel=0.02)

    write_input(SWEEP)
    assert "no longer asked for" in command("run", "in.toml").err
    output = command("run", "in.toml", "--overwrite")
    assert "0 tasks to compute" in output.out + output.err


def test_a_single_layer_has_no_conductivity_along_z():
    tables = changed(SWEEP, model={"hoppings": IN_PLANE}, conductivity={"interlayer": True})
    with pytest.raises(InputError, match=r"conductivity\.interlayer: needs a periodic stack"):
        compute(tables)
    with pytest.raises(InputError, match="interlayer: needs a periodic stack"):
        conductivity(Bulk(model=SQUARE), 0.1, interlayer=True)
