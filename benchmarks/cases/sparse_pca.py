"""Sparse components of spiked data, beside scikit-learn's SparsePCA with a support of the same size."""

from statistics import median

import numpy as np
from sklearn.decomposition import SparsePCA

from benchmarks import ours
from benchmarks.report import Row, duration, median_ratio, speed_up
from benchmarks.timing import timed

RANK, WIDTH = 3, 30
# Samples, features, and the size of a loading beside noise of size 1.
INSTANCES = ((200, 1000, 1.0), (2000, 1000, 1.0), (500, 2000, 1.5), (500, 3000, 1.5), (300, 3000, 1.0))


def _peer(X, support):
    """The seconds and the components of the fit with the smallest support that is no smaller than ours."""
    low, high, found = 0.5, 50.0, None
    for _ in range(7):
        alpha = (low * high) ** 0.5
        seconds, model = timed(lambda alpha=alpha: SparsePCA(RANK, alpha=alpha, random_state=0).fit(X))
        if (size := model.components_.any(axis=0).sum()) >= support:
            low, found = alpha, (seconds, model.components_)
        else:
            high = alpha
        if size == support:
            break
    return found


def _race(setup, seed, samples, features, size):
    rng, loadings = np.random.default_rng(seed), np.zeros((RANK, features))
    for k, row in enumerate(loadings):
        row[k * WIDTH :][:WIDTH] = size * 0.85**k * rng.choice([-1, 1], WIDTH) * rng.uniform(0.5, 1.5, WIDTH)
    X = rng.standard_normal((samples, RANK)) @ loadings + rng.standard_normal((samples, features))
    weight = float(np.sqrt(np.log(features) / samples * X.var(axis=0).max()))
    keys = {"X": X, "rank": RANK, "penalty": {"type": "l1", "weight": weight}}
    solved = ours.solve(setup.write("sparse_pca", keys), setup.threads)
    seconds, components = _peer(X, solved.log["metrics"]["support_size"])
    own, theirs = (
        (X @ np.linalg.qr(c.T)[0]).var(axis=0).sum() for c in (solved.arrays["components"], components)
    )
    return solved.seconds, seconds, own / theirs - 1


def measure(setup):
    for instance in [(100, 200, 1.0)] if setup.quick else INSTANCES:
        own, theirs, excess = zip(*(_race(setup, seed, *instance) for seed in setup.seeds), strict=True)
        result = f"{speed_up(median_ratio(theirs, own))}, variance {median(excess):+.1%}"
        work = "Sparse PCA, {:,} × {:,}".format(*instance)
        yield Row(work, duration(own), f"{duration(theirs)}: scikit-learn", result)
