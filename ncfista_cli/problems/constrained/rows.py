"""The constraints lower ≤ Az ≤ upper, and how well a point meets them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ncfista_cli.arrays import Array, Indices, Mask, Matrix, column_squares, inverse_or_one, norm

# A row is measured against its limit and this share of its terms, since large terms may cancel.
_TERMS = 1e-2
# The share of the typical entry of z that every entry gets: all the entries in a row may be rounding errors.
_SHARED = 1e-4
_MOST_NAMED = 12


def typical(*parts: Array) -> float:
    """The median size, or 0. It leaves out zeros, infinities, and what is probably a rounded zero."""
    sizes = np.abs(np.concatenate(parts))
    sizes = sizes[(sizes > 0.0) & (sizes < math.inf)]
    return float(np.median(sizes[sizes > 1e-12 * sizes.max()])) if sizes.size else 0.0


@dataclass(frozen=True, eq=False)
class Rows:
    """A acts on the flattened variable. A multiplier is positive at an upper limit.

    `NonlinearRows` offers the same `values`, `at`, `linear`, `is_linear` and `hessian`.
    """

    A: Matrix
    lower: Array
    upper: Array
    names: NDArray[Any] | None = None
    # What a linearisation adds to Az.
    offset: Array | float = 0.0

    def __len__(self) -> int:
        return len(self.lower)

    def values(self, z: Array) -> Array:
        values: Array = self.A @ z + self.offset
        return values

    def at(self, z: Array) -> Self:
        return self

    @property
    def linear(self) -> Self:
        return self

    @cached_property
    def is_linear(self) -> Mask:
        return np.ones(len(self), dtype=bool)

    def hessian(self, y: Array) -> Matrix:
        return 0.0

    @cached_property
    def transposed(self) -> Matrix:
        return self.A.T

    @cached_property
    def magnitudes(self) -> Matrix:
        return abs(self.A)

    @cached_property
    def scales(self) -> Array:
        """The factors that give each row the length 1."""
        return inverse_or_one(np.sqrt(column_squares(self.transposed)))

    @cached_property
    def involved(self) -> Mask:
        """The entries of z that occur in some row."""
        return np.asarray(self.magnitudes.sum(axis=0) > 0.0)

    @cached_property
    def units(self) -> Array:
        """The size that the rows suggest for each entry of z, up to one factor for all."""
        squares, columns = self.magnitudes**2, np.ones(self.A.shape[1])
        pattern = (self.magnitudes > 0.0) * 1.0
        across, down = pattern.sum(axis=1), pattern.sum(axis=0)
        for _ in range(8):
            columns = down * inverse_or_one(squares.T @ (across * inverse_or_one(squares @ columns)))
        return np.sqrt(np.where(down > 0.0, columns, np.median(columns[down > 0.0]) if down.any() else 1.0))

    def claimed(self, y: Array) -> Array:
        """The limit at which each multiplier says that its row lies, or 0 where it is 0."""
        return np.where(y > 0.0, self.upper, np.where(y < 0.0, self.lower, 0.0))

    def excess(self, values: Array) -> Array:
        """How far each row lies above its upper limit or, negative, below its lower one."""
        excess: Array = values - np.minimum(np.maximum(values, self.lower), self.upper)
        return excess

    def distance(self, values: Array) -> float:
        """How far these values are from the limits, in rows of length 1."""
        return norm(self.excess(values) * self.scales)

    def floor(self, z: Array) -> Array:
        """The size that each entry has on account of the others, whose rounding errors reach it.

        It goes by the median, so that entries which have run far away cannot excuse the rest.
        """
        sizes = np.sort(np.abs(z / self.units)[self.involved & (z != 0.0)])
        size = min(max(sizes[len(sizes) // 2], self._limit_size), sizes[-1]) if sizes.size else 0.0
        return _SHARED * float(size) * self.units

    @cached_property
    def _limit_size(self) -> float:
        scales = inverse_or_one(self.magnitudes @ self.units)
        return typical((self.lower - self.offset) * scales, (self.upper - self.offset) * scales)

    def rounding(self, z: Array) -> Array:
        """More than any order of summing can change each value by."""
        rounding: Array = 2e-13 * (self.magnitudes @ np.abs(z))
        return rounding

    def inner_limits(self, z: Array, is_tightened: Mask | bool) -> tuple[Array, Array]:
        """Narrower limits: a point near z that meets them meets the true ones in spite of rounding."""
        margin = np.minimum(is_tightened * self.rounding(z), 0.5 * (self.upper - self.lower))
        return self.lower + margin, self.upper - margin

    def misses(self, z: Array, y: Array) -> tuple[Array, Array]:
        """Each row's distance from its range, and from the limit that its multiplier claims; relative."""
        values = self.values(z)
        sizes = (
            np.abs(values)
            + np.abs(self.offset) * _TERMS
            + self.magnitudes @ (_TERMS * np.abs(z) + self.floor(z))
        )
        outside = np.maximum(np.maximum(self.lower - values, values - self.upper), 0.0)
        apart = np.abs(values - self.claimed(y)) * (y != 0.0)
        with np.errstate(all="ignore"):
            first, second = (np.where(d == 0.0, 0.0, 1.0 / (1.0 + sizes / d)) for d in (outside, apart))
        return first, second

    def listed(self, indices: Indices) -> str:
        shown = indices[:_MOST_NAMED]
        labels = map(str, shown) if self.names is None else (repr(str(name)) for name in self.names[shown])
        more = f" and {len(indices) - len(shown)} more" if len(indices) > len(shown) else ""
        counting = " (counted from 0)" if self.names is None else ""
        return f"row{'s' * (len(indices) > 1)} {', '.join(labels)}{more}{counting}"
