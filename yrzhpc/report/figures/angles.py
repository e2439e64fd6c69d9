"""The de Haas-van Alphen figure: frequencies and masses of the orbits against the field's angle."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import scipy
from matplotlib import ticker
from matplotlib.figure import Figure

from yrzhpc.arrays import Array
from yrzhpc.datasets import Results
from yrzhpc.report.figures import style
from yrzhpc.report.figures.lines import Line, having, lines_by_quantity
from yrzhpc.report.figures.style import Plot

ANGLES = ("field.tilt", "field.azimuth", "orbits.tilt", "orbits.azimuth")
_MOST_FIGURES = 8
# Two orbits at neighbouring angles are joined if ln F differs from a prediction by less than the
# first of these plus the second times the step in radians. Both are judgements, and only decide
# where a line breaks. The second is the steepest slope of an ellipsoid with axes 3.3 to 1.
_JOINED_WITHIN = 0.01
_JOINED_PER_RADIAN = 1.5
# Values that span more than this factor get a logarithmic scale.
_WIDEST_LINEAR_RANGE = 25
# An axis spans at least this share of its values, so that rounding errors do not fill it.
_NARROWEST_RANGE = 1e-3
_MOST_ROWS = 4
_COLOURS = (style.BLUE, style.RED, style.GREEN, style.PURPLE, style.ORANGE, style.SKY, "black")
_LOOKS = {
    "minimum": {"linestyle": "--", "marker": "o", "markerfacecolor": "white"},
    "strong field": {"linestyle": ":", "marker": "x"},
}
_PLAIN = {"linestyle": "-", "marker": "o"}


def against_angles(results: Results) -> Iterator[Plot]:
    """Yield a figure for each angle that a scan or a sweep varies, and each other condition."""
    if "orbits" not in results:
        return
    by_quantity = lines_by_quantity(results)
    lines = [line for line in next(iter(by_quantity.values())) if line.family]
    for key in ANGLES:
        cuts = defaultdict(list)
        for line in lines:
            if key in line.place:
                cuts[tuple(n for other, n in line.place.items() if other != key)].append(line)
        drawn = [
            cut
            for cut in cuts.values()
            if len({line.at[key] for line in having(cut, "frequency")}) > 1
        ]
        # Without peaks, this is all that there is to draw against a scanned angle.
        is_alone = key in results.scan and "" in by_quantity
        stem = f"scan-{key}" if is_alone else f"orbits-against-{key.partition('.')[2]}"
        for number, cut in style.spread(list(enumerate(drawn, 1)), _MOST_FIGURES):
            yield _plot(stem + f"-{number}" * (len(drawn) > 1), cut, key, results)


def branches(lines: list[Line], key: str, steps: list[float]) -> list[list[Line]]:
    """Return the orbits of one family as branches, each at neighbouring `steps` of an angle."""
    found: list[list[Line]] = []
    reaching: list[list[Line]] = []
    for step in steps:
        here = [line for line in lines if line.at[key] == step]
        owners = _continued(reaching, here, key) if reaching and here else {}
        reaching = [owners.get(place, []) for place in range(len(here))]
        for branch, line in zip(reaching, here, strict=True):
            if not branch:
                found.append(branch)
            branch.append(line)
    return found


def _continued(reaching: list[list[Line]], here: list[Line], key: str) -> dict[int, list[Line]]:
    """Return the branch that each orbit `here` continues, by its place, if it has one.

    F is predicted as for a sphere, as for a cylinder and from each branch's slope. The prediction
    that fits the whole family best is taken.
    """
    angles = np.radians([reaching[0][-1].at[key], here[0].at[key]])
    step, cosines = angles[1] - angles[0], np.abs(np.cos(angles))
    predictions = [np.zeros(len(reaching)), step * np.array([_slope(b, key) for b in reaching])]
    if key.endswith("tilt"):
        predictions.append(np.full(len(reaching), np.log(cosines[0] / cosines[1])))
    last = _values([branch[-1] for branch in reaching], "frequency")
    changes = np.log(_values(here, "frequency") / last[:, None])
    allowed, choices = _JOINED_WITHIN + _JOINED_PER_RADIAN * step, []
    for predicted in predictions:
        # Squares prefer lines that do not cross, and beyond the limit all pairs are as bad.
        costs = np.minimum(np.abs(changes - predicted[:, None]) / allowed, 1) ** 2
        old, new = scipy.optimize.linear_sum_assignment(costs)
        owners = {n: reaching[o] for o, n in zip(old, new, strict=True) if costs[o, n] < 1}
        choices.append((costs[old, new].sum(), owners))
    return min(choices, key=lambda choice: choice[0])[1]


def _slope(branch: list[Line], key: str) -> float:
    """Return d ln F / dθ at the end of a branch, per radian; 0 if it has one point."""
    if len(branch) < 2:
        return 0.0
    before, last = np.log(_values(branch[-2:], "frequency"))
    return float((last - before) / np.radians(branch[-1].at[key] - branch[-2].at[key]))


def _values(lines: list[Line], quantity: str) -> Array:
    return np.array([line.numbers.get(quantity, (np.nan,))[0] for line in lines])


def _plot(name: str, cut: list[Line], key: str, results: Results) -> Plot:
    steps, lines = sorted({line.at[key] for line in cut}), having(cut, "frequency")
    families = defaultdict(list)
    for line in lines:
        if line.family:
            families[line.family].append(line)
    names = sorted({family.name for family in families}, key=lambda name: (len(name), name))
    sizes = {family.name: own[0].numbers["frequency"] for family, own in families.items()}
    colours, angle = dict(zip(names, cycle(_COLOURS))), key.partition(".")[2]
    rising = sorted(names, key=sizes.__getitem__)
    figure, frequency_axes, projected_axes, mass_axes = _panels(rising, angle)
    for family in sorted(families, key=lambda family: (names.index(family.name), family.remark)):
        label = ", ".join(filter(None, [family.name, family.remark]))
        look = _LOOKS.get(family.remark, _PLAIN) | {"color": colours[family.name], "label": label}
        for branch in branches(families[family], key, steps):
            angles = np.array([line.at[key] for line in branch])
            frequencies = _values(branch, "frequency")
            frequency_axes.plot(angles, frequencies, markersize=3, **look)
            mass_axes.plot(angles, _values(branch, "mass"), markersize=3, **look)
            if projected_axes:
                cosines = np.where(angles % 180 == 90, np.nan, np.abs(np.cos(np.radians(angles))))
                projected = frequencies * cosines
                projected_axes[family.name].plot(angles, projected, markersize=3, **look)
    for axes in figure.axes:
        _scale(axes, steps)
    style.legend_beside([frequency_axes, mass_axes])
    parts = style.common([line.conditions for line in lines])
    parts += [f"{k} = {lines[0].at[k]:g}" for k in results.scan if k not in (key, "field.tilt")]
    if rotation := results["orbits"].attrs.get("rotation"):
        parts.append(f"tilt from {rotation}")
    figure.suptitle(", ".join(parts))
    caption = (
        f"The orbits against the field's {angle}. A line joins orbits of one kind on one sheet, "
        "and breaks where the frequency jumps."
    )
    if projected_axes:
        caption += " A straight cylinder along θ = 0 has a constant F cos θ."
    return Plot(name, figure, caption)


def _panels(names: list[str], angle: str) -> tuple[Figure, Any, dict[str, Any], Any]:
    """Return the figure, and its axes of F, of F cos θ by name, and of the mass.

    Warping is slight, so a few `names` each get their own axes of F cos θ, from the bottom up.
    """
    columns = 3 if angle == "tilt" else 2
    rows = len(names) if len(names) <= _MOST_ROWS and angle == "tilt" else 1
    figure = Figure(figsize=(4.3 * columns, 4.8), layout="constrained")
    places = figure.add_gridspec(rows, columns)
    xlabel = r"tilt $\theta$ (degrees)" if angle == "tilt" else r"azimuth $\varphi$ (degrees)"
    frequency = figure.add_subplot(places[:, 0], xlabel=xlabel, ylabel=style.FREQUENCY)
    projected = [
        figure.add_subplot(places[row, 1], ylabel=r"$F\,|\cos\theta|$ (T)")
        for row in reversed(range(rows if angle == "tilt" else 0))
    ]
    for axes in projected:
        is_lowest = axes is projected[0]
        axes.set_xlabel(xlabel if is_lowest else "")
        axes.tick_params(labelbottom=is_lowest)
    mass = figure.add_subplot(places[:, -1], xlabel=xlabel, ylabel="mass $|m|$ ($m_e$)")
    return figure, frequency, dict(zip(names, cycle(projected))), mass


def _scale(axes: Any, steps: list[float]) -> None:
    low, high = axes.dataLim.intervaly
    if 0 < _WIDEST_LINEAR_RANGE * low < high:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(ticker.NullFormatter())
    elif 0 < high < np.inf and high - low < _NARROWEST_RANGE * high:
        axes.set_ylim((low + high) / 2 + np.array([-1, 1]) * _NARROWEST_RANGE * high)
    margin = 0.03 * (steps[-1] - steps[0])
    axes.set_xlim(steps[0] - margin, steps[-1] + margin)
