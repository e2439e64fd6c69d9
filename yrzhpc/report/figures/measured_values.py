"""Measured frequencies, masses and wavevectors, on a figure and in a table."""

import csv
import math
from collections.abc import Sequence
from importlib.resources import as_file, files
from itertools import cycle
from typing import Any

import numpy as np

from yrzhpc.measured.reading import Measured, read
from yrzhpc.measured.values import Value
from yrzhpc.report.figures import style
from yrzhpc.report.table import Table, number

_MOST_LABELS = 7
UNITS = {"frequency": "T", "mass": "m_e", "wavevector": "2π/a"}
COORDINATES = {"doping": "doping", "field.tilt": "tilt"}
"""The axes of the results on which a measured value can have a place."""


def draw_published(axes: Any, quantity: str, scale: float = 1.0) -> str:
    """Against doping. Returns the credit for the caption."""
    with as_file(files("yrzhpc.report").joinpath("measurements.csv")) as path:
        rows = csv.DictReader(path.read_text(encoding="utf-8").splitlines())
        values = [
            value._replace(label=row["material"])
            for value, row in zip(read(path).values, rows, strict=True)
            if value.quantity == quantity
        ]
    draw_values(axes, values, quantity, "doping", scale)
    return "Measurements: " + "; ".join(dict.fromkeys(value.source for value in values)) + "."


def draw_values(
    axes: Any, values: Sequence[Value], quantity: str, key: str, scale: float = 1.0
) -> None:
    """A value whose place on this axis is unknown is a horizontal line."""
    looks = zip(cycle("*PXD^vs"), cycle([":", "-.", "--", (0, (5, 1, 1, 1, 1, 1))]), strict=False)
    labels = list(dict.fromkeys(value.label for value in values))
    look_of = dict(zip(labels, looks, strict=False))
    for value in (value for value in values if value.quantity == quantity):
        label = value.label if len(labels) <= _MOST_LABELS else ""
        marker, dashes = look_of.get(label, ("*", ":"))
        label = f"{style.literal(label)}, measured" if label else "measured"
        y, error = scale * value.value, scale * np.nan_to_num(value.error)
        if math.isfinite(x := getattr(value, COORDINATES.get(key, "absent"), math.nan)):
            options = {"fmt": marker, "color": "black", "markersize": 7, "zorder": 5}
            axes.errorbar(x, y, error, label=label, **options)
        else:
            label += f"\n({COORDINATES[key]} not given)" if key in COORDINATES else ""
            axes.axhline(y, color=style.GREY, linestyle=dashes, linewidth=1, label=label)
            axes.axhspan(y - error, y + error, color=style.GREY, alpha=0.08, linewidth=0)


def table(measured: Measured) -> Table:
    """Return what was read, for the user to check."""
    rows = [
        [
            f"{v.quantity} ({UNITS[v.quantity]})",
            number(v.value, ".6g", v.error),
            *(number(place, "g") for place in (v.doping, v.tilt)),
            v.label,
            v.source,
        ]
        for v in measured.values
    ]
    header = ["quantity", "value", "doping", "tilt (°)", "label", "source"]
    return Table(f"Measured values in {measured.name}", header, rows)


def notes(measured: Measured) -> list[str]:
    return [f"{measured.name}: {note}" for note in measured.notes]
