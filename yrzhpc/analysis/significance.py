"""The test of whether a line stands above noise of an unknown colour.

It is a likelihood ratio. With the line and without it, the noise is Gaussian and takes the spectrum
that fits best, white or low-pass filtered, as drift and smoothing are. The likelihood is the
restricted one, which is blind to the shapes that are fitted already. It is taken in the curve's
cosine modes, which are nearly independent under such noise, and exactly so in a random walk.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from yrzhpc.arrays import Array

# A line is significant if noise gives one like it in fewer than this share of curves.
FALSE_ALARM = 0.03
# Akaike's penalty on the log likelihood, for the corner and the floor of a spectrum with a colour.
_COST_OF_COLOUR = 2.0
# A shape that adds less than this share of its length to the others is rounding error.
_INDEPENDENT = 1e-9
# The rest are judgements, held by benchmarks/peak_rates.py.
# Modes share a variance in bands, each of which ends this many times higher than it starts.
_BAND = 1.04
# The ratio between neighbouring corner frequencies of the spectra.
_CORNER_STEP = 1.35
# That between the widths of moving averages, whose many zeros must fall in place.
_WIDTH_STEP = 1.025
# The ratio between their neighbouring white floors,
_FLOOR_STEP = 1.5
# and the lowest of these, as a share of the variance at the corner.
_LOWEST_FLOOR = 1e-10
# Smoothing leaves at least this many modes. A sharper edge among fewer would imitate slow lines.
_FEWEST_SMOOTHED = 36
# A moving average of this many fields is tried all the same, however short the curve.
_WIDEST_ALWAYS = 5
# The test leaves out at most this many fields at each end,
_MOST_CUT = 16
# and one in this many. Both are judgements, which decide the false lines in smoothed noise.
_FIELDS_PER_CUT = 60
# The spectrum that is offered for weights falls at most as this power, as after two filters.
_STEEPEST_FALL = 4
# The most turns between fitting the shapes and choosing the spectrum. Two or three usually settle.
_MOST_TURNS = 6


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
    modes, shapes = _modes(values), _modes(known)
    fit = _best_fit(modes, shapes[_is_independent(shapes)], np.ones(len(modes)))
    # Zeros and steep edges are filled, lest a search or an error bar rest on them. A line that is
    # not yet among the shapes leaks into them.
    falling = np.maximum.accumulate(fit.variances[::-1])[::-1]
    steepest = np.arange(1.0, len(values)) ** -_STEEPEST_FALL
    return np.maximum.accumulate(falling / steepest) * steepest


def whiten(curves: Array, variances: Array) -> Array:
    """Return curves [..., field] as [..., mode], in which noise of these `variances` is N(0, 1).

    There is one mode fewer than fields, since the constant is dropped.
    """
    return _modes(curves) / np.sqrt(variances)


def _modes(curves: Array) -> Array:
    # Without its first value a constant is exactly zero, and leaves no rounding errors to fit.
    return scipy.fft.dct(curves - curves[..., :1], norm="ortho")[..., 1:]


def _gain(trial: Trial) -> tuple[float, int]:
    """Return how much the line raises the log likelihood, and how many amplitudes it takes."""
    # The ends of smoothed noise leak into its quiet modes, where a line would gain by fitting them.
    count = len(trial.values)
    cut = min(_MOST_CUT, round(count / _FIELDS_PER_CUT))
    fixed = np.vstack([trial.known, np.eye(cut, count), np.eye(cut, count, count - cut)])
    modes, shapes = _modes(trial.values), _modes(np.vstack([fixed, trial.line]))
    is_new = _is_independent(shapes)
    known, both = shapes[: len(fixed)][is_new[: len(fixed)]], shapes[is_new]
    terms, spare = len(both) - len(known), len(modes) - len(known)
    if not 0 < terms < spare or not modes.any():
        return 0.0, 0
    with_line = _best_fit(modes, both, np.ones(len(modes)))
    without = _best_fit(modes, known, with_line.variances)
    same_noise = _fit(modes, both, without.variances)
    # The line gains by what it explains under the noise that would stand in for it, and by the
    # better spectrum that it allows. With two terms and white noise, the first is the F test.
    explained = -(spare - terms) * np.log(same_noise.residuals.sum() / spare) / 2
    return explained + max(0.0, with_line.likelihood - same_noise.likelihood), terms


def _is_independent(shapes: Array) -> Array:
    """Return whether each of the shapes [shape, mode] is more than a sum of earlier ones."""
    added = np.zeros(len(shapes))
    added[: shapes.shape[1]] = np.abs(np.diagonal(np.linalg.qr(shapes.T, mode="r")))
    return added > _INDEPENDENT * np.linalg.norm(shapes, axis=1)


class _Fit(NamedTuple):
    likelihood: float
    variances: Array
    """The noise's variances, at the level that fits best."""
    residuals: Array
    """The squared residuals, over the variances that were given."""
    shares: Array
    """The share of each mode's noise that stays in the residual."""


def _fit(modes: Array, shapes: Array, variances: Array) -> _Fit:
    """Return the least-squares fit of `shapes` X under noise whose `variances` V have any level.

    Its log likelihood is −½ [ν ln(rᵀV⁻¹r) + ln det V + ln det(XᵀV⁻¹X)], for ν modes beyond X.
    """
    basis, triangle = np.linalg.qr((shapes / np.sqrt(variances)).T)
    white = modes / np.sqrt(variances)
    residuals = (white - basis @ (white @ basis)) ** 2 + 1e-200
    spare = max(1, len(modes) - len(shapes))
    volume = np.log(variances).sum() + np.log(triangle.diagonal() ** 2).sum()
    likelihood = -(spare * np.log(residuals.sum()) + volume) / 2
    likelihood -= _COST_OF_COLOUR * (np.ptp(variances) > 0)
    level = residuals.sum() / spare
    return _Fit(float(likelihood), level * variances, residuals, 1 - (basis**2).sum(axis=1))


def _best_fit(modes: Array, shapes: Array, variances: Array) -> _Fit:
    """Return the fit under the likeliest spectrum, searching from these `variances`."""
    starts, widths, inverses, logarithms = _noise_spectra(len(modes))
    fits: list[_Fit] = []
    tried = []
    while len(fits) < _MOST_TURNS:
        fits.append(fit := _fit(modes, shapes, variances))
        # This is the likelihood of every spectrum, to first order in its change from the last.
        powers, shares = np.add.reduceat([fit.residuals * variances, fit.shares], starts, axis=1)
        likelihoods = -(shares.sum() * np.log(inverses @ powers) + logarithms @ shares) / 2
        likelihoods[1:] -= _COST_OF_COLOUR
        if (best := likelihoods.argmax()) in tried:
            break
        tried.append(best)
        variances = np.repeat(1 / inverses[best], widths)
    return max(fits, key=lambda fit: fit.likelihood)


def _ladder(low: float, high: float, step: float) -> Array:
    return low * step ** np.arange(1 + np.log(high / low) / np.log(step))


@lru_cache(maxsize=8)
def _noise_spectra(count: int) -> tuple[Array, Array, Array, Array]:
    """Return the starts and widths of the bands of `count` modes, and 1/V and ln V by spectrum.

    The noise has passed one or two low-pass filters, or a moving average, and has a white floor.
    """
    edges = np.unique(np.minimum(_ladder(1, count + 1, _BAND).astype(int), count + 1)) - 1
    starts, widths = edges[:-1], np.diff(edges)
    angles = np.pi * np.arange(1, count + 1) / (2 * (count + 1))
    sines, widest = np.sin(angles), max(_WIDEST_ALWAYS, 2 * count / _FEWEST_SMOOTHED)
    corners = _ladder(sines[0] / 2, 1, _CORNER_STEP)
    colours = [(1 + (sines / corner) ** 2) ** -order for corner in corners for order in (1, 2)]
    for width in np.unique(_ladder(2, widest, _WIDTH_STEP).round()):
        colours.append((np.sin(width * angles) / (width * sines)) ** 2)
    # Many passes of a two-point average make a Gaussian, as wide as one average of √(3 passes).
    for passes in np.unique(_ladder(1, widest**2 / 3, _CORNER_STEP).round()):
        colours.append(np.cos(angles) ** (2 * passes))
    spectra = [np.ones(len(starts))]
    for colour in np.add.reduceat(colours, starts, axis=1) / widths:
        floors = _ladder(max(colour.min() / 4, _LOWEST_FLOOR), 1, _FLOOR_STEP)
        spectra += list(colour + floors[:, None])
    return starts, widths, np.reciprocal(spectra), np.log(spectra)
