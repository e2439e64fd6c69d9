"""The loops in which evenly spaced planes across the field cut a piece of the Fermi surface.

The planes are n·k = constant + whole numbers, for a long lattice vector n close to the field. They
repeat with the zone, so cutting one zone's triangles gives every loop once, however many zones it
crosses. A loop that returns to another zone is an open orbit.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from yrzhpc.arrays import Array
from yrzhpc.physics.orbits.stack.triangles import Triangles, components

# These are judgements, held by tests/test_fermi_surface.py.
# The planes that cut a typical triangle, and the fewest to a period of a cylinder.
_PLANES_PER_TRIANGLE = 2.5
_PLANES_PER_PERIOD = 24
# A loop continues past a place where it splits if it keeps this share of the length.
_LEADING_SHARE = 0.9
# This bounds the memory, to about 200 MB. A cylinder needs more within about half a degree of a
# field across its axis, and then a warning says that orbits may be missing.
_MOST_SEGMENTS = 1e6
# The constant is arbitrary, but keeps the planes off the points of symmetry.
_FIRST_PLANE = 0.3183


class Run(NamedTuple):
    """Closed loops on consecutive planes, each of which continues into the next."""

    loops: Array
    repeats: bool
    """Whether the last continues into the first, as around a cylinder."""


@dataclass(frozen=True, eq=False)
class Slices:
    """The loops of a piece across the unit vector `direction`. Each is a chain of segments."""

    piece: Triangles
    direction: Array

    @cached_property
    def axis(self) -> Array:
        """The step that rises by 1 along the field and keeps closest to the surface.

        For a cylinder it is along the axis. Then dS/dh = −∮ v·axis dk/|v⊥| has no large terms
        that cancel, so a coarse mesh shows even the weakest warping.
        """
        step = np.linalg.solve(self.piece.normal_moments + 1e-12 * np.eye(3), self.direction)
        return step / (step @ self.direction)

    @cached_property
    def is_too_steep(self) -> bool:
        """Whether a cylinder's orbits are too long to be cut."""
        cuts = len(self.piece.corners) * self._triangle_height
        return bool(cuts * _PLANES_PER_PERIOD > _MOST_SEGMENTS * self.cylinder_height)

    @cached_property
    def cylinder_height(self) -> float:
        """The period of a cylinder along the field, or infinity if the piece has no such period."""
        periods = self.piece.periods
        if not len(periods) or np.linalg.matrix_rank(periods) > 1:
            return np.inf
        height = float(np.abs(periods @ self.piece.reciprocal @ self.direction).min())
        return height if height > 1e-9 else np.inf

    @cached_property
    def normal(self) -> Array:
        """The lattice vector n: the closest to the field of those with about the length needed."""
        spacing = self._triangle_height / _PLANES_PER_TRIANGLE
        if not self.is_too_steep:
            spacing = min(spacing, self.cylinder_height / _PLANES_PER_PERIOD)
        reciprocal = self.piece.reciprocal
        trials = np.rint(np.outer(np.linspace(1, 1.4, 400) / spacing, reciprocal @ self.direction))
        vectors = np.linalg.solve(reciprocal, trials.T).T
        misses = np.linalg.norm(np.cross(vectors, self.direction), axis=1)
        return trials[(misses / np.linalg.norm(vectors, axis=1)).round(9).argmin()].astype(int)

    @cached_property
    def spacing(self) -> float:
        """The distance between the planes."""
        return float(1 / np.linalg.norm(np.linalg.solve(self.piece.reciprocal, self.normal)))

    @cached_property
    def is_closed(self) -> Array:
        travelled = np.transpose([self._around(part) for part in self._segments.steps.T])
        return np.linalg.norm(travelled, axis=1) < 1e-7

    @cached_property
    def areas(self) -> Array:
        """The area of each closed loop, which is above zero around filled states."""
        steps, normals = self._segments.steps, self._across / self._speeds[:, None]
        flat = np.cross(self._offsets, steps) @ self.direction / 2
        turns = np.cross(normals, normals[self._segments.following]) @ self.direction
        return self._around(flat + turns * (steps**2).sum(axis=1) / 12)

    @cached_property
    def masses(self) -> Array:
        return 2 * np.pi * np.sign(self.areas) * self._around(self._times)

    @cached_property
    def slopes(self) -> Array:
        """The derivative of each loop's unsigned area along the field."""
        rates = self._segments.velocities @ self.axis
        return -np.sign(self.areas) * self._around(self._times * rates)

    @cached_property
    def runs(self) -> list[Run]:
        """The runs that hold each closed loop once."""
        if not self.is_closed.any():
            return []
        above = self._continuations()
        left, continued, runs = set(np.flatnonzero(self.is_closed).tolist()), {*above.values()}, []
        for first in sorted(left, key=lambda loop: (loop in continued, loop)):
            run, loop = [], first
            while loop in left:
                left.remove(loop)
                run.append(loop)
                loop = above.get(loop, -1)
            if run:
                runs.append(Run(np.array(run), repeats=loop == first))
        return runs

    def polygon(self, loop: int) -> Array:
        """Return the Cartesian momenta around a loop, in the order of motion."""
        start, stop = np.searchsorted(self._segments.loops[self._order], (loop, loop + 1))
        own = self._order[start:stop]
        return self._segments.starts[own[0]] + self._offsets[own]

    def _continuations(self) -> dict[int, int]:
        """Return the closed loop on the next plane into which each closed loop continues, if any.

        The planes cut the surface into strips. A strip joins the loops on its two sides.
        """
        count, (loops, ends) = len(self.areas), (self._segments.loops, self._segments.ends)
        # The points of this graph are the loops' upper sides, their lower sides, and the vertices.
        vertices, is_last = 2 * count + ends, (ends != np.roll(ends, -1, axis=0)).any(axis=1)
        is_first = np.roll(is_last, 1)
        pairs = (
            np.c_[loops, np.where(is_last, vertices[:, 1], count + np.roll(loops, -1))],
            np.c_[count + loops, vertices[:, 0]][is_first],
            2 * count + self._segments.uncut,
        )
        strips = components(2 * count + len(self.piece.k), *np.vstack(pairs).T)
        lengths = self._around(np.linalg.norm(self._segments.steps, axis=1))
        sides = []
        for strip in (strips[:count], strips[count : 2 * count]):
            leads = self.is_closed & (lengths > _LEADING_SHARE * np.bincount(strip, lengths)[strip])
            sides.append({strip[loop]: loop for loop in np.flatnonzero(leads).tolist()})
        below, above = sides
        joined = ((below[strip], above[strip]) for strip in below.keys() & above.keys())
        return {low: high for low, high in joined if self.areas[low] * self.areas[high] > 0}

    @cached_property
    def _triangle_height(self) -> float:
        height = float(np.ptp(self.piece.places @ self.direction, axis=1).mean())
        return max(height, 1e-6)  # a flat sheet across the field has none

    @cached_property
    def _segments(self) -> "_Segments":
        return _cut(self.piece, self.normal)

    @cached_property
    def _order(self) -> Array:
        """The segments by loop, and within each in the order of motion."""
        loops, following = self._segments.loops, self._segments.following.copy()
        firsts = np.unique(loops, return_index=True)[1]
        # Each loop's end is joined to the next loop's start, which makes one path.
        lasts = np.flatnonzero(following == firsts[loops])
        following[lasts] = np.roll(firsts, -1)[loops[lasts]]
        count = len(loops)
        path = scipy.sparse.csr_array(
            (np.ones(count), following, np.arange(count + 1)), shape=(count, count)
        )
        return scipy.sparse.csgraph.breadth_first_order(path, firsts[0])[0]

    @cached_property
    def _offsets(self) -> Array:
        """The start of each segment, from the start of its loop."""
        steps, loops = self._segments.steps[self._order], self._segments.loops[self._order]
        travelled, offsets = np.cumsum(steps, axis=0) - steps, np.empty_like(steps)
        offsets[self._order] = travelled - travelled[np.searchsorted(loops, loops)]
        return offsets

    @cached_property
    def _across(self) -> Array:
        velocities = self._segments.velocities
        return velocities - np.outer(velocities @ self.direction, self.direction)

    @cached_property
    def _speeds(self) -> Array:
        return np.linalg.norm(self._across, axis=1) + 1e-100

    @cached_property
    def _times(self) -> Array:
        """The weight dk/|v⊥| of each segment's start, by the trapezoidal rule."""
        lengths = np.linalg.norm(self._segments.steps, axis=1)
        return (lengths + np.bincount(self._segments.following, lengths)) / 2 / self._speeds

    def _around(self, values: Array) -> Array:
        return np.bincount(self._segments.loops, values)


class _Segments(NamedTuple):
    """The cuts through single triangles, sorted by the edge on which they start and by height."""

    starts: Array
    steps: Array
    velocities: Array
    following: Array
    loops: Array
    ends: Array
    """The lower and the upper vertex of the edge on which each starts."""
    uncut: Array
    """The pairs of vertices whose edge no plane cuts."""


def _cut(piece: Triangles, normal: Array) -> _Segments:
    """Return the segments on the planes of `normal`. They run anticlockwise around E < 0."""
    # Whole numbers decide which sides a plane cuts, so that neighbouring triangles always agree.
    floors, parts = np.divmod(piece.k @ normal - _FIRST_PLANE, 1)
    here = floors.astype(int)[piece.corners] + piece.shifts @ normal
    there, heights = np.roll(here, -1, axis=1), here + parts[piece.corners]
    cuts = np.zeros(piece.edges.max() + 1, dtype=int)
    cuts[piece.edges] = np.abs(there - here)
    numbers = (np.cumsum(cuts) - cuts)[piece.edges] - np.minimum(here, there) - 1
    counts = np.ptp(here, axis=1)
    triangle = np.repeat(np.arange(len(counts)), counts)
    plane = np.arange(len(triangle)) - (np.cumsum(counts) - counts - here.min(axis=1) - 1)[triangle]
    below = here[triangle] < plane[:, None]
    next_below = np.roll(below, -1, axis=1)
    sides = [(~below & next_below).argmax(axis=1), (below & ~next_below).argmax(axis=1)]
    entry, exit_ = sides if np.linalg.det(piece.reciprocal) > 0 else sides[::-1]

    def on_side(side: Array, values: Array) -> Array:
        first, last = (triangle, side), (triangle, (side + 1) % 3)
        share = (plane - heights[first]) / (heights[last] - heights[first])
        return values[first] + share[:, None] * (values[last] - values[first])

    order = np.empty_like(triangle)
    order[numbers[triangle, entry] + plane] = np.arange(len(triangle))
    starts, following = on_side(entry, piece.places), (numbers[triangle, exit_] + plane)[order]
    pairs = np.stack([piece.corners, np.roll(piece.corners, -1, axis=1)], axis=-1)
    rising = np.where((here < there)[..., None], pairs, pairs[..., ::-1])
    return _Segments(
        starts=starts[order],
        steps=(on_side(exit_, piece.places) - starts)[order],
        velocities=on_side(entry, piece.velocities[piece.corners])[order],
        ends=rising[triangle, entry][order],
        uncut=rising[here == there],
        following=following,
        loops=components(len(order), np.arange(len(order)), following).astype(int),
    )
