"""The closed orbits in the Brillouin zone."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np

from yrzhpc.datasets import Group, Results
from yrzhpc.physics.bands.zone import Zone
from yrzhpc.report.figures import style
from yrzhpc.report.figures.style import Plot, cases, describe, panels
from yrzhpc.report.figures.zone import draw_zone, note_on_axes, zone_of
from yrzhpc.report.orbit_tables import orbit_kind, pocket_sets

_POCKET_COLOURS = (style.RED, style.PURPLE, style.ORANGE, style.SKY, "black", style.GREY)
_OTHER_COLOURS = ("black", style.SKY, style.ORANGE, style.PURPLE)
_NAMED = {"α": ("alpha", style.BLUE), "β": ("beta", style.GREEN)}
_MOST_AMPLITUDES, _COLUMNS, _MOST_IN_LEGEND = 12, 3, 10
_TOO_SMALL_TO_SEE = 0.008


def orbits(results: Results) -> Iterator[Plot]:
    group, zone = results["orbits"], zone_of(results["model"])
    if "pocket_kx" not in group:  # a sweep of the angles
        return
    areas = group.get("reconstructed_area", group["alpha_area"][..., None])
    drawn = np.concatenate([group["pocket_area"], areas.reshape(len(areas), -1)], axis=1)
    found = cases(drawn, 1)
    for (d,) in style.spread(found, 3 if len(found) > 4 else 4):
        ordered = (group["amplitude"] != 0) | np.isfinite(areas[d]).any(axis=-1)
        amplitudes = style.spread(np.flatnonzero(ordered).tolist(), _MOST_AMPLITUDES) or [None]
        title, suffix = describe(group, results["model"], (d,))
        figure, grid = _grid(len(amplitudes))
        for axes, a in zip(grid, amplitudes, strict=False):
            _pockets(axes, group, zone, d, "" if a is None else ", without order")
            if a is not None:
                _reconstructed(axes, group, zone, (d, a))
            draw_zone(axes, zone, style.GREY)
            axes.set_title(title if a is None else describe(group, results["model"], (d, a))[0])
            handles, labels = (part[:_MOST_IN_LEGEND] for part in axes.get_legend_handles_labels())
            if handles:
                axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1))
        yield Plot(f"orbits{suffix}", figure, _caption(group, d) + note_on_axes(zone))


def _grid(count: int) -> tuple[Any, Any]:
    if count == 1:
        return panels(1, width=7.4, height=4.2)
    columns = 2 if count in (2, 4) else _COLUMNS
    rows = -(-count // columns)
    figure, row = panels(1, width=5.6 * columns, height=3.5 * rows)
    row[0].remove()
    return figure, [figure.add_subplot(rows, columns, 1 + place) for place in range(count)]


def _caption(group: Group, doping: int) -> str:
    energy = group.attrs.get("energy", 0)
    level = f"E = {energy:g} {group.units('amplitude')}" if energy else "the Fermi level"
    caption = f"Closed orbits at {level}."
    if "extremal_area" in group:
        caption += " Each sheet is drawn at its largest section, projected on the layers."
    if np.isfinite(group["alpha_limit_area"][doping]):
        caption += " α and β join arcs shifted by (±Qx/2, ±Qy/2)."
    if any(orbit_kind(name) == "orbit" for name in np.ravel(group.get("reconstructed_name", ()))):
        caption += " A reconstructed orbit is drawn once, where most of its weight lies."
    return caption


def _pockets(axes: Any, group: Group, zone: Zone, doping: int, remark: str) -> None:
    for (name, places), colour in zip(pocket_sets(group, doping), cycle(_POCKET_COLOURS)):
        for place in places:
            label = (name + remark) * (place == places[0])
            _loop(axes, group, zone, "pocket", (doping, place), label, tiled=True, color=colour)


def _reconstructed(axes: Any, group: Group, zone: Zone, case: tuple[int, int]) -> None:
    names = group["reconstructed_name"][case].tolist() if "orbit" in group else []
    for letter, (name, colour) in _NAMED.items():
        if f"{letter} 1" not in names:  # one that is split is drawn by its parts
            _loop(axes, group, zone, name, case, letter, color=colour)
        label = rf"{letter}, $P_0 \to 0$"
        _loop(axes, group, zone, f"{name}_limit", case[0], label, color=colour, linestyle=":")
    colours = cycle(_OTHER_COLOURS)
    for place, name in enumerate(names):
        if name and not (name in _NAMED and np.isfinite(group[f"{_NAMED[name][0]}_area"][case])):
            label = name + ", with order" * (orbit_kind(name) == "pocket")
            _loop(axes, group, zone, "reconstructed", (*case, place), label, color=next(colours))


def _loop(
    axes: Any,
    group: Group,
    zone: Zone,
    name: str,
    index: Any,
    label: str,
    *,
    tiled: bool = False,
    **options: Any,
) -> None:
    k = np.column_stack([group[f"{name}_{axis}"][index] for axis in ("kx", "ky")])
    if not np.isfinite(k).all():
        return
    centre = (k.min(axis=0) + k.max(axis=0)) / 2
    k = np.vstack([k, k[:1]]) + zone.folded(centre) - centre
    if np.ptp(k, axis=0).max() < _TOO_SMALL_TO_SEE:
        k, options = k[:1], options | {"marker": "o", "linestyle": "", "zorder": 4}
    for place, shift in enumerate(zone.neighbours if tiled else np.zeros((1, 2))):
        axes.plot(*zone.cartesian(k + shift).T, label=None if place else label or None, **options)


FIGURES = (("orbits", orbits),)
