"""The planes of momentum across the field, in which carriers move, and their share of the zone.

Two of the momenta along the cell vectors, u, span a plane. Its height is h = k + slopes·u, with k
the third. The zone is 0 ≤ h < 1 with u in one cell. In a tilted field a contour may leave that
cell without closing, so the cell's edges are smooth steps which add up to one with its neighbours'.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.physics.bands.tight_binding import Model
from yrzhpc.physics.boltzmann.bands import momentum_cell
from yrzhpc.physics.orbits.seeds import CENTRE

# The width of the cell's edges, in turns. It changes no integral, and is a few steps of a contour.
EDGE = 1 / 6
CORNER = np.array(CENTRE) - 0.5
# Heights agree if they differ by less than this many turns, which is far above the rounding.
_SAME_HEIGHT = 1e-10


@dataclass(frozen=True)
class Planes:
    """The planes across the unit vector `direction`. Heights count along the cell vector `axis`."""

    model: Model
    direction: tuple[float, float, float]
    axis: int

    @cached_property
    def cell(self) -> Array:
        return momentum_cell(self.model)

    @cached_property
    def normal(self) -> Array:
        return np.array(self.direction)

    @cached_property
    def others(self) -> list[int]:
        """The two cell vectors whose momenta are u."""
        return [axis for axis in range(3) if axis != self.axis]

    @cached_property
    def slopes(self) -> Array:
        """The rise of the height per turn along each cell vector; 1 along `axis`."""
        rises = self._reciprocal @ self.normal
        return rises / rises[self.axis]

    @cached_property
    def spans(self) -> Array:
        """The Cartesian steps in the plane of one turn in each u, as rows."""
        along = self._reciprocal[self.axis]
        return self._reciprocal[self.others] - np.outer(self.slopes[self.others], along)

    @cached_property
    def thickness(self) -> float:
        """The factor that makes ∫ dh ∫ d²k a mean over kz of an integral over the layer's zone."""
        return float(abs(self.cell[2, 2] * self._reciprocal[self.axis] @ self.normal))

    def momenta(self, heights: Array, u: Array) -> Array:
        return heights[..., None] * self._reciprocal[self.axis] + u @ self.spans

    def across(self, vectors: Array) -> Array:
        """Return the part of vectors [..., 3] that lies in the planes."""
        return vectors - (vectors @ self.normal)[..., None] * self.normal

    def motion(self, velocities: Array) -> Array:
        """Return the unit vectors along dk/dt = −v × b."""
        along = np.cross(self.normal, velocities)
        return along / np.linalg.norm(along, axis=-1, keepdims=True)

    def nearest_images(self, differences: Array) -> tuple[Array, Array]:
        """Return differences less the nearest reciprocal vector, and which lie in a plane."""
        turns: Array = differences @ self.cell.T
        turns -= np.rint(turns)
        return turns @ self._reciprocal, np.abs(turns @ self.slopes) < _SAME_HEIGHT

    def images(self, momenta: Array) -> tuple[Array, Array]:
        """Return the heights and weights [image, ...] of the images of momenta in the cell."""
        turns = momenta @ self.cell.T
        inside = (turns[..., self.others] - CORNER) % 1
        beyond = inside + np.where(inside < 0.5, 1, -1)
        u = np.array([np.where(taken, beyond, inside) for taken in product((0, 1), repeat=2)])
        heights = turns[..., self.axis] + (u + CORNER) @ self.slopes[self.others]
        x = np.clip(np.minimum(u, 1 - u) / EDGE + 0.5, 0, 1)
        return heights, (x**4 * (35 - 84 * x + 70 * x**2 - 20 * x**3)).prod(axis=-1)

    def weights(self, momenta: Array, heights: Array) -> Array:
        """Return how much states at these momenta count in the planes at these heights."""
        found, weights = self.images(momenta)
        misses = found - heights
        return (weights * (np.abs(misses - np.rint(misses)) < _SAME_HEIGHT)).sum(axis=0)

    @cached_property
    def _reciprocal(self) -> Array:
        return np.linalg.inv(self.cell).T
