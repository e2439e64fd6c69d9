"""How often noise gives a peak, and how often a cosine in noise is found.

python benchmarks/peak_rates.py [CURVES [SEED]]

The constants were tuned on other seeds than the default.
"""

import sys
from functools import partial

import numpy as np
from scipy.signal import lfilter

from yrzhpc import oscillation_peaks
from yrzhpc.analysis.transform import Peak, Transform
from yrzhpc.arrays import Array

AREA = 0.025
rng = np.random.default_rng(int(sys.argv[2]) if sys.argv[2:] else 100)
curves = int(sys.argv[1]) if sys.argv[1:] else 150


def even(count: int) -> Array:
    return 100 + 4.0 * np.arange(count)


def white(x: Array) -> Array:
    return rng.normal(size=len(x))


def with_cosine(area: float, x: Array) -> Array:
    return white(x) + np.cos(2 * np.pi * (area * x + rng.random()))


def smoothed(width: int, x: Array) -> Array:
    return np.convolve(rng.normal(size=len(x) + width - 1), np.ones(width), "valid")


def on_steep_background(x: Array) -> Array:
    """Return damped harmonics of the area `AREA`, on a power of 1/f up to 100 times as tall."""
    wave = np.exp(2j * np.pi * (AREA * x + rng.random()) - rng.uniform(0.5, 3) * x / x.mean())
    levels, background = (wave / (1 - wave)).real, x ** rng.choice([-2, -1, 3, 4])
    return levels + background * np.ptp(levels) / np.ptp(background) * 10 ** rng.uniform(0, 2)


def no_harmonic(x: Array, peaks: list[Peak]) -> bool:
    areas = [Transform(x).fold(p * AREA)[0] for p in range(1, 20)]
    return any(np.abs(np.subtract(areas, peak.area)).min() > 1 / np.ptp(x) for peak in peaks)


def any_peak(x: Array, peaks: list[Peak]) -> bool:
    return bool(peaks)


def the_cosine(area: float, x: Array, peaks: list[Peak]) -> bool:
    return any(abs(peak.area - area) < 1 / np.ptp(x) for peak in peaks)


ROWS = [
    *(("white noise", even(count), white, any_peak) for count in (12, 30, 60, 160)),
    ("white noise, even in B", 1 / np.linspace(1 / 200, 1 / 740, 160), white, any_peak),
    ("noise that fades with 1/f", even(160), lambda x: white(x) * np.exp(-x / 200), any_peak),
    *(
        (name, even(count), lambda x, memory=memory: lfilter([1], [1, -memory], white(x)), any_peak)
        for name, memory in (("neighbours correlated by 0.7", 0.7), ("a random walk", 1))
        for count in (40, 160)
    ),
    *(
        (f"a moving average of {width}", even(count), partial(smoothed, width), any_peak)
        for width, count in ((5, 40), (5, 160), (9, 160), (25, 1000))
    ),
    ("lines on a steep background", even(160), on_steep_background, no_harmonic),
    *(
        (name, even(160), partial(with_cosine, area), partial(the_cosine, area))
        for name, area in (("a cosine as tall as the noise", 0.05), ("the same, slow", 0.006))
    ),
]
for name, x, make, counts in ROWS:
    share = np.mean([counts(x, oscillation_peaks(x, make(x))) for _ in range(curves)])
    outcome = "a false peak" if counts in (any_peak, no_harmonic) else "found"
    print(f"{name:32}{len(x):4} fields: {outcome} in {share:.1%}")
