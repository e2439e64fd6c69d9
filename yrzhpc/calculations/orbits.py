"""[orbits]: contours, areas, frequencies and masses of the closed orbits."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.calculations import orbit_records as records
from yrzhpc.calculations.base import Calculation, pack, unpack
from yrzhpc.calculations.orbit_records import RECORD
from yrzhpc.datasets import Group
from yrzhpc.inputfile.values import Energy
from yrzhpc.physics.bands.charge_order import NO_ORDER, active_waves
from yrzhpc.physics.orbits import Orbit, expected_orbits, limit
from yrzhpc.physics.orbits.breakdown import area_between_layers
from yrzhpc.physics.orbits.expected import is_tilted_finite_stack
from yrzhpc.physics.orbits.fermi_surface import (
    bare_surface,
    has_large_gaps,
    in_first_zone,
    plane_across,
    reconstruction,
)
from yrzhpc.physics.orbits.plane import Plane

# The orbits of each kind that a task's result has room for. A warning says when there are more.
MAX_POCKETS = 32
# The outcomes, the flags of `_WARNINGS`, α and β at P0 → 0, three lists of orbits, and the ranges.
_SHAPES = ((2,), (6,), (2, RECORD), *[(MAX_POCKETS, RECORD)] * 3, (MAX_POCKETS, 3))
_WARNINGS = (
    "some sheets of the Fermi surface are open, and give no oscillations",
    "the order opens some orbits, which give no oscillations",
    "a contour could not be followed, so an orbit may be missing; try a slightly different energy",
    "a sheet joins another along kz; its mean is over the kz at which it is a closed orbit",
    "gaps of higher order are large, and may make further orbits that are not listed",
    f"only the {MAX_POCKETS} largest orbits of each kind are kept",
)


@dataclass(frozen=True, kw_only=True)
class OrbitSettings:
    """The closed orbits of any model, without its order and with it."""

    energy: Annotated[Energy, "The Fermi level, from μ."] = 0.0


class Orbits(Calculation):
    name = "orbits"
    Settings = OrbitSettings
    uses_order = True
    counts_all_orbitals = "Fermi surface"
    revision = 2

    @property
    def width(self) -> int:
        return sum(int(np.prod(shape)) for shape in _SHAPES)

    def physics(self) -> dict[str, Any]:
        physics = super().physics()
        physics["orbits.revision"] += self.material.tilt_was_mirrored
        return {key: value for key, value in physics.items() if key != "orbits.energy" or value}

    def compute(self, *index: int) -> Array:
        plane, order = self._plane(index[0]), self.material.order(*index)
        where = {"energy": plane.energy, **vars(self.material.field)}
        surface = bare_surface(plane)
        means = [(sheet, sheet.mean()) for sheet in surface.sheets]
        sheets = [pair for pair in means for _ in range(pair[1].multiplicity)]
        ordered = [o for o in expected_orbits(plane.model, order, **where) if o.is_ordered]
        extremal = expected_orbits(plane.model, NO_ORDER, **where)
        reconstructed = reconstruction(plane, order) if active_waves(order) else None
        flags = (
            surface.has_open,
            bool(reconstructed and reconstructed.has_open and not surface.has_open),
            surface.has_lost or bool(reconstructed and reconstructed.has_lost),
            not all(sheet.closes for sheet in surface.sheets),
            any(map(has_large_gaps, ordered)),
            max(len(sheets), len(ordered), len(extremal)) > MAX_POCKETS,
        )
        sheets, areas = sheets[-MAX_POCKETS:], np.zeros((MAX_POCKETS, 3))
        for row, (sheet, _) in zip(areas, sheets, strict=False):
            row[:2] = sheet.area_range
            row[2] = area_between_layers(sheet.loops[0]) if is_tilted_finite_stack(plane) else 0
        weak, outcome = self._alpha_and_beta(index, ordered)
        lists = ([in_first_zone(mean) for _, mean in sheets], extremal, ordered)
        return pack(
            (outcome, weak.outcome),
            flags,
            records.packed(weak[:2], 2),
            *(records.packed(records.largest(found, MAX_POCKETS), MAX_POCKETS) for found in lists),
            areas,
        )

    def add_datasets(self, group: Group, values: Array) -> None:
        outcomes, flags, weak, pockets, extremal, ordered, areas = unpack(values, *_SHAPES)
        group.attrs["energy"] = self.settings.energy
        # What does not depend on the amplitude comes from any amplitude that is done.
        weak, pockets, extremal, areas, weak_outcome = (
            np.fmax.reduce(part, axis=1)
            for part in (weak, pockets, extremal, areas, outcomes[..., 1])
        )
        add = records.Writer(group, self.material.units).add
        for place, (name, letter) in enumerate((("alpha", "α"), ("beta", "β"))):
            found = records.of_kind(ordered, letter) * self.material.kind.has_tips
            if not self.material.waves:
                without = group["amplitude"][:, None] == 0
                found = np.where(without & np.isfinite(found), weak[:, None, place], found)
            add(name, "doping amplitude", found)
            add(f"{name}_limit", "doping", weak[:, place])
        add("pocket", "doping pocket", records.trimmed(pockets))
        add("reconstructed", "doping amplitude orbit", records.trimmed(ordered), listed=True)
        if self.material.models[0].is_periodic_stack:
            add("extremal", "doping extremal", records.trimmed(extremal), listed=True)
        self._add_ranges(group, areas[:, : len(group["pocket"])])
        words = np.array([*limit.OUTCOMES, "not done"])
        for name, dimensions, codes in (
            ("outcome", "doping amplitude", outcomes[..., 0]),
            ("limit_outcome", "doping", weak_outcome),
        ):
            chosen = words[np.nan_to_num(codes, nan=-1).astype(int)]
            group.add(name, dimensions, chosen, "1", "whether α and β close, or why not")
        self._warn(group, flags)

    def _plane(self, doping: int) -> Plane:
        model, field = self.material.models[doping], self.material.field
        return plane_across(model, self.settings.energy, field.tilt, field.azimuth)

    def _alpha_and_beta(self, index: Any, ordered: list[Orbit]) -> tuple[limit.Limit, int]:
        """Return YRZ's α and β at P0 → 0, and the outcome at this amplitude."""
        material = self.material
        order, weak = material.charge_order(*index), limit.Limit(None, None, limit.NOT_APPLICABLE)
        qx, qy = np.broadcast_to(order.wavevector, 2).tolist()
        if material.kind.has_tips and material.models[index[0]].auxiliary and qx and qy:
            weak = weak._replace(outcome=limit.ONE_DIRECTION)
            if order.directions == "xy" and order.anisotropy:
                weak = limit.weak_order_limit(
                    material.models[index[0]], qx, qy, self.settings.energy, order.parity
                )
        found = {orbit.kind for orbit in ordered if material.kind.has_tips}
        if "α" in found:
            return weak, limit.CLOSED if "β" in found else limit.BETA_OPEN
        has_order = active_waves(material.order(*index))
        return weak, limit.REMADE if has_order and (weak.alpha or "β" in found) else weak.outcome

    def _add_ranges(self, group: Group, areas: Array) -> None:
        plane, exists = self._plane(0), np.isfinite(group["pocket_area"])
        ranges = []
        if plane.model.is_periodic_stack:
            ranges.append((0, "min", "the smallest section across the field"))
            ranges.append((1, "max", "the largest section across the field"))
        if is_tilted_finite_stack(plane):
            ranges.append((2, "breakdown", "in fields above the layers' splitting"))
        for column, suffix, description in ranges:
            data = np.where(exists, areas[..., column], np.nan)
            group.add(f"pocket_area_{suffix}", "doping pocket", data, "zone", description)
            data = data * self.material.units.tesla
            group.add(f"pocket_frequency_{suffix}", "doping pocket", data, "T", description)

    def _warn(self, group: Group, flags: Array) -> None:
        exists, done = np.isfinite(group["pocket_area"]), np.isfinite(flags[..., 0])
        ordered = np.isfinite(group["reconstructed_area"])
        diverges = (exists & np.isnan(group["pocket_mass"])).any(axis=1)
        diverges |= (ordered & np.isnan(group["reconstructed_mass"])).any(axis=(1, 2))
        for dopings, text in (
            (
                diverges,
                "the Fermi level is at a van Hove point, where the mass diverges and has no sign; "
                "the area is that just above it",
            ),
            (
                done.any(axis=1) & ~exists.any(axis=1) & ~ordered.any(axis=(1, 2)),
                "there is no closed orbit at the Fermi level",
            ),
            *zip((flags == 1).any(axis=1).T, _WARNINGS, strict=True),
        ):
            if dopings.any():
                listed = ", ".join(f"{doping:g}" for doping in group["doping"][dopings])
                group.warn(text if dopings.all() else f"at doping {listed}, {text}")
