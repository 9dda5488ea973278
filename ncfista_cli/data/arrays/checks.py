"""From an array as stored to the form that solvers use, with the place of any entry that is not allowed."""

from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, Matrix, is_sparse, is_spread
from ncfista_cli.data.arrays.sparse import dimensions, index_dtype, require_dense
from ncfista_cli.data.diagnostics import NotNumericError, Remedy, Reporter, entry_fault
from ncfista_cli.data.memory import require
from ncfista_cli.errors import InputError
from ncfista_cli.linalg.spread import by_piece, first_rows, totals

# Numbers that often stand for a missing value.
MISSING_CODES = (99, 999, 9999, 99999, 999.9, 99.99, 999.99)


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


def as_matrix(array: Matrix, name: object) -> Matrix:
    if array.ndim != 2:
        raise InputError(f"{name}: expected a matrix with two axes, found shape {list(array.shape)}")
    return array


def as_scalar(array: Matrix, name: object) -> Array:
    if any(length != 1 for length in array.shape):
        raise InputError(f"{name}: expected a single number, found {dimensions(array.shape)}")
    return as_dense(array, name).reshape(())


def check_entries(
    matrix: Matrix,
    name: object,
    *,
    allow_nan: bool = False,
    allow_inf: bool = False,
    nonnegative: bool = False,
) -> None:
    by_piece(_check_rows, matrix, first_rows(matrix), str(name), allow_nan, allow_inf, nonnegative)


def _check_rows(
    rows: Matrix, first: int, name: str, allow_nan: bool, allow_inf: bool, nonnegative: bool
) -> None:
    values = _stored(rows)
    # The extremes reveal NaN, Inf and negative entries without an array of flags the size of the data.
    lowest, highest = values.min(initial=0.0), values.max(initial=0.0)
    if not (np.isfinite(lowest) and np.isfinite(highest)):
        if not allow_nan:
            refuse(rows, np.isnan(values), name, "NaN or a missing value cannot be used here", first)
        if not allow_inf:
            refuse(rows, np.isinf(values), name, "Inf cannot be used here", first)
    if nonnegative and not lowest >= 0:
        refuse(rows, values < 0, name, "negative entries cannot be used here", first)


def _stored(matrix: Matrix) -> Array:
    values: Array = matrix.data if is_sparse(matrix) else matrix
    return values


def _extremes(matrix: Matrix) -> tuple[float, float]:
    return np.fmax.reduce(_stored(matrix), None, initial=0.0), np.fmin.reduce(
        _stored(matrix), None, initial=0.0
    )


def _counts_around(matrix: Matrix, code: float) -> Array:
    """How many values are the code, how many are not, and how many of those come near it."""
    values = _stored(matrix)
    others = values[(values != code) & ~np.isnan(values)]
    return np.array([np.count_nonzero(values == code), others.size, np.count_nonzero(others / code >= 1 / 3)])


def likely_missing_code(matrix: Matrix) -> tuple[float, int] | None:
    """An extreme such as 99 or -999 that recurs far from the other values, with its count."""
    highs, lows = zip(*by_piece(_extremes, matrix), strict=True)
    for extreme in (float(max(highs)), float(min(lows))):
        # In single precision, 999.9 is another number.
        if abs(code := round(extreme, 3)) in MISSING_CODES:
            count, others, near = totals(_counts_around, matrix, extreme)
            if count > 2 and others > 2 and not near:
                return int(code) if code.is_integer() else code, int(count)
    return None


def warn_of_missing_code(matrix: Matrix, about: Reporter, column: str | None = None) -> None:
    if found := likely_missing_code(matrix):
        where = "" if column is None else f"in the column {column!r}, "
        about.warn(
            f"{where}{found[0]} occurs {found[1]:,} times, far from the other values",
            Remedy("if it marks a missing value, set {}", ("missing", found[0])),
        )


def with_missing(values: Any, codes: list[float]) -> Any:
    """With NaN in place of these numbers, also as a narrower float has rounded them."""
    if not codes or values.dtype.kind not in "iuf":
        return values
    with np.errstate(over="ignore"):
        rounded = np.array(codes, np.float16 if values.dtype == np.float16 else np.float32)
    if values.dtype.kind == "f":
        # A whole number that was rounded would hit its neighbours in a column of integers.
        is_safe = np.isfinite(rounded) & ((values.itemsize < 8) | (rounded != np.floor(rounded)))
        codes = [*codes, *rounded[is_safe].tolist()]
    return np.where(np.isin(values, np.array(codes)), np.nan, values)


def refuse(matrix: Matrix, wrong: Any, name: object, cause: str, first_row: int = 0) -> None:
    """Report the first entry flagged in `wrong`, which for a CSR matrix runs over its stored entries."""
    if not wrong.any():
        return
    at = int(np.argmax(wrong))
    if is_sparse(matrix):
        entry = [int(np.searchsorted(matrix.indptr, at, side="right")) - 1, int(matrix.indices[at])]
    else:
        entry = [int(i) for i in np.unravel_index(at, matrix.shape)]
    if entry:
        entry[0] += first_row
    raise entry_fault(name, entry, f"the value is {_stored(matrix).flat[at]}; {cause}")
