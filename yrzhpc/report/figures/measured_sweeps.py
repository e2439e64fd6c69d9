"""Figures of measured sweeps: backgrounds, fits, spectra, mass and Dingle plots, and angles."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from yrzhpc.datasets import Group, Results
from yrzhpc.report.figures import style
from yrzhpc.report.figures.style import Plot
from yrzhpc.report.fits import Fit, fits_of
from yrzhpc.report.table import measured

INVERSE_FIELD = "$1/B$ (1/T)"
_TILT = r"tilt $\theta$ (degrees)"
_MOST_SWEEPS = 8
_MOST_ANGLES = 20
_FEW_READINGS = 150  # up to this many are drawn as dots
_MARKERS = "osd^v<"  # one for each line of a mass or Dingle plot
_LABEL_SPACING = 0.035  # of the axis: the width of an upright label


def figures(results: Results) -> Iterator[Plot]:
    """Yield the figures against the angle, and then those of each signal at each angle."""
    fits = fits_of(results)
    signals = list(dict.fromkeys(fit.signal for fit in fits))
    for number, signal in style.spread(list(enumerate(signals, 1))):
        own = [f for f in fits if f.signal == signal and f.is_fitted and np.isfinite(f.tilt)]
        if len(own) > 1:
            yield _against_tilt(own, "measured-angles" + f"-{number}" * (len(signals) > 1))
    for number, fit in style.spread(list(enumerate(fits, 1))):
        suffix = f"-{number}" * (len(fits) > 1)
        yield _sweeps(fit, "measured-sweeps" + suffix)
        yield from _masses(fit, "measured-masses" + suffix)


def _sweeps(fit: Fit, name: str) -> Plot:
    figure, (raw, *others) = style.grid(4 if fit.is_fitted else 1, 5.4, 3.7)
    figure.suptitle(style.literal(fit.name, 90))
    draw_raw(raw, fit)
    if not fit.is_fitted:
        return Plot(name, figure, f"The sweeps of {fit.name}, which could not be fitted.")
    spectra, waves, residuals = others
    residuals.sharey(waves)
    shown = [(sweep, look) for sweep, look in looks(fit) if np.isfinite(sweep["values"][0])]
    for sweep, look in shown:
        spectra.plot(sweep["frequency"], sweep["spectrum"], linewidth=0.9, **look)
    coldest = shown[0][0]
    dots = {"color": style.RED, "linewidth": 0.7, "linestyle": ":", "label": "residual"}
    spectra.plot(coldest["frequency"], coldest["residual_spectrum"], **dots)
    spectra.set(xlabel=style.FREQUENCY, ylabel=_in_units("Fourier amplitude", fit))
    spectra.set(xlim=(0, highest_frequency(fit)), ylim=(0, 1.25 * spectra.dataLim.y1 or 1))
    label_peaks(spectra, fit)
    offset = 0.0
    for sweep, look in shown:
        x, wave = 1 / sweep["field_tesla"], sweep["values"] - sweep["background"]
        offset -= np.nanmax(wave) if sweep is not coldest else 0
        is_sparse = np.isfinite(x).sum() <= _FEW_READINGS
        waves.plot(x, wave + offset, "." if is_sparse else "-", color=look["color"], linewidth=1.4)
        waves.plot(x, sweep["oscillation"] + offset, color=style.RED, linewidth=0.6, label="fit")
        residuals.plot(x, wave - sweep["oscillation"] + offset, linewidth=0.6, **look)
        offset += np.nanmin(wave)
    for axes, label in ((waves, "signal − background"), (residuals, "residual")):
        axes.set(xlabel=INVERSE_FIELD, ylabel=_in_units(label, fit))
        axes.locator_params(axis="x", nbins=6)
    style.legend_beside([raw, waves, spectra])
    caption = (
        f"{fit.name}. Above: the sweeps with their backgrounds, shaded outside the range of the "
        "fit; and their spectra in a Hann window, on one scale, with that of the first sweep's "
        "residual. Below: the oscillations with the fit, and the residuals on the same scale."
    )
    if len(shown) > 1:
        caption += " There the sweeps are offset."
    if len(fit.sweeps) > _MOST_SWEEPS:
        caption += f" Of {len(fit.sweeps)} sweeps, {len(looks(fit))} are drawn."
    return Plot(name, figure, caption)


def looks(fit: Fit) -> list[tuple[Group, dict[str, Any]]]:
    """Return the sweeps to draw, those that were fitted first, each with its colour and label."""
    shown = style.spread(fit.fitted_sweeps or fit.sweeps, _MOST_SWEEPS)
    left_out = [sweep for sweep in fit.sweeps if np.isnan(sweep["values"][0])] * fit.is_fitted
    shown += left_out[: _MOST_SWEEPS - len(shown)]
    names = [
        style.kelvin(float(sweep["kelvin"]))
        if np.isfinite(sweep["kelvin"])
        else style.literal(str(sweep["source"]), 24)
        for sweep in shown
    ]
    # Sweeps that would share a label, as up and down do, are told apart by a number.
    if len(set(names)) < len(names):
        names = [f"{name} ({names[: n + 1].count(name)})" for n, name in enumerate(names)]
    colours = style.shades(len(shown))
    return [
        (sweep, {"color": colour, "label": name})
        for sweep, colour, name in zip(shown, colours, names, strict=True)
    ]


def draw_raw(axes: Any, fit: Fit) -> None:
    """Draw the sweeps as they were read, with their backgrounds and the range of the fit."""
    dashes = {"color": style.ORANGE, "linestyle": "--", "linewidth": 0.9, "zorder": 3}
    for sweep, look in looks(fit):
        axes.plot(sweep["raw_field_tesla"], sweep["raw_values"], linewidth=0.8, **look)
    axes.set(xlabel="field $|B|$ (T)", ylabel=_in_units("signal", fit))
    if fit.is_fitted:
        for sweep, _ in looks(fit):
            axes.plot(sweep["field_tesla"], sweep["background"], label="background", **dashes)
        low, high = axes.set_xlim(axes.dataLim.intervalx)
        for ends in ((low, fit.lines["lowest_tesla"]), (fit.lines["highest_tesla"], high)):
            axes.axvspan(*map(float, ends), color=style.GREY, alpha=0.12, linewidth=0)


def highest_frequency(fit: Fit) -> float:
    """Return where the axis of a spectrum ends."""
    frequencies = [*fit.fitted_sweeps[0]["frequency"], *(1.05 * fit.lines["peak_frequency"])]
    return float(np.nanmax(frequencies))


def label_peaks(axes: Any, fit: Fit, scale: float = 1.0) -> None:
    """Mark each fitted line, and name those that have room, tallest first."""
    frequencies, heights = fit.lines["peak_frequency"], fit.lines["peak_height"] / scale
    axes.plot(frequencies, heights, ".", color=style.RED, label="fitted lines" * bool(fit.peaks))
    sweep = fit.fitted_sweeps[0]
    known = np.isfinite(sweep["frequency"])
    curve = np.interp(frequencies, sweep["frequency"][known], sweep["spectrum"][known]) / scale
    tops = np.maximum(heights, curve)
    axes.set_ylim(0, max(axes.get_ylim()[1], 1.25 * np.nanmax([0, *tops])))
    named: list[float] = []
    for frequency, top in zip(frequencies[fit.peaks], tops[fit.peaks], strict=True):
        if has_room(frequency, named, axes.get_xlim()[1]):
            named.append(frequency)
            place = {"textcoords": "offset points", "ha": "center", "va": "bottom"}
            text = f"{frequency:.0f} T" if frequency >= 100 else f"{frequency:.3g} T"
            axes.annotate(text, (frequency, top), (0, 5), rotation=90, fontsize=8, **place)
    if not fit.peaks:
        axes.text(0.5, 0.9, "no line above the noise", ha="center", transform=axes.transAxes)


def has_room(frequency: float, named: list[float], right: float) -> bool:
    """Return whether an upright label clears those `named`, on an axis from 0 to `right`."""
    return all(abs(frequency - other) > _LABEL_SPACING * right for other in named)


def _masses(fit: Fit, name: str) -> Iterator[Plot]:
    """Yield the mass and Dingle plots of the tallest fundamentals, if there are any to draw."""
    group = fit.lines
    peaks = [peak for peak in fit.peaks if group["peak_harmonic"][peak] == 1]
    lines = [group.at(peak=peak) for peak in peaks[: len(_MARKERS)]]
    has_mass = any(_has_temperatures(line) for line in lines)
    has_dingle = any(np.isfinite(line["dingle_log_height"]).any() for line in lines)
    if not (has_mass or has_dingle):
        return
    figure, row = style.panels(has_mass + has_dingle, width=5.6, height=4.4)
    figure.suptitle(style.literal(fit.name, 45 * len(row)))
    for number, (marker, line) in enumerate(zip(_MARKERS, lines, strict=False)):
        if _has_temperatures(line):
            _mass_plot(row[0], line, marker, f"C{number}")
        if np.isfinite(line["dingle_log_height"]).any():
            _dingle_plot(row[-1], line, marker, f"C{number}")
    parts = []
    if has_mass:
        row[0].set(xlabel="temperature (K)", ylabel=_in_units("height", fit), xlim=(0, None))
        row[0].set_ylim(bottom=min(0, row[0].dataLim.y0))
        parts.append("Each line's height in each sweep, with the Lifshitz-Kosevich curve.")
    if has_dingle:
        row[-1].set(xlabel=INVERSE_FIELD, ylabel="ln(reduced amplitude)")
        row[-1].locator_params(axis="x", nbins=6)
        parts.append(
            f"Dingle plots of the amplitude over B^{group['power']:g}, and over the thermal "
            "factor where the mass is known."
        )
    for axes in row:
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2, columnspacing=0.8)
    caption = f"{fit.name}. {' '.join(parts)} The curves come from the fit of all sweeps at once."
    yield Plot(name, figure, caption)


def _has_temperatures(line: Group) -> bool:
    kelvin = line["height_kelvin"]
    return len(np.unique(kelvin[np.isfinite(kelvin)])) > 1


def _mass_plot(axes: Any, line: Group, marker: str, colour: str) -> None:
    label = _line_label(line, "mass_electrons", "", "$m_e$")
    points = (line[name] for name in ("height_kelvin", "height", "height_error"))
    axes.errorbar(*points, fmt=marker, color=colour, label=label)
    axes.plot(line["fit_kelvin"], line["height_smooth"], color=colour)


def _dingle_plot(axes: Any, line: Group, marker: str, colour: str) -> None:
    if np.isfinite(line["dingle_kelvin"]):
        label = _line_label(line, "dingle_kelvin", "$T_D$ = ", "K")
    else:
        label = _line_label(line, "mass_dingle_kelvin", "$m T_D$ = ", "$m_e$ K")
    x, y = line["dingle_inverse_field"], line["dingle_log_height"]
    axes.errorbar(x, y, line["dingle_log_height_error"], fmt=marker, color=colour, label=label)
    axes.plot(x, line["dingle_fitted"], color=colour)


def _line_label(line: Group, name: str, symbol: str, units: str) -> str:
    value = f"{symbol}{measured(line, name, (), '.3g')} {units}"
    return (
        f"{line['peak_frequency']:.5g} T: {value if np.isfinite(line[name]) else 'see the table'}"
    )


def _against_tilt(fits: list[Fit], name: str) -> Plot:
    has_mass = any(np.isfinite(fit.lines["mass_electrons"]).any() for fit in fits)
    figure, row = style.grid(4, 5.0, 3.7) if has_mass else style.panels(3, 4.2, 3.9)
    spectra, plain, projected, *mass = row
    figure.suptitle(style.literal(fits[0].signal, 90))
    shown = style.spread(fits, _MOST_ANGLES)
    step = max(np.nanmax(fit.fitted_sweeps[0]["spectrum"]) for fit in shown) / 2
    for number, (fit, colour) in enumerate(zip(shown, style.shades(len(shown)), strict=True)):
        sweep = fit.fitted_sweeps[0]
        spectra.plot(sweep["frequency"], sweep["spectrum"] + number * step, color=colour)
    spectra.set_yticks(step * np.arange(len(shown)), [f"{fit.tilt:g}°" for fit in shown])
    right = max(map(highest_frequency, shown))
    spectra.set(xlabel=style.FREQUENCY, ylabel="Fourier amplitude, offset", xlim=(0, right))
    for fit in fits:
        group, cosine = fit.lines, abs(np.cos(np.radians(fit.tilt)))
        for peak in fit.peaks:
            look = _look(group["peak_harmonic"][peak] > 1, peak == 0)
            frequency, error = group["peak_frequency"][peak], group["peak_frequency_error"][peak]
            plain.errorbar(fit.tilt, frequency, error, **look)
            if group["peak_harmonic"][peak] == 1:
                projected.errorbar(fit.tilt, frequency * cosine, error * cosine, **look)
                for axes in mass:
                    value, error = (group[f"mass_electrons{end}"][peak] for end in ("", "_error"))
                    axes.errorbar(fit.tilt, value, error, **look)
    plain.set(xlabel=_TILT, ylabel=style.FREQUENCY)
    projected.set(xlabel=_TILT, ylabel=r"$F\,|\cos\theta|$ (T)")
    for axes in mass:
        axes.set(xlabel=_TILT, ylabel="mass ($m_e$)")
    style.legend_beside([plain] if has_mass else [plain, projected])
    caption = (
        f"{fits[0].signal} against the angle: the spectrum of each angle's coldest sweep, on one "
        "scale, and the fitted lines. A straight cylinder along θ = 0 has a constant F cos θ."
    )
    return Plot(name, figure, caption)


def _look(is_harmonic: bool, is_tallest: bool) -> dict[str, Any]:
    if is_harmonic:
        return {"fmt": "o", "color": style.GREY, "markerfacecolor": "white", "label": "harmonic"}
    if is_tallest:
        return {"fmt": "s", "color": style.RED, "label": "tallest line"}
    return {"fmt": "o", "color": style.BLUE, "label": "other lines"}


def _in_units(label: str, fit: Fit) -> str:
    return f"{label} ({style.literal(fit.units, 16)})" if fit.units else label
