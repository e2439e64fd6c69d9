"""Magnetic breakdown of a bare pocket: through an order's gaps, and between weakly split layers.

Both use perturbation theory along the orbit. A shift δE(k) of the band changes the area by
δS = ∮ δE dk/|v|, and `orbit` gives the probability to tunnel at each gap.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.physics.bands.charge_order import Wave
from yrzhpc.physics.orbits.loop import Loop
from yrzhpc.physics.orbits.orbit import Junction, Orbit
from yrzhpc.physics.orbits.plane import Basis

# A judgement: a pocket whose area the order would shift by more than this share is reconstructed,
# and lends its name to no peak that far away.
_LARGEST_SHIFT = 0.02
# A judgement: bands within this share of v √S, all around the orbit, are its other layers.
_NEARBY_BANDS = 0.25


def through_the_order(loop: Loop, waves: tuple[Wave, ...]) -> Orbit:
    """Return the bare pocket with the gaps that it tunnels through, and its shift as an error."""
    star = Basis(loop.path.basis.plane, waves).widened()
    inner, parts = loop.path.basis.size, []
    for rows in star.batches(len(loop.k)):
        h, states = star.matrices(loop.k[rows], 1)[:, 0], loop.states[rows]
        uniform = np.einsum("ka,kab,kb->k", states.conj(), h[:, :inner, :inner], states).real
        parts.append((uniform, *star.outer_levels(h, states)))
    uniform, levels, couplings = map(np.concatenate, zip(*parts, strict=True))
    levels, couplings = (part.reshape(len(loop.k), -1) for part in (levels, couplings))
    times = loop.lengths / loop.speeds
    chords = np.hypot(*(np.roll(loop.k, -1, axis=0) - loop.k).T)
    intervals = 2 * chords / (loop.speeds + np.roll(loop.speeds, -1))
    shifts = uniform - (couplings**2 * levels / (levels**2 + 4 * couplings**2 + 1e-300)).sum(axis=1)
    junctions = [
        junction
        for level, coupling in zip(levels.T, couplings.T, strict=True)
        for junction in _crossings(level, coupling, intervals)
    ]
    return replace(
        loop.orbit,
        junctions=(*loop.orbit.junctions, *junctions),
        area_error=min(abs(float(times @ shifts)), _LARGEST_SHIFT * loop.orbit.area),
    )


def _crossings(level: Array, coupling: Array, intervals: Array) -> Iterator[Junction]:
    """Yield a junction where a level passes zero along the orbit, or comes within its gap of it.

    `intervals` are the times ∫ dk/|v| from each node to the next.
    """
    after, before = np.roll(level, -1), np.roll(level, 1)
    rates = (after - level) / intervals
    curvatures = np.abs(rates - np.roll(rates, 1)) * 2 / (intervals + np.roll(intervals, 1))
    for node in np.flatnonzero((level > 0) != (after > 0)):
        share = level[node] / (level[node] - after[node])
        gap = 2 * ((1 - share) * coupling[node] + share * coupling[(node + 1) % len(level)])
        yield Junction(gap, abs(rates[node]), False, curvatures[node])
    nearest = (level > 0) & (level < np.minimum(before, after))
    nearest |= (level < 0) & (level > np.maximum(before, after))
    for node in np.flatnonzero(nearest & (np.abs(level) < 2 * coupling)):
        yield from [Junction(2 * coupling[node], 0.0, False, curvatures[node])] * 2


def area_between_layers(loop: Loop) -> float:
    """Return the area once the cyclotron energy exceeds the splitting between layers.

    A carrier then keeps to its layer, and feels the hopping between layers only on average. A
    tilted field shifts the layers against each other, which gives that hopping the phase k·s.
    For a round pocket of a bilayer, the splitting is multiplied by J0(k_F d tan θ).
    """
    basis, orbit = loop.path.basis, loop.orbit
    levels, vectors = np.linalg.eigh(basis.matrices(loop.k, 1)[:, 0])
    beside = (np.abs(levels) < _NEARBY_BANDS * np.sqrt(orbit.area) * loop.speeds[:, None]).all(
        axis=0
    )
    if beside.sum() < 2:
        return orbit.area
    sites = basis.plane.model.crystal.sites
    projections = sites[:, :2] - sites[:, 2:] * basis.plane.field_slope
    levels = levels[:, beside]
    vectors = np.exp(-2j * np.pi * loop.k @ projections.T)[..., None] * vectors[..., beside]
    frame, integral = vectors[0], np.zeros((beside.sum(),) * 2, dtype=complex)
    for level, states, time in zip(levels, vectors, loop.lengths / loop.speeds, strict=True):
        left, _, right = np.linalg.svd(states.conj().T @ frame)
        carried = left @ right  # parallel transport within these bands
        frame = states @ carried
        integral += time * carried.conj().T @ (level[:, None] * carried)
    rank = int(np.abs(levels).mean(axis=0).argmin())
    return orbit.area - loop.sign * float(np.linalg.eigvalsh(integral)[rank])
