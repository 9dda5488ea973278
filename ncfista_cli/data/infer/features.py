"""What is learnt from the rows that a model is trained on: levels, fill values and copies of the target."""

from dataclasses import replace
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, Indices
from ncfista_cli.data.diagnostics import Remedy
from ncfista_cli.data.encode.columns import all_numbers, gathered, levels_in, numbers_of
from ncfista_cli.data.schema import MISSING_LEVEL, Column, Declared, Notation, Schema
from ncfista_cli.data.tables.table import Table
from ncfista_cli.linalg.spread import totals

# In fewer rows, a column can follow the target by chance.
_TELLING_ROWS = 20
# Indicators are stored sparse if there are so many features for each column, and so many entries in all.
# Below that, dense products are quicker.
_SPARSE_WIDTH, _SPARSE_ENTRIES = 10, 2**20


def with_features(table: Table, schema: Schema, y: Any, declared: Declared) -> Schema:
    """`table` has only the rows that count, and `y` their targets."""
    features = {column: column for column in schema.having("feature")}
    numeric = [column for column in features if column.type != "category"]
    copies = _copies_among_numbers(table, numeric, schema.notation, y)
    for column in (column for column in features if column.type == "category"):
        codes, levels = levels_in(table, column, schema.notation)
        missing_level = [MISSING_LEVEL] if (codes < 0).any() and MISSING_LEVEL not in levels else []
        features[column] = replace(column, levels=(*levels, *missing_level))
        copies += [column] if _are_same_classes(codes, y) else []
    if declared.impute and numeric:
        sums, counts = totals(_sums, table.pieces, numeric, schema.notation)
        for column, mean in zip(numeric, (sums / np.maximum(counts, 1)).tolist(), strict=True):
            features[column] = replace(column, fill=mean)
    for column in copies if len(copies) < len(features) else ():
        cause = f"the column {column.name!r} is the target in another form"
        if table.source.options.columns or column.name in declared.numbers + declared.categories:
            table.source.warn(cause)
            continue
        key = "categories" if column.type == "category" else "numbers"
        table.source.warn(f"{cause}, and is left out", Remedy("{} keeps it", (key, [column.name])))
        features[column] = replace(
            column, role="copy of the target", reason="it is the target in another form"
        )
    columns = tuple(features.get(column, column) for column in schema.columns)
    schema = replace(schema, columns=columns, drops_first_level=declared.has_intercept)
    width = len(schema.feature_names)
    is_sparse = width >= _SPARSE_WIDTH * len(features) and width * table.height >= _SPARSE_ENTRIES
    return replace(schema, is_sparse=is_sparse)


def _sums(table: Table, columns: list[Column], notation: Notation) -> tuple[Array, Array]:
    values = all_numbers(table, columns, notation)
    is_known = np.isfinite(values)
    return values.sum(axis=0, where=is_known), is_known.sum(axis=0)


def _copies_among_numbers(table: Table, columns: list[Column], notation: Notation, y: Any) -> list[Column]:
    """The columns that restate the target in other units, or give each class a number."""
    classes, firsts, codes = np.unique(y, return_index=True, return_inverse=True)
    if len(y) < _TELLING_ROWS or len(classes) < 2 or not columns:
        return []
    # A few rows, with the least and the greatest target, rule out nearly every column.
    rows = np.union1d(firsts[[0, -1]], np.linspace(0, len(y) - 1, _TELLING_ROWS).astype(int))
    some = gathered(table.take(rows), columns, notation)
    if y.dtype.kind == "f":
        suspects = np.flatnonzero(_correlations(some, y[rows]) > 1.0 - 1e-6)
        found = (columns[k] for k in suspects)
        return [
            c for c in found if _correlations(numbers_of(table, c, notation)[:, None], y)[0] > 1.0 - 1e-12
        ]
    by_class = np.empty((len(classes), len(columns)))
    by_class[codes[rows]] = some
    suspects = np.flatnonzero((by_class[codes[rows]] == some).all(axis=0) & (np.ptp(some, axis=0) > 0))
    values = ((columns[k], numbers_of(table, columns[k], notation)) for k in suspects)
    return [
        c
        for c, own in values
        if np.isfinite(own).all() and _are_same_classes(np.unique(own, return_inverse=True)[1], y)
    ]


def _correlations(columns: Array, y: Array) -> Any:
    with np.errstate(all="ignore"):
        columns, y = columns - columns.mean(axis=0), y - y.mean()
        return np.abs(y @ columns) / np.linalg.norm(columns, axis=0) / np.linalg.norm(y)


def _are_same_classes(codes: Indices, y: Any) -> bool:
    """Whether these codes, counted from 0, divide the rows just as the targets do."""
    count = int(codes.max()) + 1
    if len(y) < _TELLING_ROWS or codes.min() < 0 or not 2 <= count <= len(y) / 4:
        return False
    by_code = np.empty(count, y.dtype)
    by_code[codes] = y
    return bool(np.array_equal(by_code[codes], y)) and len(set(by_code.tolist())) == count
