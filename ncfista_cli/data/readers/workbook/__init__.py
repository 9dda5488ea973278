"""Workbooks (xlsx, xls and ods). A sheet may have titles and margins, as a text table may."""

import itertools

import numpy as np

from ncfista_cli.data.files.source import Source
from ncfista_cli.data.infer.header import Outline, find_header
from ncfista_cli.data.readers.workbook.sheet import Sheet, read_sheet
from ncfista_cli.data.tables.arrow import is_blank, table_of
from ncfista_cli.data.tables.lines import Row
from ncfista_cli.data.tables.table import SAMPLE_ROWS, Table

_SAMPLE_CELLS, _FEWEST_SAMPLE_ROWS = 2**15, 12


def read(source: Source) -> Table:
    sheet = read_sheet(source, source.known.sheet if source.known else "")
    source.found.part = sheet.name
    lines = range(source.options.skip_rows + 1, sheet.height + 1)
    rows = (Row(line, [cell.strip() for cell in sheet.texts(line - 1)]) for line in lines)
    count = min(SAMPLE_ROWS, _FEWEST_SAMPLE_ROWS + _SAMPLE_CELLS // sheet.width)
    outline = find_header(list(itertools.islice((row for row in rows if any(row.cells)), count)), source)
    cells, lines = table_of(sheet.columns(outline.first_line - 1)), range(outline.first_line, lines.stop)
    table = Table(
        source, cells, _with_merged_names(outline, sheet, source), lines, inner_columns=outline.used
    )
    for k in (k for k in range(sheet.width) if k not in outline.used):
        for row in np.flatnonzero(~is_blank(cells.column(k))):
            raise source.fault("this cell stands beside the table; remove it", table.place(row, k))
    return table


def _with_merged_names(outline: Outline, sheet: Sheet, source: Source) -> list[str] | None:
    """A cell merged across some columns, in the header or just above it, is part of the name of each."""
    header, last = outline.header and list(outline.header), outline.first_line - 2
    for (top, left), (bottom, right) in sorted(sheet.merged, reverse=True):
        columns = range(left, min(right + 1, outline.width))
        if len(columns) < 2 or top >= sheet.height or not (label := sheet.texts(top)[left].strip()):
            continue
        # A single cell above the whole table is its title.
        is_title = sum(map(bool, sheet.texts(top))) == 1 and left <= outline.used.start
        if top > last:
            source.warn("some cells are merged across columns; all but the first count as empty")
        elif header and bottom >= last:
            header[left : columns.stop] = [f"{label} {k}" for k in range(1, len(columns) + 1)]
            source.note(f"the merged header {label!r} names {len(columns)} columns, which are numbered")
        elif header and bottom == last - 1 and not is_title:
            header[left : columns.stop] = [f"{label} {header[k]}".strip() for k in columns]
    return header
