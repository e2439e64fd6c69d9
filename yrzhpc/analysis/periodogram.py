"""Tests of whether a line in a periodogram stands above the noise.

1. The false-alarm probability. Among n independent places, noise gives a line of z times its own
   power with the probability n √z (1 + z/ν)^−ν, where ν independent amplitudes measure that power.
   This has the form of Davies' bound (Baluev, MNRAS 385, 1279, as in Astropy's `fap_davies`). The
   noise is what a least-squares fit of the lines leaves.
2. A restricted likelihood ratio against red noise, such as an instrument's drift.
3. An F test of one series of harmonics, for curves so short that these fill the spectrum.

benchmarks/peak_rates.py measures the false alarms and the detections that the constants below give
together, and docs/peaks.md lists them. A constant with no derivation is a judgement within that.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy

from yrzhpc.analysis.transform import Transform
from yrzhpc.arrays import Array

# The probability that the tallest line of white noise passes. The benchmark finds 1.1%.
_FALSE_ALARM = 0.015
# Resolutions on either side of a line over which the local noise is measured.
_NEIGHBOURHOOD = 5.0
# The local noise is used where its power is this many times the median over the spectrum.
_COLOURED = 2.5
# A line with this many times the power of its surroundings passes, however little they are known.
_SHARP = 300.0
# Resolutions on either side of a fitted line, within which the fit removes the noise too.
_HOLE = 1.35
# The independent amplitudes that a median needs, to be used instead of the mean.
_FEWEST_FOR_MEDIAN = 16

# The gain in log likelihood that a line needs, beyond ln(fields) for the places searched.
_GAIN_PAST_CHANCES = 3.9
# The gain that it needs if the lesser lines are fitted too, which may themselves be noise.
_GAIN_AMONG_OTHERS = 25.0
# The further gain that the tallest line needs if it has failed against the local noise.
_GAIN_AFTER_FAILING = 4.0
# The grid of red spectra: how many corner frequencies, and how many white floors for each.
_KNEES = 8
_FLOORS = 6
# Terms of a line's polynomial envelope: linear for damping, and cubic for an unresolved beat.
_SLOPING = 2
_BEATING = 4
# Resolutions past the slowest of two listed lines, beyond which red noise is not tested for.
_PAST_DRIFT = 20

# Longer curves leave enough of their spectrum for the first test.
_MOST_FIELDS_FOR_F_TEST = 64
_MOST_HARMONICS = 8
# The F test's false-alarm probability for the curve.
_FALSE_SERIES = 0.002
# The same for its steps from field to field, which are white if the curve only drifts.
_FALSE_SERIES_IN_STEPS = 0.05
# The share of the variance that the series may leave. Red noise often leaves more.
_MOST_LEFT = 0.2
# The same under `_SLOW_PERIODS` periods, where red noise looks most like a series.
_MOST_LEFT_IF_SLOW = 0.03
_SLOW_PERIODS = 3.5


class Noise(NamedTuple):
    """The level of the noise, and how well it is known."""

    power: float
    """The mean square of one curve's complex amplitude."""
    samples: float
    """How many independent amplitudes it was judged from."""


def sides(amplitudes: Array) -> Array:
    """Return the heights of exp(±2πi S/f) in partner + i signal, from [signal, partner].

    A signal alone has one height. An orbit is on one side, where it meets half of the noise.
    """
    if len(amplitudes) == 1:
        return np.abs(amplitudes)
    return np.abs([amplitudes[1] + turn * amplitudes[0] for turn in (1j, -1j)]) / 2


class _Residual:
    """What curves [curve, field] leave once a quadratic and some sloping lines are removed."""

    def __init__(self, transform: Transform, curves: Array, areas: list[float]) -> None:
        self.transform, self.weights = transform, transform.weights
        self.left = transform.oscillating_part(curves) * self.weights
        self.basis = np.empty((0, len(transform.u)))
        self.untouched = np.ones_like(transform.areas)
        self._take(np.vander(transform.u, 3).T, 0.0)
        for area in areas:
            self.take_line(area)

    def take_line(self, area: float) -> None:
        self._take(self.transform.line_shapes(area, _SLOPING), area)

    def _take(self, shapes: Array, area: float) -> None:
        shapes = shapes * self.weights
        size = np.linalg.norm(shapes)
        for _ in range(2):
            shapes = shapes - shapes @ self.basis.T @ self.basis
        _, lengths, new = np.linalg.svd(shapes, full_matrices=False)
        new = new[lengths > 1e-7 * size]
        self.basis = np.vstack([self.basis, new])
        self.left = self.left - self.left @ new.T @ new
        distance = (self.transform.areas - area) / (_HOLE * self.transform.resolution)
        self.untouched *= -np.expm1(-(distance**4))

    def powers(self) -> Array:
        """Return the power [side, area], scaled so that noise has that of one curve."""
        amplitudes = np.array([self.transform.of_weighted(curve) for curve in self.left])
        return len(amplitudes) * sides(amplitudes) ** 2

    def white(self) -> Noise:
        """Return the noise, taken to be the same at every area."""
        square = self.weights**2
        inside = (self.basis * square) @ self.basis.T
        kept = square.sum() - np.trace(inside)
        spread = square @ square - 2 * (self.basis**2 @ square**2).sum() + (inside**2).sum()
        if kept < 1e-6 * square.sum() or spread <= 0:
            return Noise(np.inf, 1.0)
        power = (self.left**2).sum(axis=1).mean() * square.sum() / kept
        samples = len(self.left) * kept**2 / spread / 2
        clear = self.untouched > 0.9
        if samples > _FEWEST_FOR_MEDIAN and clear.any():
            # Weak lines that remain raise the mean, but hardly the median.
            power = min(power, np.median(self.powers()[:, clear]) / np.log(2))
        return Noise(float(power), float(samples))

    def near(self, areas: list[float], *, exact: bool) -> list[Noise]:
        """Return the noise at each area: white, unless its neighbourhood is clearly noisier."""
        transform, white = self.transform, self.white()
        per_resolution = transform.resolution / transform.areas[1]
        half_width = round(_NEIGHBOURHOOD * per_resolution)
        # Orbits are on one side and noise is on both, so the lower side tells the noise.
        lower = len(self.left) * self.powers().min(axis=0)
        total, count = (
            np.convolve(values, np.ones(2 * half_width + 1))[half_width : half_width + len(values)]
            for values in (lower, self.untouched)
        )
        nearby = total / np.maximum(count, per_resolution)
        samples = len(self.left) * np.maximum(count / per_resolution / 2, 1)
        if exact:  # finite-size artefacts have a level, but no tail of chance to allow for
            samples[:] = white.samples
        loud = max(_COLOURED * np.median(nearby), white.power)
        return [
            Noise(nearby[place], samples[place]) if nearby[place] > loud else white
            for place in map(transform.nearest, areas)
        ]


def significant(
    transform: Transform,
    curves: Array,
    areas: list[float],
    *,
    background: list[float],
    expected: list[float],
    foreseen: list[float],
    exact: bool,
) -> dict[float, float]:
    """Return the `areas` whose lines noise would hardly give, with the noise's rms height.

    `curves` is [signal] or [signal, partner], and `exact` ones have no random noise. Lines of the
    `background` are removed without a test. `expected` lines skip the test against red noise, and
    `foreseen` ones had one place to arise in, so that they may be lower.
    """
    powers = {area: len(curves) * sides(transform.at(curves, area)).max() ** 2 for area in areas}
    areas = sorted(areas, key=powers.__getitem__, reverse=True)

    def chance(area: float, noise: Noise, *, anywhere: bool = False) -> float:
        """Return the false-alarm probability of the line at `area`."""
        ratio = max(1.0, powers[area] / max(noise.power, 1e-100))
        places = curves.size / 4 if anywhere or area not in foreseen else 1
        return places * np.sqrt(ratio) * (1 + ratio / noise.samples) ** -noise.samples

    # Lesser lines hide a taller one as noise would, so the last to pass vouches for all before it.
    residual, count = _Residual(transform, curves, background), 0
    for rank, area in enumerate(areas, 1):
        residual.take_line(area)
        # Each rank is one more try for random noise. An exact curve's floor is partly real lines.
        allowed = _FALSE_ALARM / (1 if exact and count else rank)
        if chance(area, residual.white(), anywhere=True) < allowed:
            count = rank
    tested = [area for rank, area in enumerate(areas) if rank < count or area in foreseen]
    if not tested:
        return {}
    near = _Residual(transform, curves, background + tested).near(tested, exact=exact)
    noises = dict(zip(tested, near, strict=True))

    # A few fields say little of their noise, but the tallest line is rarely in place by chance.
    exempt = [area for area in areas[:1] if area in foreseen]
    sharp = [area for area in tested if powers[area] > _SHARP * noises[area].power]
    found = [a for a in tested if a in exempt + sharp or chance(a, noises[a]) < _FALSE_ALARM]
    if not exact:
        # What the tallest line leaves nearby may be its own beat or damping, so it is tested again.
        extra_gains = dict.fromkeys(areas[: min(count, 1)], _GAIN_AFTER_FAILING)
        extra_gains |= {area: -np.inf if area in expected + exempt else 0.0 for area in found}
        found = _above_red_noise(transform, curves, extra_gains)
    return {area: float(np.sqrt(min(noises[area].power, powers[area]))) for area in found}


def _above_red_noise(
    transform: Transform, curves: Array, extra_gains: dict[float, float]
) -> list[float]:
    """Return the areas, tallest first, whose lines gain more likelihood than red noise.

    Such noise passes as a crowd of lines, so lesser lines count as noise. Real ones, or a beat, may
    then hide a line, which must stand out much more clearly once they are fitted.
    """
    kept: list[float] = []
    for rank, (area, extra_gain) in enumerate(extra_gains.items(), 1):
        need = np.log(len(transform.x)) + _GAIN_PAST_CHANCES + extra_gain
        others = kept + list(extra_gains)[rank:]
        if (
            extra_gain == -np.inf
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
    """Return how much a line at `area` raises the log likelihood of `curves`.

    With the line and without it, the noise takes the spectrum that fits best. The likelihood is the
    restricted one, which is blind to a quadratic and to the `known` lines.
    """
    u, line = transform.u, transform.line_shapes
    fixed = [u, u**2, *(shape for other in known for shape in line(other, _SLOPING))]
    spare = len(u) - 1 - len(fixed)
    if spare <= 2 * terms:
        return 0.0
    # Cosine modes are nearly independent under any such noise, and exactly so in a random walk.
    modes = scipy.fft.dct([*fixed, *line(area, terms), *curves], norm="ortho")[:, 1:]
    likelihoods = []
    for variances in _noise_spectra(len(u)):
        squares = np.square(np.linalg.qr((modes / np.sqrt(variances)).T, mode="r")) + 1e-100
        left = squares[len(fixed) :, -len(curves) :]
        volume = np.log(variances).sum() + np.log(squares.diagonal()[: len(fixed)]).sum()
        likelihoods.append(-(spare * np.log([left.sum(), left[2 * terms :].sum()]) + volume) / 2)
    without, with_line = np.max(likelihoods, axis=0)
    return float(with_line - without) * (1 - 2 * terms / spare)


def _noise_spectra(count: int) -> list[Array]:
    """Return variances of the cosine modes: white, or falling from a knee to a floor."""
    squares = np.sin(np.pi * np.arange(1, count) / (2 * count)) ** 2
    spectra = [np.ones(count - 1)]
    for knee, steepness in itertools.product(np.geomspace(squares[0], 1, _KNEES), (1, 2)):
        falling = (knee + squares) ** -steepness
        spectra += list(falling + np.geomspace(falling[-1], falling[0], _FLOORS)[:, None] / 4)
    # A moving average stays flat for longer, and then falls to nothing.
    spectra += [(1 - squares) ** n + floor for n in (1, 2, 4) for floor in (1e-4, 0.01, 0.1)]
    return spectra


def is_periodic(transform: Transform, signal: Array, area: float) -> bool:
    """Return whether one series of harmonics near `area` fits better than it would fit noise.

    This is an F test without a window, so that every field counts.
    """
    count = len(signal)
    if count > _MOST_FIELDS_FOR_F_TEST:
        return False
    distance, wave = transform.x - transform.x[0], transform.oscillating_part(signal)

    def unexplained(trial: float, harmonics: int, differences: int = 0) -> float:
        phases = 2 * np.pi * trial * np.outer(np.arange(1, harmonics + 1), distance)
        shapes = transform.oscillating_part(np.vstack([np.cos(phases), np.sin(phases)])).T
        shapes, fitted = (np.diff(own, differences, axis=0) for own in (shapes, wave))
        left = fitted - shapes @ np.linalg.lstsq(shapes, fitted, rcond=None)[0]
        return float(left @ left / (fitted @ fitted))

    allowed = _MOST_LEFT if area > _SLOW_PERIODS * transform.resolution else _MOST_LEFT_IF_SLOW
    most = int(np.clip((count - 6) // 4, 1, _MOST_HARMONICS))
    for harmonics in range(1, most + 1):
        half_width = 0.25 * transform.resolution
        best = scipy.optimize.minimize_scalar(
            unexplained,
            bounds=(area - half_width, area + half_width),
            args=(harmonics,),
            method="bounded",
            options={"xatol": 1e-4 * half_width},
        )
        terms, shares = 2 * harmonics + 1, [best.fun, unexplained(best.x, harmonics, 1)]
        chances = scipy.special.betainc((count - 3 - terms) / 2, terms / 2, np.minimum(shares, 1))
        is_rare = chances * count * harmonics * most < (_FALSE_SERIES, _FALSE_SERIES_IN_STEPS)
        if best.fun < allowed and is_rare.all():
            return True
    return False
