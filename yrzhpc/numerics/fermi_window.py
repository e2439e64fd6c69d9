"""The moments ∫ (−n′) E^p f(E) dE, for p = 0, 1, 2, of a function that is dear to evaluate.

Between two nodes f is replaced by the polynomial through the nearest ones, and that is integrated
against the Fermi window exactly. So the nodes have to resolve f, but not the window. They are
binary fractions, so that different temperatures and fields ask for the same ones.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from yrzhpc.arrays import Array

POWERS = 3  # the moments L0, L1 and L2
# The nodes of the polynomial in an interval, as their number and their shift from the centre;
# then those of two cubics that measure its error. A centred cubic often shares its error at a kink.
_STENCILS = ((6, 0), (4, -1), (4, 1))
# The same beyond the outermost nodes, where a high degree would only amplify noise.
_TAIL_STENCILS = ((2, 0), (1, 0))
# The first nodes, in steps. Doubling the step keeps five of the seven.
_FIRST_NODES = (-4, -2, -1, 0, 1, 2, 4)
# The first nodes reach ln(1/tolerance) plus this many T. At a tolerance of 1e-3 that is 12 T,
# beyond which a change of slope moves L1 by 3e-5 of its size.
_FURTHER_REACH = 5
# The window is cut off at this many T, where it has fallen to 1e-35.
WINDOW = 80
# The poles of n′ lie πT off the real axis, so this rule is exact to rounding on pieces of 2 T.
_GAUSS = np.polynomial.legendre.leggauss(10)
_PIECE = 2


class MomentRule(NamedTuple):
    """Weights of the values at the nodes. Interval 0 and the last one are the two tails."""

    weights: Array
    """Those of the moments, as [p, node]."""
    deviations: Array
    """Those of the change under a lower degree in one interval, as [interval, cubic, p, node]."""


def first_nodes(temperature: float, tolerance: float, least_step: float = 0.0) -> tuple[float, ...]:
    """Return the nodes to start from. `least_step` keeps a slope from drowning in f's errors."""
    if not temperature:
        return (0.0,)
    reach = (_FURTHER_REACH - math.log(tolerance)) * temperature
    step = 2.0 ** math.ceil(math.log2(max(reach / _FIRST_NODES[-1], least_step)))
    return tuple(step * node for node in _FIRST_NODES)


def node_within(nodes: tuple[float, ...], interval: int) -> float:
    """Return the node that refines an interval: its middle, or twice the start of a tail."""
    if interval in (0, len(nodes)):
        return 2 * nodes[0 if interval == 0 else -1]
    return (nodes[interval - 1] + nodes[interval]) / 2


@lru_cache(maxsize=256)
def moment_rule(nodes: tuple[float, ...], temperature: float) -> MomentRule:
    """Return the rule on these ascending nodes. At T = 0 the only node is E = 0."""
    if not temperature:
        return MomentRule(np.eye(POWERS, 1), np.zeros((0, 1, POWERS, 1)))
    count, ends = len(nodes), (-math.inf, *nodes, math.inf)
    weights = np.zeros((POWERS, count))
    deviations = np.zeros((count + 1, len(_STENCILS) - 1, POWERS, count))
    for interval in range(count + 1):
        stencils = _TAIL_STENCILS if interval in (0, count) else _STENCILS
        parts = np.zeros((len(stencils), POWERS, count))
        for part, (size, shift) in zip(parts, stencils, strict=True):
            first = min(max(interval - size // 2 + shift, 0), count - size)
            part[:, first : first + size] = _interval_weights(
                nodes[first : first + size], ends[interval], ends[interval + 1], temperature
            )
        weights += parts[0]
        deviations[interval, : len(parts) - 1] = parts[1:] - parts[0]
    return MomentRule(weights, deviations)


@lru_cache(maxsize=8192)
def _interval_weights(
    stencil: tuple[float, ...], start: float, stop: float, temperature: float
) -> Array:
    """Return ∫ (−n′) E^p l(E) dE from start to stop, for each Lagrange polynomial l: [p, node]."""
    low, high = np.clip([start, stop], -WINDOW * temperature, WINDOW * temperature) / temperature
    pieces = max(1, math.ceil((high - low) / _PIECE))
    half = (high - low) / pieces / 2
    x = low + half * (2 * np.arange(pieces)[:, None] + 1 + _GAUSS[0])
    window = (half * _GAUSS[1] / (2 * np.cosh(x / 2)) ** 2).ravel()
    energies, nodes = temperature * x.ravel(), np.array(stencil)
    lagrange = np.empty((len(energies), len(nodes)))
    for place, node in enumerate(nodes):
        others = np.delete(nodes, place)
        lagrange[:, place] = np.prod((energies[:, None] - others) / (node - others), axis=1)
    return (window * energies ** np.arange(POWERS)[:, None]) @ lagrange
