"""The line search of SQP, on the l1 merit function: φ plus a price for each unit by which a row is broken."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ncfista_cli.arrays import Array, inner, norm
from ncfista_cli.core.oracle import ROUNDING_LEVEL, Oracle
from ncfista_cli.core.vectors import Dense
from ncfista_cli.problems.constrained.problem import Constrained
from ncfista_cli.problems.constrained.rows import Rows
from ncfista_cli.strategies.line_search import Accepted, Noise, Trial, search

# Where the slope is infinite on the boundary, a step goes this share of the way there.
_TO_BOUNDARY = 0.9


class Merit:
    def __init__(self, oracle: Oracle, here: Dense, gradient: Array, prices: Array, length: float) -> None:
        """`length` is a size for the variable."""
        assert isinstance(oracle.problem, Constrained)
        self._oracle, self._problem, self._prices = oracle, oracle.problem, prices
        self._here, self._gradient, z = here, gradient, here.z.ravel()
        self.rows = rows = oracle.problem.rows.at(z)
        self._value = oracle.phi(here) + self._charge(rows.values(z))
        terms = inner(prices, rows.magnitudes @ np.abs(z)) + inner(np.abs(gradient), np.abs(z))
        self.noise = 0.01 * ROUNDING_LEVEL * (abs(self._value) + terms)
        # Far from the rows, f may fall faster than any price can make up for.
        self._farthest = 2.0 * max(rows.distance(rows.values(z)), norm(z), length)

    def _charge(self, values: Array) -> float:
        return inner(self._prices, np.abs(self.rows.excess(values)))

    def _change_at(self, z: Array) -> tuple[Dense, float]:
        point, values = Dense(z.reshape(self._here.z.shape)), self._problem.rows.values(z)
        if not self.rows.distance(values) <= self._farthest:
            return point, math.nan
        return point, self._oracle.phi(point) + self._charge(values) - self._value

    def search(
        self, target: Array, corrected: Callable[[Rows], Array | None], is_smooth_at: Callable[[Dense], bool]
    ) -> Accepted[Dense] | None:
        """A lower point on the way to the target. `corrected` gives the target for other linearised rows."""
        rows, z, noise = self.rows, self._here.z.ravel(), self.noise
        d = target - z
        of_h = self._problem.h.value(target.reshape(self._here.z.shape)) - self._oracle.h(self._here)
        of_rows = self._charge(rows.values(target)) - self._charge(rows.values(z))
        if not (d.any() and (slope := inner(self._gradient, d) + of_h + of_rows) < noise):
            return None
        slope = min(slope, -1e-300)

        def along(length: float) -> Trial[Dense] | None:
            if length > 1.0 or np.array_equal(x := target if length == 1.0 else z + length * d, z):
                return None
            point, change = self._change_at(x)
            enough = max(1e-4 * length * slope, noise if abs(change) <= noise else -math.inf)
            if length == 1.0 and math.inf > change > enough and not self._problem.rows.is_linear.all():
                # The second-order correction: the rows are moved by what their curvature added at the target.
                other = corrected(replace(rows, offset=self._problem.rows.values(x) - rows.A @ x))
                if other is not None and norm(other - x) < norm(d):
                    point, change = min((point, change), self._change_at(other), key=lambda pair: pair[1])
            if change <= enough and not is_smooth_at(point):
                point, change = self._change_at(z + _TO_BOUNDARY * length * d)
                change = change if is_smooth_at(point) else math.nan
            # The slope at the end is that of a parabola, but never so steep as to ask for a longer step.
            onward = max(2.0 * change / length - slope, 0.0) if math.isfinite(change) else math.nan
            return Trial(point, change, length * slope, 0.0, onward)

        return search(along, slope, Noise(noise))
