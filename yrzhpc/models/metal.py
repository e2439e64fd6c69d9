"""kind = "metal": one band on the square lattice, filled to its doping."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

from annotated_types import Ge, MaxLen

from yrzhpc.errors import InputError
from yrzhpc.inputfile import values
from yrzhpc.inputfile.values import Energy, Parsed, Sweep, shown
from yrzhpc.models.base import CommonKeys, Kind
from yrzhpc.physics.bands.layers import FORMS, Layers
from yrzhpc.physics.bands.tight_binding import Model
from yrzhpc.physics.bands.yrz import metal_model

MAX_DOPINGS = 256  # it bounds the time to read an input, and a longer list is refused
# The limits of a coupling between planes: those of any energy, in t, and of any length, in Å.
_RANGES = {"hopping": (-1000, 1000), "spacing": (0.1, 10_000)}


def _coupling(name: str, table: Any) -> dict[str, Any]:
    """Read the table of `interlayer` or `bilayer`."""
    example = "as in {hopping = 0.01, spacing = 5}, with the spacing in Å"
    if not isinstance(table, dict):
        raise ValueError(f"must be a table, {example}, not {shown(table)}")
    known = (*_RANGES, "form")
    for key in table:
        if key not in known:
            raise ValueError(f"has no key {shown(key)}; {values.suggestion(key, known)}")
    coupling: dict[str, Any] = {}
    for key, (least, most) in _RANGES.items():
        if key not in table:
            raise ValueError(f"{key} is missing; give both, {example}")
        try:
            coupling[key] = values.number(table[key])
        except ValueError as error:
            raise ValueError(f"{key} {error}") from None
        if not least <= coupling[key] <= most:
            raise ValueError(f"{key} must lie between {least} and {most}, not {coupling[key]:g}")
    form = values.plain_key(table.get("form", "uniform")).replace("centered", "centred")
    try:
        return coupling | {"form": values.choice(form.replace("_", "-"), FORMS[name])}
    except ValueError as error:
        raise ValueError(f"form {error}") from None


@dataclass(frozen=True, kw_only=True)
class BandKeys(CommonKeys):
    doping: Annotated[
        Sweep, MaxLen(MAX_DOPINGS), "Holes per site: in (0, 0.3] for YRZ, in (−1, 1) for the metal."
    ] = (0.12,)
    t2: Annotated[Energy, "Second-neighbour hopping."] = -0.3
    t3: Annotated[Energy, "Third-neighbour hopping."] = 0.2
    hopping: Annotated[
        Annotated[Energy, Ge(1e-6)] | None, "Replaces the self-consistent t(x), or the metal's 1."
    ] = None
    interlayer: Annotated[
        Any,
        Parsed(lambda table: _coupling("interlayer", table)),
        "A periodic stack: `{hopping, spacing, form}`, with the spacing in Å. The form is "
        '`"uniform"`, `"d-squared"` or `"body-centred"`.',
    ] = None
    bilayer: Annotated[
        Any,
        Parsed(lambda table: _coupling("bilayer", table)),
        'Two planes in a cell: `{hopping, spacing, form}`. The form is `"uniform"` or '
        '`"d-squared"`.',
    ] = None


def doping_problems(outside: list[float], interval: str) -> Iterator[str]:
    for x in outside[:1]:
        hint = f"; for {x:g}% write {x / 100:g}" if 1 <= x <= 30 else ""
        yield f"doping: must lie in {interval}, not {x:g}{hint}"


class PlaneKind(Kind):
    """A model of square planes, which `interlayer` and `bilayer` may stack."""

    @property
    def is_layered(self) -> bool:
        return bool(self.keys.interlayer or self.keys.bilayer)

    @property
    def is_square(self) -> bool:
        return not self.is_layered

    def arguments(self) -> dict[str, Any]:
        """Return the keys other than the doping, as the model's function takes them."""
        arguments = {key: value for key, value in vars(self.keys).items() if key != "doping"}
        return arguments | ({"lattice_constant": self.lattice_constant} if self.is_layered else {})

    def problems(self) -> Iterator[str]:
        try:
            Layers.of(self.keys.interlayer, self.keys.bilayer)
        except InputError as error:
            yield from error.problems

    def identity(self) -> dict[str, Any]:
        # With a height, the cell's side decides what a tilted field does.
        side = self.lattice_constant if self.is_layered else None
        return super().identity() | {"lattice_constant": side}


class Metal(PlaneKind):
    name = "metal"
    Keys = BandKeys

    def problems(self) -> Iterator[str]:
        yield from doping_problems([x for x in self.dopings if not -1 < x < 1], "(-1, 1)")
        yield from super().problems()

    def model(self, doping: float) -> Model:
        arguments = self.arguments() | {"hopping": self.keys.hopping or 1.0}
        del arguments["exchange"]
        return metal_model(doping, **arguments)

    def parameters(self, doping: float, model: Model) -> dict[str, float]:
        return {"hopping": self.keys.hopping or 1.0, "t2": self.keys.t2, "t3": self.keys.t3}
