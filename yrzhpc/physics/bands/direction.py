"""The direction of the magnetic field, as two angles or as a Cartesian vector."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from yrzhpc import checks
from yrzhpc.arrays import Array
from yrzhpc.errors import ArgumentError
from yrzhpc.physics.bands.crystal import MAX_TILT, Vectors

# Angles are rounded to this many decimals of a degree, so that a vector gives the same tasks as
# the angles that it stands for.
_DECIMALS = 10
# Two vectors count as parallel below this sine, which is the precision of a printed cell.
_PARALLEL = 1e-6


@dataclass(frozen=True)
class Direction:
    """A tilt from the third axis of a frame, and an azimuth from its first toward its second.

    Both are in degrees. The frame is `Crystal.frame` unless another is named.
    """

    tilt: float = 0.0
    azimuth: float = 0.0

    @classmethod
    def of(cls, vector: Array, frame: Array) -> "Direction":
        """Return the angles of a Cartesian vector, with a tilt from 0 to 180."""
        x, y, z = frame @ vector
        tilt, azimuth = np.degrees([math.atan2(math.hypot(x, y), z), math.atan2(y, x)])
        tilt, azimuth = (round(float(angle), _DECIMALS) + 0.0 for angle in (tilt, azimuth))
        return cls(tilt, azimuth if tilt % 180 else 0.0)

    def vector(self, frame: Array) -> Array:
        """Return the Cartesian unit vector."""
        tilt, azimuth = np.radians([self.tilt, self.azimuth])
        lean = np.sin(tilt)
        return np.array([lean * np.cos(azimuth), lean * np.sin(azimuth), np.cos(tilt)]) @ frame

    def upward(self) -> "Direction":
        """Return the same line with a tilt of at most 90°. Reversing B changes no orbit."""
        if abs(self.tilt) <= 90:
            return self
        return Direction((self.tilt + 90) % 180 - 90, self.azimuth)

    @property
    def is_in_layers(self) -> bool:
        """Whether the field has next to no flux through the layers."""
        return abs(self.upward().tilt) > MAX_TILT

    @property
    def normal_tilt(self) -> float:
        """The tilt by which the flux through a layer converts to tesla, or 0 if it has none."""
        return 0.0 if self.is_in_layers else self.upward().tilt


def checked_vector(name: str, value: Any) -> Array:
    """Return three components, which must not all be zero, as a unit vector."""
    vector = checks.numbers(name, value)
    if vector.shape != (3,):
        raise checks.refuse(name, "must be three components, such as [1, 1, 0]", value)
    if not vector.any():
        raise ArgumentError(name, "is zero, and so has no direction")
    vector = vector / np.abs(vector).max()
    return vector / np.linalg.norm(vector)


def lattice_vector(name: str, indices: Any, cell: Vectors | None) -> Array:
    """Return the unit vector along [u v w], which is u a1 + v a2 + w a3."""
    if cell is None or len(cell) < 3:
        raise ArgumentError(name, "needs a 3 × 3 cell; give the Cartesian direction instead")
    return checked_vector(name, checked_vector(name, indices) @ np.array(cell))


def rotator_frame(start: Array, toward: Array) -> Array:
    """Return the frame in which a tilt at azimuth 0 turns the unit vector `start` to `toward`."""
    first: Array = toward - (toward @ start) * start
    if np.linalg.norm(first) < _PARALLEL:
        raise ArgumentError("toward", "is parallel to the field, so it fixes no plane to turn in")
    first = first / np.linalg.norm(first)
    return np.array([first, np.cross(start, first), start])
