"""The tables of the lines that were fitted to measured sweeps."""

from collections.abc import Iterator

import numpy as np

from yrzhpc.datasets import Group, Results
from yrzhpc.formatting import some
from yrzhpc.report.fits import Fit, fits_of
from yrzhpc.report.table import Table, measured, with_units

_SMALLEST_PLAIN_HEIGHT = 1e-3


def line_tables(results: Results) -> list[Table]:
    """Return a table for each signal and angle, with the reason for each value that it lacks."""
    tables = [_table(fit) for fit in fits_of(results) if fit.is_fitted]
    shared = [text for text in tables[0].footnotes if all(text in t.footnotes for t in tables)]
    if len(tables) > 1 and shared:
        for table in tables:
            table.footnotes = [text for text in table.footnotes if text not in shared]
        tables[-1].footnotes = [*tables[-1].footnotes, "", "In every table:", *shared]
    return tables


def _table(fit: Fit) -> Table:
    group, height_units = _with_readable_heights(fit)
    headings = {
        "peak_frequency": "F (T)",
        "peak_height": with_units("height", height_units or "1"),
        "mass_electrons": "m/m_e",
        "dingle_kelvin": "T_Dingle (K)",
        "mass_dingle_kelvin": "m T_D (m_e K)",
        "phase": "phase (rad)",
    }
    # The product is all that one temperature gives, and says nothing new beside its factors.
    if not (np.isfinite(group["mass_dingle_kelvin"]) & np.isnan(group["dingle_kelvin"])).any():
        del headings["mass_dingle_kelvin"]
    header = list(headings.values())
    rows = [[measured(group, name, peak, ".5g") for name in headings] for peak in fit.peaks]
    if (group["peak_harmonic"] > 1).any():
        header.append("harmonic")
        for row, peak in zip(rows, fit.peaks, strict=True):
            row.append(_harmonic(group, peak))
    if not rows:
        header, rows = header[:1], [["no line above the noise"]]
    footnotes = [*_reasons(fit), *(f"note: {note}" for note in str(group["notes"]).splitlines())]
    return Table(
        f"Lines of {fit.name}", header, rows, remarks=_conditions(fit), footnotes=footnotes
    )


def _with_readable_heights(fit: Fit) -> tuple[Group, str]:
    """Return the lines and the heights' units, which take a factor such as 1e-6 from small ones."""
    tallest = np.nanmax([0, *fit.lines["peak_height"]])
    if not 0 < tallest < _SMALLEST_PLAIN_HEIGHT:
        return fit.lines, fit.units
    exponent, group = 3 * int(np.log10(tallest) // 3), Group(dict(fit.lines.variables))
    for name in ("peak_height", "peak_height_error"):
        group.variables[name] = group.variables[name]._replace(data=group[name] / 10.0**exponent)
    return group, f"1e{exponent} {fit.units}".strip()


def _harmonic(group: Group, peak: int) -> str:
    if (fundamental := group["peak_fundamental"][peak]) < 0:
        return ""
    return f"{group['peak_harmonic'][peak]} × {group['peak_frequency'][fundamental]:.5g} T"


def _conditions(fit: Fit) -> list[str]:
    group, count = fit.lines, len(fit.fitted_sweeps)
    known = [sweep["kelvin"] for sweep in fit.fitted_sweeps if np.isfinite(sweep["kelvin"])]
    kelvins = list(dict.fromkeys(float(f"{kelvin:.3g}") for kelvin in known))
    return [
        f"{count} sweep{'s' * (count > 1)}" + (f" at {some(kelvins)} K" if kelvins else ""),
        f"{group['lowest_tesla']:.4g} to {group['highest_tesla']:.4g} T",
        f"amplitude ∝ B^{group['power']:g}",
    ]


def _reasons(fit: Fit) -> Iterator[str]:
    """Yield each reason once, with the lines for which it holds."""
    lines: dict[str, list[str]] = {}
    for peak in fit.peaks:
        for reason in str(fit.lines["peak_reasons"][peak]).splitlines():
            lines.setdefault(reason, []).append(f"{fit.lines['peak_frequency'][peak]:.5g}")
    for reason, frequencies in lines.items():
        which = (
            "Every line" if len(frequencies) == len(fit.peaks) else f"{', '.join(frequencies)} T"
        )
        yield f"{which}: {reason}"
