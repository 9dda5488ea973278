"""Ill-conditioned fits reach the minimum, and least squares the digits of a QR factorisation."""

from fractions import Fraction

import h5py
import numpy as np
import pytest
from scipy import linalg, sparse
from sklearn.linear_model import LogisticRegression, Ridge

from ncfista_cli import solve_file
from tests.support import cli, write_problem


def powers(degree):
    rng = np.random.default_rng(degree)
    x = rng.uniform(-9, -3, 60)
    y = 0.85 + 0.06 * np.tanh(2 * (x + 6.3)) + 0.003 * rng.standard_normal(60)
    keys = {"type": "regression", "X": x[:, None] ** np.arange(1, degree + 1), "y": y}
    # The same fit in a well-conditioned basis.
    least = np.mean((np.polynomial.Chebyshev.fit(x, y, degree)(x) - y) ** 2) / 2
    return keys | {"loss": "squares", "intercept": True}, least


def exact_solution(A, y):
    """Gauss-Jordan elimination on the normal equations, in rational numbers."""
    rational = np.vectorize(Fraction)(np.column_stack([A, y]))
    system = rational[:, :-1].T @ rational
    for k in range(len(system)):
        row = system[k] / system[k, k]
        system = system - np.outer(system[:, k], row)
        system[k] = row
    return system[:, -1].astype(float)


@pytest.mark.parametrize("degree", [1, 3, 5, 8, 10])
def test_least_squares_has_the_digits_of_qr(tmp_path, degree):
    keys = powers(degree)[0]
    A = np.column_stack([keys["X"], np.ones(60)])
    exact, (Q, R) = exact_solution(A, keys["y"]), np.linalg.qr(A)
    result = solve_file(write_problem(tmp_path, keys))
    ours, by_qr = np.append(result.x, result.solution["intercept"]), np.linalg.solve(R, Q.T @ keys["y"])
    assert result.converged
    assert np.abs(ours / exact - 1).max() <= 20 * np.abs(by_qr / exact - 1).max() + 1e-14


@pytest.mark.parametrize(
    "change",
    [
        {"loss": "huber"},
        {"standardize": True, "penalty": {"type": "l1", "weight": 1e-20}},
        {"penalty": {"type": "box", "lower": -1e12}},
        {"penalty": {"type": "l2_ball", "radius": 1e12}},
        {"constraints": {"A": [1] * 10, "upper": 1e12}},
    ],
    ids=str,
)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_other_models_of_the_same_fit_reach_its_minimum(tmp_path, change, form):
    keys, least = powers(10)
    result = solve_file(write_problem(tmp_path, keys | change | {"X": form(keys["X"])}))
    assert result.converged and result.objective == pytest.approx(least, rel=3e-6)


def test_verify_refuses_a_point_whose_residual_alone_is_small(tmp_path):
    keys, run = powers(10)[0], tmp_path / "run"
    path = write_problem(tmp_path, keys)
    assert cli("solve", path, "-o", run).code == cli("verify", path, run).code == 0
    A = np.column_stack([keys["X"], np.ones(60)])
    lengths = np.linalg.norm(A, axis=0)
    truncated = np.linalg.lstsq(A / lengths, keys["y"], rcond=1e-8)[0] / lengths
    with h5py.File(run / "solution.h5", "r+") as file:
        file["z"][...], file["intercept"][...] = truncated[:-1], truncated[-1]
    (run / "run.json").unlink()
    assert "no: a Newton step lowers the objective" in cli("verify", path, run).out


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_dependent_columns_get_moderate_coefficients(tmp_path, form):
    rng = np.random.default_rng(0)
    year, levels = rng.uniform(2010, 2020, 500), np.eye(4)[rng.integers(4, size=500)]
    X, y = np.column_stack([year, levels, year / 3]), levels[:, 0] + rng.standard_normal(500)
    keys = {"type": "regression", "X": form(X), "y": y, "loss": "squares", "intercept": True}
    result = solve_file(write_problem(tmp_path, keys))
    assert result.objective == pytest.approx(np.linalg.lstsq(X[:, :5], y)[1][0] / 1000)
    assert result.converged and np.abs(result.x).max() < 10


def test_a_poisson_fit_starts_where_the_centre_of_its_simplex_overflows(tmp_path):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((80, 4)) * [1e4, 1, 1, 1]
    keys = {"type": "regression", "X": X, "y": rng.poisson(np.exp(X[:, 1])), "loss": "poisson"}
    result = solve_file(write_problem(tmp_path, keys | {"penalty": "simplex"}))
    assert result.converged and result.x[1] > 0.8


def test_a_coupled_penalty_is_solved_beyond_the_size_of_a_cheap_gram_matrix(tmp_path):
    rng = np.random.default_rng(0)
    X = 0.3 * rng.standard_normal((200, 650)) + rng.standard_normal((200, 3)) @ rng.standard_normal((3, 650))
    X *= 10 ** rng.uniform(-1, 1, 650)
    y = X[:, :5] @ (1 / X[:, :5].std(axis=0)) + rng.standard_normal(200)
    keys = {"type": "regression", "X": X, "y": y, "loss": "squares", "intercept": True}
    # A ball whose radius is the lasso's norm has the lasso's solution.
    lasso = solve_file(write_problem(tmp_path, keys | {"penalty": {"type": "l1", "weight": 0.3}})).x
    penalty = {"type": "l1_ball", "radius": float(np.abs(lasso).sum())}
    ball = solve_file(write_problem(tmp_path, keys | {"penalty": penalty}), max_iter=20)
    assert ball.converged and ball.x == pytest.approx(lasso, abs=1e-5)


def test_an_ill_conditioned_fit_on_an_affine_set_reaches_its_minimum(tmp_path):
    keys, A = powers(8)[0], np.array([[1.0] * 8, [1, -1] * 4])
    as_set = solve_file(write_problem(tmp_path, keys | {"penalty": {"type": "affine_set", "A": A, "b": 0}}))
    columns = np.column_stack([keys["X"] @ linalg.null_space(A), np.ones(60)])
    residuals = keys["y"] - columns @ exact_solution(columns, keys["y"])
    assert as_set.converged and as_set.objective == pytest.approx(np.mean(residuals**2) / 2, rel=1e-5)


def test_a_constant_column_does_not_slow_the_splitting(tmp_path):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(40), rng.standard_normal((40, 8))])
    keys = {"type": "regression", "X": X, "y": X @ np.ones(9), "loss": "squares", "intercept": True}
    assert solve_file(write_problem(tmp_path, keys | {"penalty": "psd_cone"}), max_iter=6).converged


@pytest.mark.parametrize("loss", ["squares", "logistic"])
def test_a_wide_ridge_is_scikit_learns(tmp_path, loss):
    rng = np.random.default_rng(0)
    X, y, weights = rng.standard_normal((30, 700)) + 5, 1.0 * (rng.random(30) < 0.5), rng.uniform(0.5, 2, 30)
    penalty, alpha = {"type": "elastic_net", "weight": 0.1, "l1_ratio": 0}, 0.1 * weights.sum()
    keys = {"type": "regression", "X": X, "y": y, "loss": loss, "intercept": True, "weights": weights}
    peer = (
        Ridge(alpha) if loss == "squares" else LogisticRegression(C=1 / alpha, solver="newton-cg", tol=1e-12)
    )
    result = solve_file(write_problem(tmp_path, keys | {"penalty": penalty}), max_iter=12)
    assert result.converged and result.x == pytest.approx(peer.fit(X, y, weights).coef_.ravel(), abs=1e-6)


@pytest.mark.parametrize("name", ["sorted_l1", "l1_ball", "simplex"])
@pytest.mark.parametrize("loss", ["squares", "multinomial"])
@pytest.mark.parametrize("rows", [None, "sum"])
def test_a_working_set_changes_no_answer(tmp_path, monkeypatch, name, loss, rows):
    rng, size = np.random.default_rng(0), 20 if loss == "squares" else 60
    X = rng.standard_normal((60, 20)) + 1
    penalty = {"type": name} | ({"weight": np.linspace(0.1, 0.03, size)} if name == "sorted_l1" else {})
    keys = {"type": "regression", "X": X, "y": X[:, :3].argmax(axis=1), "loss": loss, "intercept": True}
    keys |= {"penalty": penalty, "constraints": rows and {"A": np.eye(size)[-2:].sum(axis=0), "equals": 0.2}}
    whole = solve_file(path := write_problem(tmp_path, keys))
    monkeypatch.setattr("ncfista_cli.problems.regression.auto.splitting._FEWEST_NEWCOMERS", 2)
    part = solve_file(path, max_iter=100)
    assert whole.converged and part.converged and part.objective == pytest.approx(whole.objective, rel=1e-8)
