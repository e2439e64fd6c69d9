"""Sweeps of the field, as every analysis of measurements takes them."""

from typing import NamedTuple

from yrzhpc.arrays import Array


class Sweep(NamedTuple):
    """One signal, measured while the field ran one way at one temperature and angle."""

    signal: str
    units: str
    source: str
    field: Array
    """|B| in tesla, rising."""
    values: Array
    kelvin: float
    """NaN if unknown."""
    tilt: float
    """In degrees; NaN if unknown."""
