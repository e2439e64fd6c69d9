"""The part of Tr G that does not oscillate, as a function of z near one energy.

It is found at a ladder of broadenings, from above the spectrum down to where that gets costly, and
a smooth spectrum that fits those values continues it to the real axis. The changes that the last
two broadenings make measure the error.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import count

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.physics.bands.charge_order import Order, active_waves
from yrzhpc.physics.bands.tight_binding import Model
from yrzhpc.physics.momentum.weak_field import field_terms, typical_speeds, zero_field_traces
from yrzhpc.systems.infinite import InfiniteLattice
from yrzhpc.systems.samples import Bulk
from yrzhpc.systems.terms import Slope

# These are judgements of cost. What they leave shows in the measured error.
# The broadenings in spectral bounds, from twice the highest frequency of the thermodynamics.
_BROADENINGS = 8 / 1.5 ** np.arange(28)
_FEWEST_BROADENINGS = 9
# The peaks lie at s sinh(n × spacing) ± i × depth × s cosh(n × spacing), where s is `_FINEST` times
# the least broadening. So the spectrum is smooth on the scale of its distance from the energy.
_SPACING, _DEPTH, _FINEST = 0.2, 0.3, 8
# Meshes grow by half until two agree to this. The error of the finer is then about its power 3/2.
_AGREEMENT = 1e-3
# A mesh's error is about exp(−side × Im z / speed). Below this exponent it is over `_AGREEMENT`.
_LEAST_EXPONENT = 6
_MOST_WORK = 2.5e6  # a mesh's points times (orbitals + 1)², which is about a second
# The infinite lattice solves an order, to this accuracy and down to this share of the bound.
_ORDER_ACCURACY = 1e-3
_LEAST_WITH_ORDER = 3e-3
# The ladder ends once a further broadening changes the result by less than this share.
_SETTLED = 3e-3
# The field's slope changes by this many times its rate per radian. F is quadratic in the slope, so
# the difference is exact, and the mean is off by the square of this.
_TILT_STEP = 1e-4
# Where Landau's moment changes sign, its error is taken relative to this many spectral bounds.
# That is meant as a hundredth of its value at a band's edge. It is a judgement, and decides where
# the ladder ends and when to warn.
_LEAST_MOMENT = 0.004


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The function ∫ ρ(E) dE/(E − z) of a smooth, real ρ that fits `values` [node, channel].

    The thermal sums need a ρ that vanishes beyond ±`bound`. So it is built from the real and the
    imaginary part of q/(1 − aq) in a, where z/bound = (q + 1/q)/2 and |q| < 1. Each pair is a peak
    and its dispersive partner, whose pole lies on the second sheet, where q = 1/a.
    """

    nodes: Array
    values: Array
    bound: float
    accuracy: float
    """The relative error of the values. Of all ρ that fit as well, the least is taken."""
    on_the_axis: float | None = None
    """The imaginary part at Im z = 0, if it is known."""

    def __call__(self, z: Array) -> Array:
        return self._basis(z) @ self._coefficients

    def derivative(self, z: Array) -> Array:
        q = self._in_disc(z)[:, None]
        slopes = 2 * q**2 / (self.bound * (q**2 - 1))
        return self._paired(slopes / (1 - self._peaks * q) ** 2) @ self._coefficients

    def along_the_axis(self) -> Array:
        """Return the integral over Im z, from the real axis to the highest node."""
        heights = self.nodes[0].imag * np.geomspace(1e-7, 1, 200)
        return np.log(heights[1] / heights[0]) * heights @ self(self.nodes[0].real + 1j * heights)

    def without_last(self) -> "Spectrum":
        return replace(self, nodes=self.nodes[:-1], values=self.values[:-1])

    def _in_disc(self, z: Array) -> Array:
        return self.bound / (z + np.sqrt(z - self.bound) * np.sqrt(z + self.bound))

    def _basis(self, z: Array) -> Array:
        q = self._in_disc(z)[:, None]
        return self._paired(q / (1 - self._peaks * q))

    def _paired(self, terms: Array) -> Array:
        """Return the real and imaginary parts in a, scaled so that every peak is about 1 high."""
        first, second = np.split(terms * (1 - np.abs(self._peaks)), 2, axis=1)
        return np.hstack([first + second, 1j * (first - second)])

    @cached_property
    def _peaks(self) -> Array:
        """The numbers a, and then their conjugates."""
        finest = _FINEST * self.nodes[-1].imag
        steps = np.ceil(np.arcsinh(max(2 * self.bound / finest, 2)) / _SPACING)
        places = _SPACING * np.arange(-steps, steps + 1)
        poles = self.nodes[0].real + finest * (np.sinh(places) + 1j * _DEPTH * np.cosh(places))
        return np.append(self._in_disc(poles), self._in_disc(poles).conj())

    @cached_property
    def _coefficients(self) -> Array:
        return np.transpose([self._fitted(values) for values in self.values.T])

    def _fitted(self, values: Array) -> Array:
        """Return one channel's coefficients, by least squares with Tikhonov's regularization."""
        sizes = np.maximum.accumulate(np.abs(values))
        if not sizes[-1]:
            return np.zeros(len(self._peaks))
        noise = self.accuracy * np.maximum(sizes, self.accuracy * sizes[-1])
        rows = np.c_[sizes[-1] * self._basis(self.nodes), values] / noise[:, None]
        rows = np.vstack([rows.real, rows.imag])
        if self.on_the_axis is not None:
            last = sizes[-1] * self._basis(self.nodes[:1].real + 0j).imag
            rows = np.vstack([rows, np.append(last, self.on_the_axis) / noise[-1]])
        left, singular, right = np.linalg.svd(rows[:, :-1], full_matrices=False)
        return sizes[-1] * (rows[:, -1] @ left * singular / (1 + singular**2)) @ right


@lru_cache(maxsize=64)
def zero_field_part(
    model: Model, order: Order, spin: int, energy: float, bound: float, states: float | None
) -> tuple[Spectrum, float]:
    """Return Tr G at B = 0, and the relative error of D at `energy`.

    If the orbits give the density of `states` there, the function goes through it instead.
    """
    level = np.array([complex(energy)])
    if active_waves(order):
        ladder = _with_order(model, order, spin, _nodes(energy, bound), bound)
    else:
        ladder = _on_meshes(model, partial(zero_field_traces, model), _nodes(energy, bound), bound)
    # In a gap, changes are taken relative to the mean density of states.
    if states is None:
        # Nothing else would show a small gap or pocket, so the ladder is followed to its end.
        return _settled(iter([*ladder][-1:]), lambda own: own(level)[0, 0].imag, least=1 / bound)
    through_it = (replace(own, on_the_axis=np.pi * states) for own in ladder)
    return _settled(through_it, lambda own: own(level)[0, 0].real, least=1 / bound)[0], 0.0


@lru_cache(maxsize=64)
def field_part(
    model: Model, slope: Slope, rate: Slope, energy: float, bound: float
) -> tuple[Spectrum, float]:
    """Return `field_terms` and their derivatives in the tilt, and the error of Landau's moment.

    The channels are F, its derivative, the term of first order, and its derivative. `rate` is the
    change of the field's slope per radian.
    """
    slopes = slope + _TILT_STEP * np.outer([1, -1] if any(rate) else [0], rate)

    def terms(sizes: Array, energies: Array) -> Array:
        found = field_terms(model, slopes, sizes, energies).reshape(len(energies), 2, -1)
        change = (found[..., 0] - found[..., -1]) / (2 * _TILT_STEP)
        return np.stack([found.mean(axis=2), change], axis=2).reshape(len(energies), 4)

    ladder = _on_meshes(model, terms, _nodes(energy, bound), bound)
    return _settled(ladder, lambda own: own.along_the_axis()[0].real, least=_LEAST_MOMENT * bound)


def _nodes(energy: float, bound: float) -> Array:
    return energy + 1j * bound * _BROADENINGS


def _settled(
    ladder: Iterator[Spectrum], result: Callable[[Spectrum], float], least: float
) -> tuple[Spectrum, float]:
    """Return the first function whose `result` has settled, or the last, and its relative error."""
    for found in ladder:
        shorter = found.without_last()
        last, *before = (result(own) for own in (found, shorter, shorter.without_last()))
        error = float(np.abs(np.diff([last, *before])).max() / max(abs(last), least))
        if error < _SETTLED:
            break
    return found, error


def _on_meshes(
    model: Model, sums: Callable[[Array, Array], Array], nodes: Array, bound: float
) -> Iterator[Spectrum]:
    """Yield the function through ever more nodes, as finer meshes converge its first channel."""
    speeds, done, last = typical_speeds(model) + 1e-100, list[Array](), list[Array]()
    for step in count():
        side = 8 * 1.5**step
        sizes = np.where(speeds > 1e-99, np.ceil(side * speeds / speeds.max()) + 2, 1).astype(int)
        is_costly = sizes.prod() * (model.orbitals + 1) ** 2 > _MOST_WORK
        if len(done) == len(nodes) or (is_costly and len(done) >= _FEWEST_BROADENINGS):
            return
        is_resolved = side * nodes.imag > _LEAST_EXPONENT * speeds.max()
        resolved = max(len(done) + 1, int(is_resolved.sum()))
        known, new = len(done), list(sums(sizes, nodes[len(done) : resolved]))
        for value, coarser in zip(new, last, strict=False):
            if abs(value[0] - coarser[0]) > _AGREEMENT * abs(value[0]) and not is_costly:
                break
            done.append(value)
        last = new[len(done) - known :]
        if len(done) >= max(known + 1, _FEWEST_BROADENINGS):
            yield Spectrum(nodes[: len(done)], np.array(done), bound, _AGREEMENT**2)


def _with_order(
    model: Model, order: Order, spin: int, nodes: Array, bound: float
) -> Iterator[Spectrum]:
    lattice, values = InfiniteLattice(Bulk(model=model, order=order)), []
    for node in nodes[nodes.imag > _LEAST_WITH_ORDER * bound].tolist():
        # The lattice's traces are per spin, while those of the meshes count every orbital.
        values.append([lattice.zero_field_trace(spin, node, _ORDER_ACCURACY).value])
        if len(values) >= _FEWEST_BROADENINGS:
            yield Spectrum(
                nodes[: len(values)], (1 + model.spinful) * np.array(values), bound, _ORDER_ACCURACY
            )
