"""Lasso and MCP instances, and the time that each peer needs to reach a given residual on them.

The objective is ‖Xz − y‖²/(2n) plus the penalty, which is "l1" or "mcp". Every solver starts at zero.
"""

import contextlib
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import svds

Clock = Callable[[], float]
# Runs a peer for a number of iterations, showing each iterate to the callback if there is one.
Run = Callable[[int, Callable[[Any], None] | None], Any]


class Timing(NamedTuple):
    seconds: float
    z: Any
    setting: str


def instance(kind: str, seed: int, correlation: float = 0.0) -> tuple[Any, Any]:
    """Dense 1,000 × 5,000 or sparse 10,000 × 50,000, with a sparse truth and a signal-to-noise ratio of 5.

    Columns have a mean square of 1. Neighbouring dense columns have the given correlation.
    """
    rng = np.random.default_rng(seed)
    if kind == "dense":
        X = rng.standard_normal((1000, 5000))
        for j in range(1, X.shape[1]):
            X[:, j] = correlation * X[:, j - 1] + np.sqrt(1.0 - correlation**2) * X[:, j]
    else:
        X = sparse.random_array((10_000, 50_000), density=2e-3, format="csr", rng=rng)
        X.data = rng.standard_normal(X.nnz)
    X = X * (1.0 / np.sqrt(np.maximum((X * X).mean(axis=0), 1e-300)))
    X = X if kind == "dense" else X.tocsr()
    truth, count = np.zeros(X.shape[1]), X.shape[0] // 20
    truth[rng.choice(len(truth), count, replace=False)] = rng.standard_normal(count)
    signal = X @ truth
    return X, signal + signal.std() / 5.0 * rng.standard_normal(len(signal))


def weight_max(X: Any, y: Any) -> float:
    """The least weight at which zero is stationary."""
    return float(np.abs(X.T @ y).max() / len(y))


def objective(X: Any, y: Any, penalty_name: str, weight: float, gamma: float, z: Any) -> float:
    size = np.abs(z) if penalty_name == "l1" else np.minimum(np.abs(z), gamma * weight)
    bend = 0.0 if penalty_name == "l1" else size @ size / (2.0 * gamma)
    return float(np.mean((X @ z - y) ** 2) / 2.0 + weight * size.sum() - bend)


def residual(X: Any, y: Any, penalty_name: str, weight: float, gamma: float, z: Any) -> float:
    """The Euclidean distance from zero to the subdifferential of the objective."""
    gradient = X.T @ (X @ z - y) / len(y)
    slope = weight if penalty_name == "l1" else np.maximum(weight - np.abs(z) / gamma, 0.0)
    at_zero = np.maximum(np.abs(gradient) - weight, 0.0)
    return float(np.linalg.norm(np.where(z == 0.0, at_zero, gradient + slope * np.sign(z))))


def _prox(penalty_name: str, weight: float, gamma: float, w: Any, step: float) -> Any:
    """The exact prox of the whole penalty, which neither copt nor pyproximal has for MCP."""
    soft = w - np.clip(w, -step * weight, step * weight)
    if penalty_name == "l1":
        return soft
    if step >= gamma:
        return np.where(np.abs(w) > np.sqrt(step * gamma) * weight, w, 0.0)
    return np.where(np.abs(w) > gamma * weight, w, soft / (1.0 - step / gamma))


class _Stop(Exception):
    pass


def _iterations_needed(run: Run, is_good: Callable[[Any], bool], cap: float, clock: Clock) -> int | None:
    """The number of iterates up to the first good one, if they take at most `cap` seconds."""
    count, found, deadline = 0, False, clock() + cap

    def watch(z: Any) -> None:
        nonlocal count, found, deadline
        paused = clock()
        count, found = count + 1, is_good(z)
        if found or paused > deadline or not np.isfinite(z).all():
            raise _Stop
        deadline += clock() - paused

    with contextlib.suppress(_Stop):
        run(10**7, watch)
    return count if found else None


def _fastest(runs: dict[str, Run], is_good: Callable[[Any], bool], cap: float, clock: Clock) -> Timing | None:
    best = None
    with warnings.catch_warnings(action="ignore"):
        for setting, run in runs.items():
            count = _iterations_needed(run, is_good, best.seconds if best else cap, clock)
            if count is not None:
                began = clock()
                z = run(count, None)
                timing = Timing(clock() - began, z, setting)
                best = timing if best is None or timing.seconds < best.seconds else best
    return best


def _copt_runs(X: Any, y: Any, prox: Callable[[Any, float], Any]) -> dict[str, Run]:
    import copt

    def value_and_gradient(z: Any) -> tuple[float, Any]:
        error = X @ z - y
        return error @ error / (2.0 * len(y)), X.T @ error / len(y)

    def run(accelerated: bool, count: int, watch: Callable[[Any], None] | None) -> Any:
        return copt.minimize_proximal_gradient(
            value_and_gradient,
            np.zeros(X.shape[1]),
            prox,
            jac=True,
            tol=0.0,
            # Its callback sees the start too, and it takes one step more than it is asked to.
            max_iter=count - 2,
            accelerated=accelerated,
            callback=watch and (lambda state: watch(state["x"])),
        ).x

    return {"backtracking": partial(run, False), "accelerated": partial(run, True)}


def _pyproximal_runs(X: Any, y: Any, prox: Callable[[Any, float], Any]) -> dict[str, Run]:
    from pyproximal import ProxOperator
    from pyproximal.optimization.primal import AndersonProximalGradient, ProximalGradient

    # Its own L2 class would begin by forming XᵀX.
    class Squares(ProxOperator):
        def __call__(self, z: Any) -> float:
            return float(np.mean((X @ z - y) ** 2) / 2.0)

        def grad(self, z: Any) -> Any:
            return X.T @ (X @ z - y) / len(y)

    class Penalty(ProxOperator):
        def __call__(self, z: Any) -> float:
            return 0.0  # Without a tolerance or a safeguard, no step depends on this value.

        def prox(self, w: Any, step: Any) -> Any:
            return prox(w, float(np.ravel(step)[0]))

    # The Lipschitz constant is a gift: finding it is not timed.
    step = len(y) / svds(X, k=1, tol=1e-3, return_singular_vectors=False, rng=0)[0] ** 2

    def run(solver: Any, count: int, watch: Callable[[Any], None] | None, **options: Any) -> Any:
        start = np.zeros(X.shape[1])
        return solver(Squares(None, True), Penalty(), start, niter=count, callback=watch, **options)

    return {
        "fista": partial(run, ProximalGradient, tau=step, acceleration="fista"),
        "anderson": partial(run, AndersonProximalGradient, tau=step),
        "backtracking": partial(run, ProximalGradient, tau=8.0 * step, backtracking=True),
    }


def _time_first_order(
    runs_of: Callable[..., dict[str, Run]],
    X: Any,
    y: Any,
    penalty_name: str,
    weight: float,
    gamma: float,
    target: float,
    cap: float = 30.0,
    clock: Clock = time.perf_counter,
) -> Timing | None:
    """The peer's fastest setting to a residual of `target`, or None if each needs over `cap` seconds."""
    runs = runs_of(X, y, partial(_prox, penalty_name, weight, gamma))
    return _fastest(runs, lambda z: residual(X, y, penalty_name, weight, gamma, z) <= target, cap, clock)


time_copt = partial(_time_first_order, _copt_runs)
time_pyproximal = partial(_time_first_order, _pyproximal_runs)


def time_skglm(
    X: Any,
    y: Any,
    penalty_name: str,
    weight: float,
    gamma: float,
    target: float,
    cap: float = 30.0,
    clock: Clock = time.perf_counter,
) -> Timing | None:
    """skglm, compiled and given X by columns beforehand, at the loosest tolerance that meets `target`."""
    from skglm.datafits import Quadratic
    from skglm.penalties import L1, MCPenalty
    from skglm.solvers import AndersonCD

    columns = sparse.csc_matrix(X) if sparse.issparse(X) else np.asfortranarray(X)
    penalty = L1(weight) if penalty_name == "l1" else MCPenalty(weight, gamma)

    def solve(tol: float, iterations: int = 1000) -> Any:
        solver = AndersonCD(max_iter=iterations, tol=tol, fit_intercept=False)
        return solver.solve(columns, y, Quadratic(), penalty)[0]

    solve(target, 3)
    # Its tolerance bounds the largest entry of the residual, not the norm.
    for tol in target / 2.0 ** np.arange(12):
        began = clock()
        z = solve(tol)
        seconds = clock() - began
        if seconds > cap:
            break
        if residual(X, y, penalty_name, weight, gamma, z) <= target:
            return Timing(seconds, z, f"AndersonCD, tol {tol:.1e}")
    return None
