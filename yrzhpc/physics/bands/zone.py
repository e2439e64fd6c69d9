"""The Brillouin zone of a layer: its outline, its symmetry points and a path through them."""

from functools import cached_property
from itertools import product

import numpy as np
import scipy

from yrzhpc.arrays import Array

# Sides count as equal within this share, since cells are typed to four digits or so.
_EQUAL = 1e-3
Momentum = tuple[float, float]


class Zone:
    """The Wigner-Seitz cell of the reciprocal lattice of a layer, whose cell vectors are `plane`.

    Momenta are in turns per cell vector.
    """

    def __init__(self, plane: Array) -> None:
        self.reciprocal: Array = np.linalg.inv(plane).T * np.linalg.norm(plane[0])
        """The reciprocal vectors as rows, in 2π over the length of the first cell vector."""

    @property
    def is_square(self) -> bool:
        """Whether momenta are Cartesian as they are."""
        return bool(np.allclose(self.reciprocal, np.eye(2), rtol=0, atol=1e-9))

    def cartesian(self, k: Array) -> Array:
        return k @ self.reciprocal

    def folded(self, k: Array, edge: float = 1e-4) -> Array:
        """Return the images of momenta [..., 2] that lie in the zone, or within `edge` of it."""
        k, centres = k - np.rint(k), self.cartesian(self.neighbours)
        # A point on the zone's edge goes to the side of larger momenta.
        nearness = self.cartesian(k - edge * np.array([2, 1])) @ centres.T
        return k - self.neighbours[(2 * nearness - (centres**2).sum(axis=1)).argmax(axis=-1)]

    @cached_property
    def neighbours(self) -> Array:
        """The reciprocal vectors, far enough out to surround the zone of a skewed cell."""
        skew = np.linalg.norm(self.reciprocal, axis=1).max() ** 2 / np.linalg.det(self.reciprocal)
        shells = min(12, 1 + int(abs(skew)))
        return np.array(list(product(range(-shells, shells + 1), repeat=2)), dtype=float)

    @cached_property
    def corners(self) -> Array:
        """The corners of the zone, anticlockwise from the Cartesian kx axis."""
        cells = scipy.spatial.Voronoi(self.cartesian(self.neighbours))
        points = cells.vertices[cells.regions[cells.point_region[len(self.neighbours) // 2]]]
        points = points[np.argsort((np.arctan2(points[:, 1], points[:, 0]) + 1e-3) % (2 * np.pi))]
        sides = np.linalg.norm(points - np.roll(points, 1, axis=0), axis=1)
        return (points[sides > _EQUAL * sides.max()] @ np.linalg.inv(self.reciprocal)).round(12)

    @cached_property
    def symmetry_points(self) -> dict[str, Momentum]:
        """The symmetry points, in the order of a path that starts and ends at Γ."""
        corners = self.corners
        before, after = (corners[0] + corners[-1]) / 2, (corners[0] + corners[1]) / 2
        sides = np.linalg.norm(self.cartesian(corners - np.roll(corners, 1, axis=0)), axis=1)
        regular = np.ptp(sides) < _EQUAL * sides.max()
        if len(corners) == 4:
            points = {"X": before, "M": corners[0]}
            points = points if regular else {"X": before, "S": corners[0], "Y": after}
        elif regular:
            points = {"M": after, "K": corners[0]}
        else:
            points = {"X": before, "H": corners[0], "C": after}
            points |= {"H′": corners[1], "Y": (corners[1] + corners[2]) / 2}
        return {"Γ": (0.0, 0.0)} | {name: (float(x), float(y)) for name, (x, y) in points.items()}
