"""Breakdown fields, against first-order theory, a wave equation and the infinite lattice."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from yrzhpc import ChargeOrder, yrz_model
from yrzhpc.physics.orbits import expected_orbits
from yrzhpc.physics.orbits.tunnelling import barriers

MODEL = yrz_model(0.105, hopping=0.346, gap=0.208, mu=-0.326)


def orbits(q, amplitude):
    order = ChargeOrder(amplitude=amplitude, wavevector=q)
    return {orbit.name: orbit for orbit in expected_orbits(MODEL, order)}


def first_order_flux(q, amplitude, ky_between):
    """Landau and Zener's flux where the line kx = Q/2 cuts the bare pocket."""

    def band(kx, ky):
        return MODEL.bands(kx, ky)[0][0]

    kx, h = q / 2, 1e-6
    ky = brentq(lambda ky: band(kx, ky), *ky_between)
    vx, vy = ((band(kx + x, ky + y) - band(kx - x, ky - y)) / (2 * h) for x, y in h * np.eye(2))
    coupling = MODEL.weight * amplitude * (1 - np.cos(2 * np.pi * ky)) * MODEL.bands(kx, ky)[1][0]
    return (2 * np.pi * coupling) ** 2 / abs(2 * vx * vy)


def test_every_orbit_at_one_gap_gives_it_the_first_order_flux():
    inner, outer = (first_order_flux(0.32, 0.15, span) for span in ((0.2, 0.28), (0.28, 0.35)))
    found = orbits(0.32, 0.15)
    reflected = {
        name: sorted(gap.flux for gap in orbit.junctions if gap.reflects)
        for name, orbit in found.items()
    }
    assert reflected["α"] == pytest.approx([inner] * 4, rel=0.03)
    assert reflected["β"] == pytest.approx([outer] * 4, rel=0.2)
    assert reflected["orbit 3"] == pytest.approx([inner, outer], rel=0.04)
    passed = sorted(gap.flux for gap in found["pocket"].junctions)
    assert passed == pytest.approx([inner, inner, outer, outer], rel=0.05)


# α's height on the infinite lattice over its height without breakdown, for 1/f from 400 to 800.
@pytest.mark.parametrize(("amplitude", "on_the_lattice"), [(0.25, 0.97), (0.12, 0.69)])
def test_alpha_survives_as_on_the_lattice_where_there_is_no_lens(amplitude, on_the_lattice):
    assert orbits(0.30, amplitude)["α"].survival(1 / 600) == pytest.approx(on_the_lattice, rel=0.15)


def test_a_curved_gap_transmits_what_the_wave_equation_does():
    """Two contours touch without crossing: ε = −u² ± w, coupled by Δ, and w = −i (f/2π) ∂/∂u."""
    coupling, flux = 0.01, 0.004

    def matrices(k):
        u, w = np.moveaxis(k, -1, 0)[..., None, None]
        one, sign, mix = np.eye(2), np.diag([1.0, -1.0]), np.eye(2)[::-1]
        parts = (-(u**2) * one + w * sign + coupling * mix, -2 * u * one, sign + 0 * u)
        return np.stack(parts, axis=-3)

    pair = np.array([[[1, 1], [1, -1]]]) / np.sqrt(2)
    found = barriers(matrices, np.array([[-np.sqrt(coupling), 0]]), pair)
    assert found.exits[0] == pytest.approx([np.sqrt(coupling), 0], abs=1e-4)

    def slope(u, psi):
        return 2j * np.pi / flux * np.array([[u**2, -coupling], [coupling, -(u**2)]]) @ psi

    incident = solve_ivp(slope, (0.8, -0.8), [1 + 0j, 0], rtol=1e-7).y[0, -1]
    assert found.flux[0] / flux == pytest.approx(np.log(abs(incident) ** 2), rel=0.06)
