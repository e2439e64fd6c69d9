"""Measure the bias, the errors and the false lines of `analyze` on synthetic sweeps.

    python benchmarks/line_fits.py [SEED] [SETS]

Each set has sweeps from 6 to 18 T on a steep background. Seed 0 served for tuning.
"""

import sys
import time

import numpy as np
from scipy.ndimage import uniform_filter1d

from yrzhpc.arrays import Array
from yrzhpc.measured.lines import fit_lines
from yrzhpc.measured.sweeps import Sweep

FIELD = np.linspace(6, 18, 1000)
KELVIN = (0.4, 1.0, 1.8, 3.0)
NOISES = ("white", "drifting", "smoothed")
POWER = 1.5


def noise(kind: str, rng: np.random.Generator) -> Array:
    """Return unit white noise, that plus a random walk, or its mean over five readings."""
    white = rng.normal(size=len(FIELD))
    if kind == "drifting":
        return white + 0.3 * np.cumsum(rng.normal(size=len(FIELD)))
    return uniform_filter1d(white, 5) * 5**0.5 if kind == "smoothed" else white


def line(kelvin: float, frequency: float, mass: float, dingle: float, phase: float) -> Array:
    """Return a line of Lifshitz and Kosevich's form."""
    thermal = 14.693 * mass * kelvin / FIELD
    envelope = FIELD**POWER * thermal / np.sinh(thermal) * np.exp(-14.693 * mass * dingle / FIELD)
    return envelope * np.cos(2 * np.pi * frequency / FIELD + phase)


def background(rng: np.random.Generator) -> Array:
    """Return a power of B or an exponential, 100 to 10,000 times the noise."""
    shapes = [(FIELD / 18) ** rng.uniform(-2, 6), np.exp((FIELD - 18) / rng.uniform(2, 6))]
    shape = shapes[rng.integers(2)]
    return 10 ** rng.uniform(2, 4) * shape / shape.max()


def sweeps(kind: str, truth: Array, heights: Array, rng: np.random.Generator) -> list[Sweep]:
    """Return sweeps with the lines `truth` [line, (F, m, T_D, φ)], which reach `heights`."""
    scales = heights / np.array([np.abs(line(KELVIN[0], *row)).max() for row in truth])
    smooth = background(rng)
    made = []
    for kelvin in KELVIN:
        lines = sum(scale * line(kelvin, *row) for scale, row in zip(scales, truth, strict=True))
        values = smooth * (1 + 0.05 * kelvin) + lines + noise(kind, rng)
        made.append(Sweep("torque", "", "synthetic", FIELD, values, kelvin, 0.0))
    return made


def measure(kind: str, count: int, rng: np.random.Generator) -> str:
    """Return a row of the table: `count` sets with two lines, and as many with none."""
    offsets, pulls, with_false, from_nothing = [], [], 0, 0
    for _ in range(count):
        lowest, highest = (
            [[200, 0.8, 0.5, -3], [750, 0.8, 0.5, -3]],
            [[600, 2, 3, 3], [1200, 2, 3, 3]],
        )
        truth = rng.uniform(lowest, highest)
        found = list(
            fit_lines(sweeps(kind, truth, rng.uniform(30, 100, 2), rng), power=POWER).lines
        )
        for row in truth:
            near = [one for one in found if abs(one.frequency.value - row[0]) < 5]
            if near:
                found = [one for one in found if one is not near[0]]
                names = ("frequency", "mass_electrons", "dingle_kelvin", "phase")
                values, errors = np.transpose([getattr(near[0], name) for name in names])
                offset = values - row
                offset[3] = np.angle(np.exp(1j * offset[3]))
                offsets.append(offset[1] / row[1])
                pulls.append(offset / errors)
        with_false += bool(found)
        from_nothing += bool(fit_lines(sweeps(kind, np.empty((0, 4)), np.empty(0), rng)).lines)
    masses = 100 * np.array(offsets)
    covered = ", ".join(f"{share:.0%}" for share in np.mean(np.abs(pulls) < 2, axis=0))
    return (
        f"| {kind} | {len(masses)} of {2 * count} | {np.mean(np.abs(masses) < 2):.0%}"
        f" | {masses.mean():+.2f} ± {masses.std() / len(masses) ** 0.5:.2f}% | {covered}"
        f" | {with_false} of {count} | {from_nothing} of {count} |"
    )


def main(seed: int = 1, count: int = 60) -> None:
    print(
        "| noise | lines found | masses within 2% | bias of the mass"
        " | F, m, T_D, φ within two errors | false line beside two | false line in none |"
    )
    print("|---" * 7 + "|")
    for index, kind in enumerate(NOISES):
        print(measure(kind, count, np.random.default_rng([seed, index])), flush=True)
    print(f"{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
