"""What a Dask worker under a nanny does to its runs: its limits, its threads and its going."""

import contextlib
import os
import signal
import subprocess
import sys

import distributed
import numpy as np
import psutil
import pytest

from ncfista_cli.runs.threads import job_cpus
from ncfista_cli.store.checkpoint import read_identity
from ncfista_cli.sweeps import on_dask
from tests.support import cli, read_log, spawn, write_problem
from tests.sweeps.helpers import (
    LOOPBACK,
    slow_sweep,
    summary,
    until,
    write_sweep,
)

LIMIT = 2**31


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        distributed.LocalCluster(n_workers=0, scheduler_port=0, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextlib.contextmanager
def nanny(client, folder):
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    command = [sys.executable, "-m", "dask", "worker", client.scheduler.address, *LOOPBACK]
    command += ["--nthreads", "1", "--memory-limit", str(LIMIT)]
    process = subprocess.Popen(
        command, cwd=folder, env=environment, stderr=subprocess.DEVNULL, start_new_session=True
    )
    try:
        client.wait_for_workers(1, timeout=120)
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        until(lambda: not client.nthreads())


def sweep(client, file, out):
    return cli(
        "sweep", file, "-o", out, "--scheduler", client.scheduler.address, "--checkpoint-every", "1h", "-q"
    )


def regression(folder, rows, seed=0):
    X = np.random.default_rng(seed).standard_normal((rows, 50))
    return str(write_problem(folder, {"type": "regression", "loss": "squares", "X": X, "y": X[:, 0].copy()}))


class TestLimits:
    @pytest.fixture(scope="class", autouse=True)
    @staticmethod
    def worker(client, tmp_path_factory):
        with nanny(client, tmp_path_factory.mktemp("worker")):
            yield

    @staticmethod
    def leave_room(client, n_bytes):
        """What an idle worker holds depends on the platform, so its limit is set from that."""

        def change(dask_worker):
            from ncfista_cli.data.files import cache

            cache.clear()
            manager, used = dask_worker.memory_manager, psutil.Process().memory_info().rss
            manager.memory_limit = used + n_bytes
            manager.memory_pause_fraction = (used + 0.8 * n_bytes) / manager.memory_limit

        client.run(change)

    def test_nannys_one_thread_is_not_the_users_wish(self, client, tmp_path):
        assert sweep(client, write_sweep(tmp_path, regression(tmp_path, 3000)), tmp_path / "out").code == 0
        (run,) = (tmp_path / "out").glob("*/")
        environment = read_log(run)["environment"]
        assert {environment["threads"], *(pool["num_threads"] for pool in environment["blas"])} == {
            job_cpus()
        }

    def test_more_data_than_the_worker_holds(self, client, tmp_path, monkeypatch):
        monkeypatch.setattr(on_dask, "_POLL_SECONDS", 1.0)
        problems = [regression(tmp_path / f"p{seed}", 20_000, seed) for seed in range(12)]  # 8 MB each
        self.leave_room(client, 70 * 10**6)
        assert sweep(client, write_sweep(tmp_path, problems), tmp_path / "out").code == 0

    def test_run_too_large_for_the_worker_is_refused(self, client, tmp_path):
        self.leave_room(client, 15 * 10**6)
        code = sweep(client, write_sweep(tmp_path, regression(tmp_path, 60_000)), tmp_path / "out").code
        assert (code, "of memory" in summary(tmp_path / "out")[0]["message"]) == (2, True)

    def test_worker_that_stays_paused_is_reported(self, client, tmp_path, monkeypatch):
        monkeypatch.setattr(on_dask, "_POLL_SECONDS", 0.01)
        self.leave_room(client, -50 * 10**6)
        until(lambda: all(client.run(lambda dask_worker: dask_worker.status.name == "paused").values()))
        code, _, err = sweep(client, slow_sweep(tmp_path, 1, 5), tmp_path / "out")
        assert (code, "paused for lack of memory" in err) == (2, True)


def test_run_is_saved_each_time_that_its_worker_goes(client, tmp_path):
    """No periodic checkpoint is due, so each one here was written for the going."""
    out, saved, scheduler = tmp_path / "out", [], client.cluster.scheduler
    # Dask then gives up on the run at the first death, as it does on a long one at the fourth.
    scheduler.allowed_failures = 0

    def as_at_its_lifetime(_):
        client.run(lambda dask_worker: dask_worker.loop.add_callback(dask_worker.close_gracefully))

    def as_slurm_does(process):
        os.killpg(process.pid, signal.SIGTERM)

    def heartbeats():
        events = client.get_events()
        ours = [topic for topic in events if topic.startswith("ncfista-")]
        return [heartbeat for topic in ours for _, (_, heartbeat) in events[topic] if heartbeat]

    process = spawn(
        *("sweep", slow_sweep(tmp_path, 1, 10**9), "-o", out),
        *("--scheduler", client.scheduler.address, "--checkpoint-every", "1h"),
    )
    try:
        for end in (as_at_its_lifetime, as_slurm_does):
            earlier = len(heartbeats())
            with nanny(client, tmp_path) as worker:
                until(lambda: len(heartbeats()) > earlier)  # noqa: B023
                end(worker)
                worker.wait(120)
            (run,) = out.glob("*/")
            saved.append((read_identity(run / "checkpoint.h5").run_id, read_log(run)["iterations"]))
        # It has got on, so it is handed over again as its batch's next task, and not tried as a suspect.
        until(lambda: any(key.endswith("-1") for key in list(scheduler.tasks)), 20)
    finally:
        process.terminate()
        process.communicate(timeout=120)
    (first_id, first), (second_id, second) = saved
    assert (first_id, 0 < first < second) == (second_id, True)
