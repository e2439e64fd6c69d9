"""The saddle points of a band that are so near to the Fermi level that a mesh misjudges them.

At such a point two parts of the surface are joined by a thin neck, or just fail to meet. A mesh
that holds the point itself gets that right.
"""

import numpy as np

from yrzhpc.arrays import Array
from yrzhpc.physics.orbits.stack.blocks import Band, cartesian_cell

# Judgements, in cells of the mesh: a neck or a gap with a larger radius needs no help,
_RESOLVED = 1.5
# and a search that still moves by more than this has met a kink of the band, not a saddle.
_CONVERGED = 1e-3
# Newton's steps, with the mesh's curvature. Each gains one or two digits at a saddle.
_STEPS = 6
# A curvature below this share of the largest is none: the band is flat along that axis.
_FLAT = 1e-6


def near_saddles(band: Band, axes: list[Array], energies: Array) -> Array:
    """Return the momenta [saddle, 3], from the band's `energies` on an even, periodic mesh."""
    units, sizes = np.eye(3, dtype=int), np.array(energies.shape)
    bends = [np.roll(energies, 1, i) + np.roll(energies, -1, i) - 2 * energies for i in range(3)]
    places = np.argwhere(np.abs(energies) < _RESOLVED**2 * np.abs(bends).max(axis=0))

    def beside(step: Array) -> Array:
        return energies[tuple(((places + step) % sizes).T)]

    def bend(step: Array) -> Array:
        return beside(step) + beside(-step) - 2 * beside(0 * step)

    slopes = np.transpose([beside(a) - beside(-a) for a in units]) / 2
    hessians = np.transpose([[bend(a + b) - bend(a - b) for a in units] for b in units]) / 4
    curvatures = np.linalg.eigvalsh(hessians)
    largest = np.abs(curvatures).max(axis=1)
    chosen = curvatures[:, 0] * curvatures[:, 2] < 0
    chosen &= np.abs(curvatures).min(axis=1) > _FLAT * largest
    inverses = np.linalg.inv(hessians[chosen])
    steps = -np.einsum("pab,pb->pa", inverses, slopes[chosen])
    inside = np.abs(steps).max(axis=1) < 0.6
    k = [axis[0] for axis in axes] + (places[chosen] + steps)[inside] / sizes
    to_cells = np.linalg.inv(cartesian_cell(band.block.model)) / sizes
    for _ in range(_STEPS):
        levels, velocities, _ = band.block.follow(band.place, k)
        steps = -np.einsum("pab,pb->pa", inverses[inside], velocities @ to_cells).clip(-1, 1)
        k = k + steps / sizes
    is_near = np.abs(levels) < _RESOLVED**2 * largest[chosen][inside] / 2
    return k[is_near & (np.abs(steps).max(axis=1) < _CONVERGED)]


def with_planes_through(axes: list[Array], points: Array) -> list[Array]:
    """Return the axes of a periodic mesh with further planes, so that it holds the points."""
    refined = []
    for axis, own in zip(axes, points.T, strict=True):
        merged = np.sort(np.append(axis, axis[0] + (own - axis[0]) % 1))
        refined.append(merged[np.diff(merged, append=axis[0] + 1) > 10 * _CONVERGED / len(axis)])
    return refined
