"""From a table, or from X and y, to samples whose rows and columns are matched by name."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, Matrix, dense_columns, densified, is_sparse
from ncfista_cli.data.features import Encoding
from ncfista_cli.data.inputs import Description, Inputs
from ncfista_cli.data.names import Labelled, listed, match_names, target_columns
from ncfista_cli.data.source import TextCellError
from ncfista_cli.data.table import Table
from ncfista_cli.errors import InputError, suggestion
from ncfista_cli.linalg import spread
from ncfista_cli.problems.regression.columns import (
    TELLING_ROWS,
    column_named,
    labels_of,
    mirrors,
    numbers_in,
    rows_of,
)
from ncfista_cli.problems.regression.features import Features
from ncfista_cli.problems.regression.samples import Samples
from ncfista_cli.problems.spec import require_shape

_X, _Y, _TABLE, _WEIGHTS, _TEST = (f"problem.{key}" for key in ("X", "y", "table", "weights", "test"))


@dataclass(frozen=True)
class Dataset:
    # y holds numbers or text, as it was given.
    samples: Samples
    features: Features
    # How messages name the target, and its column, if it has one.
    target: str
    target_name: str | None
    # Whether that column is to be read as text in other tables too.
    is_text: bool = False


@dataclass(frozen=True)
class Reader:
    inputs: Inputs
    classifies: bool
    has_intercept: bool = False
    exclude: Sequence[str] = ()
    weights: Any = None
    impute: bool = False

    def table(self, ref: Any, target: str) -> Dataset:
        table = self.inputs.table(ref, _TABLE)
        column = column_named(table, target, "problem.target")
        y, roles = labels_of(table, column, self.classifies), {column.name: "target"}
        weights = self._weights_in(table, roles)
        if weights is None and self.weights is not None:
            given = self._given_weights(table.names)
            weights = self._aligned(given, _WEIGHTS, table.row_names, len(y), _TABLE)
            roles |= self._shared(table, _TABLE, given, _WEIGHTS, "weights")
        kept = self._labelled_rows(table, y, _TABLE)
        X, features = self._encoded(table, ref, _TABLE, roles, y, kept)
        samples = _samples(X, y[kept], None if weights is None else weights[kept])
        return Dataset(samples, features, f"the target {column.name!r}", column.name, column.kind == "text")

    def arrays(self, X_ref: Any, y_ref: Any) -> Dataset:
        content = self._matrix_or_table(X_ref)
        labels = self._vector(y_ref, _Y)
        rows, count = content.row_names, (content if isinstance(content, Table) else content.values).shape[0]
        y, names = self._aligned(labels, _Y, rows, count, _X), _column_names(content)
        roles: dict[str, str] = {}
        weights = self._weights_in(content, roles) if isinstance(content, Table) else None
        others = [(labels, _Y, "target")]
        if weights is None and self.weights is not None:
            others.append((given := self._given_weights(names), _WEIGHTS, "weights"))
            weights = self._aligned(given, _WEIGHTS, labels.row_names if rows is None else rows, count, _X)
        if isinstance(content, Table):
            for other in others:
                roles |= self._shared(content, _X, *other)
            X, features = self._encoded(content, X_ref, _X, roles, y, slice(None))
        else:
            X, features = self._without(content, others, y)
        name = None if labels.col_names is None else str(labels.col_names[0])
        return Dataset(_samples(X, y, weights), features, _Y, name, y.dtype.kind == "U")

    def test_table(self, ref: Any, training: Dataset) -> Samples:
        name, features = training.target_name, training.features
        if name is None or features.names is None:
            raise InputError(f"{_TEST}: the training data have no column names, so give {{X: ..., y: ...}}")
        table = features.table(self.inputs, ref, _TEST, [name] * training.is_text)
        y = labels_of(table, column_named(table, name, _TEST), self.classifies)
        kept = self._labelled_rows(table, y, _TEST)
        return Samples(features.in_table(self.inputs, rows_of(table, kept), _TEST, [name]), y[kept])

    def test_arrays(self, X_ref: Any, y_ref: Any, training: Dataset) -> Samples:
        like = next((record for record in self.inputs.records if record["key"] == _X), None)
        X = training.features.read(self.inputs, X_ref, f"{_TEST}.X", like)
        y = self._vector(y_ref, f"{_TEST}.y")
        return Samples(X.values, self._aligned(y, f"{_TEST}.y", X.row_names, X.values.shape[0], f"{_TEST}.X"))

    def _vector(self, ref: Any, key: str) -> Labelled:
        try:
            return self.inputs.labelled_vector(ref, key, allow_text=self.classifies)
        except TextCellError as error:
            raise InputError(f"{error}; if these are classes, choose the loss logistic") from None

    def _matrix_or_table(self, ref: Any) -> Labelled | Table:
        """A table only if X needs it, so that plain numbers stay sparse and keep their hash."""
        if self.impute or (self._may_name_column() and self.weights in self._header(ref)):
            return self.inputs.table(ref, _X)
        try:
            X = self.inputs.labelled_matrix(ref, _X)
        except TextCellError as error:
            try:
                table = self.inputs.table(ref, _X)
            except InputError:
                raise error from None
            # Without a header, text is more likely a fault than a category.
            if not table.has_header:
                raise
            return table
        described = self.inputs.descriptions[_X].columns
        if not described or described[0][1] != "left out" or getattr(ref, "columns", None):
            return X
        # A matrix goes without a first column of categories.
        first = self.inputs.aside().table(ref, _X).columns[0]
        if (first.name, first.kind, first.role) != (described[0][0], "text", "data"):
            return X
        self.inputs.forget(_X)
        return self.inputs.table(ref, _X)

    def _may_name_column(self) -> bool:
        return (
            isinstance(self.weights, str)
            and "/" not in self.weights
            and not (self.inputs.base / self.weights).exists()
        )

    def _header(self, ref: Any) -> list[str]:
        try:
            return self.inputs.aside().table(ref, _X).names
        except InputError:
            return []

    def _weights_in(self, table: Table, roles: dict[str, str]) -> Array | None:
        if not isinstance(self.weights, str) or self.weights.casefold() not in map(str.casefold, table.names):
            return None
        column = column_named(table, self.weights, _WEIGHTS)
        roles.setdefault(column.name, "weights")
        return numbers_in(table, column, _WEIGHTS)

    def _given_weights(self, names: list[str]) -> Labelled:
        if names and self._may_name_column() and "." not in self.weights:
            hint = suggestion(self.weights, names[:200])
            raise InputError(f"{_WEIGHTS}: {self.weights!r} is no column and no file; {hint}")
        return self.inputs.labelled_vector(self.weights, _WEIGHTS)

    def _labelled_rows(self, table: Table, y: Any, key: str) -> Any:
        is_gap = y == "" if y.dtype.kind == "U" else np.isnan(y)
        if is_gap.all():
            raise InputError(f"{key}: {table.name}: the target's column is empty")
        if not is_gap.any():
            return slice(None)
        first = table.row(int(is_gap.argmax()))
        self.inputs.warn(
            key, [f"{table.name}: left out {is_gap.sum():,} row(s) without a target, first {first}"]
        )
        return np.flatnonzero(~is_gap)

    def _aligned(self, vector: Labelled, key: str, rows: Any, count: int, rows_key: str) -> Any:
        """The vector's entries in the order of these rows."""
        if rows is None or vector.row_names is None or np.array_equal(rows, vector.row_names):
            require_shape(key, vector.values.shape, (count,), f"{rows_key} has {count} rows")
            return vector.values
        match = match_names(rows, vector.row_names)
        try:
            warnings = match.require("row", f"matched with {rows_key}")
        except InputError as error:
            raise InputError(
                f"{key}, {error}. To pair the rows by position, give it `index: false` and `columns`"
            ) from None
        self.inputs.warn(key, warnings)
        self.inputs.notes.append(f"{key}: its rows are matched with those of {rows_key} by name")
        self.inputs.note_order(key, match.positions)
        return vector.values[match.positions]

    def _shared(self, table: Table, key: str, vector: Labelled, its_key: str, role: str) -> dict[str, str]:
        """The role of the table's column that is this vector, if there is one."""
        name = None if vector.col_names is None else str(vector.col_names[0])
        files = {record["key"]: record["file"] for record in self.inputs.records}
        if name is None and vector.positions and files[key] == files[its_key]:
            name = str(vector.positions[0] + 1)
        if name is None or name not in table.names:
            return {}
        if name not in self.exclude:
            self.inputs.warn(key, [f"left out the column {name!r}, which is {its_key}"])
        return {name: role}

    def _without(
        self, X: Labelled, others: list[tuple[Labelled, str, str]], y: Any
    ) -> tuple[Matrix, Features]:
        """X less the columns that are excluded, or are the target or the weights."""
        names = _column_names(X) or [str(k + 1) for k in range(X.values.shape[1] if self.exclude else 0)]
        for name in self.exclude:
            if name not in names and name not in dict(self.inputs.descriptions[_X].columns):
                raise InputError(
                    f"problem.exclude: {_X} has no column {name!r}; {suggestion(name, names[:200])}"
                )
        roles = {k: "excluded" for k, name in enumerate(names) if name in self.exclude}
        for vector, key, role in others:
            for k in sorted(set(target_columns(X, vector)) - roles.keys()):
                self.inputs.warn(
                    _X, [f"left out the column {repr(names[k]) if names else k + 1}, which is {key}"]
                )
                roles[k] = role
        if roles:
            if len(roles) == X.values.shape[1]:
                raise InputError(f"{_X}: no column is left to be a feature, besides the target")
            self._describe(_X, {names[k]: role for k, role in roles.items() if names})
            kept = [k for k in range(X.values.shape[1]) if k not in roles]
            self.inputs.note_order(_X, np.array(kept), X.values.shape[1])
            X = X.take_columns(kept)
            X = dataclasses.replace(X, values=spread.kept(X.values))
        if not is_sparse(X.values) and y.dtype.kind == "f" and len(y) >= TELLING_ROWS and np.ptp(y):
            candidates = np.flatnonzero(
                (y[:TELLING_ROWS] == densified(X.values[:TELLING_ROWS]).T).all(axis=1)
            )
            for k in (
                k
                for k in candidates.tolist()
                if np.array_equal(dense_columns(X.values, np.array([k]))[:, 0], y)
            ):
                name = str(k + 1) if X.col_names is None else repr(str(X.col_names[k]))
                self.inputs.warn(_X, [f"the column {name} equals {_Y}; `exclude` it unless that is meant"])
        return X.values, Features(X.values.shape[1], None if X.col_names is None else X.col_names.astype(str))

    def _encoded(
        self, table: Table, ref: Any, key: str, roles: dict[str, str], y: Any, kept: Any
    ) -> tuple[Matrix, Features]:
        """The features of the rows that are `kept`. The columns that have `roles` give none."""
        for name in self.exclude:
            roles.setdefault(
                name if name in table.names else column_named(table, name, "problem.exclude").name, "excluded"
            )
        table = rows_of(table, kept)
        for name in mirrors(table, y[kept], list(roles)):
            fault = f"{table.name}: the column {name!r} is the target in another form"
            if not getattr(ref, "columns", None):
                fault, roles[name] = f"{fault}, and is left out; `columns` keeps it", "the target again"
            self.inputs.warn(key, [fault])
        try:
            encoding, warnings = Encoding.of(table, roles, drop_first=self.has_intercept)
            X, more = encoding.apply(table, allow_missing=True)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        self.inputs.warn(key, warnings + more)
        self._describe(key, roles)
        if not X.shape[1]:
            raise InputError(f"{key}: {table.name}: no column is left to be a feature")
        names = np.array(encoding.feature_names, dtype=str)
        sums, gaps, rows = spread.totals(_gaps, X)
        if self.impute:
            fills = sums / np.maximum(len(X) - gaps, 1)
            features = Features(len(names), names, encoding, fills)
            return features.filled(X), features
        if holed := names[gaps > 0].tolist():
            raise InputError(
                f"{key}: {table.name}: {rows.sum():,} row(s) have gaps in {listed(holed)}, "
                f"first {table.row(int(rows.argmax()))}; `impute: true` fills them with the columns' means"
            )
        return X, Features(len(names), names, encoding)

    def _describe(self, key: str, roles: dict[str, str]) -> None:
        known = self.inputs.descriptions[key]
        columns = [(name, roles.get(name, role)) for name, role in known.columns]
        self.inputs.descriptions[key] = Description(known.shape, columns)


def _gaps(X: Array) -> tuple[Array, Any, spread.ByRow]:
    """Each column's sum and number of gaps, and whether each row has one."""
    is_gap = np.isnan(X)
    return X.sum(axis=0, where=~is_gap), is_gap.sum(axis=0), spread.ByRow(is_gap.any(axis=1))


def _column_names(content: Labelled | Table) -> list[str]:
    if isinstance(content, Table):
        return content.names
    return [] if content.col_names is None else list(content.col_names.astype(str).tolist())


def _samples(X: Matrix, y: Any, weights: Array | None) -> Samples:
    if weights is not None and weights.min() < 0.0:
        raise InputError(
            f"{_WEIGHTS}: the weight {weights.min():g} of row {weights.argmin() + 1} is negative"
        )
    if weights is not None and not weights.any():
        raise InputError(f"{_WEIGHTS}: all the weights are zero")
    return Samples.weighted(X, y, weights)
