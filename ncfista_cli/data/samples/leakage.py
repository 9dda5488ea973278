"""Detects features that reproduce the target exactly, as the parts of a total do."""

from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, Indices, Matrix, column_squares, dense_columns
from ncfista_cli.data.diagnostics import Remedy, Reporter, listed

# With fewer rows than this to spare, an exact fit may be chance.
_SPARE_ROWS = 20
# The time of the test grows with the cube of the features, so only those most like the target take part.
_MOST_FEATURES = 100
# Of the target's range. It allows for data that were stored in single precision.
_TOLERANCE = 1e-6


def warn_of_exact_fit(X: Matrix, y: Any, names: Any, about: Reporter) -> None:
    if y.dtype.kind != "f" or len(y) <= _SPARE_ROWS or not np.ptp(y):
        return
    # Columns that add up to the target are usual only in tables. Without names, we look only for a copy of y.
    most = 1 if names is None else min(_MOST_FEATURES, X.shape[1])
    # Evenly spaced rows, with the least and the greatest target.
    rows = np.linspace(0, len(y) - 1, min(len(y), 2 * (most + _SPARE_ROWS))).astype(int)
    rows = np.union1d(rows, [y.argmin(), y.argmax()])
    sample, target = X[rows], y[rows] - y[rows].mean()
    columns = _most_correlated(sample, target, min(most, len(rows) - _SPARE_ROWS))
    centred = dense_columns(sample, columns)
    centred = centred - centred.mean(axis=0)
    lengths = np.maximum(np.linalg.norm(centred, axis=0), np.finfo(float).tiny)
    scaled_coefficients = np.linalg.lstsq(centred / lengths, target, rcond=1e-10)[0]
    if np.ptp(centred @ (scaled_coefficients / lengths) - target) > _TOLERANCE * np.ptp(y):
        return
    coefficients = np.zeros(X.shape[1])
    coefficients[columns] = scaled_coefficients / lengths
    if np.ptp(X @ coefficients - y) <= 10 * _TOLERANCE * np.ptp(y):
        culprits = columns[np.abs(scaled_coefficients) > 100 * _TOLERANCE * np.abs(scaled_coefficients).max()]
        shown = listed((culprits + 1 if names is None else names[culprits]).tolist())
        remedy = Remedy("if they are not known when a prediction is needed, list them in {}", "exclude")
        about.warn(f"the features {shown} reproduce the target exactly", remedy)


def _most_correlated(sample: Matrix, target: Array, count: int) -> Indices:
    """The columns that correlate most with the centred target."""
    if sample.shape[1] <= count:
        return np.arange(sample.shape[1])
    sums = np.asarray(sample.sum(axis=0))
    variances = np.maximum(column_squares(sample) - sums**2 / len(target), np.finfo(float).tiny)
    return np.sort(np.argsort(-np.abs(sample.T @ target) / np.sqrt(variances))[:count])
