"""The samples that users describe, and a strip's Hamiltonian."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from yrzhpc import checks
from yrzhpc.arrays import Array
from yrzhpc.errors import ArgumentError
from yrzhpc.physics.bands.charge_order import (
    NO_ORDER,
    Order,
    active_waves,
    breaks_time_reversal,
    checked_order,
    on_coupled_part,
    seen_by_spin,
)
from yrzhpc.physics.bands.crystal import checked_angles
from yrzhpc.physics.bands.tight_binding import Model
from yrzhpc.physics.disorder import CLEAN, MU_STREAM, Disorder
from yrzhpc.solvers.stencil import Stencil, StripMatrix
from yrzhpc.systems.assembly import Assembly, Momenta, on_periodic_ladders
from yrzhpc.systems.basis import directions_to_solve
from yrzhpc.systems.terms import NO_STREAM, NO_WAVE, Slope, Terms, terms_of


@dataclass(frozen=True, kw_only=True)
class Specimen:
    """A piece of material: everything that stays the same while the field is swept."""

    model: Model
    order: Order = NO_ORDER
    disorder: Disorder = CLEAN
    tilt: float = 0.0
    azimuth: float = 0.0
    tolerance: float = 0.005

    def __post_init__(self) -> None:
        checks.instance("model", self.model, Model)
        disorder = CLEAN if self.disorder is None else self.disorder
        checks.settle(
            self,
            model=self.model.coupled_part,
            order=on_coupled_part(checked_order(self.order, self.model), self.model),
            disorder=checks.instance("disorder", disorder, Disorder),
            tolerance=checks.number("tolerance", self.tolerance, least=1e-8, most=0.5),
            **checked_angles(self.tilt, self.azimuth),
        )

    @cached_property
    def is_clean(self) -> bool:
        return not self.disorder.acts(with_order=bool(active_waves(self.order)))

    @cached_property
    def has_spin_waves(self) -> bool:
        return any(wave.spin for wave in active_waves(self.order))

    @cached_property
    def breaks_time_reversal(self) -> bool:
        return breaks_time_reversal(self.model, self.order)

    @property
    def has_depth(self) -> bool:
        """Whether a field along the layers acts on the orbits."""
        return self.model.is_periodic_stack or bool(np.ptp(self.model.crystal.sites[:, 2]))

    @cached_property
    def field_slope(self) -> Slope:
        along_x, along_y = self.model.crystal.field_slope(self.tilt, self.azimuth).tolist()
        return along_x, along_y


@dataclass(frozen=True, kw_only=True)
class Sample(Specimen):
    """A strip of `nx` cells with open ends, closed into a cylinder of `ny`.

    `order` is a ChargeOrder, a Wave, or a list of them. The field is `tilt` degrees from the
    layers' normal, toward `azimuth` degrees from the first cell vector. A periodic stack is
    averaged over kz until doubling their number changes the result by less than `tolerance`.
    """

    nx: int
    ny: int
    tolerance: float = 1e-4

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.settle(self, **{n: checks.whole(n, getattr(self, n), least=1) for n in ("nx", "ny")})
        for wave in active_waves(self.order):
            if abs((waves := self.ny * wave.q[1]) - round(waves)) > 1e-9:
                raise ArgumentError(
                    "order", f"ny × wavevector must be whole, not {waves:g}; Bulk takes any"
                )
        if self.model.is_periodic_stack:
            self.terms()

    def terms(self, spin: int = 1) -> Terms:
        return terms_of(self.model, seen_by_spin(self.order, spin), self.field_slope)

    @property
    def ladders(self) -> int:
        """The number of independent blocks of a clean sample, which couples ky only to ky ± Q."""
        return math.gcd(self.ny, *(round(self.ny * wave.q[1]) for wave in active_waves(self.order)))

    def stencil(self, *, real_space: bool) -> Stencil:
        if real_space:
            return _in_real_space(self.terms()).stencil(self.nx, self.ny, real=False)
        assembly, _ = on_periodic_ladders(self.terms(), self.ny)
        return assembly.stencil(self.nx, self.ny // self.ladders, real=assembly.is_real_in_momenta)

    def real_space_matrix(
        self, flux: float, *, spin: int = 1, kz: float = 0.0, factors: Array | None = None
    ) -> StripMatrix:
        """Return H; or, with `factors` on its terms, another operator on the same links."""
        terms, x = self.terms(spin), np.arange(self.nx)
        assembly = _in_real_space(terms)
        turns = np.outer(terms.q[:, 1], np.arange(self.ny)) + kz * terms.steps[:, 2:]
        factors = np.ones(len(turns)) if factors is None else factors
        along_y = np.exp(2j * np.pi * turns)
        random = (terms.stream != NO_STREAM) & (not self.is_clean)
        regular = along_y * (factors * ~random)[:, None]
        values = assembly.summed(flux, regular[:, None], x, real=False)
        for term in np.flatnonzero(random * factors):
            turns = terms.q[term, 0] * x + flux * terms.rise[term] * (x + terms.middle[term])
            along_x = terms.amplitude[term] * np.exp(2j * np.pi * turns)
            element = np.outer(along_x, along_y[term])
            values[0, assembly.link_of[term]] += factors[term] * self._disordered(
                element, terms, term
            )
        return StripMatrix(self.stencil(real_space=True), values)

    def mixed_basis_matrix(
        self,
        flux: float,
        *,
        spin: int = 1,
        kz: float = 0.0,
        ladders: slice = slice(None),
        twist: float = 0.0,
    ) -> StripMatrix:
        """Return a clean sample's H in the mixed basis: periodic ladders of ky in steps of Q."""
        assembly, step = on_periodic_ladders(self.terms(spin), self.ny)
        stencil = self.stencil(real_space=False)
        ladder, place = np.indices((self.ladders, stencil.ny))
        momenta = Momenta((ladder + place * step)[ladders] % self.ny / self.ny + twist, kz)
        return StripMatrix(stencil, assembly.in_momenta(flux, momenta, self.nx, real=stencil.real))

    def _disordered(self, element: Array, terms: Terms, term: int) -> Array:
        stream, wave = int(terms.stream[term]), int(terms.wave[term])
        element = element * _field(self.disorder.factors, stream, self.nx, self.ny)
        if stream == MU_STREAM and self.disorder.potential:
            sites = self.model.crystal.sites
            here = sites[terms.source[term] % self.model.orbitals]
            site = int(np.abs(sites - here).max(axis=1).round(6).argmin())
            element += _field(self.disorder.energies, site, self.nx, self.ny) / 2
        if wave != NO_WAVE and self.disorder.has_domains:
            turn = _domain_phases(self.disorder, wave, self.nx, self.ny, self.model)
            element *= turn if terms.sense[term] > 0 else turn.conj()
        return element


@dataclass(frozen=True, kw_only=True)
class Bulk(Specimen):
    """The infinite lattice. It takes a Sample's arguments, any wavevector, and needs no size.

    Results are converged to `tolerance` times the largest value of a call. With disorder it is a
    cylinder without its ends, which holds the largest orbit unless `nx` or `ny` is given.
    """

    nx: int | None = None
    ny: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("nx", "ny"):
            if getattr(self, name) is not None:
                checks.settle(self, **{name: checks.whole(name, getattr(self, name), least=1)})
        directions_to_solve(self.model, seen_by_spin(self.order, 1), self.field_slope)


@dataclass(frozen=True, kw_only=True)
class Semiclassical(Specimen):
    """The infinite lattice as Lifshitz and Kosevich describe it, by its closed orbits.

    It takes a Bulk's `model`, `order`, `tilt` and `azimuth`, and no disorder but the broadening.
    `tolerance` and the errors cover the sums over kz and over energy, not the approximation.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.is_clean:
            raise ArgumentError("disorder", "enters a Semiclassical sample only through eta")


@lru_cache(maxsize=4)
def _field(draw: Callable[..., Array | float], *arguments: int) -> Array | float:
    """Several terms, and all the fields of a realization, share one draw."""
    return draw(*arguments)


@lru_cache(maxsize=4)
def _domain_phases(disorder: Disorder, wave: int, nx: int, ny: int, model: Model) -> Array:
    return np.exp(1j * disorder.phases(wave, nx, ny, model.crystal.plane))


@lru_cache(maxsize=8)
def _in_real_space(terms: Terms) -> Assembly:
    return Assembly(terms, terms.steps[:, 1])
