"""The part of a rating that is predicted before any low-rank fit: a mean, and row and column biases."""

from dataclasses import dataclass

import numpy as np

from ncfista_cli.arrays import Array, Indices
from ncfista_cli.linalg.pattern import Pattern

# Each bias is shrunk as if this many more ratings had been exactly average.
_PRIOR_COUNT = 5.0
_SWEEPS = 15


@dataclass(frozen=True)
class Baseline:
    mean: float
    row_bias: Array
    col_bias: Array

    def at(self, rows: Indices, cols: Indices) -> Array:
        """The baseline of each pair. The index −1 stands for an unseen id, whose bias is 0."""
        baseline: Array = np.append(self.row_bias, 0.0)[rows]
        baseline += np.append(self.col_bias, 0.0)[cols] + self.mean
        return baseline

    def removed_from(self, rows: Indices, cols: Indices, values: Array) -> Array:
        return values - self.at(rows, cols)

    def for_new_rows(self, rows: Indices, cols: Indices, values: Array, height: int) -> "Baseline":
        """With the biases that training would give these rows, if it gave any."""
        sums = np.bincount(rows, values - self.mean - self.col_bias[cols], height)
        biases = sums / (np.bincount(rows, minlength=height) + _PRIOR_COUNT)
        return Baseline(self.mean, biases if self.row_bias.any() else np.zeros(height), self.col_bias)


def fit_baseline(pattern: Pattern, values: Array, center: str) -> Baseline:
    # The clip makes the mean of equal values exact.
    mean = 0.0 if center == "none" else float(np.clip(values.mean(), values.min(), values.max()))
    row_bias, col_bias = np.zeros(pattern.shape[0]), np.zeros(pattern.shape[1])
    if center == "biases":
        observed, centred = pattern.ones, pattern.matrix(values - mean)
        row_counts, col_counts = observed.sum(1) + _PRIOR_COUNT, observed.sum(0) + _PRIOR_COUNT
        row_sums, col_sums = centred.sum(1), centred.sum(0)
        for _ in range(_SWEEPS):
            col_bias = (col_sums - observed.T @ row_bias) / col_counts
            row_bias = (row_sums - observed @ col_bias) / row_counts
    return Baseline(mean, row_bias, col_bias)
