"""What the three formats share: an open workbook, and the checks on a sheet's size."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ncfista_cli.data.files.source import Source
from ncfista_cli.data.memory import require

# Rows of one length from A1 on, with "" for an empty cell.
Rows: TypeAlias = list[list[Any]]
# The first and the last (row, column) of each merged range.
Merged: TypeAlias = list[tuple[tuple[int, int], tuple[int, int]]]

# calamine's own 32, and Python's lists and Arrow's columns.
BYTES_PER_CELL = 64
# More cells than this are a second table.
_MOST_STRAY_CELLS = 100
# A blank stretch with fewer rows (or columns) and fewer cells than these is cheap to read, and may be meant.
_FAR_LINES, _FAR_CELLS = 1000, 10**6


class Book(NamedTuple):
    names: list[str]
    visible: list[str]
    read: Callable[[str], tuple[Rows, Merged]]


def require_memory(source: Source, n_bytes: int, what: str) -> None:
    require(n_bytes, str(source.fault(what)))


def checked_shape(source: Source, sheet: str, places: Any, text_bytes: int) -> tuple[int, int]:
    """The height and width around `places`, an array with the row and column of each cell with a value.

    Text that is stored once takes room in every cell that shows it, and `text_bytes` counts it so.
    """
    height, width = (places.max(axis=0, initial=-1) + 1).tolist()
    for lines, breadth in ((places[:, 0], width), (places[:, 1], height)):
        if (stray := _first_stray(lines, breadth)) is not None:
            cell = reference(*places[stray].tolist())
            raise source.fault(
                f"in the sheet {sheet!r}, the cell {cell} lies far from the table; delete it and any like it"
            )
    what = f"the sheet {sheet!r}, whose cells reach row {height:,} and column {width:,},"
    require_memory(source, BYTES_PER_CELL * height * width + 3 * text_bytes, what)
    return height, width


def _first_stray(lines: Any, breadth: int) -> int | None:
    """The first of a few cells beyond a run of empty rows (or columns) longer than the table before it.

    The share of filled cells would not tell, since a matrix of ratings is mostly empty too.
    """
    last = np.argsort(lines, kind="stable")[-1 - min(_MOST_STRAY_CELLS, len(lines) // 2) :]
    for before, after in itertools.pairwise(last):
        blank = int(lines[after] - lines[before]) - 1
        if blank > lines[before] and (blank >= _FAR_LINES or blank * breadth >= _FAR_CELLS):
            return int(after)
    return None


def reference(row: int, column: int) -> str:
    """A cell's name in a spreadsheet, such as A1 for (0, 0)."""
    letters = ""
    while column >= 0:
        letters, column = chr(ord("A") + column % 26) + letters, column // 26 - 1
    return f"{letters}{row + 1}"
