"""What identifies the saved results of a Wannier90 model: its numbers, and no name or comment.

Release 1.0 took some centres, images and spins wrongly from the same files. So the identity is
that of its reading, which finds its saved results, and a correction where today's differs.
"""

import hashlib
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.models.wannier90 import formats
from yrzhpc.models.wannier90.formats import Matrix
from yrzhpc.models.wannier90.seed import Seed

_SAME_HOPPING = 1e-12  # eV; the same terms, summed in another order


class Reading(NamedTuple):
    """What was taken from the files. A part that the input gives itself is None."""

    matrix: Matrix
    cell: Array | None
    centres: Array | None
    spinful: bool | None


def identity(reading: Reading, seeds: list[Seed]) -> dict[str, str | bool | None]:
    """Return the entries of the model's identity that depend on its files."""
    is_new_kind = len(seeds) > 1 or seeds[0].is_tb
    first = reading if is_new_kind else _first_reading(reading, seeds[0])
    entries: dict[str, str | bool | None] = {"file": _digest(first)}
    if first.spinful is not None:
        entries["spinful"] = first.spinful or None
    if not _agree(first, reading):
        entries["correction"] = _digest(reading) + " with spin" * bool(reading.spinful)
    return entries


def _first_reading(reading: Reading, seed: Seed) -> Reading:
    """Return what release 1.0 took from a _hr.dat file and the companions of exactly its name."""

    def flag(keyword: str) -> bool:
        keywords = seed.settings.keywords if seed.win and seed.win.is_own else {}
        return keywords.get(keyword, "").lstrip(".").startswith("t")

    matrix = seed.hoppings.matrix
    with suppress(ValueError):  # that release refused the files, and so saved nothing
        if seed.wsvec and seed.wsvec.is_own:
            matrix = formats.spread_by_wsvec(seed.wsvec.content, seed.hoppings)
    centres = None
    if reading.centres is not None:
        centres = seed.wout.content.centres if seed.wout and seed.wout.is_own else None
        if seed.xyz and seed.xyz.is_own and (centres is None or not flag("translate_home_cell")):
            centres = seed.xyz.content
        if centres is None:
            centres = np.zeros_like(reading.centres)
    return Reading(
        matrix, reading.cell, centres, None if reading.spinful is None else flag("spinors")
    )


def _agree(first: Reading, second: Reading) -> bool:
    one, other = first.matrix, second.matrix
    in_one, in_other = one.values != 0, other.values != 0
    return (
        first.spinful == second.spinful
        and np.array_equal(np.asarray(first.centres), np.asarray(second.centres))
        and np.array_equal(one.bonds[in_one], other.bonds[in_other])
        and np.allclose(one.values[in_one], other.values[in_other], rtol=0, atol=_SAME_HOPPING)
    )


def _digest(reading: Reading) -> str:
    _, bonds, values = reading.matrix
    digest = ""
    for array in (bonds, values.real, values.imag, reading.cell, reading.centres):
        if array is not None:
            hashed = hashlib.sha256(digest.encode())
            hashed.update(np.ascontiguousarray(array + 0.0, dtype="<f8").tobytes())
            digest = hashed.hexdigest()
    return digest
