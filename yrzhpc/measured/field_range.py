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
# Oscillations grow with the field, so only a transition is this much rougher, or steeper, than
# the signal at higher fields.
_CONTRAST = 5.0
# A broad step has ended where its slope is down to this share of the largest.
_TAIL = 0.02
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


def quick_length(count: int) -> int:
    """Return the most readings, up to `count`, whose cosine transform is quick.

    That drops at most 4%, and saves up to nine tenths of a fit's time.
    """
    while count > 500 and scipy.fft.next_fast_len(count) != count:
        count -= 1
    return count


def end_of_transition(field: Array, values: Array) -> float:
    """Return the field in tesla above which the values have no step or kink, or 0 if none has."""
    edges = 1 / np.linspace(1 / field[-1], 1 / field[0], 2 * _WINDOWS + 1)
    windows = []  # from the highest field down
    for top, bottom in zip(edges, edges[2:], strict=False):
        inside = (field <= top) & (field >= bottom)
        if inside.sum() < _FEWEST_IN_WINDOW:
            break
        fields, readings, taper = field[inside], values[inside], np.hanning(inside.sum())
        rough = np.std(readings - Chebyshev.fit(fields, readings, 3)(fields))
        windows.append([*np.average([fields, readings], axis=1, weights=taper), rough])
    if len(windows) < 6:
        return 0.0
    centres, means, roughness = np.transpose(windows)
    roughness = np.maximum(roughness, 1e-9 * np.ptp(values))  # less is rounding
    found = [_above_kink(roughness), _above_step(centres, means, roughness)]
    return max((float(edges[index]) for index in found if index is not None), default=0.0)


def _above_kink(roughness: Array) -> int | None:
    """Return the window above the first that is far rougher than those at higher fields."""
    for index in range(3, len(roughness)):
        # The windows just above may hold the transition's tail, so they are no reference.
        if roughness[index] > _CONTRAST * roughness[: index // 2 + 1].max():
            return index - 1
    return None


def _above_step(centres: Array, means: Array, roughness: Array) -> int | None:
    """Return the window above a step that is too broad to be rough: a peak in the slope."""
    steps = means[:-2] - means[2:]
    slopes = steps / (centres[:-2] - centres[2:])
    peak = int(np.abs(slopes).argmax())
    above = slice(peak // 2 + 1)
    is_steep = abs(slopes[peak]) > _CONTRAST * np.abs(slopes[above]).max()
    is_tall = abs(steps[peak]) > _CONTRAST * roughness[above].max()
    # A steep background keeps its slope down to the lowest field.
    if not (is_steep and is_tall and abs(slopes[peak]) > 2 * abs(slopes[-1])):
        return None
    excess = np.abs(slopes[:peak] - np.median(slopes[above]))
    calm = np.flatnonzero(excess < _TAIL * abs(slopes[peak]))
    return max(int(calm.max(initial=0)), peak // 2)
