"""The spectral function A = −Im G/π, with the order's self-energy to second order.

    G⁻¹ = G0⁻¹ − Σ,    Σ(ω, k) = Σ_q P(k + q/2)² G0(ω, k + q),

over each wave's ±q (arXiv:1408.6592, section III). This G is that of a Hamiltonian which couples k
to each k + q, and those to nothing else, so one diagonalization gives every ω.
"""

from functools import partial
from typing import Any

import numpy as np

from yrzhpc import checks
from yrzhpc.arrays import Array
from yrzhpc.physics.bands.charge_order import NO_ORDER, Order, checked_order, waves_by_spin
from yrzhpc.physics.bands.tight_binding import Model
from yrzhpc.physics.bands.yrz import without_hybridization
from yrzhpc.physics.momentum.kz_average import mean_at_each_momentum
from yrzhpc.physics.orbits.plane import BATCH_ELEMENTS, Basis, Plane


def spectral_function(
    model: Model,
    kx: Any,
    ky: Any,
    energy: Any = 0.0,
    *,
    eta: float = 0.003,
    order: Order | None = NO_ORDER,
    kz: float | None = None,
) -> Array:
    """Return A(ω, k) per spin, in 1/t, with the shape of k followed by that of `energy`.

    k is in turns per cell vector (2π/a on a square). A periodic stack is averaged over kz, unless
    `kz` is given, in turns per layer.
    """
    order = checked_order(order, checks.instance("model", model, Model))
    k = np.array(checks.broadcast(kx=checks.numbers("kx", kx), ky=checks.numbers("ky", ky)))
    omega, eta = checks.numbers("energy", energy), checks.number("eta", eta, above=0)
    kz = None if kz is None else checks.number("kz", kz)
    spins = waves_by_spin(order)
    points, total = k.reshape(2, -1), np.zeros((k[0].size, omega.size))
    for waves in spins if total.size else ():
        star = Basis(Plane(model), waves)
        at = partial(_spectra, star.widened() if waves else star, omega.ravel(), eta)
        total += mean_at_each_momentum(model, at, points) if kz is None else at(points, kz)
    share = model.weight / len(spins) / (1 + model.spinful)
    return share * total.reshape(k.shape[1:] + omega.shape)


def _spectra(star: Basis, omega: Array, eta: float, k: Array, kz: float) -> Array:
    model, size = star.plane.model, star.size
    batches = 1 + k.shape[1] * size * (size + omega.size) // BATCH_ELEMENTS
    parts = []
    for points in np.array_split(k, min(batches, k.shape[1]), axis=1):
        poles, vectors = np.linalg.eigh(_hamiltonian(star, points, kz))
        shares = (np.abs(vectors[:, list(model.observed)]) ** 2).sum(axis=1)
        lorentzians = eta / np.pi / ((poles[..., None] - omega) ** 2 + eta**2)
        parts.append(np.einsum("kn,knw->kw", shares, lorentzians))
    return np.concatenate(parts)


def _hamiltonian(star: Basis, k: Array, kz: float) -> Array:
    """Return the Hamiltonian [point, state, state] that couples k to each k + q of the star."""
    model, steps = star.plane.model, star.offsets
    size = model.orbitals
    h = np.zeros((k.shape[1], *(size * len(steps),) * 2), dtype=complex)
    for place, step in enumerate(steps):
        block = slice(place * size, (place + 1) * size)
        h[:, block, block] = model.hamiltonian(k[0] + step[0], k[1] + step[1], kz)
    for wave, sign in ((wave, sign) for wave in star.waves for sign in (1, -1)):
        q = sign * np.array(wave.q)
        place = int(star.plane.is_same_momentum(q - steps).argmax())
        orbitals = np.array(wave.acts_on(model), dtype=int)
        # Momenta a zone apart are one state, but for a phase from the orbital's position.
        phases = np.exp(2j * np.pi * model.crystal.sites[orbitals, :2] @ (q - steps[place]))
        phases *= list(wave.signs(model).values())
        # A uniform wave belongs to the bands, at every momentum.
        for start in range(1 if place else len(steps)):
            coupling = model.weight * wave.coupling(*(k + (steps[start] + q / 2)[:, None]))
            elements = np.outer(coupling if sign > 0 else coupling.conj(), phases)
            h[:, (place or start) * size + orbitals, start * size + orbitals] += elements
            if place:
                h[:, orbitals, place * size + orbitals] += elements.conj()
    return h if h.imag.any() else h.real


def antinodal_momenta(model: Model) -> tuple[float, float]:
    """Return ky of k_F (for Δ0 = 0) and of the back-bending k_G on YRZ's cut kx = ½, or NaN."""
    ky = np.linspace(0, 0.5, 5001)
    normal = without_hybridization(model).hamiltonian(0.5, ky)[:, 0, 0]
    lower = model.bands(0.5, ky)[0][:, 0]
    return _first_zero(ky, normal), _first_zero((ky[1:] + ky[:-1]) / 2, -np.diff(lower))


def _first_zero(x: Array, y: Array) -> float:
    """Return the x at which y first rises through zero, or NaN."""
    rising = np.flatnonzero((y[:-1] < 0) & (y[1:] >= 0))
    if not rising.size:
        return np.nan
    return float(np.interp(0, y[rising[0] :][:2], x[rising[0] :][:2]))
