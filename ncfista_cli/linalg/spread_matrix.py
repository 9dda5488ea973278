"""A matrix whose rows are spread, with the operators of a local one. A product gives a local array."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, Indices, Matrix, column_squares, densified
from ncfista_cli.linalg.parallel import rows_times, times
from ncfista_cli.linalg.spread import ByRow, Keep, Spread, by_piece, recipe_of, totals


def _forward(piece: Matrix, block: Array) -> ByRow:
    return ByRow(times(piece, block))


def _adjoint(piece: Matrix, block: Array) -> Array:
    return times(piece.T, block)


def _rows_forward(piece: Matrix, rows: Array) -> ByRow:
    return ByRow(rows_times(rows, piece.T), axis=1)


def _rows_adjoint(piece: Matrix, rows: Array) -> Array:
    return rows_times(rows, piece)


def _row_sums(piece: Matrix) -> ByRow:
    return ByRow(piece.sum(axis=1))


def _row_squares(piece: Matrix) -> ByRow:
    return ByRow(column_squares(piece.T))


def _largest(piece: Matrix) -> float:
    return float(piece.max()) if piece.shape[0] else -np.inf


def _dense_rows(piece: Matrix) -> ByRow:
    return ByRow(densified(piece))


@dataclass(eq=False)
class SpreadMatrix(Spread):
    width: int
    is_dense: bool
    dtype: Any = np.dtype(np.float64)  # noqa: RUF009

    ndim = 2

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.width

    @cached_property
    def size(self) -> int:
        """The stored entries, as scipy counts them."""
        return len(self) * self.width if self.is_dense else int(totals(operator.attrgetter("size"), self))

    @property
    def nnz(self) -> int:
        return self.size

    @property
    def T(self) -> "Transposed":
        return Transposed(self)

    def through(self, function: Callable[..., Matrix], *arguments: Any, **changes: Any) -> "SpreadMatrix":
        """`function` of each piece. `changes` says how its fields differ from ours."""
        return replace(self, recipe=recipe_of(function, self, *arguments), **changes)

    def _calling(self, method: str, *arguments: Any, **changes: Any) -> "SpreadMatrix":
        return self.through(operator.methodcaller(method, *arguments), **changes)

    def __matmul__(self, block: Array) -> Any:
        return totals(_forward, self, block)

    def __rmatmul__(self, rows: Array) -> Any:
        return self.T @ rows if rows.ndim == 1 else totals(_rows_adjoint, self, ByRow(rows, axis=1))

    def __getitem__(self, index: Any) -> "SpreadMatrix":
        """Some rows, which must rise, or [:, columns]."""
        if isinstance(index, tuple):
            return self.take(np.asarray(index[1]), axis=1)
        own, edges = self.narrowed(np.arange(len(self))[index] if isinstance(index, slice) else index)
        return self.through(operator.getitem, own, edges=edges)

    def take(self, columns: Indices, axis: int) -> "SpreadMatrix":
        assert axis == 1
        if self.is_dense:
            return self._calling("take", columns, 1, width=len(columns))
        return self.through(operator.getitem, (slice(None), columns), width=len(columns))

    def __sub__(self, row: Array) -> "SpreadMatrix":
        return self.through(operator.sub, row)

    def __mul__(self, row: Array) -> "SpreadMatrix":
        return self.through(operator.mul, row)

    multiply = __mul__

    def __truediv__(self, number: float) -> "SpreadMatrix":
        return self.through(operator.truediv, number)

    def __pow__(self, exponent: int) -> "SpreadMatrix":
        return self.through(operator.pow, exponent)

    power = __pow__

    def __abs__(self) -> "SpreadMatrix":
        return self.through(abs)

    def astype(self, dtype: Any) -> "SpreadMatrix":
        return self._calling("astype", dtype, dtype=np.dtype(dtype))

    def tocsc(self) -> "SpreadMatrix":
        return self._calling("tocsc")

    def tocsr(self) -> "SpreadMatrix":
        return self._calling("tocsr")

    def sum(self, axis: int | None = None) -> Any:
        return totals(_row_sums if axis == 1 else operator.methodcaller("sum", axis), self)

    def mean(self, axis: int) -> Any:
        return self.sum(axis) / self.shape[axis]

    def max(self) -> float:
        return max(by_piece(_largest, self))

    def column_squares(self) -> Any:
        return totals(column_squares, self)

    def toarray(self) -> Any:
        """It brings the entries here, so it is for a few rows or columns."""
        return totals(_dense_rows, self)


@dataclass(eq=False)
class Transposed:
    T: SpreadMatrix

    is_spread = True
    __array_ufunc__ = None

    def __getattr__(self, name: str) -> Any:
        if name not in ("is_dense", "dtype", "size", "nnz", "max"):
            raise AttributeError(name)
        return getattr(self.T, name)

    @property
    def shape(self) -> tuple[int, int]:
        return self.T.width, len(self.T)

    def __truediv__(self, number: float) -> "Transposed":
        return (self.T / number).T

    def astype(self, dtype: Any) -> "Transposed":
        return self.T.astype(dtype).T

    def keeping(self, keep: Keep) -> "Transposed":
        return self.T.keeping(keep).T

    def __matmul__(self, block: Array) -> Any:
        return totals(_adjoint, self.T, ByRow(block))

    def __rmatmul__(self, rows: Array) -> Any:
        return self.T @ rows if rows.ndim == 1 else totals(_rows_forward, self.T, rows)

    def column_squares(self) -> Any:
        return totals(_row_squares, self.T)
