"""Points on every piece of the Fermi contour in one zone, however small the piece.

Where a band changes sign along an edge of a mesh, bisection finds E(k) = 0. A pocket that fits
between the mesh's points holds an extremum of its band, which a pattern search finds.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.physics.orbits.plane import Basis

# The mesh's centre is arbitrary, but off the lines of symmetry, where bands cross.
CENTRE = (0.0127, 0.0069)
# Judgements, in turns: an extremum this near to the Fermi level touches it,
_TOUCHING = 4e-6
# and another band this near to a seed gets a seed of its own.
_BESIDE = 4e-3


class Seeds(NamedTuple):
    k: Array
    bands: Array
    states: Array
    tangents: Array


def mesh_size(basis: Basis) -> int:
    """Return the points along an axis: eight to a period of the longest hopping that matters."""
    _, steps, terms = basis.plane.terms
    sizes = np.abs(terms[:, 1:3]).max(axis=(1, 2, 3))
    hopping_range = np.abs(steps[sizes >= 0.05 * sizes.max()]).max()
    return 2 * int(np.clip(4 * hopping_range, 20, 80))


def crossings(
    basis: Basis, *, halvings: int, zooms: int, centre: Array | None = None, folded: bool = False
) -> Seeds:
    """Return points where a band is near zero, from a mesh that holds `centre`.

    `folded` bands have a smaller zone.
    """
    size = mesh_size(basis)
    line = np.arange(-1, size + 1) / size - 0.5
    k = np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1)
    k += CENTRE if centre is None else centre
    energies = basis.energies(k)
    above, edges = energies > 0, []
    wanted = np.ones((size, size, 1), dtype=bool)
    if folded:
        wanted = ~basis.nearest_periods(0.8 * (k[1:-1, 1:-1] - CENTRE)).any(axis=-1, keepdims=True)
    for di, dj in ((1, 0), (0, 1)):
        changes = above[1:-1, 1:-1] != above[1 + di : size + 1 + di, 1 + dj : size + 1 + dj]
        i, j, band = np.nonzero(changes & wanted)
        edges.append((k[i + 1, j + 1], k[i + 1 + di, j + 1 + dj], band))
    first, second, bands = map(np.concatenate, zip(*edges, strict=True))
    outside, inside, hidden = _hidden_pockets(basis, k, energies, zooms, wanted)
    crosses = (_band(basis, outside, hidden) > 0) != (_band(basis, inside, hidden) > 0)
    # Where contours of electrons and holes coincide, the sorted bands only touch zero.
    outside[crosses] = _roots(basis, outside[crosses], inside[crosses], hidden[crosses], 20)
    roots = np.vstack([_roots(basis, first, second, bands, halvings), outside])
    bands = np.append(bands, hidden)
    if len(basis.offsets) == 1:  # where two contours run together, both roots may be of one state
        rows, others = np.nonzero(np.abs(basis.energies(roots)) < _BESIDE * basis.plane.top_speed)
        new = others != bands[rows]
        roots, bands = np.vstack([roots, roots[rows[new]]]), np.append(bands, others[new])
    return _with_states(basis, roots, bands)


def _with_states(basis: Basis, k: Array, bands: Array) -> Seeds:
    states, velocities = np.zeros((len(k), basis.size), dtype=complex), np.zeros((len(k), 2))
    for rows in basis.batches(len(k)) if len(k) else ():
        matrices = basis.matrices(k[rows], 3)
        found = np.linalg.eigh(matrices[:, 0])[1][np.arange(len(rows)), :, bands[rows]]
        states[rows] = found
        velocities[rows] = np.einsum("ka,kpab,kb->kp", found.conj(), matrices[:, 1:], found).real
    speeds = np.hypot(*velocities.T)
    moving = speeds > 1e-9 * basis.plane.top_speed
    tangents = velocities[moving, ::-1] * (-1, 1) / speeds[moving, None]
    return Seeds(k[moving], bands[moving], states[moving], tangents)


def _band(basis: Basis, k: Array, bands: Array) -> Array:
    """Return each seed's own band at k [seed, ..., 2]."""
    return basis.energies(k)[np.arange(len(k)), ..., bands]


def _roots(basis: Basis, first: Array, second: Array, bands: Array, halvings: int) -> Array:
    ends = np.stack([first, second], axis=1)
    values, rows = _band(basis, ends, bands), np.arange(len(ends))
    for _ in range(halvings if len(ends) else 0):
        middle = ends.mean(axis=1)
        value = _band(basis, middle, bands)
        side = ((value > 0) != (values[:, 0] > 0)).astype(int)
        ends[rows, side], values[rows, side] = middle, value
    share = values[:, :1] / (values[:, :1] - values[:, 1:])
    return ends[:, 0] + share * (ends[:, 1] - ends[:, 0])


def _hidden_pockets(
    basis: Basis, k: Array, energies: Array, zooms: int, wanted: Array
) -> tuple[Array, Array, Array]:
    """Return a point outside, one inside and the band of each pocket that the mesh misses."""
    found = []
    for sign in (1, -1):
        outside, bands = low_minima(k, sign * energies, above=np.where(wanted, 0, np.inf))
        inside, lowest = descend(
            lambda points, sign=sign: sign * basis.energies(points),  # type: ignore[misc]
            (outside, bands),
            1 / len(k),
            zooms,
        )
        kept = lowest < _TOUCHING * basis.plane.top_speed
        found.append((outside[kept], inside[kept], bands[kept]))
    outside, inside, bands = map(np.concatenate, zip(*found, strict=True))
    return outside, inside, bands


def _around(dimensions: int) -> Array:
    return np.array(list(product((0, -1, 1), repeat=dimensions)))


def low_minima(k: Array, energies: Array, *, above: Array | float) -> tuple[Array, Array]:
    """Return the mesh's inner local minima that may dip below zero, and their bands."""
    sizes, around = k.shape[:-1], _around(k.shape[-1])
    near = np.array(
        [
            energies[tuple(slice(1 + i, size - 1 + i) for i, size in zip(step, sizes, strict=True))]
            for step in around
        ]
    )
    values, rises = near[0], near.max(axis=0) - near[0]
    chosen = (values <= near.min(axis=0)) & (above < values) & (values < 2 * rises) & (rises > 0)
    places = np.argwhere(chosen)[np.argsort(values[chosen] / rises[chosen])]
    return k[tuple(places[:, :-1].T + 1)], places[:, -1]


def descend(
    levels: Callable[[Array], Array],
    starts: tuple[Array, Array],
    spacing: float,
    zooms: int,
    axes: Array | None = None,
) -> tuple[Array, Array]:
    """Return where each band ends if it is walked downhill from its point, and its value there.

    With `axes`, the walk keeps to the plane that their rows span.
    """
    points, bands = starts[0].copy(), starts[1]
    around = _around(points.shape[1]) if axes is None else _around(len(axes)) @ axes
    spacings = np.full(len(bands), spacing / 2)
    reached, active = np.zeros(len(bands)), np.arange(len(bands))
    for _ in range(zooms):
        if not len(active):
            break
        trials = points[active, None] + spacings[active, None, None] * around
        rows = np.arange(len(active))
        values = levels(trials)[rows, :, bands[active]]
        best, lowest = values.argmin(axis=1), values.min(axis=1)
        points[active], reached[active] = trials[rows, best], lowest
        spacings[active] /= np.where(best == 0, 2, 1)
        hopeful = (lowest < 4 * np.ptp(values, axis=1)) & (spacings[active] > 1e-6)
        active = active[hopeful & (lowest >= 0)]
    return points, reached
