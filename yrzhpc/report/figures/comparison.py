"""Several result files on one plot, and measurements beside them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from yrzhpc.analysis.transform import FEWEST_FIELDS, Transform
from yrzhpc.arrays import Array
from yrzhpc.datasets import Results
from yrzhpc.measured.curves import Curve
from yrzhpc.measured.reading import Measured, Value
from yrzhpc.report.figures import style
from yrzhpc.report.figures.lines import Line, draw, having, label_axes, lines_of
from yrzhpc.report.figures.style import Plot, panels
from yrzhpc.report.measured.figures import COORDINATES, draw_values

_MOST_CURVES = 6
_INVERSE_FIELD = "$1/B$ (1/T)"


class Computed(NamedTuple):
    name: str
    inverse_field: Array
    dos: Array
    highest_peak: float
    tallest_peak: float
    units: str


def figures(files: Mapping[str, Results], measured: Sequence[Measured]) -> Iterator[Plot]:
    """`files` are by the names to show."""
    if len(files) < 2 and not measured:
        return
    values = [value for file in measured for value in file.values]
    if len(files) > 1 or values:
        yield from _values({name: lines_of(results) for name, results in files.items()}, values)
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
            ylabel=f"Fourier amplitude ({units})", xlim=(0, _highest_frequency(computed, None))
        )
        style.legend_beside(row)
        yield Plot("compare-spectra", figure, "Oscillations and spectra of the result files.")
    curves = [curve for file in measured for curve in file.curves]
    for number, curve in style.spread(list(enumerate(curves, 1))):
        yield _beside(curve, style.spread(computed, max(3, len(files))), f"measured-curve-{number}")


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
    left.set(xlabel=_INVERSE_FIELD)
    left.locator_params(axis="x", nbins=5)
    right.set(xlabel=style.FREQUENCY)


def _beside(curve: Curve, computed: list[Computed], name: str) -> Plot:
    figure, (raw, waves, spectra) = panels(3, width=4.2, height=3.6)
    figure.suptitle(style.literal(curve.name, 90))
    transform = curve.transform
    for field, signal in curve.sweeps:
        direction = "up" if field[-1] > field[0] else "down"
        order = np.argsort(field)
        shade = "black" if direction == "up" else "#999999"
        raw.plot(
            field[order], signal[order], color=shade, linewidth=0.8, label=f"sweep {direction}"
        )
    raw.set(xlabel="field $|B|$ (T)", ylabel="signal, as measured")
    _draw_computed(waves, spectra, computed, scaled=True)
    spectrum = np.abs(transform(curve.signal))
    waves.plot(transform.x, _scaled(transform.oscillating_part(curve.signal)), color="black")
    spectrum /= (tallest := curve.peaks[0].height if curve.peaks else spectrum.max() or 1.0)
    spectra.plot(transform.areas, spectrum, color="black", label="measured spectrum")
    for peak in curve.peaks[:4]:
        top = (peak.area, peak.height / tallest)
        options = {"textcoords": "offset points", "ha": "center", "fontsize": 8}
        spectra.annotate(f"{peak.area:.4g} T", top, (0, 3), **options)
    waves.set(ylabel="oscillating part / its largest value")
    spectra.set(ylabel="Fourier amplitude / tallest peak", ylim=(0, 1.12))
    spectra.set(xlim=(0, _highest_frequency(computed, curve)))
    style.legend_beside([raw, spectra])
    caption = (
        "A measured curve beside the computed density of states. Both lose a smooth background "
        "and get a Hann window. Only frequencies compare directly, as heights and phases depend "
        f"on what is measured. Here {curve.note}."
    )
    return Plot(name, figure, caption)


def _scaled(values: Array) -> Array:
    return values / (np.abs(values).max() or 1.0)


def _highest_frequency(computed: list[Computed], curve: Curve | None) -> float | None:
    """The highest frequency to show."""
    peaks = [own.highest_peak for own in computed]
    if curve:
        peaks += [peak.area for peak in curve.peaks[:4]] or [25 * curve.transform.resolution]
    return 1.4 * max(peaks) or None
