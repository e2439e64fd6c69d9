"""Standard errors of a joint fit, measured from its residual.

To first order a fitted quantity is a weighted sum g·y of the readings. Shifted by a few resolutions
in frequency, the weights g see no line, but the same noise and misfit at the same fields. The
scatter of those sums is the error: a sandwich estimate, which needs no model of the noise.
"""

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.measured.joint_fit import JointFit, orbit_slopes, pseudoinverse

# Shifts of 1 to this many resolutions. With 2 × 8 degrees of freedom, Student's t puts 94% of true
# values within two errors; more shifts would reach noise that is unlike the line's.
_SHIFTS = 8


class Errors:
    """The errors of one orbit's quantities, in which its own misfit counts as noise.

    The parameters are each orbit's nonlinear ones, and then ln A and φ of every line.
    """

    def __init__(self, fit: JointFit, orbit: int) -> None:
        self._noise, self._readings = fit.noise, fit.noise.readings
        linear = [row for wave in fit.waves.values() for row in (wave.real, -wave.imag)]
        self._slopes = np.vstack([orbit_slopes(fit), linear])
        self.count = len(self._slopes)
        self._design = fit.noise.whitened(self._slopes)
        self._dual = pseudoinverse(self._design)
        misfit = sum(curve for (index, _), curve in fit.misfits.items() if index == orbit)
        self._residual = fit.noise.whitened(fit.left + misfit)

    def of(self, gradient: Array) -> float:
        """Return the standard error of a quantity with this gradient in the parameters.

        Sweeps can also disagree as wholes, as under a wrong thermometer. That is measured by
        weighting one sweep at a time, and the larger of the two estimates is returned.
        """
        readings, weights = self._readings, gradient @ self._dual
        curve = self._dual @ weights @ self._slopes  # whitened, this is `weights`
        resolution = readings.resolution(curve**2)
        phases = 2 * np.pi * resolution * np.outer(np.arange(1, _SHIFTS + 1), readings.x)
        variance = self._scatter(curve * np.vstack([np.cos(phases), np.sin(phases)]))
        if len(readings.parts) > 2:
            variance = max(variance, self._scatter(curve * readings.sweep_masks))
        return float(np.sqrt(variance * weights @ weights))

    def _scatter(self, curves: Array) -> float:
        """Return the whitened residual's variance along curves, less what the fit took of them."""
        modes = self._noise.whitened(curves)
        modes -= modes @ self._dual.T @ self._design
        return float(np.sum((modes @ self._residual) ** 2) / np.sum(modes**2))
