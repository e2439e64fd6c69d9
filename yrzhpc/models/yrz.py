"""kind = "yrz": the Yang-Rice-Zhang model of the pseudogap."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

from annotated_types import Ge

from yrzhpc.inputfile.values import Energy
from yrzhpc.models.metal import BandKeys, PlaneKind, doping_problems
from yrzhpc.physics.bands.mean_field import mean_field
from yrzhpc.physics.bands.tight_binding import Model
from yrzhpc.physics.bands.yrz import has_electron_pockets, tip_wavevector, yrz_model


@dataclass(frozen=True, kw_only=True)
class YrzKeys(BandKeys):
    gap: Annotated[Annotated[Energy, Ge(0)] | None, "Replaces the self-consistent Δ0."] = None


class Yrz(PlaneKind):
    name = "yrz"
    Keys = YrzKeys
    has_tips = has_pseudogap = True

    def problems(self) -> Iterator[str]:
        yield from doping_problems([x for x in self.dopings if not 0 < x <= 0.3], "(0, 0.3]")
        yield from super().problems()

    def model(self, doping: float) -> Model:
        return yrz_model(doping, **self.arguments())

    def warnings(self, models: list[Model]) -> Iterator[str]:
        pairs = zip(self.dopings, models, strict=True)
        gapped = [(x, model) for x, model in pairs if model.auxiliary]
        if crowded := [f"{x:g}" for x, model in gapped if has_electron_pockets(model)]:
            yield (
                f"electron pockets appear near (π, 0) at doping {', '.join(crowded)}: "
                "Luttinger's rule holds, but the hole pockets' area is not x/8"
            )

    def tip(self, model: Model) -> float:
        try:
            return tip_wavevector(model)
        except ValueError:
            return math.nan

    def parameters(self, doping: float, model: Model) -> dict[str, float]:
        keys = self.keys
        row = {"t2": model.weight * keys.t2, "t3": model.weight * keys.t3}
        typed = {"hopping": keys.hopping, "gap": keys.gap}
        if None in typed.values():
            row |= mean_field(doping, keys.exchange)._asdict()
        return row | {key: value for key, value in typed.items() if value is not None}
