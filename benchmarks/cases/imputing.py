"""Filling in a tenth of a wide table, like one of gene expression, beside R's softImpute.

softImpute gets the columns centred, the rank that we found, and the λ of least test error, all for free.
"""

import subprocess
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks import ours
from benchmarks.real_data import require_r
from benchmarks.report import Row, duration, median_ratio, speed_up

LAMBDAS = (1, 3, 10, 30)


def _soft_impute(folder, table, truth, rank, weight):
    """The test RMSE, and the seconds."""
    means = np.nanmean(table, axis=0)
    (table - means).T.tofile(folder / "table.bin")
    command = ["Rscript", Path(__file__).parents[1] / "soft_impute.R", folder, len(table), rank, weight]
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    found = np.fromfile(folder / "found.bin")
    errors = found[1:].reshape(table.shape, order="F") + means - truth
    return float(np.sqrt(np.mean(errors[np.isnan(table)] ** 2))), found[0]


def _race(setup, seed, rows, cols, factors=40):
    rng = np.random.default_rng(seed)
    scores = rng.standard_normal((rows, factors)) * np.arange(1, factors + 1) ** -0.8
    truth = scores @ (rng.standard_normal((factors, cols)) * rng.lognormal(-1, 0.5, cols))
    truth += rng.normal(6, 2, cols) + 0.25 * rng.standard_normal((rows, cols))
    table = np.where(is_missing := rng.random(truth.shape) < 0.1, np.nan, truth)
    test = dict(zip(("rows", "cols", "values"), (*is_missing.nonzero(), truth[is_missing]), strict=True))
    keys = {"observed": table, "test": test}
    tuned = ours.solve(setup.write("matrix_completion", keys), setup.threads)
    once = ours.solve(setup.write("matrix_completion", keys | tuned.log["tuning"]["chosen"]), setup.threads)
    rank, error = (once.log["metrics"][key] for key in ("rank", "test_rmse"))
    theirs = min(_soft_impute(setup.scratch, table, truth, rank, weight) for weight in LAMBDAS)
    return tuned.seconds, once.seconds, theirs[1], error / theirs[0] - 1


def measure(setup):
    require_r("softImpute")
    shape = (60, 500) if setup.quick else (128, 12_625)
    tuned, once, theirs, excess = zip(*(_race(setup, seed, *shape) for seed in setup.seeds), strict=True)
    work = "Imputing {:,} × {:,}".format(*shape)
    result = f"{speed_up(median_ratio(theirs, once))}, RMSE {median(excess):+.1%}"
    yield Row(f"{work}, one fit", duration(once), f"{duration(theirs)}: softImpute", result)
    yield Row(f"{work}, no penalty given", duration(tuned))
