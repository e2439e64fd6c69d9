"""The orbits of a model in one direction of the field, for [orbits] and for Python alike."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from yrzhpc import checks
from yrzhpc.arrays import Array
from yrzhpc.errors import ArgumentError
from yrzhpc.observables.function import units_of
from yrzhpc.physics.bands.charge_order import (
    NO_ORDER,
    Order,
    active_waves,
    checked_order,
    on_coupled_part,
)
from yrzhpc.physics.bands.direction import Direction, checked_vector
from yrzhpc.physics.bands.electron_weight import low_weight_warnings
from yrzhpc.physics.bands.tight_binding import Model
from yrzhpc.physics.orbits import Orbit, expected_orbits
from yrzhpc.physics.orbits.expected import extremal_orbits
from yrzhpc.physics.orbits.fermi_surface import (
    bare_surface,
    has_large_gaps,
    plane_across,
    reconstruction,
)
from yrzhpc.physics.orbits.sheets import Sheet
from yrzhpc.physics.orbits.stack.projection import ProjectedSheet
from yrzhpc.physics.orbits.stack.sheet import stack_surface
from yrzhpc.physics.orbits.state_count import misses_states

# Saved tasks hold a flag for each of these, by its place. Add new ones at the end.
WARNINGS = {
    "open": "some sheets of the Fermi surface are open, and give no oscillations",
    "opened": "the order opens some orbits, which give no oscillations",
    "lost": "a contour could not be followed, so an orbit may be missing; "
    "try a slightly different energy",
    "joined": "a sheet joins another along kz; "
    "its mean is over the kz at which it is a closed orbit, "
    "and a weak extremal orbit right beside the junction may be missing",
    "large gaps": "gaps of higher order are large, and may make further orbits that are not listed",
    "too many": "the result has no room for the smallest orbits; yrzhpc.orbits gives them all",
    "order in layers": "orbits with the order are not found for a field in the layers",
    "miscounted": "the sheets do not enclose the filled states (Luttinger's count), "
    "so a sheet may be missing or counted twice",
}
VAN_HOVE = (
    "the Fermi level is at a van Hove point, where the mass diverges and has no sign; "
    "the area is that just above it"
)
NO_ORBIT = "there is no closed orbit at the Fermi level"


class Survey(NamedTuple):
    """Areas and masses are projected on the layers, unless the field lies in them."""

    sheets: Sequence[Sheet | ProjectedSheet]
    """The sheets without order. A field in the layers has none, as it has no mean over kz."""
    bare: Sequence[Orbit]
    """The distinct extremal orbits without order."""
    expected: Sequence[Orbit]
    """Those of the ordered state, and the bare ones that tunnelling restores."""
    warnings: set[str]
    """Keys of `WARNINGS`."""


def survey(model: Model, order: Order, energy: float, direction: Direction) -> Survey:
    """Return the orbits at `energy` from μ, across a field in any direction."""
    has_order = bool(active_waves(order))
    if direction.is_in_layers:
        if not model.is_periodic_stack:
            return Survey((), (), (), set())
        return _in_the_layers(model, has_order, energy, direction)
    where = {"energy": energy, **vars(direction.upward())}
    plane = plane_across(model, **where)
    surface, expected = bare_surface(plane), expected_orbits(model, order, **where)
    reconstructed = reconstruction(plane, order) if has_order else None
    applies = {
        "open": surface.has_open,
        "opened": reconstructed and reconstructed.has_open and not surface.has_open,
        "lost": surface.has_lost or (reconstructed and reconstructed.has_lost),
        "joined": not all(sheet.closes for sheet in surface.sheets),
        "large gaps": any(has_large_gaps(orbit) for orbit in expected if orbit.is_ordered),
        "miscounted": misses_states(model, energy),
    }
    bare = expected_orbits(model, NO_ORDER, **where)
    return Survey(surface.sheets, bare, expected, {key for key in applies if applies[key]})


def _in_the_layers(model: Model, has_order: bool, energy: float, direction: Direction) -> Survey:
    x, y, z = (model.crystal.axes @ direction.vector(model.crystal.frame)).tolist()
    bare, surface = (
        extremal_orbits(model, (x, y, z), energy),
        stack_surface(model, (x, y, z), energy),
    )
    applies = {"open": surface.has_open, "lost": surface.has_lost, "order in layers": has_order}
    applies["joined"] = any(sheet.has_closed and not sheet.closes for sheet in surface.sheets)
    applies["miscounted"] = misses_states(model, energy)
    return Survey((), bare, bare, {key for key in applies if applies[key]})


@dataclass(frozen=True, kw_only=True, eq=False)
class OrbitRecord:
    """One orbit, as `orbits` describes it."""

    name: str
    frequency: float
    mass_electrons: float
    area: float
    mass: float
    sign: float
    weight: float
    multiplicity: int
    sheet: int
    extremum: str
    with_order: bool
    breakdown_tesla: float
    area_error: float
    contour: Array = field(repr=False)


def orbits(
    model: Model,
    order: Order | None = None,
    *,
    energy: float = 0.0,
    tilt: float | None = None,
    azimuth: float | None = None,
    direction: Sequence[float] | None = None,
) -> list[OrbitRecord]:
    """Return the distinct closed orbits at `energy` from μ; in a periodic stack, the extremal ones.

    The field is along the layers' normal, or at any `tilt` and `azimuth` in degrees, or along the
    Cartesian `direction`. Those with the order come first. The warnings are those of `[orbits]`.

    | attribute of a record | holds |
    |---|---|
    | `name` | such as "α" or "pocket 2", as in the labels of peaks |
    | `frequency`, `mass_electrons` | F in tesla and m in electron masses, as measured |
    | `area`, `area_error`, `mass` | projected on the layers, in the zone and in ħ²/(t a²) |
    | `sign` | that of both masses: +1 for electrons, −1 for holes, NaN at a van Hove point |
    | `weight` | the spectral weight, averaged over its length |
    | `multiplicity` | how many equal orbits it stands for |
    | `sheet`, `extremum` | in a periodic stack, its sheet from 1, and "minimum" or "maximum" |
    | `with_order` | false for a bare pocket, which has to tunnel through the order's gaps |
    | `breakdown_tesla` | the breakdown field of the smallest gap that reflects it, or NaN |
    | `contour` | [point, (kx, ky)], in turns per cell vector |
    """
    order = checked_order(order, checks.instance("model", model, Model))
    model, order = model.coupled_part, on_coupled_part(order, model)
    angles = _checked_direction(model, tilt, azimuth, direction)
    energy = checks.number("energy", energy)
    found = survey(model, order, energy, angles)
    listed = sorted(found.expected, key=lambda orbit: not orbit.is_ordered)
    texts = list(low_weight_warnings(model, "Fermi surface", energy))
    texts += [VAN_HOVE] if any(np.isnan(orbit.mass) for orbit in listed) else []
    texts += [] if listed or found.sheets else [NO_ORBIT]
    for text in (*texts, *(text for key, text in WARNINGS.items() if key in found.warnings)):
        warnings.warn(text, stacklevel=2)
    units = units_of(model, angles.normal_tilt)
    return [
        OrbitRecord(
            name=orbit.name,
            frequency=float(orbit.area * units.tesla),
            mass_electrons=float(orbit.mass * units.electron_masses),
            area=float(orbit.area * projection(angles)),
            mass=float(orbit.mass * projection(angles)),
            sign=float(np.sign(orbit.mass)),
            weight=float(orbit.weight),
            multiplicity=orbit.multiplicity,
            sheet=orbit.sheet,
            extremum=orbit.extremum,
            with_order=orbit.is_ordered,
            breakdown_tesla=float(breakdown_flux(orbit) * units.tesla) or np.nan,
            area_error=float(orbit.area_error * projection(angles)),
            contour=orbit.contour.copy(),
        )
        for orbit in listed
    ]


def projection(direction: Direction) -> float:
    """Return the factor that projects the areas and masses of a `Survey` on the layers."""
    if not direction.is_in_layers:
        return 1.0
    return float(np.sin(np.radians(90 - abs(direction.upward().tilt))))


def breakdown_flux(orbit: Orbit) -> float:
    """Return the breakdown flux of the smallest gap that reflects an orbit, or 0 if none does."""
    return min((gap.flux for gap in orbit.junctions if gap.reflects), default=0.0)


def _checked_direction(
    model: Model, tilt: float | None, azimuth: float | None, vector: Sequence[float] | None
) -> Direction:
    given = {"tilt": tilt, "azimuth": azimuth}
    angles = {name: checks.number(name, x) for name, x in given.items() if x is not None}
    if vector is None:
        return Direction(**angles)
    if angles:
        raise ArgumentError(min(angles), "direction is given too; keep the angles or the vector")
    return Direction.of(checked_vector("direction", vector), model.crystal.frame)
