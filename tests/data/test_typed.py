"""Typed tables in every format, and their encoding as features."""

import datetime
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from ncfista_cli.data.inputs import Inputs
from tests.data.helpers import cells_of, refused, roles, said, trained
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
        assert [role for _, role in roles(inputs, file).values()] == (
            [
                "row names",
                *["feature"] * 4,
                "date",
                "id",
                "feature",
                "feature",
                "total",
                "constant",
                "free text",
            ]
        )
        features, y = trained(inputs, file, "Q2", numbers=("seen",), impute=True)
        dummies = pd.get_dummies(FRAME.site, prefix="site", prefix_sep="=").assign(gap=FRAME.site.isna())
        expected = FRAME[["age", "dose"]].fillna(FRAME.dose.mean()).join(dummies).join(FRAME.smoker)
        expected["seen"] = [(day - datetime.date(1970, 1, 1)).days for day in DAYS]
        assert list(features) == [
            "age",
            "dose",
            "site=a",
            "site=b",
            "site=c",
            "site=(missing)",
            "smoker",
            "seen",
            "q1",
        ]
        np.testing.assert_allclose(
            list(features.values()), expected.join(FRAME.q1).to_numpy(float).T, rtol=1e-15
        )
        assert y.tolist() == FRAME.q2.tolist()
        assert all(said(inputs.warnings, file, name) for name in ("record_id", "total", "study", "remark"))
        X = inputs.labelled_matrix({"file": file, "columns": ["q2", "age"]}, "X")
        assert (X.values.tolist(), X.row_names[1]) == (FRAME[["q2", "age"]].to_numpy().tolist(), "p1")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("F M F M F F", ("category", "feature")),
        ("None mild None severe mild None", ("category", "feature")),
        ("02134 10001 02134 10001 02134 10001", ("category", "feature")),
        ("1.5 2.5 <0.1 3 4 5", ("text", "unreadable")),
        ("1 2 #DIV/0! 1 2 1", ("text", "unreadable")),
        ("1/2/2024 3/2/2024 1/2/2024 1/2/2024 3/2/2024 3/2/2024", ("text", "date")),
        ("NA NA NA NA NA NA", ("number", "empty")),
        ("0 1 2 3 4 5", ("number", "row names")),
    ],
)
def test_kinds_and_roles_of_a_first_column(inputs, write, cells, expected):
    rows = (f"{cell},{k * k}.5\n" for k, cell in enumerate(cells.split()))
    assert roles(inputs, write("x,y\n" + "".join(rows)))["x"] == expected


@pytest.mark.parametrize(
    ("cells", "fragment"),
    [
        (["Bonn", "Bonn.", "Ulm"], "almost alike"),
        (["5%", "10%", "20%"], "shares of 1"),
        (["45304", "45323", "45353"], "dates"),
        (["1", "2", "3", "n.d."], "read as categories"),
        (["1", "2", "5", "-999"], "`missing: -999`"),
    ],
)
def test_doubts_about_a_column(inputs, write, cells, fragment):
    roles(inputs, write("y,x\n" + "".join(f"1.5,{cell}\n" for cell in 3 * cells)))
    assert said(inputs.warnings, "'x'", fragment)


@pytest.mark.parametrize(
    "content", [",dx\nann,a\nbob,b\n", ",dx,n\nann,NA,NA\nbob,b,2\n", "dx,name\na,ann\na,bob\n"]
)
def test_a_header_above_rows_without_numbers(inputs, write, content):
    found = [role for _, role in roles(inputs, write(content)).values()]
    assert "dx" in cells_of(inputs, "table.csv").names and found.count("row names") == 1


def test_a_stray_word_is_never_a_category(inputs, write):
    name = write("y,x,w\n1,1.5,7\n5,n.d.,3\n2,2.5,4\n")
    with refused("line 3, column 2 ('x')", "'n.d.'", "missing: [n.d.]"):
        trained(inputs, name, "y")
    assert trained(inputs, name, "y", exclude=("x",))[0] == {"w": [7, 3, 4]}


def test_any_matrix_is_a_table(tmp_path, inputs, write):
    np.save(tmp_path / "a.npy", [[1.5, 2], [3, 7], [4, np.nan]])
    assert trained(inputs, "a.npy", "2")[0] == {"1": [1.5, 3]}
    turned = {"file": write("gene,s1,s2\nA,1,2\nB,3,5\n"), "transpose": True}
    assert trained(inputs, turned, "A")[0] == {"B": [3, 5]}


def test_pandas_is_never_imported(tmp_path):
    for name, writer in WRITERS.items():
        writer(tmp_path / name)
    np.save(tmp_path / "a.npy", [1.0])
    script = f"""
import sys, pathlib
from ncfista_cli.data.inputs import Inputs
from ncfista_cli.data.samples.training import training_data
from ncfista_cli.data.schema import Declared
from ncfista_cli.store.tables import write_table
inputs = Inputs(pathlib.Path(sys.argv[1]))
inputs.array("a.npy", "a")
assert not {{"pyarrow", "python_calamine", "xlsxwriter"}} & set(sys.modules)
for name in {list(WRITERS)}:
    training_data(inputs, name, None, {{}}, Declared("age", impute=True))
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
    assert cells_of(inputs, "t.csv").height == rows
    assert any("line 3 is left out" in warning for warning in inputs.warnings) == warns
