"""The mass p|m| of a peak, by a Lifshitz-Kosevich fit or from its fall with broadening.

Harmonic p is damped by X/sinh X, with X = π p|m| T/f, and by exp(−p|m| η/f). Masses are in
ħ²/(t a²), and T and η in t. Fortin and Audouard (arXiv:1702.04599) give the theory and its limits.
The fit is by variable projection: at each trial mass, the undamped curve is eliminated by linear
least squares over the temperatures.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from yrzhpc.analysis.averages import jackknife_error
from yrzhpc.analysis.spectrum import disturbance, misfit_height
from yrzhpc.analysis.transform import Transform
from yrzhpc.arrays import Array

EXTRA_BROADENING = 0.5
"""A second solve adds this times the flux to η, which damps a peak by exp(−0.5 p|m|).

It was set on synthetic curves: less drowns light orbits in noise, and more erases heavy ones.
"""
# The range of X that is searched: X/sinh X falls by 2e-5 at the first, and to 6e-12 at the second.
_LEAST_X = 0.01
_MOST_X = 30.0
# A judgement of how exact the thermal factor is, as a share of the tallest height. It keeps one
# smooth temperature from taking all the weight.
_EXACTNESS = 0.002
# By convention, a mass with a larger relative error is not given.
_LARGEST_ERROR = 0.5

ThermalFactor = Callable[[Array], Array]


class Measured(NamedTuple):
    """A value and its error. Both are NaN if it is unknown."""

    value: float = np.nan
    error: float = np.nan


def lifshitz_kosevich(x: Array) -> Array:
    """Return the thermal factor X / sinh X."""
    x = np.maximum(x, 1e-12)
    return 2 * x * np.exp(-x) / -np.expm1(-2 * x)


def specific_heat_factor(x: Array) -> Array:
    """Return −X d²/dX² (X / sinh X), which is zero at X = 0 and at X = 1.606."""
    safe = np.maximum(x, 0.01)
    coth = 1 / np.tanh(safe)
    exact = lifshitz_kosevich(safe) * (2 * coth - safe * (2 * coth**2 - 1))
    return np.where(x < 0.01, x / 3 - 7 * x**3 / 30, exact)


def thermopower_factor(x: Array) -> Array:
    """Return −d/dX (X / sinh X), which is zero at X = 0 and largest at X = 1.606."""
    safe = np.maximum(x, 0.01)
    exact = lifshitz_kosevich(safe) * (1 / np.tanh(safe) - 1 / safe)
    return np.where(x < 0.01, x / 3 - 7 * x**3 / 90 + 31 * x**5 / 2520, exact)


class ThermalFit:
    """Fits one peak of signals [temperature, field] as factor(X) times an unknown curve.

    X = π p|m| T/f changes across the window, so the factor is applied field by field. `lines` are
    the areas of all peaks.
    """

    def __init__(
        self,
        transform: Transform,
        temperatures: Array,
        signals: Array,
        factor: ThermalFactor,
        *,
        area: float,
        lines: list[float],
    ) -> None:
        self.transform, self.temperatures, self._factor = transform, temperatures, factor
        self.area, self.lines = area, lines
        self.signals = transform.oscillating_part(signals)
        self.heights = np.abs(transform.at(signals, area))
        spectra = (np.abs(transform(signal)) for signal in signals)
        self.noise = np.array([disturbance(transform, one, area, lines) for one in spectra])
        # Cold curves are the roughest, with their sharp levels and their noise.
        self._weights = 1 / np.hypot(self.noise, _EXACTNESS * self.heights.max() + 1e-300)

    def factor(self, mass: float, temperatures: Array) -> Array:
        return self._factor(np.pi * mass * np.multiply.outer(temperatures, self.transform.x))

    def fitted(self, mass: float, temperatures: Array) -> Array:
        """Return the heights that the fit gives at any temperatures."""
        own = self._weights[:, None] * self.factor(mass, self.temperatures)
        undamped = _projected(own, self._weights[:, None] * self.signals)
        return np.abs(self.transform.at(self.factor(mass, temperatures) * undamped, self.area))

    def mass(self, left_out: Sequence[Array] = ()) -> Measured:
        """Return p|m|, with the largest error from the misfit, the noise and the jackknife.

        `left_out` holds the signals with each block of realizations left out.
        """
        transform = self.transform

        def misfit(log_mass: float, signals: Array = self.signals) -> Array:
            return transform.at(self._residual(np.exp(log_mass), signals), self.area)

        def cost(log_mass: float) -> float:
            return float((np.abs(misfit(log_mass)) ** 2).sum())

        warm = self.temperatures[self.temperatures > 0]
        ends = np.divide((_LEAST_X, _MOST_X), np.pi * transform.x.mean() * warm[[-1, 0]])
        trials = np.arange(np.log(ends[0]), np.log(ends[1]), 0.25)
        best = int(np.argmin([cost(trial) for trial in trials]))
        if best in (0, len(trials) - 1):
            return Measured()
        bounds = trials[best - 1], trials[best + 1]
        log_mass = scipy.optimize.minimize_scalar(cost, bounds=bounds, method="bounded").x
        slope = (misfit(log_mass + 1e-4) - misfit(log_mass - 1e-4)) / 2e-4
        if not (steepness := float(np.linalg.norm(slope))) > 1e-9:
            return Measured()

        # Each error is the shift of ln(mass) that answers a change of the signals, to first order.
        answer = slope.conj() / steepness**2
        shifts = [(answer @ misfit(log_mass, transform.oscillating_part(s))).real for s in left_out]
        real = (answer * np.exp(-1j * np.angle(answer[np.abs(answer).argmax()]))).real
        left = np.abs(transform(real @ self._residual(np.exp(log_mass), self.signals)))
        errors = [
            np.sqrt(cost(log_mass) / (2 * len(self.temperatures) - 3)) / steepness,
            misfit_height(transform, left, self.area, self.lines) / np.sqrt(2),
            jackknife_error(shifts, 0.0),
        ]
        mass, error = float(np.exp(log_mass)), float(np.nanmax(errors))
        return Measured(mass, mass * error) if error < _LARGEST_ERROR else Measured()

    def _residual(self, mass: float, signals: Array) -> Array:
        factor = self._weights[:, None] * self.factor(mass, self.temperatures)
        signals = self._weights[:, None] * signals
        return signals - factor * _projected(factor, signals)


def _projected(factor: Array, signals: Array) -> Array:
    """Return the undamped curve that fits signals [temperature, field] best, field by field."""
    return (factor * signals).sum(axis=0) / np.maximum((factor**2).sum(axis=0), 1e-200)


def mass_from_broadening(
    transform: Transform, signal: Array, broadened: Array, area: float, lines: list[float]
) -> Measured:
    """Return p|m| from the fall of a peak between `signal` and `broadened`.

    Both are complex, and the second has an η larger by EXTRA_BROADENING times the flux. Only the
    peak's own side counts, which leaves out half of the noise and the aliases.
    """
    if abs(transform.at(signal, -area)) > abs(transform.at(signal, area)):
        signal, broadened = signal.conj(), broadened.conj()
    sharp, broad = transform.at(np.array([signal, broadened]), area)
    if not 0 < abs(broad) < abs(sharp):
        return Measured()
    ratio = abs(broad / sharp)
    left = broadened - ratio * signal
    spectrum = np.abs(transform(left.real) + 1j * transform(left.imag))
    noise = misfit_height(transform, spectrum, area, lines)
    # A single orbit keeps its phase, so a turn shows what else is in the peak.
    error = max(noise / abs(broad) / np.sqrt(2), abs(np.angle(broad / sharp)))
    fall = -np.log(ratio)
    if error > _LARGEST_ERROR * fall:
        return Measured()
    return Measured(float(fall / EXTRA_BROADENING), float(error / EXTRA_BROADENING))
