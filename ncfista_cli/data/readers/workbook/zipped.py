"""xlsx and ods are zip archives of XML, whose values calamine reads.

Each is scanned first, for two reasons. calamine allocates the whole rectangle around a sheet's cells, and
ends the process if it cannot. And it gives an error, or a formula that was never computed, as an empty cell.
"""

import io
import zipfile
from collections.abc import Callable
from typing import Any, NamedTuple

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ncfista_cli.data.files.source import Source
from ncfista_cli.data.readers.workbook.book import Book, Merged, Rows, require_memory

NO_VALUE = "=(no stored value)"


class Scan(NamedTuple):
    shape: tuple[int, int]
    # By row and column, what stands in the cells that calamine leaves empty or misreads.
    corrections: dict[tuple[int, int], Any]
    # Only of ods, for which calamine reports none.
    merged: Merged


class Archive:
    def __init__(self, source: Source, data: bytes) -> None:
        self._data, self._zip = data, zipfile.ZipFile(io.BytesIO(data))
        # Writers differ in case and in the direction of the slash.
        self.members = {member.filename.lower().replace("\\", "/"): member for member in self._zip.infolist()}
        unpacked = sum(member.file_size for member in self._zip.infolist())
        require_memory(source, 4 * unpacked, "unpacking this workbook")

    def xml(self, name: str) -> bytes:
        """Empty if there is no such member."""
        xml = self._zip.read(self.members[name.lower()]) if name.lower() in self.members else b""
        if b"<!ENTITY" in xml:
            raise ValueError("it declares XML entities")
        return xml

    def book(self, scan: Callable[[str], Scan]) -> Book:
        book = CalamineWorkbook.from_filelike(io.BytesIO(self._data))

        def read(name: str) -> tuple[Rows, Merged]:
            (height, width), corrections, merged = scan(name)
            if not height:
                return [], []
            sheet = book.get_sheet_by_name(name)
            rows = sheet.to_python(skip_empty_area=False)
            # calamine's rectangle leaves out the formulas without a value.
            rows += [[] for _ in range(height - len(rows))]
            for cells in rows:
                cells += [""] * (width - len(cells))
            for (row, column), value in corrections.items():
                rows[row][column] = value
            return rows, merged + (sheet.merged_cell_ranges or [])

        sheets = (sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet)
        return Book(book.sheet_names, [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible], read)
