"""Where Boltzmann transport misses its tolerance, or leaves out physics that matters."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from yrzhpc.observables.boltzmann_moments import NAMES, Conditions, Solution
from yrzhpc.physics.bands.charge_order import NO_ORDER, Order, active_waves
from yrzhpc.physics.bands.tight_binding import Model
from yrzhpc.physics.orbits import Orbit, expected_orbits
from yrzhpc.physics.orbits.plane import Basis, Plane

# These three are judgements, and decide only whether there is a warning.
_FEW_LANDAU_LEVELS = 4
# The probability to tunnel through one of the bands' own gaps.
_LARGEST_TUNNELLING = 0.01
# An anomalous Hall conductivity, in e²/h, that is more than the noise of a Wannier fit.
_LARGEST_ANOMALOUS_HALL = 1e-3
# Points along each axis of the zone for that estimate. Where time reversal is a symmetry, k and
# −k cancel on any mesh.
_MESH = 24

_MISSED = {
    "sigma": "σ",
    "rho": "ρ, whose diagonal is held to a twentieth of it for ρ(θ)/ρ(0),",
    "seebeck": "the Seebeck tensor",
    "kappa": "κ",
    "hall": "the Hall number",
    "nernst": "the Nernst signal",
}
# Saved tasks hold a flag for each of these, by its place.
WARNINGS = {
    "lost": "a contour could not be followed, so part of the Fermi surface may be missing",
    "singular": "σ is singular, as in an insulator or in chains that do not couple, "
    "so ρ, the Hall number, S and κ are NaN",
    "small gap": "a gap of the order is smaller than η, so scattering blurs it; "
    "Boltzmann's equation treats it as sharp, and [conductivity] does not",
    "own small gap": "a gap between the model's bands is smaller than η, so scattering mixes them; "
    "Boltzmann's equation keeps them apart, and [conductivity] does not",
    "own breakdown": "carriers would tunnel through a gap between the model's own bands; "
    "breakdown is included only at the gaps of an order",
    "few levels": f"an orbit holds fewer than {_FEW_LANDAU_LEVELS} filled Landau levels, "
    "so quantization matters; Boltzmann's equation leaves it out, and [conductivity] does not",
    **{
        stem: f"the tolerance of {name} is missed; see the errors beside the values"
        for stem, name in _MISSED.items()
    },
}


def flags(at: Conditions, found: Solution) -> list[bool]:
    """Return whether each of `WARNINGS` applies at one point."""
    bare = expected_orbits(at.model, NO_ORDER, energy=at.energy) if at.model.orbitals > 1 else ()
    gaps = [gap for orbit in bare for gap in orbit.junctions if gap.reflects]
    normal_flux = abs(at.flux * at.direction[2])
    applies = {
        "lost": found.is_lost,
        "singular": math.isnan(found.value[NAMES.index("rho_xx")]),
        "small gap": found.gap_over_eta < 1,
        "own small gap": any(gap.gap < at.start.typical_eta for gap in gaps),
        "own breakdown": any(
            gap.flux < -math.log(_LARGEST_TUNNELLING) * normal_flux for gap in gaps
        ),
        "few levels": bool(at.flux) and _fewest_landau_levels(at) < _FEW_LANDAU_LEVELS,
    }
    missed = {name.partition("_")[0] for name in np.array(NAMES)[found.misses]}
    return [bool(applies.get(key, key in missed)) for key in WARNINGS]


def _fewest_landau_levels(at: Conditions) -> float:
    """Return the least S/f among the closed orbits, from their areas in a field along the normal.

    A cylinder feels the field's normal part. A closed sheet is taken for a sphere.
    """
    orbits = expected_orbits(at.model, at.order, energy=at.energy)
    cylinders = {orbit.sheet for orbit in orbits if orbit.extremum != "maximum"}

    def levels(orbit: Orbit) -> float:
        flux = abs(at.flux * (at.direction[2] if orbit.sheet in cylinders else 1))
        return orbit.area / flux if flux else math.inf

    return min(map(levels, orbits), default=math.inf)


def anomalous_hall_warnings(model: Model, order: Order, energy: float) -> Iterator[str]:
    """Yield a warning if the Berry curvature adds a Hall current that is left out here."""
    left_out = "anomalous Hall term, which is left out; [conductivity] includes it"
    if _anomalous_hall(model, energy) > _LARGEST_ANOMALOUS_HALL:
        yield f"the bands have an {left_out}"
    elif any(wave.form == "ddw" for wave in active_waves(order)):
        yield f"the order's currents break time reversal, so there may be an {left_out}"


@lru_cache(maxsize=64)
def _anomalous_hall(model: Model, energy: float) -> float:
    """Return a rough size, in e²/h, of Σ 2 Im(v_nm × v_mn) / (E_n − E_m)² for n filled, m empty."""
    if model.orbitals == 1 or not model.elements.values.imag.any():
        return 0.0
    axis = (np.arange(_MESH) + 0.5) / _MESH - 0.5
    heights, total = (-0.25, 0.25) if model.is_periodic_stack else (0.0,), np.zeros((3, 3))
    for kz in heights:
        basis = Basis(Plane(model, energy, kz=kz))
        for kx in axis:
            matrices = basis.matrices(np.column_stack([np.full(_MESH, kx), axis]))
            levels, states = np.linalg.eigh(matrices[:, :1])
            velocities = states.conj().swapaxes(-1, -2) @ matrices[:, 1:] @ states
            filled, empty = levels[..., :, None], levels[..., None, :]
            ratios = velocities / np.where((filled < 0) & (empty > 0), empty - filled, np.inf)
            total += 2 * np.einsum("kanm,kbnm->ab", ratios, ratios.conj()).imag
    return float(np.abs(total).max() / (2 * np.pi * _MESH**2 * len(heights)))
