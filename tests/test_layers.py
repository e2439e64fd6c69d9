"""Heavy masses, layers of YRZ and the metal, and the auxiliary band without a pseudogap."""

from dataclasses import replace

import numpy as np
import pytest
from support import FIXED, MODEL, ROOT

import yrzhpc
from yrzhpc import Bulk, Sample
from yrzhpc.physics.bands.charge_order import NO_ORDER
from yrzhpc.physics.bands.electron_weight import low_weight_share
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


CLOSED = {"doping": 0.22, "gap": 0}
WEAK_FIELD = {"field_tesla": 1, "kelvin": 0, "eta": 0.01}


def test_without_a_pseudogap_only_the_electrons_band_counts(tmp_path):
    tables = {
        "model": CLOSED,
        "wave": {"q": [0.5, 0.5], "amplitude": 0, "orbitals": [0, 1]},
        "lattice": {"sample": "bulk"},
        "conductivity": WEAK_FIELD,
        "orbits": {},
        "spectral": {"mesh": 3, "points": 3, "omega": 0},
    }
    results = yrzhpc.run(tables, tmp_path / "closed.h5")
    assert results["conductivity/hall_number"].item() == pytest.approx(1.15, abs=0.01)
    assert results["orbits/pocket_area"].ravel() == pytest.approx([1.22 / 2], rel=1e-3)
    assert np.isnan(results["spectral/bands"]).all(axis=(0, 1, 2)).tolist() == [False, True]
    assert not results.attrs["warnings"]


def test_python_keeps_both_orbitals_but_a_sample_drops_the_decoupled_one():
    model = yrzhpc.yrz_model(**CLOSED, mass_enhancement=[2, 3])
    assert model.bands(KX, KY)[0].shape == (20, 2)
    bulk = Bulk(model=model, order=yrzhpc.Wave(q=(0.5, 0.5), amplitude=0.1, orbitals=(0, 1)))
    assert bulk.model.hamiltonian(KX, KY) == pytest.approx(model.hamiltonian(KX, KY)[:, :1, :1])
    assert replace(bulk, tolerance=0.1).order.orbitals == (0,)


def test_only_results_that_counted_the_auxiliary_band_are_outdated():
    def revisions(gap):
        names = ("oscillations", "thermodynamics", "conductivity", "orbits", "spectral")
        tables = {"model": {"gap": gap}, "lattice": {"sample": "bulk"}} | {n: {} for n in names}
        return {grid.name: grid.revision for grid in Study.read(tables).manifest.grids}

    raised = revisions(0).items() - revisions(0.1).items()
    assert {name for name, _ in raised} == {"thermodynamics", "conductivity", "orbits"}


def test_the_share_of_a_band_without_weight_is_that_of_two_circles():
    # Near their bottoms, the hidden band has half the radius and twice the speed of the other.
    rows = [[a, a, *step, -t] for a, t in enumerate((1, 4)) for step in ((1, 0), (0, 1))]
    rows += [[0, 0, 0, 0, 4], [1, 1, 0, 0, 16]]
    model = yrzhpc.Model.from_table(rows, observed=0)
    for measure, share in (("density of states", 1 / 5), ("Fermi surface", 1 / 3)):
        assert low_weight_share(model, measure, 0.3) == pytest.approx(share, abs=0.02)
    assert low_weight_share(model, "conductivity", 0.3) == pytest.approx(1 / 2, abs=0.02)


def test_a_tiny_gap_warns_wherever_all_orbitals_count():
    names = ("thermodynamics", "conductivity", "orbits", "oscillations")
    tables = {"lattice": {"sample": "bulk"}} | {name: {"energy": 0} for name in names}
    for gap, expected in ((1e-3, names[:3]), (0.19, ())):
        found = Study.read(tables | {"model": {"gap": gap}}).warnings
        warned = [text.split()[0] for text in found if "electron weight" in text]
        assert sorted(warned) == sorted(f"[{name}]" for name in expected)
    with pytest.warns(UserWarning, match="electron weight carry about .* of the conductivity"):
        yrzhpc.conductivity(Bulk(model=yrzhpc.yrz_model(0.22, gap=1e-3)), 0.1, eta=0.5)
