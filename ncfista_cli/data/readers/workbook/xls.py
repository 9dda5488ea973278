"""Reads xls through xlrd, which keeps error cells and, unlike calamine, ignores the size a sheet declares."""

import contextlib
import datetime
import io
import re
from typing import Any

import numpy as np
import xlrd

from ncfista_cli.data.files.source import Source
from ncfista_cli.data.readers.workbook.book import Book, Merged, Rows, checked_shape


def open_xls(source: Source, data: bytes) -> Book:
    try:
        book = xlrd.open_workbook(
            file_contents=data,
            logfile=io.StringIO(),  # Its remarks would go to the standard output.
            formatting_info=True,  # For merged cells and durations.
            ragged_rows=True,  # So that a stray cell widens only its own row.
            ignore_workbook_corruption=True,  # Some exporters list a sector twice, and Excel accepts that.
        )
    except xlrd.XLRDError as error:
        # An xlsx file with a password is stored in the container of xls, with no workbook in it.
        if re.search("encrypted|find workbook", str(error)):
            raise source.fault(
                "has a password, or is no workbook; save the table as plain xlsx or CSV"
            ) from None
        raise

    def read(name: str) -> tuple[Rows, Merged]:
        sheet = book.sheet_by_name(name)
        rows = [[_value(book, cell) for cell in cells] for cells in sheet.get_rows()]
        places = ((i, j) for i, row in enumerate(rows) for j, value in enumerate(row) if value != "")
        text_bytes = sum(len(value) for row in rows for value in row if isinstance(value, str))
        height, width = checked_shape(source, name, np.fromiter(places, np.dtype((int, 2))), text_bytes)
        merged = [((top, left), (bottom - 1, right - 1)) for top, bottom, left, right in sheet.merged_cells]
        return [row[:width] + [""] * (width - len(row)) for row in rows[:height]], merged

    return Book(book.sheet_names(), [sheet.name for sheet in book.sheets() if not sheet.visibility], read)


def _value(book: Any, cell: Any) -> Any:
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value, "#ERROR")
    if cell.ctype == xlrd.XL_CELL_DATE:
        number_format = book.format_map[book.xf_list[cell.xf_index].format_key].format_str or ""
        # A number too large for the calendar stays a number.
        with contextlib.suppress(OverflowError):
            if re.search(r"(?i)\[(h+|m+|s+)\]", number_format):
                return datetime.timedelta(days=cell.value)
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
    return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
