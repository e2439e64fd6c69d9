"""Quadratures over energy: short pole expansions of the Fermi function and of its derivative.

Each rule replaces an integral over energy by a sum of Green's functions at a few nodes. Most are
fitted in time, the Fourier conjugate of energy, where a broadening η is exp(−ηt) and −n′ is
πTt / sinh πTt (Bevilacqua, arXiv:1303.6206). An orbit's harmonic p is a single time, p periods,
so a rule's misfit at that time is the relative error of that harmonic. Every fit is checked
against its tolerance, so the grids and starting values here affect only the number of nodes.

`continuation` gives weights for any function from one set of nodes. Each rule here serves one
function with far fewer; benchmarks/energy_rules.py counts them.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from yrzhpc.arrays import Array
from yrzhpc.numerics.temperatures import RATIO

# The error allowed in the Fermi function: a hundredth of the eight digits that sums keep.
_FERMI_TOLERANCE = 1e-10
# Of a first moment's |weights|, whose integral is 2 ln 2. Larger ones would magnify the rounding,
# which is measured, so this judgement affects only the cost.
_LARGEST_SUM_OF_WEIGHTS = 4


class EnergyRule(NamedTuple):
    """A sum over levels, as Σ weight × Tr G(node) + constant × (number of levels)."""

    nodes: Array
    weights: Array
    """[node], or [sum, node] for several sums."""
    error: Any
    """The misfit: relative to the result, or in the shape of `weights` to each |Tr G|."""
    constant: Any = 0.0


AT_ZERO_TEMPERATURE = EnergyRule(np.zeros(1), np.ones(1), 0.0)


def thermal_poles(temperature: float, tolerance: float) -> EnergyRule:
    """Return poles z above the axis and weights c with −n′(E) ≈ Im Σ c / (E − z) / π.

    The integral of the absolute error is below `tolerance`.
    """
    if not temperature:
        return AT_ZERO_TEMPERATURE
    rule = _matrix_pencil_poles(tolerance)
    return rule._replace(nodes=temperature * rule.nodes)


@lru_cache(maxsize=256)
def shared_broadenings(lowest: float, temperature: float, tolerance: float) -> EnergyRule:
    """Return −n′ as a sum of Lorentzians whose widths serve all T from `lowest` to 16 times it."""
    if not lowest:
        return AT_ZERO_TEMPERATURE
    rates = _shared_rates(tolerance)
    return EnergyRule(1j * np.pi * lowest * rates, *_fit_rates(rates, temperature / lowest))


def fermi_poles(temperature: float, smallest: float, largest: float) -> tuple[Array, Array]:
    """Return frequencies ω and weights w with n(e) ≈ ½ + Σ w Re 1/(iω − e) for |e| up to `largest`.

    At zero temperature it holds from |e| = `smallest` on. The first Matsubara frequencies are
    kept and the rest thinned out geometrically, so the count grows as the log of the range.
    """
    lowest = max(temperature, smallest)
    energies = np.geomspace(lowest / 20 if temperature else lowest, largest + 8 * lowest, 1500)
    target = np.tanh(energies / (2 * temperature)) / 2 if temperature else 0.5 + 0 * energies
    for ratio in (1.45, 1.3, 1.22, 1.15):
        nodes = [np.pi * temperature or lowest / 8]
        while nodes[-1] < 8 * energies[-1]:
            nodes.append(max(nodes[-1] * ratio, nodes[-1] + 2 * np.pi * temperature))
        omega = np.array(nodes)
        design = omega * (energies / target)[:, None] / (omega**2 + energies[:, None] ** 2)
        solution = np.linalg.lstsq(design, np.ones_like(energies), rcond=1e-14)[0]
        if np.abs(design @ solution - 1).max() < _FERMI_TOLERANCE:
            return omega, solution * omega
    raise ValueError(f"no pole expansion of the Fermi function at temperature {temperature:g}")


@lru_cache(maxsize=64)
def real_energies(temperature: float, eta: float, tolerance: float, moment: int = 0) -> EnergyRule:
    """Return real energies and weights for ∫ (−n′) (E/T)^moment of a sum of squared Lorentzians.

    The `moment` is 0, or 1 at a temperature above zero. The number of energies grows as T / η.
    """
    depth = math.log(4 / tolerance)
    depth += moment * math.log(depth)  # the factor E/T lifts the tails
    times = np.linspace(0, 1, 800) ** 1.5 * (depth + 5)
    damping, times = 2 * (1 + times) * np.exp(-times), times * temperature / eta
    exact = damping * _thermal_factor(times, 1, moment)

    def basis(nodes: Array) -> Array:
        phases = np.outer(times, nodes)
        return damping[:, None] * (nodes * np.sin(phases) if moment else np.cos(phases))

    def with_zeros(count: int, logarithms: Array) -> Array:
        return basis(np.append(np.zeros(count), np.exp(logarithms)))

    if not moment and (error := np.abs(damping - exact).max()) < tolerance:
        return AT_ZERO_TEMPERATURE._replace(error=error if temperature else 0.0)
    count = max(2, int(temperature / eta * depth))
    while True:
        count += moment * (count % 2)  # a node at E = 0 would have no weight
        # The nodes lie in pairs, and thin out in the tails, where an error matters less.
        places, middle = np.arange(1 - count % 2, count, 2) / count, count % 2
        widest = min(1.1 * depth, (2.0 if moment else 1.2) * count**0.7)
        nodes = widest * np.sinh(1.5 * places) / np.sinh(1.5)
        weights = np.cosh(1.5 * places) / np.cosh(nodes / 2) ** 2 / (1 + (places == 0))
        weights /= weights.sum()
        error = np.abs(basis(nodes) @ weights - exact).max()
        if error > tolerance and count <= 60:  # for more, the fit costs more than it saves
            moving = partial(with_zeros, middle)
            logarithms, weights, error = _fitted(moving, np.log(nodes[middle:]), exact, tolerance)
            nodes[middle:] = np.exp(logarithms)
        if moment:  # its weights differ in sign anyway
            is_stable = np.abs(weights) @ nodes < _LARGEST_SUM_OF_WEIGHTS
        else:
            is_stable = weights.min() > 0
        if error <= tolerance and is_stable:
            both, place = np.unique(np.append(nodes, -nodes), return_inverse=True)
            weights = np.bincount(place, np.tile(weights / 2, 2)) * both**moment
            return EnergyRule(temperature * both, weights, error)
        count += 1 + count // 12


@lru_cache(maxsize=64)
def fermi_sea_poles(
    temperature: float, eta: float, bound: float, tolerance: float, moment: int = 0
) -> EnergyRule:
    """Return poles iω and weights c such that a level at e holds ½ − Σ c Re 1/(e − iω) electrons.

    With `moment` 1, −Σ Re c/(e − iω) is the level's entropy, ∫ (−n′) E/T dE from e upward.

    They serve a derivative in the field. The shortest loop has three hops, so it grows as the
    cube of short times. `bound` bounds |e|. If rounding keeps every rule from the tolerance, the
    best is returned, with its misfit.
    """
    lowest = eta + np.pi * temperature
    bound = max(bound, lowest)
    times = np.geomspace(tolerance ** (1 / 3) / bound, (8 + math.log(1 / tolerance)) / lowest, 300)
    # A harmonic is Hall's conductivity times 2 (1 + 1/(ω_c τ)²), before it is damped.
    importance = 3 * (1 + (eta * times / np.pi) ** 2) / (1 + (bound * times / 2) ** -3)
    exact = importance * np.exp(-eta * times) * _thermal_factor(times, temperature, moment)

    def basis(logarithms: Array) -> Array:
        exponents = np.outer(times, lowest * np.exp(logarithms))
        return importance[:, None] * exponents * np.exp(-exponents)

    # The highest node must follow the shortest time, or tight rules need huge weights.
    highest = max(3 * bound / tolerance**0.1, 0.3 / times[0])
    span = math.acosh(highest / lowest)
    rules = []
    for count in range(max(2, int(span * math.log(1 / tolerance) / 12)), 100):
        start = np.log(np.cosh(span * (np.arange(count) + 0.5) / (count - 0.5)))
        logarithms, weights, error = _fitted(basis, start, exact, tolerance)
        nodes = lowest * np.exp(logarithms)
        rules.append(EnergyRule(1j * nodes, weights * nodes / np.pi * (1j if moment else 1), error))
        if error <= tolerance:
            break
    return min(rules, key=lambda rule: rule.error)


def _fitted(
    basis: Callable[[Array], Array], start: Array, exact: Array, tolerance: float
) -> tuple[Array, Array, float]:
    """Return nodes, weights and the largest misfit. Nodes move only where that may save some."""

    def fit(nodes: Array) -> tuple[Array, Array]:
        columns = basis(nodes)
        weights = np.linalg.lstsq(columns, exact, rcond=1e-15)[0]
        return weights, (columns @ weights - exact) / tolerance

    if 1 < np.abs(fit(start)[1]).max() < 30 or len(start) < 6:
        bounds = start - 2, start + 2
        start = scipy.optimize.least_squares(
            lambda nodes: fit(nodes)[1], start, bounds=bounds, max_nfev=12
        ).x
    weights, misfit = fit(start)
    return start, weights, tolerance * float(np.abs(misfit).max())


def _thermal_factor(times: Array, temperature: float, moment: int) -> Array:
    """Return the cosine transform of −n′, or with `moment` 1 the sine transform of −n′ E/T."""
    x = np.clip(np.pi * temperature * times, 1e-100, 300)
    if not moment:
        return x / np.sinh(x)
    # Langevin's function coth x − 1/x is this ratio, which does not cancel at small x.
    langevin = scipy.special.ive(1.5, x) / scipy.special.ive(0.5, x)
    return np.pi * langevin * x / np.sinh(x)


@lru_cache(maxsize=8)
def _matrix_pencil_poles(tolerance: float) -> EnergyRule:
    """Return `thermal_poles` at T = 1, from a matrix-pencil fit of exponentials to s / sinh s."""
    step = 0.1
    s = step * np.arange(300)
    samples = np.append(1.0, s[1:] / np.sinh(s[1:]))
    hankel = np.lib.stride_tricks.sliding_window_view(samples, 150)
    basis = np.linalg.svd(hankel)[2].T
    x = np.sinh(np.linspace(0, 16, 4000))
    exact = np.exp(-x) / (1 + np.exp(-x)) ** 2
    for count in range(2, 20):
        shift = np.linalg.lstsq(basis[:-1, :count], basis[1:, :count], rcond=None)[0]
        rates = -np.log(np.linalg.eigvals(shift).astype(complex)) / step
        weights = np.linalg.lstsq(np.exp(-np.outer(s, rates)), samples, rcond=None)[0]
        poles = 1j * np.pi * rates
        error = np.abs((weights / (x[:, None] - poles)).sum(axis=1).imag / np.pi - exact)
        integral = np.diff(x) @ (error[1:] + error[:-1])
        if rates.real.min() > 0 and integral < tolerance:
            return EnergyRule(poles, weights, integral)
    raise ValueError(f"no pole expansion reaches the tolerance {tolerance:g}")


@cache
def _shared_rates(tolerance: float) -> Array:
    """Return the fewest geometric rates whose exponentials fit s / sinh s across a range of T."""
    for count in range(6, 21):
        trials = [
            np.geomspace(low, high, count) for low in (0.6, 0.75, 0.9) for high in (20, 26, 34, 44)
        ]
        ratios = (1, 2, 5, 11, RATIO)
        errors = [max(_fit_rates(rates, ratio)[1] for ratio in ratios) for rates in trials]
        if min(errors) < tolerance:
            return trials[int(np.argmin(errors))]
    raise ValueError(f"no sum of broadenings reaches the tolerance {tolerance:g}")


def _fit_rates(rates: Array, ratio: float) -> tuple[Array, float]:
    """Return the weights of exp(−rate × s) that fit rs / sinh rs at r = `ratio`, and the misfit."""
    times = np.append(0, np.geomspace(0.003, 30, 160))  # s, in 1/(πT) of the lowest T
    s = np.maximum(ratio * times, 1e-9)
    exact, design = s / np.sinh(s), np.exp(-np.outer(times, rates))
    emphasis = np.ones(len(s))
    for _ in range(6):  # Lawson's iteration, toward the least worst error
        weights = np.linalg.lstsq(design * emphasis[:, None], exact * emphasis, rcond=1e-12)[0]
        errors = np.abs(design @ weights - exact)
        emphasis *= np.sqrt(errors / errors.max() + 0.05)
    return weights, float(errors.max())
