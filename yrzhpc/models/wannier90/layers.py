"""Finds a crystal's layers, and a cell whose first two vectors span them."""

import numpy as np
import scipy

from yrzhpc.arrays import Array
from yrzhpc.models.wannier90.formats import Matrix

# Ten units of a file's last digit, in eV. Layers coupled by less are apart.
VACUUM = 1e-5
_CLEARLY_WEAKER = 0.7


def weakest_planes(matrix: Matrix, positions: Array) -> tuple[Array, float]:
    """The Miller indices of the planes least hopped across, and that hopping over the next least.

    Distances would mislead: an infinite-layer nickelate's shortest axis is its normal.
    """
    bonds, weights = matrix.bonds, np.abs(matrix.values) ** 2
    planes = lattice_points(4)
    planes = planes[(np.gcd.reduce(planes, axis=1) == 1) & (planes @ (1, 10, 100) > 0)]
    steps = bonds[:, 2:]
    moves = steps + positions[bonds[:, 1]] - positions[bonds[:, 0]]
    # By cells or by centres, whichever is less: either may hide layers that the other shows.
    forms = [(d.T * weights) @ d for d in (steps, moves)]
    costs = np.min([((planes @ form) * planes).sum(axis=1) for form in forms], axis=0)
    costs = np.sqrt(costs.clip(0)) + VACUUM * np.abs(planes).sum(axis=1)
    best, third = int(costs.argmin()), int((planes == (0, 0, 1)).all(axis=1).argmax())
    if costs[best] > _CLEARLY_WEAKER * costs[third]:
        best = third
    return planes[best], float(costs[best] / np.delete(costs, best).min())


def layered_basis(cell: Array, planes: Array) -> Array:
    """Whole rows N, such that N @ cell is a primitive cell with two vectors in the planes."""
    if np.abs(planes).sum() == 1:
        return np.roll(np.eye(3, dtype=int), 2 - int(np.abs(planes).argmax()), axis=0)
    points = lattice_points(8)
    vectors = points @ cell
    lengths = np.linalg.norm(vectors, axis=1)

    def shortest(allowed: Array, toward: tuple[float, ...]) -> int:
        ties = allowed & (lengths < lengths[allowed].min() * (1 + 1e-4))
        return int(np.where(ties, vectors @ toward, -np.inf).argmax())

    inside = (points @ planes == 0) & points.any(axis=1)
    first = shortest(inside, (1, 0.03, 0.001))
    second = shortest(inside & np.cross(points, points[first]).any(axis=1), (0.03, 1, 0.3))
    above = vectors @ np.cross(vectors[first], vectors[second]) > 0
    third = shortest((np.abs(points @ planes) == 1) & above, (1, 0.3, 0.1))
    return points[[first, second, third]]


def rebased(matrix: Matrix, positions: Array, basis: Array) -> tuple[Matrix, Array]:
    inverse = np.rint(np.linalg.inv(basis)).astype(int)
    bonds = np.hstack([matrix.bonds[:, :2], matrix.bonds[:, 2:] @ inverse])
    return matrix._replace(bonds=bonds), positions @ inverse


def as_one_slab(matrix: Matrix, positions: Array) -> tuple[Matrix, Array]:
    """Without dz, if vacuum parts the layers, even where the cell's face cuts through one."""
    bonds, strong = matrix.bonds.copy(), np.abs(matrix.values) > VACUUM
    rise = {(source, target): dz for source, target, _, _, dz in bonds[strong].tolist()}
    linked = np.zeros((matrix.orbitals,) * 2)
    linked[bonds[strong, 0], bonds[strong, 1]] = 1
    layer, seen = np.zeros(matrix.orbitals, dtype=int), set()
    for root in range(matrix.orbitals):
        if root not in seen:
            order, parent = scipy.sparse.csgraph.breadth_first_order(linked, root)
            seen.update(order)
            for orbital in order[1:]:
                layer[orbital] = layer[parent[orbital]] + rise[parent[orbital], orbital]
    bonds[:, 4] -= layer[bonds[:, 1]] - layer[bonds[:, 0]]
    if bonds[strong, 4].any():
        return matrix, positions
    flat = bonds[:, 4] == 0
    slab = Matrix(matrix.orbitals, bonds[flat], matrix.values[flat])
    return slab, positions + np.outer(layer, (0, 0, 1))


def lattice_points(extent: int) -> Array:
    """Return every row of three whole numbers from −extent to extent."""
    return np.indices((2 * extent + 1,) * 3).reshape(3, -1).T - extent
