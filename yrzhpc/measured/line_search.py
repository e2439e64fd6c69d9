"""The search for lines: add the best candidate, refit, test it, and at the end prune."""

import itertools

import numpy as np
import scipy

from yrzhpc.analysis.significance import FALSE_ALARM, Trial, false_alarm
from yrzhpc.arrays import Array
from yrzhpc.measured.field_range import quick_length
from yrzhpc.measured.joint_fit import (
    FEWEST_PERIODS,
    JointFit,
    Key,
    Orbit,
    Readings,
    fit_orbits,
    orthonormal,
    reweighted,
    white_noise,
    without_lines,
)

# The constants of this module are judgements, checked by benchmarks/line_fits.py.
# The search adds this many candidates at most, and warns if that did not suffice.
MOST_CANDIDATES = 24
# These judgements only start the fit, and benchmarks/line_fits.py checks that it finds its lines.
# The amplitude of a trial line falls across the range by these logarithms,
_TRIAL_FALLS = (0.0, 3.0, 8.0, 20.0)
# and X of its thermal factor X/sinh X has these values in the warmest sweep.
_TRIAL_ARGUMENTS = (1.0, 4.0, 12.0)
# A line with fewer periods than this in the range is a bend of the background,
_SLOWEST = 3.0
# and so is one with fewer than this before it has died away.
_SHORTEST = 1.5
# A line is tested in this many sweeps, where it is strongest; weaker ones would dilute the test.
_TESTED_SWEEPS = 4
# It is tested where it has this share of its largest amplitude, for noise changes along a sweep.
_FAINTEST = 0.01
# The test leaves out this share of the readings at each end, where instruments lag or settle.
_ENDS = 0.01
# A line must stand beside a background of this many more degrees than was fitted.
_SPARE_DEGREES = 3
# The highest harmonic that is tied to a fundamental.
_HIGHEST_HARMONIC = 6
# Tying a true harmonic raises χ² by less than this, in 999 of 1000 fits (3 degrees of freedom).
_TYING_LOSS = 16.3
# A harmonic that is not ideal may lose this share of its own χ²: 0.4 resolutions in frequency.
# It must then be weaker and heavier than its fundamental, and follow the harmonic below it.
_TYING_SHARE = 0.45
# A line within this many resolutions of a stronger one could be that one's misfit.
_SIDE_REACH = 3.0
# Lines closer than this share of a resolution are one line.
_CLOSEST = 0.3
# Side lines must lower χ² by this much more than a smooth misfit with as many parameters.
_SIDE_LINE_GAIN = 9.0
# Together they must also lower it by this share of the weakest one's own χ², at any noise.
_SIDE_LINE_SHARE = 0.002


def find_lines(readings: Readings) -> tuple[JointFit, bool]:
    """Return the fit of all significant lines, and whether the search came to its end."""
    fit = best = without_lines(readings)
    failures = 0
    # Lines that are still missing count as noise, so one failure does not end the search.
    for _ in range(MOST_CANDIDATES):
        if failures == 2 or not _has_room(fit):
            return _finished(best), True
        fit = reweighted(fit_orbits(fit.noise, (*fit.orbits, _candidate(fit))))
        if _false_alarm(fit, (len(fit.orbits) - 1, 1)) < FALSE_ALARM:
            fit = best = _without_false_side_lines(fit, len(fit.orbits) - 1)
            failures = 0
        else:
            failures += 1
    return _finished(best), False


def _has_room(fit: JointFit) -> bool:
    """Return whether one more line leaves half of the readings to the noise, and there is any."""
    readings = fit.noise.readings
    left = fit.left
    is_exact = np.std(left - fit.noise.background(left)) < 1e-9 * np.std(readings.values)
    return not is_exact and 2 * (fit.parameters + 4 + sum(fit.noise.degrees)) <= len(readings.x)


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


def _false_alarm(fit: JointFit, key: Key) -> float:
    """Return the probability that noise gives the line `key`, beside all the others."""
    readings, wave = fit.noise.readings, fit.waves[key]
    lowest = max(_SLOWEST / readings.span, _SHORTEST * _resolution(fit, key[0]))
    if fit.orbits[key[0]].frequency < lowest:
        return 1.0
    strengths = [
        np.sum(np.abs(wave[part]) ** 2) / np.median(variances)
        for part, variances in zip(readings.parts, fit.noise.variances, strict=True)
    ]
    trials = []
    for index in np.argsort(strengths)[-_TESTED_SWEEPS:]:
        part = readings.parts[index]
        background = readings.polynomials[index][: fit.noise.degrees[index] + _SPARE_DEGREES]
        known = np.vstack([background, fit.shapes(part, without=key)])
        line = np.array([wave[part].real, wave[part].imag])
        tested = _tested_readings(np.abs(wave[part]), len(known))
        known, line, field = known[:, tested], line[:, tested], 1 / readings.x[part][tested]
        left = (fit.left + wave.real)[part][tested]
        ripple = _ripple(field, left, known, line, key[1] * fit.orbits[key[0]].frequency)
        trials.append(Trial(readings.values[part][tested], np.vstack([known, ripple]), line))
    places = readings.highest_frequency * readings.span * len(_TRIAL_FALLS)
    return false_alarm(trials, places)


def _tested_readings(amplitude: Array, shapes: int) -> slice:
    """Return the readings of a sweep in which a line is tested: at least ten for each shape."""
    ends = int(_ENDS * len(amplitude))
    stop = len(amplitude) - ends
    first = int(np.argmax(amplitude >= _FAINTEST * amplitude.max()))
    start = max(ends, min(first, stop - 10 * shapes))
    return slice(stop - quick_length(stop - start), stop)


def _ripple(field: Array, values: Array, known: Array, line: Array, frequency: float) -> Array:
    """Return the cos and sin of a ripple in B if it explains the values better than the line.

    A ripple in time, as from a thermostat, matches a damped line over a stretch of the sweep.
    """
    basis = orthonormal(np.vstack([np.ones_like(field), known]))
    left: Array = values - values @ basis.T @ basis
    length = scipy.fft.next_fast_len(16 * len(field))
    even, step = np.linspace(field[0], field[-1], len(field), retstep=True)
    heights = np.abs(scipy.fft.rfft(np.interp(even, field, left), length))
    rates = scipy.fft.rfftfreq(length, step)
    matching = (rates > frequency / field[-1] ** 2) & (rates < frequency / field[0] ** 2)
    phase = 2 * np.pi * rates[np.argmax(heights * matching)] * field
    ripple = np.array([np.cos(phase), np.sin(phase)])
    by_ripple, by_line = (
        np.linalg.norm(orthonormal(rows - rows @ basis.T @ basis) @ left) for rows in (ripple, line)
    )
    return ripple if matching.any() and by_ripple > by_line else ripple[:0]


def _resolution(fit: JointFit, index: int) -> float:
    readings = fit.noise.readings
    return readings.resolution(readings.envelope(fit.orbits[index], 1) ** 2)


def _strength(fit: JointFit, key: Key) -> float:
    """Return the line's own χ²."""
    return float(np.sum(fit.noise.whitened(fit.waves[key].real) ** 2))


def _without_false_side_lines(fit: JointFit, newest: int | None = None) -> JointFit:
    """Return the fit with side lines dropped where a smooth misfit of their neighbour does as well.

    Side lines are tried together, and then singly. During the search, only a group with the
    `newest` line is tried, and no single line, whose partner may still be missing.
    """
    power = [np.sum(np.abs(fit.waves[index, 1]) ** 2) for index in range(len(fit.orbits))]
    for parent in np.argsort(power)[::-1]:
        offsets = np.abs([one.frequency - fit.orbits[parent].frequency for one in fit.orbits])
        resolution = _resolution(fit, parent)
        near = np.flatnonzero(offsets < _SIDE_REACH * resolution).tolist()
        stronger = np.array([fit.orbits[i].frequency for i in near if power[i] > power[parent]])
        sides = [
            index
            for index in near
            if power[index] < power[parent]
            and (offsets[index] < np.abs(stronger - fit.orbits[index].frequency)).all()
        ]
        groups = [sides] if len(sides) > 1 and newest in (None, *near) else []
        if newest is None:
            groups += [[index] for index in sides]
        for group in groups:
            smooth, loss = _with_misfit(fit, parent, group, near)
            weakest = min(_strength(fit, (index, 1)) for index in group)
            needed = max(_SIDE_LINE_GAIN, _SIDE_LINE_SHARE * weakest * (group == sides))
            if loss < needed or offsets[group].max() < _CLOSEST * resolution:
                far = [orbit for index, orbit in enumerate(fit.orbits) if index not in near]
                fit = fit_orbits(fit.noise, [*far, *smooth.orbits])
                return _without_false_side_lines(fit) if newest is None else fit
    return fit


def _with_misfit(
    fit: JointFit, parent: int, sides: list[int], near: list[int]
) -> tuple[JointFit, float]:
    """Return the fit of the lines `near` with a misfit in place of the `sides`, and the rise of χ².

    Each side line gives way to two more degrees of the misfit, which have as many parameters.
    """
    curve, kept = fit.isolated(near), [index for index in near if index not in sides]
    degrees = {index: fit.orbits[index].misfit_degree for index in kept}
    degrees[parent] = max(degrees[parent], 1) + 2 * len(sides)
    # A misfit is shaped around its line, so the line settles first.
    start = [fit.orbits[index]._replace(misfit_degree=0) for index in kept]
    rigid = fit_orbits(white_noise(fit.noise.readings, fit.noise.degrees), start, curve)
    orbits = zip(rigid.orbits, degrees.values(), strict=True)
    smooth = fit_orbits(fit.noise, [one._replace(misfit_degree=n) for one, n in orbits], curve)
    lines = fit_orbits(fit.noise, [fit.orbits[index] for index in near], curve)
    return smooth, smooth.chi_squared + smooth.parameters - lines.chi_squared - lines.parameters


def _pruned(fit: JointFit) -> JointFit:
    """Return the fit without the lines that later ones have made insignificant."""
    for key in sorted(fit.waves, key=lambda key: _strength(fit, key)):
        if _false_alarm(fit, key) >= FALSE_ALARM:
            orbits = [orbit for index, orbit in enumerate(fit.orbits) if index != key[0]]
            return _pruned(reweighted(fit_orbits(fit.noise, orbits)))
    return fit


def _tied(fit: JointFit) -> JointFit:
    """Return the fit with the lines at multiples of another's frequency made its harmonics."""
    strongest = sorted(range(len(fit.orbits)), key=lambda index: -_strength(fit, (index, 1)))
    for low, high in itertools.permutations(strongest, 2):
        fundamental, line = fit.orbits[low], fit.orbits[high]
        p = round(line.frequency / fundamental.frequency)
        added = {p * harmonic for harmonic in line.harmonics}
        if not 1 < p <= _HIGHEST_HARMONIC or added & set(fundamental.harmonics):
            continue
        if abs(line.frequency - p * fundamental.frequency) > _resolution(fit, high):
            continue
        tied = fundamental._replace(harmonics=tuple(sorted({*fundamental.harmonics, *added})))
        curve = fit.isolated((low, high))
        rigid = fit_orbits(fit.noise, [tied._replace(misfit_degree=0)], curve)
        apart = [orbit._replace(misfit_degree=0) for orbit in (fundamental, line)]
        loss = rigid.chi_squared - fit_orbits(fit.noise, apart, curve).chi_squared
        is_weaker = strongest.index(low) < strongest.index(high)
        is_light = fit.noise.readings.has_mass and line.mass < (p - 0.5) * fundamental.mass
        is_expected = p - 1 in fundamental.harmonics and is_weaker and not is_light
        if loss < _TYING_LOSS or (is_expected and loss < _TYING_SHARE * _strength(fit, (high, 1))):
            # A harmonic that is not ideal gets a misfit, or it would pull on the mass and T_D.
            degree = max(tied.misfit_degree, line.misfit_degree, int(loss > _TYING_LOSS))
            others = [orbit for index, orbit in enumerate(fit.orbits) if index not in (low, high)]
            return _tied(fit_orbits(fit.noise, [*others, tied._replace(misfit_degree=degree)]))
    return fit


def _finished(fit: JointFit) -> JointFit:
    """Return the fit without false lines, and with its harmonics tied.

    Insignificant lines go first, so that they leave no misfit behind.
    """
    fit = _pruned(fit)
    merged = _without_false_side_lines(fit)
    return reweighted(_tied(fit if merged is fit else _pruned(merged)))
