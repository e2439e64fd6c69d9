"""The connected pieces of a stack's Fermi surface, however small, each found once.

One mesh covers the zone, with further planes through thin necks. A pocket that is thin on that
mesh, or lies between its points, gets a finer mesh of its own, in a box that is fitted around it.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from yrzhpc.arrays import Array
from yrzhpc.physics.bands.tight_binding import Model
from yrzhpc.physics.orbits import seeds
from yrzhpc.physics.orbits.stack.blocks import Band, Block, blocks, cartesian_cell
from yrzhpc.physics.orbits.stack.saddles import near_saddles, with_planes_through
from yrzhpc.physics.orbits.stack.triangles import STEPS, Triangles, components, triangulate

# These are judgements, held by the random models of tests/test_fermi_surface.py. They decide which
# features are seen, and not the accuracy of an orbit, which is measured on the true bands.
# The mesh has about the cube of this many points, spread evenly in Cartesian momenta.
_POINTS = 36
# Along each axis it has at least this many, and eight to a period of a hopping that matters.
_FEWEST_POINTS = 12
# A pocket that spans no more planes of the mesh than this is thin.
_THIN = 5
# The points along each side of a box. The pocket must span half of them.
_BOX_POINTS = 18
# A region that holds more cells of the zone's mesh than this is one that the mesh resolves.
_BULKY = 100
# The most boxes that are tried for a pocket, before a warning. Each can be six times smaller.
_MOST_BOXES = 24
# The most points of a box, before the same warning. They take seconds with ten orbitals.
_MOST_POINTS = 400_000
# In turns. A smaller pocket is the tip of a cone, as for `SMALLEST_AREA`.
_SMALLEST_BOX = 1e-5
# Bands that differ by less than this share of their width are degenerate, but for rounding.
DEGENERATE = 5e-5
# The mesh's origin is arbitrary, but off the planes of symmetry, where bands touch.
_ORIGIN = np.array([*seeds.CENTRE, 0.0093]) - 0.5


class Pieces(NamedTuple):
    found: tuple[Triangles, ...]
    has_lost: bool
    """Whether some pocket is too thin for any box."""


class _Box(NamedTuple):
    """A mesh around a pocket, with the energies on it, which are below zero only in the pocket."""

    axes: list[Array]
    depths: Array

    @property
    def deepest(self) -> Array:
        return _point(self.axes, np.unravel_index(self.depths.argmin(), self.depths.shape))

    def holds(self, k: Array) -> bool:
        return bool(self.depths[_nearest(self.axes, k)] < 0)


@lru_cache(maxsize=8)
def pieces(model: Model, energy: float) -> Pieces:
    """Return the connected pieces of the Fermi surface."""
    found, has_lost = list[Triangles](), False
    for block in blocks(model, energy):
        axes = [
            start + np.arange(size) / size
            for start, size in zip(_ORIGIN, _mesh_sizes(block), strict=True)
        ]
        energies = block.on_mesh(axes)
        bands = list(_distinct_bands(block, energies))
        saddles = [k for own in bands for k in near_saddles(own, axes, energies[..., own.place])]
        if saddles:
            axes = with_planes_through(axes, np.array(saddles))
            energies = block.on_mesh(axes)
        for band in bands:
            own = energies[..., band.place]
            remaining = own.copy()
            for sign in (1, -1):
                boxes, taken, lost = _small_pockets(band, sign, axes, sign * own)
                remaining[taken] *= -1
                has_lost |= lost
                for box in boxes:
                    found += triangulate(band, box.axes, sign * box.depths)
            found += triangulate(band, axes, remaining)
    return Pieces(tuple(found), has_lost)


def _mesh_sizes(block: Block) -> Array:
    lengths = np.linalg.norm(np.linalg.inv(cartesian_cell(block.model)), axis=0)
    speeds = np.abs(block.terms).max(axis=(1, 2)) * np.abs(block.steps).max(axis=1)
    ranges = np.abs(block.steps[speeds >= 0.05 * speeds.max()]).max(axis=0)
    even = np.minimum(_POINTS * lengths / np.cbrt(lengths.prod()), 2 * _POINTS)
    return np.maximum(even, np.maximum(8 * ranges, _FEWEST_POINTS)).round().astype(int)


def _distinct_bands(block: Block, energies: Array) -> Iterator[Band]:
    """Yield one of each set of degenerate bands, unless it stays far from the Fermi level."""
    flat = energies.reshape(-1, block.size)
    widths = np.ptp(flat, axis=0)
    parted = np.diff(flat, axis=1).max(axis=0) > DEGENERATE * widths[1:]
    for same in np.split(np.arange(block.size), 1 + np.flatnonzero(parted)):
        if np.abs(flat[:, same[0]]).min() < widths[same[0]]:
            yield Band(block, int(same[0]), len(same))


def _small_pockets(
    band: Band, sign: int, axes: list[Array], depths: Array
) -> tuple[list[_Box], Array, bool]:
    """Return a box for each small region in which `depths`, the band times `sign`, is negative.

    With them come the points of the mesh that they take over, and whether a region is lost.
    """
    labels, boxes, has_lost = _regions(depths < 0), list[_Box](), False
    taken = np.zeros(depths.shape, dtype=bool)
    for seed, spans, label in _starts(band, sign, axes, depths, labels):
        is_known = any(box.holds(seed) for box in boxes)
        box, is_bulky = (None, False) if is_known else _fitted(band, sign, seed, spans, axes)
        if box and not any(other.holds(box.deepest) for other in boxes):
            boxes.append(box)
            beside = _nearest(axes, box.deepest)
            if labels[beside] and box.holds(_point(axes, beside)):
                taken |= labels == labels[beside]
        # A speck that no box encloses has broken off a sharp edge of a larger sheet.
        if label and (is_known or box or spans.max() <= _THIN):
            taken |= labels == label
        has_lost |= not (is_known or box or is_bulky)
    return boxes, taken, has_lost


def _starts(
    band: Band, sign: int, axes: list[Array], depths: Array, labels: Array
) -> Iterator[tuple[Array, Array, int]]:
    """Yield a point in each thin or hidden region, the planes that it spans, and its label or 0."""
    solid = np.unique(labels[_core(labels > 0)])
    for label in np.unique(labels[labels > 0]).tolist():
        places = np.argwhere(labels == label)
        spans = np.array([len(np.unique(part)) for part in places.T])
        if spans.min() <= _THIN or label not in solid:
            yield _point(axes, places[depths[tuple(places.T)].argmin()]), spans, label
    wrapped = [np.r_[axis[-1] - 1, axis, axis[0] + 1] for axis in axes]
    k = np.stack(np.meshgrid(*wrapped, indexing="ij"), axis=-1)
    minima = seeds.low_minima(k, np.pad(depths, 1, mode="wrap")[..., None], above=0)

    def levels(points: Array) -> Array:
        return sign * band.block.energies(points)[..., band.place, None]

    points, lowest = seeds.descend(levels, minima, 1 / max(depths.shape), zooms=200)
    for point in points[lowest < 0]:
        yield point, np.ones(3, dtype=int), 0


def _fitted(
    band: Band, sign: int, seed: Array, spans: Array, mesh: list[Array]
) -> tuple[_Box | None, bool]:
    """Return the box that fits the region around `seed`, or else whether the mesh resolves it.

    Along an axis in which the region continues from zone to zone, the box is the whole period.
    """
    sizes = np.array([len(axis) for axis in mesh])
    low, high = seed - (spans + 1) / sizes, seed + (spans + 1) / sizes
    fineness = 1
    for _ in range(_MOST_BOXES):
        whole = high - low >= 1
        counts = fineness * np.where(whole, sizes, _BOX_POINTS)
        if counts.prod() > _MOST_POINTS:
            break
        steps = np.where(whole, 1 / counts, (high - low) / counts)
        place = ((seed - low) / steps).astype(int).clip(1, counts - 2)
        axes = [seed[i] + steps[i] * (np.arange(counts[i]) - place[i]) for i in range(3)]
        depths = sign * band.block.on_mesh(axes)[..., band.place]
        labels = _regions(depths < 0)
        if (high - low).max() < _SMALLEST_BOX or not labels[tuple(place)]:
            return None, True
        # A hollow in the region is a pocket of the other sign, which gets a box of its own.
        inside = scipy.ndimage.binary_fill_holes(labels == labels[tuple(place)])
        box = _Box(axes, np.where(inside, -1, 1) * np.abs(depths))
        points = np.argwhere(inside)
        first, last = points.min(axis=0), points.max(axis=0)
        cut_below, cut_above = (first == 0) & ~whole, (last == counts - 1) & ~whole
        if not (cut_below | cut_above).any():
            if (whole | (2 * (last - first + 1) >= counts)).all():
                if _core(inside).any():
                    return (None, True) if whole.all() and fineness == 1 else (box, False)
                fineness *= 2  # a needle that lies askew in the box may have been cut in two
        elif len(points) * (steps * sizes).prod() > _BULKY * (1 + whole @ sizes / _THIN):
            return None, True
        width, seed = high - low, _point(axes, points[depths[inside].argmin()])
        low = _point(axes, first) - np.where(cut_below, width / 2, 2 * steps)
        high = _point(axes, last) + np.where(cut_above, width / 2, 2 * steps)
    return None, False


def _core(inside: Array) -> Array:
    """Return the points of a periodic mesh whose neighbours are all inside too."""
    return scipy.ndimage.minimum_filter(inside, size=3, mode="wrap")


def _regions(inside: Array) -> Array:
    """Return a label above 0 for each region of a periodic mesh that edges of tetrahedra join."""
    neighbours = np.zeros((3, 3, 3), dtype=bool)
    neighbours[tuple((1 + np.vstack([STEPS, -STEPS])).T)] = True
    padded, count = scipy.ndimage.label(np.pad(inside, (0, 1), mode="wrap"), neighbours)
    labels = padded[:-1, :-1, :-1]
    images = np.pad(labels, (0, 1), mode="wrap")
    differ = padded != images
    return components(count + 1, padded[differ], images[differ])[labels]


def _point(axes: list[Array], place: Array | tuple[np.intp, ...]) -> Array:
    return np.array([axis[i] for axis, i in zip(axes, place, strict=True)])


def _nearest(axes: list[Array], k: Array) -> tuple[np.intp, ...]:
    return tuple(
        np.abs((axis - own + 0.5) % 1 - 0.5).argmin() for axis, own in zip(axes, k, strict=True)
    )
