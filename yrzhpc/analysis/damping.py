"""The Dingle analysis: damping from a peak's fall with 1/f, and scattering from disorder.

Without its thermal factor, the height of harmonic p goes as exp(−k/f), with k = p|m| Γ and Γ in t.
This is the Dingle factor of Lifshitz and Kosevich's theory; see `masses`.
"""

import numpy as np

from yrzhpc.analysis.masses import Measured
from yrzhpc.analysis.transform import FEWEST_FIELDS, Transform
from yrzhpc.arrays import Array

# The points of a Dingle plot, and the length of the datasets' axis `window`.
DINGLE_WINDOWS = 7
# A window needs this many periods, for a peak to be a resolution clear of the background's lobe.
_FEWEST_PERIODS = 3.0
# A judgement: a line that departs from Dingle's form by this share of its height, as a root mean
# square, has no damping, since the misfit is a beat or the like. It holds for measured curves too.
LARGEST_MISFIT = 0.1
# Scattering cannot raise a line, so a rise of this many errors is a beat as well.
_CLEAR_RISE = 2.0


def dingle_plot(
    inverse_flux: Array, signal: Array, area: float, factor: Array
) -> tuple[Array, Array]:
    """Return the centres of windows of half the range, and ln of the height in each.

    The height is that of the line at `area` in `signal` / `factor`.
    """
    span = inverse_flux[-1] - inverse_flux[0]
    centres = inverse_flux[0] + span * np.linspace(0.25, 0.75, DINGLE_WINDOWS)
    windows = [np.abs(inverse_flux - centre) <= span / 4 for centre in centres]
    too_short = area * span / 2 < _FEWEST_PERIODS or min(map(np.sum, windows)) < FEWEST_FIELDS
    if too_short or not (factor * np.sign(factor[0]) > 1e-100).all():
        return centres, np.nan * centres
    heights = []
    for inside in windows:
        transform = Transform(inverse_flux[inside])
        undamped = transform.oscillating_part(signal[inside]) / factor[inside]
        heights.append(np.log(np.abs(transform.at(undamped, area))))
    return centres, np.array(heights)


def dingle_decay(centres: Array, log_heights: Array) -> Measured:
    """Return k in exp(−k/f), from the slope of a Dingle plot."""
    if not np.isfinite(log_heights).all():
        return Measured()
    (slope, _), covariance = np.polyfit(centres, log_heights, 1, cov=True)
    # The windows overlap: they hold about two independent points, not seven.
    return Measured(0.0 - slope, np.sqrt(covariance[0, 0] * DINGLE_WINDOWS / 2))


def shows_beat(centres: Array, log_heights: Array, decay: Measured) -> bool:
    """Return whether a Dingle plot bends or rises, as damping with this `decay` k cannot."""
    misfit = np.std(log_heights + decay.value * centres)
    return bool(misfit > LARGEST_MISFIT or decay.value < -_CLEAR_RISE * decay.error)


def matching_decay(transform: Transform, clean: Array, signal: Array, area: float) -> float:
    """Return the k at which the peak of clean × exp(−k/f) is as tall as that of `signal`.

    This ratio is free of η, of a strip's open boundaries and of magnetic breakdown.
    """
    clean, x = transform.oscillating_part(clean), transform.x
    target, decay = abs(transform.at(signal, area)), 0.0
    for _ in range(30):  # Newton's method, on a logarithm that is nearly straight
        damped = clean * np.exp(-decay * x)
        height, moment = transform.at(np.array([damped, x * damped]), area)
        if not target or not height or not (centre := (moment / height).real) > 0:
            break
        step = np.clip(np.log(abs(height) / target), -1, 1)
        decay += step / max(centre, x[0])
        if abs(step) < 1e-9:
            return float(decay)
    return np.nan


def rate(decay: Measured, mass: Measured) -> Measured:
    """Return Γ in exp(−p|m| Γ/f), in t, from the `decay` k and the `mass` p|m|."""
    value = decay.value / mass.value
    return Measured(value, float(np.hypot(decay.error, value * mass.error) / mass.value))
