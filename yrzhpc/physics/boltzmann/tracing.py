"""Predictor-corrector continuation of many contours at once, each as far as the next seed."""

from typing import NamedTuple

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.physics.boltzmann.contours import NO_LEAD, Contours, Points, lengths, overlaps

# A path ends at a seed, where another plane wave takes the lead, far from the states that count,
# or where it cannot be followed.
AT_A_SEED, AT_A_GAP, FAR, LOST = range(4)

# These are judgements. The error that they leave is measured, and steps are then halved.
# The relative change of the velocity, and the loss of overlap, that a step aims for.
_TURN = 0.15
_MIXING = 0.01
# The fewest steps to a period of the longest hopping along kz.
_STEPS_ALONG_KZ = 16
# A step of up to this many turns may pass from one band to another, if the state hardly changes.
# A gap of the width w mixes the states by 2w over that length, so it must be ten times narrower:
# its breakdown flux is below about (π w)², or 1 mT in a cuprate.
_CROSSING = 6e-4
# The same, 0.3 T, for an incommensurate order's gaps of higher order. A truncated basis places
# those too roughly for their two sides to be joined.
_CROSSING_OF_HIGHER_ORDER = 0.01
# A path that needs a shorter step is lost. So is one that needs more, per turn of its reach.
_SHORTEST_STEP = 1e-11
_MOST_STEPS_PER_TURN = 500


class Paths(NamedTuple):
    """Paths as their steps. Points are numbered: the starts first, then the new `points`."""

    points: Points
    steps: Array
    """The point before and after each step, and its path, as [step, 3]. A seed s is −1 − s."""
    last: Array
    """The point at which each path ends."""
    endings: Array
    distances: Array
    """How far each end is from the last state that counts, in turns."""


def trace(contours: Contours, starts: Points, distances: Array, sense: int, reach: float) -> Paths:
    """Return the paths along the motion (`sense` = 1) or against it, from `starts`.

    A path goes on for `reach` turns beyond the states that count, including its `distances` so far.
    """
    planes, bands, count = contours.planes, contours.bands, starts.size
    here, distances = starts.take(np.arange(count)), distances.copy()
    last, endings, active = np.arange(count), np.full(count, LOST), np.arange(count)
    strides, bends = np.full(count, np.inf), np.zeros(count)
    leap = _CROSSING if bands.is_complete else _CROSSING_OF_HIGHER_ORDER
    may_leap = np.full(count, bands.block.size > 1)
    points, steps, total = [starts.take(slice(0))], [np.zeros((0, 3), dtype=int)], count
    for _ in range(round(_MOST_STEPS_PER_TURN * (2 + reach))):
        if not len(active):
            break
        old = here.take(active)
        tangents = sense * planes.motion(old.velocities)
        normals = np.cross(tangents, planes.normal)
        stride = np.minimum(strides[active], _longest_steps(contours, tangents))
        # Before steps shrink toward a gap, one is tried that may pass over it.
        leaps = may_leap[active] & (stride < leap / 2)
        stride[leaps] = leap
        aims = old.momenta + stride[:, None] * (
            tangents + (stride * bends[active] / 2)[:, None] * normals
        )
        new, is_good = contours.onto_contour(aims, old.states, old.planes, stride)
        overshoot = _overshoot(contours, old, new, stride)
        is_good &= (overshoot < 2) & (lengths(new.momenta - aims) < stride / 4)
        is_good &= ~leaps | (old.places != new.places)
        shrunk = np.where(leaps, strides[active], stride / 2)
        strides[active] = np.where(is_good, stride / np.maximum(overshoot, 0.5), shrunk)
        may_leap[active] &= ~leaps

        seeds = _land_on_seeds(contours, old, new, is_good)
        before, after = (bands.lead(own.momenta, own.states) for own in (old, new))
        is_past = is_good & (after < np.minimum(before, -NO_LEAD))
        at_a_gap = is_past & (before < NO_LEAD)
        strides[active[is_past]] = (stride * before)[is_past] / (before - after)[is_past]

        moved = is_good & ~is_past
        paths, new, seeds = active[moved], new.take(moved), seeds[moved]
        chords = new.momenta - old.momenta[moved]
        turned = (sense * planes.motion(new.velocities) * normals[moved]).sum(axis=1)
        bends[paths] = turned / lengths(chords)
        counts = planes.weights(new.momenta, contours.heights[new.planes]) > 0
        travelled = distances[paths] + lengths(chords)
        distances[paths] = np.where(counts, 0, travelled)
        numbers = np.where(seeds < 0, total + np.cumsum(seeds < 0) - 1, -1 - seeds)
        points.append(new.take(seeds < 0))
        steps.append(np.c_[last[paths], numbers, paths])
        total, last[paths] = total + points[-1].size, numbers
        here.put(paths, new)
        may_leap[paths] = bands.block.size > 1

        endings[active[at_a_gap]] = AT_A_GAP
        endings[paths[distances[paths] > reach]] = FAR
        endings[paths[seeds >= 0]] = AT_A_SEED
        active = active[(endings[active] == LOST) & (strides[active] > _SHORTEST_STEP)]
    return Paths(points[0].joined(*points[1:]), np.vstack(steps), last, endings, distances)


def _longest_steps(contours: Contours, tangents: Array) -> Array:
    """Return steps that span the mesh of seeds at most, and that resolve a weak warping."""
    planes = contours.planes
    hopping_range = np.abs(contours.bands.block.steps[:, planes.axis]).max()
    per_turn = np.full(3, _STEPS_ALONG_KZ * np.clip(hopping_range, 1, 2))
    per_turn[planes.others] = contours.mesh_sizes
    return 1 / np.abs(tangents @ planes.cell.T * per_turn).max(axis=1)


def _overshoot(contours: Contours, old: Points, new: Points, stride: Array) -> Array:
    """Return each step's length over the one that it should have had."""
    before, after = (contours.planes.across(own.velocities) for own in (old, new))
    turn = lengths(after - before) / (np.minimum(lengths(before), lengths(after)) + 1e-300)
    mixing = np.sqrt(np.abs(1 - overlaps(old.states, new.states)))
    skips_a_gap = (old.places != new.places) & (stride > _CROSSING)
    if not contours.bands.is_complete:
        rows = np.flatnonzero(skips_a_gap & (stride <= _CROSSING_OF_HIGHER_ORDER))
        skips_a_gap[rows] = contours.bands.is_first_order(old.momenta[rows], new.places[rows])
    return np.where(skips_a_gap, np.inf, np.maximum(turn / _TURN, mixing / np.sqrt(_MIXING)))


def _land_on_seeds(contours: Contours, old: Points, new: Points, is_good: Array) -> Array:
    """Shorten each good step that passes a seed, and return that seed's number, or −1."""
    seeds, found = contours.seeds, np.full(old.size, -1)
    good = np.flatnonzero(is_good)
    chords = (new.momenta - old.momenta)[good]
    middles = old.take(good)._replace(momenta=old.momenta[good] + chords / 2)
    radius = 0.7 * np.abs(chords @ contours.planes.cell.T).max(initial=0)
    step, seed, offsets = contours.pairs(middles, radius)
    chords = chords[step]
    along = (offsets * chords).sum(axis=1) / lengths(chords) ** 2
    beside = lengths(offsets - along[:, None] * chords) / lengths(chords)
    # The next contour of the same band runs the other way, however close it is.
    is_parallel = (middles.velocities[step] * contours.planes.across(seeds.velocities[seed])).sum(1)
    passed = (along > -0.5 + 1e-7) & (along < 0.51) & (beside < 0.1) & (is_parallel > 0)
    passed &= lengths(offsets + chords / 2) > 1e-13
    step, seed, offsets, along = (part[passed] for part in (step, seed, offsets, along))
    is_own = contours.overlaps(middles.take(step), seeds.take(seed)) > 0.8
    by_distance = np.flatnonzero(is_own)[np.argsort(along[is_own], kind="stable")]
    first = by_distance[np.unique(step[by_distance], return_index=True)[1]]
    step, seed = step[first], seed[first]
    landed = seeds.take(seed)._replace(momenta=middles.momenta[step] + offsets[first])
    new.put(good[step], landed)
    found[good[step]] = seed
    return found
