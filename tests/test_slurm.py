import os
import pty
import re
import select
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import cluster
import pytest
from support import (
    FIXED,
    ROOT,
    TINY,
    assert_same,
    compute,
    mpirun,
    need,
    program,
    quick,
    tasks_done,
    wait_until,
    write_input,
)

import yrzhpc
from yrzhpc.solvers import slepc

AWKWARD = "dätä $(touch hacked) 'q' \"d\" `b` 100%"


@pytest.fixture(scope="module")
def slurm():
    with cluster.running() as running:
        yield running


@pytest.fixture
def script(command):
    """Writes a job for an input in a folder with an awkward name."""
    Path(AWKWARD).mkdir()
    source = write_input(TINY, f"{AWKWARD}/my run.toml")

    def write(*options, faults=()):
        assert command("job", source, "--ranks-per-node", 2, *options).status == 0
        path = source.with_suffix(".sbatch")
        if faults:
            line = f"yrzhpc=({shlex.join(program(*faults))})"
            path.write_text(re.sub(r"(?m)^yrzhpc=.*", line, path.read_text()))
        return path

    return write


def logs():
    return "".join(path.read_text() for path in Path().glob("*.log"))


def assert_complete():
    assert sorted(os.listdir(AWKWARD)) == ["my run.h5", "my run.sbatch", "my run.toml"], logs()
    assert not Path("hacked").exists()
    results = yrzhpc.load(f"{AWKWARD}/my run.h5")
    assert_same(results, compute(TINY))
    return results


def test_srun_with_parallel_hdf5(slurm, script):
    """Submitted as from inside another job, and with more memory than one CPU may have."""
    inherited = {"SLURM_MEM_PER_NODE": "9", "SLURM_MEM_PER_GPU": "9"}
    path = script("--partition", "test", "--account", "a-1")
    job = slurm.submit("--mem-per-cpu=1500", path, env=inherited)
    slurm.wait_for_all()
    assert slurm.field(job, "JobState") == "COMPLETED", logs()
    assert slurm.field(job, "NumCPUs") == "8"  # 2 ranks × 2 cores × 2 threads
    attrs = assert_complete().attrs
    assert (attrs["ranks"], attrs["writer"]) == (2, "mpio")


def test_slepc_in_a_step_without_mpi(slurm):
    need(not slepc.why_unavailable(), "SLEPc")
    source = write_input({"model": FIXED, "hartree_fock": {"mesh": 8, "qx": [0], "qy": [0]}})
    assert "(solver: slepc)" in slurm("srun", "--mpi=none", "-n1", *program(), "run", source)


def shown(keyboard):
    return select.select([keyboard], [], [], 0)[0] and os.read(keyboard, 10_000)


def test_commands_typed_into_an_interactive_step(slurm):
    write_input(TINY)
    Path("size").write_text(
        f"#!/bin/sh\n{shlex.quote(sys.executable)} -c 'from yrzhpc.campaign.launcher import detect;"
        """ print(getattr(detect(), "size", "alone"))' >>"$1"\n"""
    )
    Path("size").chmod(0o755)
    typed = (
        f"{shlex.join(program())} run in.toml; srun --overlap -n 2 ./size nested; "
        f"{shlex.join(mpirun(2))} ./size mpirun; sbatch -n 1 size batch; exit\n"
    )
    keyboard, terminal = pty.openpty()
    with open(keyboard, "wb", buffering=0) as keys, open(terminal) as screen:
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), screen)
        line = ["srun", "-n", "3", "--pty", "bash", "--norc"]
        with subprocess.Popen(line, env=slurm.env | {"HISTFILE": ""}, **streams) as shell:
            try:
                wait_until(lambda: shown(keyboard))
                keys.write(typed.encode())
                wait_until(lambda: not shown(keyboard) and shell.poll() is not None)
            finally:
                shell.kill()
    slurm.wait_for_all()
    assert yrzhpc.load("in.h5").attrs["ranks"] == 1
    seen = [Path(name).read_text().split() for name in ("nested", "mpirun", "batch")]
    assert seen == [["2", "2"], ["2", "2"], ["alone"]]


@pytest.mark.parametrize("launcher", quick(["srun", "./mpirun"], "srun"))
def test_a_signalled_chain_requeues_itself_and_completes(slurm, script, launcher):
    """This mpirun is a shell script around the real launcher, as Intel's is."""
    Path("mpirun").write_text(f'#!/bin/sh\n{shlex.join(mpirun(2))} "$@"\nexit $?\n')
    Path("mpirun").chmod(0o755)
    job = slurm.submit(script("--kind", "chain", "--launcher", launcher, faults=["slow=0.2"]))
    wait_until(lambda: tasks_done(f"{AWKWARD}/my run.h5") > 2)
    slurm("scancel", "--batch", "--signal=USR1", job)
    slurm.wait_for_all()
    assert "Stopped by SIGUSR1" in logs()
    assert (slurm.field(job, "JobState"), slurm.field(job, "Restarts")) == ("COMPLETED", "1")
    assert_complete()


@pytest.mark.validate
def test_a_cancelled_chain_stays_cancelled(slurm, script):
    job = slurm.submit(script("--kind", "chain", faults=["slow=0.5"]))
    saved = wait_until(lambda: tasks_done(f"{AWKWARD}/my run.h5"))
    slurm("scancel", job)
    slurm.wait_for_all()
    assert (slurm.field(job, "JobState"), slurm.field(job, "Restarts")) == ("CANCELLED", "0")
    assert saved <= tasks_done(f"{AWKWARD}/my run.h5") < 48


def test_an_array_is_merged(slurm, script):
    slurm.submit(script("--kind", "array", "--shards", 3, "--ranks-per-node", 1))
    slurm.wait_for_all()
    assert logs().count("This shard has ended") == 3
    assert_complete()


@pytest.mark.parametrize("kind", ["mpi", "array", "chain"])
def test_shellcheck(script, kind):
    need(shutil.which("shellcheck"), "shellcheck")
    path = script("--kind", kind, "--module", "gcc/12 $x", "--set", 'cdw.form="s"', "--time", "90")
    assert b"\r" not in path.read_bytes()
    assert "#SBATCH --time=01:30:00" in path.read_text()
    scripts = [path, ROOT / f"jobs/{kind}.sbatch", ROOT / ".ci/run", *ROOT.glob("scripts/*")]
    check = subprocess.run(["shellcheck", *scripts], capture_output=True, text=True)
    assert check.returncode == 0, check.stdout


@pytest.mark.parametrize("option", ["--account", "--partition"])
def test_options_cannot_add_lines_to_the_script(command, option):
    result = command("job", write_input(TINY), option, "a\ntouch hacked")
    assert result.status == 2
    assert option in result.err
    assert not Path("in.sbatch").exists()
