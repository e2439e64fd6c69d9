"""Whether a quarter turn or a mirror leaves a sample as it is. A doubtful case counts as no."""

from collections import defaultdict
from functools import lru_cache

import numpy as np

from yrzhpc.physics.bands.charge_order import Wave, active_waves, seen_by_spin
from yrzhpc.physics.bands.tight_binding import Model
from yrzhpc.systems.samples import Bulk, Specimen

# A wrong no only costs time. Among this many shifts, an incommensurate wave comes within 1e-4 of
# any phase, and a mismatch of _SAME_PHASE radians changes a result by less than that share.
_SHIFTS = 2**15
_SAME_PHASE = 1e-3


@lru_cache(maxsize=32)
def is_fourfold(bulk: Bulk, spin: int) -> bool:
    crystal = bulk.model.crystal
    is_square = np.allclose(crystal.plane @ crystal.plane.T, crystal.area * np.eye(2), 0, 1e-9)
    is_upright = not (any(bulk.field_slope) or crystal.shear.any() or crystal.sites[:, :2].any())
    waves = [wave for wave in seen_by_spin(bulk.order, spin) if wave.amplitude]
    return is_square and is_upright and _bands_repeat(bulk.model) and _waves_repeat(bulk, waves)


@lru_cache(maxsize=32)
def has_mirror_plane(sample: Specimen) -> bool:
    """Return whether z → −z leaves the sample in its field as it is, on average over disorder."""
    model = sample.model
    x, y, z = model.crystal.sites.round(9).T
    image = np.empty(model.orbitals, dtype=int)
    image[np.lexsort((z, y, x))] = np.lexsort((-z, y, x))
    kx, ky, kz = np.random.default_rng(0).random((3, 8))
    mirrored = model.hamiltonian(kx, ky, -kz)[:, image][:, :, image]
    bands_repeat = np.abs(model.hamiltonian(kx, ky, kz) - mirrored).max() < 1e-11
    signs = [wave.signs(model) for wave in active_waves(sample.order)]
    waves_repeat = all(own == {image[orbital]: own[orbital] for orbital in own} for own in signs)
    return bool(bands_repeat) and waves_repeat and not any(sample.field_slope)


def _bands_repeat(model: Model) -> bool:
    """Return whether H repeats, up to signs of the orbitals that keep the spectrum."""
    kx, ky, kz = np.random.default_rng(0).random((3, 8))
    own, turned = model.hamiltonian(kx, ky, kz), model.hamiltonian(-ky, kx, kz)
    signs = np.sign((own.conj() * turned).real.sum(axis=0))
    moved = np.linalg.eigvalsh(own) - np.linalg.eigvalsh(turned)
    return bool(max(np.abs(signs * own - turned).max(), np.abs(moved).max()) < 1e-11)


def _waves_repeat(bulk: Bulk, waves: list[Wave]) -> bool:
    """Return whether the waves repeat, up to a diagonal shift that may undo a d form's sign."""
    own, turned = defaultdict[tuple[object, ...], complex](complex), {}
    for wave in waves:
        for sense in (1, -1):
            signs = tuple(wave.signs(bulk.model).items())
            key = (sense * wave.q[0], sense * wave.q[1], wave.form, signs)
            own[key] += wave.amplitude * np.exp(1j * sense * wave.radians)
            turned[-key[1], key[0], *key[2:]] = own[key] * (-1 if wave.form == "d" else 1)
    if own.keys() != turned.keys() or any(wave.form == "ddw" for wave in waves):
        return False
    fits = np.ones(_SHIFTS, dtype=bool)
    for key, value in turned.items():
        shifted = own[key] * np.exp(2j * np.pi * (key[0] + key[1]) * np.arange(_SHIFTS))
        fits &= np.isclose(abs(own[key]), abs(value), 1e-9, 0)
        fits &= np.abs(shifted - value) <= _SAME_PHASE * abs(value)
    return bool(fits.any())
