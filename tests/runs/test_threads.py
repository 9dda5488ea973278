"""The CPUs that each batch system declares, and those that other processes leave free."""

import os
import socket
from types import SimpleNamespace

import pytest

from ncfista_cli.runs import cpu_load, threads
from tests.support import cli, read_log, sample


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"SLURM_CPUS_ON_NODE": "6"}, 6),
        ({"SLURM_CPUS_ON_NODE": "6", "SLURM_CPUS_PER_TASK": "3"}, 3),
        ({"NSLOTS": "5"}, 5),
        ({"NCPUS": "7"}, 7),
        ({"PBS_NUM_PPN": "4", "PBS_NP": "16"}, 4),
        ({"LSB_DJOB_NUMPROC": "12"}, 12),
        ({"LSB_DJOB_NUMPROC": "12", "LSB_MCPU_HOSTS": "node1 9 node10 3 "}, 3),
        ({"LSB_DJOB_NUMPROC": "12", "LSB_MCPU_HOSTS": "alias 12"}, 12),
        ({"LSB_MCPU_HOSTS": "node10 many node1", "PBS_NUM_PPN": "0"}, 64),
    ],
)
def test_cpus_of_the_job_on_this_host(variables, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(socket, "gethostname", lambda: "node10.example.org")
    monkeypatch.setattr(threads, "_CGROUP_ROOT", tmp_path)
    assert threads.job_cpus() == expected


def test_the_load_leaves_out_our_own_time_and_other_cores(monkeypatch):
    stat = "cpu 9 9 9 9\ncpu0 {0} 0 0 7\ncpu1 0 {0} 0 7\ncpu2 0 0 {0} 7\ncpu3 {0} 0 0 7\nintr 5"
    now = [0.0]
    monkeypatch.setattr(
        cpu_load.Path, "read_text", lambda _: stat.format(round(now[0] * os.sysconf("SC_CLK_TCK")))
    )
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2}, raising=False)
    monkeypatch.setattr(
        cpu_load, "time", SimpleNamespace(monotonic=lambda: now[0], process_time=lambda: now[0])
    )
    watcher = cpu_load.Load()
    now[0] = 2.0
    assert watcher.busy_cores() == 2


def test_a_resumed_run_keeps_its_threads(tmp_path, monkeypatch):
    monkeypatch.setattr("ncfista_cli.runs.solve.allocated_cpus", lambda: 8)
    command = ("solve", sample("quadratic"), "-o", tmp_path, "--method", "ra")
    assert cli(*command, "--threads", 2, "--max-iter", 2).code == 3
    assert cli(*command, "--resume").code == 0
    assert read_log(tmp_path)["environment"]["threads"] == 2
