"""How often noise gives a peak, and how often a cosine in noise is found.

python benchmarks/peak_rates.py [CURVES]
"""

import sys
from functools import partial

import numpy as np
from scipy.signal import lfilter

from yrzhpc import oscillation_peaks
from yrzhpc.analysis.transform import Peak
from yrzhpc.arrays import Array

rng = np.random.default_rng(0)
curves = int(sys.argv[1]) if sys.argv[1:] else 1000


def even(count: int) -> Array:
    return 100 + 4.0 * np.arange(count)


def white(x: Array) -> Array:
    return rng.normal(size=len(x))


def with_cosine(area: float, x: Array) -> Array:
    return white(x) + np.cos(2 * np.pi * (area * x + rng.random()))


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
        (name, even(160), partial(with_cosine, area), partial(the_cosine, area))
        for name, area in (("a cosine as tall as the noise", 0.05), ("the same, slow", 0.006))
    ),
]
for name, x, make, counts in ROWS:
    share = np.mean([counts(x, oscillation_peaks(x, make(x))) for _ in range(curves)])
    outcome = "a false peak" if counts is any_peak else "found"
    print(f"{name:32}{len(x):4} fields: {outcome} in {share:.1%}")
