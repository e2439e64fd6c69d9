"""The lines of a text file or of a workbook's sheets, a block at a time."""

import io
import os
import warnings
from collections.abc import Generator, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from yrzhpc.errors import InputError
from yrzhpc.inputfile.text import encoding_of, plain_lines

# Files are read in blocks of these sizes, which bound the memory and pace the progress shown.
_BLOCK_BYTES = 2**20
_BLOCK_ROWS = 10_000
_MOST_LINES = 20_000_000  # a judgement: this many take a laptop's memory
_OTHER_FORMATS = (".xls", ".xlsb", ".ods", ".numbers", ".opj", ".opju", ".h5", ".tdms", ".mat")


class Block(NamedTuple):
    first_line: int
    lines: list[str]
    fraction: float
    """How much of the file has been read."""
    is_open_ended: bool = False
    """Whether the last line has no line end, as when a logger was stopped."""


class Text(NamedTuple):
    path: Path
    tab: str
    """The name of a workbook's sheet."""
    blocks: Iterator[Block]
    notes: tuple[str, ...] = ()

    @property
    def place(self) -> str:
        return f"{self.path}, sheet {self.tab!r}" if self.tab else str(self.path)

    @property
    def name(self) -> str:
        return self._replace(path=Path(self.path.name)).place


def texts(path: Path) -> Generator[Text, None, None]:
    """Yield the file's text, or each sheet as tab-separated text. Read each before the next."""
    if path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"{path}: this format is not read; save the table as CSV or .xlsx")
    try:
        with open(path, "rb", buffering=_BLOCK_BYTES) as file:
            start = file.peek()  # type: ignore[attr-defined]
            if start.startswith(b"PK\x03\x04"):
                yield from _sheets(path, file)
                return
            encoding = encoding_of(start)
            note = "read as Windows-1252; if a label is garbled, save it as UTF-8"
            with io.TextIOWrapper(file, encoding, errors="replace", newline="") as stream:
                yield Text(path, "", _blocks(path, stream), (note,) * (encoding == "cp1252"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _blocks(path: Path, stream: io.TextIOWrapper) -> Iterator[Block]:
    first_line, size = 1, os.fstat(stream.fileno()).st_size
    while text := stream.read(_BLOCK_BYTES) + stream.readline(_BLOCK_BYTES):
        # A logger that loses its power leaves zero bytes at the end.
        text = plain_lines(text).rstrip("\0")
        if "\0" in text:
            raise InputError(f"{path} is not a text file")
        if not text:
            return
        lines = text.removesuffix("\n").split("\n")
        fraction = os.lseek(stream.fileno(), 0, os.SEEK_CUR) / size if size else 0.0
        yield Block(first_line, lines, fraction, not text.endswith("\n"))
        first_line += len(lines)
        if first_line > _MOST_LINES + 1:
            raise InputError(f"{path} is past the limit of {_MOST_LINES:,} lines; split it")


def _sheets(path: Path, file: Any) -> Iterator[Text]:
    import openpyxl  # slow to import, and seldom needed

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    except Exception as error:  # a damaged workbook raises errors of many kinds
        raise _damaged(path, error) from None
    for number, sheet in enumerate(book.worksheets):
        yield Text(path, sheet.title, _sheet_blocks(path, sheet, number, len(book.worksheets)))


def _sheet_blocks(path: Path, sheet: Any, number: int, count: int) -> Iterator[Block]:
    expected = sheet.max_row or 1
    sheet.reset_dimensions()  # some programs state them wrongly
    rows, first_line = sheet.iter_rows(values_only=True), 1
    while True:
        try:
            with warnings.catch_warnings(action="ignore"):
                lines = ["\t".join(map(_cell, row)) for row in islice(rows, _BLOCK_ROWS)]
        except Exception as error:
            raise _damaged(path, error) from None
        if not lines:
            return
        yield Block(first_line, lines, (number + min(1, first_line / expected)) / count)
        first_line += len(lines)


def _cell(value: Any) -> str:
    return "" if value is None else " ".join(str(value).split())


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path} cannot be read as an .xlsx workbook ({error}); save it as CSV")
