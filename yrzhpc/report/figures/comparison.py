"""Several result files on one plot, and measurements beside them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from yrzhpc.analysis.transform import FEWEST_FIELDS, Transform
from yrzhpc.arrays import Array
from yrzhpc.datasets import Results
from yrzhpc.measured.reading import Measured
from yrzhpc.measured.values import Value
from yrzhpc.report.figures import measured_sweeps, style
from yrzhpc.report.figures.lines import Line, draw, having, label_axes, lines_of
from yrzhpc.report.figures.measured_values import COORDINATES, draw_values
from yrzhpc.report.figures.style import Plot, panels
from yrzhpc.report.fits import Fit, fits_of

_MOST_CURVES = 6
_CASES_BESIDE = 3
# An orbit widens the axis of a measured spectrum by at most this factor, or the measured lines
# would shrink to nothing beside a large Fermi surface. A judgement; the caption tells of the rest.
_FARTHEST_ORBIT = 4


class Computed(NamedTuple):
    name: str
    inverse_field: Array
    dos: Array
    highest_peak: float
    tallest_peak: float
    units: str


def figures(
    files: Mapping[str, Results], measured: Sequence[Measured], analyses: Mapping[str, Results]
) -> Iterator[Plot]:
    """Computed `files` and `analyses` of measured sweeps are by the names to show."""
    if not files or not (len(files) > 1 or measured or analyses):
        return
    fits = [(name, fit) for name, own in analyses.items() for fit in fits_of(own) if fit.is_fitted]
    values = [value for file in measured for value in file.values]
    values += [value for name, fit in fits for value in _values_of(fit, name)]
    lines = {name: lines_of(results) for name, results in files.items()}
    if len(files) > 1 or values:
        yield from _values(lines, values)
    computed = [
        curve._replace(
            name=", ".join(filter(None, [style.literal(name) * (len(files) > 1), curve.name]))
        )
        for name, results in files.items()
        for curve in style.spread(list(_curves(results)), max(1, _MOST_CURVES // len(files)))
    ]
    if len(files) > 1 and len(computed) > 1:
        figure, row = panels(2, width=5.4, height=3.8)
        _draw_computed(row[0], row[1], computed, scaled=False)
        units = " or ".join(dict.fromkeys(style.typeset(curve.units) for curve in computed))
        row[0].set(ylabel=f"oscillating part of $D$ ({units})")
        row[1].set(
            ylabel=f"Fourier amplitude ({units})", xlim=(0, _highest_frequency(computed) or None)
        )
        style.legend_beside(row)
        yield Plot("compare-spectra", figure, "Oscillations and spectra of the result files.")
    for number, (_, fit) in style.spread(list(enumerate(fits, 1))):
        shown = style.spread(computed, max(_CASES_BESIDE, len(files)))
        yield _beside(fit, shown, _orbits_near(lines, fit.tilt), f"measured-curve-{number}")


def _values_of(fit: Fit, source: str) -> Iterator[Value]:
    """Yield the frequencies and masses of the fundamentals."""
    group = fit.lines
    for peak in np.flatnonzero(group["peak_harmonic"] == 1):
        for quantity, name in (("frequency", "peak_frequency"), ("mass", "mass_electrons")):
            if np.isfinite(value := group[name][peak]):
                error = group[f"{name}_error"][peak]
                yield Value(quantity, value, error, np.nan, fit.tilt, fit.signal, source)


def _orbits_near(files: dict[str, list[Line]], tilt: float) -> list[tuple[str, list[Line]]]:
    """Return a few cases of each file, at the tilt nearest to this, with their titles and orbits.

    A file without [orbits] gives its peaks. An unknown tilt is taken for 0.
    """
    found = []
    for name, lines in files.items():
        lines = having(lines, "frequency")
        lines = [line for line in lines if not line.is_peak] or lines
        tilts = {line.at["field.tilt"] for line in lines}
        nearest = min(tilts, key=lambda own: abs(own - np.nan_to_num(tilt)), default=None)
        cases = defaultdict(list)
        for line in lines:
            if line.at["field.tilt"] == nearest:
                cases[tuple(line.place.values())].append(line)
        for case in style.spread(list(cases.values()), max(1, _CASES_BESIDE // len(files))):
            scanned = {key: case[0].at[key] for key in case[0].place if "." in key}
            parts = [style.literal(name) * (len(files) > 1), *case[0].conditions]
            parts += ["tilt 0°" * bool(np.nan_to_num(tilt) and not nearest), style.place(scanned)]
            found.append((", ".join(dict.fromkeys(filter(None, parts))), case))
    return found


def _values(files: dict[str, list[Line]], values: list[Value]) -> Iterator[Plot]:
    lines = [line for own in files.values() for line in own]
    measured = {value.quantity for value in values}
    if len(files) > 1:
        measured |= {"frequency"} if having(lines, "frequency") else set()
        measured |= {"mass"} if having([line for line in lines if line.is_peak], "mass") else set()
    quantities = [name for name in style.QUANTITIES if name in measured]
    if not quantities:
        return
    key = _axis(lines, values)
    figure, row = panels(len(quantities), width=3.8 + 2.6 / len(quantities), height=3.8)
    for axes, quantity in zip(row, quantities, strict=True):
        for number, (name, own) in enumerate(files.items()):
            own = [line._replace(at=line.at | {"file": number}) for line in own]
            look = (style.literal(name), f"C{number}") if len(files) > 1 else ()
            draw(axes, own, key, quantity, *look)
        label_axes(axes, lines, key, quantity)
        draw_values(axes, values, quantity, key)
        if quantity != "wavevector":
            style.from_zero(axes)
        if key == "file":
            names = [style.literal(name) for name in files]
            axes.set_xticks(range(len(files)), names, rotation=30 * (len(files) > 2))
            axes.set(xlabel="", xlim=(-0.5, len(files) - 0.5))
    style.legend_beside(row)
    caption = "Every case of the results: dots are peaks, without harmonics; dashes are contours."
    if values:
        caption += " Measurements are black, or grey lines where they have no place on the axis."
    yield Plot("measured-values" if values else "compare-frequencies", figure, caption)


def _axis(lines: list[Line], values: list[Value]) -> str:
    """One along which measurements vary, else results; else one on which both have a place."""
    named = dict.fromkeys([*(key for line in lines for key in line.place), *COORDINATES])
    keys = [key for key in named if all(np.isfinite(line.at.get(key, np.nan)) for line in lines)]
    places = {
        key: {x for value in values if np.isfinite(x := getattr(value, COORDINATES[key]))}
        for key in keys
        if key in COORDINATES
    }
    choices = [
        *(key for key, given in places.items() if len(given) > 1),
        *(key for key in keys if len({line.at[key] for line in lines}) > 1),
        *(key for key, given in places.items() if given),
    ]
    return next(iter(choices), "file")


def _curves(results: Results) -> Iterator[Computed]:
    """At the lowest temperature."""
    for index, values in results.points().items():
        point = results.at(*index)
        if not (group := point.get("oscillations") or point.get("thermal")):
            return
        for case in np.ndindex(*group["dos_mean"].shape[:2]):
            dos = np.atleast_2d(group["dos_mean"][case])[0]
            if len(dos) >= FEWEST_FIELDS and np.isfinite(dos).all():
                title = style.describe(group, point["model"], case)[0]
                name = ", ".join(filter(None, [title, style.place(values)]))
                highest = np.nanmax([*group["peak_frequency"][case][:4], 0])
                tallest = np.nan_to_num(group["peak_height"][case][0])
                yield Computed(
                    name, 1 / group["field_tesla"], dos, highest, tallest, group.units("dos")
                )


def _draw_computed(left: Any, right: Any, computed: list[Computed], *, scaled: bool) -> None:
    for number, (name, x, dos, _, tallest, _) in enumerate(computed):
        transform, look = Transform(x), {"color": f"C{number}", "linewidth": 0.9}
        wave, spectrum = transform.oscillating_part(dos), np.abs(transform(dos))
        if scaled:
            wave, spectrum = _scaled(wave), spectrum / (tallest or spectrum.max() or 1.0)
        left.plot(x, wave, **look)
        right.plot(transform.areas, spectrum, label=name or "computed", **look)
    left.set(xlabel=measured_sweeps.INVERSE_FIELD)
    left.locator_params(axis="x", nbins=5)
    right.set(xlabel=style.FREQUENCY)


def _beside(
    fit: Fit, computed: list[Computed], cases: list[tuple[str, list[Line]]], name: str
) -> Plot:
    figure, (*waves, spectra) = panels(1 + bool(computed), width=6 if computed else 9, height=4)
    figure.suptitle(style.literal(fit.name, 90))
    sweep = fit.fitted_sweeps[0]
    for axes in waves:
        _draw_computed(axes, spectra, computed, scaled=True)
        wave = _scaled(sweep["values"] - sweep["background"])
        axes.plot(1 / sweep["field_tesla"], wave, color="black", linewidth=0.9)
        axes.set(ylabel="oscillating part / its largest value")
    tallest = np.nanmax([*fit.lines["peak_height"], *sweep["spectrum"]]) or 1.0
    spectra.plot(sweep["frequency"], sweep["spectrum"] / tallest, color="black", label="measured")
    measured = measured_sweeps.highest_frequency(fit)
    orbits = [line.numbers["frequency"][0] for _, case in cases for line in case]
    near = [frequency for frequency in orbits if frequency < _FARTHEST_ORBIT * measured]
    right = max(measured, _highest_frequency(computed), 1.1 * max(near, default=0))
    spectra.set(xlabel=style.FREQUENCY, ylabel="Fourier amplitude / tallest peak")
    spectra.set(xlim=(0, right), ylim=(0, 1.5))
    measured_sweeps.label_peaks(spectra, fit, tallest)
    for number, (title, case) in enumerate(cases):
        _mark_orbits(spectra, case, title, f"C{number}", has_names=number == 0)
    style.legend_beside([spectra])
    caption = f"The spectrum of {fit.name} in its coldest sweep."
    if cases:
        caption += " Dashes mark the model's frequencies, at its tilt nearest to the measured one."
    if beyond := sorted(frequency for frequency in orbits if frequency > right):
        caption += f" It has more beyond the axis, from {beyond[0]:.0f} T up."
    if computed:
        caption += (
            " Coloured curves are the computed density of states. Only frequencies compare "
            "directly, as heights and phases depend on what is measured."
        )
    return Plot(name, figure, caption)


def _mark_orbits(axes: Any, case: list[Line], title: str, colour: str, *, has_names: bool) -> None:
    label = ", ".join(filter(None, ["peaks" if case[0].is_peak else "orbits", title]))
    right = axes.get_xlim()[1]
    named: list[float] = []
    for line in case:
        if (frequency := line.numbers["frequency"][0]) > right:
            continue
        axes.axvline(frequency, color=colour, linestyle="--", linewidth=0.8, label=label, zorder=1)
        if has_names and measured_sweeps.has_room(frequency, named, right):
            named.append(frequency)
            name = line.family.name if line.family else line.name
            place = {"xycoords": axes.get_xaxis_transform(), "textcoords": "offset points"}
            look = {"rotation": 90, "va": "top", "color": colour, "fontsize": 8}
            axes.annotate(name, (frequency, 1), (2, -3), **place, **look)


def _scaled(values: Array) -> Array:
    return values / (np.nanmax(np.abs(values)) or 1.0)


def _highest_frequency(computed: list[Computed]) -> float:
    """Return the highest frequency to show of computed spectra; 0 if they have no peaks."""
    return 1.4 * max((own.highest_peak for own in computed), default=0.0)
