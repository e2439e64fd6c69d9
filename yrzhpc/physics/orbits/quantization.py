"""What a closed orbit needs besides its area, for its Landau levels to be known.

At the flux f the levels lie where 2π S(E)/f + λ = (2n + 1) π. The area S has the sign of the
carriers, so that it always rises with E, and π is Maslov's phase. A state that is carried once
round the orbit gains the phase λ: Berry's, and that of its orbital moment, whose energy is

    δE = i (f/4π) Σ_m (vx_nm vy_mn − vy_nm vx_mn) / (E_m − E_n).

For degenerate bands both are matrices, and each eigenvalue of their ordered product gives a ladder
of levels. Momenta are in turns, and f is along the cross product of the first two cell vectors.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.physics.orbits.loop import Loop

# Levels closer than this share of the speed are degenerate, as they are for the tracer.
_DEGENERATE = 5e-5
# The step of the difference that gives ∂v/∂k, over the orbit's length. Its bias is about as small.
_STEP = 1e-6
# From this many nodes a third serves for the corrections, to about (2π × 3/this)²/12 = 3e-4.
_MANY_NODES = 300


class Quantization(NamedTuple):
    """The properties of one orbit that vary smoothly along the field, or arrays of them."""

    area: Any
    """The area S, above zero around filled states."""
    density: Any
    """The derivative dS/dE, which is the density of states of one band."""
    curvature: Any
    """The derivative d²S/dE²."""
    slope: Any
    """The derivative dS/dkz."""
    leaning: Array
    """The derivatives of S in the field's slope (x, y), for a plane that turns about k = 0."""
    share: Any
    """The weight of the observed orbitals, averaged over time."""
    phases: Array
    """The phase λ of each ladder, in rising order."""
    mixing: Any
    """The size of the next order's phase per unit of flux, from the mixing with other bands."""


def quantization(loop: Loop) -> Quantization:
    """Return the integrals around a loop."""
    drifts = loop.lengths / loop.speeds * loop.velocities[:, 2]
    density, leaning = float((loop.lengths / loop.speeds).sum()), drifts @ loop.k
    loop = _thinned(loop)
    basis, times = loop.path.basis, loop.lengths / loop.speeds
    normals = loop.velocities[:, :2] / loop.speeds[:, None]
    tangents = normals[:, ::-1] * (-1, 1)
    matrices = basis.matrices(loop.k, 3)
    levels, vectors = np.linalg.eigh(matrices[:, 0])
    states = loop.states[:, :, None]
    if (count := loop.orbit.multiplicity) > 1:
        nearest = np.abs(levels).argsort(axis=1)[:, None, :count]
        states = np.take_along_axis(vectors, nearest, axis=2)

    # The velocities between the orbit's states and all bands, as [node, band, state].
    along_x, along_y = (_adjoint(vectors) @ matrices[:, part] @ states for part in (1, 2))
    is_other = np.abs(levels) > _DEGENERATE * loop.speeds[:, None]
    inverse_gaps = (is_other / np.where(is_other, levels, 1))[:, :, None]
    crossed = _adjoint(along_x) @ (inverse_gaps * along_y)
    moments = 0.5j * (crossed - _adjoint(crossed))
    along_orbit = tangents[:, :1, None] * along_x + tangents[:, 1:, None] * along_y
    transitions = (np.abs(along_orbit) ** 2 * np.abs(inverse_gaps) ** 3).sum(axis=(1, 2)) / count

    forward = int(np.sign((tangents * (np.roll(loop.k, -1, axis=0) - loop.k)).sum()))
    by_orbital = (np.abs(states) ** 2).mean(axis=2).reshape(len(times), len(basis.offsets), -1)
    shares = by_orbital[..., basis.plane.model.observed].sum(axis=(1, 2))
    return Quantization(
        area=forward * loop.sign * loop.orbit.area,
        density=density,
        curvature=_curvature(loop, matrices, normals, forward),
        slope=float(-drifts.sum()),
        leaning=leaning,
        share=float(np.average(shares, weights=times)),
        phases=_phases(loop, states, times[:, None, None] * moments, forward),
        mixing=float((loop.lengths * loop.speeds) @ transitions / (2 * np.pi)),
    )


def _thinned(loop: Loop) -> Loop:
    """Return a long loop with only the middle one of the three nodes on each side."""
    if len(loop.k) < _MANY_NODES:
        return loop
    middles = {name: getattr(loop, name)[1::3] for name in ("k", "velocities", "states")}
    return loop._replace(lengths=loop.lengths.reshape(-1, 3).sum(axis=1), **middles)


def _phases(loop: Loop, states: Array, actions: Array, forward: int) -> Array:
    """Return the eigenphases of one revolution. `actions` are the moment's δE dt at each node."""
    basis = loop.path.basis
    sites = basis.plane.model.crystal.sites
    seen = np.tile(sites[:, :2] - sites[:, 2:] * basis.plane.field_slope, (len(basis.offsets), 1))
    # Berry's phase is that of states whose phases follow the orbitals, not the cells.
    states = (np.exp(-2j * np.pi * loop.k @ seen.T)[:, :, None] * states)[::forward]
    left, _, right = np.linalg.svd(_adjoint(np.roll(states, -1, axis=0)) @ states)
    angles, axes = np.linalg.eigh(actions[::forward])
    steps = left @ right @ (axes * np.exp(-1j * angles)[:, None]) @ _adjoint(axes)
    return np.sort(np.angle(np.linalg.eigvals(reduce(np.matmul, steps[::-1]))))


def _curvature(loop: Loop, matrices: Array, normals: Array, forward: int) -> float:
    """Return d²S/dE² = ∮ dφ/v² − ∮ dk (∂v/∂k)/v³, with φ the angle of v and ∂k along v."""
    step = _STEP * loop.lengths.sum()

    def speeds(parts: Array) -> Array:
        levels, vectors = np.linalg.eigh(parts[:, 0])
        amplitudes = (_adjoint(vectors) @ loop.states[:, :, None])[..., 0]
        own = np.take_along_axis(levels, np.abs(amplitudes).argmax(axis=1)[:, None], axis=1)
        amplitudes *= np.abs(levels - own) < _DEGENERATE * loop.speeds[:, None]
        states = np.einsum("kab,kb->ka", vectors, amplitudes)
        pushed = np.einsum("kd,kdab,kb->ka", normals, parts[:, 1:], states)
        return (states.conj() * pushed).sum(axis=1).real / (np.abs(states) ** 2).sum(axis=1)

    moved = loop.path.basis.matrices(loop.k + step * normals, 3)
    rises = (speeds(moved) - speeds(matrices)) / step
    directions = normals @ (1, 1j)
    turns = forward * np.angle(np.roll(directions, -1) / directions)
    bending = turns @ (1 / (loop.speeds * np.roll(loop.speeds, -1)))
    return float(bending - loop.lengths @ (rises / loop.speeds**3))


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)
