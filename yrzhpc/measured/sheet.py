"""Finds the table in a file that a spreadsheet or an instrument saved, and reads its numbers."""

import math
import re
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from yrzhpc.errors import InputError
from yrzhpc.inputfile.text import read_text
from yrzhpc.inputfile.values import shown
from yrzhpc.measured.cells import SEPARATORS, SPACES, Row, split
from yrzhpc.measured.columns import QUANTITIES, UNITS, Column, column, plain_unit

_MAX_BYTES, _MAX_PREAMBLE = 100_000_000, 500
_KEY_ROLES = (*QUANTITIES, "field", "inverse field", "value")
_BLANKS = {"", "-", "--", "–", "—", "nan", "na", "n/a", "#n/a", "null", "none"}
_DIGITS = r"(?:\d(?:[\d.,]|['’ ](?=\d{3}\b))*|[.,]\d+)(?:[ed][-+]?\d+)?"
_CELL = re.compile(
    rf"[~≈']?\s*(?P<value>[-+]?{_DIGITS})\s*"
    rf"(?:(?:±|\+/?-)\s*(?P<error>{_DIGITS})|\((?P<last>\d+)\))?\s*(?P<unit>[a-z%°][a-z_0.]*)?",
    re.IGNORECASE,
)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")


class Number(NamedTuple):
    value: float
    error: float = math.nan
    unit: str = ""


class Sheet:
    """Raises InputError, with the line, for whatever has two readings."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []
        if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".opj", ".opju", ".h5"):
            raise InputError(f"{path}: measurements are read from text; save the table as CSV")
        text = read_text(path, _MAX_BYTES)
        if not text.strip():
            raise InputError(f"{path} is empty")
        if not text.isascii() and _is_legacy(path.read_bytes()):
            self.notes.append("read as Windows-1252; if a label is garbled, save it as UTF-8")
        lines = text.split("\n")
        self._separator, header, above, first = self._find_header(lines)
        self.header_line = header.line
        self.preamble = lines[: header.line - 1]
        rows = [row for row in split(lines, self._separator) if row.line > header.line]
        beside = [*above, *(row for row in rows if row.line < first)]
        self.columns = [_with_unit(cell, place, beside) for place, cell in enumerate(header.cells)]
        repeated = [row.cells for row in (header, *beside)]
        self.rows = list(
            self._data(row for row in rows if row.line >= first and row.cells not in repeated)
        )

    def refuse(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")

    def places(self, *roles: str) -> list[int]:
        return [place for place, column in enumerate(self.columns) if column.role in roles]

    def holds_numbers(self, place: int) -> bool:
        filled = [row.cells[place] for row in self.rows if row.cells[place].lower() not in _BLANKS]
        return 2 * sum(map(_is_number, filled)) > len(filled)

    def number(self, row: Row, place: int, *, small: bool = False) -> Number:
        """NaN if the cell is empty. A `small` number is below 1000, and groups no digits."""
        cell = row.cells[place]
        if cell.lower() in _BLANKS:
            return Number(math.nan)
        try:
            if not (match := _CELL.fullmatch(cell)):
                raise ValueError("is not a number")
            text = self._pointed(match["value"], small)
            error = float(self._pointed(match["error"], small)) if match["error"] else math.nan
            if match["last"]:
                mantissa, _, exponent = text.partition("e")
                error = float(
                    f"{match['last']}e{int(exponent or 0) - len(mantissa.partition('.')[2])}"
                )
            if abs(float(text)) > 1e100 or error > 1e100:
                raise ValueError("is too large")
        except ValueError as problem:
            heading = shown(self.columns[place].heading)
            raise self.refuse(row.line, f"{shown(cell)} under {heading} {problem}") from None
        return Number(float(text), error, plain_unit(match["unit"] or ""))

    def _pointed(self, text: str, small: bool) -> str:
        """With a decimal point, and no other mark."""
        text = re.sub(r"['’ ]", "", text).lower().replace("d", "e")
        decimal = _decimal_mark(text)
        if grouped := _GROUPED.fullmatch(text):
            decimal = grouped[1] if small else self._decimal
            if not decimal:
                whole, fraction = text.replace(grouped[1], ""), text.replace(",", ".") + "0"
                raise ValueError(
                    f"could be {whole} or {float(fraction):g}; write {whole} or {fraction}"
                )
        point, group = (r"\.", ",") if decimal != "," else (",", r"\.")
        if not re.fullmatch(rf"[-+]?(\d*|\d{{1,3}}({group}\d{{3}})+)({point}\d*)?(e.*)?", text):
            raise ValueError("is not a number")
        return re.sub(group, "", text).replace(",", ".")

    @cached_property
    def _decimal(self) -> str:
        """The mark that the file's other numbers show; nothing if they do not agree."""
        marks = set()
        for place, (_, role, unit, _) in enumerate(self.columns):
            if role in ("label", "source", "aside"):
                continue
            small = role == "mass" or (role == "field" and unit in ("", "t"))
            for match in filter(None, (_CELL.fullmatch(row.cells[place]) for row in self.rows)):
                grouped = _GROUPED.fullmatch(match["value"])
                marks.add(grouped[1] * small if grouped else _decimal_mark(match["value"]))
        marks.discard("")
        if len(marks) == 1:
            return marks.pop()
        commas = any(_GROUPED.fullmatch(c) and "," in c for row in self.rows for c in row.cells)
        return "" if marks or commas or self._separator == ";" else "."

    def _find_header(self, lines: list[str]) -> tuple[str, Row, list[Row], int]:
        """The separator, the header, the row above it, and the line of the first numbers."""
        for separator in SEPARATORS:
            rows = list(islice(split(lines[: 2 * _MAX_PREAMBLE], separator), _MAX_PREAMBLE))
            for place, row in enumerate(rows):
                if len(row.cells) < 2 - (separator == "\n") or any(map(_is_bare, row.cells)):
                    continue
                keys = [n for n, cell in enumerate(row.cells) if _is_key(cell)]
                for below in rows[place + 1 : place + 5] if keys else ():
                    if any(_is_number(below.cells[n]) for n in keys if n < len(below.cells)):
                        if separator in SPACES and len(below.cells) != len(row.cells):
                            break
                        return separator, row, rows[place - 1 : place], below.line
                    if any(map(_is_key, below.cells)) and len(below.cells) >= len(row.cells):
                        break
        line, text = next((n, t) for n, t in enumerate(lines, 1) if t.strip())
        raise self.refuse(
            line,
            f"found no header with numbers below it, from {shown(text.strip())} on. Name the "
            "columns, as in 'field (T), signal' for a curve or 'frequency (T), mass' for values",
        )

    def _data(self, rows: Iterator[Row]) -> Iterator[Row]:
        width, remarks = len(self.columns), []
        for line, cells in rows:
            filled = [cell for cell in cells if cell]
            if re.match(r"(#(?!N/A)|%|//)", cells[0]):
                continue
            is_text = len(filled) == 1 and not re.match(r"[-+~.,<>]*\d", filled[0])
            if is_text or re.fullmatch(r"(total|sum|mean|average):?", filled[0].lower()):
                remarks.append(line)
            elif any(cells[width:]) or (self._separator in SPACES and len(cells) < width):
                hint = "; if these are decimal commas, separate the columns by semicolons"
                cause = f"{len(cells)} cells stand under {width} headings"
                raise self.refuse(line, cause + hint * (self._separator == ","))
            else:
                yield Row(line, cells + [""] * (width - len(cells)))
        if remarks:
            self.notes.append(
                f"{len(remarks)} lines of text or totals are left out, from line {remarks[0]} on"
            )


def _with_unit(heading: str, place: int, beside: list[Row]) -> Column:
    """A unit may stand in a row of its own, above or below the heading."""
    found = column(heading)
    for cells in (row.cells for row in reversed(beside) if place < len(row.cells)):
        unit = plain_unit(cells[place].lstrip("#% ") or cells[place])
        is_unit = unit in UNITS.get(found.role, ()) or re.fullmatch(r"[kmg]?hz|k?a/m", unit)
        if not found.unit and is_unit:
            return found._replace(unit=unit)
    return found


def _is_legacy(data: bytes) -> bool:
    return b"\0" not in data and data.decode(errors="ignore").encode() != data


def _is_key(cell: str) -> bool:
    return column(cell).role in _KEY_ROLES


def _is_number(cell: str) -> bool:
    return bool(_CELL.fullmatch(cell))


def _is_bare(cell: str) -> bool:
    """A heading such as "4.2 K" is no number."""
    return bool((match := _CELL.fullmatch(cell)) and not match["unit"])


def _decimal_mark(text: str) -> str:
    """As far as one number shows it. A mark that is repeated groups thousands."""
    marks = re.findall(r"[.,]", text)
    if not marks:
        return ""
    return marks[-1] if marks.count(marks[-1]) == 1 else ".,".replace(marks[-1], "")
