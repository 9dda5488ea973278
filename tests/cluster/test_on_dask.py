"""A spread solve on a real scheduler and workers."""

import os
import signal

import distributed
import h5py
import pytest

from ncfista_cli.cluster import actors
from tests.cluster.helpers import dask_processes
from tests.cluster.test_same_answers import regression
from tests.support import ROOT, cli, read_log, sample, spawn, write_problem
from tests.sweeps.helpers import script, until

# A step so short that the run ends only at its limit.
SLOW = "--method", "nc", "--set", "solver.M=1e5", "--set", "solver.m=1e5", "--checkpoint-every", 0, "--resume"


def iteration(out):
    """That of the latest checkpoint."""
    if not (out / "checkpoint.h5").exists():
        return 0
    with h5py.File(out / "checkpoint.h5", locking=False) as file:
        return int(file.attrs["k"])


def assert_like_a_local_run(path, out):
    moved = read_log(out)
    cli("solve", path, "-o", out / "local", *SLOW[:6], "--max-iter", moved["iterations"])
    assert moved["history"]["objective"] == pytest.approx(
        read_log(out / "local")["history"]["objective"], rel=1e-12
    )


def test_through_every_loss(tmp_path, monkeypatch):
    """One cluster serves several tests, since it takes seconds to start."""
    path, out = write_problem(tmp_path, regression(loss="logistic")), tmp_path / "out"
    with dask_processes(tmp_path, 3, "--memory-limit", "1GB") as (address, scheduler, workers):
        spread = "--scheduler", address
        assert cli("solve", path, "-o", tmp_path / "whole", *spread).code == 0
        assert cli("verify", path, tmp_path / "whole", *spread).code == 0
        assert read_log(tmp_path / "whole")["environment"]["cluster"]["workers"] == 3

        # Workers that are too small. The file has no chunk written, and so no size.
        with h5py.File(tmp_path / "large.h5", "w") as file:
            file.create_dataset("X", (10**6, 1000), float, chunks=True)
        monkeypatch.setattr(actors, "SHORT_PATIENCE", 0.2)
        done = cli("solve", path, "-o", out, "--set", "problem.X=large.h5", "-q", *spread)
        assert (done.code, len(done.err.splitlines()), "needs about 7.45 GiB" in done.err) == (2, 1, True)

        # A worker, and then a signal.
        process = spawn("solve", path, "-o", out, *SLOW, *spread)
        until(lambda: iteration(out) > 2)
        workers[0].kill()
        before = iteration(out)
        until(lambda: iteration(out) > before + 3 or process.poll())
        process.terminate()
        _, err = process.communicate(timeout=120)
        assert (process.returncode, "lost the worker" in err, "Traceback" in err) == (143, True, False)
        assert read_log(out)["environment"]["cluster"]["lost_workers"] == 1
        with distributed.Client(address, set_as_default=False) as client:
            until(lambda: not any(client.run(lambda dask_worker: len(dask_worker.state.actors)).values()))

        # The scheduler.
        process, before = spawn("solve", path, "-o", out, *SLOW, *spread), iteration(out)
        until(lambda: iteration(out) > before + 2 or process.poll())
        scheduler.kill()
        _, err = process.communicate(timeout=120)
        assert (process.returncode, "the scheduler was lost" in err, "Traceback" in err) == (1, True, False)
    assert cli("solve", path, "-o", out, *SLOW, "--max-iter", iteration(out) + 2).code == 3
    assert_like_a_local_run(path, out)


def test_a_scheduler_does_not_take_a_solve_for_idleness(tmp_path):
    path, out = write_problem(tmp_path, regression(loss="logistic")), tmp_path / "out"
    with (
        dask_processes(tmp_path, 1) as (address, _, _),
        distributed.Client(address, set_as_default=False) as client,
    ):
        process = spawn("solve", path, "-o", out, *SLOW, "--scheduler", address)
        until(lambda: iteration(out) > 2)

        def idle_since():
            return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.check_idle())

        try:
            # The timeout counts from this moment, which each task makes the scheduler forget.
            first = until(idle_since)
            until(lambda: idle_since() not in (None, first))
            assert process.poll() is None
        finally:
            process.kill()
            process.communicate()


def test_a_cluster_section_starts_and_ends_its_jobs(tmp_path):
    """Stand-ins for sbatch and scancel run each job as a process group, whose number is the job id."""
    script(tmp_path / "sbatch", 'setsid bash -c "$(cat "$1")" >/dev/null 2>&1 & echo $!')
    script(tmp_path / "scancel", f'touch {tmp_path}/cancelled; kill -9 -"$1"')
    cluster = {"cores": 1, "memory": "2GB", "interface": "lo"}
    path, out = write_problem(tmp_path, regression(), cluster=cluster), tmp_path / "out"
    process = spawn("solve", path, "-o", out, env=os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"})
    _, err = process.communicate(timeout=120)
    assert (process.returncode, "Traceback" in err, (tmp_path / "cancelled").exists()) == (0, False, True)
    assert read_log(out)["environment"]["cluster"]["workers"] == 1
    assert cli("verify", path, out, "--local").code == 0


def test_a_signal_cancels_jobs_that_are_still_queued(tmp_path):
    script(tmp_path / "sbatch", f"touch {tmp_path}/queued; echo 7")
    script(tmp_path / "scancel", f"touch {tmp_path}/cancelled")
    path = write_problem(tmp_path, regression(), cluster={"cores": 1, "memory": "2GB", "interface": "lo"})
    process = spawn(
        "solve", path, "-o", tmp_path, env=os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    )
    until((tmp_path / "queued").exists)
    process.terminate()
    _, err = process.communicate(timeout=120)
    assert (process.returncode, "Traceback" in err) == (128 + signal.SIGTERM, False)
    assert (tmp_path / "cancelled").exists()


def test_refusals_come_before_any_contact(tmp_path):
    done = cli("solve", sample("quadratic"), "--scheduler", "tcp://127.0.0.1:1")
    assert (done.code, "only regression, nmf and matrix_completion" in done.err) == (2, True)
    cluster = {"cores": 1, "memory": "2GB", "job_script_prologue": ["true"]}
    path = write_problem(tmp_path, regression(loss="huber"), cluster=cluster)
    done = cli("solve", path, "-o", tmp_path / "out")
    assert (done.code, "--allow-commands" in done.err) == (2, True)
    assert cli("solve", path, "-o", tmp_path / "out", "--local", "--max-iter", 1).code == 3
    done = cli("solve", path, "-o", tmp_path / "out", "--allow-commands")
    assert (done.code, "--resume continues it" in done.err) == (2, True)


def test_the_example_is_solved_here_with_local(tmp_path):
    assert cli("generate", "regression", "-o", tmp_path, "--l", 30, "--n", 5).code == 0
    example = ROOT / "examples/cluster/spread.yaml"
    flags = "--set", f"data={tmp_path / 'data.h5'}", "--set", "tuning.count=5", "--local"
    assert cli("solve", example, "-o", tmp_path / "out", *flags).code == 0
    assert "cluster" not in read_log(tmp_path / "out")["environment"]
