"""The conductivity tensor from `kubo_bastin`, with ρ = σ⁻¹ and the Hall number 2f / ρ_H.

σ is in e²/h per layer and spin, and ρ_H is the antisymmetric part of ρyx.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.numerics.estimate import Estimate
from yrzhpc.observables import function, kubo_bastin
from yrzhpc.observables.base import Conditions, Observable, Values
from yrzhpc.observables.quantity import Laboratory, Quantity
from yrzhpc.physics.units import VON_KLITZING
from yrzhpc.solvers import kubo
from yrzhpc.solvers.stencil import Stencil
from yrzhpc.systems.samples import Bulk
from yrzhpc.systems.system import BulkSystem, System, with_finite_size_error

_LARGEST_T_OVER_ETA = 500  # a bound on the time: a solve then takes thousands of energies
# Times in solves of D on the same system, for `check`. Those on a cylinder count its traces, and
# those on the lattice come from benchmarks/bulk.py.
_COST_ON_A_CYLINDER = (55, 23)  # of Středa's term, and of Kubo's at one energy
_COST_ON_THE_LATTICE = (29, 6)
_AXES = ("xx", "yy", "xy", "yx")
QUANTITIES = (
    *(
        Quantity(
            name=f"sigma_{axes}",
            title=f"σ{axes}",
            symbol=rf"$\sigma_{{{axes}}}$",
            units="e²/h",
            description="conductivity per layer and spin",
            has_peaks=axes != "yx",  # it repeats those of σxy
            flux_power=None,
            may_vanish=True,
            figure=f"conductivity-{axes}",
            overview=None if axes == "yx" else "conductivity",
        )
        for axes in _AXES
    ),
    *(
        Quantity(
            name=f"rho_{axes}",
            title=f"ρ{axes}",
            symbol=rf"$\rho_{{{axes}}}$",
            units="h/e²",
            description="resistivity: the inverse of the mean σ",
            laboratory=Laboratory(
                name=f"rho_{axes}_ohm",
                symbol=rf"$\rho_{{{axes}}}$ per layer",
                units="Ω",
                description="per layer, with both spins",
                factor=lambda _: VON_KLITZING / 2,
            ),
            is_derived=True,
            has_peaks=False,
            overview=None if axes == "xy" else "resistivity",
        )
        for axes in _AXES
    ),
    Quantity(
        name="hall_number",
        title="Hall number",
        symbol="Hall number $n_H$, holes per cell",
        units="1",
        description="carriers per cell, both spins; positive for holes",
        is_derived=True,
        has_peaks=False,
        overview="resistivity",
        negative_means="electron-like",
        has_poles=True,
    ),
)


class Transport(NamedTuple):
    """σ is in e²/h per layer and spin, and ρ is its inverse."""

    sigma_xx: Any
    sigma_yy: Any
    sigma_xy: Any
    sigma_yx: Any
    rho_xx: Any
    rho_yy: Any
    rho_xy: Any
    rho_yx: Any
    hall_number: Any
    """Carriers per cell, of both spins. It is positive for holes, and NaN without a field."""


@dataclass(frozen=True, kw_only=True)
class Conductivity(Observable):
    """A row holds the four components of `kubo_bastin`, and then their errors."""

    quantities = QUANTITIES
    refuses_strips = (
        "the currents along a strip's ends cancel its Hall current, and none flows through them"
    )
    converges_each_value = True  # since ρ and the Hall number are ratios
    counts_all_orbitals = "conductivity"

    def width(self, tolerance: float, *, has_disorder: bool) -> int:
        return 8

    def solve(
        self, system: BulkSystem, at: Conditions, scale: Any, *, with_references: bool
    ) -> Array:
        own = kubo_bastin.solve(system, at, scale)
        references = system.references if with_references else ()
        others = [kubo_bastin.solve(one, at, np.abs(own.value)) for one in references]
        return np.concatenate(with_finite_size_error(own, *others))

    def evaluate(
        self, system: System, fields: Sequence[Conditions], rows: Array, temperatures: Array
    ) -> Values:
        return Values(*np.split(np.moveaxis(rows[:, None], -1, 0), 2))

    def combined(self, components: Estimate, flux: Array) -> Estimate:
        """Return the Transport. Each component moves by its error, and the changes are summed."""
        value, error = components
        centre, squares = _transport(value, flux), 0.0
        for unit in np.eye(len(value)):
            step = (unit * error.T).T
            moved = np.array([_transport(value + sign * step, flux) for sign in (1, -1)])
            with np.errstate(invalid="ignore"):
                squares = squares + ((moved - centre) ** 2).max(axis=0)
        return Estimate(centre, np.sqrt(squares))

    def allowed_error(
        self, system: System, largest: Array, fields: Sequence[Conditions], temperatures: Array
    ) -> Array:
        sizes = np.full(largest.shape, np.inf)
        sizes[:2] = np.maximum(largest[:2], kubo_bastin.LEAST_CONDUCTIVITY)
        least = kubo_bastin.LEAST_HALL_ANGLE * sizes[:2].min(axis=0)
        sizes[2:4] = np.maximum(largest[2:4], np.maximum(least, kubo_bastin.LEAST_CONDUCTIVITY))
        return system.sample.tolerance * sizes

    def temperature_problem(self, temperature: float, eta: float) -> str:
        if temperature <= _LARGEST_T_OVER_ETA * eta:
            return ""
        return (
            f"must be at most {_LARGEST_T_OVER_ETA} times eta, since the number of energies grows "
            "as their ratio"
        )

    def result_warnings(self, components: Estimate) -> Iterator[str]:
        xx, yy, symmetric, hall = np.abs(components.value)
        determinant = xx * yy - symmetric**2 + hall**2
        rounding = 1e-14 * (xx + yy) ** 2
        error = (np.array([yy, xx, 2 * symmetric, 2 * hall]) * components.error).sum(axis=0)
        if (np.abs(determinant) <= error + rounding).any():
            yield (
                "σ is singular within its error at some points, as in an insulator or in chains "
                "that do not couple; ρ and the Hall number there are NaN or have no meaning"
            )

    def cost(self, system: BulkSystem, at: Conditions) -> float:
        sea, level = _COST_ON_A_CYLINDER if system.is_finite else _COST_ON_THE_LATTICE
        energies = kubo_bastin.energy_count(at, system.sample.tolerance)
        return sea * (1 + 3 * system.has_in_plane_field) + level * energies

    def peak_bytes(self, stencil: Stencil) -> float:
        return kubo.peak_bytes(stencil)


def _transport(components: Array, flux: Array) -> Array:
    xx, yy, symmetric, hall = components
    xy, yx = symmetric + hall, symmetric - hall
    with np.errstate(divide="ignore", invalid="ignore"):
        determinant = xx * yy - xy * yx
        resistivities = (part / determinant for part in (yy, xx, -xy, -yx))
        number = np.where(flux == 0, np.nan, 2 * flux * determinant / hall)
        return np.array([xx, yy, xy, yx, *resistivities, number])


def conductivity(
    sample: Bulk,
    flux: Any = None,
    *,
    field_tesla: Any = None,
    eta: float = 0.001,
    temperature: Any = 0.0,
    kelvin: Any = None,
    energy: Any = 0.0,
    zeeman: Any = 0.0,
    with_error: bool = False,
) -> Any:
    """`sigma_xx`, `sigma_yy`, `sigma_xy`, `sigma_yx`, the four `rho_…` and `hall_number`: a tuple.

    σ is in e²/h per layer and spin, in the cell's Cartesian axes, and σxy is positive for holes.
    Arrays of `flux` (or `field_tesla`), `temperature` (or `kelvin`), `energy` and `zeeman`
    broadcast. The two spins lie at ±`zeeman`. `with_error` gives these and the solver's estimate
    of their errors. Without it, a clean Bulk that misses its tolerance warns.
    """
    value, error = function.compute(
        Conductivity(),
        sample,
        flux=flux,
        field_tesla=field_tesla,
        temperature=temperature,
        kelvin=kelvin,
        eta=eta,
        energy=energy,
        zeeman=zeeman,
        with_error=with_error,
    )
    return Estimate(Transport(*value), Transport(*error)) if with_error else Transport(*value)
