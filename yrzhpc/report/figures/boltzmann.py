"""Boltzmann transport against each axis and scanned key that varies, as experiments show it."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.datasets import Group, Results
from yrzhpc.report.boltzmann_tables import resistivity_name
from yrzhpc.report.figures import style
from yrzhpc.report.figures.style import Plot
from yrzhpc.report.table import has_doping, with_units

# The datasets that label the dimensions, in their order.
_AXES = ("doping", "amplitude", "kelvin", "field", "tilt", "azimuth")
# Scanned keys that only set one of those.
_SCANNED_AXES = (
    "model.doping",
    "cdw.amplitude",
    "field.tilt",
    "field.azimuth",
    *(f"boltzmann.{key}" for key in ("temperature", "kelvin", "field_tesla", "tilt", "azimuth")),
)
_LABELS = {
    "kelvin": "temperature (K)",
    "field": style.FIELD,
    "tilt": r"tilt $\theta$ (degrees)",
    "azimuth": r"azimuth $\varphi$ (degrees)",
}
_WORDS = {
    "doping": "$x$ = {:g}",
    "amplitude": "$P_0$ = {:g}",
    "kelvin": "{:.4g} K",
    "field": "{:g} T",
    "tilt": r"$\theta$ = {:g}°",
    "azimuth": r"$\varphi$ = {:g}°",
}
# The order in which other axes become a figure's lines, before they become further figures.
_AS_LINES = ("azimuth", "kelvin", "field", "doping", "amplitude", "tilt")
_MOST_LINES = 8
_MOST_FIGURES = 6
# An axis with fewer values only labels lines, unless no axis has more.
_FEWEST_VALUES = 4


class Panel(NamedTuple):
    label: str
    value: Array
    error: Array


Place = dict[str, float]
Sample = tuple[Place, dict[str, tuple[float, float]]]
"""A point's value on every axis, and each panel's value and error there, by the panel's label."""


def figures(results: Results) -> Iterator[Plot]:
    """Yield the figures against every axis and scanned key that has enough values."""
    if "boltzmann" not in results:
        return
    points = [
        (results.at(*index)["boltzmann"], {k: v for k, v in at.items() if k not in _SCANNED_AXES})
        for index, at in results.points().items()
    ]
    values: dict[str, set[float]] = defaultdict(set)
    for group, scanned in points:
        for key, own in ({axis: group[axis] for axis in _AXES} | scanned).items():
            values[key].update(np.ravel(own).tolist())
    enough = max(2, min(_FEWEST_VALUES, max(map(len, values.values()))))
    for key in (key for key in values if len(values[key]) >= enough):
        samples = [one for group, scanned in points for one in _samples(group, scanned, key)]
        yield from _against(samples, key, results)


def _samples(group: Group, scanned: Place, key: str) -> Iterator[Sample]:
    panels, done = list(_panels(group, key)), np.isfinite(group["sigma_xx"])
    if key in ("tilt", "azimuth") and group["field"].any():
        done &= (group["field"] != 0)[:, None, None]
    for index in map(tuple, np.argwhere(done)):
        place = {axis: float(group[axis][n]) for axis, n in zip(_AXES, index, strict=True)}
        numbers = {panel.label: (panel.value[index], panel.error[index]) for panel in panels}
        yield place | scanned, numbers


def _panels(group: Group, key: str) -> Iterator[Panel]:
    """Yield what is drawn against `key`, at every point of the group."""

    def plain(name: str, symbol: str) -> Panel:
        return Panel(style.label(symbol, group, name), group[name], group[f"{name}_error"])

    is_angle = key in ("tilt", "azimuth")
    for axes in ("zz", "xx") if is_angle else ("xx", "zz"):
        rho = plain(resistivity_name(group, axes), rf"$\rho_{{{axes}}}$")
        if key in ("tilt", "field") and 0 in group[key]:
            variable = r"\theta" if key == "tilt" else "B"
            label = rf"$\rho_{{{axes}}}({variable})\,/\,\rho_{{{axes}}}(0)$"
            rho = _relative(rho, _AXES.index(key), list(group[key]).index(0))._replace(label=label)
        yield rho
    if is_angle:
        return
    if key == "field":
        yield plain(resistivity_name(group, "yx"), r"$\rho_{yx}$")
    yield plain("hall_number", "Hall number $n_H$, holes per cell")
    kelvin = np.where(group["kelvin"] > 0, group["kelvin"], np.nan)[:, None, None, None]
    thermal = {"seebeck_xx": "$S_{xx}/T$"} | ({"nernst": "Nernst $N/T$"} if key == "field" else {})
    for name, symbol in thermal.items():
        value, error = group[name] / kelvin, group[f"{name}_error"] / kelvin
        yield Panel(with_units(symbol, "μV/K²"), value, error)


def _relative(panel: Panel, axis: int, place: int) -> Panel:
    """Return the values over that at one place of an axis. Their relative errors add."""
    value, error = (np.take(part, [place], axis) for part in (panel.value, panel.error))
    ratio = panel.value / value
    return Panel(panel.label, ratio, np.abs(ratio) * (panel.error / panel.value + error / value))


def _against(samples: list[Sample], key: str, results: Results) -> Iterator[Plot]:
    """Yield a figure for each value of the axes that do not fit among its lines."""
    if not samples:
        return
    others = [other for other in samples[0][0] if other != key]
    counts = {other: len({place[other] for place, _ in samples}) for other in others}
    varying = [other for other in (*_AS_LINES, *results.scan) if counts.get(other, 1) > 1]
    of_lines = varying[:1]
    for other in varying[1:]:
        if np.prod([counts[own] for own in (*of_lines, other)]) <= _MOST_LINES:
            of_lines.append(other)
    fixed = [other for other in others if other not in of_lines]
    cuts: dict[Any, dict[Any, list[Sample]]] = defaultdict(lambda: defaultdict(list))
    for sample in samples:
        cut, line = (tuple((k, sample[0][k]) for k in keys) for keys in (fixed, of_lines))
        cuts[cut][line].append(sample)
    stem = f"boltzmann-against-{'temperature' if key == 'kelvin' else key}"
    for number, cut in style.spread(list(enumerate(cuts, 1)), _MOST_FIGURES):
        said = [
            (other, value)
            for other, value in cut
            if value or other in ("kelvin", "field") or other in (*varying, *results.scan)
            if other != "doping" or has_doping(results["model"])
        ]
        figure = _figure(cuts[cut], key, results["boltzmann"])
        figure.suptitle(_words(said))
        caption = (
            f"Boltzmann transport against {stem.partition('against-')[2]}, with both spins. "
            f"Bands are the measured errors. At most {_MOST_LINES} lines are drawn."
        )
        yield Plot(stem + f"-{number}" * (len(cuts) > 1), figure, caption)


def _figure(lines: dict[Any, list[Sample]], key: str, group: Group) -> Any:
    shown = style.spread(sorted(lines), _MOST_LINES)
    every = [numbers for line in shown for _, numbers in lines[line]]
    labels = list(dict.fromkeys(label for numbers in every for label in numbers))
    known = [x for x in labels if any(np.isfinite(own.get(x, [np.nan])[0]) for own in every)]
    figure, row = style.grid(len(known or labels), width=4.8, height=3.4)
    xlabel = _LABELS.get(key) or style.key_label(key, group.units)
    for axes, label in zip(row, known or labels, strict=True):
        for line, colour in zip(shown, style.shades(len(shown)), strict=True):
            points = sorted((at[key], *own[label]) for at, own in lines[line] if label in own)
            if points:
                x, y, error = np.transpose(points)
                style.line_with_band(axes, x, y, error, color=colour, label=_words(line))
        axes.set(xlabel=xlabel, ylabel=label)
    style.legend_beside(row[:2])
    return figure


def _words(values: Any) -> str:
    """Return pairs of an axis and its value, for a title or a legend."""
    return ", ".join(
        _WORDS[key].format(value) if key in _WORDS else f"{key} = {value:g}"
        for key, value in values
    )
