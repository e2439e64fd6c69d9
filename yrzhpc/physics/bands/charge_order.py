"""An imposed density wave: single waves, the paper's pair of them, and their form factors.

H = g_t Σ_k P(k) c†(k + q/2) c(k − q/2) + h.c., with P = P0 for the s form and P0 (cos kx ± cos ky)
for the extended-s and d forms (arXiv:1408.6592, sections III and IV).
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from yrzhpc import checks
from yrzhpc.arrays import Array
from yrzhpc.errors import ArgumentError
from yrzhpc.physics.bands.tight_binding import Model

Form = Literal["s", "extended-s", "d"]
WaveForm = Literal["s", "extended-s", "d", "ddw"]
Directions = Literal["xy", "x", "y"]
Parity = Literal["even", "odd"]
FORMS: tuple[Form, ...] = ("s", "extended-s", "d")


class Bond(NamedTuple):
    """A modulated element of T, where H = T + T†, and the random stream of its disorder."""

    dx: int
    dy: int
    sign: complex
    stream: int


BONDS: dict[WaveForm, tuple[Bond, ...]] = {
    "s": (Bond(0, 0, 1, 1),),
    "extended-s": (Bond(1, 0, 1, 1), Bond(0, 1, 1, 2)),
    "d": (Bond(1, 0, 1, 1), Bond(0, 1, -1, 2)),
    "ddw": (Bond(1, 0, 1j, 1), Bond(0, 1, -1j, 2)),
}


@dataclass(frozen=True, kw_only=True)
class Wave:
    """One cosine, g_t `amplitude` cos(2π q·r + `phase`), with q in turns per cell vector.

    `form` places it on sites or bonds; "ddw" gives the currents of the d-density wave. `phase` is
    in degrees. `orbitals` default to the model's `ordered`. With `spin`, the two spins see
    opposite signs, and results are their mean. With `parity="odd"`, the upper plane of a bilayer
    sees the opposite sign.
    """

    q: tuple[float, float]
    amplitude: float
    form: WaveForm = "s"
    phase: float = 0.0
    orbitals: tuple[int, ...] | None = None
    spin: bool = False
    parity: Parity = "even"

    def __post_init__(self) -> None:
        q = checks.numbers("q", self.q)
        if q.shape != (2,):
            raise checks.refuse("q", "must be two numbers, [qx, qy]", self.q)
        checks.settle(
            self,
            q=tuple(q.tolist()),
            amplitude=checks.number("amplitude", self.amplitude),
            form=checks.choice("form", self.form, tuple(BONDS)),
            phase=checks.number("phase", self.phase),
            orbitals=None if self.orbitals is None else checks.orbitals("orbitals", self.orbitals),
            spin=checks.flag("spin", self.spin),
            parity=checks.choice("parity", self.parity, ("even", "odd")),
        )

    @property
    def radians(self) -> float:
        """The phase. Currents follow the sine, since at (½, ½) the cosine is 0 on every bond."""
        return float(np.radians(self.phase - 90 * (self.form == "ddw")))

    def acts_on(self, model: Model) -> tuple[int, ...]:
        return model.ordered if self.orbitals is None else self.orbitals

    def signs(self, model: Model) -> dict[int, int]:
        """Return the wave's sign on each orbital that it acts on."""
        heights = _heights(model)
        is_reversed = (heights > heights.min()) & (self.parity == "odd")
        return {orbital: -1 if is_reversed[orbital] else 1 for orbital in self.acts_on(model)}

    def coupling(self, kx: Any, ky: Any) -> Array:
        """Return ⟨k + q/2| V |k − q/2⟩ / g_t, on each orbital whose sign is +1."""
        kx, ky = 2 * np.pi * np.asarray(kx), 2 * np.pi * np.asarray(ky)
        form = sum(
            (bond.sign * np.exp(1j * (bond.dx * kx + bond.dy * ky))).real
            for bond in BONDS[self.form]
        )
        return self.amplitude * (np.exp(1j * self.radians) if self.radians else 1) * np.array(form)


@dataclass(frozen=True, kw_only=True)
class ChargeOrder:
    """A density wave of amplitude P0 (in t) and wavevector Q (in 2π/a) along `directions`.

    `wavevector` is one number or (Qx, Qy). `anisotropy` scales the amplitude along y. `parity`
    is as in `Wave`.
    """

    amplitude: float
    wavevector: float | tuple[float, float]
    form: Form = "d"
    directions: Directions = "xy"
    anisotropy: float = 1.0
    parity: Parity = "even"

    def __post_init__(self) -> None:
        given: Any = self.wavevector
        if isinstance(given, Mapping) and set(given) == {"x", "y"}:
            given = given["x"], given["y"]
        q = checks.numbers("wavevector", given).ravel().tolist()
        if len(q) not in (1, 2):
            raise checks.refuse("wavevector", "must be one number, or (Qx, Qy)", given)
        checks.settle(
            self,
            amplitude=checks.number("amplitude", self.amplitude),
            wavevector=q[0] if q[0] == q[-1] else tuple(q),
            form=checks.choice("form", self.form, FORMS),
            directions=checks.choice("directions", self.directions, ("xy", "x", "y")),
            anisotropy=checks.number("anisotropy", self.anisotropy),
            parity=checks.choice("parity", self.parity, ("even", "odd")),
        )

    @cached_property
    def waves(self) -> tuple[Wave, Wave]:
        """The waves along x and along y. One that is absent has no amplitude."""
        qx, qy = np.broadcast_to(self.wavevector, 2).tolist()
        along_x = self.amplitude * ("x" in self.directions)
        along_y = self.amplitude * self.anisotropy * ("y" in self.directions)
        return (
            Wave(q=(qx, 0), amplitude=along_x, form=self.form, parity=self.parity),
            Wave(q=(0, qy), amplitude=along_y, form=self.form, parity=self.parity),
        )

    def runs_along(self, axis: str) -> bool:
        return self.waves["xy".index(axis)].amplitude != 0

    def coupling(self, kx: Any, ky: Any) -> Array:
        """Return P(k), with k in 2π/a midway between the two momenta that it couples."""
        return Wave(q=(0, 0), amplitude=self.amplitude, form=self.form).coupling(kx, ky)


Order = ChargeOrder | Wave | tuple[ChargeOrder | Wave, ...]
NO_ORDER = ChargeOrder(amplitude=0.0, wavevector=0.0)


def checked_order(order: Any, model: Model) -> Order:
    if order is None:
        return NO_ORDER
    several = isinstance(order, Iterable) and not isinstance(order, str | Mapping)
    parts = tuple(order) if several else (order,)
    for part in parts:
        checks.instance("order", part, ChargeOrder, Wave)
    with checks.parts_of("order"):
        check_waves(parts, model)
    return parts if several else order


def check_waves(order: Order, model: Model) -> None:
    """Raise an ArgumentError that names the field of a wave which does not suit the model."""
    for wave in active_waves(order):
        checks.orbitals("orbitals", wave.acts_on(model), model.orbitals)
        check_parity(wave.parity, model)
        if wave.spin and model.spinful:
            raise ArgumentError(
                "spin",
                "does not apply to a spinful model; give two waves of opposite amplitude, "
                "each with the orbitals of one spin",
            )


def check_parity(parity: Parity, model: Model) -> None:
    """Refuse an odd order unless the model's orbitals lie in two planes."""
    if parity == "odd" and (planes := len(set(_heights(model)))) != 2:
        raise ArgumentError(
            "parity",
            f'"odd" needs a bilayer, but the orbitals lie at {planes} height' + "s" * (planes > 1),
        )


def _heights(model: Model) -> Array:
    """Return the orbitals' heights in the cell, rounded so that those of one plane are equal."""
    return (model.crystal.sites[:, 2] * model.crystal.spacing).round(6)


def on_coupled_part(order: Order, model: Model) -> Order:
    """Return the order as it acts on `model.coupled_part`, which may have fewer orbitals."""
    kept = model.coupled_part.orbitals

    def restricted(part: ChargeOrder | Wave) -> ChargeOrder | Wave:
        if isinstance(part, ChargeOrder) or part.orbitals is None:
            return part
        return replace(part, orbitals=tuple(one for one in part.orbitals if one < kept))

    return tuple(map(restricted, order)) if isinstance(order, tuple) else restricted(order)


def all_waves(order: Order) -> tuple[Wave, ...]:
    """Return every wave, even without amplitude, so that its index does not depend on others."""
    parts = order if isinstance(order, tuple) else (order,)
    return sum((part.waves if isinstance(part, ChargeOrder) else (part,) for part in parts), ())


def active_waves(order: Order) -> tuple[Wave, ...]:
    return tuple(wave for wave in all_waves(order) if wave.amplitude)


def breaks_time_reversal(model: Model, order: Order) -> bool:
    """Return whether one spin's H is complex even without a field."""
    has_currents = any(wave.form == "ddw" for wave in active_waves(order))
    return has_currents or bool(model.elements.values.imag.any())


def seen_by_spin(order: Order, spin: int) -> tuple[Wave, ...]:
    """Return `all_waves` as plain potentials for the spin +1 or −1."""
    return tuple(
        replace(wave, amplitude=spin * wave.amplitude, spin=False) if wave.spin else wave
        for wave in all_waves(order)
    )


def waves_by_spin(order: Order) -> list[tuple[Wave, ...]]:
    """Return the active waves as each spin sees them, or once if both see the same."""
    spins = (1, -1) if any(wave.spin for wave in active_waves(order)) else (1,)
    return [active_waves(seen_by_spin(order, spin)) for spin in spins]
