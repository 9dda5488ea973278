"""Missing values, imputed again from the samples that one fit is trained on."""

import numpy as np

from ncfista_cli.arrays import Array, Mask, Matrix
from ncfista_cli.linalg.spread import changed


def fill_changes(X: Matrix, imputed: Matrix, is_training: Mask) -> Array:
    """For each column, the mean of its known entries in these rows, less the mean that fills it in X."""
    shares = is_training - is_training.mean()
    known = np.count_nonzero(is_training) - imputed.T @ (1.0 * is_training)
    # The fill is the mean of the whole column, so the imputed entries add nothing to the sum of deviations.
    changes: Array = X.T @ shares / np.maximum(known, 1.0)
    return changes


def refilled(X: Matrix, imputed: Matrix, changes: Array) -> Matrix:
    return changed(_added, X, imputed, changes)


def _added(X: Matrix, imputed: Matrix, changes: Array) -> Matrix:
    return X + imputed.multiply(changes)
