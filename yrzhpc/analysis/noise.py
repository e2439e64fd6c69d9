"""Which lines of a spectrum stand above its noise, with the noise judged from what they leave."""

from typing import NamedTuple

import numpy as np

from yrzhpc.analysis import drift
from yrzhpc.analysis.transform import Transform
from yrzhpc.arrays import Array

_FALSE_ALARM = 0.015  # the chance that the tallest line of white noise passes
_NEIGHBOURHOOD = 5.0  # resolutions on either side
_COLOURED = 2.5  # local noise power over the typical one
_SHARP = 300.0  # a line with this much more power than its surroundings is beyond doubt
_HOLE = 1.35  # resolutions on either side of a line, whose noise goes out with it
_FEWEST_FOR_MEDIAN = 16  # independent amplitudes


class Noise(NamedTuple):
    power: float
    """The mean square of one curve's complex amplitude."""
    samples: float
    """How many independent amplitudes it was judged from."""


def sides(amplitudes: Array) -> Array:
    """Heights of exp(±2πi S/f) in partner + i signal, from the amplitudes [signal, partner].

    A signal alone has one height. An orbit is on one side, where it meets half of the noise.
    """
    if len(amplitudes) == 1:
        return np.abs(amplitudes)
    return np.abs([amplitudes[1] + turn * amplitudes[0] for turn in (1j, -1j)]) / 2


class _Remainder:
    """Curves [curve, field] less a quadratic and some lines, each with a sloping envelope."""

    def __init__(self, transform: Transform, curves: Array, areas: list[float]) -> None:
        self.transform, self.weights = transform, transform.weights
        self.u = transform.u
        self.left = transform.oscillating_part(curves) * self.weights
        self.basis = np.empty((0, len(self.u)))
        self.untouched = np.ones_like(transform.areas)
        self._take(np.vander(self.u, 3).T, 0.0)
        for area in areas:
            self.take_line(area)

    def take_line(self, area: float) -> None:
        phase = 2 * np.pi * area * (self.transform.x - self.transform.x[0])
        waves = np.array([np.cos(phase), np.sin(phase)])
        self._take(np.vstack([waves, waves * self.u]), area)

    def _take(self, shapes: Array, area: float) -> None:
        shapes = shapes * self.weights
        size = np.linalg.norm(shapes)
        for _ in range(2):
            shapes = shapes - shapes @ self.basis.T @ self.basis
        _, lengths, new = np.linalg.svd(shapes, full_matrices=False)
        new = new[lengths > 1e-7 * size]
        self.basis = np.vstack([self.basis, new])
        self.left = self.left - self.left @ new.T @ new
        distance = (self.transform.areas - area) / (_HOLE * self.transform.resolution)
        self.untouched *= -np.expm1(-(distance**4))

    def powers(self) -> Array:
        """[side, area], scaled so that noise has the power it has in one curve."""
        amplitudes = np.array([self.transform.of_weighted(curve) for curve in self.left])
        return len(amplitudes) * sides(amplitudes) ** 2

    def white(self) -> Noise:
        """As if the noise were the same at every area."""
        square = self.weights**2
        inside = (self.basis * square) @ self.basis.T
        kept = square.sum() - np.trace(inside)
        spread = square @ square - 2 * (self.basis**2 @ square**2).sum() + (inside**2).sum()
        if kept < 1e-6 * square.sum() or spread <= 0:
            return Noise(np.inf, 1.0)
        power = (self.left**2).sum(axis=1).mean() * square.sum() / kept
        samples = len(self.left) * kept**2 / spread / 2
        clear = self.untouched > 0.9
        if samples > _FEWEST_FOR_MEDIAN and clear.any():
            # Weak lines that remain raise the mean, but hardly the median.
            power = min(power, np.median(self.powers()[:, clear]) / np.log(2))
        return Noise(float(power), float(samples))

    def near(self, areas: list[float], *, exact: bool) -> list[Noise]:
        """White, unless the neighbourhood of an area is clearly noisier than most."""
        transform, white = self.transform, self.white()
        per_resolution = transform.resolution / transform.areas[1]
        reach = round(_NEIGHBOURHOOD * per_resolution)
        # Orbits are on one side and noise is on both, so the lower side tells the noise.
        lower = len(self.left) * self.powers().min(axis=0)
        total, count = (
            np.convolve(values, np.ones(2 * reach + 1))[reach : reach + len(values)]
            for values in (lower, self.untouched)
        )
        nearby = total / np.maximum(count, per_resolution)
        samples = len(self.left) * np.maximum(count / per_resolution / 2, 1)
        if exact:  # ripples have a level, but no tail of chance to allow for
            samples[:] = white.samples
        loud = max(_COLOURED * np.median(nearby), white.power)
        return [
            Noise(nearby[place], samples[place]) if nearby[place] > loud else white
            for place in map(transform.nearest, areas)
        ]


def significant(
    transform: Transform,
    curves: Array,
    areas: list[float],
    *,
    background: list[float],
    expected: list[float],
    foreseen: list[float],
    exact: bool,
) -> dict[float, float]:
    """Those of `areas` whose lines noise would hardly give, each with the rms height of noise.

    `curves` is [signal] or [signal, partner]; `exact` ones have ripples but no random noise. The
    `background`'s lines go out without a test. Drift would not put lines where they are
    `expected`, and those that were `foreseen` may also be lower.
    """
    powers = {area: len(curves) * sides(transform.at(curves, area)).max() ** 2 for area in areas}
    areas = sorted(areas, key=powers.__getitem__, reverse=True)

    def chance(area: float, noise: Noise, *, anywhere: bool = False) -> float:
        """Rice's rate of maxima under a Hann window, with Student's tail for an uncertain noise."""
        ratio = max(1.0, powers[area] / max(noise.power, 1e-100))
        places = curves.size / 4 if anywhere or area not in foreseen else 1
        return places * np.sqrt(ratio) * (1 + ratio / noise.samples) ** -noise.samples

    # Lesser lines hide a taller one as noise would, so the last to pass vouches for all before it.
    remainder, count = _Remainder(transform, curves, background), 0
    for rank, area in enumerate(areas, 1):
        remainder.take_line(area)
        # Each rank is one more try for random noise. An exact curve's floor is partly real lines.
        allowed = _FALSE_ALARM / (1 if exact and count else rank)
        if chance(area, remainder.white(), anywhere=True) < allowed:
            count = rank
    tested = [area for rank, area in enumerate(areas) if rank < count or area in foreseen]
    if not tested:
        return {}
    near = _Remainder(transform, curves, background + tested).near(tested, exact=exact)
    noises = dict(zip(tested, near, strict=True))

    # A few fields say little of their noise, but the tallest line is rarely in place by chance.
    vouched = [area for area in areas[:1] if area in foreseen]
    sharp = [area for area in tested if powers[area] > _SHARP * noises[area].power]
    found = [a for a in tested if a in vouched + sharp or chance(a, noises[a]) < _FALSE_ALARM]
    if not exact:
        # What the tallest line leaves nearby may be its own beat or damping, so it gets a retrial.
        handicaps = dict.fromkeys(areas[: min(count, 1)], drift.RETRIAL)
        handicaps |= {area: -np.inf if area in expected + vouched else 0.0 for area in found}
        found = drift.surviving(transform, curves, handicaps)
    return {area: float(np.sqrt(min(noises[area].power, powers[area]))) for area in found}
