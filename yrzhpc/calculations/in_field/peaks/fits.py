"""Lifshitz-Kosevich and Dingle fits of a peak's fall with temperature, 1/f and disorder."""

from typing import NamedTuple

import numpy as np

from yrzhpc.analysis import damping
from yrzhpc.analysis.masses import Measured, ThermalFit
from yrzhpc.analysis.spectrum import disturbance
from yrzhpc.analysis.transform import AREA_NOISE
from yrzhpc.arrays import Array
from yrzhpc.calculations.in_field.peaks.detection import Detection, MeasuredPeak

# A judgement: this share of a peak's largest height counts as noise at every temperature, so that
# a smooth curve with no peak left is never the one that is chosen.
_FAINTEST = 1e-3


class DinglePlot(NamedTuple):
    centres: Array
    logarithms: Array
    rate: Measured
    beat: str
    """Why the slope may be a beat's, and so gives no rate. It is empty if nothing says so."""


class Fits(NamedTuple):
    heights: Array
    """The peak's height at each temperature."""
    fitted: Array
    smooth: Array
    """The fit on a fine grid of temperatures."""
    damping: Measured
    scattering: Measured
    dingle_centres: Array
    dingle_logarithms: Array
    beat: str
    """Why a beat may pass for the damping, which is then NaN."""


def fit(detection: Detection, peak: MeasuredPeak, fine_temperatures: Array) -> Fits:
    """Return a peak's heights against temperature, its damping Γ and its scattering rate, in t."""
    sweep, mass = detection.sweep, peak.mass
    thermal = detection.thermal_fit(detection.mean, peak.area.value)
    plot = _dingle_plot(detection, peak, thermal, mass)
    total, beat = plot.rate, plot.beat
    scattering = Measured(0 * mass.value, 0 * mass.value)
    # Disorder does not simply damp harmonic p by the p-th power, so only a fundamental has a rate.
    if detection.clean is None or (sweep.material.has_disorder and peak.identity.harmonic > 1):
        scattering = Measured()
    elif sweep.material.has_disorder:
        clean = detection.thermal_fit(detection.clean, peak.area.value)
        if len(sweep.temperatures) > 1:
            mass = min(mass, clean.mass(), key=lambda one: np.nan_to_num(one.error, nan=np.inf))
        scattering = damping.rate(_decay_from_disorder(detection, thermal, clean), mass)
        # The clean sample has no noise, so the sum is better known than the plot's own slope.
        *_, own, beat = _dingle_plot(detection, peak, clean, mass)
        total = Measured(own.value + scattering.value, np.hypot(own.error, scattering.error))
    return Fits(
        heights=thermal.heights,
        fitted=thermal.fitted(peak.mass.value, sweep.temperatures),
        smooth=thermal.fitted(peak.mass.value, fine_temperatures),
        damping=total,
        scattering=scattering,
        dingle_centres=plot.centres,
        dingle_logarithms=plot.logarithms,
        beat=beat,
    )


def _decay_from_disorder(detection: Detection, thermal: ThermalFit, clean: ThermalFit) -> Measured:
    """Return k in the factor exp(−k/f) by which disorder lowers the peak.

    It is taken at the temperature where noise disturbs the two heights least.
    """
    transform, area = detection.transform, thermal.area
    level = int(np.argmin(np.hypot(_relative_noise(thermal), _relative_noise(clean))))
    decay, *left_out = (
        damping.matching_decay(transform, clean.signals[level], mean[level], area)
        for mean in [detection.mean, *detection.left_out]
    )
    if np.isnan(decay):
        return Measured()
    # The jackknife misses the artefacts that all samples share.
    left = thermal.signals[level] - clean.signals[level] * np.exp(-decay * transform.x)
    noise = disturbance(transform, np.abs(transform(left)), area, detection.areas)
    shared = noise / thermal.heights[level] / np.sqrt(2) / transform.x.mean()
    return Measured(decay, float(np.fmax(detection.statistical_error(left_out, decay), shared)))


def _relative_noise(thermal: ThermalFit) -> Array:
    """Return the noise over the height, by temperature. It is huge where the peak is gone."""
    least = _FAINTEST * thermal.heights.max()
    return (thermal.noise + least) / np.maximum(thermal.heights, 1e-300)


def _dingle_plot(
    detection: Detection, peak: MeasuredPeak, thermal: ThermalFit, mass: Measured
) -> DinglePlot:
    """Return the Dingle plot at the temperature where noise and the mass tilt it least."""
    sweep, power, x = detection.sweep, detection.curve.flux_power, detection.transform.x
    factors, heavier = (
        thermal.factor(one, sweep.temperatures) for one in (mass.value, mass.value + mass.error)
    )
    with np.errstate(all="ignore"):  # a factor may be 0
        from_mass = np.diff(np.log(np.abs(heavier / factors))[:, [0, -1]])[:, 0]
    tilts = np.hypot(2 * np.pi * AREA_NOISE * _relative_noise(thermal), from_mass) / np.ptp(x)
    tilts[np.isnan(tilts) | (factors[:, 0] * factors[:, -1] <= 0)] = np.inf
    level = int(tilts.argmin())
    # An unknown orbit counts as a circle.
    circle = 2 * np.sqrt(thermal.area / peak.identity.harmonic / np.pi)
    factor = factors[level] * sweep.share_inside(peak.orbit.extent[1] if peak.orbit else circle)
    factor = np.nan * factor if power is None else factor / x**power
    centres, logarithms = damping.dingle_plot(x, thermal.signals[level], thermal.area, factor)
    decay, error = damping.dingle_decay(centres, logarithms)
    slope = Measured(decay, np.maximum(error, tilts[level]))
    # A beat that is slower than the range of fields leaves the plot straight: only orbits tell.
    if orbits := detection.beating_orbits(peak):
        beat = f"these fields do not resolve {' and '.join(orbits)}"
    elif damping.shows_beat(centres, logarithms, slope):
        beat = "its Dingle plot bends or rises"
    else:
        return DinglePlot(centres, logarithms, damping.rate(slope, mass), "")
    return DinglePlot(centres, logarithms, Measured(), beat)
