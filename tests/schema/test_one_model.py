"""One frame gives one model in every format, and `predict` on any of its files gives the fitted values."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.schema.helpers import coefficients, fit, least_squares, patients, predicted
from tests.support import cli, read_log

ROWS = 90


def with_gaps(values, rng):
    return pd.Series(values).mask(rng.random(ROWS) < 0.1)


def numbers(column):
    values = pd.Series(column).astype(float)
    return column, values.fillna(values.mean())


def levels(column):
    return column, pd.get_dummies(pd.Series(column).astype(str), dummy_na=True)


def unused(column):
    return column, np.empty((ROWS, 0))


def durations(rng):
    column = pd.to_timedelta(rng.integers(1, 10**6, ROWS), "s")
    return column, column / pd.Timedelta(days=1)


def amounts(rng, spelling):
    values = rng.integers(100, 900_000, ROWS) / 100
    return [spelling.format(value) for value in values], values


# By name: a column, and the features that it should give.
KINDS = {
    "größe": lambda rng: numbers(rng.normal(1e6, 10, ROWS)),
    "tiny": lambda rng: numbers(with_gaps(1e-9 * rng.random(ROWS), rng)),
    "single": lambda rng: numbers(rng.integers(0, 1000, ROWS).astype("f4") / 8),
    "half": lambda rng: numbers(rng.integers(0, 100, ROWS).astype("f2") / 4),
    "nullable": lambda rng: numbers(with_gaps(rng.integers(-5, 50, ROWS), rng).astype("Int64")),
    "flag": lambda rng: numbers(rng.random(ROWS) < 0.5),
    "maybe": lambda rng: numbers(with_gaps(rng.random(ROWS) < 0.5, rng).astype("boolean")),
    "site, or town": lambda rng: levels(with_gaps(rng.choice(["Köln", 'a "b"', "c;d"], ROWS), rng)),
    "grade": lambda rng: levels(pd.Categorical(rng.choice(["low", "high"], ROWS), ["none", "low", "high"])),
    "clinic_id": lambda rng: levels(with_gaps(rng.choice([3, 14, 200], ROWS), rng)),
    "postcode": lambda rng: levels(rng.choice(["02134", "10001", "00501"], ROWS)),
    "month": lambda rng: levels(pd.period_range("2023-11", periods=4, freq="M")[rng.integers(0, 4, ROWS)]),
    "quarter": lambda rng: levels(pd.period_range("1969Q3", periods=4, freq="Q")[rng.integers(0, 4, ROWS)]),
    "wait": durations,
    "price": lambda rng: amounts(rng, "${:,.2f}"),
    "mass": lambda rng: amounts(rng, "{} kg"),
    "seen": lambda rng: unused(pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 9, ROWS), "D")),
    "remark": lambda rng: unused([f"see page {k}" for k in range(ROWS)]),
    "study": lambda rng: unused(["one"] * ROWS),
}


def files_of(frame, keeps_index):
    frame.to_csv("t.csv", index=keeps_index)
    frame.to_csv("german.csv", index=keeps_index, sep=";", encoding="utf-16")
    frame.to_excel("t.xlsx", index=keeps_index)
    frame.to_parquet("t.parquet", index=keeps_index, row_group_size=32)
    for name in ("csv", "parquet"):
        done = cli("convert", f"t.{name}", "-o", f"{name}.h5", "--layout", "matrix")
        assert done.code == 0, done.err
    return ["t.csv", "german.csv", "t.xlsx", "t.parquet", "csv.h5", "parquet.h5"]


@pytest.mark.parametrize("seed", range(10))
def test_every_format_gives_the_same_fit_and_predictions(seed):
    rng = np.random.default_rng(seed)
    # Over the seeds, each kind comes several times.
    names = ["größe", *rng.permutation(np.roll(list(KINDS)[1:], -4 * seed)[:7])]
    columns, features = zip(*(KINDS[name](rng) for name in names), strict=True)
    frame = pd.DataFrame(dict(zip(names, columns, strict=True))).assign(y=rng.standard_normal(ROWS))
    expected = least_squares(
        frame.y,
        *(np.asarray(own, float) / (np.ptp(np.asarray(own, float), axis=0) + 1e-300) for own in features),
    )
    frame.index = [f"case {k}" for k in rng.permutation(ROWS)]
    files, first = files_of(frame, keeps_index=seed % 2 == 0), None
    for at, file in enumerate(files):
        done = fit(file, "--force", impute=True)
        assert done.code == 0, (file, done.err)
        first = list(coefficients().index) if first is None else first
        assert list(coefficients().index) == first, file
        # pandas gives a sheet its durations as bare numbers, so their unit cannot be known later.
        other = file if "wait" in names and file == "t.xlsx" else files[at - 1 - seed % 4]
        for data in (file, other):
            np.testing.assert_allclose(
                predicted(data).prediction, expected, atol=1e-6, err_msg=f"{file}, {data}"
            )


INDEXES = {
    "a range in steps": (pd.RangeIndex(40, 160, 2), list(range(40, 160, 2))),
    "a falling range": (pd.RangeIndex(60, 0, -1, name="n"), list(range(60, 0, -1))),
    "dates": (pd.date_range("2024-02-01", periods=60), pd.date_range("2024-02-01", periods=60).astype(str)),
    "hours": (hours := pd.date_range("2024-02-01", periods=60, freq="h"), hours.astype(str)),
    "weeks": (weeks := pd.period_range("1969-11-01", periods=60, freq="W-WED"), weeks.astype(str)),
    "two levels": (
        pd.MultiIndex.from_product([list("abc"), range(20)]),
        [f"{a} / {k}" for a in "abc" for k in range(20)],
    ),
}


@pytest.mark.parametrize("name", INDEXES)
def test_an_index_names_the_rows_and_is_no_feature(name):
    index, expected = INDEXES[name]
    frame = patients().set_axis(index)
    frame.to_parquet("t.parquet")
    assert fit("t.parquet").code == 0
    assert list(coefficients().index) == ["(intercept)", "dose", "age"]
    assert predicted("t.parquet").row.tolist() == list(expected)


def test_where_formats_must_differ_the_user_is_told_how_to_undo_it():
    frame = patients().assign(ward=np.arange(60) % 3 + 1)
    frame.astype({"ward": "category"}).to_parquet("categorical.parquet")
    frame.set_index("ward").to_parquet("indexed.parquet")
    for file in ("categorical.parquet", "indexed.parquet"):
        assert "`numbers: [ward]`" in fit(file, "--force").err
        assert "ward" not in coefficients()
        assert "warning" not in fit(file, "--force", numbers="ward").err
        np.testing.assert_allclose(
            predicted(file).prediction, least_squares(frame.y, frame.dose, frame.age, frame.ward)
        )


def test_a_partitioned_folder_is_one_table(tmp_path):
    frame = patients().assign(site=["north/east", "west", None] * 20, year=[2023, 2024] * 30)
    frame.to_parquet("parts", partition_cols=["site", "year"], index=False)
    (tmp_path / "parts" / "_SUCCESS").touch()
    frame.to_csv("t.csv", index=False)
    assert fit("parts").code == 0
    expected = least_squares(frame.y, frame.dose, frame.age, frame.year, pd.get_dummies(frame.site))
    np.testing.assert_allclose(predicted("t.csv").prediction, expected)
    frame[["dose", "y"]].to_parquet(next((tmp_path / "parts").glob("*/*")) / "other.parquet", index=False)
    assert "has other columns" in fit("parts").err


def test_rows_are_matched_with_a_default_index():
    frame = patients()
    frame[["dose", "age"]].to_parquet("X.parquet")
    frame[["y"]].sample(frac=1, random_state=0).to_parquet("y.parquet")
    assert fit(None, target=None, X="X.parquet", y="y.parquet").code == 0
    np.testing.assert_allclose(
        predicted("X.parquet").prediction, least_squares(frame.y, frame.dose, frame.age)
    )


@pytest.mark.parametrize("dtype", ["f2", "f4"])
def test_a_code_for_missing_values_is_found_in_a_narrow_float(dtype):
    frame = patients()
    dose = frame.dose.astype(dtype).mask(frame.age % 7 == 0)
    frame.assign(dose=dose.fillna(-999.9)).to_parquet("t.parquet")
    assert fit({"file": "t.parquet", "missing": -999.9}, impute=True).code == 0
    filled = dose.astype(float).fillna(dose.astype(float).mean())
    np.testing.assert_allclose(predicted("t.parquet").prediction, least_squares(frame.y, filled, frame.age))


def test_a_page_that_fails_its_checksum_is_refused(tmp_path):
    table = pa.Table.from_pandas(patients())
    pq.write_table(table, "t.parquet", compression="none", use_dictionary=False, write_page_checksum=True)
    content = bytearray((tmp_path / "t.parquet").read_bytes())
    content[content.index(table["dose"].to_numpy()[5:9].tobytes())] ^= 1
    (tmp_path / "t.parquet").write_bytes(content)
    assert "damaged Parquet" in fit("t.parquet").err


def test_a_converted_file_keeps_what_was_declared():
    frame = patients().assign(region=["NA", "EU"] * 30, ward=np.arange(60) % 3)
    frame.assign(dose=frame.dose.mask(frame.age % 7 == 0, -1)).to_csv("t.csv", index=False)
    flags = "--missing", -1, "--not-missing", "NA", "--categories", "ward"
    assert cli("convert", "t.csv", "-o", "t.h5", *flags).code == 0
    assert fit("t.h5", impute=True).code == 0
    assert list(coefficients().index)[3:] == ["region=NA", "ward=1", "ward=2"]
    assert predicted("t.csv").equals(predicted("t.h5"))
    assert [column["role"] for column in read_log("out")["columns"]].count("feature") == 4


@pytest.mark.parametrize("levels", [["site"], ["site", "age"]])
def test_each_level_of_an_index_can_be_a_feature_after_convert(levels):
    frame = patients().assign(site=["north", "south", "south"] * 20)
    frame.set_index(levels).to_parquet("t.parquet")
    assert cli("convert", "t.parquet", "-o", "t.h5").code == 0
    assert fit("t.h5", categories=["site"], numbers=["age"]).code == 0
    expected = least_squares(frame.y, frame.dose, frame.age, frame.site == "south")
    np.testing.assert_allclose(predicted("t.h5").prediction, expected)
