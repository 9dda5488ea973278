"""What only workbooks and Parquet files have: sheets, formulas, merged cells, and sizes that they declare."""

import re
import zipfile
from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from ncfista_cli.data import memory
from ncfista_cli.data.diagnostics import sentences
from ncfista_cli.data.files.source import Source
from ncfista_cli.data.readers.workbook.sheet import read_sheet
from tests.data.helpers import by_pair, cells_of, refused, roles, said
from tests.data.workbooks import ods_cell, ods_row, record, save_ods, save_xls, xls_cell

ROWS = [["name", "a", "b"], ["ann", 1.234, 2], ["bob", 0.125, 1e-20]]


def save_xlsx(path, rows, merged=(), **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    for span in merged:
        book.active.merge_cells(span)
    book.save(path)


WRITERS = {
    "t.xlsx": save_xlsx,
    "t.xls": save_xls,
    "t.ods": lambda path, rows: save_ods(
        path,
        *(ods_row(*row) for row in rows),
        # As LibreOffice pads a sheet.
        ods_row(ods_cell(None, 'table:number-columns-repeated="16384"'), repeats=10**6),
    ),
}


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 2**25)


@pytest.mark.parametrize("name", WRITERS)
def test_a_matrix_and_ratings(tmp_path, inputs, write, name, little_memory):
    WRITERS[name](tmp_path / name, ROWS)
    X = inputs.labelled_matrix(name, "X")
    assert (X.values.tolist(), X.row_names.tolist()) == ([row[1:] for row in ROWS[1:]], ["ann", "bob"])
    with refused("cut"):
        inputs.matrix(write((tmp_path / name).read_bytes()[:700], f"cut{name}"), "X")
    WRITERS[name](tmp_path / f"r{name}", [["user", "item", "rating"], [7, "007", "3,5"], [8, "7", 1.125]])
    assert by_pair(inputs.observations(f"r{name}", "observed")) == {(7, "007"): 3.5, (8, "7"): 1.125}


def test_sheets_and_stored_results(tmp_path, inputs):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        book.add_worksheet("Blank")
        book.add_worksheet("First").write_formula("A1", "=1+1", None, 2)
        book.add_worksheet("Second").write_formula("A1", "=1+2")
    assert inputs.scalar("t.xlsx", "a") == 2 and said(inputs.warnings, "'First'", "not 'Second'")
    for ref in ({"file": "t.xlsx", "sheet": "second"}, {"file": "t.xlsx", "sheet": 3}, "t.xlsx:/Second"):
        assert inputs.scalar(ref, "b") == 0 and said(inputs.warnings, "never computed")
    with refused("did you mean 'Second'"):
        inputs.scalar({"file": "t.xlsx", "sheet": "Secnd"}, "c")


@pytest.mark.parametrize(
    ("name", "save", "shown"),
    [
        ("t.xlsx", lambda path: save_xlsx(path, ROWS, C3="#DIV/0!"), "#DIV/0!"),
        ("t.xlsx", lambda path: save_xlsx(path, ROWS, C3="=B3*2"), "no stored value"),
        (
            "t.xls",
            lambda path: save_xls(path, [*ROWS[:2], ["bob", 1]], record(0x205, "3H2B", 2, 2, 0, 7, 1)),
            "#DIV/0!",
        ),
        (
            "t.ods",
            lambda path: save_ods(
                path,
                ods_row(*ROWS[0]),
                ods_row(*ROWS[1]),
                ods_row("bob", 1, ods_cell(None, 'table:formula="of:=1"')),
            ),
            "no stored value",
        ),
    ],
)
def test_a_cell_without_a_value_is_no_gap(tmp_path, inputs, name, save, shown):
    save(tmp_path / name)
    with refused("row 3, column 3 ('b')", shown):
        inputs.labelled_matrix(name, "X", allow_missing=True)
    assert roles(inputs, name)["b"] == ("text", "unreadable")


def test_merged_headers(tmp_path, inputs):
    rows = [
        ["Trial"],
        ["name", "left", None, "right", None],
        [None, *"xyxy"],
        ["a", 1.5, 2, 3, 4],
        ["b", 5, 6, 7, 8],
    ]
    save_xlsx(tmp_path / "t.xlsx", rows, ["A1:E1", "A2:A3", "B2:C2", "D2:E2"])
    assert cells_of(inputs, "t.xlsx").names == ["name", "left x", "left y", "right x", "right y"]
    save_xlsx(
        tmp_path / "u.xlsx",
        [["site", "dose", None], ["a", 1.5, 2], [None, 3, 4], ["b", 5, 6]],
        ["B1:C1", "A2:A3"],
    )
    table = cells_of(inputs, "u.xlsx")
    assert (table.names, table.sample(0)) == (["site", "dose 1", "dose 2"], ["a", "a", "b"])


def _with_padding(path):
    save_xlsx(path, ROWS)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 2**24)


def _one_long_text(path):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet().write_column(0, 0, ["x" * 30_000] * 1000)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("diagonal.xlsx", lambda path: save_xlsx(path, ({k: 1} for k in range(1, 1000)))),
        ("padded.xlsx", _with_padding),
        ("text.xlsx", _one_long_text),
        ("far.xls", lambda path: save_xls(path, [], xls_cell(9000, 255, 1))),
        (
            "repeats.ods",
            lambda path: save_ods(
                path, ods_row(ods_cell(1, 'table:number-columns-repeated="9000"'), repeats=9000)
            ),
        ),
        ("runs.parquet", lambda path: pq.write_table(pa.table({"a": np.zeros(3 * 10**6, np.int8)}), path)),
    ],
)
def test_a_small_file_that_would_not_fit_is_refused(tmp_path, inputs, little_memory, name, save):
    save(tmp_path / name)
    assert (tmp_path / name).stat().st_size < 50_000
    with refused(name, "needs about"):
        cells_of(inputs, name)


def _save_ods_with(path, rows, row, column):
    before = [ods_cell(None, f'table:number-columns-repeated="{column}"')] if column else []
    gap = ods_row(None, repeats=row - len(rows))
    save_ods(path, *(ods_row(*cells) for cells in rows), gap, ods_row(*before, 1))


@pytest.mark.parametrize(
    ("name", "save", "cell"),
    [
        ("t.xlsx", lambda path: save_xlsx(path, ROWS, A1000000=1), "A1000000"),
        ("t.xlsx", lambda path: save_xlsx(path, ROWS, XFD2="note"), "XFD2"),
        ("t.xlsx", lambda path: save_xlsx(path, ROWS, ALL20000="=A1"), "ALL20000"),
        ("t.xlsx", lambda path: save_xlsx(path, ROWS, B5000=1, XFD1048576=1), "B5000"),
        ("t.xlsx", lambda path: save_xlsx(path, ROWS * 700, ZZ9=1), "ZZ9"),
        ("t.xls", lambda path: save_xls(path, ROWS, xls_cell(19_999, 255, 1)), "IV20000"),
        ("t.ods", lambda path: _save_ods_with(path, ROWS, 19_999, 999), "ALL20000"),
        ("t.ods", lambda path: _save_ods_with(path, ROWS, 10**9, 0), "A1000000001"),
    ],
)
def test_a_stray_cell_is_named(tmp_path, inputs, name, save, cell):
    save(tmp_path / name)
    with refused(name, "sheet 'S", f"cell {cell} ", "delete it"):
        cells_of(inputs, name)


def test_neither_sparse_cells_nor_formatted_ones_are_stray(tmp_path):
    filled = np.random.default_rng(0).random((2000, 600)) < 0.02
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        for row, column in np.argwhere(filled).tolist():
            sheet.write(row, column, 5)
        sheet.write_blank("XFD1048576", None, book.add_format({"bold": True}))
    columns = read_sheet(Source(tmp_path / "t.xlsx")).columns(0)
    assert [column.is_valid().to_pylist() for column in columns] == filled.T.tolist()


def test_the_size_that_an_xls_sheet_declares_is_ignored(tmp_path):
    formatted = record(0x201, "3H", 9000, 200, 0)
    save_xls(
        tmp_path / "t.xls", [], record(0x200, "IIHH2x", 0, 2**31, 0, 60000), xls_cell(1, 2, 5), formatted
    )
    sheet = read_sheet(Source(tmp_path / "t.xls"))
    assert (sheet.height, sheet.texts(1)) == (2, ["", "", "5"])


def test_an_xls_file_with_a_password(tmp_path, inputs):
    save_xls(tmp_path / "t.xls", ROWS)
    stored = (tmp_path / "t.xls").read_bytes()
    (tmp_path / "t.xls").write_bytes(
        stored.replace(*(s.encode("utf-16-le") for s in ("Workbook", "Enciphrd")))
    )
    with refused("t.xls", "has a password"):
        cells_of(inputs, "t.xls")


def _prefixed(xml):
    return re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x=")


SPELLINGS = {
    "as written": lambda xml: xml,
    "prefixes": _prefixed,
    "no references": lambda xml: re.sub(r'(<c|<row) r="\w+"', r"\1", xml),
    "references only for rows": lambda xml: _prefixed(re.sub(r'<c r="\w+"', "<c", xml)),
    "references last": lambda xml: re.sub(r'<c r="(\w+)"([^>/]*)', r"<c\2 r='\1'", xml),
    "indented": lambda xml: xml.replace("><", ">\n  <"),
    "small dimension": lambda xml: re.sub(r'dimension ref="[^"]*', 'dimension ref="A1', xml),
    "large dimension": lambda xml: re.sub(r'dimension ref="[^"]*', 'dimension ref="A1:XFD1048576', xml),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_xml_of_other_writers(tmp_path, spelling):
    rows = [["a", 't="e"', '<c r="Z9999"><f>'], [1, "#REF!", 2.5], ["#N/A", 3, "=A2"]]
    save_xlsx(tmp_path / "plain.xlsx", rows)
    with zipfile.ZipFile(tmp_path / "plain.xlsx") as old, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as new:
        for name in old.namelist():
            xml = old.read(name).decode()
            new.writestr(name, SPELLINGS[spelling](xml) if "worksheets/" in name else xml)
    sheet = read_sheet(Source(tmp_path / "t.xlsx"))
    assert [sheet.texts(row) for row in range(sheet.height)] == [
        rows[0],
        ["1", "#REF!", "2.5"],
        ["#N/A", "3", "=(no stored value)"],
    ]


def test_columns_are_numbers_or_spelt_as_in_csv(tmp_path):
    rows = [
        ["number", "mixed", "date", "flag", "duration", "merged"],
        [0.125, 7, date(2024, 1, 31), True, timedelta(hours=36), 4],
        [],
        [2, 1 / 3, datetime(2024, 1, 31, 12, 30), False, timedelta(days=2)],
        [None, "1,5"],
    ]
    save_xlsx(tmp_path / "t.xlsx", rows, ["F2:F3"])
    sheet = read_sheet(Source(tmp_path / "t.xlsx"))
    assert [column.to_pylist() for column in sheet.columns(1)] == [
        [0.125, None, 2, None],
        ["7", "", "0,3333333333333333", "1,5"],
        ["2024-01-31", "", "2024-01-31 12:30:00", ""],
        ["True", "", "False", ""],
        ["1,5", "", "2", ""],
        [4, 4, None, None],
    ]
    assert [column.type for column in sheet.columns(1)[:2]] == [pa.float64(), pa.string()]
    assert [len(column) for column in sheet.columns(sheet.height)] == [0] * 6


def test_xls_dates_durations_and_flags(tmp_path):
    # A cell's third field picks one of these built-in formats: general, date and time, time, duration.
    formats = b"".join(record(0xE0, "HHH14x", 0, key, 0xFFF4) for key in (0, 22, 21, 46))
    values = [(1, 45322), (1, 45322.5), (1, 1e9), (2, 0.5), (3, 1.5)]
    cells = [record(0x203, "HHHd", 0, k, style, value) for k, (style, value) in enumerate(values)]
    save_xls(tmp_path / "t.xls", [], *cells, record(0x205, "3H2B", 0, 5, 0, 1, 0), formats=formats)
    texts = read_sheet(Source(tmp_path / "t.xls")).texts(0)
    assert texts == ["2024-01-31", "2024-01-31 12:00:00", "1000000000", "12:00:00", "1.5", "True"]


def test_ods_durations_and_empty_results(tmp_path):
    def time(hours):
        return ods_cell(None, f'office:value-type="time" office:time-value="PT{hours:02}H00M00S"')

    empty = '<table:table-cell table:formula="of:=T(1)"><text:p/></table:table-cell>'
    save_ods(tmp_path / "t.ods", ods_row(time(36), time(6), empty), ods_row(time(6), time(12), 1))
    columns = read_sheet(Source(tmp_path / "t.ods")).columns(0)
    assert [column.to_pylist() for column in columns] == [
        ["1.5", "0.25"],
        ["06:00:00", "12:00:00"],
        [None, 1],
    ]


def test_a_preferred_sheet_yields_to_the_one_named(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        for name in ("First", "Second", "Third"):
            book.add_worksheet(name).write("A1", 1)
    source = Source(tmp_path / "t.xlsx")
    assert read_sheet(source, "Second").name == "Second" and not source.diagnostics
    assert read_sheet(source, "Absent").name == "First" and said(
        sentences(source.diagnostics, "warning"), "not 'Second'"
    )
    assert read_sheet(Source(tmp_path / "t.xlsx", "/Third"), "Second").name == "Third"


def test_parquet_types(tmp_path, inputs, write):
    columns = {
        "key": [2**60 + 1, 2**60 + 2, 5],
        "half": pa.array([0.5, None, 2], pa.float32()),
        "price": pa.array([1, 2, 3], pa.decimal128(5, 2)),
        "grade": pa.array(["1", "2", "1"]).dictionary_encode(),
        "tags": [[1], [], [2, 3]],
        "none": [None] * 3,
    }
    pq.write_table(pa.table(columns), tmp_path / "t.parquet", row_group_size=2)
    ref = {"file": "t.parquet", "index": True}
    assert inputs.labelled_matrix(ref | {"columns": "price"}, "X").row_names.tolist() == columns["key"]
    assert list(roles(inputs, ref).values())[1:] == [
        ("number", "feature"), ("number", "feature"), ("category", "feature"), ("text", "unreadable"),
        ("number", "empty"),
    ]  # fmt: skip
    with refused("row 2, column 2 ('half')", "empty"):
        inputs.matrix({"file": "t.parquet", "columns": "2-3"}, "X")
    with refused("truncated or damaged Parquet"):
        cells_of(inputs, write((tmp_path / "t.parquet").read_bytes()[:-9], "cut.parquet"))
