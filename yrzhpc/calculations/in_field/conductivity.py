"""[conductivity]: σxx, σyy and σxy against the field, with resistivities and the Hall number."""

from collections.abc import Iterator
from dataclasses import dataclass

from yrzhpc.calculations.in_field.field_sweep import FieldSweep, TemperatureSweepSettings
from yrzhpc.observables import conductivity, kubo_bastin


@dataclass(frozen=True, kw_only=True)
class ConductivitySettings(TemperatureSweepSettings):
    """σxx, σyy and σxy, each with its peaks and masses; resistivities and the Hall number."""


class Conductivity(FieldSweep):
    name = "conductivity"
    Settings = ConductivitySettings
    quantities = conductivity.QUANTITIES
    observable = conductivity.Conductivity()
    counts_all_orbitals = observable.counts_all_orbitals

    def notes(self) -> Iterator[str]:
        tolerance = self.material.lattice.tolerance
        each = (self.conditions(0.0, 0.0, one) for one in self.temperature_ranges)
        if max(counts := [kubo_bastin.energy_count(at, tolerance) for at in each]) > 1:
            listed = ", ".join(map(str, counts))
            yield f"the temperatures take {listed} energies; their number grows as T / eta"
