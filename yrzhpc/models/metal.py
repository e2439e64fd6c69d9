"""kind = "metal": one band on the square lattice, filled to its doping."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

from annotated_types import Ge, MaxLen

from yrzhpc.inputfile.values import Energy, Sweep
from yrzhpc.models.base import CommonKeys, Kind
from yrzhpc.physics.bands.tight_binding import Model
from yrzhpc.physics.bands.yrz import metal_model

MAX_DOPINGS = 256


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


def doping_problems(outside: list[float], interval: str) -> Iterator[str]:
    for x in outside[:1]:
        hint = f"; for {x:g}% write {x / 100:g}" if 1 <= x <= 30 else ""
        yield f"doping: must lie in {interval}, not {x:g}{hint}"


class Metal(Kind):
    name = "metal"
    Keys = BandKeys
    is_square = True

    def problems(self) -> Iterator[str]:
        return doping_problems([x for x in self.dopings if not -1 < x < 1], "(-1, 1)")

    def model(self, doping: float) -> Model:
        keys = self.keys
        return metal_model(
            doping,
            t2=keys.t2,
            t3=keys.t3,
            hopping=keys.hopping or 1.0,
            mu=keys.mu,
            mass_enhancement=keys.mass_enhancement,
        )

    def parameters(self, doping: float, model: Model) -> dict[str, float]:
        return {"hopping": self.keys.hopping or 1.0, "t2": self.keys.t2, "t3": self.keys.t3}
