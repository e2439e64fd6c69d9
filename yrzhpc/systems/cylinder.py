"""The infinite lattice with disorder: a finite cylinder whose ends a smooth window removes.

A result is Σ w(x) G(r, r) over the middle half of the columns. Its error of finite size is
measured on the same cylinder without the disorder, against the infinite lattice.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.numerics.estimate import Estimate
from yrzhpc.physics.bands.charge_order import active_waves, all_waves
from yrzhpc.physics.disorder import CLEAN
from yrzhpc.solvers import resolvent
from yrzhpc.solvers.stencil import StripMatrix
from yrzhpc.systems.field_derivative import (
    UPRIGHT_PLANES,
    FieldDerivative,
    by_noncommuting_shifts,
    swept,
)
from yrzhpc.systems.infinite import InfiniteLattice
from yrzhpc.systems.patch import smooth_box
from yrzhpc.systems.samples import Bulk, Sample
from yrzhpc.systems.strip import Strip, domain_rows, orbit_extent
from yrzhpc.systems.system import BulkSystem, Kernel, Target
from yrzhpc.systems.terms import Terms

# The default size is a convention, on which saved realizations depend. Its error is measured, and
# a cylinder that is narrower than an orbit gets a warning.
_NARROWEST = 32  # rows
_WIDEST = 512  # rows; a bound on the time and the memory
_LENGTH_IN_ORBITS = 3  # the window and its edges cover 3/4, which leaves 3/8 of an orbit each side
# Twisted boundary conditions at B = 0, which refine the discrete ky by this factor.
_TWISTS = 4


class _Piece(NamedTuple):
    terms: Terms
    matrix: Callable[..., StripMatrix]
    tail: int


@dataclass(frozen=True)
class Cylinder(Strip, BulkSystem):
    """A strip of which only the middle counts."""

    limit: InfiniteLattice = field(kw_only=True)
    """The clean infinite lattice, with Q unrounded."""

    @classmethod
    def of(cls, bulk: Bulk, width: int) -> "Cylinder":
        """Return the cylinder of about `width` rows, with each qy rounded to fit.

        Unless ny is given, up to a quarter more rows make that rounding least.
        """
        qy = np.array([wave.q[1] for wave in active_waves(bulk.order)])

        def misfit(ny: int) -> float:
            return round(float(np.abs(np.rint(ny * qy) / ny - qy).max(initial=0)), 12)

        ny = bulk.ny or min(range(width, width + width // 4 + 1), key=misfit)
        waves = [replace(w, q=(w.q[0], round(ny * w.q[1]) / ny)) for w in all_waves(bulk.order)]
        sample = Sample(
            model=bulk.model,
            order=tuple(waves),
            disorder=bulk.disorder,
            tilt=bulk.tilt,
            azimuth=bulk.azimuth,
            tolerance=bulk.tolerance,
            nx=bulk.nx or _LENGTH_IN_ORBITS * width,
            ny=ny,
        )
        return cls(sample, limit=InfiniteLattice(replace(bulk, disorder=CLEAN)))

    @cached_property
    def window(self) -> Array:
        nx = self.sample.nx
        return smooth_box(np.arange(nx) - (nx - 1) / 2, nx / 2, nx / 4)

    @property
    def references(self) -> tuple[BulkSystem, ...]:
        return self.changed(disorder=CLEAN), self.limit

    @cached_property
    def with_all_orbitals(self) -> Self:
        limit = self.limit.with_all_orbitals
        return replace(self.changed(model=limit.sample.model), limit=limit)

    @property
    def can_tilt(self) -> bool:
        return not (self.sample.model.is_periodic_stack and self.slope_per_radian[0])

    def average(self, flux: float, spin: int, kernel: Kernel, target: Target) -> Estimate:
        window = self.window[:, None] / self._counted_cells

        def matrix(kz: float, factors: Array | None = None) -> StripMatrix:
            found = self.sample.real_space_matrix(flux, spin=spin, kz=kz, factors=factors)
            return replace(found, window=window)

        def at(kz: float) -> Estimate:
            return kernel(_Piece(self.terms(spin), partial(matrix, kz), self._tail))

        return self.kz_average(at, target.allowed)

    def differentiate(self, request: FieldDerivative) -> Estimate:
        sample, flux, spin = self.sample, request.flux, request.spin
        tilts = request.variable == "normal flux" and self.has_in_plane_field
        if tilts or request.variable in UPRIGHT_PLANES:
            return by_noncommuting_shifts(self, request)
        handedness, middle = sample.model.crystal.handedness, (sample.nx - 1) / 2

        def matrix(kz: float, change: float) -> StripMatrix:
            if request.variable == "tilt":
                tilt = np.clip(sample.tilt + math.degrees(change), -89.9, 89.9)
                return self.changed(tilt=tilt)._per_cell(flux, spin, kz)
            # The flux through the cylinder's hole stays as it is at the window's middle.
            return self._per_cell(flux + change, spin, kz, -handedness * change * middle)

        def traces(kz: float, change: float) -> Array:
            own, energies = matrix(kz, change), request.energies.tolist()
            found = np.array([resolvent.trace(own, z) for z in energies])
            if request.variable != "normal flux":
                return found
            # Středa's term is local, so each column's G is taken with the flux through the hole
            # fixed at that column. The rest would be a persistent current, not a Hall current.
            hole = self._per_cell(flux, spin, kz, -handedness * change * sample.nx)
            lever = (np.arange(sample.nx) - middle) / sample.nx
            hole = replace(hole, window=(lever * self.window / self._counted_cells)[:, None])
            return found + [swept(hole, z, self._tail)[0] for z in energies]

        def at(kz: float) -> Estimate:
            pairs = np.array([traces(kz, change) for change in (step, -step)])
            return Estimate(request.with_sums(request.differenced(pairs, step)), 0.0)

        # In a weak field, the cylinder's length and not an orbit's limits the step.
        step = request.step(self, max(abs(flux), 1 / sample.nx))
        return self.kz_average(at, request.allowed)

    def zero_field_trace(self, spin: int, energy: complex, accuracy: float) -> Estimate:
        if self.sample.is_clean:
            return self.limit.zero_field_trace(spin, energy, accuracy)

        def at(kz: float) -> Estimate:
            # A field smears out the discrete ky, and here twists of the boundary do.
            twists = (np.arange(_TWISTS) + 0.5) / (_TWISTS * self.sample.ny)
            matrices = (self._per_cell(0.0, spin, kz, twist) for twist in twists)
            return Estimate(np.mean([resolvent.trace(one, energy) for one in matrices]), 0.0)

        return self.kz_average(at, lambda value: accuracy * abs(value))

    def size_warnings(self, fluxes: Array, eta: float, energy: float) -> Iterator[str]:
        sample = self.sample
        pairs = zip(active_waves(self.limit.sample.order), active_waves(sample.order), strict=True)
        fits = [
            f"qy = {given.q[1]:.6g} is rounded to {fit.q[1]:.6g}"
            for given, fit in pairs
            if abs(given.q[1] - fit.q[1]) > 1e-9
        ]
        yield (
            f"with disorder the sample is the middle half of a {sample.nx} × {sample.ny} "
            f"cylinder; {'; '.join(fits) or 'no wavevector is rounded'}. The solver's error is "
            "what that size changes in the clean sample"
        )
        yield from self.disorder_warnings(fluxes.min(), eta, energy)

    @property
    def _tail(self) -> int:
        """The last columns: a quarter of the margin, which is an eighth of the length."""
        return math.ceil(self.sample.nx / 32)

    def _per_cell(self, flux: float, spin: int, kz: float, twist: float = 0) -> StripMatrix:
        """Return H with a window that gives a trace per cell. `twist` shifts every ky."""
        window = self.window / self._counted_cells
        if self.sample.is_clean:
            matrix = self.sample.mixed_basis_matrix(flux, spin=spin, kz=kz, twist=twist)
            return replace(matrix, window=window)
        matrix = self.sample.real_space_matrix(flux, spin=spin, kz=kz)
        turns = twist * np.array([link.dy for link in matrix.stencil.links])[:, None, None]
        return StripMatrix(matrix.stencil, matrix.values * np.exp(2j * np.pi * turns), window)


def width_for(bulk: Bulk, flux: float, eta: float, energy: float = 0.0) -> int:
    """Return a number of rows that holds the largest orbit and a domain.

    Its steps are coarse, so that a sweep that gains a few fields usually keeps its sample.
    """
    needed = max(*orbit_extent(bulk, flux, eta, energy), domain_rows(bulk))
    return round(2 ** (math.ceil(3 * math.log2(np.clip(needed, _NARROWEST, _WIDEST))) / 3))
