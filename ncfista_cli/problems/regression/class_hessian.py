"""The Hessian of the multinomial loss in some coefficients, with the intercepts eliminated."""

import numpy as np

from ncfista_cli.arrays import EPS, Array, Indices, Matrix, densified, is_sparse
from ncfista_cli.linalg.hessian import LARGEST_FACTORISED
from ncfista_cli.linalg.spread import ByRow, held_beside, remembered, totals
from ncfista_cli.problems.regression.hessian import FitHessian, Gram, Intercepts, positive_diagonal
from ncfista_cli.prox.entrywise import Ridge

# Multiplications for a matrix that is always worth having, and for one that never is.
_SMALL_WORK, _LARGE_WORK = 3e8, 4e10
# Those of so many products with the columns, which run far slower, buy a matrix in between.
_PRODUCTS = 200
_CELLS_AT_ONCE = 2**20


def _product_work(columns: Matrix, weights: Array) -> float:
    return float(
        (10.0 * columns.nnz if is_sparse(columns) else columns.size) * weights.shape[1] + 20 * weights.size
    )


def _class_product(columns: Matrix, shares: Array, weights: Array, moves: Array) -> Array:
    image = columns @ moves
    image -= np.einsum("ik,ik->i", image, shares)[:, None]
    image *= weights
    product: Array = columns.T @ image
    return product


def _class_gram(columns: Matrix, roots: Array, own: Array, features: Indices, classes: Indices) -> Array:
    size, groups = len(features), [np.flatnonzero(classes == k) for k in range(own.shape[1])]
    matrix, blocks = np.zeros((size, size)), [np.zeros((len(group), len(group))) for group in groups]
    for first in range(0, len(own), stride := max(256, _CELLS_AT_ONCE // size)):
        rows = slice(first, first + stride)
        part = densified(columns[rows])
        scaled = part.take(features, axis=1)
        scaled *= roots[rows].take(classes, axis=1)
        matrix -= scaled.T @ scaled
        # Within a class, p − p² is formed first, since it cancels where p is near 1.
        for k, (group, block) in enumerate(zip(groups, blocks, strict=True)):
            scaled = part.take(features[group], axis=1) * np.sqrt(own[rows, k])[:, None]
            block += scaled.T @ scaled
    for group, block in zip(groups, blocks, strict=True):
        matrix[np.ix_(group, group)] = block
    return matrix


class ClassHessian(FitHessian):
    """Σᵢ xᵢxᵢᵀ ⊗ wᵢ(diag(pᵢ) − pᵢpᵢᵀ) + diag(ridge), on these `entries` of a flattened columns × classes.

    `weights` holds wᵢpᵢ in its rows.
    """

    def __init__(
        self, columns: Matrix, entries: Indices, weights: Array, centred: bool, ridge: Ridge
    ) -> None:
        classes = weights.shape[1]
        self._entries, self._weights, self._ridge = entries, weights, ridge
        self._shares = weights / weights.sum(axis=1, keepdims=True)
        self._own = weights * np.maximum(1.0 - self._shares, EPS)
        self._feature, self._class = np.divmod(entries, classes)
        offsets = np.zeros(columns.shape[1])
        if centred and not is_sparse(columns):
            # Eliminating the intercepts would do as much, but would cancel digits.
            offsets = self._own.sum(axis=1) @ columns / self._own.sum()
            columns = remembered(columns - offsets)
        self._columns = columns
        self.work = _product_work(columns, weights)
        self._cross, self._inverse = np.zeros((classes, len(entries))), np.zeros((classes, classes))
        if centred:
            self._eliminate_intercepts()
        self._following = self._inverse @ self._cross
        self.intercepts = Intercepts(self._following.copy(), self._inverse)
        self.intercepts.means[self._class, np.arange(len(entries))] += offsets[self._feature]
        self._by_row = held_beside(columns, self._shares), held_beside(columns, weights)
        squares = ((columns**2).T @ self._own).ravel()[entries]
        lost = (1e3 * EPS * offsets[self._feature]) ** 2 * self._own.sum(axis=0)[self._class]
        self.diagonal = positive_diagonal(
            squares - (self._cross * self._following).sum(axis=0), 100.0 * EPS * squares + lost, ridge
        )

    def _eliminate_intercepts(self) -> None:
        among = np.empty_like(self._inverse)
        for k in range(len(among)):
            row = self._shares * -self._weights[:, [k]]
            row[:, k] = self._own[:, k]
            among[k], self._cross[k] = row.sum(axis=0), (self._columns.T @ row).ravel()[self._entries]
        # A shift of all the intercepts changes nothing. Any curvature serves for that direction.
        self._inverse = np.linalg.pinv(among + among.trace() / among.size, hermitian=True)

    def times(self, d: Array) -> Array:
        moves = np.zeros((self._columns.shape[1], len(self._inverse)))
        moves.ravel()[self._entries] = d
        product: Array = totals(_class_product, self._columns, *self._by_row, moves).ravel()[self._entries]
        product -= (self._following @ d) @ self._cross
        product += self._ridge * d
        return product

    def gram(self) -> Gram:
        by_row = ByRow(np.sqrt(self._weights * self._shares)), ByRow(self._own)
        matrix = totals(_class_gram, self._columns, *by_row, self._feature, self._class)
        matrix -= self._cross.T @ self._following
        matrix.flat[:: len(matrix) + 1] += self._ridge
        return Gram(matrix, self.diagonal, self.intercepts)


def class_hessian_of(
    columns: Matrix, entries: Indices, weights: Array, centred: bool, ridge: Ridge, wants_matrix: bool
) -> FitHessian:
    hessian, size = ClassHessian(columns, entries, weights, centred, ridge), len(entries)
    budget = _LARGE_WORK if wants_matrix else min(max(_SMALL_WORK, _PRODUCTS * hessian.work), _LARGE_WORK)
    is_affordable = size <= LARGEST_FACTORISED and size**2 * (len(weights) + 5.0 * size) <= budget
    return hessian.gram() if is_affordable else hessian
