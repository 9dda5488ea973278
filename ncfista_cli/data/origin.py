"""Where one array comes from, and how its content becomes the form that was asked for."""

import contextlib
import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, Matrix, is_sparse
from ncfista_cli.data.ids import Ids, as_ids
from ncfista_cli.data.locations import inline_array
from ncfista_cli.data.names import Labelled, listed, order_by_name, reordered
from ncfista_cli.data.numeric import as_dense, as_float, as_vector, check_entries, suspect_mark
from ncfista_cli.data.observations import Observations, Triplets, check_mask
from ncfista_cli.data.readers import formats
from ncfista_cli.data.readers.tenx import companions
from ncfista_cli.data.source import Purpose, Source, TextCellError
from ncfista_cli.data.stored import coordinate_matrix, dimensions
from ncfista_cli.data.table import Table
from ncfista_cli.errors import InputError
from ncfista_cli.specs.references import Reference


@dataclasses.dataclass(frozen=True)
class Origin:
    """Where one array comes from: a file, or else the reference itself."""

    ref: Reference
    source: Source | None

    def __str__(self) -> str:
        return str(self.source or "inline data")

    def read(self, purpose: Purpose) -> Any:
        if self.source is not None:
            return formats.read(self.source, purpose)
        if purpose == "table":
            raise InputError("a table must be in a file")
        return Labelled(inline_array(self.ref, are_ids=purpose in ("ids", "pairs")))

    def labelled(self, purpose: Purpose) -> Labelled:
        content = self.read(purpose)
        if isinstance(content, Triplets):
            seen = content.observations(getattr(self.ref, "duplicates", None) or "error", str(self))
            matrix = coordinate_matrix(seen.values, seen.rows, seen.cols, seen.shape, self)
            return Labelled(matrix, seen.row_ids, seen.col_ids)
        labelled: Labelled = content
        return labelled

    def numbers(self, purpose: Purpose = "array") -> Matrix:
        return as_float(self.labelled(purpose).values, self)

    def observations(
        self, collect: Callable[..., Triplets], duplicates: str, *others: "Origin"
    ) -> Observations:
        return collect(self, *others).observations(duplicates, str(self))

    def check_entries(self, values: Any, **rules: bool) -> None:
        check_entries(values, self, **rules)

    def check_marks(self, values: Any, column: str | None = None) -> None:
        if self.source and (doubt := suspect_mark(values)):
            self.source.warn(doubt if column is None else f"in the column {column!r}, {doubt}")

    def ids(self) -> Any:
        content = self.read("ids")
        if isinstance(content, Triplets):
            raise InputError(f"{self}: expected a vector of ids, found a whole table of ratings")
        return as_vector(content.values, self)

    def files(self) -> list[Path]:
        return [self.source.path, *companions(self.source.path)] if self.source else []

    def identity(self) -> object:
        stats = ((path.resolve(), path.stat()) for path in self.files())
        return repr(self.ref), *(
            (path, s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for path, s in stats
        )


def reshaped(content: Labelled, shaped: Callable[[Any, object], Any], origin: Origin) -> Labelled:
    if (
        shaped is as_vector
        and content.values.ndim == 2
        and content.values.shape[1] > 1 == content.values.shape[0]
    ):
        content = content.transposed()
    return dataclasses.replace(content, values=shaped(as_float(content.values, origin), origin))


def labels_in(origin: Origin, allow_missing: bool) -> Labelled:
    is_libsvm = origin.source and formats.format_of(origin.source) == "libsvm"
    try:
        if origin.source is None and any(
            isinstance(cell, str) for cell in np.ravel(np.array(origin.ref, object))
        ):
            with contextlib.suppress(InputError):
                return checked_numbers(origin.labelled("vector"), origin, allow_missing)
            content = origin.labelled("ids")
        else:
            content = origin.labelled("incomplete" if allow_missing and not is_libsvm else "vector")
    except TextCellError:
        content = _text_column(origin)
    if content.values.dtype.kind not in "OSUT":
        return checked_numbers(content, origin, allow_missing)
    texts = as_ids(as_vector(content.values, origin), origin).astype(str)
    if not allow_missing and (texts == "").any():
        raise InputError(
            f"{origin}: the label in row {int((texts == '').argmax()) + 1} of the data is missing"
        )
    return dataclasses.replace(content, values=texts)


def checked_numbers(content: Labelled, origin: Origin, allow_missing: bool) -> Labelled:
    content = reshaped(content, as_vector, origin)
    check_entries(content.values, origin, allow_nan=allow_missing)
    return content


def _text_column(origin: Origin) -> Labelled:
    if origin.source:
        origin.source.found.columns.clear()
    table: Table = origin.read("table")
    names = [column.name for column in table.columns if column.role != "row names"] or table.names
    if len(names) != 1 or (column := table.column(names[0])).kind != "text":
        raise InputError(
            f"{origin}: expected one column of numbers or labels, found {listed(names)}; `columns` picks one"
        )
    return Labelled(np.array(column.texts(), dtype=str), table.row_names, np.array(names, dtype=str))


def as_stored(array: Matrix, name: object) -> Matrix:
    return array


def as_matrix(array: Matrix, name: object) -> Matrix:
    if array.ndim != 2:
        raise InputError(f"{name}: expected a matrix with two axes, found shape {list(array.shape)}")
    return array


def as_scalar(array: Matrix, name: object) -> Array:
    if any(length != 1 for length in array.shape):
        raise InputError(f"{name}: expected a single number, found {dimensions(array.shape)}")
    return as_dense(array, name).reshape(())


def from_triplets(rows: Origin, cols: Origin, values: Origin, shape: Origin | None = None) -> Triplets:
    parts = rows.ids(), cols.ids(), as_vector(values.numbers("vector"), values)
    check_entries(parts[2], values)
    name = str(rows.source.path if rows.source else rows)
    if shape is None:
        return Triplets.from_ids(*parts, name)
    return Triplets.from_indices(*parts, as_vector(shape.numbers(), shape), name)


def _flags(mask: Origin, observed: Labelled) -> Matrix:
    """A mask's entries, in the order of the observed matrix if both have names."""
    given = mask.labelled("array")
    check_mask(flags := as_float(given.values, mask), str(mask))
    if mask.source is None or flags.shape != observed.values.shape:
        return flags
    sides = ("row", observed.row_names, given.row_names), ("column", observed.col_names, given.col_names)
    for axis, (noun, ours, theirs) in enumerate(sides):
        if (order := order_by_name(ours, theirs, noun, mask, mask.source.warn)) is not None:
            flags = reordered(flags, order, axis)
    return flags


def from_matrix(observed: Origin, mask: Origin | None = None) -> Triplets:
    content = observed.read("observed" if mask is None else "incomplete")
    if isinstance(content, Triplets):
        if mask is not None:
            raise InputError(f"{observed}: ratings already say which entries are observed; remove `mask`")
        return content
    matrix, flags = content.values, mask and _flags(mask, content)
    if is_sparse(matrix) and observed.source and observed.source.options.missing and mask is None:
        matrix = matrix.tocoo()
        kept = ~np.isnan(matrix.data)
        matrix = coordinate_matrix(
            matrix.data[kept], matrix.row[kept], matrix.col[kept], matrix.shape, observed
        )
    seen = Triplets.from_matrix(matrix, flags, str(observed))
    if mask is not None or not content.has_ids:
        first = observed.source.first_row if observed.source else 0
        return dataclasses.replace(seen, row_ids=seen.row_ids + first)
    return Triplets.from_codes(
        seen.rows, seen.cols, seen.values, content.row_names, content.col_names, str(observed)
    )


def pairs_in(origin: Origin) -> tuple[Ids, Ids]:
    content = origin.read("pairs")
    if isinstance(content, Triplets):
        return content.row_ids[content.rows], content.col_ids[content.cols]
    content = content.values
    if is_sparse(content):
        stored = content.tocoo()
        return stored.row.astype(np.int64), stored.col.astype(np.int64)
    if content.ndim != 2 or content.shape[1] < 2:
        raise InputError(
            f"{origin}: expected a row id and a column id in each row, found {dimensions(content.shape)}"
        )
    return as_ids(content[:, 0], origin), as_ids(content[:, 1], origin)
