"""The chemical potential at fixed density, by Newton's method on N(μ, T) = N(B = 0, T = 0).

μ moves with field and temperature, and the nodes of the analytic continuation must follow it. A
rough pass finds its path; the final μ comes from the full traces, with a measured error.
"""

from functools import lru_cache

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.numerics import levels
from yrzhpc.numerics.continuation import Continuation, blaschke_product, frequencies, spacing
from yrzhpc.numerics.estimate import Estimate
from yrzhpc.observables.base import Conditions
from yrzhpc.observables.equilibrium import CHECKPOINTS, checkpoints, level_widths
from yrzhpc.systems.system import EdgelessSystem

# These only place the nodes. A node in the wrong place shows in the continuation's error.
_ROUGH = 0.03  # the error of the rough μ, over η + πT
_MOST_STEPS = 40  # each moves μ by up to η + πT
_FINER = 100  # the gain in the error of N at zero field, where further nodes cost nothing


@lru_cache(maxsize=64)
def zero_field_density(system: EdgelessSystem, energy: float, eta: float) -> Estimate:
    """Return the electrons per cell and spin at B = 0 and T = 0.

    The error moves μ by less than the tolerance times η.
    """
    tolerance, bound = system.sample.tolerance, system.spectral_bound(0, abs(energy), eta)
    nodes = energy + 1j * frequencies(eta, bound, tolerance, _FINER if system.is_quick else 1)
    rule = Continuation(nodes, bound).rule(levels.occupation, nodes[-1:], np.zeros(1))

    def trace(spin: int, node: complex) -> Estimate:
        # The weights grow as Im z, and the errors of the nodes have random signs.
        return system.zero_field_trace(spin, node, tolerance * eta / node.imag / 4)

    traces, errors = np.array([system.spin_average(node, 0.0, trace) for node in nodes]).T
    value = rule.weights[0] @ traces + rule.constant[0] * system.levels_per_cell
    error = np.linalg.norm(rule.weights[0] * errors) + rule.error[0] @ np.abs(traces)
    return Estimate(float(value.imag), float(error))


def nodes_that_follow_mu(
    system: EdgelessSystem, at: Conditions, bound: float, density: float, most: int, finer: float
) -> tuple[Array, Array]:
    """Return nodes, from the highest, that serve the whole range; and μ at its checkpoints."""
    temperatures, potentials = checkpoints(at), _rough_potentials(system, at, bound, density)
    tolerance = system.sample.tolerance
    nodes = potentials[0] + 1j * frequencies(level_widths(at)[0], bound, tolerance, finer)
    between = at.temperatures.checkpoints(4 * CHECKPOINTS - 3)
    widths = at.eta + np.pi * between
    # The rough μ may be off by a little, to either side.
    wanted = np.interp(between, temperatures, potentials) + widths * (1j + _ROUGH * np.c_[[1, -1]])
    limit = 2.5 * np.exp(-(np.pi**2) / (2 * spacing(tolerance)))
    nodes = _covering(nodes, wanted.ravel(), limit, most)
    return nodes[np.argsort(-nodes.imag, kind="stable")], potentials


def _rough_potentials(
    system: EdgelessSystem, at: Conditions, bound: float, density: float
) -> Array:
    """Return μ at each checkpoint, from rough traces at nodes that are added as it moves."""
    nodes, traces = np.zeros(0, dtype=complex), list[complex]()
    top = at.energy + 1j * frequencies(level_widths(at)[-1], bound, _ROUGH)[:-1]
    mu, potentials = at.energy, []
    for temperature in checkpoints(at)[::-1, None]:
        width = at.eta + np.pi * temperature[0]
        for _ in range(_MOST_STEPS):
            lowest = mu + 1j * width * np.array([1, 1.25])
            nodes = _covering(nodes if traces else top, lowest, _ROUGH / 3)
            if len(nodes) > len(traces):
                traces += [_rough_trace(system, at, z) for z in nodes[len(traces) :].tolist()]
                fit = Continuation(nodes, bound)
            count, rise = (
                (rule.weights[0] @ traces + rule.constant[0] * system.levels_per_cell).imag
                for kernel in (levels.occupation, levels.compressibility)
                for rule in [fit.rule(kernel, np.array([mu + 1j * at.eta]), temperature)]
            )
            step = np.clip((density - count) / max(rise, 1e-100), -width, width)
            mu += step
            if abs(step) < _ROUGH * width:
                break
        potentials.append(mu)
    return np.array(potentials[::-1])


def _covering(nodes: Array, points: Array, limit: float, most: float = np.inf) -> Array:
    """Return the nodes, and the worst of the points until the continuation to all is good."""
    while len(nodes) < most and (risks := blaschke_product(nodes, points)).max() > limit:
        nodes = np.append(nodes, points[risks.argmax()])
    return nodes


def _rough_trace(system: EdgelessSystem, at: Conditions, node: complex) -> complex:
    """Return Tr G. It serves all lower temperatures too, where its weight in N grows as Im z."""
    tolerance = max(_ROUGH / 3 * level_widths(at)[0] / node.imag, 1e-8)
    rough = system.changed(tolerance=tolerance)

    def trace(spin: int, energies: Array) -> Estimate:
        return rough.trace(at.flux, spin, energies, np.ones(1), lambda z: tolerance * z.imag)

    return rough.spin_average(np.array([node]), at.zeeman, trace).value
