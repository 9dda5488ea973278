"""From a table's columns to a matrix of features, in a way that can be stored and applied to new rows."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ncfista_cli.arrays import Array, Matrix
from ncfista_cli.data.memory import require
from ncfista_cli.data.names import listed, match_names
from ncfista_cli.data.table import Column, Table
from ncfista_cli.errors import InputError

GAP_LEVEL = "(missing)"


@dataclass(frozen=True)
class Encoding:
    """A column of numbers is one feature. One of text gives a feature, 0 or 1, for each of its levels."""

    # By column, in order: the levels, or None for numbers.
    levels: dict[str, list[str] | None]
    # Whether the first level is the baseline, without a feature, as suits a model with an intercept.
    drop_first: bool = True
    # The other columns of the first table, which a later one may have without a warning.
    unused: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, table: Table, exclude: Iterable[str] = (), *, drop_first: bool = True
    ) -> tuple["Encoding", list[str]]:
        """The encoding of the columns whose role is "data", and a warning for each other one not excluded."""
        excluded = {name if name in table.names else table.column(name).name for name in exclude}
        levels: dict[str, list[str] | None] = {}
        left_out: dict[str, list[str]] = {}
        texts = [column for column in table.columns if column.kind == "text" and column.role == "data"]
        holed = {column.name for column, has in zip(texts, table.with_gaps(texts), strict=True) if has}
        for column in table.columns:
            if column.name in excluded or column.role == "row names":
                continue
            if column.role == "unreadable" or column.name in levels:
                table.column(column.name)
            if column.role != "data":
                left_out.setdefault(column.reason, []).append(column.name)
            else:
                gap = [GAP_LEVEL] * (column.name in holed and GAP_LEVEL not in column.levels)
                levels[column.name] = [*column.levels, *gap] if column.kind == "text" else None
        warnings = [f"{table.name}: left out {listed(names)}: {why}" for why, names in left_out.items()]
        if not levels:
            raise InputError("; ".join([f"{table.name}: no column is left to be a feature", *warnings]))
        return cls(levels, drop_first, tuple(name for name in table.names if name not in levels)), warnings

    @property
    def text_columns(self) -> list[str]:
        """To pass to `Inputs.table` for new rows, where the same levels might look like numbers."""
        return [name for name, levels in self.levels.items() if levels is not None]

    @property
    def feature_names(self) -> list[str]:
        return [
            name if level is None else f"{name}={level}"
            for name, levels in self.levels.items()
            for level in ([None] if levels is None else levels[self.drop_first :])
        ]

    def apply(self, table: Table, *, allow_missing: bool = False) -> tuple[Matrix, list[str]]:
        """The features of each row, with columns matched by name, and the warnings."""
        return table.matrix(partial(self._features, allow_missing=allow_missing), len(self.feature_names))

    def _features(self, table: Table, allow_missing: bool) -> tuple[Array, list[str]]:
        # An unnamed index goes by its number, which another column may have as its name.
        lacking = self.levels.keys() - {c.name for c in table.columns if c.role != "row names"}
        offered = [c for c in table.columns if c.name in lacking or c.role != "row names"]
        offered = [c for c in offered if c.name in self.levels or c.name not in self.unused]
        match = match_names(self.levels, [column.name for column in offered])
        warnings = match.require("column", table.name)
        shape = table.shape[0], len(self.feature_names)
        require(8 * shape[0] * shape[1], f"{table.name}: {shape[1]:,} features of {shape[0]:,} rows")
        matrix, at = np.zeros(shape), 0
        for levels, position in zip(self.levels.values(), match.positions, strict=True):
            column = offered[position]
            if levels is None:
                matrix[:, at] = numbers_of(table, column, allow_missing=allow_missing)
                at += 1
                continue
            if column.kind != "text":
                raise InputError(f"{table.name}: the column {column.name!r} must be read as text")
            texts, places = column.texts(), {level: k for k, level in enumerate(levels)}
            codes = np.array([places.get(text or GAP_LEVEL, -1) for text in texts], dtype=int)
            rows = np.flatnonzero(codes >= self.drop_first)
            matrix[rows, at + codes[rows] - self.drop_first] = 1.0
            at += len(levels) - self.drop_first
            if unknown := sorted({texts[k] or GAP_LEVEL for k in np.flatnonzero(codes < 0)}):
                treated = repr(levels[0]) if self.drop_first else "none of the known ones"
                warnings.append(
                    f"{table.name}: the column {column.name!r} has the new level(s) {listed(unknown)}, "
                    f"first in {table.row(int(codes.argmin()))}; they count as {treated}"
                )
        return matrix, warnings

    def to_json(self) -> str:
        return json.dumps(vars(self))

    @classmethod
    def from_json(cls, text: str) -> "Encoding":
        stored = json.loads(text)
        return cls(stored["levels"], stored["drop_first"], tuple(stored["unused"]))


def numbers_of(table: Table, column: Column, *, allow_missing: bool = False) -> Array:
    """A column's finite numbers, or an error that names the first cell that holds none."""
    if column.role == "unreadable":
        raise InputError(f"{table.name}, {column.reason}")
    wrong = np.isinf(column.values) if allow_missing else ~np.isfinite(column.values)
    if column.kind == "text" and column.levels:
        raise InputError(f"{table.name}: the column {column.name!r} holds text: {listed(column.levels, 3)}")
    if wrong.any():
        at = int(wrong.argmax())
        raise InputError(
            f"{table.name}: the column {column.name!r} has no finite number in {table.row(at)} "
            f"({np.count_nonzero(wrong):,} such rows); fill or remove them, or `exclude` the column"
        )
    return column.values
