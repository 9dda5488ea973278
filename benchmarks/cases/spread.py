"""One solve over Dask workers: on more data than any of them holds, and on two workers beside one."""

import os
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import distributed
import numpy as np

from benchmarks import ours
from benchmarks.report import Row, duration, median_ratio
from benchmarks.sparse_regression import Fit
from benchmarks.workers import dask_cluster
from ncfista_cli.problems.completion.spec import CompletionSpec


def _logistic(setup, seed):
    """1.9 GB, with neighbouring columns correlated at 0.5."""
    rng, rows, width = np.random.default_rng(seed), 2_400 if setup.quick else 240_000, 1000
    X = rng.standard_normal((rows, width))
    for band in np.array_split(X, 1 + rows // 500):
        band[:, 1:] += band[:, :-1]
    truth = rng.standard_normal(width) * (rng.random(width) < 0.05) / 3
    y = np.sign(X @ truth + rng.logistic(size=rows))
    return setup.write("regression", Fit(X, y, "logistic").at_share(0.02).keys() | {"intercept": True})


def _completion(setup, seed):
    shrink = 10 if setup.quick else 1
    sizes = {"l": 70_000 // shrink, "n": 10_000 // shrink, "rank": 10, "density": 2 / 70}
    return setup.write("matrix_completion", CompletionSpec.generate(np.random.default_rng(seed), **sizes))


def _with_a_worker_killed(path, address):
    """Once the first iteration is done."""
    shutil.rmtree(path.parent / "out", ignore_errors=True)
    with distributed.Client(address, set_as_default=False) as client, ThreadPoolExecutor(1) as threads:
        victim = min(client.run(os.getpid).values())
        solving = threads.submit(ours.solve, path, 1, "--scheduler", address, "--checkpoint-every", 0)
        while not (solving.done() or (path.parent / "out/checkpoint.h5").exists()):
            time.sleep(0.01)
        os.kill(victim, signal.SIGKILL)
        return solving.result()


def _two_beside_one(setup, path, work):
    runs = {}
    for count in (1, 2):
        with dask_cluster(setup.scratch, count, "8GB") as address:
            runs[count] = [ours.solve(path, 1, "--scheduler", address).log for _ in setup.seeds]
    one, two = ([log["seconds"]["total"] for log in logs] for logs in runs.values())
    log = runs[2][0]
    traffic, iterations = log["environment"]["cluster"], log["iterations"]
    megabytes = (traffic["bytes_sent"] + traffic["bytes_received"]) / iterations / 1e6
    each = f"{traffic['rounds'] / iterations:.1f} rounds and {megabytes:.0f} MB"
    return Row(
        f"{work}, two workers",
        f"{duration(two)}, {iterations} iterations of {each}",
        f"{duration(one)}: one worker",
        f"{median_ratio(two, one):.2f}×",
    )


def measure(setup):
    path = _logistic(setup, setup.seeds[0])
    local = ours.solve(path, setup.threads)
    with dask_cluster(setup.scratch, 5, "1GB") as address:
        spread = _with_a_worker_killed(path, address)
    difference = abs(spread.log["objective"] / local.log["objective"] - 1)
    lost = spread.log["environment"]["cluster"]["lost_workers"]
    yield Row(
        f"Logistic lasso, 240,000 × 1,000 (1.9 GB), five workers of 1 GB, {lost} lost",
        f"{duration([spread.log['seconds']['total']])}, the client at {spread.peak_bytes / 1e9:.2f} GB",
        f"{duration([local.log['seconds']['total']])}, {local.peak_bytes / 1e9:.2f} GB: a local solve",
        f"φ differs by {difference:.0e}",
    )
    yield _two_beside_one(setup, path, "That logistic lasso")
    yield _two_beside_one(
        setup, _completion(setup, setup.seeds[0]), "Completion, 70,000 × 10,000, 20,000,000 entries"
    )
