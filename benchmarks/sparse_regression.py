"""Lasso and MCP by their formulas: ‖Xz − y‖²/(2n) plus the penalty, which is "l1" or "mcp"."""

from typing import Any

import numpy as np
from scipy import sparse


def instance(kind: str, seed: int, correlation: float = 0.0, shrink: int = 1) -> tuple[Any, Any]:
    """Dense 1,000 × 5,000 or sparse 10,000 × 50,000, with a sparse truth and a signal-to-noise ratio of 5.

    Columns have a mean square of 1. Neighbouring dense columns have the given correlation.
    """
    rng = np.random.default_rng(seed)
    if kind == "dense":
        X = rng.standard_normal((1000 // shrink, 5000 // shrink))
        for j in range(1, X.shape[1]):
            X[:, j] = correlation * X[:, j - 1] + np.sqrt(1.0 - correlation**2) * X[:, j]
    else:
        shape = (10_000 // shrink, 50_000 // shrink)
        X = sparse.random_array(shape, density=2e-3 * shrink, format="csr", rng=rng)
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


def prox(penalty_name: str, weight: float, gamma: float, w: Any, step: float) -> Any:
    """The exact prox of the whole penalty, which neither copt nor pyproximal has for MCP."""
    soft = w - np.clip(w, -step * weight, step * weight)
    if penalty_name == "l1":
        return soft
    if step >= gamma:
        return np.where(np.abs(w) > np.sqrt(step * gamma) * weight, w, 0.0)
    return np.where(np.abs(w) > gamma * weight, w, soft / (1.0 - step / gamma))
