"""A table of named, typed columns, with the part that each seems to play."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from ncfista_cli.arrays import Array, Indices, Matrix
from ncfista_cli.data.ids import Ids
from ncfista_cli.errors import InputError, suggestion

Kind: TypeAlias = Literal["number", "boolean", "date", "text"]
# Only "data" is fit to be a feature. An "unreadable" column holds numbers and something else.
Role: TypeAlias = Literal[
    "data", "row names", "id", "total", "constant", "empty", "date", "free text", "unreadable"
]


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    # NaN is a gap. A boolean is 0 or 1, a date counts days from 1970, and text is a position in `levels`.
    values: Array
    # The distinct texts, sorted.
    levels: tuple[str, ...] = ()
    role: Role = "data"
    # Why the role is not "data".
    reason: str = ""

    def texts(self) -> list[str]:
        """Each cell of a text column, with "" for a gap."""
        levels = (*self.levels, "")
        return [levels[k] for k in np.nan_to_num(self.values, nan=-1).astype(int).tolist()]


@dataclass(frozen=True)
class Table:
    # The file, for messages.
    name: str
    # A column without a name in the file is named by its number, from 1.
    columns: tuple[Column, ...]
    row_names: Ids | None = None
    has_header: bool = True
    # Where the rows stand in the file, if they are only some.
    file_rows: Any = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.columns[0].values), len(self.columns)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def column(self, name: str) -> Column:
        """The column of this name, in another letter case if none has it exactly. It must be readable."""
        found = [column for column in self.columns if column.name == name] or [
            column for column in self.columns if column.name.casefold() == name.casefold()
        ]
        found = [column for column in found if column.role != "row names"] or found
        if len(found) != 1:
            hint = "rename one" if found else suggestion(name, self.names[:200])
            raise InputError(f"{self.name}: has {len(found) or 'no'} columns named {name!r}; {hint}")
        if found[0].role == "unreadable":
            raise InputError(f"{self.name}, {found[0].reason}")
        return self.fetched(found[0])

    def fetched(self, column: Column) -> Column:
        """One of our columns, with all its values at hand. Those of a spread table are not."""
        return column

    def with_gaps(self, columns: list[Column]) -> list[bool]:
        return [bool(np.isnan(column.values).any()) for column in columns]

    def excerpt(self, rows: Indices) -> list[Array]:
        """Each column's values in these few rows."""
        return [column.values[rows] for column in self.columns]

    def take(self, rows: Indices) -> "Table":
        columns = tuple(replace(column, values=column.values[rows]) for column in self.columns)
        return replace(self, columns=columns, **self._labels_of(rows))

    def _labels_of(self, rows: Indices) -> dict[str, Any]:
        return {
            "row_names": None if self.row_names is None else self.row_names[rows],
            "file_rows": rows if self.file_rows is None else self.file_rows[rows],
        }

    def pieces(self) -> Any:
        """As an argument of `totals`."""
        return self

    def matrix(
        self, build: Callable[["Table"], tuple[Array, list[str]]], width: int
    ) -> tuple[Matrix, list[str]]:
        """What `build` makes of the rows, with its warnings."""
        return build(self)

    def row(self, position: int) -> str:
        """A row, as a message names it."""
        named = "" if self.row_names is None else f" ({str(self.row_names[position])!r})"
        return (
            f"row {(position if self.file_rows is None else self.file_rows[position]) + 1} of the data{named}"
        )
