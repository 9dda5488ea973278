"""Rows and columns that sum up others."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array
from ncfista_cli.data.diagnostics import Remedy, listed
from ncfista_cli.data.encode.columns import all_numbers
from ncfista_cli.data.infer.signs import TOTAL_NAME, is_mostly_distinct
from ncfista_cli.data.schema import Column, Notation
from ncfista_cli.data.tables.arrow import is_text
from ncfista_cli.data.tables.table import SAMPLE_ROWS, Table
from ncfista_cli.linalg.spread import by_piece

_SUMMARY_NAME = re.compile(rf"{TOTAL_NAME.pattern}|(mean|average|avg|median|sd|std|stdev|min|max):?")
_TOTAL_IN_NAME = re.compile(rf"(?i)(.*[\W_])?({TOTAL_NAME.pattern.removeprefix('(?i)')})([\W_].*)?")
# Only so many columns are summed to test a last row, and only so many that are named as totals are tested.
_MOST_SUMMED, _MOST_TOTALS = 50, 20


def summary_rows(table: Table, strict: bool) -> tuple[str, ...]:
    """The labels of the rows at the foot that are called Total, Mean and the like.

    A total elsewhere may be a subtotal or a name: with `strict` it is refused, and otherwise kept.
    """
    source, count = table.source, table.height
    if not is_text(table.types[table.used.start]):
        return ()
    codes, texts = table.distinct(table.used.start)
    labels = {k: text for k, text in enumerate(texts) if _SUMMARY_NAME.fullmatch(text)}
    uses = np.bincount(codes)
    # Among a few categories, "average" is one more of them, even if it occurs once.
    are_names = is_mostly_distinct(len(texts), count)
    while not source.options.index and count > 2 and (last := int(codes[count - 1])) in labels:
        if uses[last] > 1 or not (are_names or TOTAL_NAME.fullmatch(labels[last])):
            break
        count -= 1
    if found := tuple(labels[code] for code in codes[count:]):
        cause = f"left out {listed(found)} ({table.place(count)}), as a summary of the rows above"
        source.warn(cause, Remedy("{} keeps it", ("index", True)))
    warn_of_total_rows(table, codes[:count], texts, strict)
    return found


def warn_of_total_rows(table: Table, codes: Any, texts: list[str], strict: bool = False) -> None:
    totals = np.isin(codes, [code for code, text in enumerate(texts) if TOTAL_NAME.fullmatch(text)])
    if totals.any():
        at = int(totals.argmax())
        warning = f"the row {texts[codes[at]]!r} may sum up others"
        if strict and not table.source.options.index:
            remedy = Remedy("remove it, or write {}", ("index", True))
            raise table.source.fault(warning, table.place(at), remedy)
        table.source.warn(f"{warning}, but is read as data ({table.place(at)})")


def _is_sum(total: Array, summed: Array) -> bool:
    """To within the rounding of a printed table."""
    return bool(np.allclose(total, summed, rtol=2e-3, atol=0))


def _column_sums(table: Table, columns: list[Column], notation: Notation) -> tuple[Array, Array]:
    values = all_numbers(table, columns, notation)
    return np.nansum(values, axis=0), values[-1:]


def warn_of_a_row_of_sums(table: Table, columns: list[Column], notation: Notation) -> None:
    """Warn of a last row without a label that holds the sum of each column."""
    if table.height <= 4 or len(columns) < 2:
        return
    with np.errstate(all="ignore"):
        # Two columns mostly settle it.
        for some in (columns[:2], columns[:_MOST_SUMMED]):
            sums, lasts = zip(*by_piece(_column_sums, table.pieces, some, notation), strict=True)
            last = np.concatenate(lasts)[-1]
            if not (np.any(last > 0) and _is_sum(last, sum(sums) - last)):
                return
    table.source.warn("the last row is the sum of those above it, but is read as data; remove it")


def _runs_that_sum(table: Table, columns: list[Column], named: list[int], notation: Notation) -> set[Any]:
    """The pairs of a named column and the farthest of two or more next to it whose sum it is."""
    values, found = all_numbers(table, columns, notation), set()
    for k in named:
        for others in (range(k - 1, -1, -1), range(k + 1, len(columns))):
            # A few rows mostly show that there is none.
            sums = np.cumsum(np.nan_to_num(values[:SAMPLE_ROWS, others]), axis=1)
            is_close: Any = np.isclose(values[:SAMPLE_ROWS, [k]], sums, rtol=2e-3, atol=0).all(axis=0)
            for count in np.flatnonzero(is_close[1:]) + 2:
                if _is_sum(values[:, k], np.nansum(values[:, others[:count]], axis=1)):
                    found.add((k, others[count - 1]))
    return found


def total_columns(table: Table, columns: Sequence[Column], notation: Notation) -> list[Column]:
    """The columns that are named as a total and are the sum of two or more columns next to them."""
    if not (named := [k for k, column in enumerate(columns) if _TOTAL_IN_NAME.fullmatch(column.name)]):
        return []
    with np.errstate(all="ignore"):
        runs = by_piece(_runs_that_sum, table.pieces, list(columns), named[:_MOST_TOTALS], notation)
    return [columns[k] for k in sorted({k for k, _ in set.intersection(*runs)})]
