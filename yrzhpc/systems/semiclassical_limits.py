"""Warnings for the places where Lifshitz and Kosevich's curves are doubtful.

The thresholds are judgements that decide only when to warn. docs/semiclassical.md compares the
curves with the infinite lattice on both sides of them.
"""

from collections.abc import Iterator

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.physics.orbits.tubes import Tube, Tubes
from yrzhpc.systems.strip import USE_BULK

# With n levels filled, the next order shifts the phase by about 0.2/n on the square lattice. Sharp
# levels magnify that by 1/(1 − Dingle factor), so a curve is off by 3% at this many broad ones.
_FEWEST_LEVELS = 8
# Breakdown counts if it leaves a share of an orbit's height between these. Heights with an order
# are meant to hold to 20%, and the others to 3%.
_BROKEN = 0.03
_INTACT = 0.97
_INTACT_WITH_ORDER = 0.9
# The change of the mass over one cyclotron energy, as a share.
_MOST_MASS_CHANGE = 0.1
# In radians: the phase that mixing with other bands may add, and that of an interpolated area.
_MOST_PHASE = 0.05
# The measured error of a smooth part, as a share of it or of the oscillation upon it.
_MOST_SMOOTH_ERROR = 0.03
# An orbit whose Dingle factor is below this, in the strongest field, needs no warning.
_INVISIBLE = 1e-6
_ADVICE = f"compare with {USE_BULK}"


def of_orbits(tubes: Tubes, fluxes: Array, eta: float, has_order: bool) -> Iterator[str]:
    """Yield what is doubtful about the oscillations at these fields."""
    if tubes.has_open:
        yield (
            "the Fermi surface has open orbits. They add no semiclassical oscillation, though "
            f"magnetic breakdown may close them; {_ADVICE}"
        )
    if tubes.has_lost:
        yield f"an orbit could not be traced, so its oscillation is missing; {_ADVICE}"
    if tubes.splits:
        yield (
            "a sheet splits or ends along the field. An orbit near such a height is missing from "
            f"the semiclassical curves, or too weak; {_ADVICE}"
        )
    if len(fluxes := np.abs(fluxes[fluxes != 0])):
        found: dict[str, str] = {}
        # Each doubt is given once, for the orbit that has the most weight.
        for tube in sorted(tubes.found, key=lambda tube: -tube.states):
            for kind, text in _of_tube(tube, fluxes, eta, has_order):
                found.setdefault(kind, f"{text}; {_ADVICE}")
        yield from found.values()


def of_smooth_density(error: float, height: float) -> Iterator[str]:
    """Yield a warning if the smooth density of states is too uncertain.

    Its `error` and the `height` of the oscillation are both shares of it.
    """
    if error > _MOST_SMOOTH_ERROR:
        yield (
            f"the smooth part of the density of states is uncertain by about {error:.0%}, which "
            f"the stored errors leave out; {_ADVICE}"
        )
    elif height > _INVISIBLE and error > _MOST_SMOOTH_ERROR * height:
        yield (
            f"the smooth part of the density of states is uncertain by about {100 * error:.2g}%, "
            f"while the oscillation is only {100 * height:.2g}% of it. That may offset the curve, "
            f"but not its frequencies or heights; for that background, {_ADVICE}"
        )


def of_smooth_moment(error: float, has_order: bool) -> Iterator[str]:
    """Yield what is doubtful about Landau's part of the magnetization and the torque."""
    if has_order:
        yield (
            "the smooth orbital part of the magnetization and the torque is that of the bands "
            f"without the order; for that background, {_ADVICE}"
        )
    elif error > _MOST_SMOOTH_ERROR:
        yield (
            "the smooth orbital part of the magnetization and the torque is uncertain by about "
            f"{error:.0%}, which the stored errors leave out; for that background, {_ADVICE}"
        )


def _of_tube(tube: Tube, fluxes: Array, eta: float, has_order: bool) -> Iterator[tuple[str, str]]:
    """Yield the kind and the text of each doubt."""
    own, places, flux = tube.sections, tube.extrema, float(fluxes.max())
    areas, densities = np.abs(own.area[places]), own.density[places]
    name = f"the orbit of area {areas.max():.4g}"
    if not all(np.isfinite(tube.orbits[place].mass) for place in places):
        yield "saddle", f"{name} passes a van Hove point, where it has no semiclassical levels"
        return
    if (dingle := np.exp(-2 * np.pi * densities.min() * eta / flux)) < _INVISIBLE:
        return
    some = np.geomspace(fluxes.min(), flux, 9)
    left = np.array([tube.survival(one)[places].mean() for one in some])
    if left.max() < _BROKEN:
        return
    if left.min() < (_INTACT_WITH_ORDER if has_order else _INTACT):
        text = f"magnetic breakdown leaves {name} an estimated {left.min():.0%} of its height"
        yield "breakdown", f"{text}. That estimate can be far off, and it gives no phase"
    if (levels := areas.min() / flux) * (1 - dingle) < _FEWEST_LEVELS:
        text = f"the orbit of area {areas.min():.4g} holds only {levels:.1f} Landau levels"
        yield "levels", f"{text} in the strongest field, too few at this eta for curves good to 3%"
    if levels < _FEWEST_LEVELS:
        return  # the other doubts would only repeat this one
    if (change := flux * np.abs(own.curvature[places] / densities**2).mean()) > _MOST_MASS_CHANGE:
        text = f"the mass of {name} changes by {change:.0%} from one Landau level to the next"
        yield "mass", f"{text}, as near a van Hove point or a small gap"
    if flux * own.mixing[places].mean() > _MOST_PHASE:
        text = f"the field mixes {name} with another band, which may shift its phase"
        yield "mixing", f"{text}, as near breakdown or in a tilted bilayer with a small splitting"
    if (phase := 2 * np.pi * tube.area_error / fluxes.min()) > _MOST_PHASE:
        text = f"{name} changes too quickly along the field to be interpolated well"
        yield "area", f"{text}; its phase is uncertain by {phase:.2g} rad in the weakest field"
