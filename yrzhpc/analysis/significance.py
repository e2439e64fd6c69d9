"""The test of whether a line stands above noise of an unknown colour.

It is a likelihood ratio. With the line and without it, the noise is Gaussian and takes the spectrum
that fits best, among white ones and those that fall with the frequency. The likelihood is the
restricted one, which is blind to the shapes that are fitted already. It is taken in the curve's
cosine modes, which are nearly independent under such noise, and exactly so in a random walk.
"""

import itertools
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from yrzhpc.arrays import Array

# A line is significant if noise gives one like it in fewer than this share of curves.
FALSE_ALARM = 0.03
# The grid of spectra: how many corner frequencies, and how many white floors for each.
_KNEES = 8
_FLOORS = 6
# The ratio of a spectrum's largest variance to its least, which leaves its sums four digits.
_WIDEST_RANGE = 1e12
# A shape that adds less than this share of its length to the others is rounding error.
_INDEPENDENT = 1e-9


class Trial(NamedTuple):
    """A curve on an even grid of 1/B, and a line to try on it."""

    values: Array
    known: Array
    """The shapes [shape, field] of the background and the known lines. A constant is implied."""
    line: Array
    """The shapes [shape, field] of the new line, such as its envelope times cos and sin."""


def false_alarm(trials: Sequence[Trial], places: float) -> float:
    """Return the probability that noise gives such a line at any of `places` resolutions.

    Each curve has its own noise and amplitudes. Twice the gain g in log likelihood is then χ² at
    one frequency, and a search crosses that level about √g times per resolution (Davies' bound, as
    in Astropy's `fap_davies`).
    """
    gains, terms = np.sum([_gain(trial) for trial in trials], axis=0)
    if gains <= 0:
        return 1.0
    return min(1.0, float(scipy.special.gammaincc(terms / 2, gains) * (1 + places * gains**0.5)))


def noise_variances(values: Array, known: Array) -> Array:
    """Return the variances of the noise's cosine modes, given `known` shapes [shape, field]."""
    basis = _extend(np.empty((0, len(values) - 1)), _modes(known))
    left = _modes(values) - _modes(values) @ basis.T @ basis
    spectra, squares = _noise_spectra(len(values)), _squares(basis, left)
    best = _likelihoods(spectra, squares[:, :-1], squares[:, -1]).argmax()
    return spectra[best] * squares[best, -1] / max(1, len(left) - len(basis))


def whiten(curves: Array, variances: Array) -> Array:
    """Return curves [..., field] as [..., mode], in which noise of these `variances` is N(0, 1).

    There is one mode fewer than fields, since the constant is dropped.
    """
    return _modes(curves) / np.sqrt(variances)


def _modes(curves: Array) -> Array:
    return scipy.fft.dct(curves, norm="ortho")[..., 1:]


def _gain(trial: Trial) -> tuple[float, int]:
    """Return how much the line raises the log likelihood, and how many amplitudes it takes."""
    count = len(trial.values)
    known = _extend(np.empty((0, count - 1)), _modes(trial.known))
    both, fixed = _extend(known, _modes(trial.line)), len(known)
    terms, spare = len(both) - fixed, count - 1 - fixed
    left = _modes(trial.values) - _modes(trial.values) @ known.T @ known
    if not 0 < terms < spare or not left.any():
        return 0.0, 0
    # The line's part is kept apart, so that a line far above the noise costs no digits.
    amplitudes = both[fixed:] @ left
    spectra, rest = _noise_spectra(count), left - amplitudes @ both[fixed:]
    factors = _factors(both, rest)
    volumes = np.diagonal(factors, axis1=1, axis2=2)[:, :fixed] ** 2
    with_line = factors[:, -1, -1] ** 2
    explained = factors[:, -1, fixed:-1] + amplitudes @ factors[:, fixed:-1, fixed:-1]
    without = with_line + (explained**2).sum(axis=1)
    best = [_likelihoods(spectra, volumes, squares).max() for squares in (with_line, without)]
    # For white noise and two terms, this factor makes χ² agree with the exact F test.
    return (best[0] - best[1]) * (1 - terms / spare), terms


def _extend(basis: Array, shapes: Array) -> Array:
    """Return the orthonormal rows of `basis`, followed by those that `shapes` add."""
    shapes = shapes / np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), 1e-300)
    for _ in range(2):
        shapes = shapes - shapes @ basis.T @ basis
    _, lengths, new = np.linalg.svd(shapes, full_matrices=False)
    return np.vstack([basis, new[lengths > _INDEPENDENT]])


def _factors(basis: Array, left: Array) -> Array:
    """Return the Cholesky factors [spectrum, row, row] of the whitened rows' scalar products."""
    size = np.linalg.norm(left)
    rows = np.vstack([basis, left / size])
    weights = 1 / _noise_spectra(len(left) + 1)
    factors = np.linalg.cholesky(np.stack([weights @ (rows * row).T for row in rows], axis=1))
    factors[:, -1] *= size
    return factors


def _squares(basis: Array, left: Array) -> Array:
    return np.diagonal(_factors(basis, left), axis1=1, axis2=2) ** 2


def _likelihoods(spectra: Array, volumes: Array, squares: Array) -> Array:
    """Return the restricted log likelihood under each spectrum, at its best level."""
    spare = spectra.shape[1] - volumes.shape[1]
    return -(spare * np.log(squares) + np.log(volumes).sum(axis=1)) / 2


@lru_cache(maxsize=8)
def _noise_spectra(count: int) -> Array:
    """Return variances [spectrum, mode] whose product is 1: white, or falling to a floor."""
    squares = np.sin(np.pi * np.arange(1, count) / (2 * count)) ** 2
    spectra = [np.ones(count - 1)]
    for knee, steepness in itertools.product(np.geomspace(squares[0], 1, _KNEES), (1, 2)):
        falling = (knee + squares) ** -steepness
        spectra += list(falling + np.geomspace(falling[-1], falling[0], _FLOORS)[:, None] / 4)
    # A moving average stays flat for longer, and then falls to nothing.
    spectra += [(1 - squares) ** n + floor for n in (1, 2, 4) for floor in (1e-4, 0.01, 0.1)]
    logarithms = np.log([one + one.max() / _WIDEST_RANGE for one in spectra])
    return np.exp(logarithms - logarithms.mean(axis=1, keepdims=True))
