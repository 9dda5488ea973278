"""Weights, standardising and the multinomial and Poisson losses, against scikit-learn and cvxpy."""

import cvxpy as cp
import h5py
import numpy as np
import pytest
from scipy import sparse, special
from sklearn import linear_model, metrics, preprocessing

from ncfista_cli import solve_file
from ncfista_cli.core.vectors import Dense
from ncfista_cli.problems.regression.class_hessian import ClassHessian
from ncfista_cli.runs.instance import load_instance
from tests.support import cli, read_arrays, write_problem

L1 = {"type": "l1", "weight": 0.02}
RIDGE = {"type": "elastic_net", "weight": 0.02, "l1_ratio": 0}
LOSSES = ["squares", "logistic", "poisson", "multinomial"]


def data(loss, samples=150, features=7):
    """Correlated columns with a mean and some zeros, the targets, and uneven weights."""
    rng = np.random.default_rng(3)
    X = 0.6 * rng.standard_normal((samples, features)) + 0.6 * rng.standard_normal((samples, 1)) + 1
    X *= rng.random(X.shape) < 0.7
    u = X[:, :4] @ [1, -1, 0.6, -0.4]
    y = {
        "squares": u + rng.standard_normal(samples),
        "logistic": u + rng.logistic(size=samples) > 0,
        "poisson": rng.poisson(np.exp(u)),
        "multinomial": (X[:, :3] + rng.gumbel(size=(samples, 3))).argmax(axis=1),
    }[loss]
    return X, y.astype(float), 5 * rng.random(samples) ** 2


def problem_file(directory, X, y, loss, penalty=L1, top=None, **keys):
    keys = {"type": "regression", "X": X, "y": y, "loss": loss, "penalty": penalty, "intercept": True} | keys
    return write_problem(directory, keys, **(top or {}))


def solved(*arguments, **keys):
    result = solve_file(problem_file(*arguments, **keys))
    assert result.converged, result.message
    return result


def ridge_peer(loss, weights):
    if loss == "squares":
        return linear_model.Ridge(0.02 * weights.sum())
    if loss == "poisson":
        return linear_model.PoissonRegressor(alpha=0.02, solver="newton-cholesky", tol=1e-12)
    return linear_model.LogisticRegression(C=50 / weights.sum(), solver="newton-cg", tol=1e-12)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_weighted_fit_is_that_of_scikit_learn(tmp_path, loss, standardize, form):
    X, y, weights = data(loss)
    scaler = preprocessing.StandardScaler(with_mean=standardize, with_std=standardize)
    scaled = scaler.fit_transform(X, sample_weight=weights)
    peer = ridge_peer(loss, weights).fit(scaled, y, sample_weight=weights)
    result = solved(tmp_path, form(X), y, loss, RIDGE, weights=weights, standardize=standardize)
    scores = X @ result.solution["z"] + result.solution["intercept"]
    np.testing.assert_allclose(scores, (scaled @ peer.coef_.T + peer.intercept_).squeeze(), atol=2e-6)
    assert result.iterations <= 12
    if loss in ("squares", "poisson"):
        expected = metrics.root_mean_squared_error(y, peer.predict(scaled), sample_weight=weights)
        assert result.metrics["train_rmse"] == pytest.approx(expected)
    else:
        assert result.metrics["train_accuracy"] == pytest.approx(peer.score(scaled, y, weights))


def test_sample_weight_gives_the_weighted_lasso(tmp_path):
    X, y, weights = data("squares")
    peer = linear_model.Lasso(0.02, tol=1e-13).fit(X, y, sample_weight=weights)
    found = solved(tmp_path, X, y, "squares", sample_weight=weights).solution["z"]
    np.testing.assert_allclose(found, peer.coef_, atol=1e-7)


@pytest.mark.parametrize("penalty", ["l1", "group_l1", "nuclear_norm"])
def test_sparse_multinomial_fits_reach_the_minimum(tmp_path, penalty):
    X, y, _ = data("multinomial", 60)
    Z, b = cp.Variable((7, 3)), cp.Variable((1, 3))
    scores = X @ Z + np.ones((60, 1)) @ b
    loss = (
        cp.sum(cp.log_sum_exp(scores, axis=1)) - cp.sum(cp.multiply(np.eye(3)[y.astype(int)], scores))
    ) / 60
    size = {"l1": cp.sum(cp.abs(Z)), "group_l1": cp.sum(cp.norm(Z, 2, axis=1)), "nuclear_norm": cp.normNuc(Z)}
    least = cp.Problem(cp.Minimize(loss + 0.05 * size[penalty])).solve(solver="CLARABEL")
    keys = {"type": penalty, "weight": 0.05} | ({"groups": 3} if penalty == "group_l1" else {})
    assert solved(tmp_path, X, y, "multinomial", keys).objective == pytest.approx(least, rel=1e-6)


def test_a_sparse_poisson_fit_reaches_the_minimum_of_half_the_deviance(tmp_path):
    X, y, _ = data("poisson", 60, 90)
    z, b = cp.Variable(90), cp.Variable()
    loss = (cp.sum(cp.exp(X @ z + b)) - y @ (X @ z + b) + (special.xlogy(y, y) - y).sum()) / 60
    least = cp.Problem(cp.Minimize(loss + 0.02 * cp.norm1(z))).solve(solver="CLARABEL")
    assert solved(tmp_path, X, y, "poisson").objective == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("as_matrix", [False, True])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_class_hessian_is_the_schur_complement(as_matrix, form):
    X, _, weights = data("squares", 20, 4)
    shares, entries = special.softmax(X[:, :3], axis=1), np.array([0, 2, 3, 4, 5, 10])
    rows = zip(np.c_[X, np.ones(20)], weights, shares, strict=True)
    whole = sum(w * np.kron(np.outer(x, x), np.diag(p) - np.outer(p, p)) for x, w, p in rows)
    cross = whole[12:, entries]
    expected = whole[np.ix_(entries, entries)] - cross.T @ np.linalg.pinv(whole[12:, 12:], 1e-10) @ cross
    hessian = ClassHessian(form(X), entries, weights[:, None] * shares, True, 0.5)
    hessian = hessian.gram() if as_matrix else hessian
    np.testing.assert_allclose([hessian.times(d) for d in np.eye(6)], expected + 0.5 * np.eye(6), atol=1e-10)
    np.testing.assert_allclose(hessian.diagonal, expected.diagonal() + 0.5)


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("loss", LOSSES)
def test_the_answer_is_the_same_in_any_units(tmp_path, loss, standardize):
    X, y, weights = data(loss)
    found = []
    for units in (np.ones(7), np.logspace(-8, 8, 7), np.full(7, 1e-8)):
        penalty = L1 if standardize else {"type": "l1", "weight": (0.02 * units).tolist()}
        keys = {"weights": weights * units[0], "standardize": standardize}
        found.append(solved(tmp_path, X * units, y, loss, penalty, **keys).solution["z"].T * units)
    np.testing.assert_allclose(found[1:], [found[0]] * 2, atol=1e-6)


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_the_size_of_the_counts_moves_only_the_intercept(tmp_path, size):
    X, y, _ = data("poisson")
    plain, scaled = (solved(tmp_path, X, y * factor, "poisson", None).solution for factor in (1.0, size))
    np.testing.assert_allclose(scaled["z"], plain["z"], atol=1e-7)
    assert scaled["intercept"] - plain["intercept"] == pytest.approx(np.log(size))


@pytest.mark.parametrize("loss", LOSSES)
def test_a_part_of_the_rows_is_the_problem_with_zero_weights_for_the_rest(tmp_path, loss):
    X, y, weights = data(loss)
    X[100:] *= 1e3
    keys = {"standardize": True}
    whole = load_instance(problem_file(tmp_path / "a", X, y, loss, weights=weights, **keys)).problem
    zeroed = solved(tmp_path / "b", X, y, loss, weights=weights * (np.arange(150) < 100), **keys)
    alone = solved(tmp_path / "c", X[:100], y[:100], loss, weights=weights[:100], **keys)
    part = whole.on_samples(whole.model.samples.take(np.arange(100)))
    point = part.restore(alone.solution)
    assert zeroed.objective == pytest.approx(alone.objective)
    assert part.value(point) + part.penalty(point) == pytest.approx(alone.objective)


@pytest.mark.parametrize("loss", ["squares", "multinomial"])
def test_the_curvature_bound_holds_with_weights(tmp_path, loss):
    X, y, weights = data(loss)
    problem = load_instance(problem_file(tmp_path, X, y, loss, weights=weights)).problem
    columns = np.c_[X, np.ones(150)]
    largest = np.linalg.eigvalsh((columns.T * weights) @ columns / weights.sum())[-1]
    assert problem.curvature_bounds[0] == pytest.approx(largest / (1 + (loss == "multinomial")), rel=1e-3)
    assert problem.gradient(Dense(np.zeros(problem.shape))).z.shape == problem.shape


@pytest.mark.parametrize("penalty", [L1, {"type": "total_variation", "weight": 0.1}])
def test_verify_and_starts_take_standardised_fits_in_the_users_units(tmp_path, penalty):
    X, y, _ = data("squares")
    X = X * np.logspace(-3, 3, 7) + 50
    path = problem_file(tmp_path, X, y, "squares", penalty, standardize=True)
    assert cli("solve", path, "-o", tmp_path / "out", "-q").code == 0
    assert cli("verify", path, tmp_path / "out").code == 0
    stored = read_arrays(tmp_path / "out")
    np.testing.assert_allclose(stored["standardized"][:7], stored["z"] * X.std(axis=0), rtol=1e-9)
    problem = load_instance(path).problem
    start = problem.restore({name: stored[name] for name in ("z", "intercept")})
    np.testing.assert_allclose(problem.image(start), X @ stored["z"] + stored["intercept"], atol=1e-8)
    with h5py.File(tmp_path / "out" / "solution.h5", "r+") as file:
        file["z"][0] *= 1.01
    assert cli("verify", path, tmp_path / "out").code == 1


def test_bounds_stay_in_the_users_units(tmp_path):
    X, y, _ = data("squares")
    box = {"type": "box", "lower": -0.1, "upper": 0.03}
    plain, standard = (solved(tmp_path, 7 * X, y, "squares", box, standardize=s) for s in (False, True))
    np.testing.assert_allclose(standard.solution["z"], plain.solution["z"], atol=1e-8)
    assert (standard.solution["z"].min(), standard.solution["z"].max()) == (-0.1, 0.03)
    warnings = solved(tmp_path, X, y, "squares", {"type": "simplex"}, standardize=True).warnings
    assert "constrains the standardised coefficients" in warnings[0]


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_constant_column_gets_no_coefficient(tmp_path, form):
    X, y, weights = data("squares")
    X[:, 5], X[:, 6] = 0.1, 0.0
    z = solved(tmp_path, form(X), y, "squares", standardize=True, weights=weights).solution["z"]
    assert z[:4].all() and not z[5:].any()


def test_a_sparse_matrix_stays_sparse(tmp_path):
    X, y, _ = data("squares")
    path = problem_file(tmp_path, sparse.csr_array(X), y, "squares", standardize=True)
    assert load_instance(path).problem.design.X.nnz == np.count_nonzero(X)


def test_a_class_that_stands_apart_is_named(tmp_path):
    X, y, _ = data("multinomial")
    X[y == 2, 6] += 50
    result = solve_file(problem_file(tmp_path, X, y, "multinomial", None, {"solver": {"max_iter": 60}}))
    assert "the class '2' is separable" in result.warnings[0]


@pytest.mark.parametrize(
    ("loss", "keys", "message"),
    [
        ("poisson", {"y": -np.ones(150)}, "has the value -1"),
        ("multinomial", {}, "classes that recur"),
        ("squares", {"weights": -np.ones(150)}, "is negative"),
        ("squares", {"weights": np.zeros(150)}, "all the weights are zero"),
        ("squares", {"weights": np.ones(3)}, "problem.X has 150 rows"),
        ("squares", {"table": "t.csv"}, "either table and target, or X and y"),
        ("squares", {"positive": 1}, "no positive class"),
    ],
)
def test_bad_input_gets_its_cause(tmp_path, loss, keys, message):
    X, y, _ = data("squares")
    finished = cli("check", problem_file(tmp_path, **{"X": X, "y": y, "loss": loss} | keys))
    assert finished.code == 2 and message in finished.err
