"""A table of text, and the cells that many tables have."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from yrzhpc.datasets import Group
from yrzhpc.models.registry import kinds_with

_FINEST = 1e-7  # smaller errors would be a row of zeros


@dataclass
class Table:
    """Rows of text under a title. A scan joins the tables that share a title and a header."""

    title: str
    header: list[str]
    rows: list[list[str]]
    on_terminal: bool = True
    ranks: list[int] | None = None
    """Where rows must be left out, those of the highest rank go first."""
    remarks: Sequence[str] = ()
    """They follow the title in brackets, if they hold at any point of a scan."""
    particulars: Sequence[str] = ()
    """Remarks with a number, such as the resolution: a scan keeps those that all points share."""
    footnotes: Sequence[str] = ()

    @property
    def caption(self) -> str:
        """The title with its remarks."""
        remarks = "; ".join([*self.particulars, *self.remarks])
        return f"{self.title} ({remarks})" if remarks else self.title

    def as_text(self, max_rows: int | None = None) -> str:
        kept = np.argsort(self.ranks or [0] * len(self.rows), kind="stable")[:max_rows]
        shown = [self.header, *(self.rows[row] for row in sorted(kept))]
        widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in shown]
        if hidden := len(self.rows) + 1 - len(shown):
            lines.append(f"… and {hidden:,} more rows; see yrzhpc report")
        return "\n".join([self.caption, *lines, *self.footnotes])


def number(value: float, layout: str, error: float = 0.0) -> str:
    """With its error where that is known and not zero. Both end at the error's second digit."""
    if not np.isfinite(value):
        return "–"
    if not error > 0:
        return f"{value:{layout}}"
    if error == np.inf:
        return f"{value:{layout}} ± {error:.2g}"
    exponent = int(f"{error:.1e}".partition("e")[2])
    if error > _FINEST:
        decimals = max(0, 1 - exponent)
        return f"{value:z.{decimals}f} ± {error:.{decimals}f}"
    if error < _FINEST * abs(value):
        return f"{value:{layout}} ± {error:.2g}"
    common = int(f"{max(abs(value), error):.1e}".partition("e")[2])
    scale, decimals = 10.0**common, 1 + common - exponent
    return f"({value / scale:z.{decimals}f} ± {error / scale:.{decimals}f})e{common}"


def with_units(name: str, units: str) -> str:
    """Return the heading "name (units)", or the name alone for a pure number."""
    return name if units == "1" else f"{name} ({units})"


def has_doping(model: Group) -> bool:
    """Return whether the model has a doping. Without one, that axis holds a single 0."""
    return model.attrs["kind"] in kinds_with("doping")


def case_cells(group: Group, index: Any) -> list[str]:
    return [f"{group['doping'][index[0]]:g}", f"{group['amplitude'][index[1]]:g}"]


def measured(group: Group, name: str, index: Any, layout: str) -> str:
    return number(group[name][index], layout, group[f"{name}_error"][index])
