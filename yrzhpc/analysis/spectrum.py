"""The peaks of a spectrum that stand above its noise, its leakage and the solver's error.

By Onsager's relation an orbit of area S, as a share of the zone, oscillates as cos(2π S/f)
(arXiv:1408.6592, section III). The candidates are the maxima of the windowed Fourier transform. One
is dropped if a polynomial explains it as well, or if it is a side lobe of a taller line. At d
resolutions, the Hann window's lobes are below 1/(π d (d² − 1)). `significance` tests the others.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from yrzhpc import checks
from yrzhpc.analysis.periodogram import is_periodic, sides, significant
from yrzhpc.analysis.transform import FEWEST_FIELDS, Peak, Transform
from yrzhpc.arrays import Array
from yrzhpc.errors import InputError

# The length of the datasets' axis `peak`.
MAX_PEAKS = 12
# The most maxima that are tested, tallest first. It bounds the cost, at well above MAX_PEAKS.
_MOST_TESTED = 32
# By convention, peaks below this share of the tallest are not listed.
_FLOOR = 0.01
# Heights below this share of the signal are rounding errors of the solvers and the transform.
_ROUNDING = 1e-11
# The half-width of the Hann window's main lobe, in resolutions. A slower line is background.
_MAIN_LOBE = 2.0
# The rest are judgements, held by tests/test_spectrum.py and benchmarks/peak_rates.py.
# A maximum must be this many times taller than the side lobes and ghosts under it.
_ABOVE_LEAKAGE = 1.5
# The highest degree of a polynomial background, and so the most periods that one can imitate.
_HIGHEST_DEGREE = 16
# A line stays if a polynomial of as many terms leaves over this share of the line's squared misfit.
_AS_GOOD = 0.7
# A line's height at the ends, over its peak's, beyond which the rest belongs to its neighbours.
_MOST_AT_ENDS = 3
# Resolutions of the spectrum, nearest to a line and clear of all lines, that give its noise.
_NEARBY = 16
# The carriers are known if one side of the complex spectrum is this many times the other.
_ONE_SIDED = 2.0


class Line(NamedTuple):
    """A peak of the spectrum that has passed every test."""

    area: float
    height: float
    noise: float
    """The rms height of the noise and finite-size artefacts around it."""
    side: int
    """+1 for exp(+2πi S/f) in the complex signal, −1 for its conjugate, 0 if unknown or both."""
    needs_orbit: bool = False
    """Whether it would not be listed if no orbit were expected anywhere."""


def find_lines(
    transform: Transform,
    signal: Array,
    partner: Array | None = None,
    error: Array | float = 0.0,
    *,
    exact: bool = False,
    is_expected: Callable[[Line], bool] = lambda _: False,
    is_steady: Callable[[Line], bool] = lambda _: True,
) -> list[Line]:
    """Return the significant lines, tallest first.

    `partner` + i `signal` is analytic in the energy. `error` is the solver's, by field. An `exact`
    signal has no random noise. A line whose place `is_expected` is not taken for drift. If it also
    `is_steady` from sample to sample, it may be lower.
    """
    scale = float(np.abs(signal).max()) or 1.0
    curves = np.array([signal] if partner is None else [signal, partner]) / scale
    spectrum = np.abs(transform(curves[0]))
    # An error of this size that kept in step with a line would give it this height.
    least = max(_ROUNDING, 2 / np.pi * float((transform.weights * error).sum()) / scale)
    tops = maxima(transform, curves[0], spectrum, least)
    slowest = _MAIN_LOBE * transform.resolution
    lines = [
        Line(area, scale * height, np.nan, _side(transform, curves, area))
        for area, height in _not_smooth(transform, curves[0], [t for t in tops if t.area > slowest])
    ]
    periodic = [line.area for line in lines[:1] if is_periodic(transform, curves[0], line.area)]

    def listed(expected: list[Line]) -> dict[float, Line]:
        noises = significant(
            transform,
            curves,
            [line.area for line in lines],
            background=[top.area for top in tops if top.area <= slowest],
            expected=[line.area for line in expected],
            foreseen=[line.area for line in expected if is_steady(line)] + periodic,
            exact=exact,
        )
        kept = [one._replace(noise=scale * noises[one.area]) for one in lines if one.area in noises]
        return {one.area: one for one in kept[:MAX_PEAKS] if one.height >= _FLOOR * kept[0].height}

    unaided = listed([])
    expected = list(filter(is_expected, lines))
    found = listed(expected) if expected else unaided
    return [line._replace(needs_orbit=area not in unaided) for area, line in found.items()]


def _not_smooth(transform: Transform, signal: Array, tops: list[Peak]) -> Iterator[Peak]:
    """Yield the maxima, but for a background's side lobes, which a polynomial fits better."""
    weights, u = transform.weights, transform.u
    powers = np.polynomial.legendre.legvander(u, _HIGHEST_DEGREE + 4) * weights[:, None]
    weighted = transform.oscillating_part(signal) * weights

    def left_by(*shapes: Array) -> Array:
        basis = np.linalg.qr(np.column_stack(shapes))[0]
        return weighted - basis @ (weighted @ basis)

    stiffest = left_by(powers[:, : 1 + min(_HIGHEST_DEGREE, len(u) // 4)])
    taller: list[Array] = []
    for top in tops:
        periods = top.area / transform.resolution
        line = transform.line_shapes(top.area, 2)
        if periods > _HIGHEST_DEGREE:
            if np.hypot(*line[:2] @ stiffest) > top.height / 3:
                yield top
            continue
        terms = 1 + min(int(periods), len(u) // 4)
        as_line = left_by(powers[:, :terms], *taller, *line * weights)
        as_smooth = left_by(powers[:, : terms + 4], *taller)
        too_few = bool(taller) and terms + len(taller) + 8 > len(u)
        if too_few or as_smooth @ as_smooth > _AS_GOOD * (as_line @ as_line) + _ROUNDING**2:
            taller += list(line * weights)
            yield top


def _side(transform: Transform, curves: Array, area: float) -> int:
    plus, minus = sides(transform.at(curves, area))[[0, -1]]
    return int(plus > _ONE_SIDED * minus) - int(minus > _ONE_SIDED * plus)


def maxima(transform: Transform, signal: Array, spectrum: Array, least: float) -> list[Peak]:
    """Return the maxima above `least`, but for side lobes and the ghosts of uneven sampling."""
    inner = spectrum[1:-1]
    places = 1 + np.flatnonzero((inner > spectrum[:-2]) & (inner >= spectrum[2:]) & (inner > least))
    lobes: list[Peak] = []
    sources: list[Peak] = []
    ghosts = np.zeros_like(spectrum)
    for place in places[np.argsort(-spectrum[places])]:
        top = transform.interpolated(spectrum, place)
        if top.height > _ABOVE_LEAKAGE * max(_leakage(transform, sources, top.area), ghosts[place]):
            lobes.append(top)
            ends = _height_at_ends(transform, signal, top.area)
            sources.append(Peak(top.area, np.clip(ends, top.height, _MOST_AT_ENDS * top.height)))
            if len(lobes) == _MOST_TESTED:
                break
            if not transform.is_even:
                wave = np.exp(2j * np.pi * top.area * (transform.x - transform.x[0]))
                ghost = np.abs(transform((transform.at(signal, top.area) * wave).real))
                ghosts = np.hypot(ghosts, ghost)
    return lobes


def _height_at_ends(transform: Transform, signal: Array, area: float) -> float:
    """Return a line's mean height in the first and last third of the range.

    Side lobes come from the ends, where a beat can be far taller than its peaks.
    """
    place = (transform.x - transform.x[0]) * transform.resolution
    waves = transform.oscillating_part(signal) * np.exp(-2j * np.pi * area * transform.x)
    windows = np.sin(3 * np.pi * place) ** 2 * np.array([place < 1 / 3, place > 2 / 3])
    windows *= np.gradient(transform.x)
    return float((np.abs(windows @ waves) / np.maximum(windows.sum(axis=1), 1e-300)).sum())


def _leakage(transform: Transform, lobes: list[Peak], area: float) -> float:
    """Return the envelope of the side lobes of `lobes` at `area`."""
    distances = [max(_MAIN_LOBE, abs(area - lobe.area) / transform.resolution) for lobe in lobes]
    return sum(
        lobe.height / (np.pi * d * (d**2 - 1)) for lobe, d in zip(lobes, distances, strict=True)
    )


def disturbance(transform: Transform, spectrum: Array, area: float, lines: list[float]) -> float:
    """Return the rms height that noise and the side lobes of other `lines` add at `area`."""
    others = [line for line in lines if line != area]
    distances = np.abs(transform.areas[:, None] - [0, area, *others]) / transform.resolution
    order = np.argsort(distances[:, 1], kind="stable")
    quiet = order[distances[order].min(axis=1) > _MAIN_LOBE]
    nearby = (quiet if quiet.size else order)[: transform.nearest(_NEARBY * transform.resolution)]
    lobes = [Peak(line, spectrum[transform.nearest(line)]) for line in others]
    # The median of Rayleigh's distribution is √ln 2 of its rms.
    noise = np.median(spectrum[nearby]) / np.sqrt(np.log(2))
    return float(np.hypot(noise, _leakage(transform, lobes, area)))


def misfit_height(transform: Transform, spectrum: Array, area: float, lines: list[float]) -> float:
    """Return the `disturbance` in the spectrum of a fit's residual, or its height at `area`.

    The larger counts, since aliased harmonics can hide under the line.
    """
    under = spectrum[np.abs(transform.areas - area) < 1.5 * transform.resolution]
    return max(disturbance(transform, spectrum, area, lines), float(under.max()))


def oscillation_peaks(inverse_flux: Any, dos: Any) -> list[Peak]:
    """The significant peaks of a curve against 1/f as (area, height), tallest first.

    The fields may be uneven and in any order. Values at a repeated field are averaged.
    """
    x, signal = checks.numbers("inverse_flux", inverse_flux), checks.numbers("dos", dos)
    if x.ndim != 1 or signal.shape != x.shape:
        raise InputError(
            "inverse_flux, dos: must be two lists of one length, "
            f"not of the shapes {x.shape} and {signal.shape}"
        )
    x, places, repeats = np.unique(x, return_inverse=True, return_counts=True)
    if len(x) < FEWEST_FIELDS:
        cause = f"must hold {FEWEST_FIELDS} or more different fields"
        raise checks.refuse("inverse_flux", cause, len(x))
    lines = find_lines(Transform(x), np.bincount(places, signal) / repeats)
    return [Peak(line.area, line.height) for line in lines]
