"""Typed tables in every format, and their encoding as features."""

import datetime
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from ncfista_cli.data.features import Encoding
from ncfista_cli.data.inputs import Inputs
from tests.data.helpers import refused, roles, said
from tests.support import cli

DAYS = [datetime.date(2024, 1, day) for day in range(1, 9)]
FRAME = pd.DataFrame(
    {
        "patient": [f"p{k}" for k in range(8)],
        "age": [61, 47, 55, 30, 72, 47, 39, 58],
        "dose": [2.5, None, 0.1, 1 / 3, 1e-7, 1234.5, 4, 2],
        "site": ["b", "a", "c", "a", None, "b", "a", "c"],
        "smoker": [True, False] * 4,
        "seen": DAYS,
        "record_id": [907, 13, 5521, 88, 4, 61, 700, 19],
        "q1": [1, 2, 3, 1, 2, 5, 1, 0],
        "q2": [4, 4, 0, 2, 2, 1, 3, 3],
        "total": [5, 6, 3, 3, 4, 6, 4, 3],
        "study": [7] * 8,
        "remark": [f"see page {k}" for k in range(8)],
    }
)
WRITERS = {
    "t.csv": lambda path: FRAME.to_csv(path, index=False),
    "german.csv": lambda path: FRAME.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-16"),
    "t.xlsx": lambda path: FRAME.to_excel(path, index=False, startrow=2, startcol=1),
    "t.parquet": lambda path: FRAME.set_index("patient").astype({"site": "category"}).to_parquet(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_table(tmp_path, inputs, name):
    WRITERS[name](tmp_path / name)
    assert cli("convert", tmp_path / name, "-o", tmp_path / "data.h5").code == 0
    for file in (name, "data.h5"):
        table = inputs.table(file, "table")
        assert table.row_names.tolist() == FRAME.patient.tolist()
        assert [role for _, role in roles(table).values()] == (
            ["row names", *["data"] * 4, "date", "id", "data", "data", "total", "constant", "free text"]
        )
        np.testing.assert_allclose(table.column("Dose").values, FRAME.dose, rtol=1e-15)
        assert table.column("site").texts() == FRAME.site.fillna("").tolist()
        assert table.column("smoker").values.tolist() == [1, 0] * 4
        assert table.column("seen").values.tolist() == [
            (day - datetime.date(1970, 1, 1)).days for day in DAYS
        ]
        X = inputs.labelled_matrix({"file": file, "columns": ["q2", "age"]}, "X")
        assert (X.values.tolist(), X.row_names[1]) == (FRAME[["q2", "age"]].to_numpy().tolist(), "p1")


def test_features_are_those_of_pandas_and_are_found_by_name(tmp_path, inputs):
    FRAME.to_csv(tmp_path / "t.csv", index=False)
    table = inputs.table("t.csv", "table")
    encoding, warnings = Encoding.of(table, ["dose", "q1"])
    assert all(said(warnings, name) for name in ("seen", "record_id", "total", "study", "remark"))
    assert encoding.feature_names == ["age", "site=b", "site=c", "site=(missing)", "smoker", "q2"]
    dummies = pd.get_dummies(FRAME.site, drop_first=True, dummy_na=True)
    expected = np.column_stack([FRAME.age, dummies, FRAME.smoker, FRAME.q2])
    np.testing.assert_array_equal(encoding.apply(table)[0], expected)

    stored = Encoding.from_json(encoding.to_json())
    FRAME[2:3][["site", "q2", "smoker", "age", "dose"]].assign(new=1).to_csv(
        tmp_path / "new.csv", index=False
    )
    matrix, warnings = stored.apply(inputs.table("new.csv", "new", text=stored.text_columns))
    assert matrix.tolist() == expected[2:3].tolist() and len(warnings) == 1 and "'new'" in warnings[0]
    FRAME.assign(site="z").to_csv(tmp_path / "z.csv", index=False)
    assert said(stored.apply(inputs.table("z.csv", "new"))[1], "'site'", "'z'", "count as 'a'")
    with refused("lacks the column(s) 'age'"):
        stored.apply(inputs.table({"file": "t.csv", "exclude": "age"}, "new"))
    with refused("'dose'", "row 2", "'p1'"):
        Encoding.of(table)[0].apply(table)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("F M F M F F", ("text", "data")),
        ("None mild None severe mild None", ("text", "data")),
        ("02134 10001 02134 10001 02134 10001", ("text", "data")),
        ("1.5 2.5 <0.1 3 4 5", ("text", "unreadable")),
        ("1 2 #DIV/0! 1 2 1", ("text", "unreadable")),
        ("1/2/2024 3/2/2024 1/2/2024 1/2/2024 3/2/2024 3/2/2024", ("text", "date")),
        ("NA NA NA NA NA NA", ("number", "empty")),
        ("0 1 2 3 4 5", ("number", "row names")),
    ],
)
def test_kinds_and_roles_of_a_first_column(inputs, write, cells, expected):
    rows = (f"{cell},{k * k}.5\n" for k, cell in enumerate(cells.split()))
    assert roles(inputs.table(write("x,y\n" + "".join(rows)), "table"))["x"] == expected


@pytest.mark.parametrize(
    ("cells", "fragment"),
    [
        (["Bonn", "Bonn.", "Ulm"], "almost alike"),
        (["5%", "10%", "20%"], "has a unit"),
        (["45304", "45323", "45353"], "dates"),
        (["1", "2", "3", "n.d."], "read as categories"),
        (["1", "2", "5", "-999"], "`missing: -999`"),
    ],
)
def test_doubts_about_a_column(inputs, write, cells, fragment):
    inputs.table(write("y,x\n" + "".join(f"1.5,{cell}\n" for cell in 3 * cells)), "table")
    assert said(inputs.warnings, "'x'", fragment)


@pytest.mark.parametrize(
    "content", [",dx\nann,a\nbob,b\n", ",dx,n\nann,NA,NA\nbob,b,2\n", "dx,name\na,ann\na,bob\n"]
)
def test_a_header_above_rows_without_numbers(inputs, write, content):
    table = inputs.table(write(content), "table")
    assert "dx" in table.names and table.row_names.tolist() == ["ann", "bob"]


def test_a_stray_word_is_never_a_category(inputs, write):
    table = inputs.table(write("y,x\n1,1.5\n5,n.d.\n2,2.5\nTotal,4\n"), "table")
    with refused("line 3, column 2 ('x')", "'n.d.'", "`missing`"):
        Encoding.of(table)
    assert Encoding.of(table, ["x"])[0].apply(table)[0].tolist() == [[1], [5], [2]]


def test_any_matrix_is_a_table(tmp_path, inputs, write):
    np.save(tmp_path / "a.npy", [[1.5, 2], [3, np.nan]])
    assert inputs.table("a.npy", "table").column("1").values.tolist() == [1.5, 3]
    turned = inputs.table({"file": write("gene,s1,s2\nA,1,2\nB,3,5\n"), "transpose": True}, "table")
    assert (turned.row_names.tolist(), turned.column("B").values.tolist()) == (["s1", "s2"], [3, 5])


def test_pandas_is_never_imported(tmp_path):
    for name, writer in WRITERS.items():
        writer(tmp_path / name)
    np.save(tmp_path / "a.npy", [1.0])
    script = f"""
import sys, pathlib
from ncfista_cli.data.inputs import Inputs
from ncfista_cli.store.tables import write_table
inputs = Inputs(pathlib.Path(sys.argv[1]))
inputs.array("a.npy", "a")
assert not {{"pyarrow", "python_calamine", "xlsxwriter"}} & set(sys.modules)
for name in {list(WRITERS)}:
    inputs.table(name, "table")
    inputs.observations({{"file": name, "columns": ["patient", "age", "dose"], "missing": "NA"}}, "observed")
    write_table(inputs.base / f"out-{{name}}", ["a", "b"], [("x", 1.5)])
assert "pandas" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)


@pytest.mark.parametrize(
    ("line", "rows", "warns"), [("% off,5,6", 2, True), ('"% off",5,6', 3, False), ("# a, b, c", 2, False)]
)
def test_a_row_is_not_taken_for_a_comment_in_silence(tmp_path, line, rows, warns):
    (tmp_path / "t.csv").write_text(f"offer,x,y\nnone,1,2\n{line}\ngift,7,9\n")
    inputs = Inputs(tmp_path)
    assert inputs.table("t.csv", "table").shape[0] == rows
    assert any("line 3 is left out" in warning for warning in inputs.warnings) == warns
