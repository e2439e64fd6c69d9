"""Words for the places on a calculation's axes at which a warning applies."""

import math

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.datasets import Group


def where(group: Group, axes: list[str], applies: Array, partly: str) -> str:
    """Return the start of a warning, such as "at tilt 80, 90, "; nothing if it always applies.

    `partly` is added where it applies to only some combinations of the values that are named.
    """
    places = dict(zip(axes, map(np.unique, np.nonzero(applies)), strict=True))
    parts = [
        f"{axis} {_runs(group[axis], own)}"
        for axis, own in places.items()
        if len(own) < len(group[axis])
    ]
    if applies.sum() < math.prod(map(len, places.values())):
        parts.append(partly)
    return f"at {' and '.join(parts)}, " if parts else ""


def _runs(values: Array, places: Array) -> str:
    """Return the `values` at these places, with each run of four or more by its ends."""
    words = []
    for run in np.split(places, np.flatnonzero(np.diff(places) > 1) + 1):
        texts = [f"{value:g}" for value in values[run]]
        words += [f"{texts[0]} to {texts[-1]}"] if len(texts) > 3 else texts
    return ", ".join(words)
