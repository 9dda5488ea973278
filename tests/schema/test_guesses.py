"""Every guess that could matter is told, and the key in each message does what it says."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml

from ncfista_cli.data.infer import features
from ncfista_cli.runs.instance import load_instance
from tests.schema.helpers import coefficients, fit, least_squares, patients, predicted, run
from tests.support import cli, read_log

FRAME = patients()
VALUES = np.random.default_rng(1).choice(np.arange(11, 999), 60, replace=False) / 10


def saved(cells, first=True):
    column = pd.DataFrame({"x": cells})
    pd.concat([column, FRAME] if first else [FRAME, column], axis=1).to_csv("t.csv", index=False)
    return "t.csv"


def assert_fitted_on(*columns):
    expected = least_squares(FRAME.y, FRAME.dose, FRAME.age, *columns)
    np.testing.assert_allclose(predicted("t.csv").prediction, expected, atol=1e-7)


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize(
    ("spell", "factor"),
    [
        (lambda v: f"${1000 * v:,.0f}", 1000),
        (lambda v: f"(${-v:.2f})" if (v := v - 50) < 0 else f"${v:.2f}", 1),
        (lambda v: f"{v} €", 1),
        (lambda v: f"{v}%", 0.01),
        (lambda v: f"{10 * v:.0f}mg", 10),
    ],
)
def test_numbers_in_one_unit_are_numbers(spell, factor, first):
    done = fit(saved(list(map(spell, VALUES)), first))
    assert done.code == 0 and "the column 'x' is read as" in done.err
    assert_fitted_on(VALUES)
    slope = np.linalg.lstsq(np.c_[factor * VALUES, FRAME.dose, FRAME.age, np.ones(60)], FRAME.y, rcond=None)[
        0
    ][0]
    assert coefficients()["x"] == pytest.approx(slope)


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize(
    "marks", [(" p", " e", " p", ""), ("*", "", "", ""), (" kg", " g"), ("", "", " (b)")]
)
def test_numbers_with_flags_are_refused_with_a_key_that_reads_them(marks, first):
    table = saved([f"{value}{marks[k % len(marks)]}" for k, value in enumerate(VALUES)], first)
    done = fit(table)
    assert done.code == 2 and re.search(r"t\.csv, line \d, column \d \('x'\): '.+' is not a number", done.err)
    assert "`numbers: [x]`" in done.err
    assert "ignored" in fit(table, numbers=["x"]).err
    assert_fitted_on(VALUES)


@pytest.mark.parametrize("values", [VALUES, 10 * VALUES, np.arange(60) % 4])
def test_a_rare_word_among_numbers_is_refused_with_keys_that_work(values):
    table = saved(["unknown" if k == 7 else f"{value:g}" for k, value in enumerate(values)])
    done = fit(table)
    assert done.code == 2 and all(
        part in done.err for part in ("line 9", "missing: [unknown]", "`categories: [x]`")
    )
    assert fit(table, categories=["x"], penalty={"type": "l1", "weight": 0.1}).code == 0
    assert fit({"file": table, "missing": ["unknown"]}, impute=True).code == 0
    assert_fitted_on(np.where(np.arange(60) == 7, np.delete(values, 7).mean(), values))


@pytest.mark.parametrize(
    "cells", [["4G", "5G", "3G"], ["1st", "2nd", "3rd"], ["2", "4", "more"], ["A1", "B2", "C3"]]
)
def test_a_few_codes_with_digits_stay_categories(cells):
    assert fit(saved(cells * 20)).code == 0
    assert_fitted_on(pd.get_dummies(cells * 20))


@pytest.mark.parametrize("form", ["%Y%m%dT%H%M%S", "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S+02:00"])
def test_dates_are_left_out_until_they_are_asked_for(form):
    days = np.arange(60) % 9
    table = saved((pd.Timestamp("2014-05-01") + pd.to_timedelta(days, "D")).strftime(form))
    assert "left out 'x': it holds dates; `numbers: [x]`" in fit(table).err
    assert_fitted_on()
    assert fit(table, numbers="x").code == 0
    assert_fitted_on(days)


def test_a_name_alone_makes_categories_only_with_a_warning():
    sizes = np.arange(60) % 7 + 10
    FRAME.assign(tube_ID=sizes).to_csv("t.csv", index=False)
    assert "'tube_ID' are read as categories" in fit("t.csv").err
    (record,) = (column for column in read_log("out")["columns"] if column["name"] == "tube_ID")
    assert (record["role"], record["type"], "ids" in record["reason"]) == ("feature", "category", True)
    for key, columns in (("categories", pd.get_dummies(sizes)), ("numbers", sizes)):
        assert "warning" not in fit("t.csv", **{key: "tube_ID"}).err
        assert_fitted_on(columns)


def test_the_log_has_every_column_with_its_role():
    FRAME.assign(w=1 + FRAME.age % 2, unit="kg", other=VALUES).rename(index="p{}".format).to_csv("t.csv")
    fit("t.csv", weights="w", exclude="other")
    roles = [column["role"] for column in read_log("out")["columns"]]
    assert roles == ["row names", "feature", "feature", "target", "weights", "constant", "excluded"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"categories": "agee"},
            "problem.categories: t.csv: has no columns named 'agee'; did you mean 'age'",
        ),
        ({"categories": "age", "numbers": "age"}, "as categories and as numbers"),
        ({"numbers": "x"}, "line 2, column 1 ('x'): 'a' is not a number"),
        ({"weights": "wieght"}, "problem.weights: t.csv: has no columns named 'wieght'"),
    ],
)
def test_a_key_that_cannot_hold_is_refused(keys, message):
    done = fit(saved(["a", "b"] * 30), **keys)
    assert done.code == 2 and message in done.err


def test_a_class_may_be_called_na():
    classes = np.array(["AS", "EU", "NA"])[np.digitize(FRAME.dose, [3, 6])]
    FRAME.assign(y=classes).to_csv("t.csv", index=False)
    keys = {"loss": "multinomial", "penalty": {"type": "l1", "weight": 1e-4}}
    assert "`not_missing: [NA]`" in fit("t.csv", **keys).err
    assert fit({"file": "t.csv", "not_missing": "NA"}, test="t.csv", **keys).code == 0
    assert predicted("t.csv").prediction.tolist() == classes.tolist()
    assert "without a target" not in str(read_log("out")["warnings"])


def test_features_that_add_up_to_the_target_get_a_warning():
    parts = FRAME.assign(casual=10 * VALUES, members=FRAME.age**2 % 97)
    parts.assign(y=parts.casual + parts.members).to_csv("t.csv", index=False)
    assert "the features 'casual', 'members' reproduce the target exactly" in fit("t.csv").err
    assert "exactly" not in fit("t.csv", exclude="casual").err


def test_a_row_of_weight_zero_adds_no_level_and_moves_no_mean():
    frame = FRAME.assign(site=["a", "b"] * 30, w=1, dose=FRAME.dose.mask(FRAME.age % 7 == 0))
    outlier = pd.DataFrame([{"dose": 1e6, "age": 30, "y": 0, "site": "A", "w": 0}])
    found = []
    for rows in (frame, pd.concat([frame, outlier])):
        rows.to_csv("t.csv", index=False)
        fit("t.csv", weights="w", impute=True)
        found.append(coefficients())
    pd.testing.assert_series_equal(*found)


def test_many_levels_are_sparse_and_give_the_fit_of_dense_ones(tmp_path, monkeypatch):
    monkeypatch.setattr(features, "_SPARSE_ENTRIES", 0)
    frame = patients(400).assign(shop=[f"s{k % 50}" for k in range(400)], time=1.7e9 + np.arange(400) % 37)
    frame.to_csv("t.csv", index=False)
    assert fit("t.csv").code == cli("verify", "p.yaml", "out").code == 0
    assert load_instance(tmp_path / "p.yaml").problem.design.X.nnz <= 4 * 400
    expected = least_squares(frame.y, frame.dose, frame.age, frame.time, pd.get_dummies(frame.shop))
    np.testing.assert_allclose(predicted("t.csv").prediction, expected, atol=1e-5)


def test_init_writes_its_guesses_as_keys_and_names_as_they_were_typed(tmp_path):
    columns = {"Größe": [f"{value} m²" for value in VALUES], "诊所_id": np.arange(60) % 4, "a\u202eb": "same"}
    FRAME.assign(**columns).rename(columns={"y": "Ertrag (€)"}).to_csv("Ernte für 2024.csv", index=False)
    text = cli("init", "regression", "Ernte für 2024.csv", "--target", "Ertrag (€)").out
    assert all(name in text for name in ("Größe", "诊所_id", "Ertrag (€)", "für")) and "\u202e" not in text
    keys = yaml.safe_load(text)["problem"]
    assert (keys["numbers"], keys["categories"], keys["exclude"]) == (["Größe"], ["诊所_id"], ["a\u202eb"])
    done = run(keys)
    assert done.code == 0 and "warning" not in done.err


def test_a_few_names_that_start_with_numbers_are_categories():
    styles = pd.Series(["1Story", "1.5Fin", "2Story", "SFoyer"] * 15)
    assert fit(saved(styles)).code == 0
    assert_fitted_on(pd.get_dummies(styles, drop_first=True))


def test_a_first_row_of_years_may_be_a_header():
    FRAME.set_axis([2019, 2020, 2021], axis=1).assign(land=["a", "b"] * 30).to_csv("t.csv", index=False)
    assert "as years do" in fit("t.csv", target="2021").err
    assert fit({"file": "t.csv", "header": True}, target="2021").code == 0


def test_an_option_of_a_file_beside_its_reference_is_shown_its_place():
    assert "{file: data.csv, missing: ...}" in fit(saved(VALUES), missing=["rotary"]).err


def test_init_fills_the_gaps_of_rows_without_a_target_and_confirms_row_numbers(tmp_path):
    FRAME.reindex(range(61)).set_axis(range(1, 62)).rename_axis("rownames").to_csv("t.csv")
    keys = yaml.safe_load(cli("init", "regression", "t.csv", "--target", "y").out)["problem"]
    assert "names the rows" not in run(keys | {"penalty": "zero"}).err
    assert predicted("t.csv").row.tolist() == list(range(1, 62))
