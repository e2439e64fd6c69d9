"""From a file, a dictionary or `--set` to plain tables with lower-case keys."""

import codecs
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from yrzhpc.errors import InputError
from yrzhpc.inputfile.values import plain_key, shown

MAX_FILE_BYTES = 4_000_000
_MAX_SYNTAX_ERRORS = 10
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What a line that is not TOML most likely meant; the first match counts.
_MENDS = (
    (r"[“”‘’„«»]", 'it has curly quotes; type straight ones (")'),
    (r"[−–—]", "it has a typographic dash; type a plain minus (-)"),
    (r"=\s*[-+]?\d+,\d+\s*(,\s*[a-z]|}|$)", "it has a decimal comma; write 0.12, not 0,12"),
    (r"(?<![\w.\"])\.\d", "a number needs a digit before its point; write 0.12, not .12"),
    (r"\d\.(?!\d)", "a number needs a digit after its point; write 400.0 or 400"),
    (r"[=,\[]\s*[-+]?[\d.]+\s*/\s*\d", 'a fraction needs quotes, as in "1/3"'),
    (r"\d[ij]\s*[,\]]", 'a complex number needs quotes, as in "0.1j"'),
    (r"\d\s*%", "write a percentage as a fraction: 0.05 for 5%"),
    (r"=\s*[-+]?[\d.]+\s*,", "a list needs brackets, as in [0.1, 0.2]"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false in lower case"),
    (r"=\s*[A-Za-z][\w-]*\s*$", 'a word needs quotes, as in form = "d"'),
    (r"=\s*[-+]?0\d", "a number may not start with a zero"),
    (r"=\s*[-+]?[\d.]+\s*[A-Za-zÅ]+\s*$", "write the number without its unit"),
    (r"=[^\"']*(\w\(|[\w)]\s*[-+*/^]\s*[\w(])", 'a formula needs quotes, as in "2 * t2"'),
    (r"=\s*$", "the value is missing"),
    (r"^\s*[\w-]+\s*:", "write key = value, with an equals sign"),
)


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read the input {path}: {error.strerror}") from None
    if data.startswith(b"\x89HDF"):
        raise InputError(f"{path} is an HDF5 file; this command takes the TOML input")
    if len(data) > limit:
        raise InputError(f"{path} is past the size limit of {limit // 10**6} MB")
    text = plain_lines(data.decode(encoding_of(data), errors="replace"))
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return text


def encoding_of(data: bytes) -> str:
    """Return the encoding of a file that starts with these bytes."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:2].count(0) == 1:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        codecs.getincrementaldecoder(encoding)().decode(data)
    except UnicodeError:
        # Keys and values are ASCII, so a wrong guess at the code page can only garble comments.
        return "cp1252"
    return encoding


def plain_lines(text: str) -> str:
    """Return the text with Unix line ends, and without the marks at a file's start and end."""
    if "\r\r" not in text:
        text = text.replace("\r\n", "\n")  # far quicker than the pattern below
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    return text.replace("\ufeff", "").rstrip("\x1a")


def parse_toml(text: str) -> dict[str, Any]:
    """Raises InputError with every line that is not TOML."""
    lines = re.sub(r"[\u00a0\u2007\u2009\u202f]", " ", text.replace("\u200b", "")).split("\n")
    problems: list[str] = []
    while len(problems) < _MAX_SYNTAX_ERRORS:
        try:
            tables = tomllib.loads("\n".join(lines) + "\n")
        except (ValueError, RecursionError) as error:
            place = re.search(r" \(at line (\d+), column \d+\)", str(error))
            if place is None:
                problems.append(f"not valid TOML: {error}; is a bracket or quote left open?")
                break
            row = int(place[1]) - 1
            mend = _mend(lines[row], str(error)[: place.start()])
            problems.append(f"line {row + 1}, {shown(lines[row].strip())}: {mend}")
            # Only a line that stands alone can be left out to look for further errors.
            if "=" not in lines[row] or lines[row].count("[") != lines[row].count("]"):
                break
            lines[row] = ""
        else:
            problems += _decimal_commas(lines)
            if not problems:
                return tables
            break
    raise InputError(*problems)


def _mend(line: str, complaint: str) -> str:
    if re.search("overwrite|twice", complaint):
        if re.fullmatch(r"\s*\[+wave\]+\s*", line.lower()):
            return "each of several waves starts with [[wave]], in double brackets"
        return "this was already given above; keep one of the two"
    code = line.partition("#")[0]
    fallback = f"not valid TOML ({complaint}); write key = value or [table]"
    return next((mend for pattern, mend in _MENDS if re.search(pattern, code)), fallback)


def _decimal_commas(lines: list[str]) -> list[str]:
    """[0,1, 0,2] is valid TOML for four whole numbers, which is not what its writer meant."""
    return [
        f"line {row + 1}, {shown(line.strip())}: this looks like decimal commas; "
        "write 0.1 for a decimal, or a space after every comma of the list"
        for row, line in enumerate(lines)
        if re.search(r"=\s*\[\s*-?\d+,\d+\s*(,\s+-?\d+(,\d+)?\s*)+\]", line.partition("#")[0])
        or re.search(r"(amplitude|doping)\s*=\s*\[\s*0,\d+\s*\]", line.partition("#")[0])
    ]


def plain_tables(source: Mapping[str, Any], overrides: Sequence[str] = ()) -> dict[str, Any]:
    """Keys in lower case with underscores, values of built-in types, `--set` applied."""
    problems: list[str] = []
    tables = _plain(source, "", problems)
    for override in overrides:
        name, equals, text = override.partition("=")
        if not equals or not name.rpartition(".")[2].strip():
            problems.append(f"--set {override}: write table.key=value, as in lattice.nx=200")
            continue
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            value = text
        put(tables, name, _plain(value, f"{name}.", problems))
    if problems:
        raise InputError(*problems)
    return tables


def put(tables: dict[str, Any], name: str, value: Any) -> None:
    """Sets a dotted key. A number picks from a list, as in wave.1.amplitude, and counts from 0."""
    parts = [plain_key(part) for part in name.split(".")]
    holder: Any = tables
    for depth, part in enumerate(parts):
        key: Any = part
        if isinstance(holder, list):
            if part.isdecimal() and int(part) < len(holder):
                key = int(part)
            elif len(holder) == 1 and isinstance(holder[0], dict) and not part.isdecimal():
                holder = holder[0]
            else:
                table = ".".join(parts[:depth])
                raise InputError(
                    f"{name}: {table} has {len(holder)} entries, counted from 0; "
                    f"name one of them, as in {table}.0"
                )
        if depth == len(parts) - 1:
            holder[key] = value
        elif isinstance(holder, dict) and not isinstance(holder.get(key), dict | list):
            # One number stands for both Qx and Qy, and setting one keeps the other.
            both = key in holder and parts[depth + 1] in ("x", "y")
            holder[key] = dict.fromkeys("xy", holder[key]) if both else {}
        elif not isinstance(holder[key], dict | list):
            raise InputError(f"{name}: {'.'.join(parts[: depth + 1])} is a single value")
        holder = holder[key]


def _plain(value: Any, path: str, problems: list[str], depth: int = 0) -> Any:
    if depth > 8:
        raise InputError(f"{path.rstrip('.')}: tables or lists are nested too deeply")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, complex):  # TOML, in which the input is saved, has no such type
        return str(value) if value.imag else value.real
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple | range):
        return [_plain(item, path, problems, depth + 1) for item in value]
    if not isinstance(value, Mapping):
        return value
    table = {}
    for key, item in value.items():
        name = plain_key(key)
        if name in table:
            problems.append(f"{path}{name}: given twice, in different spellings; keep one")
        if item is not None:
            table[name] = _plain(item, f"{path}{name}.", problems, depth + 1)
    return table
