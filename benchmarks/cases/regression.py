"""Lasso and MCP from zero, beside skglm, copt and pyproximal."""

from functools import partial
from statistics import median, mode

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import svds
from skglm.datafits import Quadratic
from skglm.penalties import L1, MCPenalty
from skglm.solvers import AndersonCD

from benchmarks import ours, peers, sparse_regression
from benchmarks.report import Row, duration, median_ratio, speed_up
from benchmarks.timing import Timing, fastest, timed

GAMMA = 3.0
# The weight, as a share of the least one at which zero is stationary.
WEIGHT_SHARE = 0.05
CAP = 20.0


def _general_problem(X, y, name, weight):
    def value_and_gradient(z):
        error = X @ z - y
        return error @ error / (2 * len(y)), X.T @ error / len(y)

    return peers.Composite(
        lambda z: np.mean((X @ z - y) ** 2) / 2,
        value_and_gradient,
        partial(sparse_regression.prox, name, weight, GAMMA),
        np.zeros(X.shape[1]),
        svds(X, k=1, tol=1e-2, return_singular_vectors=False, rng=0)[0] ** 2 / len(y),
    )


def _skglm(X, y, name, weight, target, is_good):
    """Compiled, and given X by columns, beforehand; at the loosest tolerance that meets the target."""
    columns = sparse.csc_matrix(X) if sparse.issparse(X) else np.asfortranarray(X)
    penalty = L1(weight) if name == "l1" else MCPenalty(weight, GAMMA)

    def solve(tol, iterations=1000):
        return AndersonCD(max_iter=iterations, tol=tol, fit_intercept=False).solve(
            columns, y, Quadratic(), penalty
        )[0]

    solve(target, 3)
    # Its tolerance bounds the largest entry of the residual, not the norm.
    for tol in target / 2.0 ** np.arange(12):
        seconds, z = timed(partial(solve, tol))
        if is_good(z):
            return Timing(seconds, "skglm", z)
    raise RuntimeError("skglm did not reach the residual")


def _race(setup, kind, name, seed):
    X, y = sparse_regression.instance(kind, seed, shrink=10 if setup.quick else 1)
    weight = WEIGHT_SHARE * sparse_regression.weight_max(X, y)
    penalty = {"type": name, "weight": weight} | ({"gamma": GAMMA} if name == "mcp" else {})
    path = setup.write("regression", {"X": X, "y": y, "loss": "squares", "penalty": penalty})
    solved, residual = (
        ours.solve(path, setup.threads),
        partial(sparse_regression.residual, X, y, name, weight, GAMMA),
    )
    ours.require_residual(residual(solved.arrays["z"]), solved)
    target, problem = solved.log["tolerance"], _general_problem(X, y, name, weight)

    def is_good(z):
        return residual(z) <= target

    general = fastest(peers.copt_runs(problem) | peers.pyproximal_runs(problem), is_good, CAP)
    skglm = _skglm(X, y, name, weight, target, is_good)
    objectives = [
        sparse_regression.objective(X, y, name, weight, GAMMA, z) for z in (solved.arrays["z"], skglm.z)
    ]
    return solved.seconds, general.seconds, general.setting, skglm.seconds, objectives[0] / objectives[1] - 1


def measure(setup):
    for kind in ("dense", "sparse"):
        for name, label in (("l1", "Lasso"), ("mcp", "MCP")):
            races = [_race(setup, kind, name, seed) for seed in setup.seeds]
            seconds, general, settings, skglm, excess = zip(*races, strict=True)
            ratio, share = (
                median_ratio(general, seconds),
                ours.product_share(setup.scratch / "problem.yaml", setup.threads),
            )
            beside = f"{duration(general)}: {mode(settings)}"
            yield Row(
                f"{label}, {kind}", duration(seconds), beside, speed_up(ratio), "3× faster", ratio >= 3, share
            )
            ratio = median_ratio(skglm, seconds)
            result = speed_up(ratio) + (f", φ {median(excess):+.2%}" if name == "mcp" else "")
            yield Row("", "", f"{duration(skglm)}: skglm", result, "at most 2× slower", ratio >= 0.5)
