"""`test`, `predict`, `verify` and `--resume` read a table as training did."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest

from ncfista_cli.data.files import cache
from ncfista_cli.data.infer import roles
from tests.schema.helpers import coefficients, fit, least_squares, patients, predicted, printed, run
from tests.support import cli, read_log

FRAME = patients()


def by_hand(rows):
    z = coefficients()
    return z["(intercept)"] + rows[z.index[1:]].to_numpy() @ z[1:]


def test_a_code_for_missing_values_holds_in_later_files():
    holed = FRAME.assign(dose=FRAME.dose.mask(FRAME.age % 7 == 0))
    holed.fillna(-999).to_csv("t.csv", index=False)
    holed.fillna(-999)[::-1].to_excel("new.xlsx", index=False)
    assert fit({"file": "t.csv", "missing": -999}, impute=True, test="new.xlsx").code == 0
    np.testing.assert_allclose(predicted("new.xlsx").prediction, by_hand(holed.fillna(holed.mean())[::-1]))
    metrics = read_log("out")["metrics"]
    assert metrics["test_rmse"] == pytest.approx(metrics["train_rmse"])


def test_it_holds_for_a_matrix_too():
    FRAME.to_csv("t.csv", index=False)
    assert run({"type": "nmf", "X": {"file": "t.csv", "missing": 9999}, "rank": 1}).code == 0
    FRAME.assign(age=9999).to_csv("coded.csv", index=False)
    FRAME.assign(age=None).to_csv("empty.csv", index=False)
    assert predicted("coded.csv").equals(predicted("empty.csv"))


@pytest.mark.parametrize("empty", [[0], [1, 2], [4], [0, 3, 4]])
def test_each_row_gets_a_prediction_even_if_it_is_empty(empty):
    FRAME.to_csv("t.csv", index=False)
    fit("t.csv", impute=True)
    new = FRAME[["dose", "age"]][:5].astype(float)
    new.iloc[empty] = np.nan
    new.to_csv("new.csv", index=False)
    np.testing.assert_allclose(predicted("new.csv").prediction, by_hand(new.fillna(FRAME.mean())))


def test_without_impute_an_empty_row_is_refused_unless_it_ends_the_file(tmp_path):
    FRAME.to_csv("t.csv", index=False)
    fit("t.csv")
    (tmp_path / "new.csv").write_text("dose,age\n1,30\n,\n2,40\n")
    assert "line 3" in cli("predict", "out", "--data", "new.csv").err
    (tmp_path / "new.csv").write_text("dose,age\n1,30\n2,40\n,\n")
    assert "1 empty row(s) at its end" in cli("predict", "out", "--data", "new.csv").err


@pytest.mark.parametrize("last", ["Max", "Total", "mean"])
def test_a_row_is_predicted_whatever_its_name(last):
    FRAME.to_csv("t.csv", index=False)
    fit("t.csv")
    names = ["Biscuit", "Pepper", "Waffle", last]
    FRAME[:4].set_axis(names).rename_axis("name").to_csv("new.csv")
    assert predicted("new.csv").row.tolist() == names


@pytest.mark.parametrize(
    "spelling", [["7", "2134", "30"], ["7.0", "2134.0", "30.0"], ["007", "02134", "030"]]
)
def test_a_level_that_is_a_number_is_known_in_any_spelling(spelling):
    FRAME.assign(zone=["007", "02134", "030"] * 20).to_csv("t.csv", index=False)
    fit("t.csv")
    FRAME.assign(zone=spelling * 20).to_csv("new.csv", index=False)
    expected = least_squares(FRAME.y, FRAME.dose, FRAME.age, pd.get_dummies(spelling * 20))
    np.testing.assert_allclose(predicted("new.csv").prediction, expected)


def test_a_later_file_is_not_judged_by_its_own_cells(tmp_path):
    frame = FRAME.assign(site=["a", "b", "c"] * 20).rename(columns={"dose": "2020", "age": "2021"})
    frame.to_csv("t.csv", index=False, sep=";", decimal=",")
    assert fit({"file": "t.csv", "header": True}).code == 0
    # Its header is mostly numbers, its texts do not repeat, one column is constant, and 1,250 is ambiguous.
    (tmp_path / "new.csv").write_text("Prices for May\nsite;2021;2020\nb;30;1,250\nc;30;2,500\n")
    rows = pd.DataFrame({"2020": [1.25, 2.5], "2021": 30, "site=b": [1, 0], "site=c": [0, 1]})
    np.testing.assert_allclose(predicted("new.csv").prediction, by_hand(rows))


def test_another_unit_in_a_later_file_is_refused():
    FRAME.assign(dose=FRAME.dose.astype(str) + " mg").to_csv("t.csv", index=False)
    fit("t.csv")
    FRAME.assign(dose=FRAME.dose.astype(str) + " g").to_csv("new.csv", index=False)
    assert "is not a number, or one in 'mg'" in cli("predict", "out", "--data", "new.csv").err


def test_the_sheet_and_the_encoding_of_training_are_tried_first():
    frame = FRAME.rename(columns={"dose": "用量"})
    with pd.ExcelWriter("t.xlsx") as book:
        (2 * frame).to_excel(book, sheet_name="draft", index=False)
        frame.to_excel(book, sheet_name="final", index=False)
    frame.to_csv("t.csv", index=False, encoding="shift_jis")
    for ref in ({"file": "t.xlsx", "sheet": 2}, {"file": "t.csv", "encoding": "shift_jis"}):
        fit(ref)
        np.testing.assert_allclose(
            predicted(ref["file"]).prediction, least_squares(FRAME.y, FRAME.dose, FRAME.age)
        )


@pytest.mark.parametrize("options", [{}, {"transpose": True}])
def test_columns_of_ratings_keep_their_roles(options):
    rng = np.random.default_rng(0)
    cells = rng.permutation(144)
    grades = np.outer(rng.uniform(1, 3, 12), rng.uniform(1, 3, 12)).ravel()[cells].round(2)
    frame = pd.DataFrame({"student": cells // 12, "course": cells % 12, "grade": grades})
    frame[:120].to_csv("t.csv", index=False)
    frame[120:][["grade", "course", "student"]].to_csv("test.csv", index=False)
    frame[120:][["course", "student"]].to_csv("pairs.csv", index=False)
    keys = {"type": "matrix_completion", "mu": 0.01, "beta": 1, "tau": 1, "test": "test.csv"}
    assert run(keys | {"observed": {"file": "t.csv"} | options}).code == 0
    errors = printed("predict", "out", "--pairs", "pairs.csv").prediction - grades[120:]
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(read_log("out")["metrics"]["test_rmse"])
    assert errors.abs().median() < 0.05


@pytest.fixture
def dated():
    days = pd.Timestamp("2023-01-01") + pd.to_timedelta(FRAME.age**2 % 31, "D")
    FRAME.assign(day=days, ward=np.arange(60) % 4).to_csv("t.csv", index=False)


@pytest.mark.parametrize("limit", [(), ("--max-iter", 1)])
@pytest.mark.parametrize(
    "change", [{"table": {"file": "t.csv", "columns": "1-5"}}, {"numbers": "day"}, {"categories": "ward"}]
)
def test_resume_never_goes_on_with_other_features(dated, change, limit):
    fit("t.csv", "--method", "rab", *limit)
    before = list(coefficients().index)
    done = fit(
        change.get("table", "t.csv"),
        "--method",
        "rab",
        "--resume",
        **{k: v for k, v in change.items() if k != "table"},
    )
    assert (
        (done.code, "belongs to another run" in done.err) == (2, True)
        if limit
        else list(coefficients().index) != before
    )


def test_a_finished_run_is_not_returned_once_a_left_out_column_has_changed():
    for dose in (1.0, FRAME.dose):
        FRAME.assign(dose=dose).to_csv("t.csv", index=False)
        assert fit("t.csv", "--resume").code == 0
    assert "dose" in coefficients()


@pytest.mark.parametrize("survivor", ["checkpoint.h5", None])
def test_the_stored_schema_outlives_a_change_in_the_guesses(dated, tmp_path, monkeypatch, survivor):
    told = fit("t.csv", "--method", "rab", "--max-iter", 1).err
    for path in (tmp_path / "out").iterdir():
        if survivor and path.name != survivor:
            path.unlink()
    cache.clear()
    monkeypatch.setattr(roles, "_why_unused", lambda table, guess: None)
    resumed = fit("t.csv", "--method", "rab", "--resume")
    assert resumed.code == cli("verify", "p.yaml", "out").code == 0
    assert "day" not in coefficients() and all("left out 'day'" in text for text in (told, resumed.err))
    assert fit("t.csv").code == 0 and "day" in coefficients()


def test_a_schema_from_a_later_release_is_refused(dated):
    fit("t.csv")
    with h5py.File("out/solution.h5", "r+") as file:
        schemas = json.loads(file["schema"][0])
        schemas["problem.table"]["version"] = 2
        file["schema"][0] = json.dumps(schemas)
    done = cli("predict", "out", "--data", "t.csv")
    assert done.code == 2 and "upgrade ncfista" in done.err


def test_further_columns_may_have_decimal_commas_or_gaps():
    frame = FRAME.assign(y=FRAME.y.mask(FRAME.index == 3))
    frame.to_csv("t.csv", index=False, sep=";", decimal=",")
    assert fit("t.csv").code == cli("convert", "t.csv", "-o", "t.h5", "--layout", "matrix").code == 0
    for name in ("t.csv", "t.h5"):
        np.testing.assert_allclose(predicted(name).prediction, by_hand(FRAME))


def test_a_bare_number_among_percentages_is_told():
    FRAME.assign(dose=FRAME.dose.astype(str) + "%").to_csv("t.csv", index=False)
    fit("t.csv")
    FRAME.assign(dose=50).to_csv("new.csv", index=False)
    assert "50 counts as 5000%" in cli("predict", "out", "--data", "new.csv").err
    FRAME.assign(dose=0.5).to_csv("new.csv", index=False)
    assert not cli("predict", "out", "--data", "new.csv").err


def test_the_numbers_that_pandas_writes_as_a_header_are_no_row():
    X = FRAME[["dose", "age"]].assign(more=FRAME.age % 5)
    X.to_csv("X.csv", index=False, header=False)
    assert run({"type": "regression", "loss": "squares", "X": "X.csv", "y": FRAME.y.tolist()}).code == 0
    pd.DataFrame(X.to_numpy()).to_csv("new.csv", index=False)
    assert "may be a header" in cli("predict", "out", "--data", "new.csv").err


def test_rows_that_a_folder_has_regrouped_are_told():
    FRAME.to_csv("t.csv", index=False)
    fit("t.csv")
    FRAME.assign(site=FRAME.age % 2).to_parquet("parts", partition_cols=["site"])
    assert "order of its subfolders" in cli("predict", "out", "--data", "parts").err
