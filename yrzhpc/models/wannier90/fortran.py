"""Numbers as Fortran writes and reads them. Errors give only the cause."""

import re
from typing import NamedTuple

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.inputfile.values import shown

# Characters that are split into words at one time. It bounds the memory, and changes no result.
_CHUNK = 500_000
# No index, length or energy comes near this, and an index below it fits in 32 bits.
_LARGEST = 1e9
_REAL = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[edq]([-+]?\d+)|([-+]\d+))?")


class Lines(NamedTuple):
    """The lines of a text that are not blank, as numbers."""

    numbers: Array
    """The numbers of all lines, one after another."""
    widths: Array
    """How many numbers each line has."""
    places: Array
    """Where each line stands in the file, counted from 1."""

    def table(self, chosen: Array, width: int) -> Array:
        """Return the lines that a mask chooses as rows. Each must have `width` numbers."""
        self.require(chosen, width)
        if chosen.all():
            return self.numbers.reshape(-1, width)
        return self.numbers[np.repeat(chosen, self.widths)].reshape(-1, width)

    def require(self, chosen: Array, widths: Array | int) -> None:
        """Raise ValueError unless the lines that a mask chooses have these widths."""
        if (wrong := chosen & (self.widths != widths)).any():
            line = wrong.argmax()
            raise ValueError(
                f"is damaged or cut short: line {self.places[line]} must hold "
                f"{np.broadcast_to(widths, wrong.shape)[line]} numbers, not {self.widths[line]}"
            )


def read_lines(text: str, start: int) -> Lines:
    """Return the lines from the character `start` on."""
    parts: list[tuple[Array, Array, Array]] = []
    place = text.count("\n", 0, start) + 1
    while not parts or start < len(text):
        end = text.find("\n", start + _CHUNK) + 1 or len(text)
        values, widths = _read_chunk(text[start:end], place)
        filled = np.flatnonzero(widths).astype(np.int32)
        parts.append((values, widths[filled].astype(np.int32), place + filled))
        start, place = end, place + text.count("\n", start, end)
    return Lines(*map(np.concatenate, zip(*parts, strict=True)))


def _read_chunk(chunk: str, place: int) -> tuple[Array, Array]:
    """Return the numbers, and how many each line has. Only unusual spellings go line by line."""
    characters = np.frombuffer(f" {chunk}\n".encode(), dtype=np.uint8)
    is_blank = characters <= ord(" ")
    word_starts = np.flatnonzero(is_blank[:-1] & ~is_blank[1:])
    line_ends = np.flatnonzero(characters == ord("\n"))
    widths = np.diff(np.searchsorted(word_starts, line_ends), prepend=0)
    try:
        values = np.array(chunk.split(), dtype=float)
        if len(values) == len(word_starts) and (np.abs(values) < _LARGEST).all():
            return values, widths
    except ValueError:
        pass
    lines = enumerate(chunk.split("\n"), place)
    rows = [numbers(line, f"line {n}") if line.strip() else [] for n, line in lines]
    return np.array([x for row in rows for x in row]), np.array([len(row) for row in rows])


def numbers(text: str, place: str, count: int | None = None) -> list[float]:
    """Return the numbers of formatted output, where a minus sign may fill the space between two."""
    words = re.sub(r"(?<=[\d.])-", " -", text.lower()).replace(",", " ").split()
    found = [value for value in map(_real, words) if value is not None]
    if not found or len(found) != len(words) or len(found) != (count or len(found)):
        raise _damaged(text, place, count)
    return found


def list_directed(line: str, place: str, count: int) -> list[float]:
    """Return the first `count` numbers of a line, as Fortran's `read(line, *)` does.

    That takes commas, repeats such as 2*0.0, and any text after the last number.
    """
    found: list[float] = []
    for word in re.findall(r"[^\s,;]+", line.lower().partition("/")[0]):
        repeats, star, number = word.rpartition("*")
        value = _real(number)
        if value is None or (star and not repeats.isdecimal()):
            break
        found += [value] * min(int(repeats or 1), count)
    if len(found) < count:
        raise _damaged(line, place, count)
    return found[:count]


def whole(indices: Array) -> Array:
    """Return indices as integers."""
    rounded = indices.astype(np.int32)
    if (indices != rounded).any():
        raise ValueError("has a cell or an orbital that is not a whole number")
    return rounded


def _real(word: str) -> float | None:
    """Return the value of a word such as 1.5, 1.5d-3 or 1.5-3, or None."""
    if not (match := _REAL.fullmatch(word)):
        return None
    value = float(f"{match[1]}e{match[2] or match[3] or 0}")
    return value if abs(value) < _LARGEST else None


def _damaged(text: str, place: str, count: int | None) -> ValueError:
    text = shown(" ".join(text.split()))
    return ValueError(
        f"is damaged or cut short: {place} must hold {count or 'only'} numbers, not {text}"
    )
