"""`offset` and `exposure`, from the fit through tuning and the test to predictions."""

import io

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import PoissonRegressor
from sklearn.metrics import log_loss, mean_poisson_deviance

from ncfista_cli import InputError, solve_file
from tests.problems.regression.test_folds import SHORT, frame, of_table
from tests.problems.regression.test_path import data, folds_of, written
from tests.support import cli, read_arrays, read_log


def claims(unit=1.0):
    table, rng = frame(200, 6), np.random.default_rng(0)
    years = rng.lognormal(0, 1.5, 200)
    return table.assign(years=unit * years, y=rng.poisson(years * np.exp(0.3 * table.x0)))


def by_rates(table, weight):
    """The rate, weighted by the exposure, has the same likelihood."""
    peer = PoissonRegressor(alpha=weight / table.years.mean(), solver="newton-cholesky", tol=1e-12)
    return peer.fit(table.filter(like="x"), table.y / table.years, sample_weight=table.years)


def predicted(*arguments):
    done = cli("predict", *arguments)
    assert done.code == 0, done.err
    return pd.read_csv(io.StringIO(done.out)).prediction.to_numpy()


@pytest.mark.parametrize("unit", [1.0, 3e7])
def test_exposure_in_the_fit_the_test_and_predictions(tmp_path, unit):
    table, out = claims(unit), tmp_path / "out"
    train, test = table[:150], table[150:][table.columns[::-1]]
    test.to_csv(tmp_path / "test.csv", index=False)
    path = of_table(tmp_path, train, loss="poisson", exposure="years", penalty=None, test="test.csv")
    assert cli("solve", path, "-o", out).code == cli("verify", path, out).code == 0
    peer = by_rates(train.assign(years=train.years / unit), 0.0)
    assert read_arrays(out)["z"] == pytest.approx(peer.coef_, abs=1e-7)
    counts = peer.predict(table[150:].filter(like="x")) * test.years / unit
    assert read_log(out)["metrics"]["test_rmse"] == pytest.approx(np.sqrt(np.mean((counts - test.y) ** 2)))
    assert predicted(out, "--data", tmp_path / "test.csv") == pytest.approx(counts)
    test.drop(columns="years").to_csv(bare := tmp_path / "bare.csv", index=False)
    assert "'years', which is the model's exposure" in cli("predict", out, "--data", bare).err
    assert predicted(out, "--data", bare, "--exposure", 3) == pytest.approx(3 * counts / test.years)
    deviances = mean_poisson_deviance(test.y, counts)
    assert read_log(out)["metrics"]["test_loss"] == pytest.approx(deviances / 2)
    np.save(tmp_path / "years.npy", 2 * test.years * (np.arange(50) > 0))
    twice = predicted(out, "--data", bare, "--exposure", tmp_path / "years.npy")
    assert twice == pytest.approx(2 * counts * (np.arange(50) > 0))


def test_exposure_in_cross_validation(tmp_path):
    table, penalty = claims(), {"type": "elastic_net", "weight": "auto", "l1_ratio": 0}
    path = of_table(
        tmp_path, table, {"count": 3, "least": 0.01}, loss="poisson", exposure="years", penalty=penalty
    )
    tuning, folds, means = solve_file(path).tuning, folds_of(path), np.empty(200)
    for weight, error in zip(tuning["weight"], tuning["validation_error"], strict=True):
        for held in (folds == fold for fold in range(1, 6)):
            means[held] = (
                by_rates(table[~held], weight).predict(table[held].filter(like="x")) * table.years[held]
            )
        half_deviances = means - table.y + table.y * np.log(np.maximum(table.y, 1) / means)
        assert error == pytest.approx(half_deviances.mean(), rel=1e-3)


@pytest.mark.parametrize("features", [12, 90])
@pytest.mark.parametrize(("loss", "penalty"), [("squares", "l1"), ("huber", "l1"), ("squares", "l2_norm")])
def test_an_offset_of_residuals_shifts_the_target(tmp_path, features, loss, penalty):
    (X, y), offset = data(60, features), 1e3 * np.random.default_rng(0).lognormal(size=60)
    keys = {"loss": loss, "penalty": {"type": penalty, "weight": "auto"}, "standardize": True}
    plain = solve_file(written(tmp_path, X, y, SHORT, **keys))
    shifted = solve_file(written(tmp_path, X, y + offset, SHORT, offset=offset.tolist(), **keys))
    assert shifted.converged and shifted.x == pytest.approx(plain.x, abs=1e-5)
    assert shifted.tuning["validation_error"] == pytest.approx(plain.tuning["validation_error"], rel=1e-3)


@pytest.mark.parametrize("method", ["auto", "rab"])
def test_a_logistic_offset_with_weights(tmp_path, method):
    (X, y), rng = data(loss="logistic"), np.random.default_rng(0)
    offset, weights = 2 * rng.standard_normal(60), 1.0 * rng.integers(0, 3, 60)
    keys = {"offset": offset.tolist(), "weights": weights.tolist(), "penalty": {"type": "l1", "weight": 0.02}}
    result = solve_file(written(tmp_path, X, y, loss="logistic", **keys), method=method)
    z, intercept = cp.Variable(12), cp.Variable()
    losses = cp.logistic(cp.multiply(1 - 2 * y, X @ z + intercept + offset))
    best = cp.Problem(cp.Minimize(weights @ losses / weights.sum() + 0.02 * cp.norm1(z))).solve("CLARABEL")
    assert result.converged and result.objective == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("loss", ["logistic", "multinomial"])
def test_the_test_loss_of_a_classifier_is_the_log_loss(tmp_path, loss):
    table, out = frame(loss=loss), tmp_path / "out"
    table["y"] = np.array(["no", "yes", "maybe"])[table.y.astype(int)]
    table[40:].to_csv(test := tmp_path / "test.csv", index=False)
    cli("solve", of_table(tmp_path, table[:40], SHORT, loss=loss, test="test.csv"), "-o", out)
    shares = pd.read_csv(io.StringIO(cli("predict", out, "--data", test).out)).filter(like="probability")
    assert read_log(out)["metrics"]["test_loss"] == pytest.approx(log_loss(table.y[40:], shares))


def test_the_path_begins_where_the_first_feature_enters(tmp_path):
    (X, y), offset = data(loss="logistic"), np.linspace(-4, 2, 60)
    path = written(tmp_path, X, y, {"count": 2, "least": 0.999}, loss="logistic", offset=offset.tolist())
    assert solve_file(path).tuning["support_size"] == [0, 1]


def test_an_array_needs_its_like_for_new_rows(tmp_path):
    (X, y), out, offset = data(), tmp_path / "out", np.arange(60.0)
    np.save(tmp_path / "offset.npy", offset)
    test = {"X": "X.npy", "y": "y.npy"}
    assert (
        "give problem.test.offset"
        in cli("check", written(tmp_path, X, y, offset="offset.npy", test=test)).err
    )
    path = written(tmp_path, X, y, offset="offset.npy", test=test | {"offset": "offset.npy"}, penalty=None)
    assert cli("solve", path, "-o", out).code == 0
    full = np.column_stack([X, np.ones(60)])
    fitted = full @ np.linalg.lstsq(full, y - offset)[0] + offset
    assert read_log(out)["metrics"]["test_rmse"] == pytest.approx(np.sqrt(np.mean((fitted - y) ** 2)))
    assert "give --offset" in cli("predict", out, "--data", tmp_path / "X.npy").err
    assert predicted(out, "--data", tmp_path / "X.npy", "--offset", tmp_path / "offset.npy") == pytest.approx(
        fitted
    )


@pytest.mark.parametrize(
    ("keys", "cell", "cause"),
    [
        ({"exposure": "yeras"}, 1.0, "problem.exposure: .*no columns named 'yeras'"),
        ({"exposure": "years"}, -2.0, "line 5.*years.*the exposure is negative"),
        ({"exposure": "years"}, 0.0, "problem.exposure is 0 in 1 training row"),
        ({"offset": "years"}, np.nan, "line 5.*the offset is missing"),
        ({"exposure": [1.0] * 199 + [-1.0]}, 1.0, "exposure of row 200 is negative"),
        ({"offset": "y"}, 1.0, "both the target and the offset"),
        ({"exposure": "years", "loss": "squares"}, 1.0, "exposure is for the poisson loss"),
        ({"offset": "years", "loss": "multinomial"}, 1.0, "all the classes"),
        ({"offset": "years", "loss": "logistic"}, 1.0, "all the classes"),
    ],
)
def test_faults(tmp_path, keys, cell, cause):
    table = claims()
    table.loc[3, "years"], table["y"] = cell, table.y % 3
    with pytest.raises(InputError, match=cause):
        solve_file(of_table(tmp_path, table, **({"loss": "poisson"} | keys)))
