"""Tells lines from noise that falls with the area, such as an instrument's drift."""

import itertools

import numpy as np
import scipy

from yrzhpc.analysis.transform import Transform
from yrzhpc.arrays import Array

# Gains in log likelihood. benchmarks/peak_rates.py measures the false alarms that these allow.
_GAIN_PAST_CHANCES, _GAIN_AMONG_OTHERS = 3.9, 25.0
RETRIAL = 4.0
"""The further gain asked of a line that has failed another test."""
_KNEES, _FLOORS, _STEEPNESS = 8, 6, (1, 2)
_SLOPING, _BEATING = 2, 4  # terms of an envelope
_PAST_DRIFT = 20  # resolutions


def surviving(transform: Transform, curves: Array, handicaps: dict[float, float]) -> list[float]:
    """The areas in `handicaps`, tallest first, whose lines gain that much more than noise would.

    Such noise passes as a crowd of lines, so lesser lines count as noise. Real ones, or a beat, may
    then hide a line, which must stand out much more clearly once they are fitted.
    """
    kept: list[float] = []
    for rank, (area, handicap) in enumerate(handicaps.items(), 1):
        need = np.log(len(transform.x)) + _GAIN_PAST_CHANCES + handicap
        others = kept + list(handicaps)[rank:]
        if (
            handicap == -np.inf
            # The floor under several real lines is partly their own, which no colour describes.
            or (len(kept) > 1 and area > min(kept) + _PAST_DRIFT * transform.resolution)
            or _gain(transform, curves, area, _SLOPING, kept) > need
            or _gain(transform, curves, area, _BEATING, others) > _GAIN_AMONG_OTHERS
        ):
            kept.append(area)
    return kept


def _gain(
    transform: Transform, curves: Array, area: float, terms: int, known: list[float]
) -> float:
    """How much a line at `area` raises the logarithm of the likelihood of each of `curves`.

    With the line and without it, the noise takes the colour that fits best. The likelihood is the
    restricted one, which is blind to a quadratic and to the `known` lines.
    """
    u = transform.u

    def line(area: float, terms: int) -> list[Array]:
        phase = np.pi * area * u / transform.resolution
        return [wave(phase) * u**power for wave in (np.cos, np.sin) for power in range(terms)]

    fixed = [u, u**2, *(shape for other in known for shape in line(other, _SLOPING))]
    spare = len(u) - 1 - len(fixed)
    if spare <= 2 * terms:
        return 0.0
    # Cosine modes are nearly independent under any such noise, and exactly so in a random walk.
    modes = scipy.fft.dct([*fixed, *line(area, terms), *curves], norm="ortho")[:, 1:]
    likelihoods = []
    for variances in _colours(len(u)):
        squares = np.square(np.linalg.qr((modes / np.sqrt(variances)).T, mode="r")) + 1e-100
        left = squares[len(fixed) :, -len(curves) :]
        volume = np.log(variances).sum() + np.log(squares.diagonal()[: len(fixed)]).sum()
        likelihoods.append(-(spare * np.log([left.sum(), left[2 * terms :].sum()]) + volume) / 2)
    without, with_line = np.max(likelihoods, axis=0)
    return float(with_line - without) * (1 - 2 * terms / spare)


def _colours(count: int) -> list[Array]:
    """Variances of the modes: white, or flat up to a knee and then falling to a white floor."""
    squares = np.sin(np.pi * np.arange(1, count) / (2 * count)) ** 2
    colours = [np.ones(count - 1)]
    for knee, steepness in itertools.product(np.geomspace(squares[0], 1, _KNEES), _STEEPNESS):
        falling = (knee + squares) ** -steepness
        colours += list(falling + np.geomspace(falling[-1], falling[0], _FLOORS)[:, None] / 4)
    # A moving average stays flat for longer, and then falls to nothing.
    colours += [(1 - squares) ** n + floor for n in (1, 2, 4) for floor in (1e-4, 0.01, 0.1)]
    return colours
