"""Hashes of loaded data, by which a run knows its inputs again, in any format.

SHA-256 must see all the bytes in order, so workers cannot share it. For them there is a checksum that is the
same however the rows are divided. It tells data that have changed by accident, but could be forged.
"""

import functools
import hashlib
import itertools
import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, Indices, Matrix, is_sparse, is_spread
from ncfista_cli.data.arrays.labelled import Labelled
from ncfista_cli.data.arrays.observations import Observations
from ncfista_cli.linalg.spread import first_rows, totals

_AT_ONCE = 2**15
_ODD = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD6E8FEB86659FD93)


@dataclass(frozen=True)
class Digest:
    shape: list[int]
    # None for spread data.
    sha256: str | None
    # Only a run that may go on elsewhere needs it. It gives None for what is never spread, such as a vector.
    checksum: Callable[[], str | None]
    # Names stay out of the other two, so that those are the same for the same numbers in any format.
    names: str | None = None

    @classmethod
    def of(cls, value: Any) -> "Digest":
        held = value.values if isinstance(value, Labelled) else value
        shape = [len(held[0]), 2] if isinstance(held, tuple) else [int(n) for n in held.shape]
        names = names_digest(getattr(value, "row_names", None), getattr(value, "col_names", None))
        if is_spread(getattr(value, "values", None)):
            # At once, since the workers may later drop what it is computed from.
            known = _checksum(value)
            return cls(shape, None, lambda: known, names)
        return cls(shape, sha256_of(arrays_in(value)), functools.cache(lambda: _checksum(value)), names)

    def with_order(self, positions: Indices) -> "Digest":
        """The digest of the same data, of which only these rows or columns are used, in this order."""

        def extended(digest: str | None) -> str | None:
            return digest and hashlib.sha256(digest.encode() + positions.astype("<i8").tobytes()).hexdigest()

        return Digest(self.shape, extended(self.sha256), lambda: extended(self.checksum()), self.names)


def arrays_in(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        return [value]
    if isinstance(value, Labelled):
        return arrays_in(value.values)
    if hasattr(value, "indptr"):
        return [np.array(value.shape), value.indptr, value.indices, value.data]
    return list(value if isinstance(value, tuple) else vars(value).values())


def sha256_of(arrays: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(f"{array.dtype.str}{array.shape}".encode())
        digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def names_digest(*sides: Any) -> str | None:
    if all(names is None for names in sides):
        return None
    digest = hashlib.sha256()
    for names in sides:
        digest.update(b"|" if names is None else np.asarray(names).astype(str).tobytes() + b"|")
    return digest.hexdigest()[:16]


def _scrambled(words: Any) -> Any:
    """Mix the bits in place. Every bit of a word changes about half the bits of the result."""
    for factor in _ODD:
        words ^= words >> np.uint64(32)
        words *= factor
    return words


def _codes(indices: Indices, factor: Any) -> Any:
    return _scrambled((indices.astype(np.uint64) + np.uint64(1)) * factor)


def _sum(rows: Indices, col_codes: Any, values: Array) -> int:
    words = values.view(np.uint64) + col_codes
    words += _codes(rows, _ODD[0])
    return int(_scrambled(words).sum())


def _of_entries(rows: Indices, cols: Indices, values: Array) -> int:
    runs = (slice(first, first + _AT_ONCE) for first in range(0, len(values), _AT_ONCE))
    return sum(_sum(rows[run], _codes(cols[run], _ODD[1]), values[run]) for run in runs)


def sum_of_matrix(matrix: Matrix, first: int) -> int:
    height = max(1, _AT_ONCE * matrix.shape[0] // max(1, matrix.size))
    total, col_codes = 0, _codes(np.arange(matrix.shape[1]), _ODD[1])
    for top, bottom in itertools.pairwise([*range(0, matrix.shape[0], height), matrix.shape[0]]):
        rows = np.arange(first + top, first + bottom)
        if is_sparse(matrix):
            starts = matrix.indptr[top : bottom + 1]
            run = slice(starts[0], starts[-1])
            total += _sum(np.repeat(rows, np.diff(starts)), col_codes[matrix.indices[run]], matrix.data[run])
        else:
            total += _sum(rows[:, None], col_codes, matrix[top:bottom])
    return total


def sum_of_columns(block: Array, first_row: int, places: list[int]) -> int:
    """The checksum of the columns in these places of a table. `block` has a row for each."""
    rows, col_codes = np.arange(first_row, first_row + block.shape[1]), _codes(np.array(places), _ODD[1])
    # A missing value may have either sign.
    return _sum(rows, col_codes[:, None], np.where(np.isnan(block), np.nan, block))


def checksum_of(total: int, description: Any) -> str:
    """A checksum from the sum over all entries, and from what else tells the data apart."""
    return hashlib.sha256(json.dumps([total % 2**64, description]).encode()).hexdigest()[:32]


def _checksum(value: Any) -> str | None:
    if isinstance(value, Observations):
        # Text is stored in cells of any width that holds it.
        ids = (
            np.array(side.tolist()) if side.dtype.kind == "U" else side
            for side in (value.row_ids, value.col_ids)
        )
        hashes = [hashlib.sha256(side.tobytes()).hexdigest() for side in ids]
        return checksum_of(totals(_of_entries, value.rows, value.cols, value.values), hashes)
    if isinstance(value, Labelled) and value.values.ndim == 2:
        return checksum_of(totals(sum_of_matrix, value.values, first_rows(value.values)), value.values.shape)
    return None
