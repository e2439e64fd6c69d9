"""What files of measurements hold: values, or sweeps of the field."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from yrzhpc import checks
from yrzhpc.errors import ArgumentError, InputError
from yrzhpc.measured.columns import UNITS, plain_unit
from yrzhpc.measured.conditions import in_steps
from yrzhpc.measured.files import texts
from yrzhpc.measured.layout import Options
from yrzhpc.measured.logs import Log
from yrzhpc.measured.sheet import NoTableError, Sheet
from yrzhpc.measured.sweeps import Sweep
from yrzhpc.measured.values import Value, holds_values, read_values


class Measured(NamedTuple):
    name: str
    values: list[Value]
    notes: list[str]


def read(path: Path) -> Measured:
    """Return the values that a file lists. A file of sweeps has none."""
    values, notes = [], []
    with closing(texts(path)) as tables:
        for text in tables:
            try:
                sheet = Sheet(text)
            except NoTableError:
                if not text.tab:
                    raise
                notes.append(f"sheet {text.tab!r} holds no table")
                continue
            if holds_values(sheet):
                values += read_values(sheet)
                notes += sheet.notes
            elif text.tab:
                notes.append(f"sheet {text.tab!r} lists no values; yrzhpc analyze reads sweeps")
    return Measured(path.name, values, list(dict.fromkeys(notes)))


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
    `progress` is called with the fraction that has been read. Where a file has two readings,
    the InputError names the command's option that settles it.
    """
    if field_unit is not None and plain_unit(str(field_unit)) not in (
        UNITS["field"] | UNITS["inverse field"]
    ):
        raise checks.refuse("field_unit", "must be T, mT, Oe, kOe, G, kG or 1/T", field_unit)
    signals = [] if signal is None else np.atleast_1d(np.array(signal, dtype=object)).tolist()
    common = Options(field, signals, field_unit, kelvin_column, tilt_column)
    kelvins = _for_each_file("kelvin", kelvin, kelvin_column, len(paths))
    tilts = _for_each_file("tilt", tilt, tilt_column, len(paths))

    def advance(files_done: int, fraction: float) -> None:
        if progress:
            progress((files_done + fraction) / len(paths))

    sweeps: list[Sweep] = []
    notes: list[str] = []
    doubts: dict[str, str] = {}
    for number, path in enumerate(map(Path, paths)):
        options = common._replace(kelvin=kelvins[number], tilt=tilts[number])
        for log in _logs(path, options, partial(advance, number), notes):
            sweeps += log.sweeps
            doubts = log.doubts | doubts
    _refuse_doubts(doubts, sweeps)
    return sweeps, list(dict.fromkeys(notes))


def _for_each_file(
    name: str, given: float | Sequence[float] | None, column: str | int | None, count: int
) -> list[list[float]]:
    if given is None:
        return [[]] * count
    values = checks.numbers(name, given, above=0 if name == "kelvin" else -np.inf).ravel().tolist()
    if column is not None or len(values) == 1:
        return [values] * count
    if len(values) != count:
        raise ArgumentError(
            name,
            f"gives {len(values)} values for {count} file{'s' * (count != 1)}; give one for each, "
            f"or name with --{name}-column the column whose settings they stand for",
        )
    return [[value] for value in values]


def _logs(
    path: Path, options: Options, progress: Callable[[float], None], notes: list[str]
) -> Iterator[Log]:
    """Yield the file's tables of sweeps, and add their notes. A workbook may have other sheets."""
    problems: list[str] = []
    found = False
    with closing(texts(path)) as tables:
        for text in tables:
            try:
                sheet = Sheet(text)
                if options.field is None and holds_values(sheet):
                    raise NoTableError(
                        f"{text.place} lists frequencies or masses, and no sweep; give it to "
                        "yrzhpc report --measurements, or name its field's column with --field"
                    )
                log = Log(sheet, options, progress)
            except NoTableError as error:
                problems += error.problems
                continue
            notes += [f"{text.name}: {note}" for note in sheet.notes]
            found = True
            yield log
    if not found:
        raise InputError(*problems or [f"{path} has no sheet"])
    notes += [f"left out: {problem}" for problem in problems]


def _refuse_doubts(doubts: dict[str, str], sweeps: list[Sweep]) -> None:
    """Stop if a temperature or tilt is in doubt and the sweeps differ in it.

    Where all share it, it enters no mass and no frequency, and the note is enough.
    """
    for role, doubt in doubts.items():
        values = np.array([sweep.tilt if role == "tilt" else sweep.kelvin for sweep in sweeps])
        if np.ptp(in_steps(role, values[np.isfinite(values)])) > 1:
            raise InputError(doubt)
