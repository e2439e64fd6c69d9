"""Lifshitz-Kosevich curves against the infinite lattice, which knows of no orbit or phase."""

import warnings

import numpy as np
import pytest
from support import MODEL, SAMPLES, TABLE, compute

import yrzhpc
from yrzhpc import Bulk, ChargeOrder, Disorder, InputError, Model, Semiclassical, Wave
from yrzhpc.study import Study

pytestmark = pytest.mark.filterwarnings("ignore:the smooth orbital part")

SQUARE = TABLE["hoppings"]
CUPRATE = [*SQUARE, [0, 0, 1, 1, 0.3], [0, 0, 1, -1, 0.3]]
GRAPHENE = [[0, 1, 0, 0, -1], [0, 1, -1, 0, -1], [0, 1, 0, -1, -1]]
GAP = [[0, 0, 0, 0, 0.3], [1, 1, 0, 0, -0.3]]
HALDANE = [
    [site, site, *step, 0.06j * sign]
    for site, sign in ((0, 1), (1, -1))
    for step in ((1, 0), (-1, 1), (0, -1))
]
CUBE = 4 * np.eye(3)
NEEL = Wave(q=(0.5, 0.5), amplitude=0.3, spin=True)


def honeycomb(more, mu, handedness=1, **keys):
    cell = [[2.46, 0], [1.23, handedness * 2.1304225]]
    return Model.from_table(
        GRAPHENE + more, mu=mu, cell=cell, positions=[[0, 0], [1 / 3, 1 / 3]], **keys
    )


def stack(layer, between, mu):
    rows = [[*row[:4], 0, row[4]] for row in layer]
    return Model.from_table([*rows, [0, 0, 0, 0, 1, -between]], mu=mu, cell=CUBE)


def bilayer(between):
    rows = [*SQUARE, [1, 1, 1, 0, -1], [1, 1, 0, 1, -1], [0, 1, 0, 0, between]]
    return Model.from_table(rows, mu=-2.6, cell=CUBE, positions=[[0, 0, 0], [0, 0, 0.5]])


def kramers_pairs():
    """Dirac's four bands, whose pairs have a Berry phase that no fixed basis makes diagonal."""
    one, x, y, z = np.eye(2), np.eye(2)[::-1], np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
    mass = np.kron(z, one)
    terms = {
        (0, 0): 2.4 * mass,
        (1, 0): -mass / 2 + 0.5j * np.kron(x, x),
        (0, 1): -mass / 2 + 0.5j * np.kron(x, y),
        (1, 1): 0.15j * np.kron(x, z),
    }
    rows = [
        [*ends, *step, h[*ends]] for step, h in terms.items() for ends in np.argwhere(h).tolist()
    ]
    return Model.from_table(rows, mu=1.2, spinful=True)


def both(function, inverse_flux, sample, **keys):
    """The semiclassical result, which must not warn, and the infinite lattice's."""
    flux = 1 / np.asarray(inverse_flux)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "(?!the smooth orbital part)")
        found = function(Semiclassical(**sample), flux, **keys)
    return found, function(Bulk(**sample, tolerance=1e-3), flux, **keys)


def misfit(found, exact):
    """The largest difference, over the amplitude of the oscillation."""
    return np.abs(found - exact).max() / (np.ptp(exact) / 2)


# Each has its sample, the first 1/f and the step, which cover a period, and η.
CASES = {
    "harmonics": ({"model": Model.from_table(SQUARE, mu=-2.6)}, 400, 1, 0.0015),
    "graphene": ({"model": honeycomb([], 0.5)}, 400, 6, 0.01),
    "one sublattice, with a gap": ({"model": honeycomb(GAP, 0.6, observed=[0])}, 400, 6, 0.01),
    "left-handed Chern band": ({"model": honeycomb(HALDANE, 0.6, -1)}, 400, 5, 0.01),
    "YRZ": ({"model": MODEL}, 1000, 9, 0.002),
    "Néel order": ({"model": Model.from_table(CUPRATE, mu=-1.1), "order": NEEL}, 800, 5, 0.002),
    "tilted bilayer": ({"model": bilayer(0.4), "tilt": 30}, 300, 2, 0.006),
    "near Yamaji's angle": (
        {"model": stack(SQUARE, 0.1, -2.6), "tilt": np.degrees(np.arctan(2)), "azimuth": 90},
        100,
        1,
        0.02,
    ),
}
SLOW = {
    "Kramers pairs": ({"model": kramers_pairs()}, 450, 3, 0.004),
    "closed pocket": ({"model": stack(SQUARE, 0.7, -4), "tilt": 45, "azimuth": 90}, 150, 1, 0.02),
    "ordered stack": ({"model": stack(CUPRATE, 0.005, -1.1), "order": NEEL}, 1000, 5, 0.002),
}


@pytest.mark.parametrize(
    "name", [*CASES, *(pytest.param(name, marks=pytest.mark.validate) for name in SLOW)]
)
def test_the_density_of_states_is_the_infinite_lattices_to_3_percent(name):
    sample, first, step, eta = (CASES | SLOW)[name]
    curves = both(yrzhpc.density_of_states, first + step * np.arange(8), sample, eta=eta)
    assert misfit(*curves) < 0.03


def test_any_energy_field_and_zeeman_energy_gives_the_lattices_density_of_states():
    random = np.random.default_rng(0)
    keys = {"energy": random.uniform(-0.3, 0.3, (2, 1)), "zeeman": random.uniform(0, 0.02, 8)}
    fields = random.uniform(150, 200, 8) * random.choice([-1, 1], 8)
    sample = {"model": Model.from_table(SQUARE, mu=2.4)}
    assert misfit(*both(yrzhpc.density_of_states, fields, sample, eta=0.01, **keys)) < 0.03


@pytest.mark.parametrize(
    "ensemble", ["fixed-mu", pytest.param("fixed-density", marks=pytest.mark.validate)]
)
@pytest.mark.filterwarnings("ignore:.* is converged only")  # said of the infinite lattice
def test_thermodynamics_of_holes_with_temperature_and_spin(ensemble):
    keys = {"eta": 0.02, "temperature": 0.003, "zeeman": 0.005, "ensemble": ensemble}
    sample = {"model": Model.from_table(SQUARE, mu=2.6)}
    found, exact = both(yrzhpc.thermodynamics, 120 + 2.1 * np.arange(4), sample, **keys)
    moving = "density" if ensemble == "fixed-mu" else "chemical_potential"
    for name in ("magnetization", "specific_heat", moving):
        assert misfit(getattr(found, name), getattr(exact, name)) < 0.03, name


def test_the_smooth_moment_is_landaus_and_paulis():
    # At the bottom of a band the mass is 1/2t, so D = 1/4π and the cyclotron energy is 4πf.
    sample, flux, zeeman = Semiclassical(model=Model.from_table(SQUARE, mu=-3.9)), 1e-6, 1e-6
    plain, split = yrzhpc.thermodynamics(sample, flux, eta=0.0005, zeeman=[0, zeeman]).magnetization
    assert plain == pytest.approx(-np.pi * flux / 3, rel=0.05)
    assert split - plain == pytest.approx(zeeman**2 / flux / (4 * np.pi), rel=0.02)


@pytest.mark.filterwarnings("ignore:.* is converged only")
def test_the_density_at_zero_field_is_the_lattices():
    sample, keys = {"model": Model.from_table(SQUARE, mu=-2.6)}, {"eta": 0.02, "temperature": 0.4}
    found, exact = both(yrzhpc.thermodynamics, 500, sample, ensemble="fixed-density", **keys)
    assert found.density == pytest.approx(exact.density, abs=3e-5)


@pytest.mark.validate
def test_a_chern_band_has_its_orbital_magnetization_in_either_field():
    sample = {"model": honeycomb(HALDANE, 0.6, -1)}
    found, exact = both(yrzhpc.thermodynamics, [400, 410, -400, -410], sample, eta=0.01)
    assert misfit(found.magnetization, exact.magnetization) < 0.03


@pytest.mark.validate
def test_the_torque_of_a_warped_cylinder():
    sample = {"model": stack(SQUARE, 0.05, -2.6), "tilt": 45, "azimuth": 90}
    found, exact = both(yrzhpc.thermodynamics, [100, 102.1, 104.2, 106.3], sample, eta=0.03)
    assert misfit(found.torque, exact.torque) < 0.03


@pytest.mark.parametrize(
    ("sample", "inverse_flux", "text"),
    [
        ({"model": Model.from_table(SQUARE, mu=-2.6)}, 30, "only 3.7 Landau levels"),
        ({"model": Model.from_table(SQUARE, mu=-2.6)}, 200, "too few at this eta"),
        ({"model": Model.from_table(SQUARE, mu=-0.005)}, 100, "van Hove"),
        ({"model": Model.from_table([SQUARE[0], [0, 0, 0, 1, -0.1]], mu=-1)}, 100, "open orbits"),
        ({"model": bilayer(0.03), "tilt": 45}, 100, "tilted bilayer"),
        pytest.param(
            {"model": MODEL, "order": ChargeOrder(amplitude=0.15, wavevector=0.32)},
            600,
            "magnetic breakdown",
            marks=pytest.mark.validate,
        ),
    ],
)
def test_a_doubtful_curve_warns_and_names_the_infinite_lattice(sample, inverse_flux, text):
    with pytest.warns(UserWarning, match="compare with") as caught:
        yrzhpc.density_of_states(Semiclassical(**sample), 1 / inverse_flux, eta=0.002)
    assert any(text in (own := str(one.message)) and '"bulk"' in own for one in caught)


@pytest.mark.validate
def test_a_background_that_is_uncertain_beside_a_small_oscillation_warns():
    """Here it is off by 3.4% of the amplitude. At 1/f = 1000 the same stack must not warn."""
    sample = Semiclassical(**SLOW["ordered stack"][0])
    with pytest.warns(UserWarning, match="the oscillation is only 5.*bulk"):
        yrzhpc.density_of_states(sample, 1 / (500 + 5 * np.arange(8)), eta=0.005)


def test_a_run_has_the_infinite_lattices_datasets_and_masses():
    fields = {"inverse_flux": {"start": 80, "stop": 130, "step": 2}, "eta": 0.02}
    thermal = {"thermal": fields | {"temperature": [0, 0.002, 0.004]}}
    found, exact = (
        compute(SAMPLES[kind] | thermal, f"{kind}.h5")["thermal"]
        for kind in ("semiclassical", "infinite")
    )
    assert sorted(found) == sorted(exact)
    assert misfit(found["dos"], exact["dos"]) < 0.03
    assert found["mass"].flat[0] == pytest.approx(exact["mass"].flat[0], rel=0.01)


def test_disorder_and_conductivity_are_refused_by_name():
    model = Model.from_table(SQUARE, mu=-2.6)
    with pytest.raises(InputError, match=r"disorder: .*only through eta"):
        Study.read(SAMPLES["semiclassical"] | {"disorder": {"mu": 0.1}, "oscillations": {}})
    with pytest.raises(ValueError, match="disorder"):
        Semiclassical(model=model, disorder=Disorder(potential=0.1))
    with pytest.raises((TypeError, ValueError), match="Bulk"):
        yrzhpc.conductivity(Semiclassical(model=model), 0.01)
