"""Reads a magnet laboratory's log of five million rows, and prints the time and the memory."""

import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from yrzhpc.measured.reading import read_sweeps

ROWS, PARTS = 5_000_000, 100
HEADER = "Timestamp_007\tField_007\tSorb_007\tProbe_Cx_007\tAngle_007\tVx_007\tVy_007\r\n"
ROW = "{:.3f}\t{:.6f}\t4.1336\t{:.4f}\t10.0\t{:.6e}\t{:.6e}\r\n"


def write_log(path: Path) -> None:
    random = np.random.default_rng(0)
    with path.open("w", newline="") as file:
        file.write(HEADER)
        for part in range(PARTS):
            row = part * ROWS // PARTS + np.arange(ROWS // PARTS)
            field, noise = 6 + 12 * row / ROWS, random.normal(size=(3, len(row)))
            wave = np.exp(-40 / field) * np.cos(2 * np.pi * 1370 / field)
            columns = row / 1000, field, 0.7 + 1e-3 * noise[0], wave + 0.01 * noise[1], noise[2]
            file.writelines(map(ROW.format, *(column.tolist() for column in columns)))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_log(path := Path(folder, "log.txt"))
        started = time.process_time()
        sweeps, _ = read_sweeps([path])
        seconds, megabytes = time.process_time() - started, path.stat().st_size / 1e6
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    print(f"{megabytes:.0f} MB, {len(sweeps)} sweeps: {seconds:.1f} CPU-seconds, {peak:.0f} MB")


if __name__ == "__main__":
    main()
