"""A regression's training and test data, from one table or from arrays whose rows are matched by name."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ncfista_cli.arrays import Matrix, dense_columns
from ncfista_cli.data import load
from ncfista_cli.data.align import find
from ncfista_cli.data.arrays.checks import as_matrix, check_entries
from ncfista_cli.data.arrays.labelled import Labelled, Rows
from ncfista_cli.data.diagnostics import Remedy, TextCellError
from ncfista_cli.data.files.locate import is_reference
from ncfista_cli.data.files.source import Purpose, Source
from ncfista_cli.data.inputs import Inputs
from ncfista_cli.data.samples.leakage import warn_of_exact_fit
from ncfista_cli.data.samples.matching import by_role, is_column, matched, matched_with
from ncfista_cli.data.samples.new_rows import Features, new_samples
from ncfista_cli.data.schema import OFFSET_ROLES, VECTOR_KEYS, Column, Declared, Role, Schema, VectorRole
from ncfista_cli.errors import InputError, suggestion
from ncfista_cli.linalg.spread import kept
from ncfista_cli.specs.references import as_reference

_X, _Y, _TABLE, _TEST = (f"problem.{key}" for key in ("X", "y", "table", "test"))
_TAKEN_OUT: dict[str, Role] = {_Y: "target", VECTOR_KEYS["weights"]: "weights"}


@dataclass(frozen=True)
class Dataset:
    X: Matrix
    # Numbers or text, as it was given.
    y: Any
    # As in `Rows`.
    vectors: dict[VectorRole, Any]
    imputed: Matrix
    features: Features
    # The target's column, if it has a name.
    target: Column | None


def training_data(
    inputs: Inputs, ref: Any, y_ref: Any, vector_refs: Mapping[VectorRole, Any], declared: Declared
) -> Dataset:
    """`ref` is the table with the target that is declared, or else X. A vector is a column or an array."""
    key, vectors, columns = _X if declared.target is None else _TABLE, {}, dict[str, Any]()
    if y_ref is not None:
        vectors[_Y] = _targets(inputs, y_ref, _Y, declared.classifies)
    for role, own in vector_refs.items():
        if isinstance(own, str) and not is_reference(own, inputs.base, inputs.default_file):
            columns[role] = own
        elif own is not None:
            vectors[VECTOR_KEYS[role]] = _vector(inputs, own, role)
    declared = replace(declared, **columns)
    # X is read by its columns' types only if it must be, so that a column of ones stays a feature.
    is_typed = any((declared.target, columns, declared.impute, declared.categories, declared.numbers))

    def build(source: Source) -> Rows | Labelled:
        content = load.read(source)
        if is_typed or load.needs_types(content):
            from ncfista_cli.data.samples.from_table import training_rows

            return training_rows(load.table(source, content), declared, vectors)
        X = load.floats(source, content)
        check_entries(as_matrix(X.values, source), source)
        return X

    purpose: Purpose = "table" if is_typed else "array"
    hashes = [(inputs.digests[k].sha256, inputs.digests[k].names, v.origin) for k, v in vectors.items()]
    request = declared, *hashes
    rows = inputs.load([as_reference(ref)], key, purpose, build, request)
    if isinstance(rows, Labelled):
        given, orders = matched(rows, key, vectors, inputs.diagnostics)
        X = _without_others(inputs, rows, vectors, declared)
        rows = Rows(X, inputs.digests[key], given[_Y], by_role(given), orders)
    for other, order in rows.orders.items():
        inputs.note_order(other, order)
    X, schema = rows.X, inputs.schemas.get(key)
    features = Features(X.values.shape[1], None if X.col_names is None else X.col_names.astype(str), schema)
    warn_of_exact_fit(X.values, rows.y, features.names, inputs.about(key))
    target = schema.having("target")[0] if schema and declared.target else _as_column(vectors[_Y])
    return Dataset(X.values, rows.y, rows.vectors, rows.imputed, features, target)


def _vector(inputs: Inputs, ref: Any, role: VectorRole) -> Labelled:
    vector = inputs.labelled_vector(ref, VECTOR_KEYS[role], allow_text=role in ("groups", "order"))
    if role != "order" or vector.values.dtype.kind != "U":
        return vector
    from ncfista_cli.data.samples.times import times_of

    texts, codes = np.unique(vector.values, return_inverse=True)
    return replace(vector, values=times_of(texts.tolist(), inputs.about(VECTOR_KEYS[role]), "it")[codes])


def _as_column(y: Labelled) -> Column | None:
    if y.col_names is None:
        return None
    column = Column(str(y.col_names[0]), 0, "target", "it has the name of y")
    return replace(column, type="category") if y.values.dtype.kind == "U" else column


def test_table(inputs: Inputs, ref: Any, training: Dataset, classifies: bool) -> Rows:
    from ncfista_cli.data.samples.from_table import later_rows

    if (target := training.target) is None or training.features.names is None:
        raise InputError(f"{_TEST}: the training data have no column names, so give {{X: ..., y: ...}}")
    like = training.features.as_schema()
    for role in (role for role in OFFSET_ROLES if role in training.vectors and not like.having(role)):
        raise InputError(f"{_TEST}: the {role} is no column, so give {{X: ..., y: ..., {role}: ...}}")
    others = [column for column in like.columns if column.name != target.name or column.role == "feature"]
    like = replace(like, columns=(*others, target))

    def build(source: Source) -> Rows:
        return later_rows(load.table(source), like, classifies=classifies)

    rows: Rows = inputs.load([as_reference(ref)], _TEST, "table", build, classifies, like=like)
    return rows


def test_arrays(inputs: Inputs, refs: Mapping[str, Any], training: Dataset, classifies: bool) -> Rows:
    """`refs` has X, y, and the offset and the exposure unless they are columns of X."""
    for role in (role for role in OFFSET_ROLES if refs[role] is not None and role not in training.vectors):
        raise InputError(f"{_TEST}.{role}: the training data have no {role}; remove it")
    offsets = {role: (refs[role], f"{_TEST}.{role}") for role in OFFSET_ROLES if role in training.vectors}
    rows, key = new_samples(inputs, refs["X"], f"{_TEST}.X", training.features, offsets), f"{_TEST}.y"
    y = _targets(inputs, refs["y"], key, classifies, like=inputs.schemas.get(_Y) or training.features.schema)
    return replace(rows, y=matched_with(inputs, rows.X, f"{_TEST}.X", {key: y})[key])


def _targets(inputs: Inputs, ref: Any, key: str, classifies: bool, like: Schema | None = None) -> Labelled:
    try:
        return inputs.labelled_vector(ref, key, allow_text=classifies, like=like)
    except TextCellError as error:
        remedy = Remedy(
            "correct it, list it in {}, or if these are classes, choose the loss logistic", "missing"
        )
        raise (error if classifies else error.changed(remedy=remedy)) from None


def _without_others(
    inputs: Inputs, X: Labelled, vectors: dict[str, Labelled], declared: Declared
) -> Labelled:
    """A matrix less the columns that are excluded, or are the target, the weights or the like."""
    about, width, schema = inputs.about(_X), X.values.shape[1], inputs.schemas.get(_X)
    if (
        not declared.exclude
        and X.col_names is None
        and not any(v.origin == X.origin for v in vectors.values())
    ):
        return X
    names = [str(name) for name in (range(1, width + 1) if X.col_names is None else X.col_names)]
    roles: dict[int, Role] = {}
    for name in declared.exclude:
        if not (found := find(name, names)) and not (schema and find(name, [c.name for c in schema.columns])):
            raise InputError(f"problem.exclude: {_X} has no column {name!r}; {suggestion(name, names[:200])}")
        roles |= dict.fromkeys(found, "excluded")
    positions = X.positions or range(width)
    for key, vector in vectors.items():
        for k in range(width):
            if k in roles or not is_column(vector, X.origin, names[k], positions[k]):
                continue
            # In sorted order, since two files may list the rows differently.
            column = np.sort(dense_columns(X.values, np.array([k])), axis=None)
            if np.array_equal(column, np.sort(vector.values)):
                about.warn(f"left out the column {names[k]!r}, which is {key}")
                roles[k] = _TAKEN_OUT.get(key, "excluded")
    if not roles:
        return X
    if len(roles) == width:
        raise about.fault("no column is left to be a feature, besides the target")
    if schema is not None:
        inputs.schemas[_X] = replace(schema, taken_out={str(positions[k]): role for k, role in roles.items()})
    inputs.note_order(_X, others := np.delete(np.arange(width), list(roles)))
    X = X.take(others, axis=1)
    return replace(X, values=kept(X.values))
