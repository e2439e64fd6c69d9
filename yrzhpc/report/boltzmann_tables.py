"""The table of Boltzmann transport: the values that an experiment measures, at every point."""

import numpy as np

from yrzhpc.datasets import Group
from yrzhpc.report.table import Table, case_cells, measured, with_units

_AXES = {"kelvin": "T", "field": "B", "tilt": "tilt", "azimuth": "azimuth"}
# A bound on the page's size. The result file and its CSV hold every point.
_MOST_ROWS = 2000


def resistivity_name(group: Group, axes: str) -> str:
    """Return the dataset of one component of ρ in laboratory units."""
    name = f"rho_{axes}_microohm_cm"
    return name if name in group else f"rho_{axes}_ohm"


def transport(group: Group) -> Table:
    """Return the table. It leaves out columns that hold nothing, such as S at T = 0."""
    titles = {resistivity_name(group, axes): f"ρ{axes}" for axes in ("xx", "yy", "yx", "zz")}
    titles |= {"hall_number": "Hall number", "seebeck_xx": "Sxx", "nernst": "Nernst"}
    shown = [name for name in titles if (np.abs(group[name]) > group[f"{name}_error"]).any()]
    if not group["field"].any():
        shown = [name for name in shown if name != "nernst"]
    difference = np.abs(group["rho_xx"] - group["rho_yy"])
    if not (difference > group["rho_xx_error"] + group["rho_yy_error"]).any():
        shown = [name for name in shown if not name.startswith("rho_yy")]
    axes = {name: place for place, name in enumerate(_AXES, 2) if place < 4 or group[name].any()}
    done = np.argwhere(np.isfinite(group["sigma_xx"]))
    step = -(-len(done) // _MOST_ROWS) or 1
    rows = [
        [
            *case_cells(group, index),
            *(f"{group[name][index[place]]:.5g}" for name, place in axes.items()),
            *(measured(group, name, index, ".5g") for name in shown),
        ]
        for index in map(tuple, done[::step])
    ]
    header = ["doping", "P0", *(with_units(_AXES[name], group.units(name)) for name in axes)]
    header += [with_units(titles[name], group.units(name)) for name in shown]
    footnotes = ["Both spins count. The Hall number is per cell, and positive for holes."]
    if step > 1:
        footnotes.append(f"One point in {step} is listed; yrzhpc export writes them all.")
    return Table("Boltzmann transport", header, rows, footnotes=footnotes)
