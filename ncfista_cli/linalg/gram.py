"""The weighted Gram matrix of dense columns, in single precision where that serves."""

import numpy as np

from ncfista_cli.arrays import EPS, Array
from ncfista_cli.linalg.eigen import is_positive_definite
from ncfista_cli.linalg.parallel import summed_over_rows

# The error of an entry, relative to the lengths of its two columns.
DOUBLE_ERROR, SINGLE_ERROR = 10.0 * EPS, 1e-7
# Squares within so many decades of 1 neither overflow nor underflow in single precision.
SINGLE_DECADES = 12
# For columns of unit length. A Newton step with the rounded matrix then still gains some three digits.
_LEAST_EIGENVALUE = 1e-4
# The rows for each column in a trial of the conditioning, and the least share of all that it may take.
_TRIAL_ROWS, _TRIAL_SHARE = 4, 0.1
_FEWEST_CELLS, _CELLS_AT_ONCE = 2**20, 2**18


def _summed(columns: Array, weights: Array, means: Array | None, dtype: type) -> Array:
    """Bands of rows that fit the cache spare a copy of all the columns."""
    size, largest = columns.shape[1], float(weights.max(initial=0.0))
    roots = None if (weights == largest).all() else np.sqrt(weights / largest).astype(dtype)[:, None]
    stride = max(_CELLS_AT_ONCE // size, 4 * size)

    def of_rows(part: slice) -> Array:
        own = columns[part]
        if roots is None and means is None and dtype is np.float64:
            return own.T @ own
        total = np.zeros((size, size))
        room: Array = np.empty_like(own[:stride], dtype)
        for first in range(0, len(own), stride):
            rows, band = slice(first, first + stride), room[: len(own) - first]
            if means is None:
                band[...] = own[rows]
            else:
                np.subtract(own[rows], means, out=band)
            if roots is not None:
                band *= roots[part][rows]
            total += band.T @ band
        return total

    gram = summed_over_rows(of_rows, columns)
    gram *= largest
    return gram


def _bears_rounding(gram: Array, weights: Array) -> bool:
    squares = gram.diagonal()
    if not (np.abs(np.log10(squares / weights.max())) < 2 * SINGLE_DECADES).all():
        return False
    return is_positive_definite(gram - np.diag(_LEAST_EIGENVALUE * squares))


def dense_gram(columns: Array, weights: Array, means: Array | None) -> tuple[Array, bool]:
    """CᵀWC for C = columns − means, and whether it was made in single precision, in half the time."""
    step = len(columns) // (_TRIAL_ROWS * columns.shape[1])
    if step * _TRIAL_SHARE >= 1.0 and columns.size >= _FEWEST_CELLS:
        with np.errstate(all="ignore"):
            gram = _summed(columns[::step], weights[::step], means, np.float32)
            if _bears_rounding(gram, weights):
                gram = _summed(columns, weights, means, np.float32)
            # The trial may have missed a row that dwarfs the rest.
            if _bears_rounding(gram, weights):
                return gram, True
    return _summed(columns, weights, means, np.float64), False
