"""`factors` of a penalty, and `groups: columns`."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from ncfista_cli import InputError, solve_file
from tests.problems.regression.test_folds import SHORT, frame, of_table
from tests.problems.regression.test_path import data, folds_of, written

TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11}


def elastic_net(X, y, weights, l1_ratio):
    z, intercept = cp.Variable(X.shape[1]), cp.Variable()
    penalty = weights @ (l1_ratio * cp.abs(z) + (1 - l1_ratio) / 2 * cp.square(z))
    cp.Problem(cp.Minimize(cp.sum_squares(X @ z + intercept - y) / (2 * len(y)) + penalty)).solve(**TIGHT)
    return z.value, intercept.value


@pytest.mark.parametrize(("features", "form"), [(12, np.asarray), (90, np.asarray), (90, sparse.csr_array)])
@pytest.mark.parametrize("l1_ratio", [1.0, 0.4, 0.0])
def test_the_elastic_net_on_the_path_and_in_the_last_fit(tmp_path, features, form, l1_ratio):
    (X, y), factors = data(60, features), np.append([0, 0], np.geomspace(0.2, 5, features - 2))
    penalty = {"type": "elastic_net", "weight": "auto", "l1_ratio": l1_ratio, "factors": factors.tolist()}
    result = solve_file(path := written(tmp_path, form(X), y, SHORT, penalty=penalty))
    assert result.converged and (not l1_ratio or result.tuning["support_size"][0] == 2)
    assert result.x == pytest.approx(
        elastic_net(X, y, result.metrics["weight"] * factors, l1_ratio)[0], abs=1e-5
    )
    folds, errors = folds_of(path), np.empty(60)
    for held in (folds == fold for fold in range(1, 6)):
        z, intercept = elastic_net(X[~held], y[~held], result.tuning["weight"][4] * factors, l1_ratio)
        errors[held] = X[held] @ z + intercept - y[held]
    assert result.tuning["validation_error"][4] == pytest.approx(np.mean(errors**2), rel=1e-3)


@pytest.mark.parametrize("first", [0.0, 0.01])
def test_a_ridge_on_many_more_features_than_samples(tmp_path, first):
    (X, y), factors = data(30, 700), np.append(first, np.linspace(0.5, 2, 699))
    penalty = {"type": "elastic_net", "weight": 0.3, "l1_ratio": 0, "factors": factors.tolist()}
    result, centred = solve_file(written(tmp_path, X, y, penalty=penalty)), X - X.mean(axis=0)
    right = np.linalg.solve(centred.T @ centred / 30 + 0.3 * np.diag(factors), centred.T @ y / 30)
    assert result.converged and result.x == pytest.approx(right, abs=1e-6)


@pytest.mark.parametrize("small", [1e-3, 1e-6])
def test_a_small_factor_chooses_about_as_a_factor_of_zero_does(tmp_path, small):
    penalties = ({"type": "l1", "weight": "auto", "factors": [first] + [1] * 11} for first in (0, small))
    zero, nearly = (solve_file(written(tmp_path, *data(), penalty=penalty)) for penalty in penalties)
    assert min(nearly.tuning["validation_error"]) == pytest.approx(
        min(zero.tuning["validation_error"]), rel=0.01
    )


SLOPES = {
    "mcp": lambda t, w: np.maximum(w - t / 3, 0),
    "scad": lambda t, w: np.clip((3.7 * w - t) / 2.7, 0, w),
    "log_sum": lambda t, w: w / (1 + t),
}


@pytest.mark.parametrize("name", SLOPES)
@pytest.mark.parametrize(("features", "weight"), [(12, 0.2), (90, 0.2), (12, "auto")])
def test_a_concave_penalty_has_a_weight_for_each_feature(tmp_path, name, features, weight):
    (X, y), factors = data(60, features), np.resize([2.0, 0.5, 1.0, 3.0, 1.0, 0.3], features)
    factors[7] = 0.0
    penalty = {"type": name, "weight": weight, "factors": factors.tolist()}
    result = solve_file(written(tmp_path, X, y, SHORT if weight == "auto" else None, penalty=penalty))
    z, weights = result.x, result.metrics.get("weight", weight) * factors
    gradient, slopes = X.T @ (X @ z + result.solution["intercept"] - y) / 60, SLOPES[name](np.abs(z), weights)
    assert result.converged and z[7] and not z.all()
    assert (gradient + slopes * np.sign(z))[z != 0] == pytest.approx(0, abs=1e-6)
    assert (np.abs(gradient) <= slopes + 1e-6).all()


def sites(loss="squares"):
    table, rng = frame(150, 6, loss), np.random.default_rng(0)
    table = table.assign(site=rng.choice(list("abcd"), 150), shift=rng.choice(list("pqr"), 150))
    levels = [table[name] == level for name, own in (("site", "bcd"), ("shift", "qr")) for level in own]
    if loss == "squares":
        table["y"] += 2.0 * (table.site == "b")
    return table, np.column_stack([table.filter(like="x"), *levels])


def test_a_column_names_all_its_levels(tmp_path):
    table, X = sites()
    penalty = {"type": "l1", "weight": 0.1, "factors": {"site": 0, "site=d": 3, "x1": 0.5}}
    result = solve_file(of_table(tmp_path, table, penalty=penalty, standardize=True))
    weights = 0.1 * X.std(axis=0) * [1, 0.5, 1, 1, 1, 1, 0, 0, 3, 1, 1]
    assert result.x == pytest.approx(elastic_net(X, table.y.to_numpy(), weights, 1.0)[0], abs=1e-6)


@pytest.mark.parametrize("loss", ["squares", "multinomial"])
@pytest.mark.parametrize("factors", [None, {"x2": 0, "shift": 2}])
def test_the_levels_of_a_column_form_a_group(tmp_path, loss, factors):
    table, X = sites(loss)
    y, penalty = (
        table.y.to_numpy(),
        {"type": "group_l1", "weight": 0.06, "groups": "columns", "factors": factors},
    )
    result = solve_file(of_table(tmp_path, table, loss=loss, penalty=penalty))
    z = cp.Variable((11, 1 if loss == "squares" else 3))
    u = X @ z + np.ones((150, 1)) @ cp.Variable((1, z.shape[1]))
    misfit = cp.sum_squares(u[:, 0] - y) / 2
    if loss == "multinomial":
        misfit = cp.sum(cp.log_sum_exp(u, axis=1)) - cp.sum(u[np.arange(150), y.astype(int)])
    lengths = cp.hstack([cp.norm(part, "fro") for part in (*(z[k : k + 1] for k in range(6)), z[6:9], z[9:])])
    weights = 0.06 * np.array([1, 1, 0, 1, 1, 1, 1, 2] if factors else [1] * 8)
    best = cp.Problem(cp.Minimize(misfit / 150 + weights @ lengths)).solve("CLARABEL")
    assert result.converged and result.objective == pytest.approx(best, rel=1e-6)
    assert all(part.all() or not part.any() for part in (result.x[6:9], result.x[9:]))


@pytest.mark.parametrize("factors", [None, {"x0": 0}, {"site": 4}])
def test_a_large_group_without_a_factor_gets_a_warning(tmp_path, factors):
    table = frame().assign(site=[f"s{k % 17}" for k in range(60)])
    penalty = {"type": "group_l1", "weight": 0.1, "groups": "columns", "factors": factors}
    warnings = solve_file(of_table(tmp_path, table, penalty=penalty)).warnings
    assert any("'site' has 16 features" in warning for warning in warnings) == (factors != {"site": 4})


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"factors": {"stie": 0}}, "no feature is named 'stie'; did you mean 'site'"),
        ({"factors": {"x3": -1}}, "the factor -1 of the feature 'x3' is negative"),
        ({"factors": {"x3": "none"}}, "factors.x3"),
        ({"factors": [1, 2]}, "has 2 entries, but there are 11 features"),
        ({"factors": [0] * 11}, "all are zero"),
        ({"type": "sorted_l1", "factors": {"x3": 0}}, "unknown key 'factors'"),
        (
            {"type": "group_l1", "groups": "columns", "factors": {"site=b": 0}},
            "one group must have one factor",
        ),
    ],
)
def test_faults(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        solve_file(of_table(tmp_path, sites()[0], penalty={"type": "l1", "weight": "auto"} | keys))
