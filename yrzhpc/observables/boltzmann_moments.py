"""Boltzmann's transport tensors at one field and temperature, each with its measured error.

They follow from L_p = ∫ (−n′) E^p σ(E) dE. Every source of error, at a node or between two, is a
deviation of these moments, and the error of a quantity is the sum of what each changes in it. The
largest sources are refined until all quantities meet the tolerance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.errors import ArgumentError
from yrzhpc.numerics import fermi_window
from yrzhpc.observables.boltzmann_scattering import Scattering
from yrzhpc.physics import thermoelectric
from yrzhpc.physics.bands.charge_order import Order
from yrzhpc.physics.bands.tight_binding import Model
from yrzhpc.physics.boltzmann import Conductivity, conductivity_at

TENSORS = ("sigma", "rho", "seebeck", "kappa")
COMPONENTS = tuple(a + b for a in "xyz" for b in "xyz")
NAMES = (*(f"{name}_{axes}" for name in TENSORS for axes in COMPONENTS), "hall_number", "nernst")
"""The quantities, in the order of every array here. S is in k_B/e, and the rest in t = a = 1."""

# ρ(θ)/ρ(0) must meet a tenth of the tolerance, and has the errors of both resistivities.
RESISTIVITY_SHARE = 1 / 20
# No relative tolerance can be met where a value passes zero. The three floors are judgements.
# An off-diagonal component need not be resolved below this share of the diagonal ones,
_OFF_DIAGONAL_FLOOR = 0.01
# nor S below this share of its largest diagonal component, or of T over the largest hopping,
_SEEBECK_FLOOR = 0.1
# nor the Nernst signal below this share of S times the Hall angle, which is its natural size.
_NERNST_FLOOR = 0.1
# σ is singular if its least singular value is below this share of its largest: 100 roundings.
_SINGULAR = 1e-14

# The least step between the first nodes, in the largest hopping. S rests on σ's slope, so σ's
# relative error enters it divided by this. A judgement: it affects the cost only.
_LEAST_STEP = 1 / 32
# The limits of σ's tolerance at one energy. They affect the cost only, as its error is measured.
_LOOSEST = 0.2
_TIGHTEST = 1e-7
# The factor by which that is tightened at a time. A judgement: it affects the cost only.
_TIGHTENING = 8
# A bound on the time. A result that it stops misses its tolerance, and so warns.
_MOST_NODES = 150
# An insulator is searched for states up to this many T, where n′ has fallen to 1e-14.
_DEEPEST_GAP = 32
# At B = 0 the Hall number is taken at a flux of this many η/t, or ωc τ = 3e-5 for a mass of 1.
# Doubling it measures what is left of the field.
_WEAK_FLUX = 1e-5
# The gaps at energies within this many T count toward the warning that one is below η.
_GAPS_WITHIN = 2


class Start(NamedTuple):
    """What all fields and directions at one temperature start from."""

    energies: tuple[float, ...]
    """The first nodes, from the Fermi level."""
    typical_eta: float


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """One point of Boltzmann transport."""

    model: Model
    order: Order
    eta: Scattering
    start: Start
    energy: float
    temperature: float
    flux: float
    """The total field, in quanta h/e through the area of a layer's cell."""
    direction: tuple[float, float, float]
    """A unit vector in the axes of `Crystal.axes`."""
    tolerance: float

    @property
    def hall_flux(self) -> float:
        """The flux at which the Hall number is taken."""
        return self.flux or _WEAK_FLUX * self.start.typical_eta / largest_hopping(self.model)


class Solution(NamedTuple):
    """The quantities of `NAMES`, which are NaN where they do not exist."""

    value: Array
    error: Array
    misses: Array
    """Whether each has an error above what the tolerance allows."""
    is_lost: bool
    gap_over_eta: float


class _Node(NamedTuple):
    """σ at one energy, as [flux, 3, 3]: at the field itself, and at `Conditions.hall_flux`."""

    value: Array
    deviations: Array
    tolerance: float
    found: Conductivity


def largest_hopping(model: Model) -> float:
    """Return the largest element of H that joins two sites, as a scale of the band's energies."""
    source, target, steps, values = model.elements
    return float(np.abs(values[(source != target) | steps.any(axis=1)]).max(initial=0)) or 1.0


def checked_start(
    model: Model, eta: Scattering, energy: float, temperature: float, tolerance: float
) -> Start:
    """Return the first energies and η's mean. Raise an ArgumentError where η is not positive.

    A formula need not hold outside the Fermi window, so wide steps shrink until it does.
    """
    narrowest = fermi_window.first_nodes(temperature, tolerance)
    nodes = fermi_window.first_nodes(temperature, tolerance, _LEAST_STEP * largest_hopping(model))
    while True:
        try:
            checked = (0.0, nodes[0], nodes[-1])
            means = [eta.at(energy=node).checked_mean(model, energy + node) for node in checked]
            # Without any state, η only sets a field at which nothing is computed.
            return Start(nodes, next((mean for mean in means if np.isfinite(mean)), 1.0))
        except ArgumentError:
            if nodes == narrowest:
                raise
            nodes = tuple(node / 2 for node in nodes)


def solve(at: Conditions) -> Solution:
    """Return every quantity, refined until it meets the tolerance or nothing more can be done."""
    nodes = _first_nodes(at)
    while True:
        energies = tuple(sorted(nodes))
        value, errors = _quantities_and_errors(at, nodes)
        error, allowed = errors.sum(axis=0), _allowed(at, value)
        can_refine = np.full(len(errors), len(nodes) < _MOST_NODES)
        can_refine[: len(nodes)] = [nodes[energy].tolerance > _TIGHTEST for energy in energies]
        sources = _worst_sources(errors, can_refine, allowed)
        if not sources:
            break
        for source in sources:
            if source < len(energies):
                energy = energies[source]
                nodes[energy] = _node(at, energy, nodes[energy].tolerance / _TIGHTENING)
            else:
                energy = fermi_window.node_within(energies, source - len(energies))
                nodes[energy] = _node(at, energy, _tolerance_beside(nodes, energy))
    near = [node for e, node in nodes.items() if abs(e) <= _GAPS_WITHIN * at.temperature]
    return Solution(
        value,
        np.where(np.isfinite(value), error, np.nan),
        misses=error > allowed,
        is_lost=any(node.found.is_lost for node in nodes.values()),
        gap_over_eta=min(node.found.gap_over_eta for node in near),
    )


def _first_nodes(at: Conditions) -> dict[float, _Node]:
    """Return σ at the first energies, each as exact as its weight calls for."""
    energies = at.start.energies
    weights = np.abs(fermi_window.moment_rule(energies, at.temperature).weights[0])
    strictest = at.tolerance * RESISTIVITY_SHARE / min(len(energies), 2)
    shares = np.maximum(weights / weights.max(), strictest / _LOOSEST)
    nodes = {e: _node(at, e, strictest / share) for e, share in zip(energies, shares, strict=True)}
    while max(nodes) < _DEEPEST_GAP * at.temperature and not any(
        node.value.any() for node in nodes.values()
    ):
        nodes |= {
            energy: _node(at, energy, _LOOSEST) for energy in (2 * min(nodes), 2 * max(nodes))
        }
    return nodes


def _tolerance_beside(nodes: dict[float, _Node], energy: float) -> float:
    """Return the tolerance for a new node: the looser one of its two nearest neighbours."""
    return max(nodes[e].tolerance for e in sorted(nodes, key=lambda e: abs(e - energy))[:2])


def _node(at: Conditions, energy: float, tolerance: float) -> _Node:
    """Return σ at `energy` from the Fermi level."""
    tolerance = float(np.clip(tolerance, _TIGHTEST, _LOOSEST))

    def sigma(flux: float) -> Conductivity:
        return conductivity_at(
            at.model,
            at.order,
            energy=at.energy + energy,
            flux=flux,
            direction=at.direction,
            eta=at.eta.at(energy=energy),
            tolerance=tolerance,
        )

    own = sigma(at.flux)
    if at.flux or not at.direction[2]:
        deviations = np.stack([own.deviations] * 2, axis=1)
        return _Node(np.array([own.value] * 2), deviations, tolerance, own)
    weak, doubled = sigma(at.hall_flux), sigma(2 * at.hall_flux)
    # In the limit, σ's symmetric part is constant and the rest is linear in the field.
    halved = (3 * doubled.value + doubled.value.T) / 4
    of_weak = np.concatenate([weak.deviations, [halved - weak.value]])
    deviations = np.concatenate(
        [
            np.stack([own.deviations, np.zeros_like(own.deviations)], axis=1),
            np.stack([np.zeros_like(of_weak), of_weak], axis=1),
        ]
    )
    return _Node(np.array([own.value, weak.value]), deviations, tolerance, own)


def _quantities_and_errors(at: Conditions, by_energy: dict[float, _Node]) -> tuple[Array, Array]:
    """Return the quantities, and their errors [source, quantity]: the nodes, then intervals."""
    energies = tuple(sorted(by_energy))
    rule = fermi_window.moment_rule(energies, at.temperature)
    nodes = [by_energy[energy] for energy in energies]
    values = np.array([node.value for node in nodes])
    moments = np.einsum("pn,nfab->pfab", rule.weights, values)[:, None]
    changes = [
        np.einsum("p,dfab->pdfab", weights, node.deviations)
        for weights, node in zip(rule.weights.T, nodes, strict=True)
    ]
    changes += [np.einsum("dpn,nfab->pdfab", weights, values) for weights in rule.deviations]
    value = _quantities(at, moments)[0]
    with np.errstate(invalid="ignore"):
        errors = np.abs(_quantities(at, moments + np.concatenate(changes, axis=1)) - value)
    # A deviation that takes a quantity away leaves nothing known of it.
    errors = np.where(np.isfinite(errors), errors, np.abs(np.nan_to_num(value)))
    by_source = np.split(errors, np.cumsum([own.shape[1] for own in changes])[:-1])
    return value, np.array([own.sum(axis=0) for own in by_source])


def _quantities(at: Conditions, moments: Array) -> Array:
    """Return [case, quantity] for the moments [p, case, flux, 3, 3]."""
    size, cases = 2 + at.model.is_periodic_stack, moments.shape[1]
    sigma, moments = moments[0, :, 0], moments[..., :size, :size]
    strengths = np.linalg.svd(moments[0], compute_uv=False)
    is_regular = strengths[..., -1] > _SINGULAR * strengths[..., 0]
    moments = np.where(is_regular[..., None, None], moments, np.nan)
    rho = thermoelectric.inverse(moments[0])
    tensors = np.full((cases, len(TENSORS), 3, 3), np.nan)
    tensors[:, 0] = sigma
    tensors[:, 1, :size, :size] = rho[:, 0]
    tensors[:, 2, :size, :size] = thermoelectric.seebeck(moments[:, :, 0], at.temperature)
    tensors[:, 3] = 0.0
    tensors[:, 3, :size, :size] = thermoelectric.thermal_conductivity(
        moments[:, :, 0], at.temperature
    )
    hall = (rho[:, 1, 1, 0] - rho[:, 1, 0, 1]) / 2
    has_hall = (hall != 0) & (at.direction[2] != 0)
    number = 2 * at.hall_flux * at.direction[2] / np.where(has_hall, hall, np.nan)
    nernst = (tensors[:, 2, 0, 1] - tensors[:, 2, 1, 0]) / 2
    return np.column_stack([tensors.reshape(cases, -1), number, nernst])


def _allowed(at: Conditions, value: Array) -> Array:
    """Return the error that the tolerance allows in each quantity; infinite where none applies."""
    tensors = np.abs(value[:-2]).reshape(-1, 3, 3)
    diagonals = np.einsum("taa->ta", tensors).copy()
    least_seebeck = _SEEBECK_FLOOR * np.nanmax(
        [*diagonals[2], at.temperature / largest_hopping(at.model)]
    )
    diagonals[2] = np.maximum(diagonals[2], least_seebeck)
    means = np.sqrt(diagonals[:, :, None] * diagonals[:, None])
    # Sab is a field along a per gradient along b, and so scales as √(ρaa / ρbb) as well.
    with np.errstate(invalid="ignore"):
        means[2] *= np.maximum(1, np.sqrt(diagonals[1, :, None] / diagonals[1]))
    sizes = np.maximum(tensors, np.where(np.eye(3), 1, _OFF_DIAGONAL_FLOOR) * means)
    sizes[1] *= np.where(np.eye(3), RESISTIVITY_SHARE, 1)
    number, nernst = np.abs(value[-2:])
    hall_angle = abs(2 * at.flux * at.direction[2]) / number / means[1, 0, 1]
    nernst = (
        np.maximum(nernst, _NERNST_FLOOR * hall_angle * means[2, 0, 1]) if hall_angle else np.nan
    )
    allowed = at.tolerance * np.append(sizes, [number, nernst])
    allowed[:9] += _SINGULAR * diagonals[0].max()
    return np.nan_to_num(allowed, nan=np.inf, posinf=np.inf)


def _worst_sources(errors: Array, can_refine: Array, allowed: Array) -> list[int]:
    """Return the sources to refine, given their errors as [source, quantity].

    For each quantity that misses, they are those with at least half of the largest error. Where
    the sources that cannot be refined miss by themselves, the others stop once they are smaller.
    """
    fixed, open_errors = errors[~can_refine].sum(axis=0), errors * can_refine[:, None]
    room = np.where(fixed < allowed, allowed - fixed, fixed)
    missed = open_errors[:, open_errors.sum(axis=0) > room]
    return np.flatnonzero((2 * missed >= missed.max(axis=0)).any(axis=1)).tolist()
