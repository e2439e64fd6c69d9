"""The network of paths on which carriers reach the states of some planes.

Each seed is traced back in time to the seed before it. An order cuts the contours into arcs. A
carrier enters an arc from two others: by Bragg reflection, with the probability 1 − P, and by
tunnelling through the gap, with P = exp(−f0/f). This is Falicov and Sievert's model.
"""

from typing import NamedTuple

import numpy as np
import scipy

from yrzhpc.arrays import Array
from yrzhpc.physics.boltzmann.contours import NO_LEAD, Contours, Points, lengths
from yrzhpc.physics.boltzmann.tracing import AT_A_GAP, LOST, trace
from yrzhpc.physics.orbits.loop import NEVER_BROKEN
from yrzhpc.physics.orbits.tunnelling import barriers

# A judgement, in turns: an arc's end is sought this far from where a gap leads. If it lies
# further, the arc is traced a second time, and that copy does not count.
_SAME_END = 0.01
# The points on a step at which it is compared with the others.
_SAMPLES = 16
# A gap counts as a path of this length per unit of breakdown flux. So a reach of 4 passes gaps
# that leave exp(−16) at a flux of 1/400. It decides only how soon the reach has to grow.
_TURNS_PER_FLUX = 100
# Elements of H in the gaps that are crossed at once. It affects only the memory, about 20 MB.
_BATCH = 10_000
# This bounds the time and the memory. What the paths beyond it would add is in the error.
_MOST_POINTS = 200_000


class Junctions(NamedTuple):
    """The starts of arcs, and the ends that lead to each, as numbers of points."""

    starts: Array
    reflected: Array
    tunnelled: Array
    fluxes: Array
    """The breakdown flux f0, which is infinite where no arc lies beyond the gap."""
    gaps: Array
    rough_fluxes: Array
    """Landau and Zener's f0 for straight bands, which needs no arc beyond the gap."""


class Network(NamedTuple):
    points: Points
    steps: Array
    """The earlier and the later point of each step, as [step, 2]."""
    counts: Array
    """The share of each step that counts. Where paths overlap, only the first does."""
    junctions: Junctions
    is_lost: bool
    """Whether some contour could not be followed."""


def network(contours: Contours, reach: float) -> Network:
    """Return the paths through all states that count, and `reach` turns back from them."""
    return _Builder(contours, reach).build()


class _Builder:
    def __init__(self, contours: Contours, reach: float) -> None:
        self.contours, self.reach, self.points = contours, reach, contours.seeds
        self.steps = np.zeros((0, 3), dtype=int)
        """The earlier and the later point of each step, and its path."""
        self.ends, self.paths, self.is_lost = np.zeros(0, dtype=int), 0, False
        self.junctions = [Junctions(*np.zeros((3, 0), dtype=int), *np.zeros((3, 0)))]

    def build(self) -> Network:
        seeds, planes = self.contours.seeds, self.contours.planes
        numbers = np.arange(seeds.size)
        starts, distances = self._trace(numbers, np.zeros(seeds.size), sense=-1)
        from_seeds = len(self.steps)
        counts = planes.weights(seeds.momenta, self.contours.heights[seeds.planes]) > 0
        last = numbers[counts & ~np.isin(numbers, self.steps[:, 0])]
        self.ends = self._trace(last, np.zeros(len(last)), sense=1)[0]
        while len(starts) and self.points.size < _MOST_POINTS:
            starts, distances = self._trace(*self._join(starts, distances), sense=-1)
        junctions = _symmetric(Junctions(*map(np.concatenate, zip(*self.junctions, strict=True))))
        shares = np.ones(len(self.steps))
        # Only a step over a gap can miss a seed.
        doubtful = np.arange(0 if self.contours.bands.has_order else from_seeds, len(shares))
        if len(doubtful):
            shares[doubtful] = _first_covered(self.contours, self.points, self.steps, doubtful)
        return Network(self.points, self.steps[:, :2], shares, junctions, self.is_lost)

    def _trace(self, numbers: Array, distances: Array, *, sense: int) -> tuple[Array, Array]:
        """Add the paths from these points. Return those that end at a gap, and their distances."""
        reach = self.reach if sense < 0 else 0.0
        paths = trace(self.contours, self.points.take(numbers), distances, sense, reach)
        renumbered = np.append(numbers, self._added(paths.points))

        def number(own: Array) -> Array:
            return np.where(own < 0, -1 - own, renumbered[own.clip(0)])

        steps = paths.steps[(sense < 0) | (paths.steps[:, 1] >= 0)]  # a seed has its own source
        numbered = np.c_[number(steps[:, :2])[:, ::sense], self.paths + steps[:, 2]]
        self.steps = np.vstack([self.steps, numbered])
        self.paths += len(numbers)
        self.is_lost |= bool((paths.endings == LOST).any())
        at_a_gap = paths.endings == AT_A_GAP
        return number(paths.last[at_a_gap]), paths.distances[at_a_gap]

    def _join(self, starts: Array, distances: Array) -> tuple[Array, Array]:
        """Join the starts of arcs to the ends before them. Return the new ends and distances."""
        contours, here = self.contours, self.points.take(starts)
        momenta, states = contours.bands.reflected(here.momenta, here.states)
        reflected, is_found = contours.onto_contour(momenta, states, here.planes, _SAME_END)
        self.is_lost |= not is_found.all()
        starts, distances = starts[is_found], distances[is_found]
        tunnelled, fluxes, *others = _across_gaps(contours, here.take(is_found))
        is_open = np.isfinite(fluxes)
        wanted = reflected.take(is_found).joined(tunnelled)
        matches, known = self._matches(wanted), len(self.ends)
        is_new = matches == known + np.arange(wanted.size)
        numbers = np.append(self.ends, np.zeros(wanted.size, dtype=int))
        numbers[known:][is_new] = new = self._added(wanted.take(is_new))
        self.ends = np.append(self.ends, new)
        by_reflection, beyond = np.split(numbers[matches], [len(starts)])
        by_tunnelling = by_reflection.copy()
        by_tunnelling[is_open] = beyond
        self.junctions.append(Junctions(starts, by_reflection, by_tunnelling, fluxes, *others))
        return new, np.append(distances, (distances + _TURNS_PER_FLUX * fluxes)[is_open])[is_new]

    def _added(self, points: Points) -> Array:
        self.points = self.points.joined(points)
        return np.arange(self.points.size - points.size, self.points.size)

    def _matches(self, wanted: Points) -> Array:
        """Return each point's place among the ends and then the `wanted`, where it comes first.

        That is the nearest end with the same state and direction, if there is one.
        """
        contours, known = self.contours, self.ends
        pool = self.points.take(known).joined(wanted)
        own, other, steps = contours.pairs(wanted, _SAME_END, pool)
        first, second = wanted.take(own), pool.take(other)
        motions = [contours.planes.motion(one.velocities) for one in (first, second)]
        alike = (contours.overlaps(first, second) > 0.7) & ((motions[0] * motions[1]).sum(1) > 0.7)
        alike &= other < len(known) + own
        own, other, steps = own[alike], other[alike], steps[alike]
        best = np.lexsort((lengths(steps), other >= len(known)))
        best = best[np.unique(own[best], return_index=True)[1]]
        matches = np.arange(pool.size)
        matches[len(known) + own[best]] = other[best]
        while (matches[matches] != matches).any():
            matches = matches[matches]
        return matches[len(known) :]


def _first_covered(contours: Contours, points: Points, steps: Array, chosen: Array) -> Array:
    """Return the share of each chosen step that lies on an arc, and on no earlier path."""
    first, paths = points.take(steps[:, 0]), steps[:, 2]
    chords = contours.planes.nearest_images(points.momenta[steps[:, 1]] - first.momenta)[0]
    middles = first._replace(momenta=first.momenta + chords / 2)
    radius = 1.1 * np.abs(chords @ contours.planes.cell.T).max()
    own, other, offsets = contours.pairs(middles.take(chosen), radius, middles)
    step = chosen[own]
    near = lengths(offsets) < (lengths(chords[step]) + lengths(chords[other])) / 2
    near &= (paths[other] < paths[step]) & ((chords[step] * chords[other]).sum(axis=1) > 0)
    near[near] = contours.overlaps(first.take(step[near]), first.take(other[near])) > 0.7
    own, step, other, offsets = (part[near] for part in (own, step, other, offsets))
    places = (np.arange(_SAMPLES)[:, None] + 0.5) / _SAMPLES - 0.5
    samples, sides = places * chords[step, None] - offsets[:, None], chords[other, None]
    along = (samples * sides).sum(axis=-1) / lengths(sides) ** 2
    # A contour leaves a step's chord by under a twentieth of its length.
    longer = np.maximum(lengths(sides), lengths(chords[step, None]))
    is_on = (np.abs(along) <= 0.5) & (lengths(samples - along[..., None] * sides) < 0.1 * longer)
    covered = np.zeros((len(chosen), _SAMPLES), dtype=bool)
    np.logical_or.at(covered, own, is_on)
    # A path that starts from a gap may begin a little outside its arc.
    early, late = contours.bands.lead(points.momenta, points.states)[steps[chosen, :2]].T
    leads = early[:, None] + np.outer(late - early, places + 0.5) > -2 * NO_LEAD
    return (leads & ~covered).mean(axis=1)


def _across_gaps(contours: Contours, points: Points) -> tuple[Points, Array, Array, Array]:
    """Return the points beyond the gaps that lead to a contour, and the numbers of `Junctions`."""
    bands, planes, rows = contours.bands, contours.planes, np.arange(points.size)
    axes = scipy.linalg.null_space([planes.normal]).T
    velocities = []
    for own in bands.block.batches(points.size):
        parts = bands.block.with_velocities(points.momenta[own] @ planes.cell.T, axes)
        along = planes.motion(points.velocities[own]) @ axes.T
        velocities.append(np.einsum("kd,kdab,kb->ka", along, parts[:, 1:], points.states[own]))
    levels, vectors, _ = bands.block.diagonalized(points.momenta @ planes.cell.T)
    mixings = 2 * np.abs(np.einsum("kab,ka->kb", vectors.conj(), np.vstack(velocities)))
    speeds = lengths(planes.across(points.velocities))
    # Landau and Zener's formula picks the band across the gap.
    rough = (np.pi * levels) ** 2 / (speeds[:, None] * mixings + 1e-200)
    rough[np.arange(bands.block.size) // bands.degeneracy == points.places[:, None]] = np.inf
    other = rough.argmin(axis=1)
    gaps, fluxes = np.abs(levels[rows, other]), np.full(points.size, np.inf)
    pairs, exits = np.stack([points.states, vectors[rows, :, other]], axis=-1), 0 * points.momenta
    breakable = np.flatnonzero(rough[rows, other] < NEVER_BROKEN)
    for own in np.array_split(breakable, 1 + len(breakable) * bands.block.size**2 // _BATCH):

        def matrices(k: Array, origins: Array = points.momenta[own, None]) -> Array:
            turns = (origins + k @ axes).reshape(-1, 3) @ planes.cell.T
            found = bands.block.with_velocities(turns, axes)
            return found.reshape(*k.shape[:2], *found.shape[1:])

        if len(own):
            found = barriers(matrices, np.zeros((len(own), 2)), pairs[own])
            fluxes[own], exits[own] = found.flux, points.momenta[own] + found.exits @ axes
    is_open = np.flatnonzero(np.isfinite(fluxes))
    levels, vectors, _ = bands.block.diagonalized(exits[is_open] @ planes.cell.T)
    likeness = (np.abs(np.einsum("kai,kab->kib", pairs[is_open].conj(), vectors)) ** 2).sum(axis=1)
    nearest = (np.abs(levels) / (likeness**2 + 1e-200)).argmin(axis=1)
    states = vectors[np.arange(len(is_open)), :, nearest]
    widths = lengths(exits - points.momenta)[is_open]
    beyond, is_found = contours.onto_contour(exits[is_open], states, points.planes[is_open], widths)
    is_found &= lengths(beyond.momenta - exits[is_open]) < widths / 2
    fluxes[is_open[~is_found]] = np.inf
    return beyond.take(is_found), fluxes, gaps, rough[rows, other]


def _symmetric(junctions: Junctions) -> Junctions:
    """Return the junctions with one flux for both sides of a gap, which conserves the carriers."""
    ends = np.sort([junctions.reflected, junctions.tunnelled], axis=0)
    gap = np.unique(ends[0] * (ends.max(initial=0) + 1) + ends[1], return_inverse=True)[1]
    return junctions._replace(fluxes=(np.bincount(gap, junctions.fluxes) / np.bincount(gap))[gap])
