"""From an array as stored to the form that solvers use, with the place of any entry that is not allowed."""

from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, Matrix, is_sparse, is_spread
from ncfista_cli.data.memory import require
from ncfista_cli.data.source import NotNumericError
from ncfista_cli.data.stored import dimensions, index_dtype, require_dense
from ncfista_cli.errors import InputError

GAP_MARKS = (99, 999, 9999, 99999, 999.9, 99.99, 999.99)


def as_float(stored: Matrix, name: object) -> Matrix:
    """A C-contiguous float64 ndarray, or a canonical CSR array in which repeated entries are summed."""
    if is_spread(stored):
        return stored
    if 0 in stored.shape:
        raise NotNumericError(f"{name}: is empty ({dimensions(stored.shape)})")
    if is_sparse(stored):
        matrix = stored.tocsr()
        matrix.sum_duplicates()
        index_type = index_dtype(*matrix.shape, matrix.nnz)
        matrix.indices = matrix.indices.astype(index_type, copy=False)
        matrix.indptr = matrix.indptr.astype(index_type, copy=False)
        return matrix
    if stored.dtype.kind == "c":
        refuse(stored, stored.imag != 0, name, "complex values cannot be used")
        stored = stored.real
    if stored.dtype.kind not in "biuf":
        held = (
            f"records with the fields {', '.join(stored.dtype.names)}"
            if stored.dtype.names
            else "text or objects"
        )
        raise NotNumericError(f"{name}: holds {held}, not numbers; store a plain numeric array")
    if stored.dtype != np.float64 or not stored.flags.c_contiguous:
        require_dense(stored.shape, np.dtype(np.float64), name)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(stored, dtype=np.float64, order="C")


def as_dense(matrix: Matrix, name: object) -> Array:
    if is_sparse(matrix):
        require(8 * matrix.shape[0] * matrix.shape[1], f"{name}: a dense copy of {dimensions(matrix.shape)}")
        matrix = matrix.toarray(order="C")
    dense: Array = matrix
    return dense


def as_vector(array: Any, name: object) -> Any:
    if sum(length != 1 for length in array.shape) > 1:
        raise InputError(
            f"{name}: expected a vector (one row or one column), found {dimensions(array.shape)}; "
            "`columns` picks one column, and `decimal: comma` reads 1,5 as one number"
        )
    return (as_dense(array, name) if is_sparse(array) else array).reshape(-1)


def check_entries(
    matrix: Matrix,
    name: object,
    *,
    allow_nan: bool = False,
    allow_inf: bool = False,
    nonnegative: bool = False,
) -> None:
    values = matrix.data if is_sparse(matrix) else matrix
    # The extremes reveal NaN, Inf and negative entries without an array of flags the size of the data.
    lowest, highest = values.min(initial=0.0), values.max(initial=0.0)
    if not (np.isfinite(lowest) and np.isfinite(highest)):
        if not allow_nan:
            refuse(matrix, np.isnan(values), name, "NaN or a missing value cannot be used here")
        if not allow_inf:
            refuse(matrix, np.isinf(values), name, "Inf cannot be used here")
    if nonnegative and not lowest >= 0:
        refuse(matrix, values < 0, name, "negative entries cannot be used here")


def suspect_mark(matrix: Matrix) -> str | None:
    """A warning if an extreme such as 99 or -999 recurs far from the other values, as a gap's mark does."""
    values = matrix.data if is_sparse(matrix) else matrix
    for extreme in (np.fmax.reduce(values, None, initial=0.0), np.fmin.reduce(values, None, initial=0.0)):
        if abs(extreme) in GAP_MARKS:
            others = values[(values != extreme) & (values == values)]
            count = np.count_nonzero(values == extreme)
            if count > 2 and others.size > 2 and (others * np.sign(extreme)).max() < abs(extreme) / 3:
                return (
                    f"{extreme:g} occurs {count:,} times, far from the other values; "
                    f"if it marks a gap, set `missing: {extreme:g}`"
                )
    return None


def refuse(matrix: Matrix, wrong: Any, name: object, cause: str) -> None:
    """Report the first entry flagged in `wrong`, which for a CSR matrix runs over its stored entries."""
    if not wrong.any():
        return
    first = int(np.argmax(wrong))
    if is_sparse(matrix):
        place = [int(np.searchsorted(matrix.indptr, first, side="right")) - 1, int(matrix.indices[first])]
        value = matrix.data[first]
    else:
        place, value = [int(i) for i in np.unravel_index(first, matrix.shape)], matrix.flat[first]
    entry = f"entry {place} (counting from 0)" if place else "the value"
    others = f", the first of {count:,}" if (count := np.count_nonzero(wrong)) > 1 else ""
    raise InputError(f"{name}: {entry} is {value}{others}; {cause}")
