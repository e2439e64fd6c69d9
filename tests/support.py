"""Inputs, reference numbers and child processes for the tests."""

import os
import shutil
import signal
import subprocess
import sys
import time
import tomllib
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
import tomli_w

import yrzhpc
from yrzhpc.calculations.registry import CALCULATIONS

TESTS = Path(__file__).parent
ROOT = TESTS.parent
REFERENCE = tomllib.loads((TESTS / "data/reference.toml").read_text(encoding="utf-8"))
FIXED = REFERENCE["fixed_model"]
MODEL = yrzhpc.yrz_model(**FIXED)
TIMEOUT = 120
# Debian keeps its parallel h5py under this name until a launcher asks for it.
PARALLEL_HDF5 = h5py.get_config().mpi or h5py.__file__.startswith("/usr/lib/python3/")

# 48 quick tasks.
TINY = {
    "model": FIXED,
    "cdw": {"amplitude": 0.3, "wavevector": 0.25},
    "lattice": {"nx": 12, "ny": 8},
    "disorder": {"mu": 0.05, "cdw": 0.1, "realizations": 3},
    "oscillations": {"inverse_flux": {"start": 20, "stop": 50, "step": 2}, "eta": 0.01},
}

# A table needs no mean field, and so loads fewer of SciPy's modules than YRZ does.
TABLE = {"kind": "table", "hoppings": [[0, 0, 1, 0, -1], [0, 0, 0, 1, -1]], "mu": -2.6}

# Each kind of sample.
SAMPLES = {
    "strip": {
        "model": {"doping": [0.1, 0.12]},
        "cdw": {"amplitude": 0.3, "wavevector": [0.375, 0.375]},
        "lattice": TINY["lattice"],
        "disorder": {"mu": 0.05, "realizations": 3},
    },
    "infinite": {"model": TABLE, "lattice": {"sample": "bulk"}},
    "semiclassical": {"model": TABLE, "lattice": {"sample": "semiclassical"}},
    "cylinder": {
        "model": TABLE,
        "lattice": {"sample": "bulk", "nx": 12, "ny": 6},
        "disorder": {"potential": 0.2, "realizations": 2},
    },
}

# Each calculation, as small as it gets.
SMALL = {
    "oscillations": TINY["oscillations"],
    "thermal": {"inverse_flux": {"start": 20, "stop": 42, "step": 2}, "kelvin": [0, 20, 40]},
    "thermodynamics": {"kelvin": [0, 100]},
    "conductivity": {"kelvin": [0, 100]},
    "landau_fan": {"energy": [-0.01, 0, 0.01], "flux": [0, 0.01]},
    "local_dos": {},
    "orbits": {},
    # Near the bottom of the band the order opens few gaps, which would take seconds to follow.
    "boltzmann": {"field_tesla": [0, 20], "energy": -1.15, "eta": "speed / 50", "tolerance": 0.5},
    "spectral": {"mesh": 9, "points": 7, "omega": [-0.1, 0, 0.1]},
    "susceptibility": {"mesh": 16, "temperature": 0.05, "qx": [0, 0.25], "qy": [0, 0.5]},
    "hartree_fock": {"mesh": 8, "qx": [0, 0.25], "qy": [0, 0.25], "solver": "scipy"},
}
# Beyond the strip, only strong fields and a large η are quick. The infinite lattice's still
# give a peak, so that the fits run too.
_STRONG_FIELDS = {
    "infinite": {"inverse_flux": {"start": 10, "stop": 40, "step": 2}, "eta": 0.15},
    "semiclassical": {"inverse_flux": {"start": 50, "stop": 80, "step": 2}, "eta": 0.05},
    "cylinder": {"inverse_flux": {"start": 6, "stop": 20, "step": 2}, "eta": 0.3},
}
# A calculation takes every kind of sample, unless it is listed here.
REFUSED = {
    "strip": ("thermodynamics", "conductivity"),
    "infinite": ("local_dos",),
    "semiclassical": ("local_dos", "landau_fan", "conductivity"),
    "cylinder": ("local_dos",),
}


def accepting(sample):
    return [name for name in CALCULATIONS if name not in REFUSED[sample]]


def small_input(sample, names):
    tables = dict(SAMPLES[sample])
    for name in names:
        tables[name] = SMALL[name]
        if sample != "strip" and CALCULATIONS[name].uses_lattice:
            strong = {"flux": [0, 0.1], "eta": 0.3} if "flux" in SMALL[name] else {}
            tables[name] = SMALL[name] | (strong or _STRONG_FIELDS[sample])
    return tables


# For each kind of sample, an input with every registered calculation that takes it.
# One that SMALL lacks fails in test_everything.py.
EVERYTHING = {
    sample: small_input(sample, [name for name in accepting(sample) if name in SMALL])
    for sample in SAMPLES
}


def need(present, what):
    """Skips a test whose tool is missing, except in CI."""
    if not present:
        (pytest.fail if os.environ.get("YRZHPC_NO_SKIPS") else pytest.skip)(f"needs {what}")


def quick(cases, *kept):
    """Parameters of which `make test` runs those in `kept`, and `make validate` the others."""
    return [
        pytest.param(case, marks=() if case in kept else pytest.mark.validate) for case in cases
    ]


def changed(tables, **changes):
    return tables | {name: tables.get(name, {}) | keys for name, keys in changes.items()}


def write_input(tables, name="in.toml"):
    path = Path(name).absolute()
    path.write_text(tomli_w.dumps(tables), encoding="utf-8")
    return path


def compute(tables, output="expected.h5"):
    return yrzhpc.run(tables, output, quiet=True)


def assert_same(first, second):
    """Every dataset that users read, bit for bit."""
    assert sorted(first) == sorted(second)
    for group in (name for name in second if not name.startswith("campaign")):
        assert sorted(first[group]) == sorted(second[group])
        for name, expected in second[group].items():
            np.testing.assert_array_equal(first[group][name], expected, f"{group}/{name}")


def files(pattern="in.h5*"):
    return sorted(path.name for path in Path().glob(pattern))


def assert_finished(expected):
    assert files() == ["in.h5"]
    assert_same(yrzhpc.load("in.h5"), expected)


def wait_until(condition, seconds=TIMEOUT):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return result


def tasks_done(output="in.h5"):
    with suppress(yrzhpc.InputError):
        return yrzhpc.load(output).attrs["tasks_done"]
    return 0


def mpirun(ranks):
    beside_python = shutil.which("mpiexec", path=Path(sys.executable).parent)
    program = beside_python or shutil.which("mpirun")
    need(program and find_spec("mpi4py"), "mpi4py and its launcher")
    open_mpi = ["--allow-run-as-root", "--oversubscribe", "--bind-to", "none"]
    return [program, *([] if beside_python else open_mpi), "-n", str(ranks)]


def program(*faults):
    """The real command, or with the faults that tests/faulty.py describes."""
    if not faults:
        return [sys.executable, "-m", "yrzhpc"]
    return [sys.executable, str(TESTS / "faulty.py"), ",".join(faults)]


@contextmanager
def started(*words, ranks=0, faults=(), env=None, **options):
    """A child process, of which nothing outlives the test."""
    line = [*(mpirun(ranks) if ranks else []), *program(*faults), *map(str, words)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        line, env=os.environ | (env or {}), text=True, **pipes | options
    ) as child:
        try:
            yield child
        finally:
            kill_all(child)


def finish(child):
    out, err = child.communicate(timeout=TIMEOUT)
    return subprocess.CompletedProcess(child.args, child.returncode, out, err)


def launch(*words, **options):
    with started(*words, **options) as child:
        return finish(child)


def kill_all(child):
    if child.poll() is None:
        for process in [*psutil.Process(child.pid).children(recursive=True), child]:
            with suppress(psutil.Error):
                process.send_signal(signal.SIGKILL)
        child.wait()
