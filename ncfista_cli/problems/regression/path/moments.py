"""Weighted means and covariances, from which least squares on few features needs no further pass over X."""

from typing import NamedTuple

import numpy as np

from ncfista_cli.arrays import EPS, Array, Matrix
from ncfista_cli.linalg.parallel import summed_over_rows
from ncfista_cli.linalg.spread import ByRow, totals
from ncfista_cli.problems.regression.hessian import Gram, Intercepts

_CELLS_AT_ONCE = 2**17


class Moments(NamedTuple):
    """The moments of some samples' features and then their target, about their own mean."""

    total: float
    means: Array
    covariance: Array

    @classmethod
    def of(cls, X: Matrix, y: Array, weights: Array) -> "Moments":
        """The moments of weighted samples. Those of weight 0 are skipped, and cost nothing."""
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
        deviations = means - shares @ means
        covariance = (deviations.T * shares) @ deviations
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

    def gram(self, centred: bool) -> Gram:
        """The Hessian of half the mean squared error."""
        means, matrix = self.means[:-1], self.covariance[:-1, :-1].copy()
        if not centred:
            matrix += np.outer(means, means)
            means = np.zeros_like(means)
        return Gram.with_ridge(matrix, (1e3 * EPS * means) ** 2, Intercepts.single(means, 1.0), 0.0)
