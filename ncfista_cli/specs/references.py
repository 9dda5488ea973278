"""How a problem file points at data. Nothing here opens a file."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BeforeValidator, Field, GetCoreSchemaHandler, GetJsonSchemaHandler, field_validator
from pydantic_core import CoreSchema, core_schema

from ncfista_cli.specs.base import AnyCase, Count, Natural, Number, Spec

Duplicates: TypeAlias = Literal["error", "mean", "last"]

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMAL_NAMES = {"point": ".", "comma": ","}


def _spelled_out(names: dict[str, str]) -> BeforeValidator:
    return BeforeValidator(lambda value: names.get(value.lower(), value) if isinstance(value, str) else value)


class FileRef(Spec):
    """An array in a file, with the options that settle how it is read."""

    file: str | None = Field(None, description="The file; by default the problem's `data` file.")
    dataset: str | None = Field(None, description="The array's name in a file that holds several.")
    transpose: bool = Field(False, description="Reverse the axes, for column-major writers.")
    layout: Annotated[Literal["matrix", "ratings"], AnyCase] | None = Field(
        None,
        description="Whether a table is a grid of numbers, or has one (row id, column id, value) a line.",
    )
    delimiter: Annotated[str, Field(min_length=1, max_length=8), _spelled_out(_DELIMITER_NAMES)] | None = (
        Field(None, description="What separates cells: the text itself, or tab, space, comma or semicolon.")
    )
    decimal: Annotated[Literal[".", ",", "point", "comma"], _spelled_out(_DECIMAL_NAMES)] | None = Field(
        None, description="The decimal mark; the other mark may then group thousands."
    )
    encoding: str | None = Field(None, description="The text encoding, such as cp1252.")
    header: bool | None = Field(None, description="Whether the first row names the columns.")
    index: bool | None = Field(None, description="Whether the first column holds row labels to leave out.")
    skip_rows: Natural = Field(0, description="Lines to pass over at the top of the file.")
    columns: Annotated[list[Count | str], Field(min_length=1)] | None = Field(
        None,
        description="Columns to read, by name, number from 1 or range such as 5-44; "
        "for ratings: row id, column id, value.",
    )
    exclude: list[Count | str] | None = Field(
        None, description="Columns to leave out, written as in `columns`."
    )
    sheet: Count | str | None = Field(None, description="A workbook's sheet, by name or number from 1.")
    missing: list[Number | str] | None = Field(None, description="Values that mean missing, such as 99.")
    not_missing: list[str] | None = Field(
        None, description="Texts that are values here, though they usually mean missing, such as NA."
    )

    @field_validator("not_missing", mode="before")
    @classmethod
    def _as_texts(cls, value: Any) -> Any:
        """YAML reads null and nan as something other than text."""
        if not isinstance(value, list):
            return None if value is None else [str(value)]
        return ["null" if item is None else str(item) for item in value]

    @field_validator("columns", "exclude", "missing", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return [value] if isinstance(value, str | int | float) else value

    @field_validator("delimiter")
    @classmethod
    def _separates(cls, value: str | None) -> str | None:
        if value and set(value) & set('"\r\n\0'):
            raise ValueError("a quote or a line break cannot separate cells")
        return value


DuplicatesKey = Annotated[
    Annotated[Duplicates, AnyCase] | None, Field(description="What to do with a pair that occurs twice.")
]


class ObservedFileRef(FileRef):
    """Observed entries in a file."""

    duplicates: DuplicatesKey = None


Reference: TypeAlias = str | float | list[Any] | FileRef


def _inline(value: Any) -> Any:
    """Nested lists of floats. An empty entry (null) is a missing one."""
    if isinstance(value, list | tuple):
        return [item if type(item) is float else _inline(item) for item in value]
    if value is None:
        return math.nan
    if isinstance(value, int | float | str):
        return value
    raise ValueError("an inline list holds numbers, or lists of them, but no mappings")


def as_reference(value: Any, mapping: type[FileRef] = FileRef) -> Reference:
    """Pick the form by the value's type, so that a mistake gives one message, not one for each form."""
    if isinstance(value, FileRef) or (isinstance(value, str) and value.strip()):
        return value
    if isinstance(value, dict):
        reference = mapping.model_validate(value)
        if not reference.file and not reference.dataset:
            raise ValueError("give `file`, `dataset` or both")
        return reference
    if isinstance(value, list | tuple):
        return list(_inline(value))
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    raise ValueError("expected an array: /dataset, a file name, file.h5:/dataset, a list or {file: ...}")


def _as_json(value: Any) -> Any:
    if isinstance(value, Spec):
        return value.model_dump(mode="json", exclude_defaults=True)
    if isinstance(value, list):
        return [_as_json(item) for item in value]
    # JSON has no inf or nan; their names read back as the same numbers.
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


class Forms:
    """Tells pydantic how to validate, dump and describe a reference, without building a union."""

    def __init__(self, parse: Callable[[Any], Any], *mappings: type[Spec]) -> None:
        self.parse, self.mappings = parse, mappings

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        dump = core_schema.plain_serializer_function_ser_schema(_as_json)
        return core_schema.no_info_plain_validator_function(self.parse, serialization=dump)

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> dict[str, Any]:
        for mapping in self.mappings:
            mapping.model_rebuild()
        forms = [core_schema.str_schema(), core_schema.float_schema(), core_schema.list_schema()]
        return handler(
            core_schema.union_schema([*forms, *(m.__pydantic_core_schema__ for m in self.mappings)])
        )


ArrayRef = Annotated[Reference, Forms(as_reference, FileRef)]


def _as_column_or_reference(value: Any) -> Reference:
    """YAML reads the name of a column such as 2024 as a number."""
    return str(value) if type(value) is int else as_reference(value)


ColumnOrArray = Annotated[Reference, Forms(_as_column_or_reference, FileRef)]


class TripletsRef(Spec):
    """Observed entries as three arrays of one length."""

    rows: ArrayRef = Field(description="Each entry's row: an id, or with `shape` an index from 0.")
    cols: ArrayRef = Field(description="Each entry's column, in the same way.")
    values: ArrayRef = Field(description="Each entry's value.")
    shape: ArrayRef | None = Field(None, description="[rows, columns] of the whole matrix.")
    duplicates: DuplicatesKey = None


def as_observed(value: Any) -> Reference | TripletsRef:
    if isinstance(value, TripletsRef):
        return value
    if isinstance(value, dict) and value.keys() & {"rows", "cols", "values"}:
        return TripletsRef.model_validate(value)
    return as_reference(value, ObservedFileRef)


ObservedRef = Annotated[Reference | TripletsRef, Forms(as_observed, ObservedFileRef, TripletsRef)]
