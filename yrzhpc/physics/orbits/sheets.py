"""Sheets of an ordered stack's Fermi surface and their extremal orbits, dS/dkz = 0.

Only extremal sections across the field oscillate (see PyProcar's "De Haas-van Alphen Frequencies
from Fermi Surfaces"). A contour is continued along kz with adaptive steps, and a cubic Hermite
spline through S and dS/dkz gives the extrema.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from yrzhpc.arrays import Array
from yrzhpc.physics.orbits.loop import Loop, retraced
from yrzhpc.physics.orbits.orbit import SAME_AREA, Orbit
from yrzhpc.physics.orbits.plane import Basis

# These are judgements, held by the warped cylinders of tests/test_orbits.py.
# The longest step in kz, in turns: twelve sections to a period of the warping.
_LONGEST_STEP = 1 / 12
# A sheet that has not repeated after this many periods of kz counts as ended.
_MOST_PERIODS = 6
# A sheet whose area varies by less than this share has one orbit, not a neck and a belly.
UNWARPED = 1e-5


@dataclass(frozen=True, eq=False)
class Sheet:
    """A sheet of the Fermi surface, as its sections by rising kz. A single layer has one."""

    loops: tuple[Loop, ...]
    is_cylinder: bool = True

    @cached_property
    def kz(self) -> Array:
        return np.array([loop.path.basis.plane.kz for loop in self.loops])

    @cached_property
    def areas(self) -> Array:
        return np.array([loop.orbit.area for loop in self.loops])

    @property
    def closes(self) -> bool:
        """Whether it is whole, and does not end on another sheet or on itself in the next zone."""
        return self.is_cylinder or bool(self.areas[[0, -1]].max() < 0.1 * self.areas.max())

    @property
    def area_range(self) -> tuple[float, float]:
        areas = [*self.areas, *(orbit.area for orbit in self.extremal(lambda loop: loop.orbit))]
        return min(areas) * (self.is_cylinder or not self.closes), max(areas)

    def mean(self) -> Orbit:
        """Return the mean orbit over the kz at which it has a section, with the largest contour."""
        largest = self.loops[int(self.areas.argmax())].orbit
        if len(self.loops) == 1:
            return largest
        area, mass, weight = (
            float(curve.integrate(*self.kz[[0, -1]]) / np.ptp(self.kz))
            for curve in (self._area, self._curve("mass"), self._curve("weight"))
        )
        return replace(largest, area=area, mass=mass, weight=weight)

    def extremal(self, finish: Callable[[Loop], Orbit | None]) -> list[Orbit]:
        """Return the orbits of stationary area. `finish` makes one of the nearest section."""
        if np.ptp(self.areas) <= UNWARPED * self.areas.max():
            orbit = finish(self.loops[0]) if self.is_cylinder else None
            return [orbit] if orbit else []
        found: dict[float, Orbit] = {}
        for kz in self._area.derivative().roots(extrapolate=False).tolist():
            area, loop = float(self._area(kz)), self.loops[int(np.abs(self.kz - kz).argmin())]
            alike = max(2e-3 * np.ptp(self.areas), SAME_AREA * area)
            new = all(abs(area - other) > alike for other in found)
            if new and (orbit := finish(loop)):
                mass = orbit.mass + float(self._curve("mass")(kz)) - loop.orbit.mass
                found[area] = replace(
                    orbit,
                    area=orbit.area + area - loop.orbit.area,
                    mass=mass,
                    extremum="minimum" if self._area(kz, 2) > 0 else "maximum",
                )
        return list(found.values())

    def holds(self, loop: Loop) -> bool:
        """Return whether `loop` is one of its sections, in this zone or another."""
        if loop.sign != self.loops[0].sign or len(self.loops) == 1:
            return False
        # Its momenta are known only up to the order's, so the area has to decide.
        slack = 0.01 * np.ptp(self.areas) + 1e-4 * loop.orbit.area
        return bool(self.areas.min() - slack < loop.orbit.area < self.areas.max() + slack)

    @cached_property
    def _area(self) -> Any:
        slopes = [loop.slope for loop in self.loops]
        return scipy.interpolate.CubicHermiteSpline(self.kz, self.areas, slopes)

    def _curve(self, name: str) -> Any:
        values = np.array([getattr(loop.orbit, name) for loop in self.loops])
        known = np.isfinite(values)
        values = np.interp(self.kz, self.kz[known], values[known])
        if not self.is_cylinder:  # a spline would ring beside a diverging mass
            return scipy.interpolate.PchipInterpolator(self.kz, values)
        return scipy.interpolate.CubicSpline(self.kz, [*values[:-1], values[0]], bc_type="periodic")


def gather(loops: list[Loop]) -> list[Sheet]:
    """Return the sheets that have these sections."""
    if not loops or not loops[0].path.basis.plane.model.is_periodic_stack:
        return [Sheet((loop,)) for loop in loops]
    sheets: list[Sheet] = []
    for loop in sorted(loops, key=lambda loop: -loop.orbit.area):
        if np.isfinite(loop.orbit.mass) and not any(sheet.holds(loop) for sheet in sheets):
            ahead, returned = _follow(loop, 1)
            behind = [] if returned else _follow(loop, -1)[0][:0:-1]
            new = Sheet((*behind, *ahead), returned)
            middle = new.loops[len(new.loops) // 2]
            if len(new.loops) > 1 and not any(sheet.holds(middle) for sheet in sheets):
                sheets.append(new)
    return sheets


def _follow(first: Loop, sense: int) -> tuple[list[Loop], bool]:
    """Return the sections up or down the field until the sheet ends, and whether it repeats."""
    loops, travelled, step = [first], 0.0, _LONGEST_STEP
    steepest, largest = abs(first.slope), first.orbit.area
    while step > max(1e-6, min(travelled, 1) / 500) and travelled < _MOST_PERIODS:
        last, length = loops[-1], min(step, np.floor(travelled + 1e-9) + 1 - travelled)
        new = _section(last, sense * length)
        if new:
            # A jump to another sheet shows as a change of area that the slopes do not explain.
            expected = sense * length * (last.slope + new.slope) / 2
            allowed = 0.05 * length * max(steepest, abs(new.slope)) + 3e-6 * largest
            misfit = abs(new.orbit.area - last.orbit.area - expected) / allowed
        if not new or misfit > 1:
            step = length / 2
            continue
        loops.append(new)
        travelled += length
        step = min(_LONGEST_STEP, step * (2 if misfit < 0.15 else 1))
        steepest, largest = max(steepest, abs(new.slope)), max(largest, new.orbit.area)
        whole = abs(travelled - round(travelled)) < 1e-9
        if whole and abs(new.orbit.area / first.orbit.area - 1) < 1e-4:
            return loops, True
    return loops, False


def _section(loop: Loop, rise: float) -> Loop | None:
    old = loop.path.basis
    return retraced(loop, Basis(replace(old.plane, kz=old.plane.kz + rise), old.waves, old.offsets))
