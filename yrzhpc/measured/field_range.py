"""Which readings of a sweep are fitted: spikes and a superconducting transition are left out."""

import numpy as np
import scipy
from numpy.polynomial import Chebyshev

from yrzhpc.arrays import Array
from yrzhpc.measured.sweeps import Sweep

# The constants of this module are judgements. They decide which readings are left out.
# Readings closer than this share of the mean step were taken while the field stood still.
_SAME_FIELD = 0.1
# A reading is compared with this many neighbours, so a spike may be a fifth as many wide.
_NEIGHBOURS = 61
# A spike lies this many interquartile ranges from their median: 8σ of Gaussian noise.
_SPIKE = 6.0
# A transition is sought in windows that span 1/_WINDOWS of the range of 1/B, and overlap by half.
_WINDOWS = 12
# Oscillations grow with the field, so only a transition is this much rougher than higher fields.
_ROUGHER = 5.0
# The roughness about a cubic needs this many readings in a window.
_FEWEST_IN_WINDOW = 10


def between(sweep: Sweep, low: float, high: float) -> Sweep:
    """Return the sweep from `low` to `high` tesla, with readings at one field averaged."""
    inside = (sweep.field >= low) & (sweep.field <= high) & np.isfinite(sweep.values)
    field, values = sweep.field[inside], sweep.values[inside]
    if len(field) and np.ptp(field):
        step = _SAME_FIELD * np.ptp(field) / len(field)
        _, group, counts = np.unique(field // step, return_inverse=True, return_counts=True)
        field, values = np.bincount(group, field) / counts, np.bincount(group, values) / counts
        return sweep._replace(field=field, values=values)
    return sweep._replace(field=field[:1], values=values[:1])


def without_spikes(sweep: Sweep) -> Sweep:
    """Return the sweep without the readings that lie far outside the spread of their neighbours."""
    if len(sweep.field) < 2 * _NEIGHBOURS:
        return sweep
    for _ in range(2):  # tall spikes bend the first trend, which then hides small ones
        left = sweep.values - Chebyshev.fit(sweep.field, sweep.values, 5)(sweep.field)
        lower, median, upper = (
            scipy.ndimage.percentile_filter(left, percent, _NEIGHBOURS) for percent in (25, 50, 75)
        )
        spread = np.maximum(upper - lower, np.median(upper - lower))
        kept = np.abs(left - median) <= _SPIKE * spread
        if kept.all() or kept.mean() < 0.9:  # so many are the signal's own shape
            break
        sweep = sweep._replace(field=sweep.field[kept], values=sweep.values[kept])
    return sweep


def end_of_transition(field: Array, values: Array) -> float:
    """Return the field in tesla above which the values have no step or kink, or 0 if none has."""
    edges = 1 / np.linspace(1 / field[-1], 1 / field[0], 2 * _WINDOWS + 1)
    roughness: list[float] = []
    rounding = 1e-9 * np.ptp(values)
    for index in range(len(edges) - 2):
        inside = (field <= edges[index]) & (field >= edges[index + 2])
        if inside.sum() < _FEWEST_IN_WINDOW:
            break
        cubic = Chebyshev.fit(field[inside], values[inside], 3)
        roughness.append(float(np.std(values[inside] - cubic(field[inside]))))
        # The windows just above may hold the transition's tail, so they are no reference.
        if index > 2 and roughness[-1] > _ROUGHER * max(rounding, *roughness[: index // 2 + 1]):
            return float(edges[index - 1])
    return 0.0
