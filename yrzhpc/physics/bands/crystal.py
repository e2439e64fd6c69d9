"""The geometry of a layered crystal. The first two cell vectors span the layers.

Layer coordinates are (x, y) in those two vectors, and z along their normal in units of the third
vector's height. Momenta are their conjugates, in turns, so kz = 0 is a Cartesian plane even where
the third vector leans, as in a body-centred cell.
"""

from typing import Any

import numpy as np

from yrzhpc import checks
from yrzhpc.arrays import Array
from yrzhpc.errors import ArgumentError

Vectors = tuple[tuple[float, ...], ...]
# In degrees. A field in the layers has no flux through them, and its tangent diverges.
MAX_TILT = 89.9


class Crystal:
    """A cell in ångström, or None for a unit square, with orbitals' positions in its vectors."""

    def __init__(self, cell: Vectors | None, positions: Vectors | None, orbitals: int) -> None:
        vectors, size = np.eye(3), len(cell or ())
        vectors[:size, :size] = cell or ()
        normal = np.cross(vectors[0], vectors[1])
        self.area = float(np.linalg.norm(normal))
        self.handedness = -1 if normal[2] < -1e-9 * self.area else 1
        """It is −1 if a1 × a2 points down. The layers' normal, and so the field, points up."""
        normal = self.handedness * normal / self.area
        if size < 3:
            vectors[2] = normal
        along = vectors[0] / np.linalg.norm(vectors[0])
        self.frame: Array = np.array([along, self.handedness * np.cross(normal, along), normal])
        """The Cartesian unit vectors at azimuths of 0 and 90° in the layer, and the normal."""
        # Layers that already lie in the xy plane keep the user's axes.
        flat = np.allclose(vectors[:2, 2], 0)
        first = np.array([1.0, 0, 0]) if flat else along
        axes = np.eye(3)[:2] if flat else np.array([first, np.cross(normal, first)])
        self.axes: Array = np.vstack([axes, normal])
        """The Cartesian axes of the layer, and its normal, as rows."""
        self.plane: Array = vectors[:2] @ axes.T
        """The first two vectors as rows, in Cartesian axes of the layer."""
        self.spacing = float(vectors[2] @ normal)
        """The third vector's height along the normal; below zero if that vector points down."""
        shear = np.linalg.solve(self.plane.T, axes @ vectors[2])
        # A cell printed to six digits is meant to be exactly centred.
        self.shear: Array = np.where(
            np.abs(12 * shear - np.rint(12 * shear)) < 1e-4, np.rint(12 * shear) / 12, shear
        )
        """The third vector's part in the layer, in the first two."""
        fractions = np.zeros((orbitals, 3))
        if positions:
            fractions[:, : len(positions[0])] = positions
        self.sites = self.layer_coordinates(fractions)
        """The orbitals' layer coordinates, as [orbital, (x, y, z)]."""

    def layer_coordinates(self, fractions: Array) -> Array:
        return fractions + fractions[..., 2:] * np.append(self.shear, 0)

    def field_slope(self, tilt: float, azimuth: float) -> Array:
        """Return the in-plane field: how far a field line moves in (x, y) per unit of z.

        Angles are in degrees, and the azimuth turns from the first cell vector toward the second.
        """
        first = self.plane[0] / np.linalg.norm(self.plane[0])
        across = self.handedness * np.array([-first[1], first[0]])
        angle = np.radians(azimuth)
        direction = np.cos(angle) * first + np.sin(angle) * across
        field_slope = (
            np.linalg.solve(self.plane.T, direction) * self.spacing * np.tan(np.radians(tilt))
        )
        return np.where(np.abs(field_slope) < 1e-12, 0.0, field_slope)


def checked_cell(cell: Any) -> Vectors | None:
    if cell is None:
        return None
    vectors = checks.numbers("cell", cell)
    if vectors.shape not in ((2, 2), (3, 3)):
        raise checks.refuse("cell", "must be 2 × 2 or, for layers, 3 × 3, a vector a row", cell)
    if abs(np.linalg.det(vectors)) <= 1e-6 * np.linalg.norm(vectors, axis=1).prod():
        raise ArgumentError("cell", "the vectors are not independent, so the cell has no volume")
    return tuple(map(tuple, vectors.tolist()))


def checked_positions(positions: Any, orbitals: int, cell: Vectors | None) -> Vectors | None:
    if positions is None:
        return None
    places = np.atleast_2d(checks.numbers("positions", positions, least=-64, most=64))
    if places.ndim != 2 or len(places) != orbitals or places.shape[1] not in (2, 3):
        cause = f"must be {orbitals} rows, one per orbital, each [x, y] or [x, y, z]"
        raise checks.refuse("positions", cause, positions)
    if places[:, 2:].any() and len(cell or ()) < 3:
        raise ArgumentError("positions", "a third coordinate needs a 3 × 3 cell")
    return tuple(map(tuple, places.tolist()))


def checked_angles(tilt: Any, azimuth: Any) -> dict[str, float]:
    return {
        "tilt": checks.number("tilt", tilt, least=-MAX_TILT, most=MAX_TILT),
        "azimuth": checks.number("azimuth", azimuth),
    }
