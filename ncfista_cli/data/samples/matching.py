"""Targets, weights and the like that come from files of their own, beside the rows and the columns of X."""

from typing import Any

import numpy as np

from ncfista_cli.arrays import Indices
from ncfista_cli.data.align import align
from ncfista_cli.data.arrays.labelled import Labelled
from ncfista_cli.data.diagnostics import Diagnostic, Reporter
from ncfista_cli.data.inputs import Inputs
from ncfista_cli.data.schema import VECTOR_KEYS, VectorRole


def matched(
    rows: Labelled, rows_key: str, vectors: dict[str, Labelled], diagnostics: list[Diagnostic]
) -> tuple[dict[str, Any], dict[str, Indices]]:
    """By key: each vector in the order of these rows, and the order of any that moved."""
    values, orders, count = {}, {}, rows.values.shape[0]
    for key, vector in vectors.items():
        about = Reporter(diagnostics=diagnostics, key=key)
        are_named = rows.row_names is not None and vector.row_names is not None
        order = align(rows.row_labels, vector.row_labels, "row", about, strict=are_named)
        if order is not None and not np.array_equal(order, np.arange(len(vector.values))):
            about.note(f"its rows are matched by name with those of {rows_key}")
            vector, orders[key] = vector.take(order, 0), order
        if len(vector.values) != count:
            raise about.fault(f"has {len(vector.values):,} entries, but {rows_key} has {count:,} rows")
        values[key], rows = vector.values, vector if rows.row_labels is None else rows
    return values, orders


def matched_with(
    inputs: Inputs, rows: Labelled, rows_key: str, vectors: dict[str, Labelled]
) -> dict[str, Any]:
    """Each vector in the order of these rows, which becomes part of the record of `inputs`."""
    values, orders = matched(rows, rows_key, vectors, inputs.diagnostics)
    for key, order in orders.items():
        inputs.note_order(key, order)
    return values


def by_role(by_key: dict[str, Any]) -> dict[VectorRole, Any]:
    return {role: by_key[key] for role, key in VECTOR_KEYS.items() if key in by_key}


def is_column(vector: Labelled, origin: str | None, name: str, position: int) -> bool:
    """Whether the vector has this column's name, or was read from its place in its file."""
    has_name = vector.col_names is not None and str(vector.col_names[0]) == name
    return has_name or (origin is not None and vector.origin == origin and vector.positions == [position])
