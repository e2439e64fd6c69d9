"""The files beside the hoppings: .win, .wout and _centres.xyz. Errors give only the cause."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.models.wannier90 import fortran

BOHR = 0.529177210903  # Å, CODATA 2018


@dataclass(frozen=True)
class Win:
    """Wannier90's input: its cell in Å, and the first word of each keyword's value."""

    cell: Array | None = None
    keywords: dict[str, str] = field(default_factory=dict)

    def flag(self, keyword: str) -> bool:
        """Return a logical keyword. Wannier90 takes any value with a t in it as true."""
        return "t" in self.keywords.get(keyword, "")

    @property
    def translates(self) -> bool:
        """Whether the run moves the centres by cell vectors before it writes the hoppings."""
        cuts = self.flag("bands_plot") and "cut" in self.keywords.get("bands_plot_mode", "")
        return cuts or self.flag("transport")


class Wout(NamedTuple):
    """Wannier90's log. Lengths are Cartesian, in Å, and NaN where a number overflowed its field."""

    cell: Array | None = None
    mesh: Array | None = None
    """The number of k points along each reciprocal vector."""
    centres: Array | None = None
    translated: Array | None = None
    """The centres after a move by cell vectors, for transport or for bands_plot_mode = cut."""


def parse_win(text: str) -> Win:
    """Return a .win file, in which neither case nor the choice of =, : or a space matters."""
    text = re.sub(r"[!#].*", "", text.lower())
    keywords = dict(reversed(re.findall(r"(?m)^[ \t]*(\w+)[ \t=:]+(\S+)", text)))
    if not (begin := re.search(r"begin\W*unit_cell_cart", text)):
        return Win(None, keywords)
    block = text[begin.end() :]
    if not (end := re.search(r"end\W*unit_cell_cart", block)):
        raise ValueError("is cut short inside unit_cell_cart")
    return Win(_unit_cell(block[: end.start()]), keywords)


def _unit_cell(block: str) -> Array:
    """Return the cell in Å, from an optional unit and a vector a line."""
    heading = re.match(r"(?s)(.*?)(?=(?<![^\s,])[-+]?\.?\d|$)", block)
    assert heading is not None  # the pattern matches any text
    unit, body = heading[0], block[heading.end() :]
    lines = [line for line in body.split("\n") if line.strip()]
    has_unit_line = bool(unit.partition("\n")[2].strip())
    if has_unit_line and not re.search("ang|bohr", unit):
        raise ValueError("has a unit in unit_cell_cart that is neither ang nor bohr")
    if len(lines) == 3:
        rows = [fortran.list_directed(line, "a line of unit_cell_cart", 3) for line in lines]
        cell = np.array(rows)
    else:
        cell = np.reshape(fortran.numbers(body, "unit_cell_cart", 9), (3, 3))
    return cell * (BOHR if "bohr" in unit and "ang" not in unit else 1)


def parse_wout(text: str) -> Wout:
    """Return a .wout file. Restarts append to it, so the last of each block counts."""
    blocks = (
        r"Lattice Vectors \((\w+)\)((?:\s+a_\d.*){3})",
        r"Final State((?:\s+WF centre.*)+)",
        r"Translated centres\s+translation centre.*((?:\s+WF centre.*)+)",
    )
    cell = mesh = centres = translated = None
    scale = 1.0
    for unit, vectors, final, moved in re.findall("|".join(blocks), text, re.IGNORECASE):
        if unit:
            scale = BOHR if unit.lower() == "bohr" else 1.0
            numbers = fortran.numbers(re.sub(r"a_\d", "", vectors), "Lattice Vectors", 9)
            cell = scale * np.reshape(numbers, (3, 3))
        elif final:
            centres, translated = scale * _centres(re.findall(r"\((.*)\)", final)), None
        else:
            translated = scale * _centres(re.findall(r"\((.*)\)", moved))
    if sizes := re.findall(r"Grid size =" + "x".join([r" *([1-9]\d{0,3}) *"] * 3), text):
        mesh = np.array(sizes[-1], dtype=int)
    return Wout(cell, mesh, centres, translated)


def parse_centres(text: str) -> Array:
    """Return the centres of a _centres.xyz file, in Å. They are its atoms named X."""
    return _centres(re.findall(r"(?m)^[ \t]*X\s(.*)", text.split("\n", 2)[-1]))


def _centres(rows: list[str]) -> Array:
    """Return [centre, 3], with NaN for a row that cannot be read. Another file may have it."""
    centres = np.full((len(rows), 3), np.nan)
    for centre, row in zip(centres, rows, strict=True):
        with suppress(ValueError):
            centre[:] = fortran.numbers(row, "a centre", 3)
    return centres
