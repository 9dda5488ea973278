"""The matrix of features: a column for each column of numbers, and one of 0 and 1 for each level."""

import numpy as np

from ncfista_cli.arrays import Array, Matrix
from ncfista_cli.data.arrays.sparse import index_dtype
from ncfista_cli.data.diagnostics import Remedy, listed
from ncfista_cli.data.encode.columns import all_numbers, known_levels
from ncfista_cli.data.memory import require
from ncfista_cli.data.schema import Column, Schema
from ncfista_cli.data.tables.table import Table


def feature_matrix(table: Table, schema: Schema, allow_missing: bool) -> Matrix:
    """With `allow_missing`, a missing number that has no fill value stays NaN."""
    width = len(schema.feature_names)
    return table.matrix(width, not schema.is_sparse, _of_rows, schema, width, allow_missing)


def imputed_entries(table: Table, schema: Schema) -> Matrix:
    """A sparse matrix of the same shape, with a 1 wherever a number was missing."""
    return table.matrix(len(schema.feature_names), False, _missing_numbers, schema)


def _missing_numbers(table: Table, schema: Schema) -> Matrix:
    from scipy import sparse

    numeric = [column for column in schema.having("feature") if column.type != "category"]
    places = np.flatnonzero([column.type != "category" for column in schema.feature_columns])
    rows, at = np.isnan(all_numbers(table, numeric, schema.notation)).nonzero()
    shape = table.height, len(schema.feature_names)
    return sparse.csr_array((np.ones(len(rows)), (rows, places[at])), shape=shape)


def warn_of_new_levels(table: Table, schema: Schema) -> None:
    for column in (column for column in schema.having("feature") if column.type == "category"):
        codes, positions, levels = known_levels(table, column, schema.notation)
        if new := [level for level, k in zip(levels, positions, strict=True) if k < 0]:
            treated = repr(column.levels[0]) if schema.drops_first_level else "none of the known ones"
            table.source.warn(
                f"the column {column.name!r} has the new level(s) {listed(new)}, "
                f"first in {table.place(int(positions[codes].argmin()))}; they count as {treated}"
            )


def _of_rows(table: Table, schema: Schema, width: int, allow_missing: bool) -> Matrix:
    columns, height = schema.having("feature"), table.height
    n_bytes = 24 * height * len(columns) if schema.is_sparse else 8 * height * width
    require(n_bytes, f"{table.source}: {width:,} features of {height:,} rows")
    is_number = np.array([column.type != "category" for column in columns])
    numbers = _numbers(table, [c for c in columns if c.type != "category"], schema, allow_missing)
    if is_number.all():
        return numbers
    # A row has one entry for each column: its number, or a 1 in the place of its level.
    counts = [len(schema.levels_with_features(c)) if c.type == "category" else 1 for c in columns]
    places = np.tile(
        np.cumsum([0, *counts[:-1]], dtype=index_dtype(width, height * len(columns))), (height, 1)
    )
    values, is_stored = np.ones(places.shape), np.ones(places.shape, bool)
    values[:, is_number] = numbers
    for at in np.flatnonzero(~is_number):
        codes, positions, _ = known_levels(table, columns[at], schema.notation)
        # The baseline has no feature, and neither has a new level.
        offsets = positions[codes] - schema.drops_first_level
        places[:, at] += offsets
        is_stored[:, at] = offsets >= 0
    if not schema.is_sparse:
        matrix = np.zeros((height, width))
        matrix[is_stored.nonzero()[0], places[is_stored]] = values[is_stored]
        return matrix
    from scipy import sparse

    starts = np.append(0, np.cumsum(is_stored.sum(axis=1))).astype(places.dtype)
    return sparse.csr_array((values[is_stored], places[is_stored], starts), shape=(height, width))


def _numbers(table: Table, columns: list[Column], schema: Schema, allow_missing: bool) -> Array:
    numbers = all_numbers(table, columns, schema.notation)
    if np.isfinite(numbers.sum()):
        return numbers
    fills = np.array([np.nan if column.fill is None else column.fill for column in columns])
    np.copyto(numbers, fills, where=np.isnan(numbers))
    # A matrix may hold bounds, so there it is for the caller to refuse an infinite value.
    wrong = np.isinf(numbers) & (schema.layout == "table") | np.isnan(numbers) & (not allow_missing)
    if not wrong.any():
        return numbers
    row, at = divmod(int(wrong.argmax()), len(columns))
    place, source = table.place(row, columns[at].position), table.source
    if np.isinf(numbers[row, at]):
        raise source.fault(
            "the value is infinite", place, Remedy("correct it, or set {} or {}", "missing", "exclude")
        )
    if schema.layout != "table":
        raise source.fault("the cell is empty or marked as missing; a number is needed here", place)
    names = listed([columns[at].name for at in np.flatnonzero(np.isnan(numbers).any(axis=0))])
    remedy = Remedy("training with {} fills them with the columns' means", ("impute", True))
    raise source.fault(f"the table has missing values in {names}", place, remedy)
