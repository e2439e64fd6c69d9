"""The chemical potential of a filling at T = 0, by the linear triangle method.

Bands are linear on each triangle of a mesh, so that with corners a < b < c and a < μ < b the filled
share is (μ − a)² / ((b − a)(c − a)). Lee, Shishidou and Freeman discuss the method (Phys. Rev. B,
2002, article 233102). Only triangles near the Fermi level are refined, so that a tiny pocket is
resolved as well as a large one. A periodic stack is a mean over planes of kz.
"""

from functools import lru_cache
from typing import Any

import numpy as np
import scipy

from yrzhpc import checks
from yrzhpc.arrays import Array
from yrzhpc.errors import ArgumentError

# These are judgements of cost. They decide how finely μ is resolved.
# The points along each axis of the first mesh.
_MESH = 24
# The most times that a triangle is halved, which takes its side to 2.5e-6 of the zone.
_MOST_LEVELS = 14
# Refining stops once this many triangles, times √planes, lie near the Fermi level.
_ENOUGH_TRIANGLES = 8000
# The numbers of planes in kz that are tried in turn.
_PLANES = (4, 8, 16, 32, 64, 128)
# They stop when μ changes by less than this share of its distance from the nearest band edge,
# which is about the relative error of a frequency.
_ACCURACY = 2e-4
# The four parts of a triangle, among its corners 0 to 2 and the midpoints 3 to 5 of its sides.
_CHILDREN = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]])


def fermi_level(model: Any, filling: float) -> float:
    """Return the μ at which a `Model` whose own μ is 0 holds `filling` electrons per cell.

    In a gap it is the middle, and a flat band pins it.
    """
    per_state = 1 if model.spinful else 2
    filling, full = checks.number("filling", filling, above=0), per_state * model.orbitals
    if filling >= full:
        raise checks.refuse("filling", f"must be below {full}, which fills every band", filling)
    if len(model.mu_orbitals) < model.orbitals:
        raise ArgumentError(
            "filling", "needs μ to move every orbital; give mu, or drop mu_orbitals"
        )
    return _converged(model, filling / per_state)


def band_energies(model: Any, momenta: Array) -> Array:
    """Return [point, band] at momenta [point, 3] in turns. It is quick for few distinct k3."""
    source, target, steps, values = model.elements
    size, energies = model.orbitals, np.empty((len(momenta), model.orbitals))
    (along_x, x), (along_y, y) = (np.unique(steps[:, i], return_inverse=True) for i in (0, 1))
    level = np.diag(model.mu_by_orbital)
    for k3 in np.unique(momenta[:, 2]):
        blocks = np.zeros((len(along_x), len(along_y), size, size), dtype=complex)
        np.add.at(blocks, (x, y, source, target), values * np.exp(2j * np.pi * k3 * steps[:, 2]))
        points = np.flatnonzero(momenta[:, 2] == k3)
        for piece in np.array_split(points, 1 + len(points) * len(along_y) * size**2 // 10**6):
            rows = np.tensordot(np.exp(2j * np.pi * momenta[piece, :1] * along_x), blocks, 1)
            t = np.einsum("py,pyab->pab", np.exp(2j * np.pi * momenta[piece, 1:2] * along_y), rows)
            energies[piece] = np.linalg.eigvalsh(t + t.conj().swapaxes(1, 2) - level)
    return energies


@lru_cache(maxsize=64)
def _converged(model: Any, states: float) -> float:
    previous = np.inf
    for planes in _PLANES if model.is_periodic_stack else (1,):
        corners = _triangles(planes)
        energies = _energies(model, corners)
        mu = _solve(model, corners, energies, states)
        edges = np.append(energies.min(axis=(0, 1)), energies.max(axis=(0, 1)))
        if abs(mu - previous) <= _ACCURACY * np.abs(edges - mu).min():
            break
        previous = mu
    return mu


def _solve(model: Any, corners: Array, energies: Array, states: float) -> float:
    """Return μ, refining the pairs of a band and a triangle that lie near it."""
    count, enough = states * len(corners), _ENOUGH_TRIANGLES * (len(corners) / _MESH**2) ** 0.5
    band = np.tile(np.arange(model.orbitals), len(corners))
    levels = energies.transpose(0, 2, 1).reshape(-1, 3)
    corners = np.repeat(corners, model.orbitals, axis=0)
    noise = 1e-12 * max(float(np.abs(levels).max()), 1e-3)
    for _ in range(_MOST_LEVELS):
        low, high = _level(levels, count, noise)
        # A band may bulge past its corners' values, by a part of its steepest rise.
        rise = np.zeros(model.orbitals)
        np.maximum.at(rise, band, np.ptp(levels, axis=1))
        margin = rise[band] / 2 + noise
        below = levels.max(axis=1) + margin < low
        near = ~below & (levels.min(axis=1) - margin <= high)
        if near.sum() > enough:
            break
        count = 4 * (count - below.sum())
        corners, levels, band = _refined(model, corners[near], levels[near], band[near])
    return (low + high) / 2


def _triangles(planes: int) -> Array:
    """Return the first mesh, as [triangle, corner, (k1, k2, k3)]."""
    cells = np.indices((_MESH, _MESH, planes)).reshape(3, -1).T[:, None, None]
    halves = np.array([[(0, 0, 0), (1, 0, 0), (1, 1, 0)], [(0, 0, 0), (0, 1, 0), (1, 1, 0)]])
    return ((cells + halves + (0, 0, 0.25)) / (_MESH, _MESH, planes)).reshape(-1, 3, 3)


def _energies(model: Any, momenta: Array) -> Array:
    """Return [..., band] at `momenta`. Points that neighbouring triangles share are solved once."""
    points = momenta.reshape(-1, 3)
    finest = np.array([_MESH << _MOST_LEVELS] * 2 + [4 * _PLANES[-1]])
    labels = np.ravel_multi_index(tuple(np.rint(points * finest).astype(int).T), finest + 1)
    _, first, back = np.unique(labels, return_index=True, return_inverse=True)
    return band_energies(model, points[first])[back].reshape(*momenta.shape[:-1], -1)


def _refined(model: Any, corners: Array, levels: Array, band: Array) -> tuple[Array, Array, Array]:
    middles = (corners + np.roll(corners, -1, axis=1)) / 2
    added = _energies(model, middles)[np.arange(len(band)), :, band]
    corners, levels = np.hstack([corners, middles]), np.hstack([levels, added])
    children = corners[:, _CHILDREN].reshape(-1, 3, 3), levels[:, _CHILDREN].reshape(-1, 3)
    return *children, np.repeat(band, 4)


def _level(levels: Array, count: float, noise: float) -> tuple[float, float]:
    """Return the range of energies below which `count` triangles' worth of states lie."""
    first, second, third = np.sort(levels, axis=1).T
    if abs(count - round(count)) < 1e-6 and 0 < (whole := round(count)) < len(levels):
        top, bottom = np.sort(third)[whole - 1], np.sort(first)[whole]
        if top <= bottom + noise:
            return float(min(top, bottom)), float(max(top, bottom))

    def excess(mu: float) -> float:
        cut = (first < mu) & (mu < third)
        a, b, c = first[cut], second[cut], third[cut]
        lower = mu < b
        tip, end = np.where(lower, a, c), np.where(lower, c, a)
        part = (mu - tip) ** 2 / ((b - tip) * (end - tip))
        return float((third <= mu).sum() + np.where(lower, part, 1 - part).sum() - count)

    mu = scipy.optimize.brentq(excess, first.min() - 1, third.max() + 1, xtol=noise, maxiter=500)
    return mu, mu
