"""The observed entries of a matrix, from any of the forms in which they are stored."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, Indices, Matrix, is_sparse
from ncfista_cli.data.arrays.checks import as_dense, as_float, as_vector, check_entries, refuse
from ncfista_cli.data.arrays.ids import Ids, as_ids, factorize, locate
from ncfista_cli.data.arrays.sparse import check_indices, dimensions, index_dtype, sparse_shape
from ncfista_cli.data.diagnostics import DataError, Diagnostic, Place, Remedy, entry_fault
from ncfista_cli.data.memory import require
from ncfista_cli.errors import InputError
from ncfista_cli.linalg.spread import changed


class NoEntries(InputError):
    """Nothing is observed."""


@dataclass(frozen=True)
class Observations:
    """Entry k is `values[k]` at (`rows[k]`, `cols[k]`). Entries are distinct and in row-major order."""

    rows: Indices
    cols: Indices
    values: Array
    row_ids: Ids
    col_ids: Ids

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_ids), len(self.col_ids)

    def positions_in(self, other: "Observations") -> tuple[Indices, Indices]:
        """Each entry's row and column as `other` numbers them, or -1 for an id that it lacks."""
        rows, cols = locate(self.row_ids, other.row_ids), locate(self.col_ids, other.col_ids)
        return changed(np.take, rows, self.rows), changed(np.take, cols, self.cols)


def _entry(position: int) -> Place:
    return Place(entry=(position,))


@dataclass(frozen=True)
class Triplets:
    """Entries in the order of their file, where a pair may occur twice. `place` says where one stands."""

    rows: Indices
    cols: Indices
    values: Array
    row_ids: Ids
    col_ids: Ids
    place: Callable[[int], Place] = _entry

    @classmethod
    def from_ids(cls, rows: Any, cols: Any, values: Any, name: str) -> "Triplets":
        row_codes, row_ids = factorize(as_ids(rows, f"{name}: rows"))
        col_codes, col_ids = factorize(as_ids(cols, f"{name}: cols"))
        return cls(row_codes, col_codes, _values(rows, cols, values, name), row_ids, col_ids)

    @classmethod
    def from_codes(
        cls,
        rows: Any,
        cols: Any,
        values: Any,
        row_ids: Any,
        col_ids: Any,
        name: str,
        place: Callable[[int], Place] = _entry,
    ) -> "Triplets":
        """`rows` and `cols` are positions in lists of ids, which may be in any order."""
        row_order, row_ids = factorize(as_ids(row_ids, name))
        col_order, col_ids = factorize(as_ids(col_ids, name))
        rows, cols = _renumbered(rows, row_order), _renumbered(cols, col_order)
        return cls(rows, cols, _values(rows, cols, values, name), row_ids, col_ids, place)

    @classmethod
    def from_indices(cls, rows: Any, cols: Any, values: Any, shape: Any, name: str) -> "Triplets":
        height, width = sparse_shape(shape, 0, name)
        values = _values(rows, cols, values, name)
        places = []
        for indices, length, label in ((rows, height, "rows"), (cols, width, "cols")):
            whole = indices if indices.dtype.kind in "iu" else as_ids(indices, f"{name}: {label}")
            check_indices(whole, length, f"{name}: {label}")
            places.append(whole.astype(index_dtype(height, width), copy=False))
        return cls(places[0], places[1], values, np.arange(height), np.arange(width))

    @classmethod
    def from_matrix(cls, matrix: Matrix, mask: Matrix | None, name: str) -> "Triplets":
        """A sparse matrix's stored entries, a dense one's entries other than NaN, or those under the mask."""
        if matrix.ndim != 2:
            raise InputError(f"{name}: expected a matrix, found {dimensions(matrix.shape)}")
        if mask is None and is_sparse(matrix):
            stored = matrix.tocoo()
            if not np.isfinite(stored.data).all():
                check_entries(as_float(stored, name), name)
            return cls.from_indices(stored.row, stored.col, stored.data, stored.shape, name)
        matrix = as_float(matrix, name)
        if mask is not None and mask.shape != matrix.shape:
            raise InputError(
                f"{name}: is {dimensions(matrix.shape)} but its mask is {dimensions(mask.shape)}"
            )
        if mask is None:
            mask = ~np.isnan(matrix)
        count = mask.nnz if is_sparse(mask) else int(np.count_nonzero(mask))
        require(32 * count, f"{name}: listing {count:,} observed entries")
        rows, cols = mask.nonzero()
        values = as_dense(matrix[rows, cols], name).ravel()
        if (wrong := ~np.isfinite(values)).any():
            at = int(wrong.argmax())
            cause = f"the value is {values[at]}; an observed entry must be finite"
            raise entry_fault(name, [int(rows[at]), int(cols[at])], cause)
        return cls.from_indices(rows, cols, values, matrix.shape, name)

    def transposed(self) -> "Triplets":
        return Triplets(self.cols, self.rows, self.values, self.col_ids, self.row_ids, self.place)

    def observations(self, duplicates: str, name: str) -> Observations:
        require(40 * len(self.rows), f"{name}: sorting {len(self.rows):,} observed entries")
        rows, cols, values = self.rows, self.cols, self.values
        keys = rows.astype(np.int64) * len(self.col_ids) + cols
        if not (keys[1:] > keys[:-1]).all():
            order = _stable_order(keys)
            keys, values = keys[order], values[order]
            first = np.concatenate(([True], keys[1:] != keys[:-1]))
            if not first.all():
                if duplicates == "error":
                    raise self._repeated(order, first, name)
                starts = np.flatnonzero(first)
                ends = np.append(starts[1:], len(keys))
                mean = duplicates == "mean"
                values = np.add.reduceat(values, starts) / (ends - starts) if mean else values[ends - 1]
                order = order[starts]
            rows, cols = rows[order], cols[order]
        return Observations(rows, cols, values, self.row_ids, self.col_ids)

    def _repeated(self, order: Indices, first: Any, name: str) -> InputError:
        repeats = np.flatnonzero(~first)
        at = repeats[order[repeats].argmin()]
        earlier, later = int(order[at - 1]), int(order[at])
        pair = (self.row_ids[self.rows[later]].item(), self.col_ids[self.cols[later]].item())
        cause = f"the pair {pair} repeats {self.place(earlier)} ({len(repeats):,} repeated in all)"
        remedy = Remedy("set {} or {}", ("duplicates", "mean"), ("duplicates", "last"))
        return DataError(Diagnostic("error", cause, remedy, name, self.place(later)))


def _renumbered(codes: Indices, order: Indices) -> Indices:
    is_sorted = np.array_equal(order, np.arange(len(order)))
    return codes.astype(order.dtype, copy=False) if is_sorted else order[codes]


def _stable_order(keys: Indices) -> Indices:
    bits = len(keys).bit_length()
    if int(keys.max()).bit_length() + bits > 63:
        return np.argsort(keys, kind="stable")
    # Sorting values is several times faster than sorting indices, so each key carries its position.
    packed = keys << bits
    packed |= np.arange(len(keys))
    packed.sort()
    packed &= (1 << bits) - 1
    return packed


def _values(rows: Any, cols: Any, values: Any, name: str) -> Array:
    if not len(rows) == len(cols) == len(values):
        raise InputError(
            f"{name}: rows, cols and values differ in length: {len(rows)}, {len(cols)}, {len(values)}"
        )
    if not len(values):
        raise NoEntries(f"{name}: has no observed entries")
    numbers: Array = as_vector(as_float(values, f"{name}: values"), name)
    check_entries(numbers, f"{name}: values")
    return numbers


def check_mask(mask: Matrix, name: str) -> None:
    flags = mask.data if is_sparse(mask) else mask
    refuse(
        mask, (flags != 0) & (flags != 1), name, "a mask holds 1 where an entry is observed, and 0 elsewhere"
    )
