"""Stops and failures, alone and under mpirun."""

import signal
import time
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
from support import (
    FIXED,
    TINY,
    assert_finished,
    changed,
    compute,
    files,
    finish,
    launch,
    need,
    started,
    tasks_done,
    wait_until,
    write_input,
)

from yrzhpc.solvers import slepc

ALONE_AND_MPI = pytest.mark.parametrize("ranks", [0, 2])


@pytest.fixture(autouse=True)
def tiny_input(in_own_folder):
    write_input(TINY)


def assert_resumes(command):
    assert command("run", "in.toml").status == 0
    assert_finished(compute(TINY))


def last_rank(child):
    root = psutil.Process(child.pid)
    return max([root, *root.children(recursive=True)], key=lambda p: (p.create_time(), p.pid))


def assert_partial():
    with h5py.File("in.h5") as file:
        assert 0 < np.isfinite(file["oscillations/dos"]).sum() == file.attrs["tasks_done"] < 48


@pytest.mark.parametrize("name", ["SIGUSR1", "SIGTERM", "SIGINT"])
@ALONE_AND_MPI
def test_signals(command, name, ranks):
    """Under MPI one rank is signalled, the last, which must stop the others."""
    faults = ["slow=0.4", *["library=odd"] * bool(ranks)]
    with started("run", "in.toml", faults=faults, ranks=ranks) as child:
        wait_until(tasks_done)
        last_rank(child).send_signal(getattr(signal, name))
        result = finish(child)
    assert result.returncode == 75
    assert f"Stopped by {name}" in result.stdout
    assert_partial()
    assert_resumes(command)


def test_terminating_mpirun_itself_keeps_the_work(command):
    with started("run", "in.toml", faults=["slow=0.4"], ranks=2) as child:
        saved = wait_until(tasks_done)
        child.terminate()
        finish(child)
    assert saved <= tasks_done() < 48
    assert_resumes(command)


@ALONE_AND_MPI
@pytest.mark.validate
def test_max_time(command, ranks):
    """The limit counts from the start, which can take five seconds on a busy machine."""
    result = launch("run", "in.toml", "--max-time", "10s", faults=["slow=0.8"], ranks=ranks)
    assert result.returncode == 75
    assert_partial()
    assert_resumes(command)


@pytest.mark.validate
def test_slurms_time_limit():
    env = {"SLURM_JOB_END_TIME": str(int(time.time()) + 20)}
    result = launch("run", "in.toml", faults=["slow=0.8"], env=env)
    assert result.returncode == 75
    assert "SLURM's time limit" in result.stdout
    assert_partial()


@ALONE_AND_MPI
def test_a_long_task_in_blas_is_abandoned(ranks):
    tables = {"lattice": {"nx": 40, "ny": 400}, "oscillations": {"solver": "reference"}}
    with started("run", write_input(tables), ranks=ranks) as child:
        wait_until(Path("in.h5.journal").exists)
        time.sleep(1)
        last_rank(child).terminate()
        assert finish(child).returncode == 75


def test_an_abandoned_slepc_task_does_not_outlive_mpi():
    need(not slepc.why_unavailable(), "SLEPc")
    table = {"mesh": 20, "eigenpairs": 32, "qx": [0.1, 0.2], "qy": [0.1]}
    source = write_input({"model": FIXED, "hartree_fock": table})
    with started("run", source, ranks=2, faults=["slepc=0.2"]) as child:
        wait_until(Path("solving").exists)
        last_rank(child).terminate()
        result = finish(child)
    assert result.returncode == 75, result.stderr
    assert "PETSC ERROR" not in result.stderr


@pytest.mark.validate
def test_a_rank_that_is_slow_to_prepare_is_not_dead():
    env = {"YRZHPC_RANK_TIMEOUT": "3"}
    result = launch("run", "in.toml", faults=["prepare=3.6"], ranks=2, env=env)
    assert result.returncode == 0, result.stderr


@ALONE_AND_MPI
def test_failed_tasks_are_recorded_and_retried(command, ranks):
    result = launch("run", "in.toml", faults=["raise=1", "nan=2"], ranks=ranks)
    assert result.returncode == 1
    assert "Traceback" not in result.stderr
    status = command("status", "in.h5").out
    for text in (result.stderr, status):
        assert "realization = 1, inverse_flux = 22: ArithmeticError: put in by the test" in text
        assert "inverse_flux = 24: the result is not finite" in text
    assert command("status", "in.h5", "--count", "failed").out == "6\n"
    assert tasks_done() == 42
    assert_resumes(command)


@pytest.mark.parametrize("fault", ["die=0", "die=1", "freeze=1"])
def test_a_lost_rank_ends_the_job(command, fault):
    env = {"YRZHPC_RANK_TIMEOUT": "3"}
    result = launch("run", "in.toml", faults=[fault, "slow=0.05"], ranks=2, env=env)
    assert result.returncode not in (0, 75)
    cause = "rank 1 has been silent" if "freeze" in fault else "signal 9"
    assert cause in result.stdout + result.stderr
    assert_resumes(command)


def test_a_full_disk_at_the_start():
    result = launch("run", "in.toml", faults=["disk=5000"])
    assert result.returncode == 1
    assert "File too large" in result.stderr
    assert "Traceback" not in result.stderr
    assert files() == []


@ALONE_AND_MPI
@pytest.mark.parametrize("limit", [1700, 5000], ids=["journal", "gather"])
def test_a_disk_that_fills(command, ranks, limit):
    command("run", "in.toml", "--set", "disorder.realizations=1")
    result = launch("run", "in.toml", faults=[f"disk={limit}"], ranks=ranks)
    assert result.returncode == 1
    assert "File too large" in result.stderr
    assert "Traceback" not in result.stderr
    assert tasks_done() in (range(17, 48) if limit == 1700 else [48])
    assert_resumes(command)


@pytest.mark.parametrize("output", ["absent/out.h5", ".", "in.toml", "in.toml/out.h5", "x" * 300])
def test_an_unwritable_output_is_found_before_computing(command, output):
    result = command("run", "in.toml", "-o", output)
    assert result.status == 2
    assert "to compute" not in result.err
    assert files("*") == ["in.toml"]


def test_what_cannot_fit_is_refused(command, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "300")
    result = command("run", write_input(changed(TINY, lattice={"nx": 1000, "ny": 1000})))
    assert result.status == 2
    assert "lattice: " in result.err
    assert "do not fit in the 315 MB" in result.err
    assert files() == []
