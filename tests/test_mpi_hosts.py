"""Runs across two hosts, and what can go wrong between them."""

from pathlib import Path

import pytest
from hosts import connected
from support import (
    TIMEOUT,
    TINY,
    assert_finished,
    assert_same,
    compute,
    files,
    need,
    tasks_done,
    wait_until,
    write_input,
)
from test_mpi import PARALLEL_HDF5

import yrzhpc


@pytest.fixture
def hosts(in_own_folder):
    write_input(TINY)
    with connected() as pair:
        yield pair


def log():
    return Path("log").read_text()


def assert_resumes(hosts, ranks):
    saved = tasks_done()
    assert 0 < saved < 48
    assert hosts.run("run", "in.toml", ranks=ranks) == 0, log()
    assert f"{48 - saved} tasks to compute" in log()
    assert_finished(compute(TINY))


def test_two_hosts_give_the_result_of_one_rank(hosts):
    assert hosts.run("run", "in.toml", ranks=(1, 2)) == 0, log()
    assert_finished(compute(TINY))
    attrs = yrzhpc.load("in.h5").attrs
    assert (attrs["ranks"], attrs["writer"]) == (3, "mpio" if PARALLEL_HDF5 else "serial")


def test_a_folder_that_one_host_cannot_see(hosts):
    need(PARALLEL_HDF5, "parallel HDF5")
    Path("local").mkdir()
    assert hosts.run("run", "in.toml", "-o", "local/out.h5", hidden="local") == 0, log()
    assert "rank 1 on host1 cannot see the output's folder" in log()
    assert files("local/*") == ["out.h5"]
    assert_same(yrzhpc.load("local/out.h5"), compute(TINY))


def test_a_host_is_killed(hosts):
    with hosts.started("run", "in.toml", faults=["slow=0.3"]) as child:
        wait_until(tasks_done)
        hosts.kill(1)
        assert child.wait(TIMEOUT) != 0
    assert_resumes(hosts, (1, 0))


@pytest.mark.validate
def test_the_link_is_cut(hosts):
    with hosts.started("run", "in.toml", faults=["slow=0.3"]):
        wait_until(tasks_done)
        hosts.link("down")
        # mpirun itself now hangs, waiting for the other host.
        wait_until(lambda: "rank 1 has been silent" in log())
    hosts.link("up")
    assert_resumes(hosts, (1, 1))
