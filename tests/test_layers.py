"""Heavy masses, layers of YRZ and the metal, and the auxiliary band without a pseudogap."""

from dataclasses import replace

import numpy as np
import pytest
from support import FIXED, MODEL, ROOT

import yrzhpc
from yrzhpc import Sample
from yrzhpc.physics.bands.charge_order import NO_ORDER
from yrzhpc.physics.orbits import expected_orbits
from yrzhpc.study import Study

KX, KY, KZ = np.random.default_rng(0).uniform(-1, 1, (3, 20))
TWO_ORBITALS = [[0, 0, 1, 0, -1], [0, 1, 0, 1, 2]]


def model_of(**keys):
    return Study.read({"model": keys, "orbits": {}}).material.models[0]


@pytest.mark.parametrize(
    ("keys", "factors"),
    [
        (FIXED, [4, 1.5]),
        ({"kind": "metal"}, 3.3),
        ({"kind": "table", "orbitals": 2, "filling": 1, "hoppings": TWO_ORBITALS}, [2, 5]),
        ({"kind": "wannier90", "file": str(ROOT / "inputs/layered_hr.dat"), "mu": 0.1}, 3),
    ],
)
def test_a_mass_enhancement_scales_h_after_mu_is_settled(keys, factors):
    bare, heavy = model_of(**keys), model_of(**keys, mass_enhancement=factors)
    root = np.broadcast_to(factors, bare.orbitals) ** -0.5
    expected = root[:, None] * bare.hamiltonian(KX, KY, KZ) * root
    assert heavy.hamiltonian(KX, KY, KZ) == pytest.approx(expected, abs=1e-12)


def test_heavy_orbitals_keep_the_fermi_surface():
    (bare,) = expected_orbits(MODEL, NO_ORDER)
    masses = []
    for factors in ([4, 1], [1, 4], 4):
        (heavy,) = expected_orbits(yrzhpc.yrz_model(**FIXED, mass_enhancement=factors), NO_ORDER)
        assert heavy.area == pytest.approx(bare.area, rel=1e-5)
        masses.append(heavy.mass / bare.mass)
    # The mass is linear in the factors, each weighted by its orbital's share of the states.
    assert [masses[0] + masses[1], masses[2]] == pytest.approx([5, 4], rel=1e-3)


def test_the_order_and_eta_act_on_the_heavy_bands():
    def dos(model, scale):
        order = yrzhpc.ChargeOrder(amplitude=0.3 / scale, wavevector=0.25)
        disorder = yrzhpc.Disorder(mu=0.1, potential=0.1 / scale)
        sample = Sample(model=model, order=order, disorder=disorder, nx=10, ny=4)
        return yrzhpc.density_of_states(sample, 0.03, eta=0.02 / scale)

    assert dos(replace(MODEL, mass_enhancement=3), 3) == pytest.approx(3 * dos(MODEL, 1))
