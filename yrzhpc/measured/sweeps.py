"""Sweeps of the field: where each ends among a table's rows, and its averaged readings."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from yrzhpc.analysis.transform import FEWEST_FIELDS
from yrzhpc.arrays import Array

# These are judgements. They decide where sweeps end, and a note counts the rows that they drop.
_JITTER = 0.02  # of the range of fields; a smaller step back is no new sweep
_FIELD_STEPS = 1000  # a field is at rest while it stays in one such part of its range
_LONGEST_REST = 4  # times the usual stay in one part; a longer one is a pause
_FEWEST_SETTLED = 0.8  # of the rows must keep to a few settings, or else a column only drifts

MOST_FIELDS = 20_000
"""A longer sweep is averaged in this many bins."""


class Sweep(NamedTuple):
    """One signal, measured while the field ran one way at one temperature and angle."""

    signal: str
    units: str
    source: str
    field: Array
    """|B| in tesla, rising."""
    values: Array
    kelvin: float
    """NaN if unknown."""
    tilt: float
    """In degrees; NaN if unknown."""


def cut(field: Array, settings: Sequence[Array], labels: Sequence[Array]) -> list[Array]:
    """Return the rows of each sweep, in the table's order.

    A sweep ends where the field turns or changes sign, where one of `labels` changes, or where
    one of `settings` steps by more than 1. The rows of several settings may alternate.
    """
    rows, size = np.flatnonzero(np.isfinite(field) & (field != 0)), np.abs(field)
    if len(rows) < FEWEST_FIELDS or not (narrowest := _JITTER * np.ptp(size[rows])):
        return []
    parts = [rows[~_is_adjusting(field[rows], [own[rows] for own in settings])]]
    for label in (field < 0, *labels):
        parts = [group for part in parts for group in _groups(part, label[part])]
    parts = _by_settings(parts, settings)
    parts = [leg for part in parts for leg in np.split(part, turning_points(size[part]))]
    # A slow change between two sweeps hides their step until they have been parted.
    parts = _by_settings([part for part in parts if len(part) >= FEWEST_FIELDS], settings)
    return sorted((p for p in parts if np.ptp(size[p]) > narrowest), key=lambda part: part[0])


def is_ordered(values: Array) -> bool:
    """Return whether the values move in small steps, as a swept field does."""
    if len(values) < FEWEST_FIELDS:
        return False
    return bool(np.abs(np.diff(values)).mean() < np.ptp(values) / FEWEST_FIELDS)


def turning_points(field: Array) -> list[int]:
    """Return the rows at which a new sweep starts. Rows in no order are one sweep."""
    if not is_ordered(field):
        return []
    level = _levels(field)
    ends = np.flatnonzero(np.diff(level, append=-1))
    turns, direction, extreme, peak = [], 0, 0, int(level[0])
    for row, value in zip(map(int, ends), map(int, level[ends]), strict=True):
        step = value - peak
        if direction and step * direction >= 0:
            extreme, peak = row, value
        elif abs(step) > _JITTER * _FIELD_STEPS:
            turns += [extreme] * bool(direction)
            direction, extreme, peak = (1 if step > 0 else -1), row, value
    starts = {turn + 1 for turn in turns}
    # A jump back to the start is no sweep: the next one starts right after it.
    for first, last in pairwise(turns):
        steps = np.abs(np.diff(field[first : last + 1]))
        if steps.max() > abs(field[last] - field[first]) / 2:
            starts -= {first + 1, last + 1}
            starts.add(first + 1 + int(steps.argmax()))
    return sorted(starts)


def averaged(field: Array, values: Array) -> tuple[Array, Array, float]:
    """Return the rising fields, the mean value at each, and the bins' width in 1/T, or 0.

    The bins of a long sweep are even in 1/B down to half of the highest field, and even in B
    below it. Bins that were all even in 1/B would be spent near zero, where nothing oscillates.
    """
    fields = np.unique(field)
    if len(fields) <= MOST_FIELDS:
        bins = np.searchsorted(fields, field)
        return fields, np.bincount(bins, values) / np.bincount(bins), 0.0
    knee = fields[-1] / 2
    del fields
    position = np.where(field > knee, -1 / field, (field - 2 * knee) / knee**2)
    width = np.ptp(position) / (MOST_FIELDS - 1)
    bins = np.rint((position - position.min()) / width).astype(int)
    counts = np.bincount(bins)
    fields, means = (
        np.bincount(bins, own)[counts > 0] / counts[counts > 0] for own in (field, values)
    )
    return fields, means, width


def _levels(field: Array) -> Array:
    return np.rint((field - field.min()) / np.ptp(field) * _FIELD_STEPS).astype(np.int16)


def _is_adjusting(field: Array, settings: list[Array]) -> Array:
    """Return which rows were logged while the field paused and a setting changed."""
    starts = np.flatnonzero(np.diff(_levels(field), prepend=-1))
    lengths = np.diff(starts, append=len(field))
    changes = np.zeros(len(starts), dtype=bool)
    for own in settings:
        changes |= np.maximum.reduceat(own, starts) - np.minimum.reduceat(own, starts) > 1
    return np.repeat(changes & (lengths > _LONGEST_REST * np.median(lengths)), lengths)


def _groups(rows: Array, keys: Array) -> list[Array]:
    order = np.argsort(keys, kind="stable")
    ordered = keys[order]
    return np.split(rows[order], np.flatnonzero(ordered[1:] != ordered[:-1]) + 1)


def _by_settings(parts: list[Array], settings: Sequence[Array]) -> list[Array]:
    for setting in settings:
        parts = [group for part in parts for group in _by_setting(part, setting[part])]
    return parts


def _by_setting(rows: Array, values: Array) -> list[Array]:
    levels = np.unique(values)
    steps = levels[1:][~(np.diff(levels) <= 1)]
    if not len(steps):
        return [rows]
    groups = _groups(rows, np.searchsorted(steps, values, side="right"))
    groups = [group for group in groups if len(group) >= FEWEST_FIELDS]
    return groups if sum(map(len, groups)) >= _FEWEST_SETTLED * len(rows) else [rows]
