"""Wannier90's files of hoppings: _hr.dat, _tb.dat and _wsvec.dat. Errors give only the cause."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.models.wannier90 import fortran
from yrzhpc.models.wannier90.fortran import Lines

# The files have six decimals, and some are averages of rounded values.
_HERMITIAN_TO = 2e-5
_SPREAD_HERMITIAN_TO = 1e-3


class Matrix(NamedTuple):
    """The elements ⟨from, 0| H |to, R⟩ in eV, conjugates included."""

    orbitals: int
    bonds: Array
    """[element, (from, to, R1, R2, R3)], with orbitals from 0."""
    values: Array


class Hoppings(NamedTuple):
    """What a _hr.dat or _tb.dat file holds. Only the latter has a cell and centres, in Å."""

    matrix: Matrix
    omits_rows: bool
    doubt: str | None
    """Why the file may be cut short, although it can be read."""
    cell: Array | None = None
    centres: Array | None = None


class Images(NamedTuple):
    """What a _wsvec.dat file holds: for each element, the images of its target that share it."""

    bonds: Array
    counts: Array
    shifts: Array
    """[image, 3] in cell vectors, for one element after another."""


def parse_hoppings(text: str) -> Hoppings:
    """Return a _hr.dat or a _tb.dat file. Its content tells which, since names vary."""
    header = _filled_lines(text)
    first = next(header, None)
    cell = None
    if first and re.fullmatch(r"\s*([-+.\d][-+.\deEdD]*[\s,]+){2}[-+.\d][-+.\deEdD]*\s*", first[1]):
        vectors = [first, next(header, first), next(header, first)]
        cell = np.array([fortran.numbers(line, f"line {n}", 3) for n, line, _ in vectors])
        first = next(header, None)
    if first is None or (second := next(header, None)) is None:
        raise ValueError("is empty, or cut short in its first lines")
    sizes = [line.split()[0] for _, line, _ in (first, second)]
    if not all(re.fullmatch(r"[1-9]\d{0,8}", size) for size in sizes):
        raise ValueError(
            "is not a _hr.dat or _tb.dat file, which has a comment, the cell (in _tb.dat), "
            "and then the number of orbitals and of cells"
        )
    orbitals, cells = map(int, sizes)
    weights, start = _degeneracies(header, cells)
    if cell is None:
        bonds, values = _hr_elements(fortran.read_lines(text, start))
        centres = None
    else:
        bonds, values, centres = _tb_elements(fortran.read_lines(text, start), orbitals)
    return _assembled(Matrix(orbitals, bonds, values), weights)._replace(cell=cell, centres=centres)


def _filled_lines(text: str) -> Iterator[tuple[int, str, int]]:
    """Yield the number, text and end of each line that is not blank, after the comment."""
    for place, line in enumerate(re.finditer(r"(?m)^.*$", text), 1):
        if place > 1 and line[0].strip():
            yield place, line[0], line.end()


def _degeneracies(header: Iterator[tuple[int, str, int]], cells: int) -> tuple[Array, int]:
    """Return the degeneracy of each cell, and the character at which the hoppings start."""
    weights: list[float] = []
    for place, line, end in header:
        weights += fortran.numbers(line, f"line {place}")
        if len(weights) == cells and min(weights) >= 1:
            return np.array(weights), end
        if len(weights) >= cells:
            raise ValueError(
                f"does not list {cells} degeneracies, each at least 1, after its sizes"
            )
    raise ValueError("is cut short before its hoppings")


def _hr_elements(lines: Lines) -> tuple[Array, Array]:
    """Return the bonds and values of rows "R1 R2 R3 from to real imaginary"."""
    table = lines.table(lines.widths > 0, 7)
    bonds = fortran.whole(table[:, :5])[:, [3, 4, 0, 1, 2]]
    bonds[:, :2] -= 1
    return bonds, table[:, 5] + 1j * table[:, 6]


def _tb_elements(lines: Lines, orbitals: int) -> tuple[Array, Array, Array | None]:
    """Return the bonds, values and centres of a _tb.dat file.

    Under each "R1 R2 R3" stand rows "from to real imaginary". The cells then come again with the
    position operator, whose diagonal at R = 0 is the centres. Without all of those they are None.
    """
    is_cell = lines.widths == 3
    if not is_cell[:1].any():
        raise ValueError("is damaged or cut short: its hoppings must start with a cell, R1 R2 R3")
    cells = fortran.whole(lines.table(is_cell, 3))
    owner = np.cumsum(is_cell) - 1
    is_position = np.logical_or.accumulate(lines.widths == 8) & ~is_cell
    is_hopping = ~is_cell & ~is_position
    table = lines.table(is_hopping, 4)
    bonds = np.hstack([fortran.whole(table[:, :2]) - 1, cells[owner[is_hopping]]])

    lines.require(is_position, 8)
    if is_position.any() and len(cells) < 2 * owner[is_position.argmax()]:
        raise ValueError("is cut short: the positions, which follow the hoppings, lack some cells")
    at_home = lines.table(is_position & ~cells.any(axis=1)[owner], 8)
    diagonal = at_home[at_home[:, 0] == at_home[:, 1]]
    is_whole = np.array_equal(diagonal[:, 0], np.arange(len(diagonal)) + 1)
    centres = diagonal[:, 2::2] if is_whole and len(diagonal) == orbitals else None
    return bonds, table[:, 2] + 1j * table[:, 3], centres


def _assembled(listed: Matrix, weights: Array) -> Hoppings:
    """Return the rows of a file divided by their cells' degeneracies, once they prove whole."""
    orbitals, bonds, values = listed
    expected = len(weights) * orbitals**2
    shortfall = f"it has {len(bonds):,} of {expected:,} rows of hoppings"
    if not len(bonds):
        raise ValueError(f"is cut short: {shortfall}")
    if len(bonds) > expected:
        raise ValueError(f"has {len(bonds):,} rows of hoppings, but its header says {expected:,}")
    if bonds[:, :2].min() < 0 or bonds[:, :2].max() >= orbitals:
        raise ValueError(f"names an orbital outside 1 to {orbitals}")
    (bond_keys,), (cell_keys,) = _keys(bonds), _keys(bonds[:, 2:])
    if len(np.unique(bond_keys)) < len(bonds):
        raise ValueError("gives a hopping twice")
    _, first, cell = np.unique(cell_keys, return_index=True, return_inverse=True)
    if len(first) > len(weights):
        raise ValueError(f"has {len(first):,} cells, but its header says {len(weights):,}")
    cell = first.argsort().argsort()[cell]  # in the order of the file, as the degeneracies are
    doubt = None
    if omits_rows := len(bonds) < expected:
        steps = bonds[np.sort(first), 2:]
        doubt = _check_omissions(steps, np.bincount(cell) / orbitals**2, weights, shortfall)
    values /= weights[cell]
    try:
        matrix = _hermitian(listed, _HERMITIAN_TO)
    except ValueError as error:
        if omits_rows:
            raise ValueError(f"is cut short: {shortfall}, and without the rest {error}") from None
        raise
    return Hoppings(matrix, omits_rows, doubt)


def _check_omissions(steps: Array, shares: Array, weights: Array, shortfall: str) -> str | None:
    """Tell a file that omits its zeros from one that is cut short. Return any remaining doubt.

    `steps` are the cells in the order of the file, and `shares` the part of each that is listed.
    """
    # Wannier90 lists the cells from −R to R, so that a whole file ends on the reverse of its start.
    is_mirrored = len(steps) > 2 and (steps == -steps[::-1]).all()
    reaches_its_end = is_mirrored and shares[0] == shares[-1]
    if (shares[:-1] == 1).all() and len(weights) > 1 and not reaches_its_end:
        raise ValueError(f"is cut short: {shortfall}")
    if len(steps) == len(weights):
        return None
    cells = f"has rows for only {len(steps):,} of its {len(weights):,} cells"
    if np.ptp(weights):
        raise ValueError(
            f"{cells}, so their degeneracies cannot be told; either it is cut short, "
            "or each cell of zeros needs one row"
        )
    return None if is_mirrored else f"{cells}; the rest count as zero, so see that it is whole"


def wants_nearest_images(wsvec: str) -> bool:
    """Return whether the comment of a _wsvec.dat says that hoppings are still to be shared out."""
    comment = wsvec[: wsvec.find("\n") + 1].lower()
    return not re.search(r"use_ws_distance\W*f|write_ndegen_applied\W*t", comment)


def parse_wsvec(text: str) -> Images:
    """Return the records "R1 R2 R3 from to", a count, and that many shifts "T1 T2 T3"."""
    lines = fortran.read_lines(text, text.find("\n") + 1 or len(text))
    is_bond = lines.widths == 5
    is_bond[:1] = True
    is_count = np.append(False, is_bond)[:-1]
    is_shift = ~is_bond & ~is_count
    lines.require(lines.widths > 0, np.select([is_count, is_bond], [1, 5], 3))
    bonds = fortran.whole(lines.table(is_bond, 5))[:, [3, 4, 0, 1, 2]]
    bonds[:, :2] -= 1
    starts = np.flatnonzero(is_bond)
    listed = np.diff(starts, append=len(is_bond)) - 2
    counts = np.zeros(len(starts))
    counts[: is_count.sum()] = lines.table(is_count, 1).ravel()
    if (wrong := (counts != listed) | (counts < 1)).any():
        place = lines.places[starts[wrong.argmax()]]
        raise ValueError(f"is cut short or damaged: the vectors after line {place} are miscounted")
    return Images(bonds, listed, fortran.whole(lines.table(is_shift, 3)))


def spread_by_wsvec(images: Images, hoppings: Hoppings) -> Matrix:
    """Return each hopping shared between the images of its target that _wsvec.dat lists."""
    matrix = hoppings.matrix
    known, wanted = _keys(matrix.bonds, images.bonds)
    place = np.searchsorted(known, wanted).clip(max=len(known) - 1)
    is_found = known[place] == wanted
    if not (is_found.all() or hoppings.omits_rows):
        raise ValueError("is from another run: it names hoppings in other cells or orbitals")
    uses = np.bincount(place[is_found], minlength=len(known))
    if uses.max() > 1:
        raise ValueError("gives a hopping twice")
    if matrix.values[uses == 0].any() or not uses.any():
        lacking = np.count_nonzero(uses == 0)
        raise ValueError(f"is cut short, or from another run: it lacks {lacking:,} hoppings")
    values = np.where(is_found, matrix.values[place], 0)
    return spread(Matrix(matrix.orbitals, images.bonds, values), images.counts, images.shifts)


def spread(matrix: Matrix, counts: Array, shifts: Array) -> Matrix:
    """Return each element shared equally between `counts` images, which `shifts` lists in turn."""
    bonds = np.repeat(matrix.bonds, counts, axis=0)
    bonds[:, 2:] += shifts
    values = np.repeat(matrix.values / counts, counts)
    return _hermitian(Matrix(matrix.orbitals, bonds, values), _SPREAD_HERMITIAN_TO)


def _keys(*tables: Array) -> list[Array]:
    """Return one integer for each row of each table, which sorts as the rows do."""
    extents = np.max([np.abs(table).max(axis=0, initial=0) for table in tables], axis=0)
    if np.prod(2.0 * extents + 1) > 2.0**62:
        raise ValueError(f"is damaged: it has a cell or an orbital numbered {extents.max()}")
    keys = [np.zeros(len(table), dtype=np.int64) for table in tables]
    for key, table in zip(keys, tables, strict=True):
        for column, extent in zip(table.T, extents.tolist(), strict=True):
            key *= 2 * extent + 1
            key += column
    return keys


def _hermitian(matrix: Matrix, tolerance: float) -> Matrix:
    """Return the matrix sorted, with repeats summed, and rounding averaged away."""
    reverse = matrix.bonds[:, [1, 0, 2, 3, 4]]
    reverse[:, 2:] *= -1
    own_keys, reverse_keys = _keys(matrix.bonds, reverse)
    keys = np.union1d(own_keys, reverse_keys)
    own_place, reverse_place = np.searchsorted(keys, own_keys), np.searchsorted(keys, reverse_keys)
    bonds = np.empty((len(keys), 5), dtype=np.int32)
    bonds[own_place], bonds[reverse_place] = matrix.bonds, reverse
    del reverse, keys, own_keys, reverse_keys  # together as large as the file
    forward, backward = np.zeros(len(bonds), dtype=complex), np.zeros(len(bonds), dtype=complex)
    np.add.at(forward, own_place, matrix.values)
    np.add.at(backward, reverse_place, matrix.values.conj())
    errors = np.abs(forward - backward)
    if errors.max() > tolerance:
        source, target, *cell = bonds[errors.argmax()].tolist()
        raise ValueError(
            f"is not Hermitian: the hopping from orbital {source + 1} to {target + 1} at R = "
            f"{tuple(cell)} differs from the conjugate of its reverse by {errors.max():.3g} eV"
        )
    forward += backward
    forward /= 2
    return Matrix(matrix.orbitals, bonds, forward)
