"""The search for lines: add the best candidate, refit, test it, and at the end prune."""

import itertools

import numpy as np
import scipy

from yrzhpc.analysis.significance import FALSE_ALARM, Trial, false_alarm
from yrzhpc.measured.joint_fit import (
    FEWEST_PERIODS,
    JointFit,
    Orbit,
    Readings,
    fit_orbits,
    reweighted,
    without_lines,
)

# The constants of this module are judgements, checked by benchmarks/line_fits.py.
# The search adds this many candidates at most, and warns if that did not suffice.
MOST_CANDIDATES = 24
# Candidates fall across the range by these logarithms, and have these X in the warmest sweep.
_TRIAL_FALLS = (0.0, 3.0, 8.0, 20.0)
_TRIAL_ARGUMENTS = (1.0, 4.0, 12.0)
# A line is tested in this many sweeps, where it is strongest; weaker ones would dilute the test.
_TESTED_SWEEPS = 4
# The highest harmonic that is tied to a fundamental.
_HIGHEST_HARMONIC = 6
# A harmonic lies within this share of its resolution from a multiple of the fundamental.
_HARMONIC_REACH = 0.5
# A line within this many resolutions of a stronger one could be that one's misfit.
_SIDE_REACH = 3.0
# Two lines that drift apart by fewer periods than this across the range are one line.
_FEWEST_BEATS = 0.5
# Side lines must lower χ² by this much more than a smooth misfit with as many parameters.
_SIDE_LINE_GAIN = 9.0


def find_lines(readings: Readings) -> tuple[JointFit, bool]:
    """Return the fit of all significant lines, and whether the search came to its end."""
    fit = best = without_lines(readings)
    failures = 0
    # Lines that are still missing count as noise, so one failure does not end the search.
    for _ in range(MOST_CANDIDATES):
        if failures == 2 or not _has_room(fit):
            return _pruned(best), True
        fit = reweighted(fit_orbits(fit.noise, (*fit.orbits, _candidate(fit))))
        if _false_alarm(fit, (len(fit.orbits) - 1, 1)) < FALSE_ALARM:
            fit = best = _without_false_side_lines(_tied(fit), fewest=2)
            failures = 0
        else:
            failures += 1
    return _pruned(best), False


def _has_room(fit: JointFit) -> bool:
    """Return whether one more line leaves half of the readings to the noise, and there is any."""
    readings = fit.noise.readings
    left = readings.values - fit.oscillation - fit.misfit
    is_exact = np.std(left - fit.noise.background(left)) < 1e-9 * np.std(readings.values)
    return not is_exact and 2 * (_parameters(fit) + 4 + sum(fit.noise.degrees)) <= len(readings.x)


def _parameters(fit: JointFit) -> int:
    per_orbit = 2 + fit.noise.readings.has_mass
    return per_orbit * len(fit.orbits) + 2 * len(fit.waves) + len(fit.misfit_shapes)


def _candidate(fit: JointFit) -> Orbit:
    """Return the damped line that matches the residual best, by a matched filter of all sweeps."""
    readings = fit.noise.readings
    weighted = fit.noise.weighted(fit.residual)
    # Readings are moved to a grid of 16 points in the shortest period, and padded fourfold.
    step = 1 / (16 * readings.highest_frequency)
    places = np.rint((readings.x - readings.x.min()) / step).astype(int)
    length = scipy.fft.next_fast_len(4 * int(places.max()), real=True)
    frequencies = scipy.fft.rfftfreq(length, step)[: length // 16]

    # A line's period in readings changes along a sweep, and so does the noise that it meets.
    coarse = np.geomspace(frequencies[1], frequencies[-1], 100)
    samples, precisions = [], []
    for part, variances in zip(readings.parts, fit.noise.variances, strict=True):
        indices, steps = readings.steps(part)
        cycles = np.abs((np.outer(coarse, steps) + 0.5) % 1 - 0.5)
        modes = np.interp(2 * cycles * len(variances), np.arange(len(variances)) + 1, variances)
        samples.append(indices)
        precisions.append(len(variances) / len(indices) / modes)
    sampled, precision = np.concatenate(samples), np.hstack(precisions)

    masses = [readings.mass_at(x) for x in _TRIAL_ARGUMENTS] if readings.has_mass else [np.nan]
    found = []
    for fall, mass in itertools.product(_TRIAL_FALLS, masses):
        orbit = Orbit(0.0, fall / readings.span, mass)
        envelope = readings.envelope(orbit, 1)
        sums = scipy.fft.rfft(np.bincount(places, envelope * weighted), length)[: len(frequencies)]
        variance = np.interp(frequencies, coarse, precision @ envelope[sampled] ** 2)
        allowed = frequencies >= max(FEWEST_PERIODS, fall) / readings.span
        gains = np.abs(sums) ** 2 / variance * allowed
        found.append((gains.max(), orbit._replace(frequency=frequencies[gains.argmax()])))
    return max(found, key=lambda pair: pair[0])[1]


def _false_alarm(fit: JointFit, key: tuple[int, int]) -> float:
    """Return the probability that noise gives the line `key`, beside all the others."""
    readings, wave = fit.noise.readings, fit.waves[key]
    strengths = [
        np.sum(np.abs(wave[part]) ** 2) / np.median(variances)
        for part, variances in zip(readings.parts, fit.noise.variances, strict=True)
    ]
    trials = []
    for index in np.argsort(strengths)[-_TESTED_SWEEPS:]:
        part = readings.parts[index]
        background = readings.polynomials[index][: fit.noise.degrees[index]]
        known = np.vstack([background, fit.shapes(part, without=key)])
        line = np.array([wave[part].real, wave[part].imag])
        trials.append(Trial(readings.values[part], known, line))
    places = readings.highest_frequency * readings.span * len(_TRIAL_FALLS)
    return false_alarm(trials, places)


def _resolution(fit: JointFit, key: tuple[int, int]) -> float:
    readings = fit.noise.readings
    return readings.resolution(readings.envelope(fit.orbits[key[0]], key[1]) ** 2)


def _tied(fit: JointFit) -> JointFit:
    """Return the fit with every line at a multiple of another's frequency made its harmonic."""
    for (low, fundamental), (high, line) in itertools.permutations(enumerate(fit.orbits), 2):
        p = round(line.frequency / fundamental.frequency)
        added = {p * harmonic for harmonic in line.harmonics}
        if p > _HIGHEST_HARMONIC or p < 2 or added & set(fundamental.harmonics):
            continue
        offset = abs(line.frequency - p * fundamental.frequency)
        if offset < _HARMONIC_REACH * _resolution(fit, (high, 1)):
            orbits = list(fit.orbits)
            harmonics = tuple(sorted({*fundamental.harmonics, *added}))
            orbits[low] = fundamental._replace(harmonics=harmonics)
            del orbits[high]
            return _tied(fit_orbits(fit.noise, orbits))
    return fit


def _without_false_side_lines(fit: JointFit, fewest: int) -> JointFit:
    """Return the fit with side lines dropped where a smooth misfit of their neighbour does as well.

    Side lines are tried together if there are at least `fewest`, and for `fewest` = 1 singly too.
    """
    power = {key: np.sum(np.abs(wave) ** 2) for key, wave in fit.waves.items()}
    for key in sorted(power, key=lambda key: -power[key]):
        parent, centre = key[0], key[1] * fit.orbits[key[0]].frequency
        offsets = {
            index: abs(orbit.frequency - centre)
            for index, orbit in enumerate(fit.orbits)
            if index != parent and power[index, 1] < power[parent, 1]
        }
        reach = _SIDE_REACH * _resolution(fit, key)
        sides = [index for index, offset in offsets.items() if offset < reach]
        groups = [sides] if len(sides) >= fewest else []
        if fewest == 1 and len(sides) > 1:
            groups += [[index] for index in sides]
        for group in groups:
            smooth = _with_misfit(fit, parent, group)
            beats = max(offsets[index] for index in group) * fit.noise.readings.span
            loss = smooth.residual @ smooth.residual - fit.residual @ fit.residual
            loss += _parameters(smooth) - _parameters(fit)
            if beats < _FEWEST_BEATS or loss < _SIDE_LINE_GAIN:
                return _without_false_side_lines(smooth, fewest)
    return fit


def _with_misfit(fit: JointFit, parent: int, sides: list[int]) -> JointFit:
    """Return the fit in which two more degrees of the parent's misfit replace each side line."""
    orbits = list(fit.orbits)
    degree = max(orbits[parent].misfit_degree, 1) + 2 * len(sides)
    orbits[parent] = orbits[parent]._replace(misfit_degree=degree)
    moved = fit_orbits(fit.noise, [one for index, one in enumerate(orbits) if index not in sides])
    return fit_orbits(fit.noise, moved.orbits)  # the misfit's shapes follow the line's move


def _pruned(fit: JointFit) -> JointFit:
    """Return the fit without the lines that later ones have made insignificant."""
    while fit.orbits:
        fit = _without_false_side_lines(fit, fewest=1)
        chances = {key: _false_alarm(fit, key) for key in fit.waves}
        index, p = max(chances, key=lambda key: chances[key])
        if chances[index, p] < FALSE_ALARM:
            return reweighted(fit)
        orbits = list(fit.orbits)
        orbit = orbits.pop(index)
        others = tuple(harmonic for harmonic in orbit.harmonics if harmonic != p)
        if p > 1:
            orbits.append(orbit._replace(harmonics=others))
        else:  # without a fundamental, its harmonics are lines of their own
            orbits += [Orbit(n * orbit.frequency, n * orbit.decay, n * orbit.mass) for n in others]
        fit = reweighted(fit_orbits(fit.noise, orbits))
    return fit
