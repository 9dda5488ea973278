"""What a regression's features are, and how to find them in new rows."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ncfista_cli.arrays import Array, Matrix
from ncfista_cli.core.problem import Solution
from ncfista_cli.data.by_name import ByName
from ncfista_cli.data.features import Encoding
from ncfista_cli.data.inputs import Inputs
from ncfista_cli.data.names import Labelled, listed, match_names
from ncfista_cli.data.table import Table
from ncfista_cli.errors import InputError
from ncfista_cli.linalg.spread import changed, kept


@dataclass(frozen=True)
class Features:
    count: int
    names: Any = None
    # If they come from a table's typed columns.
    encoding: Encoding | None = None
    # What stands in for a gap, by feature.
    fills: Array | None = None

    def stored(self) -> Solution:
        encoding = self.encoding and np.array([self.encoding.to_json()])
        parts = {"feature_names": self.names, "encoding": encoding, "fills": self.fills}
        return {name: part for name, part in parts.items() if part is not None}

    @classmethod
    def of(cls, solution: Solution) -> Self:
        encoding = Encoding.from_json(str(solution["encoding"][0])) if "encoding" in solution else None
        return cls(len(solution["z"]), solution.get("feature_names"), encoding, solution.get("fills"))

    def read(self, inputs: Inputs, ref: Any, key: str, like: Mapping[str, Any] | None) -> Labelled:
        """The features of new rows, by name if both sides have names. `like` is the record of training."""
        if self.encoding is None or isinstance(ref, list | float):
            try:
                return self._from_matrix(inputs, ref, key, like)
            except InputError as error:
                # The columns that we need may stand among others that hold text or gaps.
                inputs.forget(key)
                if self.names is None or not _has_header(inputs, ref, key):
                    raise error from None
        table = self.table(inputs, ref, key)
        return Labelled(self.in_table(inputs, table, key), table.row_names, self.names)

    def table(self, inputs: Inputs, ref: Any, key: str, text: Sequence[str] = ()) -> Table:
        return inputs.table(ref, key, text=[*(self.encoding.text_columns if self.encoding else ()), *text])

    def in_table(self, inputs: Inputs, table: Table, key: str, besides: Sequence[str] = ()) -> Matrix:
        """`besides` names other columns that the table is known to have."""
        encoding = self.encoding or Encoding(dict.fromkeys(self.names.tolist()))
        if len(encoding.feature_names) != self.count:
            raise InputError(f"{key}: some features share a name, so give a matrix in the order of training")
        columns = [column for column in table.columns if column.role != "row names"]
        is_numbered = [column.name for column in columns] == list(encoding.levels)
        if not (table.has_header or is_numbered) and len(columns) == len(encoding.levels):
            inputs.warn(key, [_by_position(list(encoding.levels))])
            pairs = zip(columns, encoding.levels, strict=True)
            table = dataclasses.replace(
                table, columns=tuple(dataclasses.replace(c, name=n) for c, n in pairs)
            )
        try:
            X, warnings = dataclasses.replace(encoding, unused=(*encoding.unused, *besides)).apply(
                table, allow_missing=self.fills is not None
            )
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        inputs.warn(key, warnings)
        return self.filled(X)

    def filled(self, X: Matrix) -> Matrix:
        return X if self.fills is None else kept(changed(_filled, X, self.fills))

    def _from_matrix(self, inputs: Inputs, ref: Any, key: str, like: Mapping[str, Any] | None) -> Labelled:
        X = inputs.labelled_array(ref, key, like=like)
        if X.values.ndim == 1:
            X = Labelled(X.values.reshape(-1, 1), X.row_names, X.col_names)
            X = X if self.count == 1 else X.transposed()
        if X.values.ndim == 2 and self.names is not None and X.col_names is not None:
            match = match_names(self.names, X.col_names)
            inputs.warn(key, [text.removeprefix(f"{key}: ") for text in match.require("column", key)])
            inputs.note_order(key, match.positions)
            return (
                X
                if np.array_equal(match.positions, range(X.values.shape[1]))
                else X.take_columns(match.positions.tolist())
            )
        if X.values.ndim != 2 or X.values.shape[1] != self.count:
            raise InputError(
                f"{key}: has shape {list(X.values.shape)}, but the regression has {self.count:,} features; "
                "give a row a sample, with the columns of training and no others, as in "
                "'{file: new.csv, columns: [...]}'"
            )
        if self.names is not None:
            inputs.warn(key, [_by_position(self.names.tolist())])
        return X


def _filled(X: Array, fills: Array) -> Array:
    return np.where(np.isnan(X), fills, X)


def _by_position(names: list[str]) -> str:
    return f"the columns have no names, and are taken to be {listed(names)}, in this order"


def _has_header(inputs: Inputs, ref: Any, key: str) -> bool:
    try:
        return inputs.aside().table(ref, key).has_header
    except InputError:
        return False


@dataclass(frozen=True)
class ByFeature:
    """Reads a penalty's arrays. One that names the features is put in their order."""

    inputs: Inputs
    features: Features

    def dense(self, ref: Any, key: str, *, allow_inf: bool = False) -> Array:
        self.inputs.forget(key)
        values, names = self.inputs.dense(ref, key, allow_inf=allow_inf), self.features.names
        if names is None or isinstance(ref, list | float):
            return values
        given = self.inputs.aside().labelled_array(ref, key, allow_inf=allow_inf)
        sides = (given.row_names, given.col_names)
        named = [
            axis
            for axis, theirs in enumerate(sides[: values.ndim])
            if theirs is not None and np.isin(theirs.astype(str), names).any()
        ]
        if not named:
            return values
        if values.squeeze().ndim == 2:
            # The columns of a matrix of constraints, or the rows of features × classes.
            given = dataclasses.replace(given, values=values)
            ordered: Array = ByName(self.inputs, names, "feature").ordered(given, key, named[-1])
            return ordered
        if (axis := int(len(values) != values.size)) not in named:
            return values
        theirs = sides[axis]
        assert theirs is not None
        match = match_names(names, theirs)
        self.inputs.warn(key, [text.removeprefix(f"{key}: ") for text in match.require("feature", key)])
        self.inputs.note_order(key, match.positions)
        return values.ravel()[match.positions]
