"""NMF with an l1 or elastic-net penalty."""

import io

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.decomposition import NMF

from ncfista_cli import solve_file
from tests.support import cli, read_arrays, write_problem


def matrix(rows=50, columns=30):
    rng = np.random.default_rng(0)
    V, W = (rng.uniform(1, 2, shape) * (rng.random(shape) < 0.4) for shape in ((rows, 3), (3, columns)))
    return V @ W + 0.3 * rng.random((rows, columns))


def written(folder, X, l1_ratio, weight=2.0, **top_level):
    penalty = {"type": "elastic_net", "weight": weight, "l1_ratio": l1_ratio}
    return write_problem(folder, {"type": "nmf", "X": X, "rank": 3, "penalty": penalty}, **top_level)


def objective(X, V, W, l1_ratio):
    z = np.append(V, W)
    return np.nansum((X - V @ W) ** 2) / 2 + 2.0 * (l1_ratio * z.sum() + (1 - l1_ratio) * z @ z / 2)


@pytest.mark.parametrize("l1_ratio", [1.0, 0.3, 0.0])
@pytest.mark.parametrize(("shape", "form"), [((50, 30), np.asarray), ((20, 70), sparse.csr_array)])
def test_it_reaches_the_objective_of_scikit_learn(tmp_path, l1_ratio, shape, form):
    X = matrix(*shape)
    result = solve_file(written(tmp_path, form(X), l1_ratio))
    # scikit-learn multiplies each alpha by the length of the other side.
    peer = NMF(3, alpha_W=2 / shape[1], alpha_H=2 / shape[0], l1_ratio=l1_ratio, tol=1e-8, max_iter=20000)
    right = objective(X, peer.fit_transform(X), peer.components_, l1_ratio)
    assert result.converged and result.objective <= right * (1 + 1e-4)
    assert result.objective == pytest.approx(
        objective(X, result.solution["V"], result.solution["W"], l1_ratio)
    )
    assert result.history["objective"][-1] == pytest.approx(result.objective, rel=1e-4)


@pytest.mark.parametrize("l1_ratio", [1.0, 0.3])
@pytest.mark.parametrize("method", ["auto", "anls", "rab"])
def test_it_is_stationary_with_missing_entries(tmp_path, l1_ratio, method):
    X = np.where(np.random.default_rng(1).random((50, 30)) < 0.3, np.nan, matrix())
    X[4] = np.nan
    path, out = written(tmp_path, X, l1_ratio, solver={"method": method, "tol": 1e-6}), tmp_path / "out"
    assert cli("solve", path, "-o", out).code == cli("verify", path, out).code == 0
    V, W = (read_arrays(out)[name] for name in "VW")
    errors = np.nan_to_num(V @ W - X)
    for factor, slope in ((V, errors @ W.T), (W, V.T @ errors)):
        slope = slope + 2.0 * (l1_ratio + (1 - l1_ratio) * factor)
        assert np.minimum(factor, slope) == pytest.approx(0, abs=2e-3)


@pytest.mark.parametrize("share_missing", [0.0, 0.3])
def test_new_rows_pay_the_same_penalty(tmp_path, share_missing):
    X, out = matrix(), tmp_path / "out"
    assert cli("solve", written(tmp_path, X[:40], 0.6), "-o", out).code == 0
    is_known = np.random.default_rng(1).random((10, 30)) >= share_missing
    np.save(tmp_path / "new.npy", np.where(is_known, X[40:], np.nan))
    found = pd.read_csv(io.StringIO(cli("predict", out, "--data", tmp_path / "new.npy").out), index_col=0)
    V = cp.Variable((10, 3), nonneg=True)
    misfit = cp.sum_squares(cp.multiply(is_known, V @ read_arrays(out)["W"] - X[40:]))
    cp.Problem(cp.Minimize(misfit / 2 + 1.2 * cp.sum(V) + 0.4 * cp.sum_squares(V))).solve("CLARABEL")
    assert found.to_numpy() == pytest.approx(V.value, abs=1e-4)


def test_a_weight_that_leaves_nothing_gets_a_warning(tmp_path):
    result = solve_file(written(tmp_path, matrix(), 1.0, weight=1e4))
    assert result.converged and result.objective == pytest.approx(np.sum(matrix() ** 2) / 2)
    assert any("rank 0" in warning and "smaller weight" in warning for warning in result.warnings)
