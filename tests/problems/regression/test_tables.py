"""Named tables, from `init` to `export` and `predict`. The expected fits are scikit-learn's."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
import yaml
from sklearn import datasets, linear_model

from ncfista_cli import solve_file
from ncfista_cli.runs.instance import load_instance
from ncfista_cli.store.tables import write_table
from tests.support import cli, read_arrays, read_log

ROWS = 60
RNG = np.random.default_rng(5)
NAMES = np.array([f"p{k:02}" for k in range(ROWS)])
AGE, DOSE, SITE = RNG.integers(20, 80, ROWS), RNG.random(ROWS).round(3), RNG.choice(["a", "b", "c"], ROWS)
OUTCOME = (0.1 * AGE - 4 * DOSE + 3 * (SITE == "c") + RNG.standard_normal(ROWS)).round(3)
PLAIN, ENCODED = np.c_[AGE, DOSE], np.c_[AGE, DOSE, SITE == "b", SITE == "c"]
SHUFFLE = RNG.permutation(ROWS)
IS_CASE = OUTCOME + RNG.standard_normal(ROWS) > 4


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def write(tmp_path):
    def write(file, rows=slice(None), /, **columns):
        cells = zip(*(np.asarray(column)[rows].tolist() for column in columns.values()), strict=True)
        write_table(tmp_path / file, list(columns), cells, version_column=False)

    return write


def run(command="solve", **keys):
    defaults = {"loss": "squares", "intercept": True, "penalty": {"type": "l1", "weight": 0.05}}
    with open("p.yaml", "w") as file:
        yaml.safe_dump({"problem": {"type": "regression"} | defaults | keys}, file)
    return cli(command, "p.yaml", *(["-o", "out", "-q"] if command == "solve" else []))


def lasso(X, y=OUTCOME, weights=None):
    return linear_model.Lasso(0.05, tol=1e-13, max_iter=10**5).fit(X, y, weights)


def assert_fit(finished, peer):
    assert finished.code == 0, finished.err
    np.testing.assert_allclose(read_arrays("out")["z"], peer.coef_.ravel(), atol=1e-5)


def printed(*arguments):
    finished = cli(*arguments)
    assert finished.code == 0, finished.err
    rows = list(csv.DictReader(io.StringIO(finished.out)))
    return {name: [row[name] for row in rows] for name in rows[0]}


def numbers(cells):
    return np.array(cells, dtype=float)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_names_travel_from_a_table_to_the_exported_answer(write, tmp_path, suffix):
    write(f"t.{suffix}", name=NAMES, age=AGE, outcome=OUTCOME, **{"=dose": DOSE}, site=SITE)
    assert_fit(run(table=f"t.{suffix}", target="outcome"), peer := lasso(ENCODED))
    assert cli("export", "out", "-o", f"c.{suffix}").code == 0
    table = {"csv": pd.read_csv, "xlsx": pd.read_excel, "parquet": pd.read_parquet}[suffix](f"c.{suffix}")
    dose = "'=dose" if suffix == "csv" else "=dose"
    assert table.feature.tolist() == ["(intercept)", "age", dose, "site=b", "site=c"]
    np.testing.assert_allclose(table.coefficient, [peer.intercept_, *peer.coef_], atol=1e-5)


@pytest.mark.parametrize("by_table", [False, True])
def test_predict_finds_columns_by_name_among_others(write, by_table):
    write("t.csv", age=AGE, dose=DOSE, outcome=OUTCOME)
    y = {"file": "t.csv", "columns": ["outcome"]}
    run(**({"table": "t.csv", "target": "outcome"} if by_table else {"X": "t.csv", "y": y}))
    write("new.csv", SHUFFLE, name=NAMES, dose=DOSE, age=AGE)
    write("more.csv", SHUFFLE, name=NAMES, dose=DOSE, site=SITE, outcome=[None] * ROWS, age=AGE)
    for file in ("new.csv", "more.csv"):
        found = printed("predict", "out", "--data", file)
        assert found["row"] == NAMES[SHUFFLE].tolist()
        np.testing.assert_allclose(numbers(found["prediction"]), lasso(PLAIN).predict(PLAIN[SHUFFLE]))
    write("less.csv", Age=AGE, dose=DOSE)
    refused = cli("predict", "out", "--data", "less.csv")
    assert refused.code == 2 and "lacks the column(s) 'age'" in refused.err
    assert "taken to be 'age', 'dose'" in cli("predict", "out", "--data", "[[50, 0.5]]").err


def test_rows_of_x_y_and_weights_are_matched_by_name(write, tmp_path):
    weights = np.linspace(0.5, 3, ROWS)
    write("X.csv", name=NAMES, age=AGE, dose=DOSE)
    write("y.csv", SHUFFLE, name=NAMES, outcome=OUTCOME)
    write("w.csv", SHUFFLE[::-1], name=NAMES, w=weights)
    assert_fit(run(X="X.csv", y="y.csv", weights="w.csv"), lasso(PLAIN, weights=weights))
    before = load_instance(tmp_path / "p.yaml").fingerprint()
    write("y.csv", name=NAMES, outcome=OUTCOME[SHUFFLE])
    assert load_instance(tmp_path / "p.yaml").fingerprint() != before
    write("y.csv", SHUFFLE[1:], name=NAMES, outcome=OUTCOME)
    assert f"lacks the row(s) '{NAMES[SHUFFLE[0]]}'" in run(X="X.csv", y="y.csv").err


def test_a_penalty_that_names_the_features_is_matched_by_name(write):
    write("t.csv", age=AGE, dose=DOSE, outcome=OUTCOME)
    write("w.csv", feature=["dose", "age"], weight=[0.05, 1e6])
    assert run(table="t.csv", target="outcome", penalty={"type": "l1", "weight": "w.csv"}).code == 0
    np.testing.assert_allclose(read_arrays("out")["z"], [0, *lasso(DOSE[:, None]).coef_], atol=1e-6)


def test_so_are_the_columns_of_a_penaltys_matrix(write):
    write("t.csv", age=AGE, dose=DOSE, outcome=OUTCOME)
    write("A.csv", dose=[1.0, 0.0], age=[0.0, 1.0])
    penalty = {"type": "affine_set", "A": "A.csv", "b": [3, 5]}
    assert run(table="t.csv", target="outcome", penalty=penalty).code == 0
    np.testing.assert_allclose(read_arrays("out")["z"], [5, 3])


@pytest.mark.parametrize("first", [False, True])
def test_text_in_x_is_encoded_and_the_target_and_weights_stay_out(write, first):
    columns = {"age": AGE, "dose": DOSE, "w": DOSE + 1, "outcome": OUTCOME}
    write("t.csv", **({"site": SITE} | columns if first else columns | {"site": SITE}))
    finished = run(X="t.csv", y={"file": "t.csv", "columns": ["outcome"]}, weights="w")
    assert_fit(finished, lasso(np.roll(ENCODED, 2 * first, axis=1), weights=DOSE + 1))
    assert finished.err.count("'outcome', which is problem.y") == 1
    assert "'outcome'" in read_log("out")["warnings"][0]


def test_a_first_column_of_categories_is_a_feature(write):
    write("X.csv", site=SITE, age=AGE, dose=DOSE)
    finished = run(X="X.csv", y=OUTCOME.tolist())
    assert_fit(finished, lasso(np.roll(ENCODED, 2, axis=1)))
    assert not finished.err


def test_the_target_in_other_units_is_left_out(write):
    write("t.csv", age=AGE, dose=DOSE, grams=1000 * OUTCOME + 3, outcome=OUTCOME)
    finished = run(table="t.csv", target="outcome")
    assert_fit(finished, lasso(PLAIN))
    assert "'grams' is the target in another form" in finished.err


def test_gaps_are_refused_or_filled_and_rows_without_a_target_are_left_out(write):
    dose, outcome = np.where(np.arange(ROWS) % 7 == 3, np.nan, DOSE), np.append(np.nan, OUTCOME[1:])
    write("t.csv", name=NAMES, age=AGE, dose=dose, outcome=outcome)
    assert "missing values in 'dose'" in run(table="t.csv", target="outcome").err
    filled = np.c_[AGE, np.nan_to_num(dose, nan=np.nanmean(dose[1:]))]
    finished = run(table="t.csv", target="outcome", impute=True)
    assert_fit(finished, peer := lasso(filled[1:], OUTCOME[1:]))
    assert "1 row(s) without a target" in finished.err
    found = printed("predict", "out", "--data", "t.csv")["prediction"]
    np.testing.assert_allclose(numbers(found), peer.predict(filled))


@pytest.mark.parametrize(
    "test", ["new.csv", {"X": "new.csv", "y": {"file": "new.csv", "columns": "outcome"}}]
)
def test_held_out_rows_give_a_metric_and_nothing_else(write, test):
    write("t.csv", slice(40), age=AGE, dose=DOSE, site=SITE, outcome=OUTCOME)
    write("new.csv", slice(40, None), outcome=OUTCOME, site=SITE, dose=DOSE, age=AGE)
    assert_fit(run(table="t.csv", target="outcome", test=test), peer := lasso(ENCODED[:40], OUTCOME[:40]))
    errors = peer.predict(ENCODED[40:]) - OUTCOME[40:]
    assert read_log("out")["metrics"]["test_rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))


@pytest.mark.parametrize(
    ("labels", "keys"),
    [
        (["control", "case"], {}),
        (["not fraud", "fraud"], {}),
        (["blue", "red"], {}),
        (["red", "blue"], {"positive": "blue"}),
        (["false", "true"], {}),
    ],
)
def test_the_positive_class_is_the_expected_one_and_is_named(write, labels, keys):
    write("t.csv", age=AGE, dose=DOSE, dx=np.array(labels)[IS_CASE.astype(int)])
    finished = run(table="t.csv", target="dx", loss="logistic", penalty=None, test="t.csv", **keys)
    peer = linear_model.LogisticRegression(C=1e12, solver="newton-cg", tol=1e-12).fit(PLAIN, IS_CASE)
    assert_fit(finished, peer)
    metrics, found = read_log("out")["metrics"], printed("predict", "out", "--data", "t.csv")
    assert metrics["positive_class"] == labels[1]
    assert metrics["test_accuracy"] == pytest.approx(peer.score(PLAIN, IS_CASE))
    assert found["prediction"] == [labels[int(k)] for k in peer.predict(PLAIN)]


def test_logistic_with_three_classes_is_multinomial(write):
    write("t.csv", age=AGE, outcome=OUTCOME, site=SITE)
    assert "multinomial" in run(table="t.csv", target="site", loss="logistic", penalty=None).err
    X = np.c_[AGE, OUTCOME]
    peer = linear_model.LogisticRegression(C=1e12, solver="newton-cg", tol=1e-12).fit(X, SITE)
    found = printed("predict", "out", "--data", "t.csv")
    assert found["prediction"] == peer.predict(X).tolist()
    np.testing.assert_allclose(numbers(found["probability_b"]), peer.predict_proba(X)[:, 1], atol=1e-6)
    exported = printed("export", "out")
    assert (exported["feature"][4], exported["class"][4]) == ("age", "b")
    assert float(exported["coefficient"][4]) == pytest.approx(peer.coef_[1, 0] - peer.coef_[:, 0].mean())


def test_a_feature_that_separates_is_named(write):
    write("t.csv", dose=DOSE, rare=IS_CASE & (SITE == "a"), dx=IS_CASE)
    assert "feature 'rare' separates" in run(table="t.csv", target="dx", loss="logistic", penalty=None).err


def test_a_solution_is_verified_by_name_after_the_columns_have_moved(write):
    write("t.csv", age=AGE, dose=DOSE, outcome=OUTCOME)
    run(table="t.csv", target="outcome", standardize=True)
    write("t.csv", outcome=OUTCOME, dose=DOSE, age=AGE)
    assert cli("verify", "p.yaml", "out").code == 0


def test_new_libsvm_rows_are_numbered_like_those_of_training():
    X = np.vstack([np.eye(3), np.ones(3)])
    datasets.dump_svmlight_file(X, X @ [1, 10, 100], "train.svm", zero_based=True)
    datasets.dump_svmlight_file(X[1:3], [10, 100], "new.svm", zero_based=True)
    test = {"X": "new.svm:/X", "y": "new.svm:/y"}
    assert run(X="train.svm:/X", y="train.svm:/y", penalty=None, intercept=False, test=test).code == 0
    np.testing.assert_allclose(
        numbers(printed("predict", "out", "--data", "new.svm")["prediction"]), [10, 100]
    )
    assert read_log("out")["metrics"]["test_rmse"] < 1e-9


def test_check_gives_the_role_of_each_column(write):
    write("t.csv", name=NAMES, age=AGE, site=SITE, w=DOSE, unit=["kg"] * ROWS, x=-DOSE, outcome=OUTCOME)
    finished = run("check", table="t.csv", target="outcome", weights="w", exclude="x")
    roles = [
        "row names: 'name'",
        "numbers: 'age'",
        "3 categories: 'site'",
        "weights: 'w'",
        "constant: 'unit'",
    ]
    assert all(role in finished.out for role in [*roles, "excluded: 'x'", "target: 'outcome'", "60 × 7"])
    assert "left out 'unit'" in finished.err


@pytest.mark.parametrize(
    ("target", "loss"),
    [
        (OUTCOME, "squares"),
        (OUTCOME.round().astype(int) + 50, "squares"),
        (np.where(IS_CASE, "yes", "no"), "logistic"),
        (np.digitize(OUTCOME, np.quantile(OUTCOME, [0.3, 0.7])), "multinomial"),
        (np.random.default_rng(1).poisson(np.exp(3 * DOSE - 1)), "poisson"),
    ],
)
def test_init_chooses_a_model_that_solves_unedited(write, tmp_path, target, loss):
    columns = {"age": AGE * 1e6, "dose": np.where(AGE % 9, DOSE, np.nan), "no\nte: #": ["same"] * ROWS}
    write("t.xlsx", name=NAMES, **columns, site=SITE, result=target)
    text = cli("init", "regression", "t.xlsx", "--target", "result").out
    keys = yaml.safe_load(text)["problem"]
    assert (keys["loss"], keys["exclude"], keys["standardize"]) == (loss, ["no\nte: #"], True)
    assert "'site': categories, against 'a': 'b', 'c'" in text
    (tmp_path / "p.yaml").write_text(text)
    finished = cli("solve", "p.yaml", "-o", "out", "-q")
    assert finished.code == 0 and not finished.err
    assert read_arrays("out")["z"].any()


def test_init_asks_for_a_target_that_it_cannot_tell(write):
    write("t.csv", age=AGE, dose=DOSE)
    finished = cli("init", "regression", "t.csv")
    assert finished.code == 2 and "--target which column to predict: 'age', 'dose'" in finished.err


def test_a_table_that_resembles_ratings_is_converted_with_the_header_of_its_row_names(tmp_path):
    lines = [f"F{k},{'ab'[k % 2]},{k},{2 * k + 3 * (k % 2) + 1}" for k in range(20)]
    (tmp_path / "t.csv").write_text("\n".join(["flat,side,area,price", *lines]))
    assert "give --layout matrix" in cli("convert", "t.csv", "-o", "t.h5").err
    assert cli("convert", "t.csv", "-o", "t.h5", "--layout", "matrix").code == 0
    keys = "type: regression, table: t.h5, target: price, exclude: [flat], loss: squares, intercept: true"
    (tmp_path / "p.yaml").write_text(f"version: 1\nproblem: {{{keys}}}")
    solution = solve_file(tmp_path / "p.yaml").solution
    found = dict(zip(solution["feature_names"].tolist(), solution["z"], strict=True))
    assert found == pytest.approx({"area": 2, "side=b": 3})


def test_convert_suggests_a_regression_on_a_stored_table(write, tmp_path):
    write("t.csv", name=NAMES, age=AGE, outcome=OUTCOME, dose=DOSE, site=SITE)
    (tmp_path / "p.yaml").write_text(cli("convert", "t.csv", "-o", "t.h5").out)
    assert cli("solve", "p.yaml", "-o", "out", "-q").code == 0
    assert printed("export", "out")["feature"] == ["(intercept)", "age", "dose", "site=b", "site=c"]


def test_a_plot_names_the_features(write, tmp_path):
    write("t.csv", **{"$a_$": AGE}, site=SITE, outcome=OUTCOME)
    run(table="t.csv", target="outcome")
    assert cli("plot", "out", "--only", "solution", "-o", "p.svg").code == 0
    assert all(name in (tmp_path / "p.svg").read_text() for name in ("$a_$", "site=c"))


def test_init_takes_three_columns_for_a_table_and_warns_of_one_that_it_cannot_read(write):
    write("t.csv", age=AGE, site=SITE, outcome=OUTCOME)
    assert "target: outcome" in cli("init", "regression", "t.csv").out
    write("t.csv", age=AGE, dose=["<0.1", *map(str, DOSE[1:])], outcome=OUTCOME)
    finished = cli("init", "regression", "t.csv")
    assert "exclude: [dose]" in finished.out and "'<0.1' is not a number" in finished.err


def test_without_a_header_new_rows_may_lack_the_target():
    np.savetxt("t.csv", np.c_[OUTCOME, PLAIN], delimiter=",")
    np.savetxt("new.csv", PLAIN, delimiter=",")
    run(table="t.csv", target=1)
    for file in ("t.csv", "new.csv"):
        found = printed("predict", "out", "--data", file)["prediction"]
        np.testing.assert_allclose(numbers(found), lasso(PLAIN).predict(PLAIN))


def test_a_run_with_the_target_among_its_features_is_another_run(write, tmp_path):
    write("t.csv", age=AGE, dose=DOSE, outcome=OUTCOME)
    fingerprints = []
    for y in (OUTCOME.tolist(), {"file": "t.csv", "columns": "outcome"}):
        assert "'outcome'" in run("check", X="t.csv", y=y).err
        fingerprints.append(load_instance(tmp_path / "p.yaml").fingerprint())
    assert fingerprints[0]["problem.y"] == fingerprints[1]["problem.y"]
    assert fingerprints[0]["problem.X"] != fingerprints[1]["problem.X"]


def test_a_start_is_matched_by_name_and_is_in_the_units_of_the_columns(write, tmp_path):
    write("t.csv", age=AGE, dose=DOSE, outcome=OUTCOME)
    write("z.csv", feature=["dose", "age"], coefficient=[-4.0, 0.1])
    run("check", table="t.csv", target="outcome", standardize=True)
    instance = load_instance(tmp_path / "p.yaml", {"start": "z.csv"})
    np.testing.assert_allclose(instance.problem.image(instance.start()), PLAIN @ [0.1, -4])


def test_numbered_columns_beside_an_unnamed_index_are_told_from_it(write):
    write("t.csv", **{"": np.arange(ROWS), "0": AGE, "1": DOSE, "outcome": OUTCOME})
    assert_fit(run(table="t.csv", target="outcome"), lasso(PLAIN))
    assert_fit(run(table="t.csv", target="1", exclude="0"), lasso(OUTCOME[:, None], DOSE))
