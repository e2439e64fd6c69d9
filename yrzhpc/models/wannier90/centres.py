"""Whether centres belong to the hoppings, judged by the lengths of the bonds.

H(R) joins the centre τ_a to τ_b + R. Moving a centre by a cell vector without renumbering R
leaves the bands as they are, but changes the flux through every loop of bonds.
"""

from typing import NamedTuple

import numpy as np
import scipy

from yrzhpc.arrays import Array
from yrzhpc.models.wannier90 import formats
from yrzhpc.models.wannier90.formats import Matrix
from yrzhpc.models.wannier90.layers import VACUUM, lattice_points

# Two orbitals are strongly bonded if a hopping between them reaches this part of the largest.
# A judgement. It decides which bonds are tested for a nearer image.
_STRONG = 0.1
# An image is much nearer if it shortens a pair's bonds by this factor. A centre in the wrong cell
# gives √2 for two orbitals of one atom on a square lattice, and √5 for a Cu-O bond. The right
# centres give 1, unless an orbital prefers the farther of two neighbours. A judgement in between.
_MUCH_NEARER = 1.25
_EQUALLY_NEAR = 1e-5  # Å; the default of Wannier90's ws_distance_tol
_SEARCH = 2  # periods each way; the default of Wannier90's ws_search_size


class FarBond(NamedTuple):
    """Two strongly bonded orbitals, their bonds' rms length in Å, and that to a nearer image."""

    source: int
    target: int
    length: float
    nearer: float


def far_bond(matrix: Matrix, centres: Array, cell: Array, periods: Array) -> FarBond | None:
    """Return the strong bond that gains most by moving its target by `periods`, if it gains much.

    All hoppings d between two orbitals move together, so their lengths are averaged with the
    weights |t|². A single long bond proves nothing, since symmetry may forbid the shorter one.
    """
    strong = _strong_pairs(matrix)
    if not len(strong.values):
        return None
    moves, weights = _moves(strong, centres, cell), np.abs(strong.values) ** 2
    pairs, pair = np.unique(strong.bonds[:, :2] @ (matrix.orbitals, 1), return_inverse=True)
    weights /= np.bincount(pair, weights)[pair]
    square = np.bincount(pair, weights * (moves**2).sum(axis=1))
    mean = np.transpose([np.bincount(pair, weights * component) for component in moves.T])
    moved = mean + _nearest_shifts(mean, periods) @ periods
    nearer = (square - (mean**2).sum(axis=1) + (moved**2).sum(axis=1)).clip(0)
    excess = np.sqrt(square) - _MUCH_NEARER * np.sqrt(nearer)
    if excess[worst := excess.argmax()] < _EQUALLY_NEAR:
        return None
    source, target = sorted(divmod(int(pairs[worst]), matrix.orbitals))
    return FarBond(source, target, np.sqrt(square[worst]), np.sqrt(nearer[worst]))


def mean_square_length(
    matrix: Matrix, centres: Array, cell: Array, mesh: Array | None = None
) -> float:
    """Return Σ |t|² d² / Σ |t|² over strong pairs in Å², with d up to a k mesh's period."""
    strong = _strong_pairs(matrix)
    moves, weights = _moves(strong, centres, cell), np.abs(strong.values) ** 2
    if mesh is not None:
        periods = mesh[:, None] * cell
        moves += _nearest_shifts(moves, periods) @ periods
    return float(weights @ (moves**2).sum(axis=1) / (weights.sum() or 1))


def distance_between(first: Array, second: Array, periods: Array) -> float:
    """Return how far two sets of centres differ, apart from moves by `periods`, in Å."""
    moves = second - first
    return float(np.linalg.norm(moves + _nearest_shifts(moves, periods) @ periods, axis=1).max())


def spread_to_nearest(matrix: Matrix, centres: Array, cell: Array, mesh: Array) -> Matrix:
    """Return each hopping shared between its target's nearest images, as use_ws_distance does."""
    periods, moves = mesh[:, None] * cell, _moves(matrix, centres, cell)
    nearest = _nearest_shifts(moves, periods)
    moves += nearest @ periods
    limit = np.linalg.norm(moves, axis=1) + _EQUALLY_NEAR
    steps = lattice_points(1)
    ties = np.transpose([np.linalg.norm(moves + step @ periods, axis=1) < limit for step in steps])
    element, step = np.nonzero(ties)
    return formats.spread(matrix, ties.sum(axis=1), (nearest[element] + steps[step]) * mesh)


def across_vacuum(matrix: Matrix, centres: Array, periods: Array) -> Array:
    """Return the centres with bonded ones side by side, along the vectors that nothing hops along.

    With one k point along a vector, H(R) says nothing of the cell that a centre lies in, and
    Wannier90 wraps a layer at half the height to both ends of the cell.
    """
    is_hopped = matrix.bonds[np.abs(matrix.values) > VACUUM, 2:].any(axis=0)
    free = periods[~is_hopped[: len(periods)]]
    centres = centres.copy()
    if not len(free):
        return centres
    inverse = np.linalg.pinv(periods)[:, ~is_hopped[: len(periods)]]
    # The tree of the strongest bonds, so that a slab may be thicker than half the cell.
    tree = scipy.sparse.csgraph.minimum_spanning_tree(-_largest_hoppings(matrix))
    _, parts = scipy.sparse.csgraph.connected_components(tree, directed=False)
    for root in np.unique(parts, return_index=True)[1]:
        order, parent = scipy.sparse.csgraph.breadth_first_order(tree, root, directed=False)
        for orbital in order[1:]:
            step = centres[orbital] - centres[parent[orbital]]
            centres[orbital] -= np.rint(step @ inverse) @ free
    return centres


def _largest_hoppings(matrix: Matrix) -> Array:
    """Return the largest |t| between each two orbitals, leaving out their own energies."""
    source, target = matrix.bonds[:, :2].T
    is_hopping = (source != target) | matrix.bonds[:, 2:].any(axis=1)
    largest = np.zeros((matrix.orbitals,) * 2)
    np.maximum.at(largest, (source, target), np.abs(matrix.values) * is_hopping)
    return largest


def _strong_pairs(matrix: Matrix) -> Matrix:
    """Return the main hoppings between different orbitals that are strongly bonded."""
    largest = _largest_hoppings(matrix)
    source, target = matrix.bonds[:, :2].T
    of_pair = largest[source, target]
    kept = (source != target) & (of_pair > _STRONG * largest.max())
    kept &= np.abs(matrix.values) > _STRONG * of_pair
    return Matrix(matrix.orbitals, matrix.bonds[kept], matrix.values[kept])


def _moves(matrix: Matrix, centres: Array, cell: Array) -> Array:
    """Return d = R + τ_to − τ_from of each element, in Å."""
    bonds = matrix.bonds
    return bonds[:, 2:] @ cell + centres[bonds[:, 1]] - centres[bonds[:, 0]]


def _nearest_shifts(moves: Array, periods: Array) -> Array:
    """Return the whole n that makes each move + n @ periods shortest."""
    rounded = -np.rint(moves @ np.linalg.pinv(periods)).astype(int)
    moves = moves + rounded @ periods
    best, least = np.zeros_like(rounded), np.zeros(len(moves))
    for step in np.unique(lattice_points(_SEARCH)[:, : len(periods)], axis=0):
        vector = step @ periods
        change = 2 * moves @ vector + vector @ vector  # of the squared length
        is_shorter = change < least
        best[is_shorter], least[is_shorter] = step, change[is_shorter]
    return rounded + best
