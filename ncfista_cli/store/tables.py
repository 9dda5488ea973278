"""Labelled tables for users, in CSV, xlsx or Parquet, in which text is never taken for a formula."""

import itertools
import math
import numbers
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ncfista_cli.errors import InputError
from ncfista_cli.store.atomic import replacing
from ncfista_cli.store.csv_table import write_csv

FORMAT = "ncfista-table"
XLSX_ROWS, XLSX_COLUMNS, XLSX_CHARACTERS = 2**20, 2**14, 2**15 - 1
_BATCH_CELLS = 2**20

Rows = Iterable[Sequence[Any]]


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in (".csv", *_WRITERS):
        raise InputError(f"cannot write {path}: the name must end in .csv, .xlsx or .parquet")


def _check_size(path: Path, n_rows: int, n_columns: int = 0) -> None:
    """The header is not among the rows."""
    if path.suffix.lower() == ".xlsx" and (n_rows >= XLSX_ROWS or n_columns > XLSX_COLUMNS):
        raise InputError(
            f"cannot write {path}: a sheet holds at most {XLSX_ROWS - 1:,} rows below its header and "
            f"{XLSX_COLUMNS:,} columns, and this table has more; write .csv or .parquet"
        )


def write_table(
    path: Path,
    header: Sequence[str],
    rows: Rows,
    version: int = 1,
    *,
    n_rows: int = 0,
    version_column: bool = True,
) -> None:
    """Write the table whole or not at all, as CSV unless its suffix says otherwise. None and NaN are empty.

    `n_rows`, if known, lets too long a sheet be refused before any work. CSV has no place for the version but
    a last column, which a table that is to be read back as a matrix does better without.
    """
    _check_size(path, n_rows, len(header))
    if (writer := _WRITERS.get(path.suffix.lower())) is None:
        write_csv(path, header, rows, version if version_column else None)
        return
    with replacing(path) as temporary:
        writer(temporary, path, header, rows, version)


def _plain(cell: Any) -> str | bool | int | float | None:
    cell = cell.item() if hasattr(cell, "item") else cell
    if cell is None or isinstance(cell, numbers.Real):
        return cell if cell is not None and math.isfinite(cell) else None  # type: ignore[return-value]
    return str(cell).encode(errors="backslashreplace").decode()


def _write_xlsx(temporary: Path, path: Path, header: Sequence[str], rows: Rows, version: int) -> None:
    import xlsxwriter

    # The rows wait beside the output, since a cluster's /tmp may be small.
    with tempfile.TemporaryDirectory(prefix=temporary.name, dir=temporary.parent) as scratch:
        book = xlsxwriter.Workbook(temporary, {"constant_memory": True, "tmpdir": scratch, "use_zip64": True})
        book.set_custom_property("format", FORMAT)
        book.set_custom_property("version", version)
        sheet = book.add_worksheet()
        sheet.freeze_panes(1, 0)
        try:
            for row, cells in enumerate(itertools.chain([list(map(str, header))], rows)):
                _check_size(path, row)
                for column, cell in enumerate(map(_plain, cells)):
                    if isinstance(cell, bool):
                        sheet.write_boolean(row, column, cell)
                    elif isinstance(cell, float) or (isinstance(cell, int) and abs(cell) < 10**15):
                        sheet.write_number(row, column, cell)
                    elif cell is not None:
                        _write_text(sheet, row, column, str(cell), path)
        except BaseException:
            sheet.row_data_fh.close()
            raise
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None


def _write_text(sheet: Any, row: int, column: int, text: str, path: Path) -> None:
    if len(text) > XLSX_CHARACTERS:
        raise InputError(
            f"cannot write {path}: {text[:40]!r}... is too long for a cell; write .csv or .parquet"
        )
    if text.startswith("<r>") and text.endswith("</r>"):
        # xlsxwriter would copy this into the sheet as markup. In pieces, it is escaped.
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:])
    else:
        sheet.write_string(row, column, text)


def _batches(rows: Rows, width: int) -> Iterator[list[tuple[Any, ...]]]:
    remaining = iter(rows)
    while some := list(itertools.islice(remaining, max(256, _BATCH_CELLS // width))):
        yield list(zip(*some, strict=True))


def _arrow_column(cells: Sequence[Any], kind: Any) -> Any:
    """Built from buffers, since pyarrow's conversion imports pandas. Without a `kind`, the cells decide."""
    import numpy as np
    import pyarrow as pa

    plain = [cell if type(cell) is float and math.isfinite(cell) else _plain(cell) for cell in cells]
    held = set(map(type, plain)) - {type(None)}
    found = (
        pa.string()
        if str in held
        else pa.bool_()
        if held == {bool}
        else pa.int64()
        if held == {int}
        else pa.float64()
    )
    kind = kind or found
    if held and kind not in (found, pa.string()) and (kind, found) != (pa.float64(), pa.int64()):
        raise TypeError(f"a column of {kind} goes on with {found}")

    def bits(flags: list[bool]) -> Any:
        return pa.py_buffer(np.packbits(np.array(flags, bool), bitorder="little"))

    if kind == pa.string():
        texts = [b"" if cell is None else str(cell).encode() for cell in plain]
        buffers = [np.cumsum([0, *map(len, texts)], dtype=np.int32), b"".join(texts)]
    elif kind == pa.bool_():
        buffers = [bits(list(map(bool, plain)))]
    else:
        buffers = [
            np.array(
                [0 if cell is None else cell for cell in plain], np.int64 if kind == pa.int64() else float
            )
        ]
    present = bits([cell is not None for cell in plain])
    return pa.Array.from_buffers(kind, len(plain), [present, *map(pa.py_buffer, buffers)])


def _write_parquet(temporary: Path, path: Path, header: Sequence[str], rows: Rows, version: int) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    batches = _batches(rows, len(header))
    first = [_arrow_column(cells, None) for cells in next(batches, [()] * len(header))]
    fields = [(_plain(str(name)), column.type) for name, column in zip(header, first, strict=True)]
    schema = pa.schema(fields, {"format": FORMAT, "version": str(version)})
    later = (list(map(_arrow_column, columns, schema.types)) for columns in batches)
    with temporary.open("wb") as stream, pq.ParquetWriter(stream, schema) as writer:
        for columns in itertools.chain([first], later):
            writer.write_batch(pa.RecordBatch.from_arrays(columns, schema=schema))


_WRITERS = {".xlsx": _write_xlsx, ".parquet": _write_parquet}
