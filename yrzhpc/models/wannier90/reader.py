"""From the files of Wannier90 to a `Model`."""

import os
import warnings
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from yrzhpc import checks
from yrzhpc.arrays import Array
from yrzhpc.errors import ArgumentError
from yrzhpc.inputfile.files import Files
from yrzhpc.inputfile.values import shown
from yrzhpc.models.table import MAX_HOPPING_RANGE, MAX_ORBITALS
from yrzhpc.models.wannier90 import spin
from yrzhpc.models.wannier90.centres import far_bond
from yrzhpc.models.wannier90.formats import Matrix
from yrzhpc.models.wannier90.identity import Reading, identity
from yrzhpc.models.wannier90.layers import as_one_slab, layered_basis, rebased, weakest_planes
from yrzhpc.models.wannier90.seed import Seed, agreed_cell, cells_differ
from yrzhpc.physics.bands.crystal import checked_cell, checked_positions
from yrzhpc.physics.bands.tight_binding import Model

MAX_ROWS = 500_000
_ROUNDING = 2e-6
_CLEAR_LAYERS = 0.6


def read_wannier90(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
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
    """Return the model in a _hr.dat or _tb.dat file, with energies in eV. Give `mu` or `filling`.

    A list of two files is the two spins of a magnet. The cell and the centres come from _tb.dat,
    .win, .wout or _centres.xyz, unless `cell` (Å) and `positions` are given, in the file's cell
    vectors. The model's first two vectors span the layers: the planes with the Miller indices
    `layers`, or those with the least hopping between them. Hoppings below `cutoff` are dropped.
    `spinful` follows `spinors` in .win by default.
    """
    try:
        names = file_names(path)
    except ValueError as error:
        raise ArgumentError("path", str(error)) from None
    try:
        run = Run(
            names,
            Files(),
            cell=cell,
            positions=positions,
            layers=layers,
            spinful=spinful,
            filling=filling,
        )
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


def file_names(given: Any) -> tuple[str, ...]:
    """Return the name of one file of hoppings, or those of a magnet's two spins."""
    names = given if isinstance(given, list | tuple) else [given]
    names = [os.fspath(name) if isinstance(name, os.PathLike) else name for name in names]
    are_names = all(isinstance(n, str) and n.strip() and n.isprintable() for n in names)
    if not are_names or len(names) not in (1, 2):
        raise ValueError(
            'must be the name of a _hr.dat or _tb.dat file, such as "sro_hr.dat", or a list of '
            f"two for the two spins, not {shown(given)}"
        )
    if len(names) == 2 and os.path.normpath(names[0]) == os.path.normpath(names[1]):
        raise ValueError(f"names {names[0]} for both spins; give it once if they are alike")
    return tuple(names)


class Run:
    """The files of one or two spins, in a cell whose first two vectors span the layers.

    The arguments after `files` are those of `read_wannier90`.
    """

    def __init__(
        self,
        names: tuple[str, ...],
        files: Files,
        *,
        cell: Any,
        positions: Any,
        layers: Any,
        spinful: Any,
        filling: Any,
    ) -> None:
        self.warnings: list[str] = []
        self.centres_from: list[str] = []
        seeds = [Seed(name, files) for name in names]
        matrix = _side_by_side([seed.matrix for seed in seeds])
        own_cell = agreed_cell([(seed.name, seed.cell) for seed in seeds if seed.cell is not None])
        if own_cell is None and cell is None:
            stem = PurePath(seeds[0].seedname).name
            raise ArgumentError(
                "file",
                f"{names[0]} has no cell; put {stem}.win with its unit_cell_cart or "
                f"{stem}.wout beside it, or give cell",
            )
        vectors = self._cell(cell, own_cell, matrix)
        # Centres refer to the files' own cell. A 2 × 2 one has no third period.
        periods = np.array(checked_cell(cell if own_cell is None else own_cell))
        frame = vectors if own_cell is None else own_cell
        centres = None
        if positions is None:
            centres = np.vstack([self._centres(seed, frame, len(periods)) for seed in seeds])
            places = centres @ np.linalg.inv(frame)
        else:
            places = _given_positions(positions, seeds, periods)
        if positions is not None or len(self.centres_from) == len(seeds):
            self._check_bonds(matrix, places @ frame, frame, len(periods))
        self.planes = self._planes(layers, matrix, places)
        self.basis = layered_basis(vectors, self.planes)
        self.cell = self.basis @ vectors
        self.matrix, self.positions = rebased(matrix, places, self.basis)
        self.spinful = self._spinful(spinful, seeds, filling)
        self._fermi_energy = seeds[0].settings.keywords.get("fermi_energy", "")
        reading = Reading(
            matrix,
            vectors if cell is None else None,
            centres,
            self.spinful if spinful is None else None,
        )
        self.identity = identity(reading, seeds)
        self.sources = list(dict.fromkeys(name for seed in seeds for name in seed.sources))
        self.warnings += dict.fromkeys(warning for seed in seeds for warning in seed.warnings)

    def require_level(self, mu: float | None, filling: float | None) -> None:
        if mu is None and filling is None:
            level = self._fermi_energy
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
        chosen = _one_of_each_conjugate_pair(matrix.bonds)
        if len(chosen) > most or np.abs(matrix.bonds[:, 2:]).max() > MAX_HOPPING_RANGE:
            raise ArgumentError(
                "cutoff",
                f"raise it, as the hoppings pass the limit of {MAX_ROWS:,} rows or "
                f"{MAX_HOPPING_RANGE} cells",
            )
        rows = list(
            zip(*matrix.bonds[chosen].T.tolist(), matrix.values[chosen].tolist(), strict=True)
        )
        keys |= {"cell": self.cell, "positions": positions, "spinful": self.spinful}
        return Model.from_table(rows, orbitals=orbitals, **{"t_ev": 1.0} | keys)

    def _cell(self, given: Any, own: Array | None, matrix: Matrix) -> Array:
        if given is None:
            return np.array(checked_cell(own))
        vectors, rows = np.eye(3), np.array(checked_cell(given))
        vectors[: len(rows), : len(rows)] = rows
        if len(rows) == 2:
            slab, _ = as_one_slab(matrix, np.zeros((matrix.orbitals, 3)))
            if slab.bonds[:, 4].any():
                raise ArgumentError(
                    "cell", "must be 3 × 3, as the file hops along its third vector"
                )
            vectors[2] = vectors[2] if own is None else own[2]
        if own is not None and cells_differ(vectors, own):
            self.warnings.append("the cell given replaces a different one in the Wannier90 files")
        return vectors

    def _centres(self, seed: Seed, cell: Array, periods: int) -> Array:
        if found := seed.centres(cell, cell[:periods]):
            self.centres_from.append(PurePath(found.name).name)
            return found.content
        if seed.orbitals > 1:
            self.warnings.append(
                f"no _centres.xyz or .wout beside {seed.name} gives the centres, so "
                "all orbitals sit at the origin; give positions unless they share one atom"
            )
        return np.zeros((seed.orbitals, 3))

    def _check_bonds(self, matrix: Matrix, centres: Array, cell: Array, periods: int) -> None:
        if bond := far_bond(matrix, centres, cell, cell[:periods]):
            origin = "the positions given"
            if self.centres_from:
                origin = f"the centres in {' and '.join(self.centres_from)}"
            self.warnings.append(
                f"{origin} may not belong to the hoppings: the strong ones from orbital "
                f"{bond.source} to {bond.target} (counted from 0) are {bond.length:.3g} Å long, "
                f"and would be {bond.nearer:.3g} Å to a nearer image. Results in a field depend "
                "on it; keep the run's .wout and _wsvec.dat beside the hoppings, or give positions "
                "in the cells that the hoppings refer to"
            )

    def _spinful(self, given: Any, seeds: list[Seed], filling: Any) -> bool:
        """Return whether the orbitals include spin, and warn if that is a doubtful guess."""
        given = None if given is None else checks.flag("spinful", given)
        spinors = [seed.win.name for seed in seeds if seed.win and seed.settings.flag("spinors")]
        if len(seeds) == 2:
            if spinors:
                raise ArgumentError(
                    "file", f"{spinors[0]} has spinors, so one file holds both spins; give only it"
                )
            if given is False:
                raise ArgumentError("spinful", "two files are the two spins; leave it out")
            return True
        if spinors and given is False:
            self.warnings.append(f"{spinors[0]} has spinors, so spinful = false counts spin twice")
        if given is None and not spinors:
            (seed,) = seeds
            electrons = None if filling is None else checks.number("filling", filling)
            win = seed.settings if seed.win else None
            if doubt := spin.doubt(seed.name, seed.matrix, win, electrons):
                self.warnings.append(doubt)
        return bool(spinors) if given is None else given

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


def _side_by_side(spins: list[Matrix]) -> Matrix:
    """Return the block-diagonal matrix of one or two spins, with the first's orbitals first."""
    if len(spins) == 1:
        return spins[0]
    first, second = spins
    if (orbitals := first.orbitals + second.orbitals) > MAX_ORBITALS:
        raise ArgumentError("file", f"the two have more than the limit of {MAX_ORBITALS} orbitals")
    bonds = np.vstack([first.bonds, second.bonds])
    bonds[len(first.bonds) :, :2] += first.orbitals
    return Matrix(orbitals, bonds, np.append(first.values, second.values))


def _given_positions(positions: Any, seeds: list[Seed], cell: Array) -> Array:
    """Return [orbital, 3]. Two spins with equally many orbitals may share one list."""
    sizes = [seed.orbitals for seed in seeds]
    is_listed = isinstance(positions, list | tuple) or np.ndim(positions) > 0
    if is_listed and sizes == [len(positions)] * 2:
        positions = [*positions, *positions]
    given = np.array(checked_positions(positions, sum(sizes), checked_cell(cell)))
    return np.pad(given, ((0, 0), (0, 3 - given.shape[1])))


def _one_of_each_conjugate_pair(bonds: Array) -> Array:
    """Return the rows with (dz, dx, dy, to) ≥ (0, 0, 0, from), in the order of their bonds."""
    source, target, dx, dy, dz = bonds.T
    leading = np.select([dz != 0, dx != 0, dy != 0], [dz, dx, dy], target - source)
    chosen = np.flatnonzero(leading >= 0)
    return chosen[np.lexsort(bonds[chosen].T[::-1])]
