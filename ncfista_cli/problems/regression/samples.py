"""The rows that a regression is fitted to, and their standardisation."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ncfista_cli.arrays import EPS, Array, Indices, Matrix, column_squares, is_sparse
from ncfista_cli.errors import InputError
from ncfista_cli.linalg.parallel import summed_over_rows
from ncfista_cli.linalg.spread import ByRow, changed, remembered, totals

_CELLS_AT_ONCE = 2**16


@dataclass(frozen=True)
class Samples:
    X: Matrix
    y: Any
    # Positive, with the mean 1; None if all are equal.
    weights: Array | None = None
    # What is added to Xz + intercept.
    offset: Array | None = None
    # For cross-validation: each row's group or its time, and a sparse 1 for each imputed entry of X.
    groups: Any = None
    order: Array | None = None
    imputed: Matrix = None

    def normalised(self) -> Self:
        """The samples with weights of mean 1. Rows of weight 0 are left out, so that they affect nothing."""
        if self.weights is None:
            return self
        if not self.weights.all():
            return self.take(self.weights.nonzero()[0])
        shares = self.weights / self.weights.max()
        return replace(self, weights=shares / shares.mean() if np.ptp(shares) else None)

    def take(self, rows: Indices) -> Self:
        parts = {name: remembered(part[rows]) for name, part in vars(self).items() if part is not None}
        return type(self)(**parts).normalised()

    def with_offset(self, scores: Array) -> Array:
        return scores if self.offset is None else scores + self.offset

    def mean(self, values: Any) -> float:
        return float(values.mean() if self.weights is None else values @ self.weights / len(values))


def offset_of(vectors: Mapping[Any, Array]) -> Array | None:
    """The offset plus the logarithm of the exposure. An exposure of 0 gives −∞."""
    offset, exposure = vectors.get("offset"), vectors.get("exposure")
    if exposure is None:
        return offset
    if exposure.min(initial=0.0) < 0.0:
        raise InputError(f"the exposure of row {exposure.argmin() + 1} is negative: {exposure.min():g}")
    with np.errstate(divide="ignore"):
        return np.log(exposure) + (0.0 if offset is None else offset)


def weighted_sums(columns: Matrix, weights: Array | None) -> Array:
    sums: Array = columns.sum(axis=0) if weights is None else columns.T @ weights
    return sums


def weighted_squares(columns: Matrix, weights: Array | None) -> Array:
    squares: Array = totals(_weighted_squares, columns, ByRow(weights))
    return squares


def _weighted_squares(columns: Matrix, weights: Array | None) -> Array:
    if is_sparse(columns):
        # Unlike `power`, this copies no indices.
        squares = copy.copy(columns)
        squares.data = np.square(columns.data)
        return weighted_sums(squares, np.ones(columns.shape[0]) if weights is None else weights)

    if weights is not None and columns.flags.f_contiguous and columns.size > _CELLS_AT_ONCE:
        # A few columns at a time stay in the cache, which halves the time.
        stride = max(_CELLS_AT_ONCE // 2 // len(columns), 1)
        firsts = range(0, columns.shape[1], stride)
        return np.concatenate([weights @ np.square(columns[:, first : first + stride]) for first in firsts])

    def of_rows(rows: slice) -> Any:
        if weights is None:
            return column_squares(columns[rows])
        return np.einsum("ij,ij,i->j", columns[rows], columns[rows], weights[rows])

    sums: Array = summed_over_rows(of_rows, columns)
    return sums


@dataclass(frozen=True)
class Scaling:
    """The standardised columns are (X − offsets)/scales."""

    offsets: Array
    scales: Array

    def standard(self, z: Array, intercept: Array) -> tuple[Array, Array]:
        return (z.T * self.scales).T, intercept + self.offsets @ z

    def plain(self, z: Array, intercept: Array) -> tuple[Array, Array]:
        z = (z.T / self.scales).T
        return z, intercept - self.offsets @ z


def _dense_deviations(X: Array, weights: Array | None, means: Array) -> tuple[Array, Array]:
    """The sums of X − means, and of its squares."""
    sums, squares = np.zeros((2, len(means)))
    for first in range(0, len(X), stride := max(_CELLS_AT_ONCE // len(means), 8)):
        part, own = X[first : first + stride] - means, None if weights is None else weights[first:][:stride]
        sums += weighted_sums(part, own)
        squares += _weighted_squares(part, own)
    return sums, squares


def _stored_deviations(X: Matrix, weights: Array | None, means: Array) -> tuple[Any, Any, Any]:
    """Of each column's stored entries: the squares of X − means, their weight and their number."""
    X = X.tocsr()
    shares = np.repeat(np.ones(X.shape[0]) if weights is None else weights, np.diff(X.indptr))
    return (
        np.bincount(X.indices, shares * (X.data - means[X.indices]) ** 2, len(means)),
        np.bincount(X.indices, shares, len(means)),
        np.bincount(X.indices, minlength=len(means)),
    )


def _divided(X: Matrix, offsets: Array, scales: Array) -> Matrix:
    if not is_sparse(X):
        return X / scales
    X = X.tocsr()
    data = (X.data - offsets[X.indices]) / scales[X.indices]
    return type(X)((data, X.indices, X.indptr), shape=X.shape)


def _centred(X: Array, means: Array, errors: Array, scales: Array) -> Array:
    X = X - means
    X -= errors
    X /= scales
    return X


def standardised(samples: Samples, has_intercept: bool, is_from_table: bool) -> tuple[Matrix, Scaling]:
    """Columns with a standard deviation of 1.

    Centring changes only the meaning of the intercept, so a sparse X does without, and stays sparse.
    If it is from a table, its columns of numbers are full anyway, and so are centred.
    """
    X, weights, count = samples.X, samples.weights, samples.X.shape[0]
    means = rough_means = weighted_sums(X, weights) / count
    if is_sparse(X):
        squares, present, stored = totals(_stored_deviations, X, ByRow(weights), means)
        squares = squares + np.where(stored == count, 0.0, np.maximum(count - present, 0.0)) * means**2
    else:
        # A long sum leaves an error in the mean, which would pass for the variance of a constant column.
        sums, squares = totals(_dense_deviations, X, ByRow(weights), means)
        errors = sums / count
        means, squares = means + errors, np.maximum(squares - sums * errors, 0.0)
    deviations = np.sqrt(squares / count)
    is_constant = deviations <= (count if is_sparse(X) else 4.0) * EPS * np.abs(means)
    scales = np.where(is_constant, np.where(means == 0.0, 1.0, np.abs(means)), deviations)
    if is_sparse(X) or not has_intercept:
        offsets = np.zeros_like(means)
        if is_sparse(X) and is_from_table and has_intercept:
            offsets = np.where((stored == count) & ~is_constant, means, 0.0)
        return remembered(changed(_divided, X, offsets, scales)), Scaling(offsets, scales)
    X = changed(_centred, X, rough_means, errors, np.where(is_constant, np.inf, scales))
    return remembered(X), Scaling(means, scales)
