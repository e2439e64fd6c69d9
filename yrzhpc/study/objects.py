"""Python's `Model` and orders, written as the tables that mean the same.

The tables are what a result file saves, so such a run resumes and loads as any other.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from yrzhpc import checks
from yrzhpc.errors import ArgumentError
from yrzhpc.inputfile.values import plain_key
from yrzhpc.physics.bands.charge_order import (
    NO_ORDER,
    ChargeOrder,
    Wave,
    check_waves,
    on_coupled_part,
)
from yrzhpc.physics.bands.tight_binding import Model

_ORDER_TABLES = ("order", "cdw", "wave")


def as_tables(source: Mapping[str, Any]) -> dict[str, Any]:
    """Return the input with tables in place of a `Model`, a `ChargeOrder` and `Wave`s."""
    tables: dict[str, Any] = {}
    model: Model | None = None
    order: list[Any] = []
    for name, given in source.items():
        parts = given if isinstance(given, list | tuple) else [given]
        has_objects = any(isinstance(part, ChargeOrder | Wave) for part in parts)
        if plain_key(name) == "model" and isinstance(given, Model):
            model = given
        elif plain_key(name) == "order" or (has_objects and plain_key(name) in _ORDER_TABLES):
            order += [checks.instance(name, p, ChargeOrder, Wave) for p in parts if p is not None]
        else:
            tables[name] = given
    if model is not None:
        with checks.parts_of("order"):
            check_waves(tuple(order), model)
        order = [on_coupled_part(part, model) for part in order]
        _add(tables, "model", _model_table(model.coupled_part))
        _add_energy_unit(tables, model)
    _add_order(tables, [part for part in order if part != NO_ORDER])
    return tables


def _model_table(model: Model) -> dict[str, Any]:
    keys = {field.name: getattr(model, field.name) for field in fields(model)}
    del keys["t_ev"], keys["auxiliary"]
    if not model.mu_orbitals:  # a table takes no empty list
        keys |= {"mu": 0.0, "mu_orbitals": None}
    return keys | {"kind": "table", "hoppings": _rows(model)}


def _rows(model: Model) -> list[list[complex]]:
    """Return a row for each bond. A `Model` adds up a bond given twice, which a table refuses."""
    bonds: dict[tuple[int, ...], complex] = defaultdict(float)
    for row in model.hoppings:
        bond = (row.source, row.target, row.dx, row.dy, row.dz)
        reverse = (row.target, row.source, -row.dx, -row.dy, -row.dz)
        if reverse in bonds:
            bonds[reverse] += row.amplitude.conjugate()
        else:
            bonds[bond] += row.amplitude
    return [[*(bond if bond[4] else bond[:4]), amplitude] for bond, amplitude in bonds.items()]


def _add_energy_unit(tables: dict[str, Any], model: Model) -> None:
    """Put the model's t into [units], which may set it only if the model has the default."""
    name = next((name for name in tables if plain_key(name) == "units"), "units")
    units = tables.get(name) or {}
    if model.t_ev == Model.t_ev or not isinstance(units, Mapping):
        return
    given = next((value for key, value in units.items() if plain_key(key) == "t_ev"), None)
    if given is None:
        tables[name] = {**units, "t_ev": model.t_ev}
    elif given != model.t_ev:
        raise ArgumentError("units.t_ev", f"the model's own is {model.t_ev:g}; leave it out")


def _add_order(tables: dict[str, Any], order: list[ChargeOrder | Wave]) -> None:
    """Write the first `ChargeOrder` that [cdw] can hold as that, and the rest as [[wave]]s."""
    first = next((p for p in order if isinstance(p, ChargeOrder) and _suits_cdw(p)), None)
    if first is not None:
        order.remove(first)
        qx, qy = np.broadcast_to(first.wavevector, 2)
        _add(tables, "cdw", asdict(first) | {"wavevector": {"x": qx, "y": qy}})
    waves = [w for part in order for w in (part.waves if isinstance(part, ChargeOrder) else [part])]
    # A table takes no empty list, and a wave on no orbital has no effect.
    waves = [replace(w, amplitude=0.0, orbitals=None) if w.orbitals == () else w for w in waves]
    if waves:
        _add(tables, "wave", [asdict(wave) for wave in waves])


def _suits_cdw(order: ChargeOrder) -> bool:
    return order.amplitude >= 0 and all(0 < q < 1 for q in np.atleast_1d(order.wavevector))


def _add(tables: dict[str, Any], name: str, table: Any) -> None:
    if any(plain_key(other) == name and tables[other] is not None for other in tables):
        raise ArgumentError(name, "is given both as a table and as an object; keep one")
    tables[name] = table
