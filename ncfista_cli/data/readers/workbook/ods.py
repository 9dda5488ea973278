"""Scans an ods file, in which a run of equal cells or rows is stored once, with a count."""

import io
import re
from collections.abc import Iterator
from datetime import timedelta
from itertools import product
from typing import NamedTuple
from xml.etree.ElementTree import Element, iterparse

import numpy as np

from ncfista_cli.data.files.source import Source
from ncfista_cli.data.readers.workbook.book import BYTES_PER_CELL, Book, Merged, checked_shape, require_memory
from ncfista_cli.data.readers.workbook.zipped import NO_VALUE, Archive, Scan

_OFFICE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "table", "text")
)
_LIBREOFFICE_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_TIME = re.compile(r"(-?)PT(\d+)H(\d+)M([\d.]+)S")
# A cell with an entry among the corrections takes the memory of this many.
_CORRECTION_COST = 4


class _Block(NamedTuple):
    """A cell with a value, and its repeats."""

    rows: range
    columns: range
    text_bytes: int
    error: str
    time: timedelta | None


def open_ods(source: Source, archive: Archive) -> Book:
    # calamine reads every sheet as it opens the file, so all are checked before.
    sheets = _sheets(archive.xml("content.xml"))
    scans = {name: _scan(source, name, blocks, merged) for name, blocks, merged in sheets}
    return archive.book(scans.__getitem__)


def _sheets(xml: bytes) -> Iterator[tuple[str, list[_Block], Merged]]:
    row, blocks, merged = 0, list[_Block](), Merged()
    for _, element in iterparse(io.BytesIO(xml)):
        if element.tag == _TABLE + "table-row":
            rows, column = range(row, row + _count(element, "rows-repeated")), 0
            for cell in element:
                columns = range(column, column + _count(cell, "columns-repeated"))
                if any(key.endswith(("value", "value-type", "formula")) for key in cell.attrib):
                    blocks.append(_Block(rows, columns, _text_bytes(cell), _error(cell), _time(cell)))
                height, width = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
                if height * width > 1:
                    merged.append(((row, column), (row + height - 1, column + width - 1)))
                column = columns.stop
            row = rows.stop
            element.clear()
        elif element.tag == _TABLE + "table":
            yield element.get(_TABLE + "name", ""), blocks, merged
            row, blocks, merged = 0, [], []


def _count(element: Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _error(cell: Element) -> str:
    is_error = cell.get(_LIBREOFFICE_TYPE) == "error"
    if not is_error and (_TABLE + "formula" not in cell.attrib or _OFFICE + "value-type" in cell.attrib):
        return ""
    shown = cell.findtext(_TEXT + "p")
    if shown and shown.startswith("#"):
        return shown
    # A formula whose result is the empty text has no type either, but it has an empty paragraph.
    return "#ERROR" if is_error else "" if shown == "" else NO_VALUE


def _time(cell: Element) -> timedelta | None:
    if not (found := _TIME.fullmatch(cell.get(_OFFICE + "time-value", ""))):
        return None
    time = timedelta(hours=int(found[2]), minutes=int(found[3]), seconds=float(found[4]))
    return -time if found[1] else time


def _text_bytes(cell: Element) -> int:
    # A run of blanks is stored as a count too.
    blanks = sum(int(run.get(_TEXT + "c", 1)) for run in cell.iter(_TEXT + "s"))
    return blanks + sum(map(len, cell.itertext())) + len(cell.get(_OFFICE + "string-value", ""))


def _scan(source: Source, name: str, blocks: list[_Block], merged: Merged) -> Scan:
    cells = sum(len(b.rows) * len(b.columns) * (_CORRECTION_COST if b.error or b.time else 1) for b in blocks)
    require_memory(source, BYTES_PER_CELL * cells, f"the sheet {name!r}")
    places = (place for b in blocks for place in product(b.rows, b.columns))
    text_bytes = sum(len(b.rows) * len(b.columns) * b.text_bytes for b in blocks)
    shape = checked_shape(source, name, np.fromiter(places, np.dtype((int, 2))), text_bytes)
    # Durations and times of day are stored alike. A column has durations if one of them is not within a day.
    durations = {column for b in blocks if b.time and b.time.days for column in b.columns}
    corrected = (b for b in blocks if b.error or (b.time is not None and b.columns[0] in durations))
    return Scan(
        shape, {at: b.error or b.time for b in corrected for at in product(b.rows, b.columns)}, merged
    )
