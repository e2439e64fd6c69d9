"""The Yang-Rice-Zhang model and the plain metal, as tables of hoppings.

YRZ's G = g_t / (ω − ξ − Δ²/(ω + ξ0)) is g_t times the first diagonal element of (ω − h)⁻¹, with
h = [[ξ, Δ], [Δ, −ξ0]] (arXiv:1408.6592, sections II and IV).
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import scipy

from yrzhpc import checks
from yrzhpc.errors import ArgumentError
from yrzhpc.physics.bands.hoppings import Hopping
from yrzhpc.physics.bands.layers import Layers
from yrzhpc.physics.bands.luttinger import chemical_potential
from yrzhpc.physics.bands.mean_field import checked_doping, hopping_factor, mean_field
from yrzhpc.physics.bands.tight_binding import Model, square_band


def yrz_model(
    doping: float,
    *,
    t2: float = -0.3,
    t3: float = 0.2,
    exchange: float = 1 / 3,
    hopping: float | None = None,
    gap: float | None = None,
    mu: float | None = None,
    mass_enhancement: Any = 1.0,
    interlayer: Any = None,
    bilayer: Any = None,
    lattice_constant: float | None = None,
) -> Model:
    """Return the YRZ model, in which orbital 0 is the electron and orbital 1 is auxiliary.

    `hopping`, `gap` and `mu` replace the self-consistent t(x), Δ0 and μ. `mass_enhancement` is
    as in `Model`. At `gap=0` the auxiliary orbital is decoupled, and samples leave it out.

    `interlayer` and `bilayer` are dicts as in an input, such as `{"hopping": 0.05, "spacing": 3.3,
    "form": "uniform"}`. Lengths are in ångström, and `lattice_constant` is 3.85 by default. A
    bilayer's orbitals 0 and 1 are its electrons, and 2 and 3 are auxiliary.
    """
    layers = Layers.of(interlayer, bilayer)
    if lattice_constant is not None:
        lattice_constant = checks.number("lattice_constant", lattice_constant, above=0)
    doping, exchange = checked_doping(doping), checks.number("exchange", exchange)
    t2, t3 = checks.number("t2", t2), checks.number("t3", t3)
    hopping, gap, mu = (
        None if value is None else checks.number(name, value)
        for name, value in (("hopping", hopping), ("gap", gap), ("mu", mu))
    )
    if hopping == 0 and mu is None:
        raise ArgumentError("hopping", "must not be 0, unless mu is given")
    if hopping is None:
        hopping = mean_field(doping, exchange).hopping
    if gap is None:
        gap = mean_field(doping, exchange).gap
    weight = hopping_factor(doping)
    if mu is None:
        mu = chemical_potential(doping, hopping, weight * t2, weight * t3, gap, layers)
    auxiliary = (
        Hopping(1, 1, 1, 0, hopping),
        Hopping(1, 1, 0, 1, hopping),
        *(Hopping(0, 1, step, 0, gap / 2) for step in (1, -1)),
        *(Hopping(0, 1, 0, step, -gap / 2) for step in (1, -1)),
    )
    hoppings = square_band(hopping, weight * t2, weight * t3) + auxiliary
    plane = Model.from_table(hoppings, mu=mu, weight=weight, observed=0, mu_orbitals=0, auxiliary=1)
    return replace(layers.stacked(plane, lattice_constant), mass_enhancement=mass_enhancement)


def metal_model(
    doping: float,
    *,
    t2: float,
    t3: float,
    hopping: float = 1.0,
    mu: float | None = None,
    mass_enhancement: Any = 1.0,
    interlayer: Any = None,
    bilayer: Any = None,
    lattice_constant: float | None = None,
) -> Model:
    """Return one band, filled with 1 − doping electrons per site unless `mu` is given."""
    layers = Layers.of(interlayer, bilayer)
    if mu is None:
        mu = chemical_potential(doping, hopping, t2, t3, 0.0, layers)
    plane = Model(orbitals=1, hoppings=square_band(hopping, t2, t3), mu=mu)
    return replace(layers.stacked(plane, lattice_constant), mass_enhancement=mass_enhancement)


def without_hybridization(model: Model) -> Model:
    """Return the same model with uncoupled orbitals, which is Δ0 = 0 for YRZ."""
    return replace(model, hoppings=tuple(h for h in model.hoppings if h.source == h.target))


def extreme_sections(model: Model) -> tuple[float, ...]:
    """Return the kz, in turns per layer, at which YRZ's pockets are largest and smallest."""
    return (0.0, 0.5) if model.is_periodic_stack else (0.0,)


def hole_bands(model: Model) -> range:
    """Return the indices of the bands with YRZ's hole pockets: the lowest, one for each plane."""
    return range(max(1, model.auxiliary))


def has_electron_pockets(model: Model) -> bool:
    """Return whether an upper band of YRZ dips below the Fermi level, as near (π, 0)."""
    k, upper = np.linspace(0, 0.5, 101), len(hole_bands(model))
    sections = (model.bands(k[:, None], k, kz)[0] for kz in extreme_sections(model))
    return any(energies[..., upper].min() < 0 for energies in sections)


def tip_wavevector(model: Model) -> float:
    """Return the shortest distance along an axis between YRZ's hole pockets, in 2π/a.

    With layers it is that of the band and kz at which it is longest, so that it reaches them all.
    """
    return _tip_wavevector(checks.instance("model", model, Model))


@lru_cache(maxsize=256)
def _tip_wavevector(model: Model) -> float:
    tips = [_tip(model, band, kz) for band in hole_bands(model) for kz in extreme_sections(model)]
    distances = [tip for tip in tips if tip is not None]
    if not distances:
        raise ArgumentError("model", "there are no hole pockets, so they have no tips")
    if not any(distances):
        raise ArgumentError(
            "model", "the hole pockets have merged across the axes, so they have no tips"
        )
    return max(distances)


def _tip(model: Model, band: int, kz: float) -> float | None:
    """Return the distance between one band's pockets: 0 if they merge, None if there are none."""

    def band_top(kx: float) -> float:
        ky = np.linspace(0, 0.5, 257)
        for _ in range(3):
            energies = model.bands(kx, ky, kz)[0][:, band]
            best = int(energies.argmax())
            ky = np.linspace(ky[max(best - 1, 0)], ky[min(best + 1, len(ky) - 1)], 65)
        return float(energies.max())

    diagonal = np.linspace(0, 0.25, 2501)
    inside = float(diagonal[model.bands(diagonal, diagonal, kz)[0][:, band].argmax()])
    if band_top(inside) <= 0:
        return None
    if band_top(0.0) >= 0:
        return 0.0
    return 2 * float(scipy.optimize.brentq(band_top, 0.0, inside, xtol=1e-13))
