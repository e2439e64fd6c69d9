"""From the rows of a measurement to one curve against 1/B, and its spectrum."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from yrzhpc.analysis.spectrum import oscillation_peaks
from yrzhpc.analysis.transform import FEWEST_FIELDS, Peak, Transform
from yrzhpc.arrays import Array

_JITTER = 0.02  # of the range of fields; a smaller step back is no new sweep
_SAME_ANGLE, _SAME_RATIO = 0.25, 0.05
_SAME_RANGE = 0.8
_WIDEST_RATIO = 10.0
_FEWEST_PERIODS = 4
_FEWEST_BINS, _MOST_BINS = 256, 4096


class Condition(NamedTuple):
    """A column that should stay put during a sweep, such as the temperature."""

    heading: str
    numbers: Array
    is_angle: bool

    def typical(self, rows: Array) -> float:
        known = self.numbers[rows][np.isfinite(self.numbers[rows])]
        return float(np.median(known)) if known.size else 0.0

    def differ(self, first: Any, second: Any) -> Any:
        return abs(first - second) > (_SAME_ANGLE if self.is_angle else _SAME_RATIO * abs(first))

    def split(self, rows: Array) -> list[Array]:
        """By its settings, if it keeps to a few."""
        levels = np.unique(self.numbers[rows][np.isfinite(self.numbers[rows])])
        steps = levels[1:][self.differ(levels[1:], levels[:-1])]
        setting = np.searchsorted(steps, self.numbers[rows], side="right")
        if np.bincount(setting).min() < FEWEST_FIELDS:
            return [rows]
        return [rows[setting == level] for level in range(len(steps) + 1)]


class Curve(NamedTuple):
    name: str
    sweeps: list[tuple[Array, Array]]
    """|B| and the signal, as measured."""
    transform: Transform
    """In 1/T, so that its areas are frequencies in tesla."""
    signal: Array
    peaks: list[Peak]
    note: str


def curves(
    name: str, field: Array, signal: Array, conditions: list[Condition], labels: Array
) -> Iterator[Curve]:
    """One for each sign of the field, label, temperature and angle. Raises ValueError if none."""
    rows = np.flatnonzero(np.isfinite(field) & np.isfinite(signal) & (field != 0))
    groups: list[tuple[tuple[str, bool], list[float], list[Array]]] = []
    for label, negative in dict.fromkeys(zip(labels[rows], field[rows] < 0, strict=True)):
        own = rows[(labels[rows] == label) & ((field[rows] < 0) == negative)]
        for sweep in _sweeps(own, np.abs(field), conditions):
            at = [condition.typical(sweep) for condition in conditions]
            alike = [
                g
                for g in groups
                if g[0] == (label, negative)
                and not any(map(Condition.differ, conditions, g[1], at))
            ]
            if alike:
                alike[0][2].append(sweep)
            else:
                groups.append(((label, negative), at, [sweep]))
    if not groups:
        raise ValueError(f"has fewer than the {FEWEST_FIELDS} different fields that a curve needs")
    for (label, negative), at, sweeps in groups:
        settings = [
            f"{condition.heading} = {at[n]:.3g}"
            for n, condition in enumerate(conditions)
            if any(condition.differ(at[n], group[1][n]) for group in groups)
        ]
        parts = [name, label, *settings, "B < 0" * int(negative)]
        yield _curve(", ".join(filter(None, parts)), [(abs(field[s]), signal[s]) for s in sweeps])


def _sweeps(rows: Array, field: Array, conditions: list[Condition]) -> list[Array]:
    """The rows between turning points. Rows in no order are one sweep."""
    margin, fields = _JITTER * np.ptp(field[rows]), field[rows].tolist()
    starts, direction, extreme = [0], 0.0, 0
    for place, value in enumerate(fields):
        step = value - fields[extreme]
        if step * direction > 0:
            extreme = place
        elif abs(step) > margin:
            starts += [extreme + 1] * bool(direction)
            direction, extreme = np.sign(step), place
    # A jump back to the start belongs to the sweep that follows it.
    parts = np.split(
        rows, [s for s, after in zip(starts[1:], [*starts[2:], -1], strict=False) if after != s + 1]
    )
    sweeps = [part for part in parts if len(np.unique(field[part])) >= FEWEST_FIELDS]
    if 2 * sum(map(len, sweeps)) < len(rows) or len(parts) > len(rows) / FEWEST_FIELDS:
        sweeps = [rows]
    # Sorted by field, the rows of several temperatures alternate.
    for condition in conditions:
        sweeps = [part for sweep in sweeps for part in condition.split(sweep)]
    return [sweep for sweep in sweeps if len(np.unique(field[sweep])) >= FEWEST_FIELDS]


def _curve(name: str, sweeps: list[tuple[Array, Array]]) -> Curve:
    widest = max(np.ptp(field) for field, _ in sweeps)
    main = max((s for s in sweeps if np.ptp(s[0]) >= 0.99 * widest), key=lambda s: len(s[0]))
    x, _ = _ascending(*main)
    used = [s for s in sweeps if np.ptp(np.clip(s[0], 1 / x[-1], 1 / x[0])) >= _SAME_RANGE * widest]
    each = [_ascending(*sweep) for sweep in used]
    shared = (x >= max(own[0] for own, _ in each)) & (x <= min(own[-1] for own, _ in each))
    notes = [f"{len(used)} of {len(sweeps)} sweeps are averaged"] * (len(sweeps) > 1)
    if x[-1] > _WIDEST_RATIO * x[0]:
        # Nearly all of such a range in 1/B lies at weak fields, where nothing oscillates.
        shared &= x <= 2 * x[0]
        notes.append("the sweep comes near zero, so its upper half is used; trim it to choose")
    if shared.sum() < FEWEST_FIELDS:
        raise ValueError(f"has fewer than {FEWEST_FIELDS} fields in the range of its spectrum")
    x = x[shared]
    signal = np.mean([np.interp(x, *own) for own in each], axis=0)
    x, signal = _binned(x, signal - _background(x, signal))
    # Beyond this, the middle of the window has fewer than two fields to a period.
    highest = 1 / (2 * np.interp((x[0] + x[-1]) / 2, x, np.gradient(x)))
    peaks = [peak for peak in oscillation_peaks(x, signal) if peak.area <= highest]
    transform = Transform(x)
    if not peaks:
        notes.append("if it oscillates only at its highest fields, trim it to those")
    elif (periods := peaks[0].area / transform.resolution) < _FEWEST_PERIODS:
        notes.append(f"{periods:.1f} periods fix the frequency only to several per cent")
    note = "; ".join([f"the spectrum is of {1 / x[-1]:.4g} to {1 / x[0]:.4g} T", *notes])
    return Curve(name, sweeps, transform, signal, peaks, note)


def _background(x: Array, signal: Array) -> Array:
    """Quadratic in B as well as in 1/B, since torque and resistance grow with the field."""
    powers = np.power.outer(x / x[0], [-2, -1, 0, 1, 2])
    weights = np.sqrt(np.gradient(x) * np.sin(np.pi * (x - x[0]) / np.ptp(x)) ** 2)
    terms = np.linalg.lstsq(powers * weights[:, None], signal * weights, rcond=None)[0]
    return powers @ terms


def _binned(x: Array, signal: Array) -> tuple[Array, Array]:
    """Dense data in even bins of 1/B. Left uneven, its sparse end would alias into false peaks."""
    if len(x) <= _FEWEST_BINS:
        return x, signal
    step = np.clip(np.quantile(np.diff(x), 0.99), np.ptp(x) / _MOST_BINS, np.ptp(x) / _FEWEST_BINS)
    _, bins, counts = np.unique(
        np.round((x - x[0]) / step), return_inverse=True, return_counts=True
    )
    centres, means = (np.bincount(bins, values) / counts for values in (x, signal))
    even = np.linspace(centres[0], centres[-1], round(np.ptp(x) / step) + 1)
    return even, CubicSpline(centres, means)(even)


def _ascending(field: Array, signal: Array) -> tuple[Array, Array]:
    x, places, repeats = np.unique(1 / field, return_inverse=True, return_counts=True)
    return x, np.bincount(places, signal) / repeats
