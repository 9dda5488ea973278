"""NMF with a penalty, to the objective at which scikit-learn's coordinate descent stops."""

import warnings
from statistics import geometric_mean, median

import numpy as np
from scipy import sparse
from sklearn.decomposition import non_negative_factorization

from benchmarks import ours, real_data
from benchmarks.matrices import word_counts
from benchmarks.report import Row, duration, median_ratio, speed_up
from benchmarks.timing import timed
from ncfista_cli.runs.instance import load_instance


def _objective(X, V, W, weight, l1_ratio):
    squares, z = np.sum((X.data if sparse.issparse(X) else X) ** 2), np.append(V, W)
    misfit = (squares + np.sum((V.T @ V) * (W @ W.T))) / 2 - np.sum((X @ W.T) * V)
    return misfit + weight * (l1_ratio * z.sum() + (1 - l1_ratio) * z @ z / 2)


def _race(setup, X, rank, weight, l1_ratio, seed):
    # scikit-learn multiplies each alpha by the length of the other side.
    options = {"alpha_W": weight / X.shape[1], "alpha_H": weight / X.shape[0], "l1_ratio": l1_ratio}
    options |= {"n_components": rank, "init": "nndsvd", "max_iter": 20 if setup.quick else 1000}
    with warnings.catch_warnings(action="ignore"):
        seconds, (V, W, _) = timed(lambda: non_negative_factorization(X, random_state=seed, **options))
    penalty = {"type": "elastic_net", "weight": weight, "l1_ratio": l1_ratio}
    goal, path = (
        _objective(X, V, W, weight, l1_ratio),
        setup.write("nmf", {"X": X, "rank": rank, "penalty": penalty}),
    )
    part = whole = ours.solve(path, setup.threads)
    # The two may end in different local minima. If ours is the higher, our whole run counts.
    if len(reached := np.flatnonzero(np.array(whole.log["history"]["objective"]) <= goal * (1 - 1e-6))):
        part = ours.solve(path, setup.threads, "--max-iter", 1 + reached[0], must_converge=False)
    excess = _objective(X, whole.arrays["V"], whole.arrays["W"], weight, l1_ratio) / goal - 1
    return part.seconds, whole.seconds, excess, seconds


def _data(setup):
    """A label, a matrix for a seed, the rank, and a weight that sets many more entries to zero."""
    size, rank = ((300, 500, 12), 10) if setup.quick else ((), 50)
    yield "Word counts", lambda seed: word_counts(np.random.default_rng(seed), *size), rank, 1.0
    if not setup.quick:
        path = setup.write("nmf", {"X": str(real_data.faces(setup.data)), "rank": 20})
        faces = np.array(load_instance(path).problem.X)
        yield "Faces", lambda _: faces, 20, 100.0


def measure(setup):
    ratios = []
    for label, matrix, rank, weight in _data(setup):
        for name, l1_ratio in (("l1", 1.0), ("elastic net", 0.5)):
            races = (_race(setup, matrix(seed), rank, weight, l1_ratio, seed) for seed in setup.seeds)
            part, whole, excess, rival = zip(*races, strict=True)
            ratios.append(median_ratio(rival, part))
            yield Row(
                f"{label}, {name}, to scikit-learn's φ",
                f"{duration(part)}; {duration(whole)} to convergence",
                f"{duration(rival)}: scikit-learn",
                f"{speed_up(ratios[-1])}; at convergence, φ {median(excess):+.2%}",
            )
    yield Row("**NMF with a penalty, geometric mean**", "", result=speed_up(geometric_mean(ratios)))
