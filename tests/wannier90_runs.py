"""A CuO₂ plane, and the files that Wannier90 writes for it under various settings.

Usage: python tests/wannier90_runs.py WANNIER90.X...

That rewrites tests/data/wannier90/runs.tar.xz, with a folder VERSION/SETTING for each program and
setting. The archive was made with Debian's 3.1.0 and conda-forge's 4.0.1.
"""

import re
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

ARCHIVE = Path(__file__).parent / "data" / "wannier90" / "runs.tar.xz"
CELL = np.diag([3.8, 3.9, 16.0])
# Copper and two oxygens, in cell vectors. The oxygens lie outside the home cell.
POSITIONS = np.array([[0.03, 0.02, 0], [-0.47, 0.02, 0.01], [0.03, -0.48, -0.01]])
# Rows (from, to, dx, dy, eV), with their conjugates implied. The complex one fixes the sign of R.
HOPPINGS = [
    (0, 1, 0, 0, -1.2),
    (0, 1, 1, 0, 1.2),
    (0, 2, 0, 0, 1.1),
    (0, 2, 0, 1, -1.1),
    (1, 2, 0, 0, 0.5 + 0.1j),
    (1, 2, -1, 1, 0.5),
    (0, 0, 1, 1, 0.1),
]
ENERGIES = np.array([0.0, -3.0, -3.2])
EXCHANGE = 0.8  # eV, by which spin down lies higher
MESH = (3, 3, 1)

_PATH = "begin kpoint_path\nG 0 0 0 X 0.5 0 0\nend kpoint_path\nbands_num_points = 4\n"
_TRANSPORT = "transport = true\ntransport_mode = bulk\none_dim_axis = x\nfermi_energy = 0\n"
_CUT = f"bands_plot = true\nbands_plot_mode = cut\n{_PATH}"
SETTINGS = {
    "plain": "",
    "home": "translate_home_cell = true\n",
    "transport": _TRANSPORT,
    "cut": _CUT,
    "bohr": "length_unit = bohr\n",
    "bohr_cut": f"length_unit = bohr\n{_CUT}",
    "no_ws_distance": "use_ws_distance = false\n",
    "middle": "",  # the plane lies at half the cell's height, where centres wrap around
    "middle_no_ws_distance": "use_ws_distance = false\n",
    "middle_cut": _CUT,
    "up": "spin = up\n",
    "down": "spin = down\n",
    "spinors": "spinors = 'true'\n",
    "free_form": "",
}
_CELL_BLOCK = "begin unit_cell_cart\n3.8 0 0\n0 3.9 0\n0 0 16\nend unit_cell_cart\n"
_FREE_FORM_BLOCK = (
    "Begin : Unit_Cell_Cart\n[Ang]\n3.8 2*0.0 first vector\n"
    "0,\t39.d-1, 0 / 7 # b\n\n2*0 1.6+1 5\nEND=unit_cell_cart\n"
)


def hamiltonian(k):
    """Return Σ_R exp(2πi k·R) H(R), without the phases of the positions."""
    h = np.zeros((3, 3), dtype=complex)
    for source, target, dx, dy, amplitude in HOPPINGS:
        h[source, target] += amplitude * np.exp(2j * np.pi * (k[0] * dx + k[1] * dy))
    return h + h.conj().T + np.diag(ENERGIES)


def write_overlaps(folder, points, positions, shift):
    """Write what a first-principles code would, for orbitals that are points."""
    energies, states = np.linalg.eigh([hamiltonian(k) for k in points])
    eig = [f"{n + 1} {k + 1} {e + shift:.12f}" for (k, n), e in np.ndenumerate(energies)]
    amn = ["projections", f"3 {len(points)} 3"]
    for (k, orbital, band), value in np.ndenumerate(states.conj()):
        amn.append(f"{band + 1} {orbital + 1} {k + 1} {value.real:.12f} {value.imag:.12f}")
    block = re.search(r"(?s)begin nnkpts(.*)end nnkpts", (folder / "m.nnkp").read_text())[1]
    count, *neighbours = block.strip().split("\n")
    mmn = ["overlaps", f"3 {len(points)} {count}"]
    for line in neighbours:
        first, second, *reciprocal = map(int, line.split())
        step = points[second - 1] + reciprocal - points[first - 1]
        phases = np.exp(-2j * np.pi * positions @ step)
        overlap = states[first - 1].conj().T @ np.diag(phases) @ states[second - 1]
        mmn += [line, *(f"{value.real:.12f} {value.imag:.12f}" for value in overlap.T.ravel())]
    for suffix, lines in (("eig", eig), ("amn", amn), ("mmn", mmn)):
        (folder / f"m.{suffix}").write_text("\n".join(lines) + "\n")


def run(program, folder, setting):
    points = np.array(list(np.ndindex(MESH))) / MESH
    listed = "".join("{:.12f} {:.12f} {:.12f}\n".format(*k) for k in points)
    folder.mkdir(parents=True)
    (folder / "m.win").write_text(
        "num_wann = 3\nnum_iter = 0\nsearch_shells = 100\n"
        f"write_hr = true\nwrite_tb = true\nwrite_xyz = true\n{SETTINGS[setting]}"
        f"{_FREE_FORM_BLOCK if setting == 'free_form' else _CELL_BLOCK}"
        "begin atoms_frac\nCu 0 0 0\nO 0.5 0 0\nO 0 0.5 0\nend atoms_frac\n"
        f"mp_grid = {' '.join(map(str, MESH))}\nbegin kpoints\n{listed}end kpoints\n"
    )
    subprocess.run([program, "-pp", "m"], cwd=folder, check=True, timeout=60)
    height = 0.498 * setting.startswith("middle")
    shift = EXCHANGE * (setting == "down")
    write_overlaps(folder, points, np.add(POSITIONS, (0, 0, height)), shift)
    subprocess.run([program, "m"], cwd=folder, check=True, timeout=60)


def anonymous(member):
    member.uid = member.gid = member.mtime = 0
    member.uname = member.gname = ""
    return member


def main(programs):
    kept = ("m.win", "m.wout", "m_hr.dat", "m_tb.dat", "m_wsvec.dat", "m_centres.xyz")
    with tempfile.TemporaryDirectory() as scratch, tarfile.open(ARCHIVE, "w:xz") as archive:
        for program in programs:
            said = subprocess.run([program, "-v"], capture_output=True, text=True, check=False)
            version = re.search(r"\d+\.\d+\.\d+", said.stdout)[0]
            for setting in SETTINGS:
                folder = Path(scratch, version, setting)
                run(program, folder, setting)
                for name in kept:
                    archive.add(folder / name, f"{version}/{setting}/{name}", filter=anonymous)


if __name__ == "__main__":
    main(sys.argv[1:])
