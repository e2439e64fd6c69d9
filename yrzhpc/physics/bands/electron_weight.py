"""A warning for results that rest on states with almost no weight on the electron's orbitals.

Orbits, thermodynamics and transport count every state once, whatever its weight. That is doubtful
for states that lie almost wholly on an auxiliary orbital, as YRZ's do when the gap is small.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Literal

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.physics.bands.tight_binding import Model

Measure = Literal["density of states", "Fermi surface", "conductivity"]
# Each measure is ∮ dk |v|^p over the Fermi surface, with this power p.
_SPEED_POWERS: dict[Measure, int] = {"density of states": -1, "Fermi surface": 0, "conductivity": 1}

# These two are judgements, and decide only whether there is a warning. The backs of YRZ's pockets
# are such states: with the self-consistent gap they carry 13% of σ at x = 0.12, and 22% at 0.2.
# A state has almost no weight below this share on the observed orbitals.
_SMALL_WEIGHT = 0.01
# Such states may carry this share of a measure.
_LARGEST_SHARE = 0.25
# Points along each axis of the zone. It is a judgement of cost, and resolves pockets of 0.1%.
_MESH = 64
# Where the mesh starts, in steps: off the symmetry lines, on which weights and velocities vanish.
_OFFSET = (0.2, 0.6)
# The sections of a periodic stack, in turns of kz.
_SECTIONS = (0.125, 0.375)
# The step of the central difference for the velocity, in turns: near the cube root of rounding.
_STEP = 1e-6


def low_weight_warnings(model: Model, measure: Measure, energy: float = 0.0) -> Iterator[str]:
    """Yield a warning if states with almost no weight carry much of `measure` at this energy."""
    if (share := low_weight_share(model, measure, energy)) > _LARGEST_SHARE:
        orbitals = "electron weight" if model.auxiliary else "weight on the observed orbitals"
        cause = "; they belong to the auxiliary band, which is left out only at gap = 0"
        yield (
            f"states with under {_SMALL_WEIGHT:.0%} {orbitals} carry about {share:.0%} of the "
            f"{measure}, and count in full{cause if model.auxiliary else ''}"
        )


def low_weight_share(model: Model, measure: Measure, energy: float = 0.0) -> float:
    """Return the share of `measure` that states of almost no weight carry, without the order."""
    if len(model.observed) == model.orbitals:
        return 0.0
    sections = _SECTIONS if model.is_periodic_stack else (0.0,)
    lengths, speeds, weights = np.hstack([_fermi_points(model, energy, kz) for kz in sections])
    parts = lengths * speeds ** _SPEED_POWERS[measure]
    return float(parts[weights < _SMALL_WEIGHT].sum() / parts.sum()) if len(parts) else 0.0


@lru_cache(maxsize=64)
def _fermi_points(model: Model, energy: float, kz: float) -> Array:
    """Return [(length, speed, weight), point] where the Fermi contours cross a mesh's lines."""
    kx, ky = ((np.arange(_MESH) + offset) / _MESH for offset in _OFFSET)
    levels = np.array([model.bands(row, ky, kz)[0] for row in kx]) - energy

    def bands(k: Array) -> tuple[Array, Array]:
        return model.bands(k[0], k[1], kz)

    found = []
    for axis in (0, 1):
        beyond = np.roll(levels, -1, axis)
        crosses = levels * beyond < 0
        row, column, band = np.nonzero(crosses)
        k = np.array([kx[row], ky[column]])
        k[axis] += levels[crosses] / (levels - beyond)[crosses] / _MESH
        own = np.arange(len(band)), band
        steps = _STEP * np.eye(2)[..., None]
        rises = [bands(k + step)[0][own] - bands(k - step)[0][own] for step in steps]
        velocities = np.array(rises) / (2 * _STEP)
        speeds = np.linalg.norm(model.crystal.plane.T @ velocities, axis=0)
        # A contour with the normal n crosses |nx| + |ny| lines in each step of its length.
        with np.errstate(invalid="ignore"):
            lengths = speeds / np.abs(velocities).sum(axis=0)
        found.append(np.array([lengths, speeds, bands(k)[1][own]])[:, speeds > 0])
    return np.hstack(found)
