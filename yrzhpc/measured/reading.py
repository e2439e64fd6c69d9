"""What a file of measurements holds: values, or curves against the field."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from yrzhpc.analysis.transform import FEWEST_FIELDS
from yrzhpc.arrays import Array
from yrzhpc.inputfile.values import shown
from yrzhpc.measured.cells import Row
from yrzhpc.measured.columns import QUANTITIES, UNITS, column, plain_unit
from yrzhpc.measured.curves import Condition, Curve, curves
from yrzhpc.measured.sheet import Number, Sheet
from yrzhpc.measured.sweeps import Sweep

_MOST_SIGNALS = 8
_STRONGEST_FIELD = 200.0  # tesla; above it, a field without a unit may well be in oersted
_NAMED_UNIT = r"\b(k?oe|oersted|gauss|kG|mT|kT|(?:kilo|milli)?tesla)\b"


class Value(NamedTuple):
    """In tesla, electron masses or 2π/a. What the file does not give is NaN or empty."""

    quantity: str
    value: float
    error: float
    doping: float
    tilt: float
    label: str
    source: str


class Measured(NamedTuple):
    name: str
    values: list[Value]
    curves: list[Curve]
    notes: list[str]


def read(path: Path) -> Measured:
    sheet = Sheet(path)
    in_tesla = any(sheet.columns[n].unit in UNITS["frequency"] for n in sheet.places("frequency"))
    lists_values = sheet.places("quantity") or in_tesla
    few = len(sheet.rows) < FEWEST_FIELDS and sheet.places(*QUANTITIES)
    if sheet.places("field", "inverse field") and not (lists_values or few):
        return Measured(path.name, [], list(_curves(sheet)), sheet.notes)
    if not (values := list(_values(sheet))):
        raise sheet.refuse(sheet.header_line, "found no frequency, mass or curve below this header")
    if unused := [shown(sheet.columns[place].heading) for place in sheet.places("signal")]:
        sheet.notes.append(f"columns that are not used: {', '.join(unused)}")
    return Measured(path.name, values, [], list(dict.fromkeys(sheet.notes)))


def read_sweeps(
    paths: Sequence[str | Path],
    *,
    field: str | int | None = None,
    signal: str | int | Sequence[str | int] | None = None,
    kelvin: float | Sequence[float] | None = None,
    tilt: float | Sequence[float] | None = None,
    field_unit: str | None = None,
    kelvin_column: str | int | None = None,
    tilt_column: str | int | None = None,
    progress: Callable[[float], None] | None = None,
) -> tuple[list[Sweep], list[str]]:
    """Return the sweeps in the files, and notes on how they were read.

    A column is a heading, or a number counted from 1. `kelvin` and `tilt` give one value for
    each file, or one for all; beside their column, one for each of its settings, in rising order.
    `progress` is called with the fraction that has been read. Errors name the arguments as the
    command does: --field, --signal, --kelvin, --tilt, --field-unit, --kelvin-column, --tilt-column.
    """
    sweeps, notes = [], []
    for path in map(Path, paths):
        found = read(path)
        notes += found.notes
        for curve in found.curves:
            for tesla, values in curve.sweeps:
                order = np.argsort(tesla)
                at = (math.nan, math.nan)
                sweeps.append(Sweep(curve.name, "", path.name, tesla[order], values[order], *at))
    return sweeps, notes


def _values(sheet: Sheet) -> Iterator[Value]:
    places, errors = sheet.places(*QUANTITIES, "value"), _error_places(sheet)
    if sheet.places("value") and not sheet.places("quantity"):
        raise sheet.refuse(sheet.header_line, "a column of values needs a column 'quantity'")
    for row in sheet.rows:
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
        unit = _unit_above(sheet, role)
    small = role not in ("field", "frequency") or (role == "field" and unit in ("", "t", "tesla"))
    number = sheet.number(row, place, small=small or unit == "kt")
    unit = number.unit or unit
    if unit and unit not in UNITS[role]:
        line = row.line if number.unit else sheet.header_line
        known = ", ".join(UNITS[role])
        raise sheet.refuse(line, f"{shown(unit)} is no unit of {role} here; use one of {known}")
    scale = UNITS[role].get(unit, 1.0)
    return Number(scale * number.value, scale * number.error, unit)


def _unit_above(sheet: Sheet, role: str) -> str:
    """From a title such as "fields in kOe". In "up to 60 tesla" it is no unit of a column."""
    found = {
        match.lower(): line
        for line, text in enumerate(sheet.preamble, 1)
        for match in re.findall(rf"(?<![\d.,] )(?<![\d.,]){_NAMED_UNIT}", text, re.IGNORECASE)
        if match.lower() in UNITS[role] and (role, match.lower()) != ("field", "kt")
    }
    if len({UNITS[role][unit] for unit in found}) > 1:
        cause = f"the {role} could be in {' or '.join(found)}; put its unit in the header"
        raise sheet.refuse(max(found.values()), cause)
    for unit, line in found.items():
        sheet.notes.append(f"the {role} is taken to be in {unit}, as line {line} says")
        return unit
    sheet.notes.append(f"the {role} has no unit, and is taken to be in tesla")
    return ""


def _curves(sheet: Sheet) -> Iterator[Curve]:
    places = sheet.places("field") or sheet.places("inverse field")
    # Here M is a magnetization, a frequency is an oscillator's, and X comes from a lock-in.
    lock_in = [n for n in sheet.places("doping") if sheet.columns[n].heading[0] in "xX"]
    candidates = sorted(sheet.places("signal", "value", "mass", "frequency") + lock_in)
    candidates = candidates or sheet.places("error")
    if len(places) > 1:
        raise _two_columns(sheet, places, "field")
    field = _fields(sheet, places[0])
    signals = {n: _numbers(sheet, n) for n in candidates if sheet.holds_numbers(n)}
    signals = {n: y for n, y in signals.items() if np.nanmax(y) > np.nanmin(y)}
    if not signals:
        cause = "found no column of numbers that vary with the field; head it 'signal'"
        raise sheet.refuse(sheet.header_line, cause)
    if len(signals) > _MOST_SIGNALS:
        sheet.notes.append(f"only the first {_MOST_SIGNALS} of {len(signals)} signals are drawn")
    conditions = [
        Condition(heading, _numbers(sheet, n), role == "tilt")
        for n, (heading, role, unit, _) in enumerate(sheet.columns)
        if role in ("temperature", "tilt", "doping") and unit not in ("s", "ms")
        if n not in lock_in and sheet.holds_numbers(n)
    ]
    labels = np.array([_text(sheet, row, "label") for row in sheet.rows])
    for place, signal in list(signals.items())[:_MOST_SIGNALS]:
        heading = "".join(filter(str.isprintable, sheet.columns[place].heading))
        try:
            yield from curves(heading, field, signal, conditions, labels)
        except ValueError as error:
            raise sheet.refuse(sheet.rows[0].line, f"{shown(heading)} {error}") from None


def _fields(sheet: Sheet, place: int) -> Array:
    role, unit = sheet.columns[place][1:3]
    if not unit and role == "field":
        unit = _unit_above(sheet, role)
    numbers = [_converted(sheet, row, place, role, unit) for row in sheet.rows]
    field = np.array([number.value for number in numbers])
    if role == "inverse field":
        field = 1 / np.where(field == 0, np.nan, field)
    for row, number, tesla in zip(sheet.rows, numbers, field, strict=True):
        if not number.unit and abs(tesla) > _STRONGEST_FIELD:
            mend = "Head the column 'field (T)' or 'field (Oe)'"
            raise sheet.refuse(row.line, f"is {shown(row.cells[place])} in tesla? {mend}")
    return field


def _numbers(sheet: Sheet, place: int) -> Array:
    numbers = [sheet.number(row, place) for row in sheet.rows]
    units = {n.unit: row for n, row in zip(numbers, sheet.rows, strict=True) if n.value == n.value}
    if len(units) > 1:
        odd = units[min(units, key=[number.unit for number in numbers].count)]
        cause = f"{shown(odd.cells[place])} has another unit than the rest of its column"
        raise sheet.refuse(odd.line, cause)
    return np.array([number.value for number in numbers])
