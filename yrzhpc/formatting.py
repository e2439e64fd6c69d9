"""Durations, sizes and lists, as messages show them."""

from collections.abc import Sequence

_MOST_SENTENCES = 20  # about a screen


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"


def size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{max(1, count / 1e6):.0f} MB"


def abridged(sentences: Sequence[str], rest: str, *, is_scan: bool) -> list[str]:
    """Return the sentences for the terminal; of a scan's, the first few and a count of the `rest`.

    A scan may have a sentence of its own at each of thousands of points.
    """
    more = len(sentences) - _MOST_SENTENCES
    if not is_scan or more < 2:
        return list(sentences)
    return [*sentences[:_MOST_SENTENCES], f"and {more:,} more {rest}"]


def some(values: Sequence[float]) -> str:
    """A short list whole, a long one by its ends."""
    if len(values) <= 8:
        return ", ".join(f"{value:g}" for value in values)
    return f"{len(values):,} values from {values[0]:g} to {values[-1]:g}"


def printable(text: str) -> str:
    """Return a user's text on one line, without what a terminal obeys or HDF5 cannot store."""
    return "".join(filter(str.isprintable, " ".join(text.split())))
