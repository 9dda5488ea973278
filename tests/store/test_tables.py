import numpy as np
import openpyxl
import pyarrow.parquet as pq
import pytest

from ncfista_cli.errors import InputError
from ncfista_cli.store import tables
from ncfista_cli.store.tables import write_table

HEADER = ["=name", "value", "count", "flag"]
ROWS = [
    ["=SUM(A1)", 0.1, 3, True],
    [np.str_("007"), np.nan, np.int64(4), False],
    ["<r><f>1</f></r>", np.float64(-2.5e-300), None, None],
]
EXPECTED = [["=SUM(A1)", 0.1, 3, True], ["007", None, 4, False], ["<r><f>1</f></r>", -2.5e-300, None, None]]


def test_xlsx_keeps_text_as_text(tmp_path):
    write_table(tmp_path / "t.xlsx", HEADER, iter(ROWS), 3)
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert list(map(list, book.active.values)) == [HEADER, *EXPECTED]
    assert {cell.data_type for cell in book.active["A"]} == {"s"}
    assert book.custom_doc_props["version"].value == 3


def test_parquet_in_batches(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_BATCH_CELLS", 1)
    write_table(tmp_path / "t.parquet", HEADER, iter(ROWS * 200), 3)
    file = pq.ParquetFile(tmp_path / "t.parquet")
    assert file.read().to_pylist() == [dict(zip(HEADER, row, strict=True)) for row in EXPECTED * 200]
    assert file.num_row_groups > 1 and file.schema_arrow.metadata[b"version"] == b"3"


def test_csv_with_and_without_the_version(tmp_path):
    write_table(path := tmp_path / "t.csv", HEADER[:2], [ROWS[0][:2]])
    assert path.read_text() == "'=name,value,format_version\n'=SUM(A1),0.1,1\n"
    write_table(path, HEADER[:2], [ROWS[0][:2]], version_column=False)
    assert path.read_text() == "'=name,value\n'=SUM(A1),0.1\n"


@pytest.mark.parametrize(
    ("name", "header", "rows", "fragment"),
    [
        ("t.xlsx", ["a"], [[1]] * 5, "at most 4 rows"),
        ("t.xlsx", ["a"] * 20_000, [], "16,384 columns"),
        ("t.xlsx", ["a"], [["x" * 40_000]], "too long for a cell"),
        ("gone/t.xlsx", ["a"], [], "No such file"),
        ("gone/t.parquet", ["a"], [], "No such file"),
    ],
)
def test_a_refusal_leaves_nothing_behind(tmp_path, monkeypatch, name, header, rows, fragment):
    monkeypatch.setattr(tables, "XLSX_ROWS", 5)
    with pytest.raises(InputError, match=fragment):
        write_table(tmp_path / name, header, rows)
    assert not list(tmp_path.iterdir())


def test_a_suffix_of_another_format_is_refused(tmp_path):
    with pytest.raises(InputError, match="must end in"):
        tables.check_suffix(tmp_path / "t.xls")
