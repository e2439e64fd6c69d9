"""The paper's model by the usual methods, against the infinite lattice.

    python benchmarks/peers.py [KPM | Bloch]      (KPM needs `pip install kwant`)

The field is strong, 1/f = 133⅓, which suits the peers: their samples must hold an orbit.
"""

import sys
import warnings
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType

import common  # isort: split

import numpy as np
import scipy

import yrzhpc

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import dense

FLUX, TOLERANCE = 12 / 1600, 0.005
MODEL = yrzhpc.yrz_model(0.12)
ORDER = yrzhpc.ChargeOrder(amplitude=0.3, wavevector=11 / 40)
BULK = yrzhpc.Bulk(model=MODEL, order=ORDER)
BOUND = 2.2  # of the spectrum


def kpm() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about a solver that is not used here
        return import_module("kwant.kpm")


def strip(nx: int, ny: int, counted: int, orbitals: list[int], vectors: int) -> tuple:
    """H, and random phases on the middle `counted` columns."""
    sample = yrzhpc.Sample(model=MODEL, nx=nx, ny=ny, order=ORDER)
    phases = np.zeros((vectors, nx, ny, 2), dtype=complex)
    turns = np.random.default_rng(0).random((vectors, counted, ny, len(orbitals)))
    phases[:, (nx - counted) // 2 : (nx + counted) // 2, :, orbitals] = np.exp(2j * np.pi * turns)
    return sample.real_space_matrix(FLUX).sparse_block(), phases.reshape(vectors, -1)


def lorentzian(eta: float, moments: int) -> np.ndarray:
    """Its Chebyshev coefficients, so that KPM has the same broadening and no kernel's bias."""
    energy = BOUND * np.cos(np.pi * (np.arange(4 * moments) + 0.5) / (4 * moments))
    series = scipy.fft.dct(eta / np.pi / (energy**2 + eta**2))[:moments] / (4 * moments)
    return series * np.append(0.5, np.ones(moments - 1))


def options(eta: float, vectors: np.ndarray) -> dict:
    moments = 2 * round(np.log(1 / TOLERANCE) * BOUND / eta / 2)
    sizes = {"num_moments": moments, "num_vectors": len(vectors), "mean": False}
    return sizes | {"vector_factory": iter(vectors), "bounds": (-BOUND, BOUND), "eps": 1e-9}


def kpm_density(eta: float) -> np.ndarray:
    hamiltonian, vectors = strip(260, 40, 134, [0], 8)
    found = kpm().SpectralDensity(hamiltonian, **options(eta, vectors))
    moments = np.real(found._moments_list)
    return moments @ lorentzian(eta, moments.shape[1]) / (134 * 40)


def kpm_conductivity(eta: float) -> np.ndarray:
    hamiltonian, vectors = strip(260, 40, 134, [0, 1], 8)
    x = np.repeat(np.arange(260.0), 80)[:, None]
    found = kpm().conductivity(hamiltonian, "x", "x", positions=x, **options(eta, vectors))
    series = lorentzian(eta, found.num_moments)
    return 2 * np.pi**2 * (found.moments_matrix.real @ series @ series) / (134 * 40)


def bloch_density(eta: float) -> np.ndarray:
    hamiltonian = dense.bloch(MODEL, 40, 40, FLUX, waves=ORDER.waves)
    momenta = np.random.default_rng(0).random((3, 2))
    return np.array([dense.trace(hamiltonian(*k), MODEL, 1j * eta).imag for k in momenta])


def sigma_xx(bulk: yrzhpc.Bulk, flux: float, eta: float) -> float:
    return yrzhpc.conductivity(bulk, flux, eta=eta).sigma_xx


def main() -> None:
    common.begin_table("case", "yrzhpc", "its error", "peer", "its error", "to 0.5%, extrapolated")
    for name, ours, peer, eta in (
        ("D, KPM", yrzhpc.density_of_states, kpm_density, 0.001),
        ("σxx, KPM", sigma_xx, kpm_conductivity, 0.02),
        ("D, dense Bloch states", yrzhpc.density_of_states, bloch_density, 0.001),
    ):
        if not all(word in name for word in sys.argv[1:]):
            continue
        truth = ours(replace(BULK, tolerance=TOLERANCE / 10), FLUX, eta=eta)
        seconds, value = common.best_of(2, partial(ours, BULK, FLUX, eta=eta))
        slow, samples = common.best_of(1, partial(peer, eta))
        scatter = samples.std(ddof=1) / np.sqrt(len(samples)) / truth
        common.row(
            f"{name}, η = {eta}",
            f"{seconds:.2g} s",
            f"{abs(value / truth - 1):.2%}",
            f"{slow:.0f} s for {len(samples)} samples",
            f"{abs(samples.mean() / truth - 1):.2%} (scatter {scatter:.2%})",
            f"{slow * max(1 / len(samples), (scatter / TOLERANCE) ** 2):.3g} s",
        )


if __name__ == "__main__":
    main()
