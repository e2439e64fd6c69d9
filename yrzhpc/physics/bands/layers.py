"""Hopping between the planes of YRZ or the metal: a periodic stack, a bilayer, or both.

It acts on the electron's orbital, with no factor g_t. A stack adds −2 t⊥ F(k) cos(kz s) to the
band of every plane, and a bilayer joins its two planes by −t_b F(k). With d = cos kx − cos ky, the
form factor F is 1, d²/4, or d² cos(kx/2) cos(ky/2) in a body-centred stack.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from yrzhpc import checks
from yrzhpc.arrays import Array
from yrzhpc.errors import ArgumentError
from yrzhpc.physics.bands.hoppings import Hopping, Row, StackHopping
from yrzhpc.physics.bands.tight_binding import Model
from yrzhpc.physics.units import Units

# The coefficients c of Σ c exp(i k·r), by the step r.
Harmonics = dict[tuple[float, float], float]


def _product(first: Harmonics, second: Harmonics) -> Harmonics:
    product: Harmonics = defaultdict(float)
    for (x, y), coefficient in first.items():
        for (dx, dy), factor in second.items():
            product[x + dx, y + dy] += coefficient * factor
    return dict(product)


_D: Harmonics = {(1, 0): 0.5, (-1, 0): 0.5, (0, 1): -0.5, (0, -1): -0.5}
_HALF_ANGLE_COSINES: Harmonics = {(x, y): 0.25 for x in (0.5, -0.5) for y in (0.5, -0.5)}
_FORM_FACTORS: dict[str, Harmonics] = {
    "uniform": {(0, 0): 1.0},
    "d-squared": _product(_product(_D, _D), {(0, 0): 0.25}),
    "body-centred": _product(_product(_D, _D), _HALF_ANGLE_COSINES),
}
FORMS = {"interlayer": tuple(_FORM_FACTORS), "bilayer": ("uniform", "d-squared")}


class Coupling(NamedTuple):
    """The hopping between two planes, in t, and their distance in ångström."""

    hopping: float
    spacing: float
    form: str = "uniform"

    def amplitude(self, kx: Array, ky: Array) -> Array:
        """Return the hopping times its form factor, for k in radians."""
        harmonics = _FORM_FACTORS[self.form].items()
        return self.hopping * np.sum([c * np.cos(x * kx + y * ky) for (x, y), c in harmonics], 0)


@dataclass(frozen=True)
class Layers:
    """How planes are stacked. With a bilayer, the spacing of `interlayer` is the stack's period."""

    interlayer: Coupling | None = None
    bilayer: Coupling | None = None

    @classmethod
    def of(cls, interlayer: Any, bilayer: Any) -> "Layers":
        """Return the layers of two mappings with hopping, spacing and form, or None for either."""
        stack, pair = _checked("interlayer", interlayer), _checked("bilayer", bilayer)
        if stack and pair and pair.spacing >= stack.spacing:
            raise ArgumentError(
                "bilayer",
                f"its spacing, {pair.spacing:g} Å, must be below that of interlayer, "
                f"{stack.spacing:g} Å, which runs from one bilayer's middle to the next",
            )
        return cls(stack, pair)

    @property
    def planes(self) -> int:
        """The number of planes in a cell."""
        return 2 if self.bilayer else 1

    @property
    def is_body_centred(self) -> bool:
        return self.interlayer is not None and self.interlayer.form == "body-centred"

    def shift(self, kx: Array, ky: Array, cos_kz: Array, bonding: int) -> Array | float:
        """Return what is added to ξ, in the bonding (+1) or antibonding (−1) band."""
        along_stack = 2 * cos_kz * self.interlayer.amplitude(kx, ky) if self.interlayer else 0.0
        within_pair = bonding * self.bilayer.amplitude(kx, ky) if self.bilayer else 0.0
        return -along_stack - within_pair

    def stacked(self, plane: Model, lattice_constant: float | None) -> Model:
        """Return the layered model of one square plane, whose orbital 0 is the electron.

        A bilayer has the electrons of its lower and upper plane first, then any other orbitals.
        """
        outermost = self.interlayer or self.bilayer
        side = lattice_constant or Units().lattice_constant
        if outermost is None:
            return replace(plane, cell=((side, 0), (0, side))) if lattice_constant else plane
        planes, offset = self.planes, 0.5 * self.is_body_centred
        cell = (side, 0, 0), (0, side, 0), (offset * side, offset * side, outermost.spacing)
        half_height = self.bilayer.spacing / outermost.spacing / 2 if self.bilayer else 0.0
        # The planes lie straight above one another, even where the third cell vector leans.
        places = [(-offset * z, -offset * z, z) for z in (-half_height, half_height)[-planes:]]
        rows = [
            row._replace(source=planes * row.source + number, target=planes * row.target + number)
            for number in range(planes)
            for row in plane.hoppings
        ]
        electrons = tuple(range(planes))
        return replace(
            plane,
            orbitals=planes * plane.orbitals,
            auxiliary=planes * plane.auxiliary,
            hoppings=(*rows, *self._hoppings_between_planes(offset)),
            observed=electrons,
            ordered=electrons,
            mu_orbitals=electrons,
            cell=cell,
            positions=tuple(places * plane.orbitals),
        )

    def _hoppings_between_planes(self, offset: float) -> list[Row]:
        """Return the rows, for a third cell vector that leans by `offset` along x and y."""
        rows: list[Row] = []
        if stack := self.interlayer:
            rows += [
                StackHopping(own, own, round(x - offset), round(y - offset), 1, -stack.hopping * c)
                for own in range(self.planes)
                for (x, y), c in _FORM_FACTORS[stack.form].items()
            ]
        if pair := self.bilayer:
            rows += [
                Hopping(0, 1, round(x), round(y), -pair.hopping * c)
                for (x, y), c in _FORM_FACTORS[pair.form].items()
            ]
        return rows


ONE_PLANE = Layers()


def _checked(name: str, given: Any) -> Coupling | None:
    if given is None:
        return None
    if not isinstance(given, Mapping) or set(given) - {"form"} != {"hopping", "spacing"}:
        raise checks.refuse(name, "must be a dict with hopping, spacing and optionally form", given)
    with checks.parts_of(name):
        return Coupling(
            checks.number("hopping", given["hopping"]),
            checks.number("spacing", given["spacing"], above=0),
            checks.choice("form", given.get("form", "uniform"), FORMS[name]),
        )
