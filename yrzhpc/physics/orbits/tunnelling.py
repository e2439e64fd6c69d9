"""The breakdown flux of a gap, from the WKB action across it.

Let u run along the normal of a contour and w along its tangent. Between two contours, E(u, w) = 0
has only complex roots w, and a carrier tunnels with the probability

    P = exp(−f0/f),    f0 = 4π ∫ |Im w| du,

for momenta in turns and the flux f in h/e per cell. Where two straight bands cross, this is Landau
and Zener's f0 = (π gap)² / |v1 × v2|. Where they are curved, that formula depends on where it is
evaluated, and gives the two sides of one gap different values. The integral does not. Here w comes
from the two bands that meet, to first order in w.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.physics.orbits.orbit import Junction

# The far side is sought at these multiples of the width of a gap between straight bands. Over a
# longer way the gap has closed or grown, and other bands intervene.
_WIDTHS = np.geomspace(0.25, 12, 24)
# No gap is crossed that is wider than this, in turns: half the distance to the zone's boundary.
_WIDEST = 0.25
# Levels are degenerate, as Kramers's pairs are, if a step of this many turns makes up their split.
_DEGENERATE = 1e-7
# Chebyshev's nodes of the second kind integrate the semicircle of straight bands exactly.
_ANGLES = np.linspace(0, np.pi, 11)

Matrices = Callable[[Array], Array]
"""It maps momenta [gap, point, 2] to (H − E, ∂1 H, ∂2 H), as [gap, point, 3, state, state]."""


class Barriers(NamedTuple):
    flux: Array
    """The breakdown flux f0 of each gap, which is infinite if no contour lies beyond it."""
    exits: Array
    """The momenta [gap, 2] at which a carrier comes out."""
    gaps: Array
    curvatures: Array
    overshoots: Array
    """These three are as in a Junction. The last two are 0 at a single crossing."""

    def junctions(self) -> list[Junction]:
        """Return the gaps that lead to another contour, for an orbit that they reflect."""
        return [
            Junction(gap, (np.pi * gap) ** 2 / flux, True, curvature, overshoot)
            for flux, _, gap, curvature, overshoot in zip(*self, strict=True)
            if 0 < flux < np.inf
        ]


class _TwoBands(NamedTuple):
    """The two bands that meet at a gap, at points [gap, point] on the way across it."""

    levels: Array
    """Their energies, on a further axis."""
    determinant: Array
    """The determinant of their velocity matrix along the tangent."""
    real_root: Array
    """Re w."""
    decay_squared: Array
    """(Im w)², which is negative where the roots are real."""


def barriers(matrices: Matrices, k: Array, pairs: Array) -> Barriers:
    """Return the gaps beside the points k [gap, 2] of a contour.

    `pairs` [gap, state, 2] are the state on the contour, and that of the band across the gap.
    """
    means = np.einsum("gai,gpab,gbi->gpi", pairs.conj(), matrices(k[:, None])[:, 0], pairs).real
    gap, velocity = means[:, 0, 1] - means[:, 0, 0], means[:, 1:3, 0]
    speed = np.hypot(*velocity.T)
    normal = -(np.sign(gap) / speed)[:, None] * velocity
    tangent = normal[:, ::-1] * (-1, 1)

    def bands_at(u: Array) -> _TwoBands:
        return _two_bands(matrices(k[:, None] + u[..., None] * normal[:, None]), pairs, tangent)

    # Each scan brackets the first distance at which the roots are real again.
    rows = np.arange(len(k))[:, None]
    u = np.minimum(np.outer(np.abs(gap) / speed, _WIDTHS), _WIDEST)
    has_exit = np.ones(len(k), dtype=bool)
    for _ in range(2):
        squares = bands_at(u).decay_squared
        beyond = (squares <= 0).argmax(axis=1)[:, None]
        has_exit &= beyond[:, 0] > 0
        ends, values = (part[rows, np.maximum(beyond, 1) - (1, 0)].T for part in (u, squares))
        u = np.linspace(ends[0], ends[1], 8, axis=1)
    share = values[0] / np.where(has_exit, values[0] - values[1], np.inf)
    width = ends[0] + share * (ends[1] - ends[0])

    across = bands_at(np.outer(width, 1 - np.cos(_ANGLES)) / 2)
    decay = np.sqrt(np.maximum(across.decay_squared, 0))
    action = width / 2 * (decay @ np.sin(_ANGLES)) * _ANGLES[1]
    middle, mean = len(_ANGLES) // 2, across.levels.mean(axis=-1)
    bend = 4 * (mean[:, 0] - 2 * mean[:, middle] + mean[:, -1]) / width**2
    is_double = mean[:, 0] * mean[:, -1] > 0  # the way ends on the band on which it began
    return Barriers(
        flux=np.where(has_exit, 4 * np.pi * action, np.inf),
        exits=k + width[:, None] * normal + across.real_root[:, -1:] * tangent,
        gaps=np.ptp(across.levels[:, middle], axis=-1),
        curvatures=is_double * np.abs(2 * bend * across.determinant[:, middle]),
        overshoots=is_double * -2 * np.sign(mean[:, 0]) * mean[:, middle],
    )


def _two_bands(matrices: Array, pairs: Array, tangent: Array) -> _TwoBands:
    """Return the roots of det(H + w t·∇H) = 0, in the two bands that are most like `pairs`."""
    levels, vectors = np.linalg.eigh(matrices[:, :, 0])
    likeness = (np.abs(np.einsum("gai,gpab->gpib", pairs.conj(), vectors)) ** 2).sum(axis=2)
    along = np.einsum("gd,gpdab->gpab", tangent, matrices[:, :, 1:3])
    same = _DEGENERATE * np.abs(along).max(axis=(-1, -2))[..., None]

    def likeliest(likeness: Array) -> tuple[Array, Array]:
        band = likeness.argmax(axis=-1)[..., None]
        return band, np.abs(levels - np.take_along_axis(levels, band, axis=-1)) <= same

    one, like_one = likeliest(likeness)
    other, like_other = likeliest(np.where(like_one, -1, likeness))
    bands = np.concatenate([one, other], axis=-1)
    levels = np.take_along_axis(levels, bands, axis=-1)
    v = np.take_along_axis(vectors, bands[:, :, None], axis=-1).conj().swapaxes(-1, -2)
    v = v @ along @ vectors
    own = np.take_along_axis(v, bands[..., None], axis=-1)[..., 0].real
    determinant = own.prod(axis=-1) - (np.abs(v[..., 0, :]) ** 2 * like_other).sum(axis=-1)
    first, second = np.moveaxis(levels, -1, 0)
    real_root = -(first * own[..., 1] + second * own[..., 0]) / (2 * determinant)
    return _TwoBands(levels, determinant, real_root, first * second / determinant - real_root**2)
