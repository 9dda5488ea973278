"""Rows that a trained model is applied to, read as its training data were."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ncfista_cli.arrays import is_sparse
from ncfista_cli.data import load
from ncfista_cli.data.align import share_a_name
from ncfista_cli.data.arrays.checks import check_entries
from ncfista_cli.data.arrays.labelled import Labelled, Rows
from ncfista_cli.data.diagnostics import TRANSPOSE, listed
from ncfista_cli.data.files.source import Source
from ncfista_cli.data.inputs import Inputs
from ncfista_cli.data.samples.matching import matched_with
from ncfista_cli.data.schema import OFFSET_ROLES, Column, Schema, VectorRole
from ncfista_cli.errors import InputError
from ncfista_cli.specs.references import as_reference


@dataclass(frozen=True)
class Features:
    """What a model was trained on. An array may have neither names nor a schema."""

    count: int
    names: Any = None
    schema: Schema | None = None

    def as_schema(self) -> Schema:
        """A schema by which to find the features in a table, even if training read none."""
        schema = self.schema or Schema("array")
        if schema.having("feature") and not schema.is_transposed:
            return replace(schema, columns=schema.final_columns())
        names = map(str, range(1, self.count + 1) if self.names is None else self.names)
        columns = tuple(Column(name, k, "feature", "it was one in training") for k, name in enumerate(names))
        return Schema(
            "matrix", columns, schema.notation, self.names is not None, first_index=schema.first_index
        )


def new_rows(inputs: Inputs, ref: Any, key: str, features: Features, allow_missing: bool = False) -> Labelled:
    """With one row for each that is given, and the columns in the order of training."""
    return _read(inputs, ref, key, features, allow_missing).X


def new_samples(
    inputs: Inputs, ref: Any, key: str, features: Features, offsets: Mapping[VectorRole, tuple[Any, str]]
) -> Rows:
    """Like `new_rows`, with the offset and the exposure.

    `offsets` has a reference for each, or None if it is a column, and the key that messages name.
    """
    given = {role: own for role, own in offsets.items() if own[0] is not None}
    if given and (schema := features.schema):
        columns = (replace(c, role="excluded") if c.role in given else c for c in schema.columns)
        features = replace(features, schema=replace(schema, columns=tuple(columns)))
    rows = _read(inputs, ref, key, features, False)
    arrays = {own_key: inputs.labelled_vector(own, own_key) for own, own_key in given.values()}
    for own_key in (own_key for own_key, array in arrays.items() if len(array.values) == 1):
        # One number holds for all rows, as an exposure of 1 does for rates.
        arrays[own_key] = Labelled(arrays[own_key].values.repeat(rows.X.values.shape[0]))
    values = matched_with(inputs, rows.X, key, arrays)
    vectors = rows.vectors | {role: values[own_key] for role, (_, own_key) in given.items()}
    for role in (role for role in offsets if role not in vectors):
        raise InputError(f"the model has an {role}, so {key} needs one for each row; give {offsets[role][1]}")
    return replace(rows, vectors=vectors)


def _read(inputs: Inputs, ref: Any, key: str, features: Features, allow_missing: bool) -> Rows:
    schema = features.as_schema() if features.names is not None else features.schema
    columns = schema.having("feature") if schema else []
    has_fills = any(column.fill is not None for column in columns)
    has_offsets = schema is not None and bool(schema.having(*OFFSET_ROLES))
    needs_encoding = has_fills or has_offsets or any(column.levels for column in columns)

    def build(source: Source) -> Rows | Labelled:
        content, options = load.read(source), source.options
        is_array = not load.is_table(content) or options.transpose or options.layout == "ratings"
        # Further columns, such as the target's, may have missing values, which only a table allows.
        has_further_columns = features.names is not None and _n_named_columns(content) > features.count
        # An array that is spelt out lists the features themselves.
        if is_array and (source.inline is not None or not (needs_encoding or has_further_columns)):
            found = load.floats(source, content)
            check_entries(found.values, source, allow_nan=allow_missing)
            return found
        from ncfista_cli.data.samples.from_table import later_rows

        table = load.table(source, content)
        table = table if allow_missing or has_fills else table.without_padding()
        return later_rows(table, features.as_schema(), allow_missing)

    request = "new rows", allow_missing, str(features.schema)
    found = inputs.load([as_reference(ref)], key, "masked", build, request, like=schema, width=features.count)
    return found if isinstance(found, Rows) else Rows(_in_order(inputs, found, key, features), None)


def _n_named_columns(content: Any) -> int:
    is_dense = isinstance(content, Labelled) and not is_sparse(content.values)
    return len(content.col_names) if is_dense and content.col_names is not None else 0


def _in_order(inputs: Inputs, X: Labelled, key: str, features: Features) -> Labelled:
    about, names = inputs.about(key), features.names
    if X.values.ndim == 1:
        X = Labelled(X.values.reshape(-1, 1), X.row_names, X.col_names)
        X = X if features.count == 1 else X.transposed()
    if X.values.ndim == 2:
        is_turned = share_a_name(names, X.row_names) and not share_a_name(names, X.col_names)
        if is_turned and X.col_names is not None:
            raise about.fault("its rows are the columns of training", None, TRANSPOSE)
        X = inputs.aligned(X, key, names, "column", axis=1, strict=True)
    if X.values.ndim != 2 or X.values.shape[1] != features.count:
        raise about.fault(
            f"has shape {list(X.values.shape)}, but the model has {features.count:,} features; "
            "give a row a sample, with the columns of training and no others"
        )
    if names is not None and X.col_names is None:
        about.warn(f"the columns have no names, and are taken to be {listed(list(names))}, in this order")
    return X
