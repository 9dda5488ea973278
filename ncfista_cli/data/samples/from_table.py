"""The rows of a table as features, targets, weights and the like."""

from dataclasses import replace
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, Indices
from ncfista_cli.data.arrays.checks import check_entries
from ncfista_cli.data.arrays.labelled import Labelled, Rows
from ncfista_cli.data.diagnostics import Remedy, listed
from ncfista_cli.data.encode.columns import labels_of, levels_in, missing_labels, numbers_of
from ncfista_cli.data.encode.digest import table_digest
from ncfista_cli.data.encode.features import feature_matrix, imputed_entries, warn_of_new_levels
from ncfista_cli.data.encode.rows import data_rows, row_names
from ncfista_cli.data.infer.features import with_features
from ncfista_cli.data.infer.later_files import carried_over
from ncfista_cli.data.infer.table_schema import infer_schema, stored_schema, with_warnings
from ncfista_cli.data.samples.matching import by_role, is_column, matched
from ncfista_cli.data.samples.times import times_of
from ncfista_cli.data.schema import OFFSET_ROLES, VECTOR_KEYS, Column, Declared, Notation, Schema, VectorRole
from ncfista_cli.data.schema.migration import completed
from ncfista_cli.data.tables.numbers import MISSING
from ncfista_cli.data.tables.table import Table


def training_rows(table: Table, declared: Declared, vectors: dict[str, Labelled]) -> Rows:
    """`vectors` are `problem.y`, `problem.weights` and so on, by key, if they are no columns of the table."""
    source, stored = table.source, stored_schema(table, "table")
    migrated = source.schema if source.schema and source.schema.version == 0 else None
    declared = _without_vectors(table, declared, vectors)
    schema = stored or infer_schema(table, declared, lenient=bool(migrated and migrated.columns))
    schema = completed(migrated, schema) if migrated else schema
    table = data_rows(table, schema)
    names = row_names(table, schema)
    digest = table_digest(table, schema, names)
    rows = Labelled(np.empty((table.height, 0)), names, is_numbered=table.has_default_index)
    given, orders = matched(rows, "the table", vectors, source.diagnostics)
    y, own = given.get("problem.y"), by_role(given)
    for column in schema.having("target"):
        y = labels_of(table, column, schema.notation, declared.classifies)
    counted = _with_targets(table, y, schema)
    own |= _vectors(table, schema, counted, "weights")
    # A row without weight must not even add a level or move a mean.
    if "weights" in own and own["weights"][counted].any():
        counted = counted[own["weights"][counted] != 0.0]
    own |= _vectors(table, schema, counted, *(role for role in VECTOR_KEYS if role != "weights"))
    table, y = table.take(counted), np.asarray(y)[counted]
    if not (stored or (migrated and migrated.columns)):
        schema = with_warnings(table, lambda: with_features(table, schema, y, declared))
    # A checkpoint of an earlier release holds the iterates for a dense X.
    schema = source.found.schema = replace(schema, is_sparse=False) if migrated else schema
    if not schema.feature_names:
        raise source.fault("; ".join(["no column is left to be a feature", *schema.warnings]))
    if categories := [column.name for column in schema.having("feature") if column.levels]:
        source.note(f"read as categories, with a feature for each level: {listed(categories)}")
    imputed = imputed_entries(table, schema) if declared.marks_imputed else None
    X = Labelled(feature_matrix(table, schema, False), col_names=np.array(schema.feature_names, dtype=str))
    return Rows(X, digest, y, {role: values[counted] for role, values in own.items()}, orders, imputed)


def _vectors(table: Table, schema: Schema, counted: Indices, *roles: VectorRole) -> dict[VectorRole, Any]:
    """The columns that have these roles, with a value for every row. Those that count must be usable."""
    vectors = {}
    for role, column in [(own, column) for own in roles for column in schema.having(own)]:
        if role == "groups":
            values = labels_of(table, column, schema.notation, classifies=True)
            is_wrong, cause = missing_labels(values), "the group is missing"
        else:
            values = (_times if role == "order" else numbers_of)(table, column, schema.notation)
            is_wrong, cause = ~np.isfinite(values), f"the {role.removesuffix('s')} is missing or infinite"
        if role == "weights":
            cause += "; write 0 for a row that is not to count"
        if role == "exposure" and not is_wrong[counted].any():
            is_wrong, cause = values < 0.0, "the exposure is negative"
        for row in counted[is_wrong[counted]]:
            raise table.source.fault(cause, table.place(row, column.position))
        vectors[role] = values
    return vectors


def _times(table: Table, column: Column, notation: Notation) -> Array:
    if column.type not in ("category", "text"):
        return numbers_of(table, column, notation)
    codes, levels = levels_in(table, column, notation)
    return np.append(times_of(levels, table.source, f"the column {column.name!r}"), np.nan)[codes]


def _without_vectors(table: Table, declared: Declared, vectors: dict[str, Labelled]) -> Declared:
    origin = table.source.origin
    for key, vector in vectors.items():
        for k, name in ((k, table.names[k]) for k in table.selected(table.used)):
            if is_column(vector, origin, name, k) and name not in declared.exclude:
                table.source.warn(f"left out the column {name!r}, which is {key}")
                declared = replace(declared, exclude=(*declared.exclude, name))
    return declared


def later_rows(
    table: Table, trained: Schema, allow_missing: bool = False, classifies: bool | None = None
) -> Rows:
    """A test set has targets. `classifies` then says whether they are classes."""
    schema = table.source.found.schema = carried_over(table, trained, with_target=classifies is not None)
    table, y = data_rows(table, schema), None
    names = row_names(table, schema)
    digest, is_numbered = table_digest(table, schema, names), table.has_default_index
    if classifies is not None:
        y = labels_of(table, schema.having("target")[0], schema.notation, classifies)
        table, y = table.take(counted := _with_targets(table, y, schema)), y[counted]
    warn_of_new_levels(table, schema)
    offsets = _vectors(table, schema, np.arange(table.height), *OFFSET_ROLES)
    values = feature_matrix(table, schema, allow_missing)
    check_entries(values, table.source, allow_nan=allow_missing)
    return Rows(Labelled(values, names, is_numbered=is_numbered), digest, y, offsets)


def _with_targets(table: Table, y: Any, schema: Schema) -> Indices:
    """The rows whose target is not missing."""
    source, is_missing = table.source, missing_labels(y)
    if is_missing.all():
        raise source.fault("the target's column is empty")
    for column in schema.having("target"):
        for row in np.flatnonzero(np.isinf(y)) if y.dtype.kind == "f" else ():
            raise source.fault("the target is infinite", table.place(row, column.position))
        if is_missing.any():
            codes, texts = table.distinct(column.position)
            spellings = (texts[code] for code in np.unique(codes[is_missing]))
            words = [text for text in spellings if text and text.lower() in MISSING]
            remedy = Remedy("if that is a class, write {}", ("not_missing", words))
            first = table.place(int(is_missing.argmax()))
            cause = f"left out {is_missing.sum():,} row(s) without a target, first {first}"
            source.warn(cause, remedy if words and y.dtype.kind == "U" else None)
    return np.flatnonzero(~is_missing)
