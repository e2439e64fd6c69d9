"""Orbits as rows of numbers in a task's result, and those rows as datasets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.calculations.base import pack, unpack, zero_as_nan
from yrzhpc.datasets import Group
from yrzhpc.physics.orbits.expected import KINDS
from yrzhpc.physics.orbits.orbit import CONTOUR_POINTS, Orbit, orbit_name
from yrzhpc.physics.units import Units

# The numbers of one orbit: the scalars of `_Fields`, and the contour.
RECORD = 8 + 2 * CONTOUR_POINTS


class _Fields(NamedTuple):
    """The parts of a record. A row of zeros is no orbit, and a mass of zero diverges."""

    area: Array
    mass: Array
    weight: Array
    area_error: Array
    multiplicity: Array
    breakdown_flux: Array
    kind: Array
    number: Array
    contour: Array

    @classmethod
    def of(cls, records: Array) -> "_Fields":
        records = np.where(records[..., :1] > 0, records, np.nan)
        return cls(*unpack(records, *[()] * 8, (CONTOUR_POINTS, 2)))


def packed(orbits: Sequence[Orbit | None], count: int) -> Array:
    """Return `count` records, of which the first hold the orbits."""
    records = np.zeros((count, RECORD))
    for record, orbit in zip(records, orbits, strict=False):
        if orbit:
            weakest = min((gap.flux for gap in orbit.junctions if gap.reflects), default=0)
            numbers = (orbit.area, np.nan_to_num(orbit.mass), orbit.weight, orbit.area_error)
            labels = (orbit.multiplicity, weakest, KINDS.index(orbit.kind), orbit.number)
            record[:] = pack(numbers, labels, orbit.contour)
    return records


def largest(orbits: Sequence[Orbit], count: int) -> list[Orbit]:
    """Return the `count` largest orbits, in their own order."""
    kept = sorted(orbits, key=lambda orbit: -orbit.area)[:count]
    return [orbit for orbit in orbits if orbit in kept]


def trimmed(records: Array) -> Array:
    """Return [..., orbit, record] without the orbits that no case has, but keep at least one."""
    return records[..., : max(1, (records[..., 0] > 0).sum(axis=-1).max()), :]


def of_kind(records: Array, kind: str) -> Array:
    """Return the orbit of this kind from [..., orbit, record], or zeros.

    Where layers split it into several, it has their mean numbers and the contour of the first.
    """
    chosen = (_Fields.of(records).kind == KINDS.index(kind))[..., None]
    mean = (records * chosen).sum(axis=-2) / np.maximum(chosen.sum(axis=-2), 1)
    first = (records * chosen * (chosen.cumsum(axis=-2) == 1)).sum(axis=-2)
    is_contour = np.arange(RECORD) >= RECORD - 2 * CONTOUR_POINTS
    return np.where(is_contour, first, mean)


class Writer(NamedTuple):
    group: Group
    units: Units

    def add(self, name: str, dimensions: str, records: Array, *, listed: bool = False) -> None:
        """Add the datasets of `records`. `listed` orbits have names and multiplicities."""
        fields, units = _Fields.of(records), self.units
        area, mass = fields.area, zero_as_nan(fields.mass)
        datasets = [
            ("area", area, "zone", "area"),
            ("frequency", area * units.tesla, "T", "oscillation frequency"),
            ("mass", mass, "ħ²/(t a²)", "cyclotron mass 2π dS/dE"),
            ("mass_electrons", mass * units.electron_masses, "m_e", "cyclotron mass"),
            ("sign", np.sign(mass), "1", "+1 for electrons, −1 for holes"),
            ("weight", fields.weight, "1", "spectral weight, averaged over the orbit's length"),
        ]
        if listed:
            names = np.reshape(list(map(_name, fields.kind.flat, fields.number.flat)), area.shape)
            field = zero_as_nan(fields.breakdown_flux) * units.tesla
            datasets += [
                ("name", names, "1", "as in the labels of peaks"),
                ("multiplicity", fields.multiplicity, "1", "how many equal orbits it stands for"),
                ("area_error", fields.area_error, "zone", "estimated error of the area"),
                ("breakdown_tesla", field, "T", "breakdown field of its smallest reflecting gap"),
            ]
        for suffix, data, unit, description in datasets:
            self.group.add(f"{name}_{suffix}", dimensions, data, unit, description)
        for axis, data in zip(("kx", "ky"), np.moveaxis(fields.contour, -1, 0), strict=True):
            self.group.add(f"{name}_{axis}", f"{dimensions} point", data, "2π/a", "contour")


def _name(kind: float, number: float) -> str:
    return "" if np.isnan(kind) else orbit_name(KINDS[int(kind)], int(number))
