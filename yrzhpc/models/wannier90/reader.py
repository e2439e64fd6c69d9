"""From a _hr.dat file and its companions to a `Model`."""

import hashlib
import os
import re
import warnings
from collections.abc import Callable
from pathlib import PurePath
from typing import Any

import numpy as np

from yrzhpc import checks
from yrzhpc.arrays import Array
from yrzhpc.errors import ArgumentError, InputError
from yrzhpc.inputfile.files import Files
from yrzhpc.models.table import MAX_HOPPING_RANGE, MAX_ORBITALS
from yrzhpc.models.wannier90 import formats
from yrzhpc.models.wannier90.formats import Matrix, Setup
from yrzhpc.models.wannier90.layers import as_one_slab, layered_basis, rebased, weakest_planes
from yrzhpc.physics.bands.crystal import checked_cell, checked_positions
from yrzhpc.physics.bands.tight_binding import Model

MAX_ROWS = 500_000
_ROUNDING = 2e-6
_CLEAR_LAYERS = 0.6


def read_wannier90(
    path: str | os.PathLike[str],
    *,
    mu: float | None = None,
    filling: float | None = None,
    cutoff: float = 0.0,
    cell: Any = None,
    positions: Any = None,
    layers: Any = None,
    spinful: bool | None = None,
    observed: Any = None,
    ordered: Any = None,
    weight: float = 1.0,
    mass_enhancement: Any = 1.0,
) -> Model:
    """The model in a _hr.dat file, with energies in eV. Give `mu` or `filling`.

    The cell comes from .win or .wout and the centres from _centres.xyz or .wout, unless `cell` (Å)
    and `positions` are given, in the file's cell vectors. The model's first two vectors span the
    layers: the planes with the Miller indices `layers`, or those with the least hopping between
    them. Hoppings below `cutoff` are dropped. `spinful` follows `spinors` in .win by default.
    """
    if not isinstance(path, str | os.PathLike):
        raise checks.refuse("path", "must be the name of a _hr.dat file", path)
    try:
        run = Run(os.fspath(path), Files(), cell, positions, layers, spinful)
    except ArgumentError as error:
        raise ArgumentError("path" if error.name == "file" else error.name, error.cause) from None
    run.require_level(mu, filling)
    model = run.model(
        cutoff,
        mu=mu,
        filling=filling,
        observed=observed,
        ordered=ordered,
        weight=weight,
        mass_enhancement=mass_enhancement,
    )
    for warning in run.warnings:
        warnings.warn(warning, stacklevel=2)
    return model


class Run:
    """The files of one Wannier90 run, in a cell whose first two vectors span the layers."""

    def __init__(
        self, name: str, files: Files, cell: Any, positions: Any, layers: Any, spinful: Any
    ) -> None:
        self._files = files
        self.digest = ""
        """Of the numbers read, so that neither a path nor a comment changes it."""
        self.warnings: list[str] = []
        self.sources: list[str] = []
        seed = re.sub(r"(?i)_hr\.dat$|\.\w+$", "", name)
        matrix = self._parsed(name, formats.parse_hr)
        if matrix is None:
            raise ArgumentError("file", f"there is no {files.folder / name}")
        if matrix.orbitals > MAX_ORBITALS:
            raise ArgumentError(
                "file", f"{name} has more than the limit of {MAX_ORBITALS} orbitals"
            )
        matrix = self._parsed(f"{seed}_wsvec.dat", formats.spread_by_wsvec, matrix) or matrix
        self._hash(matrix.bonds, matrix.values.real, matrix.values.imag)
        self.win: Setup = self._parsed(f"{seed}.win", formats.parse_win) or Setup()
        wout = self._parsed(f"{seed}.wout", formats.parse_wout) or Setup()
        own_cell = wout.cell if self.win.cell is None else self.win.cell
        if own_cell is None and cell is None:
            stem = PurePath(seed).name
            raise ArgumentError(
                "file",
                f"{name} has no cell; put {stem}.win with its unit_cell_cart or "
                f"{stem}.wout beside it, or give cell",
            )
        if wout.cell is not None and _differ(wout.cell, own_cell):
            raise ArgumentError(
                "file", f"{seed}.win and {seed}.wout have different cells; remove one"
            )
        vectors = self._cell(cell, own_cell, matrix)
        if positions is None:
            centres = self._centres(seed, wout, matrix.orbitals)
            positions = centres @ np.linalg.inv(vectors if own_cell is None else own_cell)
        else:
            sized = checked_cell(cell if own_cell is None else own_cell)
            positions = checked_positions(positions, matrix.orbitals, sized)
        given = np.array(positions)
        places = np.pad(given, ((0, 0), (0, 3 - given.shape[1])))
        self.planes = self._planes(layers, matrix, places)
        self.basis = layered_basis(vectors, self.planes)
        self.cell = self.basis @ vectors
        self.matrix, self.positions = rebased(matrix, places, self.basis)
        self.spinful = self.win.spinors if spinful is None else spinful
        if self.win.spinors and not self.spinful:
            self.warnings.append(f"{seed}.win has spinors, so spinful = false counts spin twice")

    def require_level(self, mu: float | None, filling: float | None) -> None:
        if mu is None and filling is None:
            level = self.win.fermi_energy
            hint = f"; the .win file's fermi_energy, {level}, is never taken unasked" * bool(level)
            raise ArgumentError("mu", f"a Wannier90 model needs mu (eV) or filling{hint}")

    def model(self, cutoff: float, *, most: float = MAX_ROWS, **keys: Any) -> Model:
        cutoff = checks.number("cutoff", cutoff, least=0)
        orbitals, bonds, values = self.matrix
        if np.abs(values.imag).max() < _ROUNDING:  # real models take a faster solver
            values = values.real
        on_site = (bonds[:, 0] == bonds[:, 1]) & ~bonds[:, 2:].any(axis=1)
        kept = ((np.abs(values) >= cutoff) | on_site) & (values != 0)
        if not (kept & ~on_site).any():
            largest = np.abs(values[~on_site]).max(initial=0)
            raise ArgumentError("cutoff", f"leaves no hopping, as the largest is {largest:.3g} eV")
        matrix, positions = as_one_slab(Matrix(orbitals, bonds[kept], values[kept]), self.positions)
        rows = sorted(
            (a, b, x, y, z, value)
            for (a, b, x, y, z), value in zip(matrix.bonds.tolist(), matrix.values, strict=True)
            if (z, x, y, b) >= (0, 0, 0, a)
        )
        if len(rows) > most or np.abs(matrix.bonds[:, 2:]).max() > MAX_HOPPING_RANGE:
            raise ArgumentError(
                "cutoff",
                f"raise it, as the hoppings pass the limit of {MAX_ROWS:,} rows or "
                f"{MAX_HOPPING_RANGE} cells",
            )
        keys |= {"cell": self.cell, "positions": positions, "spinful": self.spinful}
        return Model.from_table(rows, orbitals=orbitals, **{"t_ev": 1.0} | keys)

    def _parsed(self, name: str, parse: Callable[..., Any], *more: Any) -> Any:
        try:
            if (text := self._files.read(name)) is None:
                return None
            self.sources.append(PurePath(name).name)
            return parse(text, *more)
        except ValueError as error:
            place = "" if isinstance(error, InputError) else f"{name} "
            raise ArgumentError("file", f"{place}{error}") from None

    def _hash(self, *arrays: Array) -> None:
        for array in arrays:
            data = (array + 0.0).astype("<f8").tobytes()
            self.digest = hashlib.sha256(self.digest.encode() + data).hexdigest()

    def _cell(self, given: Any, own: Array | None, matrix: Matrix) -> Array:
        if given is None:
            vectors = np.array(checked_cell(own))
            self._hash(vectors)
            return vectors
        vectors, rows = np.eye(3), np.array(checked_cell(given))
        vectors[: len(rows), : len(rows)] = rows
        if len(rows) == 2:
            slab, _ = as_one_slab(matrix, np.zeros((matrix.orbitals, 3)))
            if slab.bonds[:, 4].any():
                raise ArgumentError(
                    "cell", "must be 3 × 3, as the file hops along its third vector"
                )
            vectors[2] = vectors[2] if own is None else own[2]
        if own is not None and _differ(vectors, own):
            self.warnings.append("the cell given replaces a different one in the Wannier90 files")
        return vectors

    def _centres(self, seed: str, wout: Setup, orbitals: int) -> Array:
        name, centres = f"{seed}.wout", wout.centres
        if centres is None or not self.win.translated:
            listed = self._parsed(f"{seed}_centres.xyz", formats.parse_centres)
            if listed is not None:
                name, centres = f"{seed}_centres.xyz", listed
                if self.win.translated:
                    self.warnings.append(
                        f"translate_home_cell may have moved the centres in {name} away from "
                        f"their hoppings; put {seed}.wout beside it, or give positions"
                    )
        if centres is None:
            if orbitals > 1:
                self.warnings.append(
                    f"no _centres.xyz or .wout beside {seed}_hr.dat gives the centres, so "
                    "all orbitals sit at the origin; give positions unless they share one atom"
                )
            centres = np.zeros((orbitals, 3))
        if len(centres) != orbitals:
            raise ArgumentError(
                "file",
                f"{name} is cut short, or from another run: it has {len(centres)} centres "
                f"for {orbitals} orbitals",
            )
        self._hash(centres)
        return centres

    def _planes(self, given: Any, matrix: Matrix, positions: Array) -> Array:
        if given is not None:
            planes = checks.numbers("layers", given, least=-4, most=4)
            if planes.shape != (3,) or not planes.any() or (planes % 1).any():
                raise checks.refuse("layers", "must be Miller indices, such as [0, 0, 1]", given)
            return planes.astype(int) // np.gcd.reduce(planes.astype(int))
        planes, ratio = weakest_planes(matrix, positions)
        if ratio > _CLEAR_LAYERS:
            self.warnings.append(
                f"the hoppings show no clear layers; the planes {planes.tolist()} were taken, "
                "and the key layers chooses others"
            )
        return planes


def _differ(first: Array, second: Any) -> bool:
    return not np.allclose(first, second, rtol=1e-3, atol=1e-3)
