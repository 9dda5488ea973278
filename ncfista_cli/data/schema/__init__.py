"""How a table is read, as plain data. It is decided once, from the training data, and then only applied."""

import contextlib
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

from ncfista_cli.errors import InputError

SCHEMA_VERSION = 1
# The level of a category that stands for its missing cells.
MISSING_LEVEL = "(missing)"

# "matrix" has only numbers, "ratings" has an entry of a matrix in each row, and "table" has columns of
# several types. An "array" is stored as one, and has no columns to decide on.
Layout: TypeAlias = Literal["matrix", "ratings", "table", "array"]
# A boolean is 0 or 1, and a date counts days from 1970. Only a category has levels.
ColumnType: TypeAlias = Literal["number", "boolean", "date", "number or date", "category", "text"]
UsedRole: TypeAlias = Literal["feature", "target", "row names", "row id", "column id", "value"]
# What a regression knows of each row besides its features and its target. Each is a column or an array.
VectorRole: TypeAlias = Literal["weights", "offset", "exposure", "groups", "order"]
UnusedRole: TypeAlias = Literal[
    "excluded", "id", "date", "total", "constant", "empty", "free text", "copy of the target", "unreadable"
]
Role: TypeAlias = UsedRole | VectorRole | UnusedRole

VECTOR_KEYS: dict[VectorRole, str] = {
    "weights": "problem.weights",
    "offset": "problem.offset",
    "exposure": "problem.exposure",
    "groups": "tuning.groups",
    "order": "tuning.order",
}
# Those that are part of a prediction, so that new rows need them too.
OFFSET_ROLES: tuple[VectorRole, ...] = ("offset", "exposure")


@dataclass(frozen=True)
class Notation:
    """How cells spell numbers and missing values."""

    decimal: str = "."
    # Besides the usual spellings of a missing value, and exceptions to those.
    missing: tuple[float | str, ...] = ()
    not_missing: tuple[str, ...] = ()

    @property
    def missing_numbers(self) -> list[float]:
        numbers = []
        for mark in self.missing:
            with contextlib.suppress(ValueError):
                numbers.append(float(mark))
        return numbers


@dataclass(frozen=True)
class Column:
    name: str
    # In the file that the schema was inferred from, from 0.
    position: int
    role: Role
    reason: str
    type: ColumnType = "number"
    levels: tuple[str, ...] = ()
    # What stands beside the numbers, such as "$" or "kg". If there are several, all are ignored.
    units: tuple[str, ...] = ()
    # What stands in for a missing number, if anything may.
    fill: float | None = None

    @property
    def description(self) -> str:
        if self.role != "feature":
            return self.role
        if self.type == "category":
            return f"{len(self.levels):,} categories"
        return f"numbers in {self.units[0]}" if len(self.units) == 1 else f"{self.type}s"


@dataclass(frozen=True)
class Schema:
    layout: Layout
    # In the order in which they are used.
    columns: tuple[Column, ...] = ()
    notation: Notation = field(default_factory=Notation)
    has_header: bool = True
    # What the file had. Another file may have its own.
    delimiter: str = ""
    sheet: str = ""
    # The options of the reference, as the user gave them.
    options: Mapping[str, Any] | None = None
    # The labels of the rows at the foot that sum up the others.
    summary_rows: tuple[str, ...] = ()
    keeps_empty_rows: bool = False
    is_transposed: bool = False
    # Whether a category's first level goes without a feature, as suits a model with an intercept.
    drops_first_level: bool = False
    is_sparse: bool = False
    # Of a libsvm file, the index of the first feature.
    first_index: int | None = None
    # By position, the roles of columns that were read as part of a matrix and then taken out of it.
    taken_out: Mapping[str, Role] = field(default_factory=dict)
    # What the user was told of the guesses.
    warnings: tuple[str, ...] = ()
    # 0 for one that `migration.py` has made from what an earlier release stored.
    version: int = SCHEMA_VERSION

    def having(self, *roles: Role) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    def final_columns(self) -> tuple[Column, ...]:
        """The columns, with the true role of each one that was taken out of the matrix."""
        return tuple(
            replace(column, role=role, reason="the problem's keys say so")
            if (role := self.taken_out.get(str(column.position)))
            else column
            for column in self.columns
        )

    def levels_with_features(self, column: Column) -> tuple[str, ...]:
        return column.levels[1:] if self.drops_first_level else column.levels

    @property
    def feature_names(self) -> list[str]:
        names: list[str] = []
        for column in self.having("feature"):
            if column.type == "category":
                names += (f"{column.name}={level}" for level in self.levels_with_features(column))
            else:
                names.append(column.name)
        return names

    @property
    def feature_columns(self) -> list[Column]:
        """For each feature, the column that it comes from."""
        return [
            column
            for column in self.having("feature")
            for _ in range(len(self.levels_with_features(column)) if column.type == "category" else 1)
        ]

    def digest(self) -> str:
        """A hash of which columns became which features. The hash of the cells does not cover that."""
        features = [(column.name, column.levels) for column in self.having("feature")]
        return "schema:" + hashlib.sha256(json.dumps(features).encode()).hexdigest()[:32]


def to_json(schemas: Mapping[str, Schema]) -> str:
    """The schemas of a run, by the keys of its problem file."""
    return json.dumps(schemas, default=vars)


def from_json(text: str) -> dict[str, Schema]:
    def with_tuples(fields: dict[str, Any]) -> dict[str, Any]:
        return {name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()}

    def restored(fields: dict[str, Any]) -> Schema:
        if fields["version"] > SCHEMA_VERSION:
            raise InputError(f"its schema has format version {fields['version']}; upgrade ncfista to read it")
        columns = [Column(**with_tuples(column)) for column in fields["columns"]]
        notation = Notation(**with_tuples(fields["notation"]))
        return Schema(**with_tuples(fields | {"columns": columns, "notation": notation}))

    try:
        return {key: restored(fields) for key, fields in json.loads(text).items()}
    except (json.JSONDecodeError, AttributeError, KeyError, TypeError) as error:
        raise InputError(f"its stored schema is damaged ({error}); solve or convert again") from None


@dataclass(frozen=True)
class Declared:
    """What a regression's keys say about the columns of its table. It overrides every guess."""

    target: str | None = None
    weights: str | None = None
    exclude: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()
    numbers: tuple[str, ...] = ()
    classifies: bool = False
    has_intercept: bool = False
    impute: bool = False
    offset: str | None = None
    exposure: str | None = None
    groups: str | None = None
    order: str | None = None
    # Whether to note which entries were imputed, so that each fold can impute them again.
    marks_imputed: bool = False
