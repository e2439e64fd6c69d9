"""YRZ's α and β as P0 → 0, where they are arcs of the pockets, and why they may not close.

The pockets are translated by (±Qx/2, ±Qy/2) and joined, as in arXiv:1408.6592, section III. In
polar coordinates, S = ½ ∮ r² dθ and m = 2π ∮ r dθ / (∂E/∂r), by Gauss-Legendre quadrature over
each octant, with r(θ) from bisection.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.physics.bands.charge_order import Parity
from yrzhpc.physics.bands.tight_binding import Model
from yrzhpc.physics.bands.yrz import extreme_sections, hole_bands
from yrzhpc.physics.orbits.orbit import CONTOUR_POINTS, Orbit

# The step of the central difference for the velocity, in turns: near the cube root of rounding.
_STEP = 1e-6
CLOSED, MISSES, TOO_LONG, ONE_DIRECTION, BETA_OPEN, NOT_APPLICABLE, REMADE = range(7)
OUTCOMES = (
    "closed",
    "Q misses the pockets: it is shorter than the distance between their tips",
    "Q is so long that (Q/2, Q/2) lies in or beyond a pocket",
    "order along one axis closes no α or β orbit",
    "α closes, but β runs into the next copy of the pockets",
    "α and β apply only to YRZ's hole pockets",
    "at this amplitude, further gaps keep α or β from closing",
)


class Limit(NamedTuple):
    alpha: Orbit | None
    beta: Orbit | None
    outcome: int
    """The outcome, as an index into OUTCOMES."""


@lru_cache(maxsize=256)
def weak_order_limit(
    model: Model, qx: float, qy: float, energy: float = 0.0, parity: Parity = "even"
) -> Limit:
    """Return α and β. With layers, they are means over the bands and the extreme sections.

    An even order joins each of a bilayer's bands to itself, and an odd one joins it to the other.
    """
    bands = hole_bands(model)
    partners = bands[::-1] if parity == "odd" else bands
    limits = [
        _joined_arcs(model, np.array([qx, qy]) / 2, energy, pair, kz)
        for pair in zip(bands, partners, strict=True)
        for kz in extreme_sections(model)
    ]
    alphas, betas, outcomes = zip(*limits, strict=True)
    failures = [one for one in outcomes if one not in (CLOSED, BETA_OPEN)]
    return Limit(_mean(alphas), _mean(betas), (failures or [max(outcomes)])[0])


def _mean(orbits: tuple[Orbit, ...]) -> Orbit | None:
    """Return the first contour with the mean area, mass and weight, if all of them close."""
    if not all(orbits):
        return None
    area, mass, weight = np.mean([(one.area, one.mass, one.weight) for one in orbits], axis=0)
    return replace(orbits[0], area=float(area), mass=float(mass), weight=float(weight))


def _joined_arcs(
    model: Model, half: Array, energy: float, pair: tuple[int, int], kz: float
) -> Limit:
    """Return α and β around k = 0 of the four momenta k + (±Qx/2, ±Qy/2), where Q/2 is `half`.

    The momenta take the `pair` of bands in turn. A ray from k = 0 meets α first and β next.
    """
    kx, ky = np.outer(half, np.linspace(0, 1, 200))
    if model.bands(kx, ky, kz)[0][:, pair].max() >= energy:
        return Limit(None, None, TOO_LONG)

    nodes, weights = np.polynomial.legendre.leggauss(CONTOUR_POINTS // 8)
    angles = np.append(nodes + 1, nodes + 3) * np.pi / 8
    rays, arcs = (
        np.array([np.cos(angles), np.sin(angles)])[..., None],
        np.tile(weights, 2) * np.pi / 2,
    )
    corners = (half * [(1, 1), (-1, 1), (-1, -1), (1, -1)]).T[..., None, None]

    def lower_bands(radii: Array) -> tuple[Array, Array]:
        """Return the lower band and its weight at the four momenta, for radii [ray, sample]."""
        kx, ky = (rays * radii)[:, None] + corners
        energies, shares = model.bands(kx, ky, kz)
        own = np.s_[range(4), :, :, pair * 2]
        return energies[own] - energy, shares[own]

    def band(radii: Array) -> Array:
        return lower_bands(radii)[0].max(axis=0)

    def orbit(radii: Array) -> Orbit:
        slope = (band(radii + _STEP) - band(radii - _STEP))[:, 0] / (2 * _STEP)
        energies, shares = lower_bands(radii)
        shares = np.take_along_axis(shares, energies.argmax(axis=0)[None], axis=0).ravel()
        r = radii[:, 0]
        arc = (rays[..., 0] * r).T
        return Orbit(
            area=float(arcs @ r**2 / 2),
            mass=float(2 * np.pi * arcs @ (r / slope)),
            weight=model.weight * np.average(shares, weights=np.hypot(*np.gradient(arc, axis=0).T)),
            contour=np.vstack([arc, arc[::-1] * (-1, 1), -arc, arc[::-1] * (1, -1)]),
        )

    longest = (np.minimum(2 * half.max(), 0.5 - half)[:, None, None] / rays).min(axis=0)
    scan = longest * np.linspace(0, 1, 33)
    energies = band(scan)
    inside = _point_in_pocket(band, scan, energies)
    if inside is None:
        return Limit(None, None, MISSES)
    alpha = orbit(_bisect(band, 0 * inside, inside))
    beyond = (scan > inside) & (energies < 0)
    if not beyond.any(axis=1).all():
        return Limit(alpha, None, BETA_OPEN)
    outside = np.take_along_axis(scan, beyond.argmax(axis=1)[:, None], axis=1)
    return Limit(alpha, orbit(_bisect(band, outside, inside)), CLOSED)


def _point_in_pocket(band: Callable[[Array], Array], radii: Array, energies: Array) -> Array | None:
    """Return each ray's first radius with the band above zero, zooming in on a thin tip."""
    for _ in range(8):
        above = energies > 0
        best = np.where(above.any(axis=1), above.argmax(axis=1), energies.argmax(axis=1))
        centre = np.take_along_axis(radii, best[:, None], axis=1)
        if above.any(axis=1).all():
            return centre
        radii = centre + (radii[:, 1:2] - radii[:, :1]) * np.linspace(-1, 1, 9)
        energies = band(radii)
    return None


def _bisect(band: Callable[[Array], Array], below: Array, above: Array) -> Array:
    for _ in range(32):
        middle = (below + above) / 2
        negative = band(middle) < 0
        below, above = np.where(negative, middle, below), np.where(negative, above, middle)
    return (below + above) / 2
