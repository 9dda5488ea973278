"""The Hessian of a weighted least-squares fit on a few columns, with the intercept eliminated."""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ncfista_cli.arrays import (
    EPS,
    Array,
    Indices,
    Matrix,
    at_entries,
    column_squares,
    densified,
    is_sparse,
    is_spread,
)
from ncfista_cli.linalg.gram import DOUBLE_ERROR, SINGLE_DECADES, SINGLE_ERROR, dense_gram
from ncfista_cli.linalg.hessian import LARGEST_FACTORISED, Hessian, Stored
from ncfista_cli.linalg.spread import ByRow, held_beside, totals
from ncfista_cli.problems.regression.samples import weighted_squares
from ncfista_cli.prox.entrywise import Ridge

# The thresholds on size choose between a matrix and products with the columns, and so change only the time.
_LARGEST_SPARSE_GRAM, _FEW_ENTRIES = 150, 10_000
# Multiplications for one Gram matrix: about a second's worth, so that signals are not kept waiting.
_GRAM_WORK = 4e10
# Many solves repay a Gram matrix of so many columns, even if these are sparse or outnumber the samples.
_LARGEST_CHEAP_GRAM = 600
# A Gram matrix of so many dense columns costs as much as the products of a rough solve.
_LARGEST_ROUGH_GRAM = 300
# More than its products: on correlated columns it gains little until gradient steps have settled the signs.
_DENSE_NEWTON_PRICE = 100.0


class Intercepts(NamedTuple):
    """How the intercepts follow a move of the coefficients, so that a model can leave them out."""

    # Outputs × coefficients: the weighted means of the columns.
    means: Array
    # The inverse of the Hessian in the intercepts alone.
    inverse: Array

    @classmethod
    def single(cls, means: Array, total_weight: float) -> "Intercepts":
        return cls(means[None, :], np.array([[1.0 / total_weight]]))

    def reduced(self, slope: Array, intercept_slope: Array) -> Array:
        """The slope in the coefficients while the intercepts follow them."""
        return slope - intercept_slope @ self.means

    def move(self, intercept_slope: Array, coefficient_move: Array) -> Array:
        moves: Array = -self.inverse @ intercept_slope - self.means @ coefficient_move
        # With several classes, a shift of all the intercepts changes nothing.
        return moves - moves.mean() if len(moves) > 1 else moves


class FitHessian(Hessian):
    """CᵀWC + diag(ridge), where C is the columns less their weighted means."""

    intercepts: Intercepts
    has_rows = False

    def with_rows(self, B: Matrix) -> "FitHessian":
        """This plus BᵀB, which is what the penalty on linear constraints adds."""
        return _WithRows(self, B)


class _WithRows(FitHessian):
    has_rows = True

    def __init__(self, H: FitHessian, B: Matrix) -> None:
        self.H, self.B, self.intercepts = H, B, H.intercepts
        self.diagonal, self.work = H.diagonal + column_squares(B), H.work + 2.0 * B.size

    def times(self, d: Array) -> Array:
        product: Array = self.H.times(d) + self.B.T @ (self.B @ d)
        return product


def positive_diagonal(variances: Array, rounding: Array, ridge: Ridge) -> Array:
    """A constant column has no curvature, or only rounding error. Any positive scale serves for it."""
    diagonal = np.where(variances > rounding, variances, 0.0) + ridge
    return np.where(diagonal > 0.0, diagonal, diagonal.max(initial=0.0) or 1.0)


class Gram(FitHessian, Stored):
    """The Hessian as a dense matrix. `error` is that of an entry, relative to the lengths of its columns."""

    def __init__(
        self, matrix: Array, diagonal: Array, intercepts: Intercepts, error: float = DOUBLE_ERROR
    ) -> None:
        super().__init__(matrix, 0.0, diagonal)
        self.intercepts, self.error = intercepts, error

    @classmethod
    def with_ridge(
        cls, matrix: Array, rounding: Array, intercepts: Intercepts, ridge: Ridge, error: float = DOUBLE_ERROR
    ) -> "Gram":
        diagonal = positive_diagonal(matrix.diagonal(), rounding, ridge)
        matrix.flat[:: len(matrix) + 1] += ridge
        return cls(matrix, diagonal, intercepts, error)

    def restricted(self, entries: Indices) -> "Gram":
        """The Gram matrix of these columns, whose indices must rise."""
        if len(entries) == len(self.matrix):
            return self
        intercepts = self.intercepts._replace(means=self.intercepts.means[:, entries])
        return Gram(self.matrix[np.ix_(entries, entries)], self.diagonal[entries], intercepts, self.error)

    def part(self, entries: Indices, factors: Array | None, ridge: Ridge) -> "Gram":
        """The same for these columns times their `factors`, and with a ridge. This one must have none."""
        scales = np.ones(len(entries)) if factors is None else factors
        matrix = self.matrix[entries].take(entries, axis=1) * np.outer(scales, scales)
        matrix.flat[:: len(matrix) + 1] += ridge
        intercepts = self.intercepts._replace(means=self.intercepts.means[:, entries] * scales)
        return Gram(matrix, self.diagonal[entries] * scales**2 + ridge, intercepts, self.error)

    def with_rows(self, B: Matrix) -> "Gram":
        # A constant column that occurs in a row no longer needs the curvature that stood in for its own.
        own, added = np.minimum(self.diagonal, np.abs(self.matrix.diagonal())), column_squares(B)
        diagonal = np.where(added > 0.0, own + added, self.diagonal)
        gram = Gram(self.matrix + densified(B.T @ B), diagonal, self.intercepts)
        gram.has_rows = True
        return gram


def _means(columns: Matrix, weights: Array, centred: bool) -> Array:
    return columns.T @ weights / float(weights.sum()) if centred else np.zeros(columns.shape[1])


def _sparse_gram(columns: Matrix, weights: Array) -> Array:
    scaled = columns.multiply(np.sqrt(weights)[:, None]).tocsc()
    gram: Array = (scaled.T @ scaled).toarray()
    return gram


def gram_of(columns: Matrix, weights: Array, centred: bool, ridge: Ridge) -> Gram:
    total, means, is_rounded = float(weights.sum()), _means(columns, weights, centred), False
    if is_sparse(columns):
        matrix = totals(_sparse_gram, columns, ByRow(weights)) - total * np.outer(means, means)
        rounding = 100.0 * EPS * total * means**2
    else:
        matrix, is_rounded = totals(dense_gram, columns, ByRow(weights), means if centred else None)
        rounding = total * (1e3 * EPS * means) ** 2
    error = SINGLE_ERROR if is_rounded else DOUBLE_ERROR
    return Gram.with_ridge(matrix, rounding, Intercepts.single(means, total), ridge, error)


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

    def __init__(self, columns: Matrix, weights: Array, centred: bool, ridge: Ridge, rough: bool) -> None:
        total, self._means = float(weights.sum()), _means(columns, weights, centred)
        self.intercepts = Intercepts.single(self._means, total)
        self._ridge, self._centred, self.favours_newton = ridge, centred, is_sparse(columns)
        self._has_ridge = bool(np.any(ridge))
        squares = weighted_squares(columns, weights)
        self.work = 10.0 * columns.nnz if is_sparse(columns) else 2.0 * columns.size
        self.diagonal = positive_diagonal(squares - total * self._means**2, 100.0 * EPS * squares, ridge)
        # Single precision halves the time of a product. It serves unless centring cancels its digits.
        if (
            rough
            and not (is_sparse(columns) or is_spread(columns))
            and (squares < 100.0 * self.diagonal).all()
        ):
            extremes = np.array([self.diagonal.min(), self.diagonal.max(), total])
            if (np.abs(np.log10(extremes)) < SINGLE_DECADES).all():
                columns = columns.astype(np.float32)
        self._columns, self._weights = columns, held_beside(columns, weights.astype(columns.dtype))
        # Making a sparse transpose takes as long as a small product.
        self._rows = None if is_spread(columns) else columns.T

    def solves_directly(self, face_size: int) -> bool:
        """With a ridge, more columns than samples can be solved for in the smaller dimension."""
        columns = self._columns
        if not (np.all(self._ridge) and isinstance(columns, np.ndarray) and columns.dtype == np.float64):
            return False
        return (
            len(columns) < face_size and len(columns) <= LARGEST_FACTORISED and gram_is_affordable(columns.T)
        )

    def newton(self, face: Indices, descent: Array, concavities: Array | None, accuracy: float) -> Array:
        """By Woodbury's identity: (CᵀC + I)⁻¹ = I − Cᵀ(CCᵀ + I)⁻¹C, for columns scaled to a ridge of 1."""
        if not self.solves_directly(len(face)):
            return super().newton(face, descent, concavities, accuracy)
        is_whole = len(face) == len(self.diagonal)
        C = (self._columns if is_whole else self._columns[:, face]) - self._means[face]
        C *= np.sqrt(self._weights)[:, None]
        C *= (scales := at_entries(self._ridge, face) ** -0.5)
        kernel, descent = C @ C.T, scales * descent
        kernel.flat[:: len(kernel) + 1] += 1.0 + EPS * kernel.trace()
        step: Array = scales * (descent - np.linalg.solve(kernel, C @ descent) @ C)
        return step

    def newton_price(self, face_size: int) -> float:
        return super().newton_price(face_size) if self.favours_newton else _DENSE_NEWTON_PRICE

    def times(self, d: Array) -> Array:
        dtype = self._columns.dtype
        unit = 1.0 if dtype == d.dtype else float(np.abs(d).max()) or 1.0
        shift = float(self._means @ d) / unit if self._centred else None
        scaled = (d / unit).astype(dtype, copy=False)
        arguments = self._columns, self._rows, self._weights, scaled, shift
        sums, total = (
            totals(_normal_product, *arguments) if self._rows is None else _normal_product(*arguments)
        )
        product: Array = sums.astype(np.float64, copy=False)
        if self._centred:
            product -= total * self._means
        product *= unit
        return product + self._ridge * d if self._has_ridge else product


def gram_is_affordable(columns: Matrix) -> bool:
    samples, size = columns.shape
    return bool(size * (30.0 * columns.nnz if is_sparse(columns) else samples * size) <= _GRAM_WORK)


def prefers_whole_gram(X: Matrix) -> bool:
    """Whether the Gram matrix of all the columns costs less than gathering a few working sets."""
    return not is_sparse(X) and X.shape[1] <= min(X.shape[0] // 2, 400) and gram_is_affordable(X)


class Use(Enum):
    """What a Hessian is for, which decides whether a matrix repays its cost."""

    ROUGH_STEP = auto()
    STEP = auto()
    EXACT_STEP = auto()

    @classmethod
    def for_many_solves(cls, size: int) -> "Use":
        return cls.EXACT_STEP if size <= _LARGEST_CHEAP_GRAM else cls.STEP


def hessian_of(columns: Matrix, weights: Array, centred: bool, ridge: Ridge, use: Use) -> FitHessian:
    (samples, size), is_rough = columns.shape, use is Use.ROUGH_STEP
    if use is Use.EXACT_STEP:
        largest: float = LARGEST_FACTORISED
    elif is_sparse(columns):
        # Its Gram matrix costs as much as a product for every few entries of a row.
        is_cheap = columns.nnz < _FEW_ENTRIES or (not is_rough and columns.nnz < 4 * samples)
        largest = max(_LARGEST_SPARSE_GRAM, math.sqrt(2.0 * columns.nnz)) if is_cheap else 0
    else:
        largest = _LARGEST_ROUGH_GRAM if is_rough else max(2 * samples, 500)
    if size <= min(largest, LARGEST_FACTORISED) and gram_is_affordable(columns):
        return gram_of(columns, weights, centred, ridge)
    return Implicit(columns, weights, centred, ridge, is_rough)
