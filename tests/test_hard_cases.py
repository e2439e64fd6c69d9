"""Inputs at which a search can stop too early, or not at all. References are dense Bloch states."""

import numpy as np
import pytest
import scipy.constants
from support import ROOT, compute

from yrzhpc import (
    Bulk,
    InputError,
    Model,
    Sample,
    Wave,
    conductivity,
    density_of_states,
    local_density_of_states,
    read_wannier90,
    thermodynamics,
)
from yrzhpc.numerics.estimate import Estimate, independent_sum

SQUARE = [[0, 0, 1, 0, -1], [0, 0, 0, 1, -1]]
METAL = [*SQUARE, [0, 0, 1, 1, 0.3], [0, 0, 1, -1, 0.3]]


def on_bulk(hoppings, mu=0, **tables):
    model = {"kind": "table", "hoppings": hoppings, "mu": mu}
    return compute({"model": model, "lattice": {"sample": "bulk"}, **tables})


@pytest.mark.validate
def test_the_dirac_points_at_the_van_hove_energy_are_not_missed():
    fields = {"start": 8, "stop": 31, "step": 1}
    table = {"inverse_flux": fields, "eta": 0.003, "second_broadening": False}
    group = on_bulk(SQUARE, oscillations=table)["oscillations"]
    dos, error = group["dos"].ravel(), group["dos_solver_error"].ravel()
    assert np.all(np.abs(dos[[8, 10]] - [0.02578, 0.02964]) < error[[8, 10]])
    assert error.max() < 0.005 * dos.max()
    alone = density_of_states(Bulk(model=Model.from_table(SQUARE)), 1 / 87, eta=0.001)
    assert alone == pytest.approx(0.8121, rel=0.005)


@pytest.mark.parametrize(("weak", "inverse", "right"), [(0.15, 20, -0.06191), (0.1, 37, -0.046952)])
def test_the_hall_conductivity_of_open_orbits(weak, inverse, right):
    model = Model.from_table([[0, 0, 1, 0, -weak], SQUARE[1]], mu=-1)
    found = conductivity(Bulk(model=model), 1 / inverse, eta=0.01)
    assert found.sigma_xy == pytest.approx(right, rel=0.005)


@pytest.mark.parametrize(
    ("q", "energy", "fraction"), [(0.25001, -1.6, "1/4"), (0.33333, -1, "1/3")]
)
@pytest.mark.validate
def test_a_wave_near_a_fraction_is_the_mean_over_its_phase_and_warns(q, energy, fraction):
    def dos(q, phase=0):
        bulk = Bulk(model=Model.from_table(METAL), order=Wave(q=(q, 0), amplitude=0.3, phase=phase))
        return density_of_states(bulk, 1 / 24, eta=0.01, energy=energy)

    period = round(1 / q)
    locked = [dos(1 / period, phase) for phase in (np.arange(32) + 0.5) / 32 * 180 / period]
    with pytest.warns(UserWarning, match=f"not as {fraction}"):
        assert dos(q) == pytest.approx(np.mean(locked), rel=0.005)


def test_an_input_names_the_fraction_only_where_it_is_near():
    table = {"inverse_flux": 24, "eta": 0.1, "second_broadening": False}
    scan = {"wave.0.q.0": [0.25, 0.25001, 0.2501]}
    results = on_bulk(
        METAL, wave=[{"q": [0.25, 0], "amplitude": 0.3}], oscillations=table, scan=scan
    )
    (warning,) = results.attrs["warnings"].splitlines()
    assert "0.25001 is taken as it is, not as 1/4" in warning


@pytest.mark.parametrize("tesla", [0.02, 1e-3, 1e-5])
def test_a_very_weak_field_gives_landaus_diamagnetism(tesla):
    """Peierls's formula, with the band's curvature averaged over the Lorentzian of each level."""
    k = 2 * np.pi * (np.arange(1500) + 0.5) / 1500
    levels = -2 * np.add.outer(np.cos(k), np.cos(k)) + 3
    lorentzians = 0.01 / np.pi / (levels**2 + 0.01**2)
    peierls = -(np.pi**2) / 3 * np.mean(4 * np.outer(np.cos(k), np.cos(k)) * lorentzians)
    table = {"field_tesla": tesla, "temperature": 0, "eta": 0.01}
    results = on_bulk(SQUARE, mu=-3, thermodynamics=table)
    group = results["thermodynamics"]
    assert (group["magnetization"] * group["inverse_flux"]).item() == pytest.approx(peierls, 0.005)
    occupations = 0.5 - np.arctan(levels / 0.01) / np.pi
    assert group["density"].item() == pytest.approx(occupations.mean(), rel=1e-3)
    assert not results.attrs["warnings"]
    bulk, flux = Bulk(model=Model.from_table(SQUARE, mu=-3)), tesla / 27901
    moment = thermodynamics(bulk, flux, eta=0.01, zeeman=4 * flux).magnetization
    assert moment / flux == pytest.approx(peierls + 16 * lorentzians.mean(), rel=0.005)


@pytest.mark.validate
def test_a_stacks_weak_field_torque_joins_that_of_stronger_fields():
    """The two come from different methods, and both grow as B²."""
    rows = [*SQUARE, (0, 0, 0, 0, 1, -0.4)]
    bulk = Bulk(model=Model.from_table(rows, cell=np.diag([4, 4, 6]), mu=-3.5), tilt=30, azimuth=90)
    strong, weak = (thermodynamics(bulk, flux, eta=0.3) for flux in (2e-3, 2e-6))
    assert weak.torque == pytest.approx(1e-6 * strong.torque, rel=0.01)
    assert weak.magnetization == pytest.approx(1e-3 * strong.magnetization, rel=0.01)


def test_an_open_orbit_gets_a_margin_as_long_as_its_decay_length():
    bulk = Bulk(model=Model.from_table([SQUARE[0], [0, 0, 0, 1, -0.135]]))
    found = density_of_states(bulk, 3 / 34, energy=-0.51193, eta=0.0015)
    assert found == pytest.approx(0.165729, rel=0.005)


def test_a_filled_band_has_no_hall_conductivity():
    found = conductivity(Bulk(model=Model.from_table(METAL)), 1 / 61, eta=0.00115, energy=5.2)
    assert abs(found.sigma_xy) < 0.005 * 0.001


def test_a_singular_conductivity_warns():
    chains, keys = [SQUARE[0]], {"eta": 0.1, "temperature": 0}
    results = on_bulk(chains, conductivity={"inverse_flux": 20, **keys})
    assert "σ is singular" in results.attrs["warnings"]
    with pytest.warns(UserWarning, match="σ is singular"):
        conductivity(Bulk(model=Model.from_table(chains)), 0.05, **keys)


@pytest.mark.parametrize("function", [density_of_states, thermodynamics, conductivity])
def test_the_functions_take_tesla_and_kelvin(function):
    model = Model.from_table(SQUARE, mu=-3, cell=np.diag([4, 5]), t_ev=0.5)
    bulk = Bulk(model=model, tilt=60)
    flux = 900 * 0.5 * 20e-20 * scipy.constants.e / scipy.constants.h
    temperature = 100 * scipy.constants.k / scipy.constants.e / 0.5
    expected = function(bulk, flux, temperature=temperature, eta=0.1)
    assert function(bulk, field_tesla=900, kelvin=100, eta=0.1) == pytest.approx(expected, 1e-4)
    with pytest.warns(UserWarning, match="for tesla, use field_tesla"):
        function(bulk, 1.1, eta=0.5, with_error=True)
    for keys, name in (
        ({}, "flux"),
        ({"flux": 0.1, "field_tesla": 9}, "flux"),
        ({"flux": 0.1, "kelvin": 1, "temperature": 0.1}, "kelvin"),
        ({"field_tesla": "9 T"}, "field_tesla"),
        ({"flux": 0.1, "kelvin": -1}, "kelvin"),
    ):
        with pytest.raises(InputError, match=f"^{name}: "):
            function(bulk, **keys)


def test_a_map_takes_tesla_and_a_wannier90_model_is_in_electronvolts():
    strip = Sample(model=Model.from_table(SQUARE), nx=6, ny=4)
    expected = local_density_of_states(strip, 100 / 27901.3, eta=0.1)
    assert local_density_of_states(strip, field_tesla=100, eta=0.1) == pytest.approx(expected)
    assert read_wannier90(ROOT / "inputs/layered_hr.dat", mu=0).t_ev == 1


def test_estimates_add_their_errors_and_still_unpack():
    a, b = Estimate(1.0, 0.3), Estimate(np.array([2.0, 5]), np.array([0.4, 0]))
    value, error = a - np.array([2.0, 1]) * b
    assert (value.tolist(), error.tolist()) == ([-3, -4], [pytest.approx(1.1), 0.3])
    assert independent_sum(a, b).error == pytest.approx([0.5, 0.3])
