"""One sheet of a workbook: which one is read, and its cells as text or as Arrow columns."""

import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ncfista_cli.data.diagnostics import Remedy, listed
from ncfista_cli.data.files.source import Source
from ncfista_cli.data.readers.workbook.book import Book, Merged, Rows
from ncfista_cli.data.readers.workbook.ods import open_ods
from ncfista_cli.data.readers.workbook.xls import open_xls
from ncfista_cli.data.readers.workbook.xlsx import open_xlsx
from ncfista_cli.data.readers.workbook.zipped import Archive
from ncfista_cli.data.tables.arrow import from_numpy, from_texts
from ncfista_cli.data.tables.numbers import readings_of
from ncfista_cli.errors import suggestion


class Sheet:
    """The rectangle from A1 to the last row and column with a value. Both count from 0."""

    def __init__(self, name: str, rows: Rows, merged: Merged, decimal: str | None) -> None:
        self.name, self.height, self.width, self.merged = name, len(rows), len(rows[0]), merged
        self._rows, self._decimal = rows, decimal or _decimal_mark(rows)
        # A cell merged downwards stands for each of its rows.
        for (top, left), (bottom, _) in merged:
            for below in rows[top + 1 : bottom + 1]:
                if left < self.width and below[left] == "":
                    below[left] = rows[top][left]

    def texts(self, row: int) -> list[str]:
        return list(map(self._text, self._rows[row]))

    def columns(self, first_row: int) -> list[Any]:
        """An Arrow array each: float64 with nulls if it has only numbers and empty cells, or else text."""
        rows = self._rows[first_row:]
        return [self._column([row[k] for row in rows]) for k in range(self.width)]

    def _column(self, cells: list[Any]) -> Any:
        if not all(type(cell) in (float, int) or cell == "" for cell in cells):
            return from_texts(list(map(self._text, cells)))
        numbers = np.array([np.nan if cell == "" else cell for cell in cells], np.float64)
        return from_numpy(numbers, present=~np.isnan(numbers))

    def _text(self, cell: Any) -> str:
        """A cell as a CSV file would spell it, with no digit lost."""
        if isinstance(cell, datetime.timedelta):
            cell = cell / datetime.timedelta(days=1)
        if isinstance(cell, float):
            is_whole = cell.is_integer() and abs(cell) < 1e16
            return f"{cell:.0f}" if is_whole else repr(cell).replace(".", self._decimal)
        return str(cell).removesuffix(" 00:00:00") if isinstance(cell, datetime.datetime) else str(cell)


def read_sheet(source: Source, preferred: str = "") -> Sheet:
    """The sheet that the user names, or else `preferred`, or else the first visible one with a value."""
    with source.decoding("workbook"):
        book = _open(source)
        candidates = _candidates(source, book, preferred)
        for position, name in enumerate(candidates):
            rows, merged = book.read(name)
            if rows:
                if later := candidates[position + 1 :]:
                    source.warn(
                        f"read the sheet {name!r}, and not {listed(later)}", Remedy("{} chooses one", "sheet")
                    )
                return Sheet(name, rows, merged, source.options.decimal)
    raise source.fault("holds no rows of data")


def _open(source: Source) -> Book:
    stored = source.seekable()
    data = stored.read_bytes() if isinstance(stored, Path) else stored.getvalue()
    if not data.startswith(b"PK"):
        return open_xls(source, data)
    archive = Archive(source, data)
    return open_ods(source, archive) if "content.xml" in archive.members else open_xlsx(source, archive)


def _candidates(source: Source, book: Book, preferred: str) -> list[str]:
    def named(wanted: str) -> list[str]:
        return [name for name in book.names if name.strip().casefold() == wanted.strip().casefold()][:1]

    wanted = source.options.sheet or (source.dataset or "").strip("/")
    if not wanted:
        return named(preferred) if preferred and named(preferred) else book.visible
    if isinstance(wanted, int) and wanted <= len(book.names):
        return [book.names[wanted - 1]]
    if found := named(str(wanted)):
        return found
    raise source.fault(f"has no sheet {wanted!r}; {suggestion(str(wanted), book.names)}")


def _decimal_mark(rows: Rows) -> str:
    """That of the numbers stored as text, so that a column with both kinds has one mark."""
    texts = {cell for row in rows for cell in row if isinstance(cell, str) and "," in cell}
    return "," if any(list(readings_of(text)) == [","] for text in texts) else "."
