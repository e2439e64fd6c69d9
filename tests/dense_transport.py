"""Kubo and Bastin's formula from eigenstates. It shares no code with the package."""

from fractions import Fraction

import numpy as np
from scipy.special import psi
from validation.cases import Case
from validation.magnetic_cell import MagneticCell


def magnetic_cell(model, flux, *, spin=1, **keys):
    """Return the smallest cell for a flux that is a fraction. The `keys` are waves and angles."""
    fraction = Fraction(flux).limit_denominator(1000)
    return MagneticCell(Case(model=model, fluxes=(fraction,), eta=0, **keys), fraction, spin)


def conductivity(cell: MagneticCell, mesh, *, energy=0.0, axes=2, **keys):
    """Return the tensor in e²/h, for electrons in a field along +z. `mesh` counts kx, ky and kz."""
    total = 0
    for k in (np.array(list(np.ndindex(*mesh))) + 0.25) / mesh:
        point = np.append(k, 0)[None]
        levels, states = np.linalg.eigh(cell.hamiltonian(point)[0])
        v = states.conj().T @ [cell.velocity(point, own)[0] for own in np.eye(3)[:axes]] @ states
        total += tensor(levels - energy, v, v, **keys)
    return total / np.prod(mesh) / cell.cells


def components(matrix):
    """Return xx, yy, xy and yx."""
    return matrix[[0, 1, 0, 1], [0, 1, 1, 0]]


def tensor(e, current, v, *, eta, temperature=0.0, moment=0):
    """From levels e, and the matrix elements of the current that is measured and of v.

    With `moment` 1 it is L1 / T, which has the factor E/T under the integral.
    """
    x = np.linspace(-20, 20, 2 * int(32 + 48 * temperature / eta) + 1) if temperature else [0.0]
    weights = np.cosh(np.divide(x, 2)) ** -2
    weights *= np.power(x, moment) / weights.sum()
    lorentzians = eta / np.pi / ((e - temperature * np.reshape(x, (-1, 1))) ** 2 + eta**2)
    pairs, products = (lorentzians.T * weights) @ lorentzians, current[:, None] * v.swapaxes(1, 2)
    if moment:
        filled = weights @ (0.5 - np.arctan((e - temperature * x[:, None]) / eta) / np.pi)
    elif temperature:
        filled = 0.5 - psi(0.5 + (eta + 1j * e) / (2 * np.pi * temperature)).imag / np.pi
    else:
        filled = 0.5 - np.arctan(e / eta) / np.pi
    # The integral over the Fermi sea in closed form, and then the term at the Fermi level.
    density, gaps = weights @ lorentzians, e[:, None] - e
    odd = filled[:, None] - filled + gaps * (density[:, None] + density) / 2
    odd /= np.where(np.abs(gaps) > 1e-3 * eta, gaps, np.inf) ** 2
    odd = 2 * np.pi * odd - np.pi**2 * gaps * pairs / eta
    return (2 * np.pi**2 * pairs * products.real + odd * products.imag).sum(axis=(2, 3))
