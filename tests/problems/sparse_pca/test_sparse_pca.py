"""`sparse_pca`: recovery of planted components, and the convex case against cvxpy."""

import io

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from ncfista_cli import solve_file
from tests.support import cli, read_log, write_problem


@pytest.mark.parametrize("penalty", ["l1", "mcp", "scad", "log_sum"])
@pytest.mark.parametrize("rank", [1, 2])
def test_the_planted_support_is_recovered(tmp_path, rank, penalty):
    assert cli("generate", "sparse_pca", "-o", tmp_path, "--n", 30, "--rank", rank, "--seed", rank).code == 0
    path = tmp_path / "problem.yaml"
    overrides = {"problem.penalty": {"type": penalty, "weight": 0.25}}
    result = solve_file(path, overrides=overrides)
    components = result.solution["components"]
    assert result.converged
    assert components.any(axis=0).nonzero()[0].tolist() == list(range(5 * rank))
    np.testing.assert_allclose(components @ components.T, np.eye(rank), atol=1e-12)
    # Each spike has five loadings of ±1, on top of unit noise.
    assert result.metrics["explained_variance"] == pytest.approx(6 * rank, rel=0.2)
    assert cli("check", path).code == 0


def test_the_convex_case_agrees_with_cvxpy(tmp_path):
    covariance = np.cov(np.random.default_rng(0).standard_normal((7, 12)))
    keys = {"covariance": covariance, "rank": 2, "penalty": {"type": "l1", "weight": 0.2}, "smoothing": 0.05}
    result = solve_file(write_problem(tmp_path, {"type": "sparse_pca", **keys}))
    Z = cp.Variable((7, 7), symmetric=True)
    objective = 0.2 * cp.sum(cp.huber(Z, 0.05)) / (2 * 0.05) - cp.trace(covariance @ Z)
    fantope = [Z >> 0, np.eye(7) - Z >> 0, cp.trace(Z) == 2]
    assert result.converged
    assert result.objective == pytest.approx(cp.Problem(cp.Minimize(objective), fantope).solve("CLARABEL"))


@pytest.mark.parametrize(
    ("covariance", "words"), [(np.ones((5, 3)), "must be square"), (np.eye(2), "only 2 features")]
)
def test_bad_input_is_named(tmp_path, covariance, words):
    keys = {"type": "sparse_pca", "covariance": covariance, "rank": 3, "penalty": {"type": "l1", "weight": 1}}
    finished = cli("check", write_problem(tmp_path, keys))
    assert finished.code == 2
    assert words in finished.err


@pytest.mark.parametrize("units", [1e-8, 1e8, np.geomspace(1e-3, 1e3, 12)])
def test_samples_with_names(tmp_path, monkeypatch, units):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    samples = 3 + rng.standard_normal((300, 12))
    samples[:, :3] += 2 * rng.standard_normal((300, 1))
    frame = pd.DataFrame(samples * units, [f"p{k}" for k in range(300)], list("abcdefghijkl"))
    frame.to_csv("x.csv")
    (tmp_path / "p.yaml").write_text(cli("init", "sparse_pca", "x.csv").out)
    assert cli("solve", "p.yaml", "-o", "out", "-q", "--set", "problem.rank=1").code == 0
    component = pd.read_csv(io.StringIO(cli("export", "out").out), index_col="feature")["component_0"]
    assert list(component.index[component != 0]) == ["a", "b", "c"]

    frame.iloc[:, ::-1].to_csv("new.csv")
    scores = pd.read_csv(io.StringIO(cli("predict", "out", "--data", "new.csv").out), index_col=0)
    expected = (frame - frame.mean()) / (frame.std() if np.ndim(units) else 1) @ component
    np.testing.assert_allclose(scores["component_0"], expected, rtol=1e-7)
    assert read_log("out")["metrics"]["explained_variance"] == pytest.approx(expected.var())


@pytest.mark.parametrize(("penalty", "samples"), [("l1", 20), ("l1", 400), ("mcp", 60)])
def test_the_working_set_reaches_a_stationary_point_of_all_features(tmp_path, penalty, samples):
    """With few samples, Z spreads a little of its trace over the noise, and so has a high rank."""
    rng, size, weight, smoothing = np.random.default_rng(0), 150, 0.5, 1e-3
    X = rng.standard_normal((samples, size))
    X[:, :8] += rng.standard_normal((samples, 1))
    X[:, 8:14] += 1.5 * rng.standard_normal((samples, 1))
    keys = {"X": X, "rank": 2, "penalty": {"type": penalty, "weight": weight}, "smoothing": smoothing}
    result = solve_file(write_problem(tmp_path, {"type": "sparse_pca", **keys}))
    Z, covariance = result.solution["z"], np.cov(X.T)
    huber = np.where(np.abs(Z) <= smoothing, Z**2 / (2 * smoothing), np.abs(Z) - smoothing / 2)
    slopes = weight if penalty == "l1" else np.maximum(weight - huber / 3, 0)
    gradient = slopes * np.clip(Z / smoothing, -1, 1) - covariance
    assert result.converged and result.iterations < 15
    # Over the Fantope, a linear function is least at the sum of its lowest eigenvalues.
    assert np.vdot(gradient, Z) == pytest.approx(np.linalg.eigvalsh(gradient)[:2].sum(), abs=1e-4)
    support = result.solution["components"].any(axis=0)
    most = np.linalg.eigvalsh(covariance[np.ix_(support, support)])[-2:].sum()
    assert result.metrics["explained_variance"] == pytest.approx(most)
