"""Folds by groups and by time, repeated rows, and imputation within each fold."""

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import sparse
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Lasso, LassoCV, LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import PredefinedSplit, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ncfista_cli import InputError, solve_file
from tests.problems.regression.test_path import data, folds_of, written
from tests.support import cli, read_arrays, read_log

SHORT = {"count": 8, "least": 0.02}


def frame(samples=60, features=12, loss="squares"):
    X, y = data(samples, features, loss)
    return pd.DataFrame(X).add_prefix("x").assign(y=y)


def of_table(folder, table, tuning=None, **keys):
    table.to_csv(folder / "t.csv", index=False)
    problem = {"type": "regression", "table": "t.csv", "target": "y", "loss": "squares", "intercept": True}
    problem |= {"penalty": {"type": "l1", "weight": "auto"}} | keys
    (path := folder / "p.yaml").write_text(yaml.safe_dump({"problem": problem, "tuning": tuning}))
    return path


def assert_same_errors(result, X, y, splits):
    peer = LassoCV(alphas=result.tuning["weight"], cv=splits, tol=1e-12, max_iter=10**6).fit(X, y)
    sizes = [len(held) for _, held in splits]
    assert result.tuning["validation_error"] == pytest.approx(np.average(peer.mse_path_, 1, sizes), rel=1e-3)


@pytest.mark.parametrize("features", [12, 70])
@pytest.mark.parametrize("spelling", ["{}", "patient {}", "{:04d}"])
def test_a_group_stays_in_one_fold(tmp_path, features, spelling):
    table, who = frame(features=features), np.random.default_rng(0).integers(0, 14, 60)
    path = of_table(tmp_path, table.assign(who=list(map(spelling.format, who))), SHORT | {"groups": "who"})
    result, folds = solve_file(path), folds_of(path)
    assert all(len(set(folds[who == label])) == 1 for label in set(who))
    assert np.ptp(np.bincount(folds)[1:]) <= np.bincount(who).max()
    assert len(result.x) == features and result.tuning["split"] == "groups"
    assert_same_errors(result, table.drop(columns="y"), table.y, list(PredefinedSplit(folds).split()))


@pytest.mark.parametrize("features", [6, 70])
@pytest.mark.parametrize("form", ["number", "date", "month", "array", "dates"])
def test_order_validates_as_a_time_series_split(tmp_path, features, form):
    table, shuffle = frame(62, features), np.random.default_rng(0).permutation(62)
    months = pd.date_range("2019-03-01", periods=62, freq="MS")
    days = {"date": months.strftime("%Y-%m-%d"), "month": months.strftime("%Y-%m")}.get(form, np.arange(62))
    given, order = (table, days[shuffle].tolist()) if form == "array" else (table.assign(day=days), "day")
    if form == "dates":
        given, order = table, "days.csv"
        pd.Series(months[shuffle], name="date").to_csv(tmp_path / "days.csv", index=False)
    result = solve_file(of_table(tmp_path, given.iloc[shuffle], SHORT | {"order": order}))
    assert len(result.x) == features and not any("day" in warning for warning in result.warnings)
    assert_same_errors(result, table.drop(columns="y"), table.y, list(TimeSeriesSplit(5).split(table)))


def test_order_holds_for_a_penalty_that_is_fitted_fold_by_fold(tmp_path):
    """On one feature, the l2 norm is the lasso."""
    X, y = data()
    penalty, tuning = {"type": "l2_norm", "weight": "auto"}, SHORT | {"order": list(range(60))}
    result = solve_file(written(tmp_path, X[:, :1], y, tuning, penalty=penalty))
    assert_same_errors(result, X[:, :1], y, list(TimeSeriesSplit(5).split(X)))


@pytest.mark.parametrize("sizes", [[50, 2, 2, 2, 2, 2], [2, 2, 2, 2, 2, 50], [3, 9, 1, 30, 4, 2, 6, 5]])
def test_rows_of_one_time_stay_together(tmp_path, sizes):
    times = np.repeat(np.arange(len(sizes)), sizes)
    folds = folds_of(written(tmp_path, *data(), {"order": times.tolist()}))
    assert set(folds) == set(range(6)) and (np.diff(folds) >= 0).all()
    assert not np.diff(folds)[np.diff(times) == 0].any()


def test_a_class_that_a_fold_never_saw_does_not_judge_it(tmp_path):
    X, y = data(120, loss="logistic")
    y[-4:] = 2.0
    keys = {"loss": "multinomial", "penalty": {"type": "elastic_net", "weight": "auto", "l1_ratio": 0}}
    path = written(tmp_path, X, y, SHORT | {"order": list(range(120))}, **keys)
    # Guessing between the two common classes has the loss log 2.
    assert min(solve_file(path).tuning["validation_error"]) < np.log(2)


@pytest.mark.parametrize(
    ("tuning", "cause"),
    [
        ({"groups": "whoo"}, "tuning.groups: .*no columns named 'whoo'"),
        ({"groups": "who", "folds": 4}, "3 group.s., but 4 folds"),
        ({"order": "who", "folds": 3}, "3 different value.s., but 3 folds need 4"),
        ({"order": "month"}, "'month' cannot order the rows, since 'Feb'"),
        ({"order": "period"}, "'period' cannot order the rows"),
        ({"groups": 2020}, "no columns named '2020'"),
        ({"groups": "site"}, "line 7.*the group is missing"),
        ({"groups": [1, 2]}, "tuning.groups: has 2 entries"),
        ({"groups": "who", "order": "who"}, "but not both"),
    ],
)
def test_faults_in_the_folds(tmp_path, tuning, cause):
    table = frame().assign(who=np.arange(60) % 3, month=["Jan", "Feb"] * 30, site=list("abcde" * 12))
    table.loc[5, "site"], table["period"] = None, ["2024-09", "2024-Q1"] * 30
    with pytest.raises(InputError, match=cause):
        solve_file(of_table(tmp_path, table, tuning))


def test_the_column_is_no_feature_in_any_later_step(tmp_path):
    table = frame().assign(who=np.arange(60) % 10)
    path, out = of_table(tmp_path, table, SHORT | {"groups": "who"}, test="t.csv"), tmp_path / "out"
    assert cli("solve", path, "-o", out).code == cli("verify", path, out).code == 0
    assert {column["name"]: column["role"] for column in read_log(out)["columns"][:14]}["who"] == "groups"
    table.drop(columns="who").to_csv(tmp_path / "new.csv", index=False)
    with_it, without = (cli("predict", out, "--data", tmp_path / name) for name in ("t.csv", "new.csv"))
    assert with_it == without and with_it.err == ""
    fixed = {"type": "l1", "weight": read_log(out)["metrics"]["weight"]}
    again = solve_file(of_table(tmp_path, table, {"groups": "who"}, penalty=fixed))
    assert again.x == pytest.approx(read_arrays(out)["z"], abs=1e-7)


def is_warned(folder, X, y, tuning=None, **keys):
    result = solve_file(written(folder, X, y, {"count": 2} | (tuning or {}), **keys))
    return any("repeat" in warning for warning in result.warnings)


@pytest.mark.parametrize("loss", ["squares", "logistic", "multinomial"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_copies_of_rows_get_a_warning(tmp_path, loss, form):
    X, y = data(loss=loss)
    X, rows = X * np.geomspace(1e-8, 1e8, 12), np.append(np.arange(60), np.arange(15))
    assert is_warned(tmp_path, form(X[rows]), y[rows], loss=loss)
    assert not is_warned(tmp_path, form(X[rows]), y[rows], {"groups": rows.tolist()}, loss=loss)
    assert not is_warned(tmp_path, form(X), y, loss=loss)


def test_features_that_depend_on_each_other_are_no_copies(tmp_path):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 40, 600) / 40
    assert not is_warned(
        tmp_path, np.column_stack([x, x**2, x**3]), 1.0 * (rng.random(600) < x), loss="logistic"
    )


def test_copies_show_in_the_target_where_the_features_are_categories(tmp_path):
    rng = np.random.default_rng(0)
    X, y = np.eye(40)[rng.integers(0, 40, 100)], rng.standard_normal(100)
    assert is_warned(tmp_path, np.tile(X, (2, 1)), np.tile(y, 2)) and not is_warned(tmp_path, X, y)


@pytest.mark.parametrize(("samples", "features"), [(40, 3), (500, 8), (5000, 14)])
def test_rows_that_repeat_by_chance_get_none(tmp_path, samples, features):
    rng = np.random.default_rng(0)
    X = 1.0 * (rng.standard_normal((samples, features)) + rng.standard_normal((samples, 1)) > 0.5)
    y = 1.0 * (X[:, 0] + X[:, 1] + rng.random(samples) > 1.3)
    assert not is_warned(tmp_path, X, y, loss="logistic")
    assert not is_warned(tmp_path, np.eye(40)[rng.integers(0, 40, samples)], y, loss="logistic")


@pytest.mark.parametrize(
    ("features", "loss", "penalty"),
    [(8, "squares", "l1"), (70, "squares", "l1"), (8, "logistic", "elastic_net"), (1, "squares", "l2_norm")],
)
@pytest.mark.parametrize("tuning", [{}, {"order": list(range(60))}])
def test_each_fold_imputes_by_its_own_samples(tmp_path, features, loss, penalty, tuning):
    table = frame(60, max(features, 6), loss)
    X, y = table.iloc[:, :features] + np.linspace(0, 3, 60)[:, None], table.y.to_numpy()
    X = X.mask(np.random.default_rng(1).random(X.shape) < 0.3)
    penalty = {"type": penalty, "weight": "auto"} | ({"l1_ratio": 0} if loss == "logistic" else {})
    keys = {"loss": loss, "penalty": penalty, "impute": True, "standardize": True}
    path = of_table(tmp_path, X.assign(y=y), {"count": 3, "least": 0.05} | tuning, **keys)
    found = solve_file(path).tuning
    splits = list((TimeSeriesSplit(5) if tuning else PredefinedSplit(folds_of(path))).split(X))
    for weight, error in zip(found["weight"], found["validation_error"], strict=True):
        errors = []
        for own, held in splits:
            model = Lasso(weight, tol=1e-12, max_iter=10**6)
            if loss == "logistic":
                model = LogisticRegression(C=1 / (weight * len(own)), tol=1e-10)
            model = make_pipeline(SimpleImputer(), StandardScaler(), model).fit(X.iloc[own], y[own])
            if loss == "logistic":
                errors.append(log_loss(y[held], model.predict_proba(X.iloc[held]), labels=[0, 1]))
            else:
                errors.append(np.mean((model.predict(X.iloc[held]) - y[held]) ** 2))
        assert error == pytest.approx(np.mean(errors), rel=3e-4)


def test_init_suggests_groups_and_order(tmp_path):
    days = pd.date_range("2024-01-01", periods=60).strftime("%Y-%m-%d")
    table = frame().assign(**{"Patient ID": np.arange(60) // 4, "visit_id": np.arange(60), "seen": days})
    table.to_csv(tmp_path / "t.csv", index=False)
    text = cli("init", "regression", tmp_path / "t.csv", "--target", "y").out
    lines = [line for line in text.splitlines() if line.startswith("# tuning")]
    assert lines == ['# tuning: {groups: "Patient ID"}', "# tuning: {order: seen}"]
    for line, split in zip(lines, ("groups", "order"), strict=True):
        (tmp_path / "p.yaml").write_text(text.replace(line, line[2:]))
        assert solve_file(tmp_path / "p.yaml").tuning["split"] == split
