"""The least-squares fit of Lifshitz-Kosevich lines to several sweeps at once, field by field.

Amplitudes, phases and backgrounds enter linearly and are solved for at every step (variable
projection), which leaves each orbit's frequency, damping and mass to the optimizer. The readings
are never interpolated. Noise is correlated in time, so it is whitened in the order of the readings.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial.chebyshev import chebvander

from yrzhpc.analysis.significance import noise_variances, whiten
from yrzhpc.arrays import Array
from yrzhpc.measured.sweeps import Sweep
from yrzhpc.physics.units import TESLA_PER_KELVIN

# The next seven constants are judgements, which bound what can be found.
# Temperatures within this ratio count as one, and give no mass.
_SAME_TEMPERATURE = 1.05
# The slowest line that is tried has this many periods in the range.
FEWEST_PERIODS = 2.5
# Across the range, ln of the Dingle factor falls by at most this. Steeper lines fit end points.
_STEEPEST_FALL = 30.0
# It rises by at most this, which allows for a beat or for too high a power of B.
_STEEPEST_RISE = 6.0
# The highest degree of a background, which also takes at most an eighth of the readings.
_HIGHEST_DEGREE = 14
# In one fit, a line with a misfit moves by at most this share of a resolution and of its mass.
_MISFIT_REACH = 0.1
# Weights span at most this ratio, or the ends of a sweep without noise would outweigh its lines.
_WIDEST_WEIGHTS = 1e7

# A line is named by the index of its orbit, and its harmonic.
Key = tuple[int, int]


class Orbit(NamedTuple):
    """The nonlinear parameters of a line and its harmonics."""

    frequency: float
    decay: float
    """K m T_D, in tesla."""
    mass: float
    harmonics: tuple[int, ...] = (1,)
    misfit_degree: int = 0
    """The degree of a polynomial in 1/B that takes up a departure from the formula; 0 for none."""


class Readings:
    """Sweeps laid end to end, with x = 1/B and the power N of B in the amplitude."""

    def __init__(self, sweeps: Sequence[Sweep], power: float) -> None:
        self.sweeps, self.power = sweeps, power
        counts = [len(sweep.field) for sweep in sweeps]
        ends = np.cumsum(counts)
        self.parts = [slice(end - count, end) for end, count in zip(ends, counts, strict=True)]
        self.x = 1 / np.concatenate([sweep.field for sweep in sweeps])
        self.sweep_masks = np.repeat(np.eye(len(sweeps), dtype=bool), counts, axis=1)
        self.span = float(np.ptp(self.x))
        # An oscillator's large offset would cost digits.
        self.values = np.concatenate([sweep.values - sweep.values.mean() for sweep in sweeps])
        self.kelvin = np.repeat([sweep.kelvin for sweep in sweeps], counts)
        self.has_mass = spans_temperatures(self.kelvin)
        self.polynomials = [_polynomials(sweep.field) for sweep in sweeps]
        # Nyquist's frequency in the densest quarter of the best-sampled sweep.
        self.highest_frequency = max(
            0.5 / float(np.quantile(self.steps(part)[1], 0.25)) for part in self.parts
        )

    def steps(self, part: slice) -> tuple[Array, Array]:
        """Return some evenly spread indices of a sweep, and the mean step in 1/B around each."""
        edges = np.linspace(part.start, part.stop - 1, min(65, (part.stop - part.start) // 2))
        edges = edges.astype(int)
        return (edges[1:] + edges[:-1]) // 2, -np.diff(self.x[edges]) / np.diff(edges)

    def log_envelope(self, orbit: Orbit, harmonic: int, x: Array, kelvin: Array | float) -> Array:
        """Return ln[B^N (X/sinh X) exp(−K p m T_D/B)], without X/sinh X if there is no mass."""
        logarithm = -self.power * np.log(x) - harmonic * orbit.decay * x
        if self.has_mass:
            argument = _thermal_argument(harmonic * orbit.mass, x, kelvin)
            logarithm = logarithm + np.log(-2 * argument / np.expm1(-2 * argument)) - argument
        return logarithm

    def log_slopes(self, orbit: Orbit, harmonic: int, x: Array, kelvin: Array | float) -> Array:
        """Return the derivatives of ln of a complex wave by the frequency, decay and any mass."""
        slopes = [2j * np.pi * harmonic * x, -harmonic * x]
        if self.has_mass:
            argument = _thermal_argument(harmonic * orbit.mass, x, kelvin)
            slopes.append((1 - argument / np.tanh(argument)) / orbit.mass)
        return np.array(slopes)

    def envelope(self, orbit: Orbit, harmonic: int) -> Array:
        """Return a line's amplitude at every reading, over the largest."""
        logarithm = self.log_envelope(orbit, harmonic, self.x, self.kelvin)
        return np.exp(logarithm - logarithm.max())

    def wave(self, orbit: Orbit, harmonic: int) -> Array:
        """Return the envelope times exp(2πi p F/B)."""
        phase = 2 * np.pi * harmonic * orbit.frequency * self.x
        return self.envelope(orbit, harmonic) * np.exp(1j * phase)

    def resolution(self, weights: Array) -> float:
        """Return the resolution in tesla of readings with these weights: 1/Δ(1/B) if all equal."""
        centre = np.average(self.x, weights=weights)
        return float(12 * np.average((self.x - centre) ** 2, weights=weights)) ** -0.5

    def bounds(self, orbit: Orbit) -> tuple[list[float], list[float]]:
        """Return the least and greatest frequency, decay and any mass that an orbit may take."""
        # A line that falls by more than a factor e in one period is no oscillation.
        steepest = min(_STEEPEST_FALL / self.span, orbit.frequency)
        lower = [FEWEST_PERIODS / self.span, -min(_STEEPEST_RISE / self.span, steepest)]
        upper = [self.highest_frequency, steepest]
        if self.has_mass:  # X from 0.01 to 300 in the warmest sweep, at the highest field
            lower.append(self.mass_at(0.01))
            upper.append(self.mass_at(300))
        return lower, upper

    def mass_at(self, argument: float) -> float:
        """Return the mass that makes X = `argument` at the highest temperature and field."""
        return float(argument / (TESLA_PER_KELVIN * self.kelvin.max() * self.x.min()))


@dataclass(frozen=True)
class Noise:
    """Each sweep's degree of background, and the variances of its noise's cosine modes."""

    readings: Readings
    degrees: tuple[int, ...]
    variances: tuple[Array, ...]

    @cached_property
    def _backgrounds(self) -> list[Array]:
        sweeps = zip(self.readings.polynomials, self.degrees, self.variances, strict=True)
        return [orthonormal(whiten(rows[:degree], noise)) for rows, degree, noise in sweeps]

    def whitened(self, curves: Array) -> Array:
        """Return curves [..., reading] as [..., mode], with white noise and no background."""
        pieces: list[Array] = []
        sweeps = zip(self.readings.parts, self.variances, self._backgrounds, strict=True)
        for part, variances, background in sweeps:
            modes = whiten(curves[..., part], variances)
            pieces.append(modes - modes @ background.T @ background)
        return np.concatenate(pieces, axis=-1)

    def weighted(self, modes: Array) -> Array:
        """Return the transpose of `whitened`, applied to modes that are free of background."""
        ends = np.cumsum([len(variances) for variances in self.variances])
        pieces = zip(np.split(modes, ends[:-1]), self.variances, strict=True)
        return np.concatenate(
            [scipy.fft.idct(np.r_[0, piece / noise**0.5], norm="ortho") for piece, noise in pieces]
        )

    def background(self, curve: Array) -> Array:
        """Return the polynomials that fit a curve best, at every reading."""
        pieces = []
        for index, part in enumerate(self.readings.parts):
            rows = self.readings.polynomials[index][: self.degrees[index]]
            modes = whiten(np.vstack([rows, curve[part]]), self.variances[index])
            smooth = np.linalg.lstsq(modes[:-1].T, modes[-1], rcond=None)[0] @ rows
            pieces.append(smooth + np.mean(curve[part] - smooth))
        return np.concatenate(pieces)


@dataclass(frozen=True)
class JointFit:
    """Orbits fitted under a noise. Each line is the real part of its row of `waves`."""

    noise: Noise
    orbits: tuple[Orbit, ...]
    waves: dict[Key, Array]
    misfits: dict[Key, Array]
    """The fitted departures from the formula, of the lines that have one."""
    residual: Array
    """Whitened."""
    parameters: int
    """How many numbers were fitted, besides the backgrounds."""

    @property
    def chi_squared(self) -> float:
        return float(self.residual @ self.residual)

    @property
    def oscillation(self) -> Array:
        return sum((wave.real for wave in self.waves.values()), 0 * self.noise.readings.x)

    @property
    def left(self) -> Array:
        """The readings less the lines and their misfits: backgrounds and noise."""
        return self.noise.readings.values - self.oscillation - sum(self.misfits.values())

    def isolated(self, orbits: Collection[int]) -> Array:
        """Return the readings less the lines and misfits of all but these `orbits`."""
        curves = [*self.waves.items(), *self.misfits.items()]
        return self.left + sum(curve.real for (index, _), curve in curves if index in orbits)

    def shapes(self, part: slice, without: Key | None = None) -> Array:
        """Return shapes that span small changes of the lines in one sweep, and their misfit."""
        x = self.noise.readings.x[part]
        rows = [misfit[part] for key, misfit in self.misfits.items() if key != without]
        for key, wave in self.waves.items():
            if key != without:
                sloped = wave[part] * (x - x.mean())
                rows += [wave[part].real, wave[part].imag, sloped.real, sloped.imag]
        return np.reshape(rows, (len(rows), len(x)))


def spans_temperatures(kelvin: Array) -> bool:
    """Return whether the temperatures differ enough to give a mass."""
    return bool(len(kelvin) and kelvin.max() > _SAME_TEMPERATURE * kelvin.min())


def without_lines(readings: Readings) -> JointFit:
    """Return the fit of backgrounds alone."""
    degrees = tuple(min(4, len(rows)) for rows in readings.polynomials)
    return reweighted(fit_orbits(white_noise(readings, degrees), ()))


def white_noise(readings: Readings, degrees: tuple[int, ...]) -> Noise:
    """Return the noise under which all readings weigh the same."""
    return Noise(readings, degrees, tuple(np.ones(len(one.field) - 1) for one in readings.sweeps))


def reweighted(fit: JointFit) -> JointFit:
    """Return the fit repeated with the noise and the backgrounds that its residual shows.

    A background's degree is one above that which the Bayesian information criterion picks.
    """
    readings = fit.noise.readings
    left = fit.left
    degrees, variances = [], []
    for part, rows, degree in zip(
        readings.parts, readings.polynomials, fit.noise.degrees, strict=True
    ):
        noise = _variances(left[part], rows[:degree])
        lines = orthonormal(whiten(fit.shapes(part), noise))
        modes = whiten(np.vstack([rows, left[part]]), noise)
        triangle = np.asarray(np.linalg.qr((modes - modes @ lines.T @ lines).T, mode="r"))
        squares = np.cumsum(triangle[::-1, -1] ** 2)[::-1]  # χ² at each degree
        spare = len(noise) - len(lines)
        criterion = spare * np.log(squares + 1e-300) + np.log(len(noise)) * np.arange(len(squares))
        degrees.append(min(max(int(criterion.argmin()) + 1, 2), len(rows)))
        if degrees[-1] != degree:
            noise = _variances(left[part], rows[: degrees[-1]])
        variances.append(noise)
    noise_now = replace(fit.noise, degrees=tuple(degrees), variances=tuple(variances))
    return fit_orbits(noise_now, fit.orbits)


def fit_orbits(noise: Noise, start: Sequence[Orbit], curve: Array | None = None) -> JointFit:
    """Return the least-squares fit from the orbits `start`, to the readings or to a `curve`."""
    readings = noise.readings
    values = noise.whitened(readings.values if curve is None else curve)
    if not start:
        return JointFit(noise, (), {}, {}, values, 0)
    keys = [(index, p) for index, orbit in enumerate(start) for p in orbit.harmonics]
    shapes = {
        (i, p): _misfit_shapes(readings, start[i], p) for i, p in keys if start[i].misfit_degree
    }
    misfit_modes = [noise.whitened(rows) for rows in shapes.values()]
    ends = np.cumsum([len(keys), len(keys), *map(len, misfit_modes)])
    lower, upper = np.array([readings.bounds(orbit) for orbit in start]).transpose(1, 0, 2)
    names = Orbit._fields[: lower.shape[1]]
    first = np.clip([orbit[: len(names)] for orbit in start], lower, upper)
    for index, orbit in enumerate(start):
        if orbit.misfit_degree:  # its shapes are fixed during the fit, so the line must stay near
            reach = _MISFIT_REACH * np.array(
                [1 / readings.span, 2 * np.pi / readings.span, orbit.mass]
            )
            lower[index] = np.maximum(lower[index], first[index] - reach[: len(names)])
            upper[index] = np.minimum(upper[index], first[index] + reach[: len(names)])

    @lru_cache(maxsize=1)
    def solve(parameters: tuple[float, ...]) -> tuple[JointFit, Array, Array]:
        rows = zip(start, np.reshape(parameters, lower.shape), strict=True)
        orbits = tuple(orbit._replace(**dict(zip(names, row, strict=True))) for orbit, row in rows)
        waves = np.array([readings.wave(orbits[index], p) for index, p in keys])
        design = np.vstack([noise.whitened(np.vstack([waves.real, -waves.imag])), *misfit_modes])
        dual = pseudoinverse(design)
        real, imaginary, *rest = np.split(dual @ values, ends[:-1])
        fitted = dict(zip(keys, waves * (real + 1j * imaginary)[:, None], strict=True))
        residual = values - dual @ values @ design
        misfits = {key: row @ shapes[key] for key, row in zip(shapes, rest, strict=True)}
        fit = JointFit(noise, orbits, fitted, misfits, residual, len(design) + lower.size)
        return fit, design, dual

    def jacobian(parameters: Array) -> Array:
        fit, design, dual = solve(tuple(parameters))
        slopes = noise.whitened(orbit_slopes(fit))
        return (slopes @ dual.T @ design - slopes).T

    best = scipy.optimize.least_squares(
        lambda parameters: solve(tuple(parameters))[0].residual,
        first.ravel(),
        jacobian,
        bounds=(lower.ravel(), upper.ravel()),
        x_scale="jac",
        ftol=0.05 / len(values),  # χ² to 0.05
        xtol=1e-12,
        max_nfev=30,
    )
    return solve(tuple(best.x))[0]


def orbit_slopes(fit: JointFit) -> Array:
    """Return the oscillation's derivatives [parameter, reading], orbit after orbit."""
    readings = fit.noise.readings
    slopes = np.zeros((len(fit.orbits), 2 + readings.has_mass, len(readings.x)))
    for (index, p), wave in fit.waves.items():
        log_slopes = readings.log_slopes(fit.orbits[index], p, readings.x, readings.kelvin)
        slopes[index] += (wave * log_slopes).real
    return np.vstack(list(slopes))


def orthonormal(rows: Array) -> Array:
    """Return orthonormal rows that span the given ones."""
    if not len(rows):
        return rows
    unit = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    vectors, lengths, _ = np.linalg.svd(unit.T, full_matrices=False)
    return vectors.T[lengths > 1e-9]


def pseudoinverse(rows: Array) -> Array:
    """Return rows whose products with a curve are its least-squares coefficients in `rows`."""
    lengths = np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    unit = rows / lengths
    # The ridge only keeps coinciding rows finite: their coefficients' errors stay enormous.
    return np.linalg.inv(unit @ unit.T + 1e-13 * np.eye(len(rows))) @ unit / lengths


def _variances(values: Array, background: Array) -> Array:
    variances = noise_variances(values, background)
    return variances + variances.max() / _WIDEST_WEIGHTS


def _misfit_shapes(readings: Readings, orbit: Orbit, harmonic: int) -> Array:
    """Return smooth changes of a line's amplitude and phase, with the field and the sweep.

    What the line's own parameters could do is taken out, so that they keep their meaning. The
    mass is left to the ratios between sweeps alone. A harmonic has no say in F, m or T_D.
    """
    wave = readings.wave(orbit, harmonic)
    scaled = 2 * (readings.x - readings.x.min()) / readings.span - 1
    smooth = wave * chebvander(scaled, orbit.misfit_degree).T
    stepped = wave * readings.sweep_masks[1:]
    own = smooth[: 2 if harmonic == 1 else 1]
    slopes = readings.log_slopes(orbit, 1, readings.x, readings.kelvin)
    by_mass = (wave * slopes[2:]).real if harmonic == 1 else np.empty((0, len(wave)))
    with_field = _beyond(_quadratures(smooth[len(own) :]), _quadratures(own))
    with_sweep = _beyond(_quadratures(stepped), np.vstack([_quadratures(smooth), by_mass]))
    return np.vstack([with_field, with_sweep])


def _quadratures(waves: Array) -> Array:
    return np.vstack([waves.real, waves.imag])


def _beyond(rows: Array, others: Array) -> Array:
    """Return orthonormal rows that span what `rows` add to the `others`."""
    basis = orthonormal(others)
    return orthonormal(rows - rows @ basis.T @ basis)


def _polynomials(field: Array) -> Array:
    """Return Chebyshev's polynomials in ln B from degree 1 on, which suit powers of B and 1/B."""
    scaled = 2 * np.log(field / field[0]) / np.log(field[-1] / field[0]) - 1
    return chebvander(scaled, min(_HIGHEST_DEGREE, len(field) // 8)).T[1:]


def _thermal_argument(mass: float, x: Array, kelvin: Array | float) -> Array:
    return np.maximum(TESLA_PER_KELVIN * mass * kelvin * x, 1e-12)
