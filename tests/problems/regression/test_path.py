"""`weight: auto` against scikit-learn, and against fits that are made one by one."""

import json

import numpy as np
import pytest
import yaml
from scipy import sparse
from sklearn.linear_model import ElasticNetCV, LassoCV, LogisticRegression, Ridge
from sklearn.metrics import log_loss
from sklearn.model_selection import PredefinedSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ncfista_cli import InputError, solve_file
from ncfista_cli.problems.regression.path.folds import drawn_folds
from ncfista_cli.runs.instance import load_instance
from tests.support import cli

L1 = {"type": "l1", "weight": "auto"}


def data(samples=60, features=12, loss="squares"):
    rng = np.random.default_rng(3)
    X = rng.standard_normal((samples, features))
    X[:, 1:] += 0.8 * X[:, :-1]
    signal, noise = X[:, 0] - X[:, 3] + 0.5 * X[:, 5], rng.standard_normal(samples)
    y = {
        "logistic": signal + noise > 0.8,
        "sigmoid": signal + noise > 0.0,
        "multinomial": np.digitize(signal + noise, [-1.0, 1.0]),
        "poisson": rng.poisson(np.exp(0.4 * signal)),
    }.get(loss, 3.0 + signal + noise)
    return X, y.astype(float)


def written(folder, X, y, tuning=None, **keys):
    name = "X.npz" if sparse.issparse(X) else "X.npy"
    (sparse.save_npz if sparse.issparse(X) else np.save)(folder / name, X)
    np.save(folder / "y.npy", y)
    problem = {"type": "regression", "X": name, "y": "y.npy", "loss": "squares", "intercept": True}
    path = folder / "problem.yaml"
    path.write_text(yaml.safe_dump({"problem": problem | {"penalty": L1} | keys, "tuning": tuning}))
    return path


def folds_of(path, count=5, seed=0):
    return drawn_folds(load_instance(path).problem, count, seed).parts


@pytest.mark.parametrize(("samples", "features", "form"), [(60, 12, None), (30, 90, None), (60, 12, "csr")])
def test_the_lasso_agrees_with_scikit_learn(tmp_path, samples, features, form):
    X, y = data(samples, features)
    given = sparse.csr_array(X) if form else X
    result = solve_file(path := written(tmp_path, given, y, {"count": 20, "least": 0.01}))
    peer = LassoCV(alphas=20, eps=0.01, cv=PredefinedSplit(folds_of(path)), tol=1e-12, max_iter=10**6)
    peer.fit(X, y)
    assert result.converged
    assert result.tuning["weight"] == pytest.approx(peer.alphas_)
    assert result.tuning["validation_error"] == pytest.approx(peer.mse_path_.mean(axis=1), rel=1e-3)
    assert result.metrics["weight"] == pytest.approx(peer.alpha_)
    assert result.x == pytest.approx(peer.coef_, abs=1e-6)


def test_the_elastic_net_and_the_rule_of_one_standard_error(tmp_path):
    X, y = data()
    penalty = {"type": "elastic_net", "weight": "auto", "l1_ratio": 0.3}
    result = solve_file(path := written(tmp_path, X, y, {"count": 30, "rule": "one_se"}, penalty=penalty))
    peer = ElasticNetCV(l1_ratio=0.3, alphas=30, cv=PredefinedSplit(folds_of(path)), tol=1e-10).fit(X, y)
    errors = peer.mse_path_.mean(axis=1)
    limit = errors.min() + peer.mse_path_[errors.argmin()].std(ddof=1) / np.sqrt(5)
    assert result.metrics["weight"] == pytest.approx(peer.alphas_[errors <= limit].max())
    assert result.metrics["weight"] > peer.alpha_


@pytest.mark.parametrize("features", [12, 70])
def test_each_fold_standardises_by_its_own_weighted_samples(tmp_path, features):
    X, y = data(features=features)
    X[7] *= 6.0
    X, weights = X * np.geomspace(1e-3, 1e3, features) + 50.0, 1.0 + np.arange(60) % 4
    keys = {"penalty": {"type": "elastic_net", "weight": "auto", "l1_ratio": 0.0}, "standardize": True}
    path = written(tmp_path, X, y, {"count": 5, "least": 1e-3}, weights=weights.tolist(), **keys)
    tuning, folds = solve_file(path).tuning, folds_of(path)
    for weight, error in zip(tuning["weight"], tuning["validation_error"], strict=True):
        predictions = np.empty(60)
        for held in (folds == fold for fold in range(1, 6)):
            own = weights[~held]
            model = make_pipeline(StandardScaler(), Ridge(weight * own.sum()))
            model.fit(X[~held], y[~held], standardscaler__sample_weight=own, ridge__sample_weight=own)
            predictions[held] = model.predict(X[held])
        assert error == pytest.approx(np.average((predictions - y) ** 2, weights=weights), rel=1e-3)


@pytest.mark.parametrize("loss", ["logistic", "multinomial"])
def test_classes_are_stratified_and_judged_by_the_log_loss(tmp_path, loss):
    X, y = data(loss=loss)
    penalty = {"type": "elastic_net", "weight": "auto", "l1_ratio": 0.0}
    path = written(tmp_path, X, y, {"count": 4, "least": 0.01}, loss=loss, penalty=penalty)
    tuning, folds = solve_file(path).tuning, folds_of(path)
    assert all(np.ptp(np.bincount(folds[y == label])[1:]) <= 1 for label in np.unique(y))
    for weight, error in zip(tuning["weight"], tuning["validation_error"], strict=True):
        shares = np.empty((60, len(np.unique(y))))
        for held in (folds == fold for fold in range(1, 6)):
            model = LogisticRegression(C=1.0 / (weight * (~held).sum()), tol=1e-10, max_iter=1000)
            shares[held] = model.fit(X[~held], y[~held]).predict_proba(X[held])
        assert error == pytest.approx(log_loss(y, shares), rel=1e-3)


def test_many_samples_share_a_hessian_and_reach_the_same_errors(tmp_path):
    X, y = data(10_000, 20, "logistic")
    X[:, 7] = np.arange(10_000) % 2000 == 1
    penalty = {"type": "elastic_net", "weight": "auto", "l1_ratio": 0.0}
    keys = {"loss": "logistic", "penalty": penalty, "standardize": True}
    path = written(tmp_path, X, y, {"count": 4, "least": 0.01, "folds": 2}, **keys)
    tuning, folds, shares = solve_file(path).tuning, folds_of(path, 2), np.empty((10_000, 2))
    for held in (folds == 1, folds == 2):
        model = LogisticRegression(C=1.0 / (tuning["weight"][-1] * (~held).sum()), tol=1e-10)
        shares[held] = make_pipeline(StandardScaler(), model).fit(X[~held], y[~held]).predict_proba(X[held])
    assert tuning["validation_error"][-1] == pytest.approx(log_loss(y, shares), rel=1e-3)


PENALTIES = [
    {"type": "l1_box", "lower": -0.3, "upper": 0.5},
    {"type": "group_l1", "groups": 3},
    {"type": "group_l1", "indices": [[0, 1], [2, 3, 4], [6, 7, 8, 9]]},
    {"type": "sorted_l1"},
    {"type": "l2_norm"},
    {"type": "linf_norm"},
    {"type": "total_variation"},
    {"type": "nuclear_norm", "shape": [3, 4]},
]


@pytest.mark.parametrize("penalty", PENALTIES, ids=lambda penalty: penalty["type"])
def test_the_chosen_penalty_has_the_error_of_fits_made_one_by_one(tmp_path, penalty):
    X, y = data()
    keys = {"penalty": penalty | {"weight": "auto"}, "standardize": True}
    path = written(tmp_path, X, y, {"count": 6, "least": 0.01, "folds": 3}, **keys)
    result, folds, predictions = solve_file(path), folds_of(path, 3), np.empty(60)
    keys |= result.tuning["chosen"]
    assert solve_file(written(tmp_path, X, y, **keys)).objective == pytest.approx(result.objective)
    for held in (folds == fold for fold in (1, 2, 3)):
        fit = solve_file(written(tmp_path, X[~held], y[~held], **keys)).solution
        predictions[held] = X[held] @ fit["z"] + fit["intercept"]
    assert min(result.tuning["validation_error"]) == pytest.approx(np.mean((predictions - y) ** 2), rel=1e-3)


@pytest.mark.parametrize(
    ("loss", "penalty"),
    [("squares", penalty) for penalty in PENALTIES]
    + [(loss, L1) for loss in ("logistic", "huber", "cauchy", "tukey", "poisson", "multinomial")]
    + [("squares", {"type": name}) for name in ("mcp", "scad", "log_sum")],
    ids=lambda value: value if isinstance(value, str) else value["type"],
)
def test_the_path_begins_at_the_least_weight_that_changes_nothing(tmp_path, loss, penalty):
    X, y = data(loss=loss)
    path = written(tmp_path, X, y, {"folds": 0, "count": 1}, loss=loss, penalty=penalty | {"weight": "auto"})
    top = solve_file(path)
    weight = np.array(top.tuning["chosen"]["penalty"]["weight"])
    above, below = (
        solve_file(path, overrides={"problem.penalty.weight": (share * weight).tolist()}).x
        for share in (3.0, 0.97)
    )
    assert top.x == pytest.approx(above, abs=1e-5)
    assert np.abs(top.x - below).max() > 1e-4


@pytest.mark.parametrize("loss", ["huber", "cauchy", "tukey", "sigmoid", "poisson", "multinomial"])
@pytest.mark.parametrize("penalty", [L1, {"type": "log_sum"}, {"type": "l2_norm"}], ids=lambda p: p["type"])
def test_every_loss_beats_the_constant_fit(tmp_path, loss, penalty):
    tuning = {"count": 5, "least": 0.05, "folds": 3}
    path = written(tmp_path, *data(loss=loss), tuning, loss=loss, penalty=penalty | {"weight": "auto"})
    result = solve_file(path)
    errors = result.tuning["validation_error"]
    assert result.converged
    assert min(errors) < 0.9 * errors[0]


def test_the_path_alone_ends_at_its_last_weight_and_is_stored_in_the_users_units(tmp_path):
    X, y = data()
    X = X * np.geomspace(0.01, 100, 12) + 5.0
    result = solve_file(written(tmp_path, X, y, {"folds": 0, "count": 8, "least": 0.1}, standardize=True))
    stored, tuning = result.solution, result.tuning
    assert result.metrics["weight"] == tuning["weight"][-1] == pytest.approx(0.1 * tuning["weight"][0])
    assert not result.warnings
    features = stored["path_features"]
    errors = stored["path"] @ X[:, features].T + stored["path_intercept"][:, None] - y
    objectives = (errors**2).mean(axis=1) / 2 + np.abs(stored["path"]) @ X.std(axis=0)[features] * tuning[
        "weight"
    ]
    assert tuning["objective"] == pytest.approx(objectives)
    assert objectives[-1] == pytest.approx(result.objective)


def test_the_choice_depends_on_the_seed_and_on_neither_units_nor_test(tmp_path):
    X, y = data(30, 90)
    path = written(tmp_path, X, y, {"count": 15})
    plain = solve_file(path)
    assert solve_file(path, seed=1).tuning["validation_error"] != plain.tuning["validation_error"]
    tested = solve_file(path, overrides={"problem.test": {"X": X.tolist(), "y": (-y).tolist()}})
    assert tested.tuning["validation_error"] == plain.tuning["validation_error"]
    other = solve_file(written(tmp_path, X * 1e9, y * 1e-7, {"count": 15}))
    assert other.converged
    assert other.metrics["weight"] == pytest.approx(100.0 * plain.metrics["weight"])
    assert other.x * 1e16 == pytest.approx(plain.x, abs=1e-6)


def test_a_best_weight_at_either_end_gets_a_warning(tmp_path):
    X, y = data()
    assert "lower tuning.least" in solve_file(written(tmp_path, X, y, {"least": 0.5, "count": 5})).warnings[0]
    constant = solve_file(written(tmp_path, X, np.full(60, 2.0), {"count": 5}))
    assert constant.converged and not constant.x.any()
    assert "largest of the range" in constant.warnings[0]


@pytest.mark.parametrize(
    ("tuning", "penalty", "message"),
    [
        ({"folds": 61}, L1, "lower tuning.folds"),
        ({"folds": 1}, L1, "one fold leaves nothing to fit"),
        ({"least": 1}, L1, "tuning.least"),
        (None, {"type": "nonnegative", "weight": "auto"}, "unknown key 'weight'"),
    ],
)
def test_what_cannot_be_tuned_is_refused(tmp_path, tuning, penalty, message):
    with pytest.raises(InputError, match=message):
        solve_file(written(tmp_path, *data(), tuning, penalty=penalty))


def test_init_leaves_the_weight_open(tmp_path):
    X, y = data()
    header = ",".join([*(f"x{j}" for j in range(12)), "outcome"])
    np.savetxt(tmp_path / "t.csv", np.column_stack([X, y]), delimiter=",", header=header, comments="")
    text = cli("init", "regression", tmp_path / "t.csv", "--target", "outcome").out
    assert yaml.safe_load(text)["problem"]["penalty"]["weight"] == "auto"
    (tmp_path / "p.yaml").write_text(text)
    result = solve_file(tmp_path / "p.yaml")
    assert {"x0", "x3", "x5"} <= set(result.solution["path_names"])
    assert json.loads(result.solution["chosen_penalty"][0]) == result.tuning["chosen"]


@pytest.mark.parametrize("features", [30, 200])
def test_skipping_weights_past_the_best_chooses_the_same(tmp_path, features):
    X, y = data(features=features)
    short, whole = (solve_file(written(tmp_path, X, y, tuning)) for tuning in (None, {"count": 100}))
    assert len(short.tuning["weight"]) < 0.7 * len(whole.tuning["weight"]) == 70
    assert short.metrics["weight"] == whole.metrics["weight"]


def test_the_path_goes_on_to_a_column_in_small_units(tmp_path):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 30))
    y, X[:, 0] = X[:, 0] + 0.1 * rng.standard_normal(200), 0.004 * X[:, 0]
    result = solve_file(written(tmp_path, X, y))
    assert len(result.tuning["weight"]) < 100 and min(result.tuning["validation_error"]) < 0.05


@pytest.mark.parametrize("loss", ["logistic", "multinomial"])
def test_a_shared_hessian_changes_no_error(tmp_path, monkeypatch, loss):
    path = written(tmp_path, *data(600, 8, loss), {"count": 12}, loss=loss, standardize=True)
    apart = solve_file(path).tuning["validation_error"]
    monkeypatch.setattr("ncfista_cli.problems.regression.path.batch._LARGE", 0)
    assert solve_file(path).tuning["validation_error"] == pytest.approx(apart, rel=1e-4)
