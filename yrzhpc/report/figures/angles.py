"""The de Haas-van Alphen figure: frequencies and masses of the orbits against the field's angle."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import scipy

from yrzhpc.arrays import Array
from yrzhpc.datasets import Results
from yrzhpc.report.figures import style
from yrzhpc.report.figures.lines import Line, having, lines_by_quantity
from yrzhpc.report.figures.style import Plot, panels

ANGLES = ("field.tilt", "field.azimuth", "orbits.tilt", "orbits.azimuth")
_MOST_FIGURES = 8
# Two orbits at neighbouring angles are joined if ln F differs from a prediction by less than the
# first of these plus the second times the step in radians. Both are judgements, and only decide
# where a line breaks. The second is the steepest slope of an ellipsoid with axes 3.3 to 1.
_JOINED_WITHIN = 0.01
_JOINED_PER_RADIAN = 1.5
# Frequencies that span more than this factor get a logarithmic scale.
_WIDEST_LINEAR_RANGE = 12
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
        owners: dict[int, list[Line]] = {}
        if reaching and here:
            misfits = np.array([[_misfit(old, new, key) for new in here] for old in reaching])
            distance = np.radians(step - reaching[0][-1].at[key])
            allowed = _JOINED_WITHIN + _JOINED_PER_RADIAN * distance
            # Squares prefer lines that do not cross, and beyond the limit all pairs are as bad.
            pairs = scipy.optimize.linear_sum_assignment(np.minimum(misfits, allowed) ** 2)
            owners = {
                n: reaching[o] for o, n in zip(*pairs, strict=True) if misfits[o, n] < allowed
            }
        reaching = [owners.get(place, []) for place in range(len(here))]
        for branch, line in zip(reaching, here, strict=True):
            if not branch:
                found.append(branch)
            branch.append(line)
    return found


def _misfit(branch: list[Line], new: Line, key: str) -> float:
    """Return how far ln F is from where a sphere, a cylinder or the branch's slope would put it."""
    last = [*branch[-2:], new]
    angles, logs = [line.at[key] for line in last], np.log(_values(last, "frequency"))
    changes = [0.0]
    if key.endswith("tilt"):
        changes.append(-np.diff(np.log(np.abs(np.cos(np.radians(angles)))))[-1])
    if len(last) == 3:
        changes.append((logs[1] - logs[0]) * (angles[2] - angles[1]) / (angles[1] - angles[0]))
    return float(np.abs(logs[-1] - logs[-2] - np.array(changes)).min())


def _values(lines: list[Line], quantity: str) -> Array:
    return np.array([line.numbers.get(quantity, (np.nan,))[0] for line in lines])


def _plot(name: str, cut: list[Line], key: str, results: Results) -> Plot:
    steps, lines = sorted({line.at[key] for line in cut}), having(cut, "frequency")
    families = defaultdict(list)
    for line in lines:
        if line.family:
            families[line.family].append(line)
    names = sorted({family.name for family in families}, key=lambda name: (len(name), name))
    colours = dict(zip(names, cycle(_COLOURS)))
    against_tilt = key.endswith("tilt")
    figure, row = panels(2 + against_tilt, width=4.3, height=4.4)
    for family in sorted(families, key=lambda family: (names.index(family.name), family.remark)):
        label = ", ".join(filter(None, [family.name, family.remark]))
        look = _LOOKS.get(family.remark, _PLAIN) | {"color": colours[family.name], "label": label}
        for branch in branches(families[family], key, steps):
            angles = np.array([line.at[key] for line in branch])
            frequencies = _values(branch, "frequency")
            row[0].plot(angles, frequencies, markersize=3, **look)
            if against_tilt:
                cosines = np.where(angles % 180 == 90, np.nan, np.abs(np.cos(np.radians(angles))))
                row[1].plot(angles, frequencies * cosines, markersize=3, **look)
            row[-1].plot(angles, _values(branch, "mass"), markersize=3, **look)
    rotation = results["orbits"].attrs.get("rotation")
    xlabel = r"tilt $\theta$ (degrees)" if against_tilt else r"azimuth $\varphi$ (degrees)"
    labels = [style.FREQUENCY, *[r"$F\,|\cos\theta|$ (T)"] * against_tilt, "mass $|m|$ ($m_e$)"]
    for axes, ylabel in zip(row, labels, strict=True):
        axes.set(xlabel=xlabel, ylabel=ylabel)
        _scale(axes, steps)
    style.legend_beside(row)
    parts = style.common([line.conditions for line in lines])
    parts += [f"{k} = {lines[0].at[k]:g}" for k in results.scan if k not in (key, "field.tilt")]
    figure.suptitle(", ".join([*parts, *([f"from {rotation}"] if rotation else [])]))
    caption = (
        f"The orbits against the field's {key.partition('.')[2]}. A line joins extremal orbits of "
        "one kind on one sheet, and breaks where the frequency jumps."
    )
    return Plot(name, figure, caption + " A cylinder has a constant F cos θ." * against_tilt)


def _scale(axes: Any, steps: list[float]) -> None:
    low, high = axes.dataLim.intervaly
    if 0 < _WIDEST_LINEAR_RANGE * low < high:
        axes.set_yscale("log")
    margin = 0.03 * (steps[-1] - steps[0])
    axes.set_xlim(steps[0] - margin, steps[-1] + margin)
