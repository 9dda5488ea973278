"""`scale: columns`: each column in units of its own standard deviation."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ncfista_cli.arrays import Array, Indices
from ncfista_cli.core.problem import Solution
from ncfista_cli.linalg.spread import totals

# A column with so many times the standard deviation of the middle one, or of the narrowest, leaves that no
# say in a fit on one scale. The second is larger, since a low-rank matrix in one unit has narrow columns by
# chance.
_BEYOND_MIDDLE, _BEYOND_NARROWEST = 5.0, 30.0
_ENOUGH_VALUES = 10
_MOST_MEASUREMENTS = 50


class _Ranges(NamedTuple):
    low: Array
    high: Array

    def __add__(self, other: "_Ranges") -> "_Ranges":  # type: ignore[override]
        return _Ranges(np.minimum(self.low, other.low), np.maximum(self.high, other.high))


def _column_sums(cols: Indices, values: Array, width: int) -> tuple[Any, Any, _Ranges]:
    low, high = np.full(width, np.inf), np.full(width, -np.inf)
    np.minimum.at(low, cols, values)
    np.maximum.at(high, cols, values)
    return np.bincount(cols, minlength=width), np.bincount(cols, values, width), _Ranges(low, high)


def _column_squares(cols: Indices, values: Array, center: Array) -> Any:
    return np.bincount(cols, (values - center[cols]) ** 2, len(center))


def column_counts(cols: Indices, width: int) -> Indices:
    counts: Indices = totals(np.bincount, cols, None, width)
    return counts


@dataclass(frozen=True)
class ColumnScales:
    """A value is center + scale · z. The index −1, a column that training never saw, is a typical one."""

    center: Array
    scale: Array
    # The lowest and the highest value of each column, in two rows.
    range: Array

    @classmethod
    def fit(cls, cols: Indices, values: Array, width: int, is_centred: bool) -> "ColumnScales":
        counts, sums, (low, high) = totals(_column_sums, cols, values, width)
        low[counts == 0], high[counts == 0] = low.min(), high.max()
        center, shares = np.zeros(width), 1.0 / np.maximum(counts, 1)
        if is_centred:
            # The clip makes the mean of a constant column exact.
            center = np.clip(shares * sums, low, high)
            center[counts == 0] = np.median(center[counts > 0])
        scale = np.sqrt(shares * totals(_column_squares, cols, values, center))
        return cls(center, np.where(scale > 0.0, scale, 1.0), np.array([low, high]))

    @classmethod
    def stored_in(cls, solution: Solution) -> "ColumnScales | None":
        if "col_scale" not in solution:
            return None
        return cls(solution["col_center"], solution["col_scale"], solution["col_range"])

    def arrays(self) -> Solution:
        return {"col_center": self.center, "col_scale": self.scale, "col_range": self.range}

    def scaled(self, cols: Indices, values: Array) -> Array:
        return (values - self.center[cols]) / self.scale[cols]

    def unscaled(self, cols: Indices, z: Array) -> Array:
        return np.where(cols < 0, np.median(self.center), self.center[cols] + self.scale[cols] * z)

    def clipped(self, cols: Indices, values: Array) -> Array:
        return np.where(cols < 0, values, np.clip(values, *self.range[:, cols]))


def unlike_columns(cols: Indices, values: Array, width: int) -> tuple[int, int] | None:
    """A narrow column and a wide one, if the columns seem to be in different units."""
    scales, counts = ColumnScales.fit(cols, values, width, True), column_counts(cols, width)
    # Among ratings, an item with few of them may have almost no standard deviation by chance.
    is_telling = (counts >= max(_ENOUGH_VALUES, 0.3 * counts.max())) & (scales.range[0] < scales.range[1])
    if not is_telling.any():
        return None
    order = np.flatnonzero(is_telling)[np.argsort(scales.scale[is_telling])]
    narrow, wide = int(order[0]), int(order[-1])
    middle = scales.scale[order[(len(order) - 1) // 2]]
    limit = min(_BEYOND_MIDDLE * middle, _BEYOND_NARROWEST * scales.scale[narrow])
    return (narrow, wide) if scales.scale[wide] > limit else None


def is_table_of_measurements(count: int, shape: tuple[int, int]) -> bool:
    """Whether the matrix is mostly full and narrow, where each column tells its own mean and variance."""
    return shape[1] <= min(shape[0], _MOST_MEASUREMENTS) and 2 * count > shape[0] * shape[1]
