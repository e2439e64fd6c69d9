import by_hand
import numpy as np
import pytest
import scipy
from support import EVERYTHING, FIXED, ROOT, compute

import yrzhpc
from yrzhpc.study import Study

SQUARE = {"kind": "metal", "t2": 0, "t3": 0}


@pytest.mark.validate
def test_yrz_typed_in_as_a_table():
    t, t2, t3, half_gap = by_hand.HOPPING, by_hand.T2, by_hand.T3, by_hand.GAP / 2
    hoppings = [
        *[[0, 0, 1, 0, -t], [0, 0, 0, 1, -t], [1, 1, 1, 0, t], [1, 1, 0, 1, t]],
        *[[0, 0, 1, 1, -t2], [0, 0, 1, -1, -t2], [0, 0, 2, 0, -t3], [0, 0, 0, 2, -t3]],
        *[[0, 1, 1, 0, half_gap], [0, 1, -1, 0, half_gap]],
        *[[0, 1, 0, 1, -half_gap], [0, 1, 0, -1, -half_gap]],
    ]
    table = {"kind": "table", "orbitals": 2, "hoppings": hoppings, "mu": by_hand.MU}
    table |= {"observed": [0], "mu_orbitals": [0], "weight": by_hand.G_T}
    rest = EVERYTHING["strip"] | {"cdw": {"wavevector": 0.25}}
    typed, built_in = compute(rest | {"model": table}, "t.h5"), compute(rest | {"model": FIXED})
    for name in (
        *("oscillations/dos", "thermal/dos", "landau_fan/dos", "local_dos/map", "spectral/map"),
        *("susceptibility/chi", "hartree_fock/eigenvalues", "orbits/pocket_area"),
    ):
        np.testing.assert_allclose(typed[name], built_in[name], 1e-8, err_msg=name)


def test_landau_levels_of_the_square_lattice():
    flux, energy = 1 / 200, np.arange(0, 0.26, 0.0002)
    fan = {"flux": flux, "energy": energy, "eta": 0.001}
    tables = {"model": SQUARE | {"mu": -4}, "lattice": {"nx": 200, "ny": 10}, "landau_fan": fan}
    dos = compute(tables)["landau_fan/dos"].ravel()
    peaks = energy[scipy.signal.find_peaks(dos, height=dos.max() / 2)[0]]
    b, odd = 2 * np.pi * flux, 2 * np.arange(4) + 1
    assert peaks == pytest.approx(b * odd - b**2 * (odd**2 + 1) / 16, abs=2e-4)


def test_the_mass_near_the_band_bottom():
    thermal = {"inverse_flux": np.arange(200, 700, 4), "temperature": [0, 0.001, 0.002]}
    tables = {"model": SQUARE | {"mu": -3.7}, "lattice": {"ny": 16}}
    group = compute(tables | {"thermal": thermal | {"eta": 0.004}})["thermal"]
    exact = (
        scipy.special.ellipk(1 - (3.7 / 4) ** 2) / np.pi
    )  # 2π × density of states; ½ at the edge
    assert group["contour_mass"][0, 0, 0] == pytest.approx(exact, rel=1e-4)
    assert group["mass"][0, 0, 0] == pytest.approx(exact, rel=0.03)


def test_a_bilayer_has_its_two_contour_areas():
    results = yrzhpc.run(ROOT / "inputs/bilayer.toml", "out.h5", quiet=True)
    areas = results["orbits/pocket_area"][0]
    assert areas[1] - areas[0] > 0.02
    assert sorted(results["oscillations/peak_area"][0, 0, :2]) == pytest.approx(areas, abs=2e-4)


def test_a_metal_is_filled_to_its_doping():
    results = compute({"model": {"kind": "metal", "doping": 0.2}, "orbits": {}})
    assert results["orbits/pocket_area"].item() == pytest.approx((1 + 0.2) / 2, abs=1e-4)


def test_a_calculation_that_does_not_apply_says_so():
    model = {"kind": "table", "orbitals": 2, "hoppings": [[0, 1, 1, 0, 1]]}
    with pytest.raises(yrzhpc.InputError, match="hartree_fock: does not apply"):
        Study.read({"model": model, "hartree_fock": {}})


@pytest.mark.validate
def test_the_scattering_rate_is_that_of_the_born_approximation():
    """Γ = π D ⟨δμ²⟩ for weak on-site disorder, with D = m/2π."""
    mu, width = -3.0, 0.1
    thermal = {"inverse_flux": np.arange(30, 130, 1.5), "temperature": [0, 0.01], "eta": 0.02}
    tables = {"model": SQUARE | {"mu": mu}, "lattice": {"nx": 120, "ny": 32}}
    tables |= {
        "disorder": {"mu": width, "realizations": 3},
        "thermal": thermal | {"tolerance": 1e-3},
    }
    group = compute(tables)["thermal"]
    born = group["contour_mass"][0, 0, 0] / 2 * (mu * width) ** 2 / 3
    assert group["scattering_rate"][0, 0, 0] == pytest.approx(born, rel=0.25)
    assert 0 < group["scattering_rate_error"][0, 0, 0] < born / 4
