"""Checks tables against their settings classes, with pydantic, and words what is wrong."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import fields
from functools import cache
from typing import Any

from pydantic import TypeAdapter, ValidationError

from yrzhpc.inputfile.parameters import Scope
from yrzhpc.inputfile.values import number, shown, suggestion, table_name

# Building one takes milliseconds, and a scan checks every table at each point.
_adapter = cache(TypeAdapter)
_BOUNDS = {
    "greater_than": "greater than",
    "greater_than_equal": "at least",
    "less_than": "less than",
    "less_than_equal": "at most",
}


def validate(
    tables: Mapping[str, Any], schema: Mapping[str, type], scope: Callable[[str], Scope]
) -> tuple[dict[str, Any], list[str]]:
    """The settings of every table whose values are valid, and every problem found.

    A settings class may add rules between its keys in a method `problems`. One that is
    `repeated` takes a list of tables, and gives a tuple of settings. `scope` gives the names
    that a table's formulas may use.
    """
    keys = {name: [field.name for field in fields(kind)] for name, kind in schema.items()}
    settings, problems = {}, []
    for name, table in tables.items():
        if name not in schema:
            problems.append(f"{name}: {_home(name, keys) or _unknown('table', name, schema)}")
            continue
        repeated = getattr(schema[name], "repeated", False)
        entries = table if repeated and isinstance(table, list) else [table]
        if not all(isinstance(entry, dict) for entry in entries):
            header = f"[[{name}]]" if repeated else f"[{name}]"
            problems.append(f"{name}: must be a table; write {header} on a line of its own")
            continue
        parsed = []
        for place, entry in enumerate(entries):
            unknown = [
                f"{key}: {_home(key, keys) or _unknown('key', key, keys[name])}"
                for key in entry
                if key not in keys[name]
            ]
            known = {key: value for key, value in entry.items() if key in keys[name]}
            with scope(name).active():
                one, found = _parse(known, schema[name])
            problems += [f"{table_name(name, place, len(entries))}.{p}" for p in unknown + found]
            parsed += [] if found else [one]
        if len(parsed) == len(entries):
            settings[name] = tuple(parsed) if repeated else parsed[0]
    return settings, problems


def _parse(table: dict[str, Any], kind: type) -> tuple[Any, list[str]]:
    try:
        parsed: Any = _adapter(kind).validate_python(table)
    except ValidationError as error:
        first_per_key = {item["loc"][0]: item for item in reversed(error.errors())}
        return None, [f"{key}: {_cause(item)}" for key, item in reversed(first_per_key.items())]
    return parsed, list(parsed.problems()) if hasattr(parsed, "problems") else []


def _unknown(what: str, word: str, known: Any) -> str:
    return f"unknown {what}; {suggestion(word, known)}"


def _home(key: str, keys: Mapping[str, list[str]]) -> str:
    homes = [f"[{name}]" for name, known in keys.items() if key in known]
    return f"unknown key here; it belongs under {' or '.join(homes)}" if homes else ""


def _cause(error: Any) -> str:
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    if error["type"] == "missing":
        return "is missing, and has no default"
    if error["type"] == "too_long":
        limits = error["ctx"]
        return f"has {limits['actual_length']} values, past the limit of {limits['max_length']}"
    given = shown(error["input"])
    if error["type"] in _BOUNDS:
        (bound,) = error["ctx"].values()
        if isinstance(error["input"], str):
            with suppress(ValueError):
                given += f", which is {shown(number(error['input']))}"
        return f"must be {_BOUNDS[error['type']]} {bound:.12g}, not {given}"
    if error["type"] == "literal_error":
        return f"must be {error['ctx']['expected']}, not {given}"
    if error["type"] == "tuple_type":
        return f"must be a list, not {given}"
    return f"{error['msg']}, not {given}"
