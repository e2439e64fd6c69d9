"""Luttinger's rule: the chemical potential at which G(0, k) > 0 on (1 − x)/2 of the zone.

G is Yang, Rice and Zhang's Green's function, as in arXiv:1408.6592, section II. With layers, the
rule holds for the mean over kz and over the bonding and antibonding bands.
"""

from functools import lru_cache

import numpy as np
import scipy
from numpy.polynomial import chebyshev

from yrzhpc.arrays import Array
from yrzhpc.physics.bands.layers import ONE_PLANE, Layers

# Midpoints along ky. A pocket's tips are square roots, so the error is about 2000^(−3/2) = 1e-5.
_LINES = 2000
# Each line has its own kz, a golden-ratio step on from the last, which fills the zone evenly.
_GOLDEN_RATIO = (1 + 5**0.5) / 2
# A polynomial's leading coefficient is raised to this share of its largest. That adds only roots
# far outside the zone, and moves the others by about as much as rounding then does.
_SMALLEST_LEADING = 1e-9


@lru_cache(maxsize=256)
def chemical_potential(
    doping: float, t1: float, t2: float, t3: float, gap: float, layers: Layers = ONE_PLANE
) -> float:
    """Return μ for G⁻¹ = ω − ξ − gap² d² / (ω + ξ0). With no gap, the band is plain."""
    spectral_bound = 4 * (abs(t1) + abs(t2) + abs(t3))

    def excess(mu: float) -> float:
        return occupied_fraction(mu, t1, t2, t3, gap, layers) - (1 - doping) / 2

    while excess(-spectral_bound) > 0 or excess(spectral_bound) < 0:
        spectral_bound *= 2
    return float(scipy.optimize.brentq(excess, -spectral_bound, spectral_bound, xtol=1e-13))


def occupied_fraction(
    mu: float, t1: float, t2: float, t3: float, gap: float, layers: Layers = ONE_PLANE
) -> float:
    """Return the share of the zone on which G(0, k) > 0.

    It is exact along kx, where the poles are the roots of a cubic in cos kx, or of degree 7 in
    cos(kx/2) for a body-centred stack. It takes midpoints along ky.
    """
    ky = np.pi * (np.arange(_LINES)[:, None] + 0.5) / _LINES
    cy, cos_kz = np.cos(ky), np.cos(2 * np.pi * _GOLDEN_RATIO * np.arange(_LINES)[:, None])
    zones, degree = (2, 7) if layers.is_body_centred else (1, 3)

    def determinant(kx: Array, cos_kz: Array, bonding: int) -> Array:
        cx = np.cos(kx)
        bare = -2 * t1 * (cx + cy)
        xi = bare - 4 * t2 * cx * cy - 4 * t3 * (cx**2 + cy**2 - 1) - mu
        return (xi + layers.shift(kx, ky, cos_kz, bonding)) * bare + gap**2 * (cx - cy) ** 2

    def fraction(cos_kz: Array, bonding: int) -> float:
        nodes = chebyshev.chebpts1(degree + 1)
        values = determinant(zones * np.arccos(nodes), cos_kz, bonding)
        roots = _real_parts_of_roots(values @ np.linalg.inv(np.vander(nodes)).T)
        poles = np.minimum(zones * np.arccos(np.clip(roots, -1, 1)), np.pi)
        # G changes sign at poles and at its zero. A complex root adds a harmless extra division.
        kx = np.sort(np.hstack([poles, np.pi - ky, 0 * ky, 0 * ky + np.pi]), axis=1)
        middle = (kx[:, 1:] + kx[:, :-1]) / 2
        positive = determinant(middle, cos_kz, bonding) * t1 * (np.cos(middle) + cy) > 0
        return float((np.diff(kx, axis=1) * positive).sum() / (np.pi * _LINES))

    # Opposite signs of cos kz cancel the first order in the hopping, and so most of the error.
    sections = (cos_kz, -cos_kz) if layers.interlayer else (cos_kz,)
    bands = (1, -1) if layers.bilayer else (1,)
    return float(np.mean([fraction(section, band) for section in sections for band in bands]))


def _real_parts_of_roots(coefficients: Array) -> Array:
    """Return [polynomial, root] for coefficients [polynomial, power], highest power first."""
    smallest = _SMALLEST_LEADING * np.abs(coefficients).max(axis=1, keepdims=True)
    while (np.abs(coefficients[:, :1]) < smallest).all():
        coefficients = coefficients[:, 1:]
    leading = np.where(np.abs(coefficients[:, :1]) < smallest, smallest, coefficients[:, :1])
    companion = np.tile(np.eye(coefficients.shape[1] - 1, k=-1), (len(coefficients), 1, 1))
    companion[:, 0] = -coefficients[:, 1:] / leading
    return np.linalg.eigvals(companion).real
