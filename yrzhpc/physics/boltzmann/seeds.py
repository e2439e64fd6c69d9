"""Rough points on every Fermi contour of some planes, from a mesh on each.

A band changes its sign along an edge of the mesh, and bisection finds where. A pocket or a thin
strip that lies between the mesh's points holds an extremum, which a pattern search finds.
"""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from yrzhpc.arrays import Array
from yrzhpc.physics.boltzmann.bands import Bands
from yrzhpc.physics.boltzmann.planes import CORNER, EDGE, Planes
from yrzhpc.physics.orbits.seeds import descend

# Bisections before Newton's method: on an edge of the mesh, and beside a pocket between its points.
_BISECTIONS = 5
_BISECTIONS_IN_A_HIDDEN_POCKET = 16
# A plane wave that leads among four has a share of at least 1/4. Less than this is not searched.
_LEAST_SHARE = 0.1


class Roots(NamedTuple):
    momenta: Array
    places: Array
    """The number of the band, as in a `Level`."""
    planes: Array
    within: Array
    """How far from the contour each may be."""


def rough_roots(bands: Bands, planes: Planes, heights: Array, sizes: Array) -> Roots:
    """Return points near the contours, from a mesh with `sizes` points to a turn."""
    lines = []
    for corner, size in zip(CORNER, sizes, strict=True):
        margin = int(size * EDGE / 2) + 2  # the cell's edge, and two points where nothing counts
        lines.append(corner + np.arange(-margin, size + margin + 1) / size)
    mesh = planes.momenta(heights[:, None, None], np.stack(np.meshgrid(*lines, indexing="ij"), -1))
    if bands.has_order:
        energies, shares = bands.unfolded(mesh)
        found = [_with_an_order(bands, mesh, (shares * (energies <= 0)).sum(axis=-1))]
    else:
        energies = bands.energies(mesh)
        found = [_bisected(bands, *_edges(mesh, energies > 0, 0.5), _BISECTIONS)]
    for sign, axes in product((1, -1), ([0], [1], [0, 1])):
        found += _between_points(bands, mesh, energies, sign, axes)
    return Roots(*map(np.concatenate, zip(*found, strict=True)))


def _edges(mesh: Array, values: Array, least: float) -> tuple[Array, Array, Array]:
    """Return the ends, band and plane of edges where `values` [plane, i, j, band] jump."""
    found = []
    for di, dj in ((1, 0), (0, 1)):
        plane, i, j, place = np.nonzero(np.abs(np.diff(1.0 * values, axis=2 - di)) > least)
        found.append((np.stack([mesh[plane, i, j], mesh[plane, i + di, j + dj]], 1), place, plane))
    ends, places, planes = map(np.concatenate, zip(*found, strict=True))
    return ends, places, planes


def _bisected(bands: Bands, ends: Array, places: Array, planes: Array, bisections: int) -> Roots:
    rows = np.arange(len(ends))
    values = bands.energies(ends)[rows, :, places]
    for _ in range(bisections):
        middles = ends.mean(axis=1)
        value = bands.energies(middles)[rows, places]
        side = ((value > 0) != (values[:, 0] > 0)).astype(int)
        ends[rows, side], values[rows, side] = middles, value
    chords, shares = ends[:, 1] - ends[:, 0], values[:, :1] / (values[:, :1] - values[:, 1:])
    return Roots(ends[:, 0] + shares * chords, places, planes, np.linalg.norm(chords, axis=1))


def _with_an_order(bands: Bands, mesh: Array, occupations: Array) -> Roots:
    """Return where the occupation of the plane wave k jumps.

    The other plane waves' contours are so many that the signs of single bands hide its own.
    """

    def occupation(momenta: Array) -> Array:
        energies, shares = bands.unfolded(momenta)
        return (shares * (energies <= 0)).sum(axis=-1)

    ends, _, planes = _edges(mesh, occupations[..., None], _LEAST_SHARE)
    values = occupation(ends)
    for _ in range(_BISECTIONS):
        rows, middles = np.arange(len(ends)), ends.mean(axis=1)
        value = occupation(middles)
        side = np.abs(values - value[:, None]).argmin(axis=1)
        ends[rows, side], values[rows, side] = middles, value
        jumps = np.abs(values[:, 1] - values[:, 0]) > _LEAST_SHARE
        ends, values, planes = ends[jumps], values[jumps], planes[jumps]
    energies, shares = bands.unfolded(middles := ends.mean(axis=1))
    places = np.where(shares > _LEAST_SHARE, np.abs(energies), np.inf).argmin(axis=1)
    return Roots(middles, places, planes, np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1))


def _between_points(
    bands: Bands, mesh: Array, energies: Array, sign: int, axes: list[int]
) -> list[Roots]:
    """Return points around the dips of `sign` × band below zero, along some axes of the mesh."""
    levels, size = (
        partial(_signed_energies, bands, sign),
        [1, 1 + 2 * (0 in axes), 1 + 2 * (1 in axes), 1],
    )
    values = sign * energies
    rises = scipy.ndimage.maximum_filter(values, size) - values
    # A parabola dips below its lowest point on a mesh by less than it rises to the next.
    may_dip = (
        (values == scipy.ndimage.minimum_filter(values, size)) & (values > 0) & (values < rises)
    )
    planes, i, j, places = np.nonzero(may_dip[:, 1:-1, 1:-1])
    outside = mesh[planes, i + 1, j + 1]
    if bands.has_order:
        kept = bands.unfolded(outside)[1][np.arange(len(places)), places] > _LEAST_SHARE
        outside, places, planes = outside[kept], places[kept], planes[kept]
    steps = np.array([mesh[0, 1, 0], mesh[0, 0, 1]])[axes] - mesh[0, 0, 0]
    inside, lowest = descend(levels, (outside, places), 1, zooms=40, axes=steps)
    inside, places, planes = (part[lowest < 0] for part in (inside, places, planes))
    found = []
    for step in (*steps, *-steps) if len(inside) else ():
        ends = np.stack([inside, inside + step], axis=1)
        left = levels(ends[:, 1])[np.arange(len(ends)), places] > 0
        brackets = ends[left], places[left], planes[left]
        found.append(_bisected(bands, *brackets, _BISECTIONS_IN_A_HIDDEN_POCKET))
    return found


def _signed_energies(bands: Bands, sign: int, momenta: Array) -> Array:
    return sign * bands.energies(momenta)
