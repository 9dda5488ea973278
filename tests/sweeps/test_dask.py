"""Sweeps on a real Dask scheduler and workers, all on loopback."""

import os
import signal

import pytest

from ncfista_cli.store.checkpoint import read_identity
from tests.cluster.helpers import dask_processes
from tests.support import cli, read_log, sample, spawn
from tests.sweeps.helpers import (
    assert_like_an_unbroken_run,
    run_in_progress,
    script,
    slow_sweep,
    summary,
    until,
    write_sweep,
)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The scheduler's address, and the two workers by process id."""
    with dask_processes(tmp_path_factory.mktemp("dask"), 2) as (address, _, workers):
        yield address, {process.pid: process for process in workers}


def test_a_signal_reaches_the_runs_on_the_workers(cluster, tmp_path):
    out = tmp_path / "out"
    file = slow_sweep(tmp_path, 5, 10**9)
    process = spawn("sweep", file, "-o", out, "--scheduler", cluster[0], "--checkpoint-every", 0.05)
    try:
        directory, _ = until(lambda: run_in_progress(out))
    finally:
        process.terminate()
    _, err = process.communicate(timeout=120)
    assert (process.returncode, "Traceback" in err) == (128 + signal.SIGTERM, False)
    assert read_log(directory)["status"] == "interrupted"
    assert {row["status"] for row in summary(out)} == {"interrupted", "pending"}


def test_killed_worker_costs_only_its_last_stretch(cluster, tmp_path):
    (address, workers), out = cluster, tmp_path / "out"
    file = slow_sweep(tmp_path, 2, 4000)
    process = spawn("sweep", file, "-o", out, "--scheduler", address, "--checkpoint-every", 0.02)
    directory, pid = until(lambda: run_in_progress(out))
    workers[pid].kill()
    workers[pid].wait()
    assert not (directory / "run.json").exists()
    run_id = read_identity(directory / "checkpoint.h5").run_id
    _, err = process.communicate(timeout=120)
    assert (process.returncode, "Traceback" in err) == (3, False)
    assert [row["status"] for row in summary(out)] == ["max_iter"] * 2
    assert read_log(directory)["run_id"] == run_id
    assert_like_an_unbroken_run(out.glob("*/"), 4000, tmp_path)


@pytest.mark.parametrize("address", ["foo://127.0.0.1:1", "127.0.0.1", ""])
def test_malformed_address(address, tmp_path):
    code, _, err = cli("sweep", slow_sweep(tmp_path, 1, 5), "-o", tmp_path, "--scheduler", address, "-q")
    assert (code, len(err.splitlines()), "tcp://HOST:PORT" in err) == (2, 1, True)


def test_lost_batch_job_is_replaced(tmp_path):
    """Stand-ins for sbatch and scancel run each job as a process group, whose number is the job id."""
    script(tmp_path / "sbatch", 'setsid bash -c "$(cat "$1")" >/dev/null 2>&1 & echo $!')
    script(tmp_path / "scancel", 'kill -9 -"$1"')
    file, out = slow_sweep(tmp_path, 1, 4000), tmp_path / "out"
    with open(file, "a") as stream:
        stream.write("cluster: {cores: 1, memory: 2GB, interface: lo}\n")
    environment = {
        "PATH": f"{tmp_path}:{os.environ['PATH']}",
        "DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "0.5s",
    }
    process = spawn("sweep", file, "-o", out, "--checkpoint-every", 0.02, env=os.environ | environment)
    try:
        directory, worker = until(lambda: run_in_progress(out))
        os.killpg(os.getpgid(worker), signal.SIGKILL)
        run_id = read_identity(directory / "checkpoint.h5").run_id
        _, err = process.communicate(timeout=120)
    finally:
        process.terminate()
    assert (process.returncode, "replacing 1 slurm job" in err, "Traceback" in err) == (3, True, False)
    assert read_log(directory)["run_id"] == run_id


def test_refused_batch_job_is_reported(tmp_path):
    """A stand-in for sbatch refuses the job, as one does that lacks the partition."""
    script(tmp_path / "sbatch", "echo 'invalid partition specified' >&2; exit 1")
    settings = {"cores": 1, "memory": "1GB", "scheduler_options": {"host": "127.0.0.1"}}
    file = write_sweep(tmp_path, str(sample("quadratic")), cluster=settings)
    process = spawn("sweep", file, "-o", tmp_path / "out", "-q", env=os.environ | {"PATH": str(tmp_path)})
    _, err = process.communicate(timeout=120)
    assert (process.returncode, len(err.splitlines()), "invalid partition" in err) == (2, 1, True)
    assert cli("sweep", file, "-o", tmp_path / "out", "--local").code == 0
