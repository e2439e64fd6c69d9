"""The temperature and the tilt of each row of a table, from the best source that gives them."""

from typing import NamedTuple

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.measured.columns import UNITS
from yrzhpc.measured.instruments import distance_from_sample, temperature_unit
from yrzhpc.measured.layout import Layout
from yrzhpc.measured.settings import stated, stated_in_name

# Judgements of what counts as one setting. They decide where a sweep ends.
SAME_TEMPERATURE = 0.05  # as a ratio
SAME_TILT = 0.25  # degrees
_ROUNDED_TILT = 0.5  # degrees; a file's name may round its title's angle by this much
_HOTTEST = 1000.0  # kelvin; a thermometer that reads more without a unit is in ohms or mK
OPTION = {"temperature": "--kelvin", "tilt": "--tilt"}
SYMBOL = {"temperature": " K", "tilt": "°"}


class Condition(NamedTuple):
    """The temperature in kelvin or the tilt in degrees."""

    role: str
    values: Array | float = np.nan
    """One for each row, or one for all."""
    source: str = ""
    place: int | None = None
    doubt: str = ""
    """Another reading, and the option that settles it."""


def in_steps(role: str, values: Array | float) -> Array:
    """Return the values on a scale on which two settings differ by more than 1."""
    if role == "tilt":
        return np.asarray(values) / SAME_TILT
    return np.log(np.maximum(values, np.finfo(float).tiny)) / SAME_TEMPERATURE


def condition_of(layout: Layout, role: str) -> Condition:
    """Return what a column says, or else a title, or else the file's name."""
    return _from_column(layout, role) or _from_titles(layout, role)


def _from_column(layout: Layout, role: str) -> Condition | None:
    sheet, kind = layout.sheet, "tilt" if role == "tilt" else "thermometer"
    if kind in layout.chosen:
        return _from_chosen_column(layout, role, layout.chosen[kind])
    ranks = {}
    for place in layout.places(kind):
        own = sheet.columns[place]
        rank = int(own.role != "tilt") if role == "tilt" else distance_from_sample(own)
        if rank is not None and _readings(layout, role, place) is not None:
            ranks[place] = rank
    if not ranks:
        return None
    first, *rivals = (place for place, rank in ranks.items() if rank == min(ranks.values()))
    values, doubt = _readings(layout, role, first), ""
    assert values is not None
    for rival in rivals:
        others = _readings(layout, role, rival)
        assert others is not None
        if np.mean(np.abs(in_steps(role, values) - in_steps(role, others))) > 1:
            doubt = (
                f"{sheet.called(first)} and {sheet.called(rival)} disagree on the {role}; "
                f"choose with {OPTION[role]}-column, or give {OPTION[role]}"
            )
    return Condition(role, values, sheet.called(first), first, doubt)


def _from_chosen_column(layout: Layout, role: str, place: int) -> Condition:
    """The option's values, if there are any, stand for the column's own, in rising order."""
    sheet, option = layout.sheet, OPTION[role]
    given = layout.options.tilt if role == "tilt" else layout.options.kelvin
    if given:
        levels, index = np.unique(_filled(layout.table.numbers[place]), return_inverse=True)
        if len(levels) != len(given):
            cause = f"{sheet.called(place)} has {len(levels)} settings, but {option} {len(given)}"
            raise sheet.refuse(sheet.header_line, cause)
        return Condition(role, np.array(given)[index], f"{option} and {sheet.called(place)}", place)
    if (values := _readings(layout, role, place)) is None:
        units = "degrees or rad" if role == "tilt" else "K or mK"
        raise sheet.refuse(sheet.header_line, f"{sheet.called(place)} holds no {role} in {units}")
    return Condition(role, values, sheet.called(place), place)


def _readings(layout: Layout, role: str, place: int) -> Array | None:
    """Return a column in kelvin or degrees, or None if it is in neither."""
    own = layout.sheet.columns[place]
    unit = layout.table.units.get(place) or (own.unit if role == "tilt" else temperature_unit(own))
    if unit and unit not in UNITS[role]:
        return None
    values, scale = layout.table.numbers[place], UNITS[role].get(unit, 1.0)
    if role == "temperature":
        if np.nanmax(values) <= 0 or (not unit and np.nanmedian(values) > _HOTTEST):
            return None
        if np.nanmin(values) <= 0:  # a thermometer that is out of its range
            values = np.where(values > 0, values, np.nan)
    return _filled(values if scale == 1 else scale * values)


def _filled(values: Array) -> Array:
    """Return the column with each gap filled by the reading before it."""
    known = np.isfinite(values)
    if known.all():
        return values
    return values[known][np.maximum(np.cumsum(known) - 1, 0)]


def _from_titles(layout: Layout, role: str) -> Condition:
    sheet, option = layout.sheet, OPTION[role]
    # The rows next to the header may label single columns, which is no title of the whole table.
    labelled = any(stated(own.beside)[role] for own in sheet.columns[2:])
    last = sheet.header_line - 1 - labelled if sheet.has_header else sheet.first_line - 1
    sources = {
        "the title": stated("\n".join(sheet.preamble[: max(last, 0)]))[role],
        "the sheet's name": stated_in_name(sheet.text.tab)[role],
        "the file's name": stated_in_name(sheet.text.path.name)[role],
    }
    found = [(source, value) for source, values in sources.items() for value in values]
    later = {line: stated(text)[role] for line, text in sheet.remarks.items()}
    later = {line: own for line, own in later.items() if own and line < layout.table.lines[-1]}
    if later:
        above = stated("\n".join(sheet.preamble))[role] or [value for _, value in found]
        values = np.array([own[-1] if own else np.nan for own in (above, *later.values())])
        block = np.searchsorted(list(later), layout.table.lines)
        return Condition(role, values[block], "the titles between the rows")
    if not found:
        return Condition(role)
    (source, value), doubt = found[0], ""
    margin = _ROUNDED_TILT / SAME_TILT if role == "tilt" else 1
    for other, rival in found[1:]:
        if abs(in_steps(role, value) - in_steps(role, rival)) > margin:
            doubt = (
                f"the {role} could be {value:g}{SYMBOL[role]}, from {source}, or "
                f"{rival:g}{SYMBOL[role]}, from {other}; give {option}"
            )
    return Condition(role, value, source, doubt=doubt)
