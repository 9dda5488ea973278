"""The Hessian of a weighted least-squares fit on a few columns, with the intercept eliminated."""

import copy
import math
from typing import NamedTuple

import numpy as np

from ncfista_cli.arrays import EPS, Array, Indices, Matrix, is_sparse, is_spread
from ncfista_cli.linalg.gram import DOUBLE_ERROR, SINGLE_DECADES, SINGLE_ERROR, dense_gram
from ncfista_cli.linalg.hessian import LARGEST_FACTORISED, Hessian, Stored
from ncfista_cli.linalg.parallel import summed_over_rows
from ncfista_cli.linalg.spread import ByRow, held_beside, totals
from ncfista_cli.problems.regression.samples import weighted_squares

_LARGEST_SPARSE_GRAM, _FEW_ENTRIES = 150, 10_000
# Multiplications for one Gram matrix: about a second's worth, so that signals are not kept waiting.
_GRAM_WORK = 4e10
_CELLS_AT_ONCE = 2**17
# A Gram matrix of so many dense columns costs as much as the products of a rough solve.
_LARGEST_ROUGH_GRAM = 300
# More than its products: on correlated columns it gains little until gradient steps have settled the signs.
_DENSE_NEWTON_PRICE = 100.0


class FitHessian(Hessian):
    """CᵀWC + ridge·I, where C is the columns less their weighted `means`."""

    def __init__(self, columns: Matrix, weights: Array, centred: bool) -> None:
        self.columns, self.total = columns, float(weights.sum())
        self.means: Array = columns.T @ weights / self.total if centred else np.zeros(columns.shape[1])

    def reduced(self, slope: Array, pull: Array) -> Array:
        """The slope in the coefficients while the intercept, whose slope is `pull`, follows them."""
        return slope - pull * self.means

    def intercept_move(self, pull: Array, move: Array) -> Array:
        """The best move of that intercept, given the move of the coefficients."""
        return -pull / self.total - float(self.means @ move)

    def _settle(self, variances: Array, floors: Array, ridge: float) -> None:
        """A constant column has no curvature, or only rounding; any positive scale serves for it."""
        diagonal = np.where(variances > floors, variances, 0.0) + ridge
        self.diagonal = np.where(diagonal > 0.0, diagonal, diagonal.max(initial=0.0) or 1.0)


def _sparse_gram(columns: Matrix, weights: Array) -> Array:
    scaled = columns.multiply(np.sqrt(weights)[:, None]).tocsc()
    gram: Array = (scaled.T @ scaled).toarray()
    return gram


class Gram(FitHessian, Stored):
    def __init__(
        self, columns: Matrix, weights: Array, centred: bool, ridge: float, may_round: bool = False
    ) -> None:
        super().__init__(columns, weights, centred)
        offsets, is_rounded = self.total * self.means**2, False
        if is_sparse(columns):
            self.matrix = totals(_sparse_gram, columns, ByRow(weights))
            self.matrix -= self.total * np.outer(self.means, self.means)
            floors = 100.0 * EPS * offsets
        else:
            means = self.means if centred else None
            self.matrix, is_rounded = totals(dense_gram, columns, ByRow(weights), means, may_round)
            floors = (1e3 * EPS) ** 2 * offsets
        self.error = SINGLE_ERROR if is_rounded else DOUBLE_ERROR
        self._settle(self.matrix.diagonal(), floors, ridge)
        self.matrix.flat[:: len(self.matrix) + 1] += ridge
        Stored.__init__(self, self.matrix, 0.0, self.diagonal)

    def restricted(self, entries: Indices) -> "Gram":
        """The Gram matrix of these columns, whose indices must rise."""
        if len(entries) == len(self.matrix):
            return self
        part = copy.copy(self)
        part.means = self.means[entries]
        Stored.__init__(part, self.matrix[np.ix_(entries, entries)], 0.0, self.diagonal[entries])
        return part


class Moments(NamedTuple):
    """Of some samples' features, and with `of` then their target, about their own mean."""

    total: float
    means: Array
    covariance: Array

    @classmethod
    def of(cls, X: Matrix, y: Array, weights: Array) -> "Moments":
        """Samples without weight cost nothing."""
        moments: Moments = totals(cls._of_piece, X, ByRow(y), ByRow(weights))
        return moments

    @classmethod
    def _of_piece(cls, X: Array, y: Array, weights: Array) -> "Moments":
        return summed_over_rows(lambda rows: cls._of_band(X[rows], y[rows], weights[rows]), X)

    @classmethod
    def _of_band(cls, X: Array, y: Array, weights: Array) -> "Moments":
        size, rows = X.shape[1] + 1, np.flatnonzero(weights)
        moments = cls(0.0, np.zeros(size), np.zeros((size, size)))
        # Pieces that fit the cache spare a copy of X.
        for first in range(0, len(rows), stride := max(_CELLS_AT_ONCE // size, 2 * size)):
            own = rows[first : first + stride]
            piece, total = np.column_stack([X[own], y[own]]), float(weights[own].sum())
            piece -= (means := weights[own] @ piece / total)
            piece *= np.sqrt(weights[own] / total)[:, None]
            moments += cls(total, means, piece.T @ piece)
        return moments

    def __add__(self, other: "Moments") -> "Moments":  # type: ignore[override]
        return self.pooled([self, other]) if self.total else other

    @classmethod
    def pooled(cls, parts: "list[Moments]") -> "Moments":
        weights = np.array([part.total for part in parts])
        shares, means = weights / weights.sum(), np.array([part.means for part in parts])
        gaps = means - shares @ means
        covariance = (gaps.T * shares) @ gaps
        for share, part in zip(shares, parts, strict=True):
            covariance += share * part.covariance
        return cls(float(weights.sum()), shares @ means, covariance)

    def squared_error(self, coefficients: Array, intercept: float) -> tuple[float, Array]:
        """Half its mean, and the gradient of that in the coefficients and the intercept."""
        both = np.append(coefficients, -1.0)
        bias, product = float(self.means @ both) + intercept, self.covariance @ both
        gradient = product + bias * self.means
        gradient[-1] = bias
        return 0.5 * (max(float(both @ product), 0.0) + bias**2), gradient


class GramPart(FitHessian, Stored):
    """From moments that are at hand, for samples of this `total` weight, and some columns times `factors`."""

    def __init__(
        self,
        moments: Moments,
        total: float,
        entries: Indices,
        factors: Array | None,
        centred: bool,
        ridge: float,
    ) -> None:
        scales = np.ones(len(entries)) if factors is None else factors[entries]
        means = moments.means[entries] * scales
        matrix = moments.covariance[entries].take(entries, axis=1) * np.outer(total * scales, scales)
        self.total, self.means = total, means * centred
        if not centred:
            matrix += np.outer(total * means, means)
        self._settle(matrix.diagonal(), total * (1e3 * EPS * self.means) ** 2, ridge)
        matrix.flat[:: len(matrix) + 1] += ridge
        Stored.__init__(self, matrix, 0.0, self.diagonal)


def _normal_product(
    columns: Matrix, rows: Matrix, weights: Array, d: Array, shift: float | None
) -> tuple[Array, float]:
    """`rows` is the transpose, if it is at hand."""
    image = columns @ d
    if shift is not None:
        image -= shift
    image *= weights
    return (columns.T if rows is None else rows) @ image, 0.0 if shift is None else float(image.sum())


class Implicit(FitHessian):
    """Products with the columns themselves, where the Gram matrix would be too large or too dense."""

    def __init__(self, columns: Matrix, weights: Array, centred: bool, ridge: float, rough: bool) -> None:
        super().__init__(columns, weights, centred)
        self._ridge, self._centred, self.favours_newton = ridge, centred, is_sparse(columns)
        squares = weighted_squares(columns, weights)
        self.work = 10.0 * columns.nnz if is_sparse(columns) else 2.0 * columns.size
        self._settle(squares - self.total * self.means**2, 100.0 * EPS * squares, ridge)
        # Single precision halves the time of a product. It serves unless centring cancels its digits.
        if (
            rough
            and not (is_sparse(columns) or is_spread(columns))
            and (squares < 100.0 * self.diagonal).all()
        ):
            extremes = np.array([self.diagonal.min(), self.diagonal.max(), self.total])
            if (np.abs(np.log10(extremes)) < SINGLE_DECADES).all():
                columns = columns.astype(np.float32)
        self._columns, self._weights = columns, held_beside(columns, weights.astype(columns.dtype))
        # Making a sparse transpose takes as long as a small product.
        self._rows = None if is_spread(columns) else columns.T

    def newton_price(self, face_size: int) -> float:
        return super().newton_price(face_size) if self.favours_newton else _DENSE_NEWTON_PRICE

    def times(self, d: Array) -> Array:
        dtype = self._columns.dtype
        unit = 1.0 if dtype == d.dtype else float(np.abs(d).max()) or 1.0
        shift = float(self.means @ d) / unit if self._centred else None
        scaled = (d / unit).astype(dtype, copy=False)
        arguments = self._columns, self._rows, self._weights, scaled, shift
        sums, total = (
            totals(_normal_product, *arguments) if self._rows is None else _normal_product(*arguments)
        )
        product: Array = sums.astype(np.float64, copy=False)
        if self._centred:
            product -= total * self.means
        product *= unit
        return product + self._ridge * d if self._ridge else product


def gram_is_affordable(columns: Matrix) -> bool:
    samples, size = columns.shape
    return bool(size * (30.0 * columns.nnz if is_sparse(columns) else samples * size) <= _GRAM_WORK)


def prefers_whole_gram(X: Matrix) -> bool:
    """Whether the Gram matrix of all the columns costs less than gathering a few working sets."""
    return not is_sparse(X) and X.shape[1] <= min(X.shape[0] // 2, 400) and gram_is_affordable(X)


def hessian_of(columns: Matrix, weights: Array, centred: bool, ridge: float, rough: bool) -> FitHessian:
    samples, size = columns.shape
    if is_sparse(columns):
        # Its Gram matrix costs as much as a product for every few entries of a row.
        is_cheap = columns.nnz < _FEW_ENTRIES or (not rough and columns.nnz < 4 * samples)
        largest = max(_LARGEST_SPARSE_GRAM, math.sqrt(2.0 * columns.nnz)) * is_cheap
    else:
        largest = _LARGEST_ROUGH_GRAM if rough else max(2 * samples, 500)
    is_small = size <= min(largest, LARGEST_FACTORISED) and gram_is_affordable(columns)
    if is_small:
        return Gram(columns, weights, centred, ridge, may_round=True)
    return Implicit(columns, weights, centred, ridge, rough)
