"""The bands on which a carrier moves: a block of the model, or the plane waves of an order.

An order couples k to k ± q. Its states are unfolded: each belongs to the momentum of the plane wave
that has its largest share. So an incommensurate order has a finite Fermi surface, made of arcs that
end where another plane wave takes the lead.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from yrzhpc.arrays import Array
from yrzhpc.physics.bands.charge_order import Wave
from yrzhpc.physics.bands.tight_binding import Model
from yrzhpc.physics.orbits.plane import Basis, Plane
from yrzhpc.physics.orbits.stack.blocks import Block, blocks, cartesian_cell, whole_block
from yrzhpc.physics.orbits.stack.pieces import DEGENERATE

# Shares are raised by up to this part, by an arbitrary function of the momentum, so that one plane
# wave leads even where symmetry makes two equal. It moves an arc's end by 1% of its gap's width.
_TIE_BREAK = 0.02


class Level(NamedTuple):
    """One band at each of several momenta."""

    energies: Array
    velocities: Array
    states: Array
    places: Array
    """The band's number from the lowest. Degenerate bands share one."""


def momentum_cell(model: Model) -> Array:
    """Return the cell vectors as rows. A model without kz has a third one normal to its layer."""
    cell = cartesian_cell(model)
    if not model.is_periodic_stack:
        cell[2] = 0, 0, 1
    return cell


@dataclass(frozen=True, eq=False)
class Bands:
    """H − E, in the plane waves k + `offsets`. The first is k, and without order the only."""

    block: Block
    offsets: Array
    """Cartesian momenta [plane wave, 3]."""
    first_order: int = 0
    """How many of the plane waves after the first the order couples to it directly."""
    is_complete: bool = True
    """Whether the order couples these plane waves to no others."""

    @cached_property
    def cell(self) -> Array:
        return momentum_cell(self.block.model)

    @cached_property
    def degeneracy(self) -> int:
        """The number of bands that are equal everywhere, as Kramers's pairs are."""
        levels = self.block.energies(np.random.default_rng(0).random((8, 3)))
        parted = np.diff(levels).max(axis=0) > DEGENERATE * np.ptp(levels, axis=0)[1:]
        return int(np.gcd.reduce([self.block.size, *(1 + np.flatnonzero(parted))]))

    @property
    def has_order(self) -> bool:
        return len(self.offsets) > 1

    def energies(self, momenta: Array) -> Array:
        """Return the distinct bands [..., band] at momenta [..., 3]."""
        return self.block.energies(momenta @ self.cell.T)[..., :: self.degeneracy]

    def unfolded(self, momenta: Array) -> tuple[Array, Array]:
        """Return `energies`, and the share of the plane wave k in each of those bands."""
        flat, parts = momenta.reshape(-1, 3), []
        for rows in self.block.batches(len(flat)):
            levels, vectors, _ = self.block.diagonalized(flat[rows] @ self.cell.T)
            parts.append(
                (levels, (np.abs(vectors[:, : self.block.model.orbitals]) ** 2).sum(axis=1))
            )
        shape = (*momenta.shape[:-1], self.block.size // self.degeneracy, self.degeneracy)
        levels, shares = (np.concatenate(own).reshape(shape) for own in zip(*parts, strict=True))
        return levels[..., 0], shares.mean(axis=-1)

    def states(self, momenta: Array, places: Array) -> Array:
        """Return a state of the band at each place."""
        found = np.zeros((len(momenta), self.block.size), dtype=complex)
        for rows in self.block.batches(len(momenta)):
            vectors = self.block.diagonalized(momenta[rows] @ self.cell.T)[1]
            found[rows] = vectors[np.arange(len(rows)), :, self.degeneracy * places[rows]]
        return found

    def most_like(self, momenta: Array, states: Array) -> Level:
        """Return at each momentum the band that holds most of the state."""
        parts, size = [], self.block.size
        for rows in self.block.batches(len(momenta)):
            levels, vectors, velocities_of = self.block.diagonalized(momenta[rows] @ self.cell.T)
            if size == 1:
                parts.append((levels[:, 0], velocities_of(states[rows]), states[rows], 0 * rows))
                continue
            amplitudes = np.einsum("kab,ka->kb", vectors.conj(), states[rows])
            shares = np.abs(amplitudes.reshape(len(rows), size // self.degeneracy, self.degeneracy))
            places = (shares**2).sum(axis=-1).argmax(axis=1)
            amplitudes *= np.arange(size) // self.degeneracy == places[:, None]
            amplitudes /= np.linalg.norm(amplitudes, axis=1, keepdims=True)
            found = np.einsum("kab,kb->ka", vectors, amplitudes)
            energies = (np.abs(amplitudes) ** 2 * levels).sum(axis=1)
            parts.append((energies, velocities_of(found), found, places))
        return Level(*map(np.concatenate, zip(*parts, strict=True)))

    def observed_share(self, states: Array) -> Array:
        by_orbital = self._by_wave(states @ self.block.basis.T)
        return (np.abs(by_orbital[..., self.block.model.observed]) ** 2).sum(axis=(1, 2))

    def lead(self, momenta: Array, states: Array) -> Array:
        """Return by how much the share of the plane wave k passes that of any other."""
        if not self.has_order:
            return np.ones(len(momenta))
        shares = self._shares(momenta, states)
        return shares[:, 0] - shares[:, 1:].max(axis=1)

    def is_first_order(self, momenta: Array, places: Array) -> Array:
        """Return whether the order couples k directly to the leading plane wave of each band."""
        leading = self._shares(momenta, self.states(momenta, places)).argmax(axis=1)
        return leading <= self.first_order

    def reflected(self, momenta: Array, states: Array) -> tuple[Array, Array]:
        """Return the same states, with the next largest plane wave as k."""
        wave = 1 + self._shares(momenta, states)[:, 1:].argmax(axis=1)
        padded = np.pad(self._by_wave(states), ((0, 0), (0, 1), (0, 0)))
        moved = padded[np.arange(len(wave))[:, None], self._sums[wave]].reshape(states.shape)
        return momenta + self.offsets[wave], moved / np.linalg.norm(moved, axis=1, keepdims=True)

    @cached_property
    def _sums(self) -> Array:
        """The plane wave at the sum of each two offsets, or one past the last if there is none."""
        turns = self.offsets @ self.cell.T
        misses: Array = turns[:, None, None] + turns[:, None] - turns
        same = (np.abs(misses - np.rint(misses)) < 1e-7).all(axis=-1)
        return np.where(same.any(axis=-1), same.argmax(axis=-1), len(turns))

    def _by_wave(self, states: Array) -> Array:
        return states.reshape(len(states), len(self.offsets), self.block.model.orbitals)

    def _shares(self, momenta: Array, states: Array) -> Array:
        turns = (momenta[:, None] + self.offsets) @ self.cell.T
        bias = np.cos(2 * np.pi * turns + (1, 2, 3)) @ (0.5, 0.3, 0.2)
        return (np.abs(self._by_wave(states)) ** 2).sum(axis=-1) * (1 + _TIE_BREAK * bias)


def shells(model: Model, waves: tuple[Wave, ...]) -> Iterator[Basis]:
    """Yield the plane waves that one, two and more steps of the order reach, while they grow."""
    basis = Basis(Plane(model), waves).widened()
    yield basis
    while not basis.is_complete:
        yield (basis := basis.widened())


@lru_cache(maxsize=32)
def bare_bands(model: Model, energy: float) -> tuple[Bands, ...]:
    return tuple(Bands(block, np.zeros((1, 3))) for block in blocks(model, energy))


@lru_cache(maxsize=32)
def ordered_bands(model: Model, energy: float, waves: tuple[Wave, ...], shell: int) -> Bands:
    """Return the bands in the plane waves of `shells`, counted from 0."""
    basis = next(one for number, one in enumerate(shells(model, waves)) if number == shell)
    bare, offsets = whole_block(model, energy), np.pad(basis.offsets, ((0, 0), (0, 1)))
    cell = momentum_cell(model)
    offsets[:, :2] = offsets[:, :2] @ np.linalg.inv(cell[:2, :2]).T
    phases = np.exp(2j * np.pi * bare.steps @ cell @ offsets.T)
    terms = [
        scipy.linalg.block_diag(*(phase * term for phase in own))
        for own, term in zip(phases, bare.terms, strict=True)
    ]
    bonds, couplings = basis.order_terms()
    steps = np.vstack([bare.steps, np.pad(bonds, ((0, 0), (0, 1)))])
    block = Block(model, steps, np.array([*terms, *couplings / 2]), np.eye(basis.size))
    return Bands(block, offsets, int(basis.neighbours[0, 1:].sum()), basis.is_complete)
