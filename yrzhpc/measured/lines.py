"""From the sweeps of one signal to its lines' frequencies, masses and Dingle temperatures."""

from collections.abc import Sequence

import numpy as np

from yrzhpc import checks
from yrzhpc.errors import InputError
from yrzhpc.measured.field_range import between, end_of_transition, quick_length, without_spikes
from yrzhpc.measured.fitted import FittedSweep, LineFit
from yrzhpc.measured.joint_fit import JointFit, Readings
from yrzhpc.measured.line_search import MOST_CANDIDATES, find_lines
from yrzhpc.measured.line_values import lines_of
from yrzhpc.measured.sweeps import Sweep

# A background, one line and the noise need about this many readings.
FEWEST_READINGS = 20
# The range reaches down to the highest field over the first of these, where most lines have died
# away. The second is for slow lines. Both are judgements, as is the next.
_FIELD_RATIOS = (4.0, 16.0)
# The first range is kept if it has lines, and each has this many periods in it.
_ENOUGH_PERIODS = 6.0


def fit_lines(
    sweeps: Sequence[Sweep],
    *,
    tesla: tuple[float, float] | None = None,
    power: float | None = None,
) -> LineFit:
    """Return the Lifshitz-Kosevich lines that the sweeps of one signal and angle share.

    `tesla` is the range of fields, which is otherwise chosen from the data. `power` is N in the
    amplitude's factor B^N, and is otherwise 1.5 for a signal named torque and 0 for any other.
    """
    tesla, power = checked_options(tesla, power)
    exponent = power
    if exponent is None:
        exponent = 1.5 if any("torque" in sweep.signal.lower() for sweep in sweeps) else 0.0
    notes = []
    known = [sweep for sweep in sweeps if np.isfinite(sweep.kelvin)]
    if 0 < len(known) < len(sweeps):
        unknown = sorted({sweep.source for sweep in sweeps if not np.isfinite(sweep.kelvin)})
        notes.append(f"left out the sweeps of unknown temperature in {', '.join(unknown)}")
        sweeps = known
    if tesla is None:
        fit, remarks = _in_chosen_range(sweeps, exponent)
    else:
        low, high = tesla
        # 1/B has no end at zero field.
        fit, remarks = _in_range(sweeps, low or high / _FIELD_RATIOS[-1], high, exponent)
    lines, doubts = lines_of(fit)
    if power is None and any(np.isfinite(line.mass_dingle_kelvin.value) for line in lines):
        doubts.append(f"T_D assumes an amplitude ∝ B^N with N = {exponent:g}; --power sets N")
    x = fit.noise.readings.x
    return LineFit(
        lines=lines,
        sweeps=_fitted_sweeps(fit),
        tesla=(float(1 / x.max()), float(1 / x.min())),
        power=exponent,
        notes=(*notes, *remarks, *doubts),
    )


def checked_options(
    tesla: tuple[float, float] | None, power: float | None
) -> tuple[tuple[float, float] | None, float | None]:
    """Return the options of `fit_lines` as plain numbers, or raise an ArgumentError."""
    if tesla is not None:
        limits = checks.numbers("tesla", tesla, least=0)
        if limits.shape != (2,) or limits[0] >= limits[1]:
            raise checks.refuse("tesla", "must be a lower and a higher field", tesla)
        tesla = float(limits[0]), float(limits[1])
    if power is not None:
        power = checks.number("power", power, least=-10, most=10)
    return tesla, power


def _in_chosen_range(sweeps: Sequence[Sweep], power: float) -> tuple[JointFit, list[str]]:
    """Return the fit in the range of fields that the data suggest, and notes."""
    fields = np.concatenate([[], *(sweep.field for sweep in sweeps)])
    if not (high := fields.max(initial=0)):
        raise InputError("there is no sweep of the field to fit")
    low, lower = (high / ratio for ratio in _FIELD_RATIOS)
    fit, notes, has_transition = _above_transition(sweeps, low, high, power)
    periods = min((orbit.frequency for orbit in fit.orbits), default=0) * fit.noise.readings.span
    if periods < _ENOUGH_PERIODS and fields.min() < 0.8 * low and not has_transition:
        wider, remarks, _ = _above_transition(sweeps, lower, high, power)
        if wider.orbits and len(wider.orbits) >= len(fit.orbits):
            fit, notes, low = wider, remarks, lower
    if fields.min() < low and not has_transition:
        notes.append(f"left out the fields below {low:.3g} T; --tesla sets another range")
    return fit, notes


def _above_transition(
    sweeps: Sequence[Sweep], low: float, high: float, power: float
) -> tuple[JointFit, list[str], bool]:
    """Return the fit above any transition in the range, notes, and whether there is one."""
    usable, _ = _usable(sweeps, low, high)
    end = max(end_of_transition(sweep.field, sweep.values) for sweep in usable)
    fit, notes = _in_range(sweeps, max(low, end), high, power)
    # Strong lines can hide a transition, or its tail, until they are taken away.
    fitted = _fitted_sweeps(fit)
    if tail := max(end_of_transition(one.field, one.values - one.oscillation) for one in fitted):
        end = tail
        fit, notes = _in_range(sweeps, end, high, power)
    if end:
        notes.append(
            f"left out the fields below {end:.3g} T, where the signal has a step or a kink, as at"
            " a superconducting transition; --tesla sets another range"
        )
    return fit, notes, bool(end)


def _in_range(
    sweeps: Sequence[Sweep], low: float, high: float, power: float
) -> tuple[JointFit, list[str]]:
    usable, notes = _usable(sweeps, low, high)
    fit, is_complete = find_lines(Readings(usable, power))
    if not is_complete:
        notes.append(f"the search stopped after {MOST_CANDIDATES} candidates: lines may be missing")
    return fit, notes


def _usable(sweeps: Sequence[Sweep], low: float, high: float) -> tuple[list[Sweep], list[str]]:
    """Return the sweeps that can be fitted in the range, cut to it, and notes on the rest."""
    usable, notes = [], []
    for sweep in sweeps:
        inside = between(sweep, low, high)
        name = sweep.source + (f" at {sweep.kelvin:g} K" if np.isfinite(sweep.kelvin) else "")
        if len(inside.field) < FEWEST_READINGS or not np.ptp(inside.values):
            notes.append(f"left out a sweep of {name}: it is constant or too short in the range")
            continue
        clean = without_spikes(inside)
        if spikes := len(inside.field) - len(clean.field):
            notes.append(f"left out spikes in {name}: {spikes} of {len(inside.field)} readings")
        count = quick_length(len(clean.field))
        usable.append(clean._replace(field=clean.field[-count:], values=clean.values[-count:]))
    if not usable:
        raise InputError(
            f"no sweep has {FEWEST_READINGS} fields and a signal that varies"
            f" between {low:.4g} and {high:.4g} T"
        )
    return usable, notes


def _fitted_sweeps(fit: JointFit) -> tuple[FittedSweep, ...]:
    readings, oscillation = fit.noise.readings, fit.oscillation
    background = fit.noise.background(fit.left)
    return tuple(
        FittedSweep(
            sweep=sweep,
            field=sweep.field,
            values=sweep.values,
            background=background[part] + sweep.values.mean(),
            oscillation=oscillation[part],
        )
        for sweep, part in zip(readings.sweeps, readings.parts, strict=True)
    )
