"""Analytic continuation by least squares: any sum over levels from Tr G at a few frequencies.

Least squares give weights c with K(E) ≈ Σ c / (E − node) over the whole spectrum. The sum of K
over the levels is then Σ c Tr G(node), and the misfit shows its error. It is the idea of the
discrete Lehmann representation, as the manual of the library sparse-ir describes it.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.numerics import levels
from yrzhpc.numerics.energy_rules import EnergyRule

Kernel = Callable[[Array, Array], Array]
# The misfit is weighted by the distance from the nodes to this power, which makes it relative.
_POWERS: dict[Kernel, int] = {levels.potential: -1, levels.occupation: 0}
# The next three place the nodes, and fix the width of saved tasks. They are conventions: the
# misfit that they leave is measured, and joins the solver's error.
_LARGEST_SPAN = 14.0  # ln(highest / lowest node), beyond which nodes lie further apart
_HIGHEST_NODE = 4.0  # in spectral bounds, where Tr G is close to −(number of levels) / z
_AMPLIFICATION = 600.0  # of the misfit in the specific heat, a second derivative in T
# At a distance d from the nodes the misfit oscillates with a wavenumber π / (spacing × d), or about
# 8 / d. So it meets the structure that Tr G shows at Im z = d / 8.
_RESOLUTION = 8
# The energies at which the fit samples the spectrum near a node, in units of Im z.
_AROUND_A_NODE = np.sinh(np.linspace(-1.5, 1.5, 8))


def spacing(tolerance: float) -> float:
    """Return ln of the ratio of two nodes. The error falls as exp(−π² / 2 spacing)."""
    return np.pi**2 / (2 * math.log(_AMPLIFICATION / min(tolerance, 0.01)))


def most_frequencies(tolerance: float) -> int:
    return math.ceil(_LARGEST_SPAN / spacing(tolerance)) + 1


def frequencies(eta: float, bound: float, tolerance: float, finer: float = 1) -> Array:
    """Return Im z from above the spectral `bound` down to η, crowding as Chebyshev's points do.

    They are spaced for a tolerance `finer` times smaller, as far as their greatest number allows.
    """
    span = math.acosh(max(_HIGHEST_NODE * bound / eta, 30))
    count = min(math.ceil(span / spacing(tolerance / finer)), most_frequencies(tolerance))
    ratios = np.cosh(span * (np.arange(count, 0, -1) - 0.5) / (count - 0.5))
    return eta * ratios / ratios[-1]


def blaschke_product(nodes: Array, points: Array) -> Array:
    """Return how far from exact a continuation to these points is, from 0 to 1."""
    return np.abs((points[:, None] - nodes) / (points[:, None] - nodes.conj())).prod(axis=1)


class Continuation:
    """The rules that one set of nodes gives, for levels within `bound` of zero."""

    def __init__(self, nodes: Array, bound: float) -> None:
        around = nodes.real[:, None] + nodes.imag[:, None] * _AROUND_A_NODE
        even = bound * np.cos(np.linspace(0, np.pi, 33))
        self._energies = np.unique(np.append(even, around[np.abs(around) < bound]))
        self._widths = np.gradient(self._energies)
        distances = np.abs(self._energies[:, None] - nodes)
        self._distance = distances.min(axis=1)
        # The node that resolves levels as finely as the misfit varies at each energy.
        nearest = np.abs(np.log(_RESOLUTION * nodes.imag / self._distance[:, None])).argmin(axis=1)
        self._shares = (nearest[:, None] == np.arange(len(nodes))) * self._widths[:, None] / np.pi
        self._nodes, self._inverses = nodes, dict[int, tuple[Array, Array, Array]]()

    def rule(self, kernel: Kernel, poles: Array, temperatures: Array) -> EnergyRule:
        """Return the rule with a sum for each pair of μ + iη (`poles`) and temperature."""
        return _rule(self, kernel, tuple(poles.tolist()), tuple(temperatures.tolist()))

    def _fit(self, kernel: Kernel, poles: Array, temperatures: Array) -> EnergyRule:
        basis, left, right = self._inverse(_POWERS.get(kernel, 1))
        exact = kernel(1j * (self._energies[:, None] - poles), temperatures)
        solution, count = right @ (left @ exact), len(self._nodes)
        misfit = np.abs(basis @ solution - exact).T @ self._shares
        return EnergyRule(self._nodes, solution[:count].T, misfit, solution[count])

    def _inverse(self, power: int) -> tuple[Array, Array, Array]:
        """Return the basis, and its pseudo-inverse as two factors, whose product would round."""
        if power not in self._inverses:
            energies = self._energies[:, None]
            # Ω is only ever differentiated, and the field leaves Tr H as it is.
            basis = np.c_[1 / (energies - self._nodes), energies ** np.arange(1 + (power < 0))]
            rows = self._distance**power * np.sqrt(self._widths / self._distance)
            columns = np.linalg.norm(rows[:, None] * basis, axis=0)
            u, sizes, v = np.linalg.svd(rows[:, None] * basis / columns, full_matrices=False)
            right = v.conj().T * (sizes / (sizes**2 + 1e-20)) / columns[:, None]
            self._inverses[power] = basis, u.conj().T * rows, right
        return self._inverses[power]


@lru_cache(maxsize=64)
def _rule(
    fit: Continuation, kernel: Kernel, poles: tuple[complex, ...], temperatures: tuple[float, ...]
) -> EnergyRule:
    """Return a cached rule. At fixed μ, all fields share theirs."""
    return fit._fit(kernel, np.array(poles), np.array(temperatures))


@lru_cache(maxsize=8)
def continuation(nodes: tuple[complex, ...], bound: float) -> Continuation:
    """Return a cached Continuation. At fixed μ, all fields share one."""
    return Continuation(np.array(nodes), bound)
