"""A completed matrix as solution.h5 stores it, and its predictions."""

from dataclasses import dataclass

import numpy as np

from ncfista_cli.arrays import Array, Indices
from ncfista_cli.core.problem import Solution
from ncfista_cli.linalg.pattern import product_entries
from ncfista_cli.problems.completion.baseline import Baseline


@dataclass(frozen=True)
class CompletedMatrix:
    """baseline + left · rightᵀ, clipped to the range of the observed values."""

    left: Array
    right: Array
    baseline: Baseline
    value_range: tuple[float, float]

    @classmethod
    def of(cls, solution: Solution) -> "CompletedMatrix":
        baseline = Baseline(float(solution["mean"]), solution["row_bias"], solution["col_bias"])
        low, high = solution["value_range"]
        return cls(
            solution["U"] * solution["s"], np.ascontiguousarray(solution["Vt"].T), baseline, (low, high)
        )

    def predict(self, rows: Indices, cols: Indices) -> Array:
        """A pair with the index −1, an id that training never saw, gets the baseline alone."""
        predictions = self.baseline.at(rows, cols)
        known = (rows >= 0) & (cols >= 0)
        predictions[known] += product_entries(self.left, self.right, rows[known], cols[known])
        return np.clip(predictions, *self.value_range)
