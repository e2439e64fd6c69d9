"""The lowest eigenpairs of a real symmetric operator, degenerate ones included."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
import scipy

from yrzhpc.arrays import Array
from yrzhpc.errors import RunError
from yrzhpc.solvers import slepc

Operator = Callable[[Array], Array]
Backend = Literal["slepc", "scipy"]

# All relative to the operator's norm.
TOLERANCE, _ACCEPTED_RESIDUAL, _DEGENERATE = 1e-11, 1e-8, 1e-8
MAX_RESTARTS = 2000


class Eigenpairs(NamedTuple):
    """Ascending. Holds more than were asked for where that completes a degenerate level."""

    values: Array
    vectors: Array
    residuals: Array
    levels: list[Array]
    """The indices of each level, the null space left out."""


def lowest(operator: Operator, size: int, count: int, backend: Backend) -> Eigenpairs:
    """A Krylov method sees one vector per level, so search again beside what it has found."""
    rng = np.random.default_rng(0)
    norm = _norm(operator, rng.standard_normal(size))
    solve = slepc.lowest_vectors if backend == "slepc" else _scipy_vectors
    values, vectors = np.empty(0), np.empty((0, size))

    def deflated(vector: Array) -> Array:
        """Shifted away from zero, so that the solvers' relative test is an absolute one."""
        result = operator(vector) / norm - 3 * vector
        return result + ((2 - values / norm) * (vectors @ vector)) @ vectors

    while len(values) < size:
        wanted = max(1, count - len(values))
        found = solve(deflated, rng.standard_normal(size), wanted, TOLERANCE, MAX_RESTARTS)
        if len(values) >= count:
            next_value, last = found[0] @ operator(found[0]), values[count - 1]
            in_null_space = abs(next_value) < _DEGENERATE * norm and last < _DEGENERATE * norm
            if next_value > last + _DEGENERATE * norm or in_null_space:
                break
        values, vectors = _rayleigh_ritz(operator, np.vstack([vectors, found]))

    residuals = np.array(
        [np.linalg.norm(operator(v) - value * v) for value, v in zip(values, vectors, strict=True)]
    )
    if not residuals.max() < _ACCEPTED_RESIDUAL * norm:
        raise RunError(f"the eigensolver did not converge: residual {residuals.max():.1e}")
    breaks = 1 + np.flatnonzero(np.diff(values) > _DEGENERATE * norm)
    levels = np.split(np.arange(len(values)), breaks)
    nonzero = [level for level in levels if abs(values[level[0]]) > _DEGENERATE * norm]
    return Eigenpairs(values, vectors, residuals, nonzero)


def _norm(operator: Operator, vector: Array) -> float:
    """Within a factor of two or so, by power iteration."""
    length = 1.0
    for _ in range(6):
        vector = operator(vector / np.linalg.norm(vector))
        length = float(np.linalg.norm(vector))
        if length == 0:
            return 1.0
    return length


def _rayleigh_ritz(operator: Operator, vectors: Array) -> tuple[Array, Array]:
    overlaps, mixing = np.linalg.eigh(vectors @ vectors.T)
    independent = overlaps > 1e-3
    basis = (mixing[:, independent] / np.sqrt(overlaps[independent])).T @ vectors
    values, rotation = np.linalg.eigh([basis @ operator(vector) for vector in basis])
    return values, rotation.T @ basis


def _scipy_vectors(
    operator: Operator, start: Array, count: int, tolerance: float, restarts: int
) -> Array:
    linalg = scipy.sparse.linalg
    matrix = linalg.LinearOperator((len(start),) * 2, matvec=operator, dtype=float)
    try:
        found = linalg.eigsh(matrix, count, which="SA", v0=start, tol=tolerance, maxiter=restarts)
        return found[1].T
    except linalg.ArpackError as error:
        raise RunError(f"the eigensolver did not converge: {error}") from None
