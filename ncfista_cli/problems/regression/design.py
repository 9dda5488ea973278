"""The linear map from coefficients, followed by the intercept if there is one, to predictions."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ncfista_cli.arrays import Array, Indices, Matrix, is_sparse, is_spread
from ncfista_cli.linalg.parallel import summed_over_rows
from ncfista_cli.linalg.spread import remembered
from ncfista_cli.problems.regression.class_hessian import class_hessian_of
from ncfista_cli.problems.regression.hessian import FitHessian, Use, hessian_of, prefers_whole_gram
from ncfista_cli.prox.entrywise import Ridge


def _picked(matrix: Matrix, indices: Indices) -> Matrix:
    """Some columns of a sparse or a spread matrix, or of a dense one that is stored by columns."""
    if is_sparse(matrix):
        return matrix[:, indices].tocsc()
    return matrix.take(indices, axis=1) if is_spread(matrix) else matrix.T[indices].T


class Design:
    """With several `outputs`, the variable is a flattened matrix with a column for each."""

    def __init__(self, X: Matrix, has_intercept: bool, outputs: int = 1) -> None:
        self.X, self.has_intercept, self.outputs = X, has_intercept, outputs
        self.samples: int = X.shape[0]
        self.features: int = X.shape[1]
        self.coefficients = self.features * outputs
        self.size = self.coefficients + has_intercept * outputs
        self._known: Indices = np.zeros(0, dtype=np.intp)
        self._known_columns: Matrix = None

    def by_feature(self, z: Array) -> Array:
        """A view with an entry or a row for each feature, and then for the intercept."""
        return z if self.outputs == 1 else z.reshape(-1, self.outputs)

    @cached_property
    def _by_columns(self) -> Matrix:
        return self.X.tocsc()

    def columns(self, indices: Indices) -> Matrix:
        """These columns of X, which are distinct and in order. The caller must not change them."""
        if len(indices) == self.features:
            return self.X
        # Gathering scans X, and a working set mostly repeats the last one.
        places = np.searchsorted(self._known, indices)
        is_known = np.append(self._known, -1)[places] == indices
        if len(indices) and is_known.all():
            is_same = len(indices) == len(self._known)
            return self._known_columns if is_same else remembered(_picked(self._known_columns, places))
        if isinstance(self.X, np.ndarray):
            rows = np.empty((len(indices), self.samples))
            if is_known.any():
                self._known_columns.T.take(places, axis=0, out=rows, mode="clip")
            rows[~is_known] = self.X.take(indices[~is_known], axis=1).T
            columns = rows.T
        elif 50 * len(indices) < self.features or is_spread(self.X):
            columns = remembered(_picked(self.X, indices))
        else:
            # Transposing all of X costs as much as several scans for a few columns.
            columns = self._by_columns[:, indices]
        self._known, self._known_columns = indices, columns
        return columns

    def forward(self, z: Array) -> Array:
        z = self.by_feature(z)
        coefficients = z[: self.features]
        # Gathering from a row-major matrix reads a whole cache line for each entry.
        support = np.flatnonzero(coefficients != 0.0)
        if not len(support):
            predictions = np.zeros((self.samples, *z.shape[1:]))
        elif z.ndim == 1 and not is_sparse(self.X) and 32 * len(support) <= self.features:
            predictions = self.columns(support) @ coefficients[support]
        elif is_sparse(self.X) and np.count_nonzero(coefficients[self._known]) == len(support):
            # The sums are those of the whole product, in the same order.
            predictions = self._known_columns @ coefficients[self._known]
        else:
            predictions = self.X @ coefficients
        return predictions + z[-1] if self.has_intercept else predictions

    def adjoint(self, slopes: Array) -> Array:
        if isinstance(X := self.X, np.ndarray) and X.flags.c_contiguous:
            # For so short a result, @ would keep the interpreter's lock.
            product: Array = summed_over_rows(lambda rows: X[rows].T.dot(slopes[rows]), X)
        else:
            product = self.X.T @ slopes
        if self.has_intercept:
            product = np.concatenate([product, slopes.sum(axis=0, keepdims=True)])
        return product if self.outputs == 1 else product.ravel()

    def prefers_all_columns(self, entries: Indices) -> bool:
        """Whether a Gram matrix of all the columns beats gathering a copy of these, in time and in memory."""
        return self.outputs == 1 and 8 * len(entries) > self.features and prefers_whole_gram(self.X)

    def intercept_slope(self, gradient: Array) -> Array:
        """One for each output, and zeros if there is no intercept."""
        return gradient[self.coefficients :] if self.has_intercept else np.zeros(self.outputs)

    def hessian(
        self,
        entries: Indices,
        weights: Array,
        ridge: Ridge,
        use: Use,
        columns_of: Callable[[Indices], Matrix] | None = None,
    ) -> FitHessian:
        """The Hessian in these coefficients. `columns_of` gives a fold's own columns in place of ours."""
        columns_of = columns_of or self.columns
        if self.outputs == 1:
            return hessian_of(columns_of(entries), weights, self.has_intercept, ridge, use)
        features, places = np.unique(entries // self.outputs, return_inverse=True)
        columns, own = columns_of(features), places * self.outputs + entries % self.outputs
        return class_hessian_of(columns, own, weights, self.has_intercept, ridge, use is Use.EXACT_STEP)

    def forward_all(self, points: Array) -> list[Array]:
        return [self.forward(z) for z in points]

    def adjoint_all(self, slopes: list[Array]) -> Array:
        return np.array([self.adjoint(own) for own in slopes])


class ColumnDesign(Design):
    """The design for a path, with several points at once. A copy of X by columns serves its working sets."""

    def __init__(self, X: Matrix, has_intercept: bool, outputs: int, copies: bool) -> None:
        super().__init__(X, has_intercept, outputs)
        self._rows, self._copies = X.T, copies
        # Workers are there because memory is short, so they make no copy.
        if copies and not is_spread(X):
            self._rows = X.T.tocsr() if is_sparse(X) else np.ascontiguousarray(X.T)

    def columns(self, indices: Indices) -> Matrix:
        if is_spread(self.X):
            return super().columns(indices)
        return (self._rows if len(indices) == self.features else self._rows[indices]).T

    def forward_all(self, points: Array) -> list[Array]:
        by_feature = points.reshape(len(points), -1, self.outputs)
        support = np.flatnonzero((by_feature[:, : self.features] != 0.0).any(axis=(0, 2)))
        if 3 * len(support) > self.features or not self._copies:
            support = np.arange(self.features)
        block = by_feature[:, support].transpose(0, 2, 1).reshape(len(points) * self.outputs, len(support))
        predictions = np.ascontiguousarray(block @ self.columns(support).T).reshape(
            len(points), self.outputs, -1
        )
        if self.has_intercept:
            predictions += by_feature[:, -1, :, None]
        return [own[0] if self.outputs == 1 else own.T for own in predictions]

    def adjoint_all(self, slopes: list[Array]) -> Array:
        block = np.vstack([own.T for own in slopes])
        products = np.empty((len(block), self.features + self.has_intercept))
        products[:, : self.features] = (self._rows @ block.T).T
        products[:, self.features :] = block.sum(axis=1, keepdims=True)
        return products.reshape(len(slopes), self.outputs, -1).transpose(0, 2, 1).reshape(len(slopes), -1)
