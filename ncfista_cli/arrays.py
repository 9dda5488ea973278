"""Array types, and small operations that work alike on dense and sparse matrices."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
# A dense ndarray or a scipy.sparse array, or either kind spread over workers. Naming the sparse class would
# import scipy at start-up.
Matrix: TypeAlias = Any

EPS = float(np.finfo(np.float64).eps)


def inner(a: Array, b: Array) -> float:
    """The Euclidean (Frobenius) inner product of arrays of one shape."""
    return float(np.vdot(a, b))


def norm(a: Array) -> float:
    flat = a.ravel(order="K")
    return math.sqrt(flat.dot(flat))


def is_sparse(matrix: Matrix) -> bool:
    return not (isinstance(matrix, np.ndarray) or getattr(matrix, "is_dense", False))


def is_spread(data: object) -> bool:
    return hasattr(data, "is_spread")


def densified(matrix: Matrix) -> Array:
    dense: Array = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return dense


def stacked(blocks: Sequence[Matrix]) -> Matrix:
    if not any(map(is_sparse, blocks)):
        return np.vstack(blocks)
    from scipy import sparse

    return sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")


def rescaled(matrix: Matrix, rows: Array, columns: Array) -> Matrix:
    if not is_sparse(matrix):
        return rows[:, None] * matrix * columns
    scaled = matrix.tocsr(copy=True)
    scaled.data = scaled.data * np.repeat(rows, np.diff(scaled.indptr)) * columns[scaled.indices]
    return scaled


def inverse_or_one(sizes: Array) -> Array:
    return 1.0 / np.where(sizes > 0.0, sizes, 1.0)


def column_squares(matrix: Matrix) -> Array:
    """The squared length of each column."""
    if is_spread(matrix):
        squares: Array = matrix.column_squares()
    elif is_sparse(matrix):
        squares = np.asarray(matrix.power(2).sum(axis=0))
    else:
        squares = np.einsum("ij,ij->j", matrix, matrix)
    return squares


def squared_norm(matrix: Matrix) -> float:
    if is_spread(matrix):
        return float(column_squares(matrix).sum())
    return norm(matrix.data if is_sparse(matrix) else matrix) ** 2


def dense_columns(matrix: Matrix, indices: Indices) -> Array:
    """A dense copy of these columns."""
    # `take` walks a dense matrix once, where indexing would walk it once for each column.
    return densified(matrix[:, indices] if is_sparse(matrix) else matrix.take(indices, axis=1))


def describe(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape)) or "a scalar"


def at_entries(parameter: Any, indices: Indices) -> Any:
    """A parameter's values at these entries. It is one number for all, or an array with one for each."""
    return parameter[indices] if isinstance(parameter, np.ndarray) else parameter
