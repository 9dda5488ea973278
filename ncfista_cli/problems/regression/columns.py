"""The columns of a table as a regression takes them: the target, its disguises, and a choice of rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array
from ncfista_cli.data.features import numbers_of
from ncfista_cli.data.names import listed
from ncfista_cli.data.table import Column, Table
from ncfista_cli.errors import InputError

# In fewer rows, a column can mirror the target by chance.
TELLING_ROWS = 20


def labels_of(table: Table, column: Column, classifies: bool) -> Any:
    """With "" or NaN for a gap."""
    if classifies and column.kind == "boolean":
        return np.array(["false", "true", ""])[np.nan_to_num(column.values, nan=2).astype(int)]
    if column.kind == "text" and classifies:
        return np.array(column.texts(), dtype=str)
    if column.kind == "text" and column.levels:
        raise InputError(
            f"problem.target: the column {column.name!r} holds text ({listed(column.levels, 3)}); choose "
            "the loss logistic or multinomial for classes, or list what stands for a gap in `missing`"
        )
    return numbers_in(table, column, "problem.target", allow_missing=True)


def _is_mirror(column: Column, values: Array, y: Any, doubt: float) -> bool:
    if not np.isfinite(values).all() or not np.ptp(values):
        return False
    if y.dtype.kind == "f" and column.kind != "text":
        return bool(abs(np.corrcoef(values, y)[0, 1]) > 1.0 - doubt)
    classes, codes = np.unique(y, return_inverse=True)
    by_class = np.empty(len(classes))
    by_class[codes] = values
    return np.array_equal(by_class[codes], values) and len(np.unique(by_class)) == len(classes)


def mirrors(table: Table, y: Any, besides: Sequence[str]) -> list[str]:
    """The columns that restate the target in other units or by other labels, unless no other is left."""
    classes, firsts = np.unique(y, return_index=True)
    if len(y) < TELLING_ROWS or len(classes) < 2:
        return []
    # A few rows, with the least and the greatest target, rule out nearly every column.
    rows = np.union1d(firsts[[0, -1]], np.linspace(0, len(y) - 1, 10 * TELLING_ROWS).astype(int))
    found, count = [], 0
    for column, some in zip(table.columns, table.excerpt(rows), strict=True):
        if column.role != "data" or column.name in besides:
            continue
        count += 1
        is_telling = (y.dtype.kind == "f" and column.kind != "text") or 4 * len(classes) <= len(y)
        is_suspect = is_telling and _is_mirror(column, some, y[rows], 1e-6)
        if is_suspect and _is_mirror(column, table.fetched(column).values, y, 1e-12):
            found.append(column.name)
    return found if len(found) < count else []


def rows_of(table: Table, kept: Any) -> Table:
    return table if isinstance(kept, slice) else table.take(kept)


def column_named(table: Table, name: str, key: str) -> Column:
    try:
        return table.column(name)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def numbers_in(table: Table, column: Column, key: str, allow_missing: bool = False) -> Array:
    try:
        return numbers_of(table, column, allow_missing=allow_missing)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
