"""SLOPE beside sortedl1, and ridge beside scikit-learn. Each peer must reach our objective."""

import numpy as np
from scipy import sparse, stats
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import log_loss
from sortedl1 import Slope

from benchmarks import ours
from benchmarks.regression_data import KINDS, glm_instance, instance
from benchmarks.report import Row, duration, median_ratio, speed_up
from benchmarks.timing import timed

RIDGE = 0.01


def _raced(setup, X, y, loss, penalty, fit, objective):
    """Our seconds, and the peer's at the loosest tolerance that gives our objective to eight digits."""
    keys = {"X": X, "y": y, "loss": loss, "intercept": True, "penalty": penalty}
    solved = ours.solve(setup.write("regression", keys), setup.threads)
    for tol in 10.0 ** -np.arange(3, 13):
        seconds, model = timed(lambda tol=tol: fit(tol))
        if objective(model) <= solved.log["objective"] * (1 + 1e-8):
            return solved.seconds, seconds
    raise RuntimeError("the peer did not reach our objective")


def _half_mean_square(model, X, y):
    return np.mean((model.predict(X).ravel() - y) ** 2) / 2


def _slope(setup, kind, seed):
    """The weights of Benjamini and Hochberg, at 5% of the least multiple that gives zero."""
    X, y = instance(kind, seed, 10 if setup.quick else 2)
    weights = stats.norm.isf(0.05 * np.arange(1, X.shape[1] + 1) / X.shape[1])
    weights *= 0.05 * (np.cumsum(np.sort(np.abs(X.T @ y))[::-1]) / np.cumsum(weights)).max() / len(y)
    by_columns = sparse.csc_array(X) if sparse.issparse(X) else np.asfortranarray(X)
    return _raced(
        *(setup, X, y, "squares", {"type": "sorted_l1", "weight": weights.tolist()}),
        lambda tol: Slope(lam=weights, alpha=1.0, tol=tol, max_iter=10**6).fit(by_columns, y),
        lambda model: (
            _half_mean_square(model, by_columns, y) + weights @ np.sort(np.abs(model.coef_).ravel())[::-1]
        ),
    )


def _ridge(setup, kind, seed):
    X, y = instance(kind, seed, 10 if setup.quick else 1)
    return _raced(
        *(setup, X, y, "squares", {"type": "elastic_net", "weight": RIDGE, "l1_ratio": 0}),
        lambda tol: Ridge(RIDGE * len(y), tol=tol).fit(X, y),
        lambda model: _half_mean_square(model, X, y) + RIDGE / 2 * np.sum(model.coef_**2),
    )


def _multinomial_ridge(setup, kind, seed):
    X, y = glm_instance(kind, "multinomial", seed, 10 if setup.quick else 1)[:2]
    return _raced(
        *(setup, X, y, "multinomial", {"type": "elastic_net", "weight": RIDGE, "l1_ratio": 0}),
        lambda tol: LogisticRegression(C=1 / (RIDGE * len(y)), tol=tol, max_iter=10**4).fit(X, y),
        lambda model: log_loss(y, model.predict_proba(X)) + RIDGE / 2 * np.sum(model.coef_**2),
    )


def measure(setup):
    for label, race, kinds, peer in (
        ("SLOPE", _slope, KINDS, "sortedl1"),
        ("Ridge", _ridge, ("wide", "genes"), "scikit-learn"),
        ("Multinomial ridge", _multinomial_ridge, ("tall", "wide"), "scikit-learn"),
    ):
        for kind in kinds:
            own, theirs = zip(*(race(setup, kind, seed) for seed in setup.seeds), strict=True)
            ratio = speed_up(median_ratio(theirs, own))
            yield Row(f"{label}, {kind}", duration(own), f"{duration(theirs)}: {peer}", ratio)
