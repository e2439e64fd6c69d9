"""Notices hoppings that may not stand for two equal spins, when nobody has said what they are."""

import re
from pathlib import PurePath

import numpy as np

from yrzhpc.models.wannier90.companions import Win
from yrzhpc.models.wannier90.formats import Matrix

# Bands that stay this close in pairs are taken for Kramers pairs, in eV. Wannier90 does not keep
# the degeneracy exactly. A judgement, which decides only a warning.
_DOUBLED_TO = 0.005
# As in Fe_up_hr.dat, case_hr.datdn, x_spin2_hr.dat and wannier90.1_hr.dat.
_CHANNEL = re.compile(
    r"(?i)(?:^|[^a-z]|spin|\.dat)(?:up|dn|dw|down)(?![a-z])|spin[-_]?[12](?!\d)|wannier90\.[12]_"
)
_CHANNEL_FOLDER = re.compile(r"(?i)(spin[-_]?)?(up|dn|dw|down)|spin[-_]?[12]")


def doubt(name: str, matrix: Matrix, win: Win | None, filling: float | None) -> str | None:
    """Return why counting every orbital twice may be wrong, or None."""
    path, orbitals = PurePath(name), matrix.orbitals
    keywords = win.keywords if win else {}
    advice = "set spinful = true if the orbitals include spin, and false if they do not"
    is_named = _CHANNEL.search(path.name) or _CHANNEL_FOLDER.fullmatch(path.parent.name)
    if is_named or "spin" in keywords:
        return (
            f"{name} seems to be one spin channel of a magnet, and is counted for both spins; "
            "give both channels as a list of two files, or set spinful = true to count this one "
            "once, or false to count it twice"
        )
    if orbitals % 2:
        return None
    if _is_doubled(matrix):
        return f"every band of {name} is doubled, as if the orbitals included spin; {advice}"
    if keywords.get("num_wann") == str(orbitals // 2):
        return f"{name} has twice num_wann orbitals, as if spin had been added to them; {advice}"
    # More electrons than orbitals fit only if each orbital holds two.
    if win is None and filling is not None and filling < orbitals:
        return (
            f"no .win file says whether the orbitals of {name} include spin, so filling puts two "
            f"electrons in each; {advice}"
        )
    return None


def _is_doubled(matrix: Matrix) -> bool:
    """Return whether all bands come in pairs, at a few momenta of no symmetry."""
    source, target = matrix.bonds[:, :2].T
    for k in np.random.default_rng(0).random((6, 3)):
        h = np.zeros((matrix.orbitals,) * 2, dtype=complex)
        phases = np.exp(2j * np.pi * (matrix.bonds[:, 2:] @ k))
        np.add.at(h, (source, target), matrix.values * phases)
        energies = np.linalg.eigvalsh(h)
        if (energies[1::2] - energies[::2]).max() > _DOUBLED_TO:
            return False
    return True
