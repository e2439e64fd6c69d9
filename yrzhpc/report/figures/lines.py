"""Every peak and orbit of a result file as one list, to be drawn against any of its axes."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from yrzhpc.datasets import Group, Results
from yrzhpc.report.curves import curves_of
from yrzhpc.report.figures import style
from yrzhpc.report.figures.measured_values import UNITS as MEASURED_UNITS
from yrzhpc.report.orbit_tables import each_direction, orbit_kind, pocket_sets
from yrzhpc.report.table import has_doping, with_units

_TALLEST = 6
_DATASETS = {"frequency": "peak_frequency", "height": "peak_height", "mass": "mass_electrons"}
_NAMED = {"alpha": "α", "beta": "β"}
_MARKERS = "os^Dv<>p"
_COLOURS = {
    "α": style.BLUE,
    "β": style.GREEN,
    "pocket": style.RED,
    "tallest": style.SKY,
    "extremal": style.RED,
    "breakdown": style.ORANGE,
    "reconstructed": style.PURPLE,
}


class Family(NamedTuple):
    """Orbits that may be one another at another angle: of one sheet, extremum and carrier."""

    name: str
    remark: str = ""
    is_hole: bool = False


class Line(NamedTuple):
    """A peak, an orbit or the order's Q, in one case at one point of a scan."""

    place: dict[str, int]
    """The index on each scanned key, "doping" and "amplitude"; `at` has the values."""
    at: dict[str, float]
    conditions: list[str]
    """The parts of a title."""
    units: dict[str, str]
    """Of the amplitude and of each of `numbers`."""
    is_peak: bool = False
    name: str = ""
    kind: str = ""
    """Lines of one kind, such as all pockets, share a colour."""
    family: Family | None = None
    series: tuple[Any, ...] = ()
    """Orbits of one series at neighbouring values are joined."""
    numbers: Mapping[str, tuple[float, float]] = {}
    """Value and error, of any of frequency, height, mass and wavevector."""


def lines_of(results: Results) -> list[Line]:
    """Return the orbits, and the peaks of the first quantity that has any: D, if it is there."""
    return next(iter(lines_by_quantity(results).values()))


def lines_by_quantity(results: Results) -> dict[str, list[Line]]:
    """Return the orbits with the peaks of each observable, by the title of its leading quantity.

    Without any peaks, the orbits stand alone under an empty title.
    """
    orbits: list[Line] = []
    peaks: dict[str, list[Line]] = defaultdict(list)
    for index, values in results.points().items():
        point = results.at(*index)
        if "orbits" in point:
            for angles, group in each_direction(point["orbits"]):
                for case, start in _cases(group, point["model"], index, values):
                    # A sweep's angles stand where those of a scan would.
                    for axis, place in angles.items():
                        start.at[f"field.{axis}"] = group.attrs[axis]
                        if len(point["orbits"][axis]) > 1:
                            start.place[f"field.{axis}"] = place
                    orbits += [*_orbits(start, group, case), *_q(start, group, case)]
        for title, group, quantities in _sources(point):
            for case, start in _cases(group, point["model"], index, values):
                peaks[title] += [*_peaks(start, group, case, quantities), *_q(start, group, case)]
    return {title: orbits + own for title, own in peaks.items()} or {"": orbits}


def _cases(
    group: Group, model: Group, index: tuple[int, ...], values: dict[str, float]
) -> Iterator[tuple[Any, Line]]:
    """Yield each doping and amplitude of a scan's point, and a line there that has no numbers."""
    for case in np.ndindex(len(group["doping"]), len(group["amplitude"])):
        place = dict(zip([*values, "doping", "amplitude"], (*index, *case), strict=True))
        at = {"field.tilt": group.attrs.get("tilt", model.attrs.get("tilt", 0.0)), **values}
        at |= {axis: float(group[axis][place[axis]]) for axis in ("doping", "amplitude")}
        at |= {} if has_doping(model) else {"doping": math.nan}
        yield case, Line(place, at, style.conditions(group, model, case), _units(group))


def _units(group: Group) -> dict[str, str]:
    datasets = {"amplitude": "amplitude", "wavevector": "wavevector"}
    if "pocket_frequency" in group:
        datasets |= {"frequency": "pocket_frequency", "mass": "pocket_mass_electrons"}
    else:
        datasets |= _DATASETS
    return {name: group.units(dataset) for name, dataset in datasets.items() if dataset in group}


def _q(start: Line, group: Group, case: Any) -> Iterator[Line]:
    if start.at["amplitude"]:
        numbers = {"wavevector": (group["wavevector"][case[0]], 0.0)}
        yield start._replace(name="used", series=("Q",), numbers=numbers)


def _sources(point: Results) -> Iterator[tuple[str, Group, list[str]]]:
    """Yield each calculation's first quantity with peaks: its title, its peaks and what to take.

    Where two give one quantity, as [oscillations] and [thermal] do, masses come from the second.
    """
    groups = defaultdict(list)
    for curves in curves_of(point).values():
        for title, peaks in [(one.quantity.title, one.peaks) for one in curves if one.peaks][:1]:
            groups[title].append(peaks)
    for title, own in groups.items():
        shares = [["frequency", "height"], ["mass"]] if len(own) > 1 else [list(_DATASETS)]
        for group, wanted in zip(own, shares, strict=False):
            yield title, group, [name for name in wanted if _DATASETS[name] in group]


def _peaks(start: Line, group: Group, case: Any, quantities: list[str]) -> Iterator[Line]:
    """Without harmonics, which would only repeat the picture."""
    listed = np.isfinite(group["peak_frequency"][case]) & (group["peak_harmonic"][case] <= 1)
    for peak in ((*case, rank) for rank in np.flatnonzero(listed)[:_TALLEST]):
        numbers = {}
        for quantity, dataset in ((quantity, _DATASETS[quantity]) for quantity in quantities):
            errors = group.get(f"{dataset}_total_error", group[f"{dataset}_error"])
            numbers[quantity] = (group[dataset][peak], errors[peak])
        name = str(group.get("peak_orbit", group["peak_label"])[peak])
        kind = orbit_kind(name) if name or peak[2] else "tallest"
        name += ", aliased" * bool(name and "peak_aliased" in group and group["peak_aliased"][peak])
        name = name or ("unlabelled" if peak[2] else "tallest, unlabelled")
        yield start._replace(is_peak=True, name=name, kind=kind, numbers=numbers)


def _orbits(start: Line, group: Group, case: Any) -> Iterator[Line]:
    def line(stem: str, index: Any, name: str, family: Family, *series: Any) -> Line:
        frequency, mass = (group[f"{stem}_{end}"][index] for end in ("frequency", "mass_electrons"))
        numbers = {"frequency": (frequency, 0.0), "mass": (abs(mass), 0.0)}
        return start._replace(
            name=name, kind=name, family=family, series=(stem, *series), numbers=numbers
        )

    named = [line(stem, case, name, Family(name)) for stem, name in _NAMED.items()]
    yield from named
    known = [orbit.numbers["frequency"][0] for orbit in named]
    # A periodic stack oscillates at its extremal sections, not at a pocket's mean.
    bare = "extremal" if "extremal_frequency" in group else "pocket"
    pockets = {n: name for name, places in pocket_sets(group, case[0]) for n in places}
    for stem, index in ((bare, case[:1]), ("reconstructed", case)):
        frequencies = group[f"{stem}_frequency"][index] if f"{stem}_frequency" in group else []
        members = defaultdict(list)
        for n in np.argsort(frequencies):
            if np.isfinite(frequencies[n]) and not np.isclose(frequencies[n], known, 1e-6).any():
                family = Family(pockets[n]) if stem == "pocket" else _family(group, stem, *index, n)
                members[family].append(n)
        for family, own in members.items():
            # Where the number of orbits changes, nothing says which one goes on.
            count = len(own) if stem == "extremal" else np.isfinite(frequencies).sum()
            for rank, n in enumerate(own):
                yield line(stem, (*index, n), stem, family, family, rank, count)
    if "pocket_frequency_breakdown" in group:
        for n, name in pockets.items():
            yield start._replace(
                name="breakdown",
                kind="breakdown",
                family=Family(name, "strong field"),
                series=(n,),
                numbers={"frequency": (group["pocket_frequency_breakdown"][case[0], n], 0.0)},
            )


def _family(group: Group, stem: str, *index: int) -> Family:
    remark = str(group[f"{stem}_extremum"][index]) if f"{stem}_extremum" in group else ""
    name = str(group[f"{stem}_name"][index])
    if f"{stem}_sheet" in group:
        name = f"sheet {group[f'{stem}_sheet'][index]:.0f}"
    elif stem == "reconstructed":
        # In a periodic stack, the numbers in the names change with the angle.
        name = orbit_kind(name) if remark else name
        name += " with order" * (orbit_kind(name) == "pocket")
    return Family(name, remark, bool(group[f"{stem}_sign"][index] < 0))


def having(lines: Iterable[Line], quantity: str) -> list[Line]:
    return [line for line in lines if math.isfinite(line.numbers.get(quantity, [math.nan])[0])]


def draw(
    axes: Any, lines: list[Line], key: str, quantity: str, name: str = "", colour: str = ""
) -> None:
    """Peaks are dots and orbits are lines, coloured by orbit unless a `colour` is given."""
    tracks = defaultdict(list)
    for line in having(lines, quantity):
        others = () if line.is_peak else tuple(n for k, n in line.place.items() if k != key)
        tracks[line.is_peak, line.name, line.series, others].append(line)
    steps = sorted({line.at[key] for line in lines})
    markers = _markers(lines)
    for (is_peak, own, *_), track in tracks.items():
        x = [line.at[key] for line in track]
        y, error = np.transpose([line.numbers[quantity] for line in track])
        shade = colour or _COLOURS.get(track[0].kind, style.GREY)
        if is_peak:
            label = f"{name or own}: peak"
            options = {"fmt": markers[own], "color": shade, "label": label, "zorder": 3}
            axes.errorbar(x, y, np.nan_to_num(error), **options)
        else:
            # A gap stays a gap: the orbit does not close there.
            y = [dict(zip(x, y, strict=True)).get(step, np.nan) for step in steps]
            if own in ("pocket", "extremal") and any(line.at["amplitude"] for line in track):
                own += " without order"
            label = f"{name or own}: contour" if quantity != "wavevector" else name or "$Q$ used"
            # Only a dash shows an orbit that has no neighbour to be joined to.
            known = np.pad(np.isfinite(y), 1)
            alone = known[1:-1] & ~known[:-2] & ~known[2:]
            dashes = {"marker": "_", "markersize": 9, "markevery": alone.tolist()}
            axes.plot(steps, y, linewidth=0.9, color=shade, label=label, **dashes)


def label_axes(axes: Any, lines: list[Line], key: str, quantity: str) -> None:
    """Label both axes with the units of the lines, which may come from several models."""

    def units(name: str) -> str:
        found = dict.fromkeys(line.units[name] for line in lines if name in line.units)
        return " or ".join(found) or MEASURED_UNITS[name]

    ylabel = with_units(style.QUANTITIES[quantity], style.typeset(units(quantity)))
    axes.set(xlabel=style.key_label(key, units), ylabel=ylabel)
    axes.locator_params(axis="x", nbins=6)


def _markers(lines: list[Line]) -> dict[str, str]:
    """Return a marker for each name of a peak. Peaks that share a colour differ in shape."""
    names = defaultdict(set)
    for line in lines:
        if line.is_peak:
            names[_COLOURS.get(line.kind)].add(line.name)
    return {
        name: marker
        for alike in names.values()
        for name, marker in zip(sorted(alike), cycle(_MARKERS))
    }
