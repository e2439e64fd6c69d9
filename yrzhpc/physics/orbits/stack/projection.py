"""A stack's sheets as they appear on the layers, where a flux counts only its part through them.

Areas, masses and breakdown fluxes are cos(tilt) times those across the field.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from yrzhpc.physics.orbits.loop import Loop
from yrzhpc.physics.orbits.orbit import Orbit
from yrzhpc.physics.orbits.plane import Basis, Plane
from yrzhpc.physics.orbits.stack.blocks import cartesian_cell
from yrzhpc.physics.orbits.stack.section import Section
from yrzhpc.physics.orbits.stack.sheet import Direction, StackSheet
from yrzhpc.physics.orbits.tracer import Path


def field_direction(plane: Plane) -> Direction:
    """Return the Cartesian unit vector across a plane of momenta, on the upper side."""
    crystal = plane.model.crystal
    vector = np.append(plane.field_slope @ crystal.plane / crystal.spacing, 1)
    x, y, z = (vector / np.linalg.norm(vector)).tolist()
    return x, y, z


class ProjectedSheet(NamedTuple):
    """A sheet that has closed sections, with the methods of a `Sheet`."""

    sheet: StackSheet
    plane: Plane

    @property
    def number(self) -> int:
        return self.sheet.number

    @property
    def closes(self) -> bool:
        return self.sheet.closes

    @property
    def is_cylinder(self) -> bool:
        return self.closes and bool(len(self.sheet.slices.piece.periods))

    @property
    def area_range(self) -> tuple[float, float]:
        smallest, largest = self.sheet.area_range
        return self._cosine * smallest, self._cosine * largest

    @property
    def loops(self) -> list[Loop]:
        """The extremal sections."""
        return [self._loop(own.section, self.sheet.orbit(own)) for own in self.sheet.extrema]

    def runs(self, count: int) -> Iterator[tuple[list[Loop], bool]]:
        """Yield about `count` sections of each run that has an extremum, and whether it repeats.

        A run that cannot be traced has none.
        """
        slices = self.sheet.slices
        for run in slices.runs:
            if run.repeats or np.ptp(np.sign(slices.slopes[run.loops])):
                own = self.sheet.sections_along(run, count if run.repeats else 2 * count)
                loops = [self._loop(section, section.orbit()) for section in own]
                yield loops if len(loops) > 2 else [], run.repeats

    def mean(self) -> Orbit:
        return self._projected(self.sheet.mean)

    def extremal(self, finish: Callable[[Loop], Orbit | None]) -> list[Orbit]:
        """Return what `finish` makes of each extremal section."""
        return [orbit for loop in self.loops if (orbit := finish(loop))]

    @property
    def _cosine(self) -> float:
        return float(self.sheet.slices.direction[2])

    def _projected(self, orbit: Orbit) -> Orbit:
        cosine = self._cosine
        junctions = tuple(
            gap._replace(rate=gap.rate / cosine, curvature=gap.curvature / cosine**2)
            for gap in orbit.junctions
        )
        return replace(
            orbit, area=cosine * orbit.area, mass=cosine * orbit.mass, junctions=junctions
        )

    def _loop(self, section: Section, orbit: Orbit) -> Loop:
        """Return a section in the coordinates of its `Plane`: (kx, ky) in it, and kz between."""
        cell = cartesian_cell(self.plane.model)
        steps = np.vstack([cell[:2], cell[2, 2] * section.direction / self._cosine])
        k, velocities = section.momenta @ steps.T, section.velocities @ np.linalg.inv(steps)
        lengths = self._cosine * section.times * np.hypot(*velocities[:, :2].T)
        path = Path(Basis(replace(self.plane, kz=float(k[0, 2]))), [], "closed")
        return Loop(path, self._projected(orbit), k[:, :2], lengths, velocities, section.states)
