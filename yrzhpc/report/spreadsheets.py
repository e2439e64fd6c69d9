"""Tidy CSV: one file for each group and set of dimensions, one row for each point."""

import csv
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.datasets import Group, Results
from yrzhpc.models.registry import KINDS

MAX_ROWS = 1_048_575  # a spreadsheet's limit, less the header
_BATCH_ROWS = 50_000
# These go wherever their axis does.
_SECOND_LABELS = ("wavevector", "field_tesla", "frequency", "kelvin", "signal_units")
_SWEEP_LABELS = ("signal", "tilt")


def write_tables(results: Results, folder: Path) -> Iterator[Path]:
    for name, group in results.groups.items():
        if name.startswith("campaign"):
            continue
        # An axis whose values differ between the points of a scan is a label of NAME_index.
        second = [*(label for label in group if f"{label}_index" in group), *_SECOND_LABELS]
        if name == "sweeps":
            second += _SWEEP_LABELS
        absent = _absent_orbits(results) if name == "orbits" else ()
        by_dimensions = defaultdict(list)
        for variable, item in group.variables.items():
            is_label = item.dimensions == (variable,) or variable in second
            if not is_label and not variable.startswith(absent):
                by_dimensions[item.dimensions].append(variable)
        for dimensions, variables in by_dimensions.items():
            labels = [
                label
                for label in second
                if label in group and set(group.variables[label].dimensions) <= set(dimensions)
            ]
            stem = name if name == "model" and "mu" in variables else f"{name}-{variables[0]}"
            columns = [*dimensions, *labels, *variables]
            rows: range | Array = range(group[variables[0]].size)
            if "measured" in results and len(dimensions) > 1:
                rows = _filled_rows(group, variables)
            yield from _write(group, dimensions, columns, rows, folder / stem)


def _filled_rows(group: Group, variables: list[str]) -> Array:
    """Return the rows that hold a number; the others only pad sweeps of unequal length."""
    numbers = [group[name] for name in variables if group[name].dtype.kind == "f"]
    filled = np.flatnonzero(~np.isnan(numbers).all(axis=0))
    # One empty row still replaces the file that an earlier export left.
    return filled if filled.size else np.arange(1)


def _absent_orbits(results: Results) -> tuple[str, ...]:
    """Return how the datasets start of the orbits that this model cannot have, or has not."""
    absent: tuple[str, ...] = ()
    if not KINDS[results["model"].attrs["kind"]].has_tips:
        absent += ("alpha_", "beta_", "outcome", "limit_outcome")
    if results.complete and np.isnan(results["orbits"].get("reconstructed_area", 0)).all():
        absent += ("reconstructed_",)
    return absent


def _write(
    group: Group, dimensions: tuple[str, ...], columns: list[str], rows: range | Array, stem: Path
) -> Iterator[Path]:
    shape = tuple(len(group[dimension]) for dimension in dimensions)
    total, items = len(rows), [group.variables[name] for name in columns]
    header = [
        name if item.units == "1" else f"{name} [{item.units}]"
        for name, item in zip(columns, items, strict=True)
    ]
    for part, first in enumerate(range(0, total, MAX_ROWS), 1):
        path = stem.with_name(stem.name + f"-{part}" * (total > MAX_ROWS) + ".csv")
        stop = min(total, first + MAX_ROWS)
        # The byte-order mark makes Excel read α and π as UTF-8.
        with path.open("w", encoding="utf-8-sig", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(_cells(np.array(header)))
            for start in range(first, stop, _BATCH_ROWS):
                batch = np.asarray(rows[start : min(stop, start + _BATCH_ROWS)])
                index = dict(zip(dimensions, np.unravel_index(batch, shape), strict=True))
                data = (item.data[tuple(index[d] for d in item.dimensions)] for item in items)
                writer.writerows(zip(*map(_cells, data), strict=True))
        yield path


def _cells(values: Array) -> list[Any]:
    """NaN is an empty cell, and text that a spreadsheet would evaluate gets an apostrophe."""
    if values.dtype.kind in "UO":
        texts = values.tolist()
        return [
            f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text for text in texts
        ]
    return ["" if value != value else value for value in values.tolist()]
