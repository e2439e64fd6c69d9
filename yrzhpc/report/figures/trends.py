"""Frequency, height and mass against a scanned key, P0 or the doping."""

from collections import defaultdict
from collections.abc import Iterator

from matplotlib.figure import Figure

from yrzhpc.datasets import Results
from yrzhpc.report.figures import style
from yrzhpc.report.figures.angles import ANGLES
from yrzhpc.report.figures.lines import Line, draw, having, label_axes, lines_by_quantity, lines_of
from yrzhpc.report.figures.measured_values import draw_published
from yrzhpc.report.figures.style import Plot, panels

_MOST_FIGURES = 8
_READING = (
    "Dots are peaks of the oscillations, without harmonics; lines come from contours. "
    "Bars are the errors of the tables; those of heights are statistical only."
)


def scans(results: Results) -> Iterator[Plot]:
    lines = lines_by_quantity(results) if results.scan else {}
    for key in results.scan:
        if key not in ANGLES or "" not in lines:  # orbits alone have a figure of their own
            yield from _against(lines, key, list(results.scan), f"scan-{key}")


def amplitudes(results: Results) -> Iterator[Plot]:
    yield from _against(lines_by_quantity(results), "amplitude", [], "amplitude")


def masses(results: Results) -> Iterator[Plot]:
    lines = having(lines_of(results), "mass")
    if len({line.place["doping"] for line in lines}) < 2:
        return
    figure, (axes,) = panels(1, width=7.0, height=3.8)
    draw(axes, lines, "doping", "mass")
    label_axes(axes, lines, "doping", "mass")
    credit = draw_published(axes, "mass")
    axes.set_ylim(0, None)
    style.legend_beside([axes])
    caption = "Cyclotron masses against doping, at every amplitude: dots from peaks, lines "
    yield Plot(
        "masses",
        figure,
        f"{caption}from contours. The model has no other mass enhancement. {credit}",
    )


def _against(
    lines: dict[str, list[Line]], key: str, scanned: list[str], stem: str
) -> Iterator[Plot]:
    """Yield a figure for each value of the other axes, with a row for each observable."""
    cuts: dict[tuple[int, ...], dict[str, list[Line]]] = defaultdict(lambda: defaultdict(list))
    for title, own in lines.items():
        for line in own:
            others = tuple(index for other, index in line.place.items() if other != key)
            cuts[others][title].append(line)
    drawn = [rows for cut in cuts.values() if (rows := _rows(cut, key))]
    for number, rows in style.spread(list(enumerate(drawn, 1)), _MOST_FIGURES):
        every = [line for own in rows.values() for line in own]
        peaks = [line for line in every if line.is_peak]
        quantities = ["frequency", *(name for name in ("height", "mass") if having(peaks, name))]
        size = (3.8 * len(quantities) + 2, 0.5 + 3.3 * len(rows))
        figure = Figure(figsize=size, layout="constrained")
        grid = figure.subplots(len(rows), len(quantities), sharex=True, squeeze=False)
        for row, (title, own) in zip(grid, rows.items(), strict=True):
            for axes, quantity in zip(row, quantities, strict=True):
                draw(axes, own, key, quantity)
                label_axes(axes, own, key, quantity)
                style.from_zero(axes)
                axes.tick_params(labelbottom=True)
            row[0].set_title(title, loc="left")
            style.legend_beside(row)
        parts = style.common([line.conditions for line in every])
        parts += [f"{other} = {every[0].at[other]:g}" for other in scanned if other != key]
        figure.suptitle(", ".join(parts))
        shown = " and ".join(filter(None, [", ".join(quantities[:-1]), quantities[-1]]))
        caption = f"{shown.capitalize()} against {'P0' if key == 'amplitude' else key}. {_READING}"
        yield Plot(stem + f"-{number}" * (len(drawn) > 1), figure, caption)


def _rows(cut: dict[str, list[Line]], key: str) -> dict[str, list[Line]]:
    """Return the observables that have peaks along `key`, or else the orbits alone."""
    varying = {
        title: own
        for title, own in cut.items()
        if len({line.at[key] for line in having(own, "frequency")}) > 1
    }
    with_peaks = {title: own for title, own in varying.items() if any(n.is_peak for n in own)}
    if with_peaks or not varying:
        return with_peaks
    return {"": next(iter(varying.values()))}


FIGURES = (("model", amplitudes), ("model", masses))
