"""The references and the verdicts, against finite differences and known values."""

from dataclasses import replace
from fractions import Fraction

import dense
import dense_transport
import numpy as np
import pytest
from scipy.special import loggamma

from validation.cases import Case
from validation.ensemble import HALDANE, METAL, SQUARE, SQUARE_ROWS
from validation.references import Reference, reference
from validation.verdicts import Tally, judge, tally
from yrzhpc import Model, Wave

CRYSTAL = dense.random_model(np.random.default_rng(1), orbitals=2, reach=1, observed=[0])


def test_magnetization_is_the_slope_of_the_grand_potential_in_a_tilted_field():
    eta, temperature, angles = 0.6, 0.1, {"tilt": 30, "azimuth": 50}

    def grand_potential(quanta):
        levels = np.linalg.eigvalsh(dense.bloch(CRYSTAL, 203, 1, quanta / 203, **angles)(0.1, 0.2))
        logarithms = loggamma(0.5 + (eta + 1j * levels) / (2 * np.pi * temperature)).real
        return np.sum(2 * temperature * logarithms + levels / 2) / 203

    stencil = {26: -1 / 60, 27: 3 / 20, 28: -3 / 4, 30: 3 / 4, 31: -3 / 20, 32: 1 / 60}
    slope = 203 * sum(weight * grand_potential(quanta) for quanta, weight in stencil.items())
    keys = {"eta": eta, "temperature": temperature, "observable": "M", **angles}
    found = reference(Case(model=CRYSTAL, fluxes=(Fraction(1, 7),), **keys))
    assert found.value.item() == pytest.approx(-slope, rel=1e-4)


@pytest.mark.parametrize(("model", "temperature"), [(CRYSTAL, 0), (HALDANE, 0.1)])
def test_conductivity_matches_the_sum_over_pairs_on_the_whole_zone(model, temperature):
    keys = {"eta": 0.4, "temperature": temperature}
    cell = dense_transport.magnetic_cell(model, 2 / 5)
    expected = dense_transport.components(dense_transport.conductivity(cell, (12, 41, 1), **keys))[
        :3
    ]
    found = reference(Case(model=model, fluxes=(Fraction(2, 5),), observable="sigma", **keys))
    assert np.all(np.abs(found.value.ravel() - expected) < found.error.ravel())


@pytest.mark.parametrize("axis", [np.array([1, 0]), np.array([0, 1])], ids=["x", "y"])
def test_the_term_in_a_detuning_is_the_slope_in_the_wavevector(axis):
    def density(q, detuning=0.0):
        waves, detuning = (Wave(q=q * axis, amplitude=0.3),), tuple(detuning * axis)
        keys = {"fluxes": (Fraction(1, 6),), "energies": (-1.0,), "eta": 0.5}
        return reference(Case(model=METAL, waves=waves, detuning=detuning, **keys)).value.item()

    step = 1 / 90
    expected = density(1 / 3 + step) - density(1 / 3 - step)
    assert density(1 / 3, step) - density(1 / 3, -step) == pytest.approx(expected, rel=0.02)


def test_narrow_features_are_not_missed():
    """Dirac cones and the Hall term of open orbits, against separate dense calculations."""
    cones = Case(model=SQUARE, fluxes=(Fraction(1, 16),), eta=0.003)
    assert reference(cones).value.item() == pytest.approx(0.02578, abs=5e-6)
    chains = Model.from_table([(0, 0, 1, 0, -0.15), SQUARE_ROWS[1]], mu=-1)
    hall = Case(model=chains, fluxes=(Fraction(1, 20),), eta=0.01, observable="sigma")
    assert reference(hall).value[2].item() == pytest.approx(-0.061910, abs=1e-6)


def test_verdicts_tell_warned_errors_from_silent_ones():
    case = Case(model=SQUARE, fluxes=(Fraction(1, 3),), energies=(0, 1, 2, 3), eta=0.1)
    truth = Reference(np.array([[[200.0, 1, 1, 1]]]), np.full((1, 1, 4), 0.25))
    errors, estimates = np.array([[[[0.5, 0.75, -3.25, 9]]], [[[0.3, 0.3, 0.9, 1.1]]]])
    found = tally(judge(0, case, (truth.value + errors, estimates), truth))
    assert found == Tally(4, past_estimate=3, past_tolerance_unwarned=1, warned=1, worst_unwarned=3)


def test_a_cached_reference_serves_only_its_own_case(tmp_path):
    case = Case(model=SQUARE, fluxes=(Fraction(1, 5),), eta=0.3)
    for own in (case, replace(case, model=METAL), replace(case, observable="sigma"), case):
        np.testing.assert_array_equal(reference(own, tmp_path), reference(own))
    assert len(list(tmp_path.iterdir())) == 3
