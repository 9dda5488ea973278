"""A table as a matrix with names, as ratings, or as a vector of ids."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pyarrow as pa

from ncfista_cli.arrays import Array
from ncfista_cli.data.arrays.ids import Ids, ids_from_text
from ncfista_cli.data.arrays.labelled import Labelled
from ncfista_cli.data.arrays.observations import NoEntries, Triplets
from ncfista_cli.data.diagnostics import Remedy
from ncfista_cli.data.encode.columns import numbers_of
from ncfista_cli.data.encode.features import feature_matrix
from ncfista_cli.data.encode.ids import ids_in
from ncfista_cli.data.encode.rows import data_rows, row_names
from ncfista_cli.data.schema import Schema
from ncfista_cli.data.tables.arrow import to_texts
from ncfista_cli.data.tables.table import Table


def encode(table: Table, schema: Schema, allow_missing: bool) -> Labelled | Triplets:
    table = data_rows(table, schema)
    is_ratings = schema.layout == "ratings"
    content = _ratings(table, schema) if is_ratings else features_of(table, schema, allow_missing)
    return content.transposed() if schema.is_transposed else content


def features_of(table: Table, schema: Schema, allow_missing: bool) -> Labelled:
    source, labels = table.source, schema.having("row names")
    # The labels of a pivot table are the ids that a test set and predictions use.
    is_pivot = bool(labels) and schema.has_header and not source.options.columns
    if is_pivot and source.purpose == "observed" and len(labels) == 1:
        codes, ids = ids_in(table, labels[0].position)
        names: Ids | None = ids[codes]
    else:
        names = row_names(table, schema)
    is_pivot = is_pivot or (names is not None and not labels)
    col_names = ids_from_text(schema.feature_names, source) if schema.has_header else None
    positions = [column.position for column in schema.having("feature")]
    values = feature_matrix(table, schema, allow_missing)
    return Labelled(values, names, col_names, source.origin, positions, is_pivot, table.has_default_index)


def _ratings(table: Table, schema: Schema) -> Triplets:
    source = table.source
    values: Array = np.empty(0)
    for column in schema.having("value"):
        values = numbers_of(table, column, schema.notation)
        # With any `missing`, a line without a value is no rating.
        if (wrong := np.isinf(values) if schema.notation.missing else ~np.isfinite(values)).any():
            at = int(wrong.argmax())
            cell = to_texts(table.column(column.position)[at : at + 1])[0].strip()
            advice = "give a finite number, leave such lines out with {}, or set {} for an incomplete matrix"
            remedy = Remedy(advice, ("missing", "NA"), ("layout", "matrix"))
            raise source.fault(f"the value is {cell or 'missing'}", table.place(at, column.position), remedy)
        if len(blank := np.flatnonzero(np.isnan(values))):
            source.note(f"{len(blank):,} {table.unit}s without a value are left out")
            table, values = table.without(blank), np.delete(values, blank)
    if not table.height:
        raise NoEntries(f"{source}: has no observed entries")
    # Arrow and NumPy release the interpreter, so the two columns can be read side by side.
    with ThreadPoolExecutor(min(2, pa.cpu_count())) as pool:
        positions = [column.position for column in schema.having("row id", "column id")]
        (rows, row_ids), (cols, col_ids) = pool.map(partial(ids_in, table), positions)
    if not len(values):
        return Triplets(rows, cols, values, row_ids, col_ids)
    return Triplets.from_codes(rows, cols, values, row_ids, col_ids, str(source), table.without_cells().place)


def id_vector(table: Table, positions: list[int]) -> Ids:
    """The ids in a table that has one column, or one row."""
    if len(positions) > 1 and table.height > 1:
        raise table.source.fault(
            f"expected one column of ids, found {len(positions)}", None, Remedy("{} picks one", "columns")
        )
    parts = [ids[codes] for codes, ids in (ids_in(table, position) for position in positions)]
    return parts[0] if len(parts) == 1 else ids_from_text([str(part[0]) for part in parts], table.source)
