"""Workers read a file as a local run does: the same numbers, names, decisions and messages."""

import re
import shlex

import h5py
import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import sparse

from ncfista_cli.cluster import pool
from ncfista_cli.data.readers import parquet
from ncfista_cli.runs.instance import instance_of
from ncfista_cli.runs.problem_file import load_problem_file
from tests.cluster.helpers import Shelves, solved_both_ways, spread_cli
from tests.support import cli, read_arrays

ROWS = 240
LASSO = {
    "type": "regression",
    "loss": "squares",
    "intercept": True,
    "penalty": {"type": "l1", "weight": 0.01},
}
NMF = {"type": "nmf", "rank": 2}
COMPLETION = {"type": "matrix_completion", "mu": 3, "beta": 5, "tau": 5}


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pool, "_PIECE_BYTES", 2500)
    monkeypatch.setattr(pool, "_PIECE_BYTES_A_COLUMN", 1)
    monkeypatch.setattr(parquet, "_COLUMNS_AT_ONCE", 3)


def problem(tmp_path, keys):
    (path := tmp_path / "problem.yaml").write_text(yaml.safe_dump({"problem": keys}))
    return path


def numbers(width=6):
    rng = np.random.default_rng(0)
    return rng.random((ROWS, 2)) @ rng.random((2, width)) + 0.1 * rng.random((ROWS, width))


def patients():
    """Sorted, so that no window sees all of what a column is."""
    rng = np.random.default_rng(1)
    a, b = rng.random((2, ROWS))
    table = pd.DataFrame({"patient_id": np.arange(ROWS) * 7 + 1000, "a": a, "b": b, "total": a + b})
    table["late"] = np.where(np.arange(ROWS) < 230, 0, rng.integers(1, 9, ROWS))
    table["site"] = np.repeat(["north", "east", None, "west"], ROWS // 4)
    table["grade"] = pd.Categorical(np.repeat([3, 1, 2], ROWS // 3))
    table["clinic_id"] = np.repeat([11, 5, 300], ROWS // 3)
    table["code"] = np.repeat(["1", "2", "x"], ROWS // 3)
    table["smoker"], table["same"] = rng.random(ROWS) < 0.5, 4.0
    table["remark"] = [f"seen on visit {k}" for k in rng.permutation(ROWS)]
    table["day"] = pd.date_range("2024-01-01", periods=ROWS).repeat(2)[:ROWS]
    table["y"] = a - b + (table["site"] == "east") + 0.1 * rng.standard_normal(ROWS)
    table["y_in_cm"] = 2.54 * table["y"]
    return table


def ratings(users=int, shuffled=True):
    rng = np.random.default_rng(2)
    rows, cols = np.nonzero(rng.random((40, 20)) < 0.5)
    values = (rng.standard_normal((40, 1)) @ rng.standard_normal((1, 20)))[rows, cols] + 3.0
    table = pd.DataFrame(
        {"user": [users(3 * row + 5) for row in rows], "item": 2 * cols + 1, "rating": values}
    )
    return table.sample(frac=1, random_state=0).reset_index(drop=True) if shuffled else table


def write_hdf5(**arrays):
    with h5py.File("data.h5", "w") as file:
        for name, array in arrays.items():
            if sparse.issparse(array):
                file.create_group(name).update(
                    {part: getattr(array, part) for part in ("data", "indices", "indptr")}
                )
                file[name].attrs.update({"shape": array.shape, "encoding-type": f"{array.format}_matrix"})
            else:
                file[name] = array


def converted(table, *options):
    table.to_csv("table.csv", index=False)
    assert cli("convert", "table.csv", "-o", "data.h5", *options).code == 0
    return "data.h5:/table"


def stored(table, name="table.parquet", **options):
    table.to_parquet(name, row_group_size=70, **options)
    return name


def table_with_gaps():
    table = patients().drop(columns="y_in_cm")
    table.loc[[3, 100, 239], "a"], table.loc[120:179, "y"] = np.nan, np.nan
    return LASSO | {
        "table": stored(table),
        "target": "y",
        "impute": True,
        "weights": "b",
        "exclude": ["late"],
    }


def table_with_test_and_classes():
    table = patients().drop(columns="y_in_cm")
    table["y"] = np.where(table["y"] > 0.3, "case", "control")
    test = table[::3].assign(site="south")[table.columns[::-1]]
    keys = {"table": stored(table), "target": "y", "test": stored(test, "test.parquet", index=False)}
    return LASSO | keys | {"loss": "logistic", "standardize": True}


def table_with_a_footer():
    table = pd.DataFrame(numbers(), columns=list("abcdey"))
    table.insert(0, "name", [f"row {k}" for k in range(ROWS - 1)] + ["Total"])
    return LASSO | {"table": stored(table), "target": "y"}


def arrays_matched_by_name():
    table = pd.DataFrame(numbers(), columns=list("abcdey"), index=[f"s{k}" for k in range(ROWS)])
    return LASSO | {"X": stored(table.drop(columns="y")), "y": stored(table[["y"]][::-1], "y.parquet")}


def target_among_the_columns(file):
    return LASSO | {"X": file, "y": {"file": file, "columns": ["y"]}}


def transposed_array():
    write_hdf5(X=numbers().T.astype("f4"), y=numbers()[:, :1].T ** 2)
    return LASSO | {"X": {"file": "data.h5:/X", "transpose": True, "missing": [-1]}, "y": "data.h5:/y"}


def cells_by_columns():
    write_hdf5(X=sparse.csc_array(np.where(numbers() > 0.3, numbers(), 0).T))
    return NMF | {"X": {"file": "data.h5:/X", "transpose": True}}


def triplets(with_shape):
    table = ratings()
    write_hdf5(rows=table["user"], cols=table["item"], values=table["rating"], shape=[130, 45])
    names = ("rows", "cols", "values", "shape")[: 3 + with_shape]
    return COMPLETION | {"observed": {name: f"data.h5:/{name}" for name in names}}


def repeated_ratings(duplicates):
    table = pd.concat([ratings(), ratings()[:30].assign(rating=1.0)], ignore_index=True)
    return COMPLETION | {"observed": stored(table), "duplicates": duplicates}


def masked():
    write_hdf5(X=numbers(), mask=(numbers() * 1e3 % 1 < 0.7) & (np.arange(ROWS) > 60)[:, None])
    return COMPLETION | {"observed": "data.h5:/X", "mask": "data.h5:/mask", "mu": 0.1}


def pivot():
    return (
        ratings(lambda k: f"u{k}")
        .pivot(index="user", columns="item", values="rating")
        .rename(columns=str)[::-1]
    )


def frame():
    return pd.DataFrame(numbers(), columns=list("abcdey"))


def some_numbers(k):
    return str(k) if k < 90 else f"guest {k}"


CASES = {
    "parquet table": lambda: LASSO | {"table": stored(patients()), "target": "y"},
    "converted table": lambda: LASSO | {"table": converted(patients()), "target": "y"},
    "converted numbers as a table": lambda: LASSO | {"table": converted(frame()), "target": "y"},
    "table with gaps": table_with_gaps,
    "table with test and classes": table_with_test_and_classes,
    "table with a footer": table_with_a_footer,
    "arrays matched by name": arrays_matched_by_name,
    "target among parquet's columns": lambda: target_among_the_columns(stored(frame())),
    "target among hdf5's columns": lambda: target_among_the_columns(converted(frame())),
    "transposed array": transposed_array,
    "cells by columns": cells_by_columns,
    "nmf with gaps in parquet": lambda: NMF | {"X": stored(frame().mask(frame() > 1.2))},
    "nmf of ratings": lambda: NMF | {"X": {"file": stored(ratings().abs()), "layout": "ratings"}},
    "shuffled ratings": lambda: (
        COMPLETION | {"observed": stored(ratings()), "test": stored(ratings()[:50], "t.parquet")}
    ),
    "sorted ratings, of which some ids are text": lambda: (
        COMPLETION | {"observed": stored(ratings(some_numbers, False))}
    ),
    "converted ratings": lambda: (
        COMPLETION | {"observed": converted(ratings(lambda k: f"u{k}")), "test": "table.csv"}
    ),
    "triplets of ids": lambda: triplets(False),
    "triplets of indices": lambda: triplets(True),
    "last of repeated ratings": lambda: repeated_ratings("last"),
    "mean of repeated ratings": lambda: repeated_ratings("mean"),
    "mask with empty rows": masked,
    "pivot in parquet": lambda: COMPLETION | {"observed": {"file": stored(pivot()), "layout": "matrix"}},
    "converted pivot": lambda: (
        COMPLETION | {"observed": converted(pivot().reset_index(), "--layout", "matrix", "--header")}
    ),
}


def causes(log):
    """A worker knows a row by its number, and not by its name."""
    return sorted(re.sub(r" \('\d+'\)", "", warning) for warning in log["warnings"])


@pytest.mark.parametrize("name", CASES)
def test_the_same_data_names_and_warnings(name, tmp_path):
    path = problem(tmp_path, CASES[name]())
    local, spread = solved_both_ways(path, caches=Shelves(losses=(3,)))
    assert spread["fingerprint"] == instance_of(path, load_problem_file(path)).portable_fingerprint()
    assert causes(spread) == causes(local)
    assert spread["objective"] == pytest.approx(local["objective"], rel=1e-4)
    for key in local["metrics"].keys() - {"support_size", "positive_class"}:
        assert spread["metrics"][key] == pytest.approx(local["metrics"][key], rel=1e-2)
    theirs, ours = read_arrays(tmp_path / "local"), read_arrays(tmp_path / "spread")
    for key in theirs.keys() & {"feature_names", "encoding", "classes", "row_ids", "col_ids"}:
        assert np.array_equal(ours[key], theirs[key])


def spoilt(value, keys=LASSO):
    X = numbers()
    X[200, 4] = value
    write_hdf5(X=X, y=X[:, 0] ** 2)
    return keys | {"X": "data.h5:/X"} | ({"y": "data.h5:/y"} if keys is LASSO else {})


def spoilt_table(column, value):
    table = frame().astype({column: str} if isinstance(value, str) else {})
    table.loc[200, column] = value
    return LASSO | {"table": stored(table), "target": "y"}


@pytest.mark.parametrize(
    "keys",
    [
        lambda: spoilt(np.nan),
        lambda: spoilt(-1.0, NMF),
        lambda: spoilt_table("c", np.nan),
        lambda: spoilt_table("c", np.inf),
        lambda: spoilt_table("c", "<0.5"),
        lambda: COMPLETION | {"observed": stored(pd.concat([ratings(), ratings()[7:8]], ignore_index=True))},
    ],
)
def test_a_fault_is_named_where_the_file_has_it(keys, tmp_path):
    path = problem(tmp_path, keys())
    local, spread = cli("solve", path), spread_cli("solve", path)
    assert (local.code, spread.code, spread.err) == (2, 2, local.err)


def csv_table():
    frame().to_csv("my table.csv", index=False)
    return {"file": "my table.csv"}


def sparse_by_columns():
    write_hdf5(X=sparse.csc_array(numbers()))
    return {"file": "data.h5:/X"}


def transposed_rows():
    write_hdf5(X=sparse.csr_array(numbers()))
    return {"file": "data.h5:/X", "transpose": True}


@pytest.mark.parametrize("ref", [csv_table, sparse_by_columns, transposed_rows])
def test_the_command_in_a_refusal_mends_the_file(ref, tmp_path):
    refused = spread_cli("solve", path := problem(tmp_path, NMF | {"X": ref()}))
    assert (refused.code, len(refused.err.splitlines())) == (2, 1)
    assert cli("solve", path, "-o", "before").code == 0
    _, *command = shlex.split(refused.err.split("`")[1])
    assert cli(*command).code == 0
    mended = problem(tmp_path, NMF | {"X": command[command.index("-o") + 1]})
    assert spread_cli("verify", mended, "before").code == 0


def test_the_command_in_a_refusal_keeps_the_options_and_the_layout(tmp_path):
    lines = [f"F{k}\t{'ab'[k % 2]}\t{-1 if k == 5 else k}\t{k % 7}\t{2 * k + k % 3}" for k in range(40)]
    (tmp_path / "t.txt").write_text("\n".join(["1\t2\t3\t4\t5", "flat\tside\tarea\tlot\ty", *lines]))
    ref = {"file": "t.txt", "delimiter": "tab", "skip_rows": 1, "missing": [-1], "exclude": ["lot"]}
    keys = LASSO | {"target": "y", "impute": True}
    refused = spread_cli("solve", path := problem(tmp_path, keys | {"table": ref}))
    assert cli("solve", path, "-o", "before").code == 0
    _, *command = shlex.split(refused.err.split("`")[1])
    assert cli(*command).code == 0
    assert spread_cli("verify", problem(tmp_path, keys | {"table": "t-rows.h5"}), "before").code == 0


def test_every_row_is_read_once(tmp_path, monkeypatch):
    read, original = [], parquet._Dataset.cells
    monkeypatch.setattr(
        parquet._Dataset, "cells", lambda self, rows: read.append(rows) or original(self, rows)
    )
    keys = LASSO | {"table": stored(patients()), "target": "y", "standardize": True}
    assert (
        spread_cli("solve", problem(tmp_path, keys | {"penalty": {"type": "l1", "weight": "auto"}})).code == 0
    )
    assert sorted(row for rows in read if rows != range(200) for row in rows) == list(range(ROWS))


def test_a_file_that_changes_is_not_read_again(tmp_path):
    class Changing(Shelves):
        def ask(self, messages):
            if self.rounds == 5:
                write_hdf5(X=2 * numbers(7))
            return super().ask(messages)

    write_hdf5(X=numbers())
    done = spread_cli("solve", problem(tmp_path, NMF | {"X": "data.h5"}), caches=Changing(losses=(6,)))
    assert (done.code, "has changed during the run" in done.err) == (2, True)
