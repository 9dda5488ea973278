"""`regression` against scikit-learn, skglm, cvxpy and the formulas."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from sklearn import datasets, linear_model

from ncfista_cli import solve_file
from ncfista_cli.arrays import densified
from ncfista_cli.core.vectors import Dense
from ncfista_cli.linalg import parallel
from ncfista_cli.linalg.hessian import Stored
from ncfista_cli.problems.regression.design import Design
from ncfista_cli.problems.regression.samples import weighted_squares
from ncfista_cli.runs.instance import load_instance
from tests.support import cli, read_arrays, read_log, write_problem

FORMULAS = {
    "squares": lambda u, y: (u - y) ** 2 / 2,
    "logistic": lambda u, y: np.log(1 + np.exp(-y * u)),
    "sigmoid": lambda u, y: 1 / (1 + np.exp(y * u)),
    "huber": lambda u, y: np.where(abs(u - y) < 1.35, (u - y) ** 2 / 2, 1.35 * abs(u - y) - 1.35**2 / 2),
    "cauchy": lambda u, y: 2.385**2 / 2 * np.log(1 + ((u - y) / 2.385) ** 2),
    "tukey": lambda u, y: 4.685**2 / 6 * (1 - np.maximum(1 - ((u - y) / 4.685) ** 2, 0) ** 3),
}
L1 = {"type": "l1", "weight": 0.05}


def data(samples=60, features=150, density=1.0, loss="squares"):
    rng = np.random.default_rng(samples + features)
    X = (rng.standard_normal((samples, features)) + 0.5) * (rng.random((samples, features)) < density)
    y = X[:, :6] @ [3, -2, 2, -1, 1, -3] + 1 + 0.5 * rng.standard_normal(samples)
    return sparse.csr_array(X) if density < 1 else X, np.sign(y) if loss in ("logistic", "sigmoid") else y


def problem_file(directory, X, y, loss="squares", penalty=L1, intercept=True, **top_level):
    keys = {"type": "regression", "X": X, "y": y, "loss": loss, "penalty": penalty, "intercept": intercept}
    return write_problem(directory, keys, **top_level)


def solved(directory, *arguments, **keys):
    result = solve_file(problem_file(directory, *arguments, **keys))
    assert result.converged, result.message
    return result


@pytest.mark.parametrize("loss", FORMULAS)
def test_each_loss_has_its_formula_gradient_and_curvature_bounds(tmp_path, loss):
    X, y = data(40, 8, loss=loss)
    problem = load_instance(problem_file(tmp_path, X, y, loss, None)).problem
    z, d = np.random.default_rng(0).standard_normal((2, 9))

    def f(point):
        return FORMULAS[loss](X @ point[:-1] + point[-1], y).mean()

    assert problem.value(Dense(z)) == pytest.approx(f(z), rel=1e-12)
    slope, (upper, lower) = problem.gradient(Dense(z)).z @ d, problem.curvature_bounds
    for t in (1.0, 1e-2, 1e-5):
        assert -lower - 1e-4 <= 2 * (f(z + t * d) - f(z) - t * slope) / (t * t * d @ d) <= upper


@pytest.mark.parametrize("loss", FORMULAS)
def test_each_loss_knows_its_second_derivative_and_a_majorant(tmp_path, loss):
    ours = load_instance(problem_file(tmp_path, *data(9, 8, loss=loss), loss)).problem.loss
    u, y, formula = np.linspace(-7, 7, 141), -np.ones(141), FORMULAS[loss]
    second = (formula(u + 1e-4, y) - 2 * formula(u, y) + formula(u - 1e-4, y)) / 1e-8
    np.testing.assert_allclose(ours.curvatures(u, y), second, atol=1e-5)
    assert -ours.curvature_range[1] - 1e-5 <= second.min() <= second.max() <= ours.curvature_range[0] + 1e-5
    move = u[:, None] - u
    parabolas = formula(u, y) + ours.slopes(u, y) * move + ours.majorants(u, y) * move**2 / 2
    assert (parabolas >= formula(u, y)[:, None] - 1e-12).all()


@pytest.mark.parametrize("shape", [(60, 150, 1.0), (300, 900, 0.05)])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("l1_ratio", [1.0, 0.4])
def test_lasso_and_elastic_net_agree_with_scikit_learn(tmp_path, shape, intercept, l1_ratio):
    X, y, weight = *data(*shape), 0.003 if shape[2] < 1 else 0.05
    penalty = {"type": "l1"} if l1_ratio == 1 else {"type": "elastic_net", "l1_ratio": l1_ratio}
    ours = solved(tmp_path, X, y, penalty=penalty | {"weight": weight}, intercept=intercept)
    peer = linear_model.ElasticNet(
        weight, l1_ratio=l1_ratio, fit_intercept=intercept, tol=1e-12, max_iter=10**5
    ).fit(X, y)
    z = peer.coef_
    expected = np.mean((peer.predict(X) - y) ** 2) / 2 + weight * (
        l1_ratio * abs(z).sum() + (1 - l1_ratio) * z @ z / 2
    )
    assert ours.objective == pytest.approx(expected, rel=1e-8)
    assert ours.solution["intercept"] == pytest.approx(peer.intercept_, abs=1e-5)
    assert ours.metrics["train_rmse"] ** 2 == pytest.approx(np.mean((peer.predict(X) - y) ** 2), rel=1e-4)
    assert ours.iterations < 20


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::UserWarning")
@pytest.mark.parametrize("labels", [(-1, 1), (0, 1), (3, 7)])
def test_l1_logistic_agrees_with_scikit_learn(tmp_path, labels):
    X, signs = data(100, 20, loss="logistic")
    y = np.where(signs > 0, *labels[::-1])
    ours = solved(tmp_path, X, y, "logistic")
    peer = linear_model.LogisticRegression(
        penalty="elasticnet", l1_ratio=1, C=1 / (100 * 0.05), solver="saga", tol=1e-12, max_iter=10**5
    ).fit(X, y)
    expected = FORMULAS["logistic"](peer.decision_function(X), signs).mean() + 0.05 * abs(peer.coef_).sum()
    assert ours.objective == pytest.approx(expected, rel=1e-8)
    assert ours.metrics["train_accuracy"] == peer.score(X, y)
    assert tuple(ours.solution["classes"]) == labels


@pytest.mark.parametrize("method", ["auto", "rab"])
@pytest.mark.parametrize("density", [1.0, 0.3])
@pytest.mark.parametrize("name", ["mcp", "scad"])
def test_mcp_and_scad_pass_the_optimality_measure_of_skglm(tmp_path, name, density, method):
    from skglm import penalties

    X, y = data(density=density)
    penalty = {"type": name, "weight": 0.1, "gamma": 3.5}
    ours = solved(tmp_path, X, y, penalty=penalty, intercept=False, solver={"method": method})
    peer = {"mcp": penalties.MCPenalty, "scad": penalties.SCAD}[name](0.1, 3.5)
    gradient = X.T @ (X @ ours.x - y) / len(y)
    distances = peer.subdiff_distance(ours.x, gradient, np.arange(len(ours.x)))
    assert np.linalg.norm(distances) <= 1.001 * ours.tolerance
    assert np.sign(ours.x[[0, 1, 2, 5]]).tolist() == [1, -1, 1, -1]


WEIGHTS = np.linspace(0, 0.5, 9)
CONVEX = {
    "none": (None, lambda z: (0, [])),
    "nonnegative": ("nonnegative", lambda z: (0, [z >= 0])),
    "box": ({"type": "box", "lower": 0.1, "upper": 1}, lambda z: (0, [z >= 0.1, z <= 1])),
    "weighted": ({"type": "l1", "weight": WEIGHTS.tolist()}, lambda z: (WEIGHTS @ cp.abs(z), [])),
    "l1_box": ({"type": "l1_box", "weight": 0.2, "lower": -1}, lambda z: (0.2 * cp.norm1(z), [z >= -1])),
    "simplex": ("simplex", lambda z: (0, [z >= 0, cp.sum(z) == 1])),
    "l1_ball": ({"type": "l1_ball", "radius": 3}, lambda z: (0, [cp.norm1(z) <= 3])),
    "l2_norm": ({"type": "l2_norm", "weight": 0.3}, lambda z: (0.3 * cp.norm2(z), [])),
    "variation": ({"type": "total_variation", "weight": 0.1}, lambda z: (0.1 * cp.tv(z), [])),
    "nuclear": (
        {"type": "nuclear_norm", "weight": 0.2},
        lambda z: (0.2 * cp.normNuc(cp.reshape(z, (3, 3), order="C")), []),
    ),
}


@pytest.mark.parametrize("loss", ["squares", "huber"])
@pytest.mark.parametrize("name", CONVEX)
def test_convex_cases_on_raw_columns_agree_with_cvxpy(tmp_path, name, loss):
    X, y = data(40, 9)
    X = (X + 20) * np.geomspace(1e2, 1e-2, 9)
    z, intercept = cp.Variable(9), cp.Variable()
    errors, (term, constraints) = (X - X.mean(axis=0)) @ z + intercept - y, CONVEX[name][1](z)
    fit = cp.sum(cp.square(errors) if loss == "squares" else cp.huber(errors, 1.35)) / 80
    expected = cp.Problem(cp.Minimize(fit + term), constraints).solve(solver="CLARABEL")
    ours = solved(tmp_path, X, y, loss, CONVEX[name][0])
    assert ours.objective == pytest.approx(expected, rel=1e-6)
    assert ours.iterations < 60


@pytest.mark.parametrize("samples", [400, 40_000])
@pytest.mark.parametrize("intercept", [False, True])
def test_a_tall_fit_takes_few_passes_and_reports_the_true_objective(
    tmp_path, monkeypatch, samples, intercept
):
    (X, y), passes, adjoint = data(samples, 30), [], Design.adjoint
    monkeypatch.setattr(Design, "adjoint", lambda self, slopes: passes.append(1) or adjoint(self, slopes))
    penalty = {"type": "elastic_net", "weight": 0.05, "l1_ratio": 0.5}
    ours = solved(tmp_path, X, y, penalty=penalty, intercept=intercept)
    peer = linear_model.ElasticNet(0.05, fit_intercept=intercept, tol=1e-13, precompute=True).fit(X, y)
    np.testing.assert_allclose(ours.x, peer.coef_, atol=1e-7)
    assert ours.history["objective"][-1] == pytest.approx(ours.objective, rel=1e-11)
    # An intercept needs one more for the duality gap.
    assert len(passes) <= 3 + intercept


@pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array])
def test_gathered_columns_do_not_depend_on_those_gathered_before(stored):
    X, rng = data(20, 1000, 0.3)[0].toarray(), np.random.default_rng(0)
    design, indices = Design(stored(X), False), np.arange(5)
    for newcomers in (3, 0, 10, 1, 200, 0, 4):
        indices = np.union1d(indices[::2], rng.choice(1000, newcomers))
        np.testing.assert_array_equal(densified(design.columns(indices)), X[:, indices])


@pytest.mark.parametrize("support", [[3, 40], [3, 41]])
def test_sparse_predictions_do_not_depend_on_the_columns_gathered_before(support):
    X, z = data(300, 900, 0.3)[0], np.zeros(900)
    z[support], design = [0.7, -1.3], Design(X, has_intercept=False)
    design.columns(np.array([3, 7, 40]))
    np.testing.assert_array_equal(design.forward(z), X @ z)


@pytest.mark.parametrize("weight", [0.02, "auto"])
@pytest.mark.parametrize("loss", ["squares", "logistic"])
def test_a_tall_fit_is_the_same_when_its_rows_are_cut_for_threads(tmp_path, monkeypatch, loss, weight):
    arguments = *data(7001, 30, loss=loss), loss, {"type": "l1", "weight": weight}
    whole = solved(tmp_path, *arguments)
    monkeypatch.setattr(parallel, "_SMALLEST_PIECE", 30_000)
    np.testing.assert_allclose(solved(tmp_path, *arguments).solution["z"], whole.solution["z"], atol=1e-5)


@pytest.mark.parametrize("order", "CF")
def test_weighted_squares_of_many_columns(order):
    rng = np.random.default_rng(0)
    columns, weights = np.asarray(rng.standard_normal((500, 301)), order=order), rng.random(500)
    np.testing.assert_allclose(weighted_squares(columns, weights), weights @ columns**2, rtol=1e-12)


def test_many_uncentred_columns_with_a_coupled_penalty(tmp_path):
    X, y = data(40, 700)
    penalty = {"type": "l1_ball", "radius": 4}
    plain, shifted = solved(tmp_path, X, y, penalty=penalty), solved(tmp_path, X + 100, y, penalty=penalty)
    np.testing.assert_allclose(shifted.x, plain.x, atol=1e-5)
    assert shifted.iterations < 2 * plain.iterations


@pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array])
def test_repeated_constant_and_empty_columns_change_no_objective(tmp_path, stored):
    X, y = datasets.load_breast_cancer(return_X_y=True)
    padded = np.column_stack([X, X[:, :4], np.full(len(X), 0.1), np.zeros(len(X))])
    plain = solved(tmp_path, X, y, "logistic")
    assert solved(tmp_path, stored(padded), y, "logistic").objective == pytest.approx(plain.objective, 1e-9)


def test_a_lasso_that_nearly_interpolates_correlated_columns(tmp_path):
    X, y = data(80, 300)
    X = X + 3 * np.random.default_rng(0).standard_normal((80, 1))
    ours = solved(tmp_path, X, y, penalty={"type": "l1", "weight": 1e-3})
    peer = linear_model.LassoLars(1e-3, max_iter=5000).fit(X, y)
    np.testing.assert_allclose(ours.x, peer.coef_, atol=1e-5)
    assert ours.iterations < 20


@pytest.mark.parametrize("unpenalised", [0, 4])
def test_a_group_lasso_that_nearly_interpolates_takes_few_products(tmp_path, monkeypatch, unpenalised):
    X, y = data(20, 400)
    X, weight, products = X + 3 * np.random.default_rng(0).standard_normal((20, 1)), 1e-3, []
    times = Stored.times
    monkeypatch.setattr(Stored, "times", lambda self, d: products.append(1) or times(self, d))
    groups = np.arange(unpenalised, 400).reshape(-1, 4)
    penalty = {"type": "group_l1", "indices": groups.tolist(), "weight": weight}
    ours, z = solved(tmp_path, X, y, penalty=penalty, intercept=False), cp.Variable(400)
    norms = cp.norm(cp.reshape(z[unpenalised:], groups.shape, order="C"), 2, axis=1)
    objective = cp.sum_squares(X @ z - y) / (40 * weight) + cp.sum(norms)
    assert ours.objective / weight == pytest.approx(
        cp.Problem(cp.Minimize(objective)).solve("CLARABEL"), 1e-6
    )
    assert 0 < len(products) < 600


@pytest.mark.parametrize("loss", ["cauchy", "tukey"])
def test_robust_losses_see_through_outliers(tmp_path, loss):
    X, y = data(200, 6)
    y = y + 100 * X[:, 0]
    y[::5] += 500
    np.testing.assert_allclose(solved(tmp_path, X, y, loss, None).x, [103, -2, 2, -1, 1, -3], atol=0.2)


def test_warnings_about_a_fit_that_means_little(tmp_path):
    X, y = data(50, 6)
    assert "raise loss.delta" in solved(tmp_path, X, y, {"type": "tukey", "delta": 0.01}, None).warnings[0]
    assert "separable" in solved(tmp_path, X, np.sign(X[:, 0]), "logistic", None).warnings[0]


@pytest.mark.parametrize(
    ("features", "penalty"),
    [
        (150, L1),
        (150, {"type": "mcp", "weight": 0.05}),
        (150, {"type": "group_l1", "groups": 3, "weight": 0.1}),
        (20, "simplex"),
        (650, {"type": "l1_ball", "radius": 3}),
    ],
)
def test_a_resumed_run_has_the_same_iterates(tmp_path, features, penalty):
    path = problem_file(tmp_path, *data(features=features), "huber", penalty, start="random")
    whole, parts = tmp_path / "whole", tmp_path / "parts"
    assert cli("solve", path, "-o", whole).code == 0
    assert cli("solve", path, "-o", parts, "--max-iter", 1).code == 3
    assert cli("solve", path, "-o", parts, "--resume").code == 0
    assert read_log(parts)["history"]["objective"] == read_log(whole)["history"]["objective"]
    np.testing.assert_array_equal(read_arrays(parts)["z"], read_arrays(whole)["z"])
    assert cli("verify", path, parts).code == 0
    assert solve_file(path, overrides={"start": str(whole)}).iterations < read_log(whole)["iterations"]


def test_splitting_is_indifferent_to_a_common_factor_in_the_columns(tmp_path):
    X, y = data(300, 250)
    X = X + 30 * np.random.default_rng(0).standard_normal((300, 1))
    path = problem_file(tmp_path, X, y, penalty={"type": "l2_ball", "radius": 1e3}, solver={"tol": 1e-11})
    result = solve_file(path)
    assert result.converged and result.iterations < 20
    np.testing.assert_allclose(result.x, linear_model.LinearRegression().fit(X, y).coef_, atol=1e-5)


@pytest.mark.parametrize("name", ["mcp", "scad"])
def test_few_samples_and_a_small_weight_end_lower_than_gradient_steps(tmp_path, name):
    gamma, ratios = 3.0, []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((25, 4)) @ rng.standard_normal((4, 600)) + rng.standard_normal((25, 600))
        X, y = X / np.sqrt(np.mean(X**2, axis=0)), X[:, :5].sum(axis=1) + rng.standard_normal(25)
        penalty = {"type": name, "weight": float(0.02 * np.abs(X.T @ y).max() / 25), "gamma": gamma}
        path = problem_file(tmp_path, X, y, penalty=penalty, intercept=False)
        ratios.append(solve_file(path).objective / solve_file(path, method="ra", tol=1e-4).objective)
    assert max(ratios) < 1.0


def short_columns(share):
    """Rare words, and SCAD at this share of the largest slope."""
    X, y = data(200, 600, 0.03)
    X, y = 0.1 * X, y - y.mean()
    return X, y, {"type": "scad", "weight": float(share * np.abs(X.T @ y).max() / 200)}


@pytest.mark.parametrize("seed", range(8))
def test_repeating_the_rows_or_storing_them_sparse_changes_no_concave_fit(tmp_path, seed):
    rng, (n, p) = np.random.default_rng(seed), [(200, 30), (100, 120)][seed % 2]
    X = 0.4 * rng.standard_normal((n, p)) + rng.standard_normal((n, 3)) @ rng.standard_normal((3, p))
    y = X[:, :8] @ rng.choice([-1, 1], 8) + rng.standard_normal(n)
    penalty = {"type": ["mcp", "scad"][seed // 4], "weight": 0.15}
    once, *others = (
        solve_file(problem_file(tmp_path, *given, penalty=penalty)).x
        for given in ((X, y), (np.tile(X, (90, 1)), np.tile(y, 90)), (sparse.csr_array(X), y))
    )
    for other in others:
        np.testing.assert_allclose(other, once, atol=1e-5)


def test_scad_on_short_columns_keeps_few_features_at_the_weight_that_tuning_chose(tmp_path):
    X, y, penalty = short_columns(1.0)
    tuned = solve_file(problem_file(tmp_path, X, y, penalty=penalty | {"weight": "auto"}))
    pasted = solve_file(problem_file(tmp_path, X, y, penalty=penalty | {"weight": tuned.metrics["weight"]}))
    assert np.count_nonzero(pasted.x) == pytest.approx(np.count_nonzero(tuned.x), rel=0.2)


def test_the_stages_of_a_concave_penalty_resume_exactly_and_leave_a_given_start_alone(tmp_path):
    X, y, penalty = short_columns(0.01)
    path = problem_file(tmp_path, X, y, penalty=penalty)
    whole, parts = solve_file(path), tmp_path / "parts"
    for limit in range(1, whole.iterations, 5):
        assert cli("solve", path, "-o", parts, "--max-iter", limit, "--resume").code == 3
    assert cli("solve", path, "-o", parts, "--resume").code == 0
    np.testing.assert_array_equal(read_arrays(parts)["z"], whole.x)
    X, y, penalty = short_columns(0.3)
    path = problem_file(tmp_path, X, y, penalty=penalty)
    assert cli("solve", path, "-o", parts, "--force").code == 0
    again = solve_file(path, overrides={"start": str(parts)})
    np.testing.assert_allclose(again.x, read_arrays(parts)["z"], rtol=1e-4)


def test_an_impossible_tolerance_stalls(tmp_path):
    result = solve_file(problem_file(tmp_path, *data(30, 8)), tol=1e-30)
    assert result.status == "stalled"
    assert result.residual < 1e-12


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"y": np.ones(5)}, "problem.X has 60 rows"),
        ({"loss": "logistic"}, "exactly two different labels"),
        ({"loss": "hubre"}, "did you mean 'huber'"),
        ({"penalty": {"type": "mpc"}}, "--plugin"),
        ({"penalty": {"type": "l1", "weight": [1, 2]}}, "problem.penalty"),
    ],
)
def test_bad_input_is_named(tmp_path, keys, words):
    X, y = data()
    finished = cli("check", problem_file(tmp_path, **{"X": X, "y": y} | keys))
    assert finished.code == 2
    assert words in finished.err


@pytest.mark.parametrize("density", [1, 0.2])
def test_a_generated_instance_has_a_sparse_solution(tmp_path, density):
    assert cli("generate", "regression", "-o", tmp_path, "--density", density).code == 0
    result = solve_file(tmp_path / "problem.yaml")
    assert result.converged
    assert 20 <= result.metrics["support_size"] < 100
