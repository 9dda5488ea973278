"""A completed matrix as solution.h5 stores it, and its predictions."""

from dataclasses import dataclass

import numpy as np

from ncfista_cli.arrays import Array, Indices, norm
from ncfista_cli.core.problem import Solution
from ncfista_cli.linalg.pattern import product_entries
from ncfista_cli.problems.completion.baseline import Baseline
from ncfista_cli.problems.completion.scaling import ColumnScales


@dataclass(frozen=True)
class CompletedMatrix:
    """baseline + left · rightᵀ, in the user's units and clipped to the range of the observed values."""

    left: Array
    right: Array
    baseline: Baseline
    value_range: tuple[float, float]
    scales: ColumnScales | None

    @classmethod
    def of(cls, solution: Solution) -> "CompletedMatrix":
        baseline = Baseline(float(solution["mean"]), solution["row_bias"], solution["col_bias"])
        low, high = solution["value_range"]
        left, right = solution["U"] * solution["s"], np.ascontiguousarray(solution["Vt"].T)
        return cls(left, right, baseline, (low, high), ColumnScales.stored_in(solution))

    def predict(self, rows: Indices, cols: Indices) -> Array:
        """A pair with the index −1, an id that training never saw, gets the baseline alone."""
        predictions = self.baseline.at(rows, cols)
        known = (rows >= 0) & (cols >= 0)
        predictions[known] += product_entries(self.left, self.right, rows[known], cols[known])
        return self.clipped(cols, self.scales.unscaled(cols, predictions) if self.scales else predictions)

    def error_sums(
        self, rows: Indices, cols: Indices, values: Array, is_standardised: bool
    ) -> tuple[float, float]:
        """Of the squares and the fourth powers of the errors."""
        errors = self.predict(rows, cols) - values
        squares: Array = (
            errors / self.scales.scale[cols] if self.scales and is_standardised else errors
        ) ** 2
        return float(squares.sum()), norm(squares) ** 2

    def unclipped_rows(self, rows: Indices) -> Array:
        scores = self.left[rows] @ self.right.T
        scores += self.baseline.col_bias + self.baseline.mean
        scores += self.baseline.row_bias[rows, None]
        return self.scales.unscaled(np.arange(len(self.right)), scores) if self.scales else scores

    def clipped(self, cols: Indices, values: Array) -> Array:
        return self.scales.clipped(cols, values) if self.scales else np.clip(values, *self.value_range)
