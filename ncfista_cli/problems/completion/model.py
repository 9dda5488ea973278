"""A completed matrix as solution.h5 stores it, and its predictions."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ncfista_cli.arrays import Array, Indices, norm
from ncfista_cli.core.problem import Solution
from ncfista_cli.data.arrays.observations import Observations
from ncfista_cli.linalg.pattern import product_entries
from ncfista_cli.problems.completion.baseline import Baseline
from ncfista_cli.problems.completion.scaling import ColumnScales


@dataclass(frozen=True)
class CompletedMatrix:
    """baseline + left · rightᵀ, in the user's units and as a rule clipped to the observed range."""

    left: Array
    right: Array
    baseline: Baseline
    value_range: tuple[float, float]
    scales: ColumnScales | None
    clips: bool

    @classmethod
    def of(cls, solution: Solution) -> "CompletedMatrix":
        baseline = Baseline(float(solution["mean"]), solution["row_bias"], solution["col_bias"])
        low, high = solution["value_range"]
        left, right = solution["U"] * solution["s"], np.ascontiguousarray(solution["Vt"].T)
        return cls(
            left,
            right,
            baseline,
            (low, high),
            ColumnScales.stored_in(solution),
            bool(solution.get("clip", True)),
        )

    def for_new_rows(self, seen: Observations, ridges: Array) -> "CompletedMatrix":
        """The same columns, with rows that are fitted to these entries.

        At a stationary point, each row of `left` is the ridge regression of its entries on `right`, where
        component k has the ridge p′(σₖ)/σₖ. A new row gets the same.
        """
        rows, cols, height = seen.rows, seen.cols, seen.shape[0]
        values = self.scales.scaled(cols, seen.values) if self.scales else seen.values
        baseline = self.baseline.for_new_rows(rows, cols, values, height)
        targets, left = baseline.removed_from(rows, cols, values), np.zeros((height, len(ridges)))
        starts, penalty = np.searchsorted(rows, np.arange(height + 1)), np.diag(ridges)
        for row, own in enumerate(itertools.starmap(slice, itertools.pairwise(starts))):
            known = self.right[cols[own]]
            # Where the penalty is flat, a row with few entries has many fits, and gets the shortest.
            left[row] = np.linalg.lstsq(known.T @ known + penalty, targets[own] @ known, rcond=1e-12)[0]
        return replace(self, left=left, baseline=baseline)

    def predict(self, rows: Indices, cols: Indices) -> Array:
        """A pair with the index −1, an id that training never saw, gets the baseline alone."""
        predictions = self.baseline.at(rows, cols)
        known = (rows >= 0) & (cols >= 0)
        predictions[known] += product_entries(self.left, self.right, rows[known], cols[known])
        return self.clipped(cols, self.scales.unscaled(cols, predictions) if self.scales else predictions)

    def error_sums(
        self, rows: Indices, cols: Indices, values: Array, is_standardised: bool
    ) -> tuple[float, float]:
        """The sums of the squares and of the fourth powers of the errors."""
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
        if not self.clips:
            return values
        return self.scales.clipped(cols, values) if self.scales else np.clip(values, *self.value_range)
