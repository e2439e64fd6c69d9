"""Tables of measured frequencies, masses and wavevectors."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from yrzhpc.analysis.transform import FEWEST_FIELDS
from yrzhpc.inputfile.values import shown
from yrzhpc.measured.cells import Row
from yrzhpc.measured.columns import QUANTITIES, UNITS, column, plain_unit
from yrzhpc.measured.instruments import kind_of
from yrzhpc.measured.sheet import Number, Sheet


class Value(NamedTuple):
    """In tesla, electron masses or 2π/a. What the file does not give is NaN or empty."""

    quantity: str
    value: float
    error: float
    doping: float
    tilt: float
    label: str
    source: str


def holds_values(sheet: Sheet) -> bool:
    """Return whether a table lists values. Beside a swept field, a frequency is an oscillator's."""
    in_tesla = any(sheet.columns[n].unit in UNITS["frequency"] for n in sheet.places("frequency"))
    if sheet.places("quantity") or in_tesla:
        return True
    is_log = len(sheet.sample) >= FEWEST_FIELDS and any(
        _shows_a_log(sheet, place) for place in range(len(sheet.columns))
    )
    return bool(sheet.places(*QUANTITIES)) and not is_log


def _shows_a_log(sheet: Sheet, place: int) -> bool:
    """Return whether a column is a swept field, a clock, or a frequency in hertz."""
    own = sheet.columns[place]
    kind = kind_of(own, sheet.columns)
    if kind in ("field", "inverse field") or own.unit.endswith("hz"):
        return True
    varies = 2 * len({row.cells[place] for row in sheet.sample}) > len(sheet.sample)
    is_running = kind == "field reading" or (kind == "clock" and "time" in own.name.lower())
    return is_running and varies and not sheet.holds_text(place)


def read_values(sheet: Sheet) -> list[Value]:
    """Return the values of a table, and add to its notes what was not used."""
    if not (values := list(_values(sheet))):
        raise sheet.refuse(sheet.header_line, "found no frequency, mass or curve below this header")
    if unused := [shown(sheet.columns[place].heading) for place in sheet.places("signal")]:
        sheet.notes.append(f"columns that are not used: {', '.join(unused)}")
    sheet.note_rows(list(sheet.remarks), "text or totals")
    return values


def _values(sheet: Sheet) -> Iterator[Value]:
    places, errors = sheet.places(*QUANTITIES, "value"), _error_places(sheet)
    if sheet.places("value") and not sheet.places("quantity"):
        raise sheet.refuse(sheet.header_line, "a column of values needs a column 'quantity'")
    for row in sheet.rows():
        for place in places:
            quantity, unit = sheet.columns[place].role, sheet.columns[place].unit
            if math.isnan(sheet.number(row, place, small=True).value):
                continue
            if quantity == "value":
                named = column(_text(sheet, row, "quantity"))
                quantity, unit = (
                    named.role,
                    named.unit or plain_unit(_text(sheet, row, "unit")) or unit,
                )
                if quantity not in QUANTITIES:
                    choices = ", ".join(QUANTITIES)
                    raise sheet.refuse(row.line, f"{shown(named.heading)} is none of {choices}")
            value, error, unit = _converted(sheet, row, place, quantity, unit)
            if place in errors and math.isnan(error):
                own = sheet.columns[errors[place]].unit or unit
                error = _converted(sheet, row, errors[place], quantity, own).value
            if (value <= 0 and quantity != "mass") or error < 0:
                raise sheet.refuse(row.line, f"a {quantity} and its error must be positive")
            doping, tilt = (_condition(sheet, row, role) for role in ("doping", "tilt"))
            label, source = (_text(sheet, row, role) for role in ("label", "source"))
            yield Value(quantity, abs(value), error, doping, tilt, label, source)


def _error_places(sheet: Sheet) -> dict[int, int]:
    """An error belongs to the nearest column before it, of the quantity that it names."""
    found: dict[int, int] = {}
    for place in sheet.places("error"):
        named = sheet.columns[place].error_of
        if named not in (*QUANTITIES, "value", "aside"):
            continue
        owners = sheet.places(*QUANTITIES, "value") if named == "aside" else sheet.places(named)
        before = owners if len(owners) == 1 else [owner for owner in owners if owner < place]
        if not before or before[-1] in found:
            heading = shown(sheet.columns[place].heading)
            cause = f"whose error is {heading}? Name it as in 'frequency error' or 'mass error'"
            raise sheet.refuse(sheet.header_line, cause)
        found[before[-1]] = place
    return found


def _text(sheet: Sheet, row: Row, role: str) -> str:
    text = " ".join(row.cells[place] for place in sheet.places(role))
    return "".join(filter(str.isprintable, " ".join(text.split())))


def _condition(sheet: Sheet, row: Row, role: str) -> float:
    places = sheet.places(role)
    if len(places) > 1:
        raise _two_columns(sheet, places, role)
    if not places:
        return math.nan
    value = _converted(sheet, row, places[0], role, sheet.columns[places[0]].unit).value
    if role == "doping" and abs(value) >= 1:
        cause = f"a doping of {value:g} holes per site? For per cent, head the column 'doping (%)'"
        raise sheet.refuse(row.line, cause)
    return value


def _two_columns(sheet: Sheet, places: list[int], role: str) -> Exception:
    headings = " and ".join(shown(sheet.columns[place].heading) for place in places)
    return sheet.refuse(sheet.header_line, f"{headings} could each be the {role}; rename one")


def _converted(sheet: Sheet, row: Row, place: int, role: str, unit: str) -> Number:
    if not unit and role == "frequency":
        unit = sheet.unit_in_title(role)
    number = sheet.number(row, place, small=role != "frequency" or unit == "kt")
    unit = number.unit or unit
    if unit and unit not in UNITS[role]:
        line = row.line if number.unit else sheet.header_line
        known = ", ".join(UNITS[role])
        raise sheet.refuse(line, f"{shown(unit)} is no unit of {role} here; use one of {known}")
    scale = UNITS[role].get(unit, 1.0)
    return Number(scale * number.value, scale * number.error, unit)
