"""Whole columns of a long table, as arrays.

Lines that look like the first row are split together, and their cells converted together. Only
the others take the slower way, cell by cell, which gives the same numbers.
"""

import math
import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from typing import NamedTuple

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.inputfile.values import shown
from yrzhpc.measured.cells import SPACES, TOTAL, Row, split
from yrzhpc.measured.columns import columns_of
from yrzhpc.measured.settings import stated
from yrzhpc.measured.sheet import Sheet

_OVERLOAD = 9.9e37  # what instruments send for a reading that is out of range


class Table(NamedTuple):
    lines: Array
    numbers: dict[int, Array]
    """By the column's place, with NaN for a missing reading. Empty columns are absent."""
    units: dict[int, str]
    """Those that stand in the cells."""
    labels: dict[int, list[str]]
    """The texts that the numbers of a column of labels stand for."""


def read_table(
    sheet: Sheet,
    places: Sequence[int],
    *,
    fields: Sequence[int],
    labels: Sequence[int],
    small: Sequence[int],
    progress: Callable[[float], None],
) -> Table:
    """Return the columns at `places` and `labels`. Those in `small` group no thousands."""
    lines = array("q")
    numbers: dict[int, array] = {}
    units: dict[int, str] = {}
    codes: dict[int, dict[str, int]] = {place: {} for place in labels}
    for own_lines, cells in _cells(sheet, [*places, *labels], fields, progress):
        for place, own in cells.items():
            if place in codes:
                known = codes[place]
                values = np.array([known.setdefault(c.strip(), len(known)) for c in own], float)
            else:
                values = _numbers(sheet, place, own, own_lines, place in small, units)
            if place in numbers or np.isfinite(values).any():
                _extend(numbers.setdefault(place, array("d")), len(lines), values)
        lines.extend(own_lines)
    arrays = {place: np.frombuffer(own) for place, own in numbers.items()}
    return Table(np.asarray(lines), arrays, units, {n: list(own) for n, own in codes.items()})


def _extend(column: array, start: int, values: Array) -> None:
    """An `array` grows in place, where joining NumPy's would need twice the memory."""
    column.frombytes(np.full(start - len(column), np.nan).tobytes() + values.tobytes())


def _cells(
    sheet: Sheet, places: list[int], fields: Sequence[int], progress: Callable[[float], None]
) -> Iterator[tuple[list[int], dict[int, list[str]]]]:
    """Yield the rows' lines and each column's cells, a block at a time."""
    separator = None if sheet.separator in SPACES else sheet.separator
    is_usual, count, width = None, len(sheet.columns), len(sheet.columns)
    short: list[int] = []
    for first_line, texts, fraction, is_open_ended in sheet.blocks():
        if is_usual is None:
            count = len(texts[0].split(separator)) if separator else count
            is_usual = _usual_line(texts[0], separator, count, width, fields[0]).fullmatch
        widths = [len(text.split(separator)) for text in texts[-2:]]
        if is_open_ended and 1 < widths[-1] < count and widths[-1] != widths[0]:
            texts = texts[:-1]
            short.append(first_line + len(texts))
        lines: list[int] = []
        cells: dict[int, list[str]] = {place: [] for place in places}
        start = 0
        for usual, group in groupby(map(bool, map(is_usual, texts))):
            run = texts[start : start + len(list(group))]
            if usual:
                flat = (separator or " ").join(run).replace('"', "").split(separator)
                lines += range(first_line + start, first_line + start + len(run))
                for place, own in cells.items():
                    own += flat[place::count] if place < count else [""] * len(run)
            else:
                for row in _rows(sheet, run, first_line + start, fields, short):
                    lines.append(row.line)
                    for place, own in cells.items():
                        own.append(row.cells[place])
            start += len(run)
        yield lines, cells
        progress(fraction)
    sheet.note_rows(list(sheet.remarks), "text or totals")
    sheet.note_rows(sorted(short), "cut short")


def _usual_line(
    first: str, separator: str | None, count: int, width: int, field: int
) -> re.Pattern[str]:
    """Return the pattern of a line like the `first`: `count` cells, and a number for the field."""
    mark = re.escape(separator) if separator else r"\s++"
    cell = rf'[^{mark}"]*+' if separator else r'[^\s"]++'
    if separator and '"' in first:
        cell = f'(?:"{cell}"|{cell})'
    cells = [cell if place < width else " *" for place in range(count)]
    if field < count:
        cells[field] = r'(?="? *[-+]?[.,]?\d)' + cell
    margin = "" if separator else r"\s*+"
    return re.compile(rf'(?![\s"]*(?:[#%/]|{TOTAL}))' + margin + mark.join(cells) + margin)


def _rows(
    sheet: Sheet, texts: list[str], first_line: int, fields: Sequence[int], short: list[int]
) -> Iterator[Row]:
    """Yield the rows of numbers. Text goes to the sheet's remarks, and short rows to `short`."""
    for row in split(texts, sheet.separator, first_line):
        text = texts[row.line - first_line]
        given = [row.cells[n] for n in fields if n < len(row.cells) and row.cells[n]]
        is_text = given and not any(re.match(r"[-+~≈'.,\s]*\d|(?i:nan|#?n/a)$", c) for c in given)
        is_title = len(re.findall(r"\d[\d.,]*", text)) <= 2 and any(stated(text).values())
        if is_text or is_title or sheet.is_remark(row):
            _check_header(sheet, row)
            sheet.remarks[row.line] = text
        elif sheet.separator in SPACES and len(row.cells) < len(sheet.columns):
            short.append(row.line)
        else:
            yield sheet.padded(row)


def _check_header(sheet: Sheet, row: Row) -> None:
    """Refuse a second table whose columns differ, as its numbers would join the wrong ones."""
    if len(row.cells) == len(sheet.columns) and sheet.has_header:
        columns = columns_of(row.cells)
        names = [[own.name.lstrip("#% ").lower() for own in c] for c in (columns, sheet.columns)]
        if names[0] != names[1] and any(own.role == "field" for own in columns):
            raise sheet.refuse(row.line, "another table starts here; give it a file of its own")


def _numbers(
    sheet: Sheet, place: int, cells: list[str], lines: list[int], small: bool, units: dict[int, str]
) -> Array:
    if not any(cells):
        return np.full(len(cells), np.nan)
    pointed = _with_points(cells, sheet.decimal)
    values = None
    if not units.get(place):
        with suppress(ValueError):
            filled = pointed if all(pointed) else [cell or "nan" for cell in pointed]
            values = np.fromiter(map(float, filled), float, len(filled))
            if np.isfinite(values).any():
                units[place] = ""
    if values is None:
        values = np.full(len(cells), np.nan)
        for index, (cell, quick, line) in enumerate(zip(cells, pointed, lines, strict=True)):
            try:
                value, unit = float(quick), ""
            except ValueError:
                value, unit = _number(sheet, cell, line, place, small)
            if math.isfinite(value) and units.setdefault(place, unit) != unit:
                cause = f"{shown(cell)} has another unit than the rest of its column"
                raise sheet.refuse(line, cause)
            values[index] = value
    return np.where(np.abs(values) < _OVERLOAD, values, np.nan)


def _with_points(cells: list[str], decimal: str) -> list[str]:
    """Return the cells as `float` reads them, spoiling those that it would misread."""
    if decimal == ".":
        return cells
    text = "\n".join(cells).replace(".", "?")
    return (text.replace(",", ".") if decimal else text).split("\n")


def _number(sheet: Sheet, cell: str, line: int, place: int, small: bool) -> tuple[float, str]:
    if not re.search(r"\d", cell) or "#" in cell:  # OVERLOAD, #DIV/0! or 1.#INF
        return math.nan, ""
    tidy = next(split([cell], "\n"), Row(line, [""])).cells[0]
    number = sheet.parse(tidy, line, place, small=small)
    return number.value, number.unit
