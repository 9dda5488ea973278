"""Large sparse problems: their peak memory, and how an iteration's cost grows."""

from statistics import median

import numpy as np
from scipy import sparse

from benchmarks import ours, sparse_residuals
from benchmarks.dense_problems import BoxQp, log_sum
from benchmarks.report import Row, duration, median_ratio
from ncfista_cli.problems import PROBLEMS

GB = 1e9


def _memory_row(setup, work, runs):
    peak = max(run.peak_bytes for run in runs) / GB
    iterations = median(run.log["iterations"] for run in runs)
    return Row(
        work,
        f"{duration(run.seconds for run in runs)}, {iterations:g} iterations",
        result=f"{peak:.2f} GB",
        product_share=ours.product_share(setup.scratch / "problem.yaml", setup.threads),
    )


def _completion(setup, seed, rows, cols, entries):
    keys = PROBLEMS["matrix_completion"].generate(
        np.random.default_rng(seed), rows, cols, 10, entries / (rows * cols)
    )
    keys.pop("test", None)
    solved = ours.solve(setup.write("matrix_completion", keys), setup.threads)
    slope = log_sum(keys["mu"] * keys["beta"], keys["tau"])[1]
    factors = (solved.arrays[name] for name in ("U", "s", "Vt"))
    ours.require_residual(sparse_residuals.completion(keys["observed"], slope, *factors), solved)
    return solved


def _iteration_seconds(solved):
    seconds = solved.log["history"]["seconds"]
    return seconds[-1] / len(seconds)


def _nmf(setup, seed, rows, cols, entries, rank=20):
    """Counts from a topic model, as in a matrix of documents and words."""
    rng = np.random.default_rng(seed)
    topics = rng.integers(0, rank, rows)
    vocabularies = np.array([rng.permutation(cols) for _ in range(rank)])
    draws = int(1.2 * entries)
    documents = rng.integers(0, rows, draws)
    topic = np.where(rng.random(draws) < 0.7, topics[documents], rng.integers(0, rank, draws))
    words = vocabularies[topic, (cols * rng.random(draws) ** 3).astype(int)]
    pairs, counts = np.unique(documents * cols + words, return_counts=True)
    kept = rng.permutation(len(pairs))[:entries]
    X = sparse.csr_array((counts[kept].astype(float), np.divmod(pairs[kept], cols)), shape=(rows, cols))
    solved = ours.solve(setup.write("nmf", {"X": X, "rank": rank}), setup.threads)
    ours.require_residual(sparse_residuals.nmf(X, solved.arrays["V"], solved.arrays["W"]), solved)
    return solved


def _quadratic(setup, seed, size):
    """An indefinite Q with about seven entries a row, on a box."""
    rng = np.random.default_rng(seed)
    half = sparse.random_array((size, size), density=3 / size, rng=rng, data_sampler=rng.standard_normal)
    Q, c = (half + half.T + 3 * sparse.eye_array(size)).tocsr(), rng.standard_normal(size)
    keys = {"Q": Q, "c": c, "h": {"type": "box", "lower": -1, "upper": 1}}
    solved = ours.solve(setup.write("quadratic", keys), setup.threads)
    ours.require_residual(BoxQp(Q, c).residual(solved.arrays["z"]), solved)
    return solved


def _logistic(setup, rows, cols):
    rng = np.random.default_rng(setup.seeds[0])
    X = rng.standard_normal((rows, cols))
    y = np.sign(X[:, :20].sum(axis=1) + 3 * rng.logistic(size=rows))
    keys = {"X": X, "y": y, "loss": "logistic", "intercept": True, "penalty": {"type": "l1", "weight": 1e-3}}
    path = setup.write("regression", keys)
    for label, settings in (
        ("one fit", []),
        ("`weight: auto`", ["penalty.weight=auto"]),
        ("`weight: auto` and `standardize`", ["penalty.weight=auto", "standardize=true"]),
    ):
        solved = ours.solve(path, setup.threads, *(f"--set=problem.{setting}" for setting in settings))
        result = f"{solved.peak_bytes / GB:.2f} GB, {solved.peak_bytes / X.nbytes:.2g}× the size of X"
        yield Row(f"Logistic lasso, {rows:,} × {cols}, {label}", duration([solved.seconds]), result=result)


def measure(setup):
    shrink = 10 if setup.quick else 1
    yield from _logistic(setup, 300_000 // shrink, 200)
    sizes = [size // shrink for size in (70_000, 10_000, 10_000_000)]
    pairs = [
        (_completion(setup, seed, *(size // 10 for size in sizes)), _completion(setup, seed, *sizes))
        for seed in setup.seeds
    ]
    small, large = zip(*pairs, strict=True)
    yield _memory_row(setup, "Completion, {:,} × {:,}, {:,} entries".format(*sizes), large)
    small, large = ([_iteration_seconds(run) for run in runs] for runs in (small, large))
    growth = median_ratio(large, small)
    yield Row(
        "An iteration of it",
        duration(large),
        f"{duration(small)}: a tenth of each size",
        f"{growth:.3g}×",
    )
    sizes = [size // shrink**power for size, power in ((100_000, 1), (20_000, 1), (5_000_000, 2))]
    runs = [_nmf(setup, seed, *sizes) for seed in setup.seeds]
    yield _memory_row(setup, "NMF, {:,} × {:,}, {:,} nonzeros, rank 20".format(*sizes), runs)
    size = 10**6 // shrink**2
    runs = [_quadratic(setup, seed, size) for seed in setup.seeds]
    yield _memory_row(setup, f"Indefinite sparse box QP, n = {size:,}", runs)
