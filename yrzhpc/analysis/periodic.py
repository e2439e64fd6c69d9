"""A test for short curves, whose harmonics leave no part of the spectrum to judge the noise by."""

import numpy as np
import scipy

from yrzhpc.analysis.transform import Transform
from yrzhpc.arrays import Array

_MOST_FIELDS = 64
_MOST_HARMONICS = 8
# For the curve, and for its steps from field to field, which are white if it only drifts.
_FALSE_ALARMS = (0.002, 0.05)
# Shares of the variance. Noise that is not white often leaves more, above all over few periods.
_MOST_LEFT, _MOST_LEFT_IF_SLOW, _SLOW_PERIODS = 0.2, 0.03, 3.5


def is_periodic(transform: Transform, signal: Array, area: float) -> bool:
    """Whether one series of harmonics near `area` fits better than it would fit noise.

    This is an F test without a window, so that every field counts.
    """
    count = len(signal)
    if count > _MOST_FIELDS:
        return False
    distance, wave = transform.x - transform.x[0], transform.oscillating_part(signal)

    def unexplained(trial: float, harmonics: int, differences: int = 0) -> float:
        phases = 2 * np.pi * trial * np.outer(np.arange(1, harmonics + 1), distance)
        shapes = transform.oscillating_part(np.vstack([np.cos(phases), np.sin(phases)])).T
        shapes, fitted = (np.diff(own, differences, axis=0) for own in (shapes, wave))
        left = fitted - shapes @ np.linalg.lstsq(shapes, fitted, rcond=None)[0]
        return float(left @ left / (fitted @ fitted))

    allowed = _MOST_LEFT if area > _SLOW_PERIODS * transform.resolution else _MOST_LEFT_IF_SLOW
    most = int(np.clip((count - 6) // 4, 1, _MOST_HARMONICS))
    for harmonics in range(1, most + 1):
        reach = 0.25 * transform.resolution
        best = scipy.optimize.minimize_scalar(
            unexplained,
            bounds=(area - reach, area + reach),
            args=(harmonics,),
            method="bounded",
            options={"xatol": 1e-4 * reach},
        )
        terms, shares = 2 * harmonics + 1, [best.fun, unexplained(best.x, harmonics, 1)]
        chances = scipy.special.betainc((count - 3 - terms) / 2, terms / 2, np.minimum(shares, 1))
        if best.fun < allowed and (chances * count * harmonics * most < _FALSE_ALARMS).all():
            return True
    return False
