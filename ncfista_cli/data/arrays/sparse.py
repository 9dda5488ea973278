"""Sparse matrices from untrusted parts, and the checks of size that come before an array is read."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ncfista_cli.arrays import Matrix
from ncfista_cli.data.diagnostics import entry_fault
from ncfista_cli.data.memory import require
from ncfista_cli.errors import InputError


def dimensions(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape)) or "a single number"


def require_dense(shape: Sequence[int], dtype: np.dtype[Any], name: object, reordered: bool = False) -> None:
    """Room for the array as stored and, unless that is already the form in use, for its float64 copy."""
    copied = reordered or dtype != np.float64
    entries = math.prod(int(length) for length in shape)
    require(entries * (dtype.itemsize + 8 * copied), f"{name}: an array of {dimensions(shape)}")


def sparse_shape(shape: Any, entries: int, name: object) -> tuple[int, int]:
    """A declared shape as two integers, once it is known that a matrix of that size fits."""
    lengths = np.asarray(shape).ravel()
    if (
        lengths.size != 2
        or lengths.dtype.kind not in "iuf"
        or not all(0 < n < 2**62 and n % 1 == 0 for n in lengths)
    ):
        raise InputError(f"{name}: the shape must be two positive whole numbers, not {lengths[:5].tolist()}")
    rows, cols = map(int, lengths)
    # Every use of a matrix needs a vector as long as each of its sides.
    require(
        8 * (rows + cols) + 28 * entries, f"{name}: a {rows} x {cols} matrix of {entries:,} stored entries"
    )
    return rows, cols


def check_indices(indices: Any, length: int, name: object) -> None:
    if indices.ndim != 1 or (indices.dtype.kind not in "iu" and indices.size):
        raise InputError(f"{name}: must be a vector of integers")
    if indices.size and (indices.min() < 0 or indices.max() >= length):
        at = int(np.argmax((indices < 0) | (indices >= length)))
        raise entry_fault(name, [at], f"the index is {indices[at]}, outside 0 to {length - 1}")


def _sparse_values(data: Any, count: int, name: object) -> Any:
    if data.dtype.kind == "c" or data.dtype.names:
        raise InputError(f"{name}: holds complex values; only real data can be used")
    if data.ndim != 1 or data.dtype.kind not in "biuf" or len(data) != count:
        raise InputError(f"{name}: `data` must be a vector of {count} numbers, one for each index")
    return data.astype(np.float64, copy=False)


def check_starts(indptr: Any, shape: tuple[int, int], by_column: bool, entries: int, name: object) -> None:
    if indptr.shape != (shape[by_column] + 1,):
        raise InputError(
            f"{name}: `indptr` has {indptr.size} entries, but {'CSC' if by_column else 'CSR'} of shape "
            f"{dimensions(shape)} has {shape[by_column] + 1}; "
            "check the shape and the `encoding-type` attribute"
        )
    check_indices(indptr, entries + 1, f"{name}: `indptr`")
    if indptr[0] != 0 or indptr[-1] != entries or (indptr[1:] < indptr[:-1]).any():
        raise InputError(f"{name}: `indptr` must rise from 0 to the number of stored entries, {entries}")


def compressed_matrix(
    data: Any, indices: Any, indptr: Any, shape: Any, by_column: bool, name: object
) -> Matrix:
    """CSR or CSC. scipy's kernels trust the indices, so a wrong one would read outside the arrays."""
    from scipy import sparse

    shape = sparse_shape(shape, indices.size, name)
    check_starts(indptr, shape, by_column, indices.size, name)
    check_indices(indices, shape[not by_column], f"{name}: `indices`")
    index_type = index_dtype(*shape, len(indices))
    parts = (
        _sparse_values(data, len(indices), name),
        indices.astype(index_type, copy=False),
        indptr.astype(index_type, copy=False),
    )
    return (sparse.csc_array if by_column else sparse.csr_array)(parts, shape=shape)


def coordinate_matrix(data: Any, rows: Any, cols: Any, shape: Any, name: object) -> Matrix:
    """COO, with explicit zeros and repeated pairs kept as they are."""
    from scipy import sparse

    shape = sparse_shape(shape, rows.size, name)
    check_indices(rows, shape[0], f"{name}: rows")
    check_indices(cols, shape[1], f"{name}: columns")
    if len(rows) != len(cols):
        raise InputError(f"{name}: has {len(rows)} row indices but {len(cols)} column indices")
    index_type = index_dtype(*shape)
    places = (rows.astype(index_type, copy=False), cols.astype(index_type, copy=False))
    return sparse.coo_array((_sparse_values(data, len(rows), name), places), shape=shape)


def index_dtype(*sizes: int) -> type[np.signedinteger[Any]]:
    return np.int32 if max(sizes) < 2**31 else np.int64
