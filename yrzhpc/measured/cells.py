"""Splits lines into cells, and tells numbers from text."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

SPACES = (r"\s{2,}|\t", r"\s+(?![\s(\[])", r"\s+(?![\s(\[]|\d+:\d\d)")
"""Wide gaps; any gap but that before a unit; nor that between a date and its time."""
SEPARATORS = ("\t", ";", ",", "|", *SPACES, "\n")
"""In the order to try them. With the last, a line is one cell."""
_ASCII = str.maketrans("−０１２３４５６７８９．－", "-0123456789.-")
COMMENT = r"#(?!N/A|[A-Z/0]+[!?])|%|//"  # but not a spreadsheet's #DIV/0!
TOTAL = r"(?i:total|sum|mean|average):?"
_DIGITS = r"(?:\d(?:[\d.,]|['’ ](?=\d{3}\b))*|[.,]\d+)(?:[ed][-+]?\d+)?"
NUMBER = re.compile(
    rf"[~≈']?\s*(?P<value>[-+]?{_DIGITS})\s*"
    rf"(?:(?:±|\+/?-)\s*(?P<error>{_DIGITS})|\((?P<last>\d+)\))?\s*(?P<unit>[a-z%°][a-z_0.]*)?",
    re.IGNORECASE,
)


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell))


def is_bare_number(cell: str) -> bool:
    """Return whether a cell is a number without a unit, unlike the heading "4.2 K"."""
    return bool((match := NUMBER.fullmatch(cell)) and not match["unit"])


def split(lines: list[str], separator: str, first_line: int = 1) -> Iterator[Row]:
    """Yield the rows that are not empty."""
    tidy = (re.sub(r"[\u00a0\u2007\u2009\u202f]", " ", line).translate(_ASCII) for line in lines)
    if separator in (*SPACES, "\n"):
        bare = (re.sub(r"^\s*[#%]+(?=.*[a-zA-Z])", "#", line).strip() for line in tidy)
        rows = enumerate((re.split(separator, re.sub(r"^#\s+", "#", text)) for text in bare), 1)
        found: Iterator[tuple[int, list[str]]] = (
            (n, [c.strip('"') for c in row]) for n, row in rows
        )
    else:
        found = _quoted_rows(list(tidy), separator)
    for line, cells in found:
        cells = [re.sub(r'^="(.*)"$|\u200b', r"\1", cell).strip() for cell in cells]
        if any(cells):
            yield Row(line + first_line - 1, cells)


def _quoted_rows(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """A quote that is never closed, as in a title, must not swallow the rows below it."""
    start = 0
    while start < len(lines):
        following, count = (line + " " for line in lines[start : start + 10]), 1
        try:
            reader = csv.reader(following, delimiter=separator, skipinitialspace=True)
            cells = next(reader)
            if reader.line_num > 1 and '"' not in lines[start + reader.line_num - 1]:
                raise csv.Error
            count = reader.line_num
        except csv.Error:
            cells = lines[start].split(separator)
        yield start + 1, cells
        start += count
