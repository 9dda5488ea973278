"""The base class of every h that ties entries together."""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from ncfista_cli.arrays import Array, norm
from ncfista_cli.errors import InputError
from ncfista_cli.prox.base import Regularizer
from ncfista_cli.prox.parameters import check_fits, count


def _finite(z: Array) -> bool:
    return bool(np.isfinite(z).all())


class Coupled(Regularizer):
    """Hands subclasses finite, flattened arrays, and answers non-finite ones with NaN.

    Searches and decompositions may hang or raise on NaN, and a diverging run does produce it.
    The defaults of `_value` and `_violation` suit a set and a penalty respectively.
    """

    def _arranged(self, z: Array) -> Array:
        return z.ravel()

    def _value(self, z: Array) -> float:
        return 0.0

    @abstractmethod
    def _prox(self, w: Array, step: float) -> Array: ...

    def _least_norm(self, z: Array, gradient: Array) -> Array | None:
        return None

    def _residual(self, z: Array, gradient: Array) -> float:
        """An h that has no `_least_norm` overrides this."""
        least = self._least_norm(z, gradient)
        assert least is not None
        return norm(least)

    def _violation(self, z: Array) -> float:
        return 0.0

    def value(self, z: Array) -> float:
        return self._value(self._arranged(z)) if _finite(z) else math.nan

    def prox(self, w: Array, step: float) -> Array:
        if not (_finite(w) and math.isfinite(step)):
            return np.full(w.shape, math.nan)
        return self._prox(self._arranged(w), step).reshape(w.shape)

    def least_norm(self, z: Array, gradient: Array) -> Array | None:
        if not (_finite(z) and _finite(gradient)):
            return np.full(z.shape, math.nan)
        least = self._least_norm(self._arranged(z), self._arranged(gradient))
        return None if least is None else least.reshape(z.shape)

    def residual(self, z: Array, gradient: Array) -> float:
        if not (_finite(z) and _finite(gradient)):
            return math.nan
        return self._residual(self._arranged(z), self._arranged(gradient))

    def violation(self, z: Array) -> float:
        return self._violation(self._arranged(z)) if _finite(z) else math.nan


class OnMatrices(Coupled):
    """An h of a matrix. A flat variable is read row by row as a matrix of `shape`."""

    square = False

    def __init__(self, shape: Sequence[int] | None = None) -> None:
        self.shape: tuple[int, ...] | None = None
        if shape is not None:
            if np.ndim(shape) != 1 or len(shape) != 2:
                raise InputError(f"shape must be [rows, columns], not {shape!r}")
            self.shape = tuple(count("each entry of shape", length) for length in shape)

    def _matrix_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        if self.shape is not None:
            return self.shape
        if len(shape) == 2:
            return shape
        order = math.isqrt(math.prod(shape))
        if len(shape) > 2 or order**2 != math.prod(shape):
            remedy = "it needs n² entries" if self.square else "give shape: [rows, columns]"
            raise InputError(f"a variable of shape {shape} cannot be read as a square matrix; {remedy}")
        return order, order

    def _arranged(self, z: Array) -> Array:
        return z.reshape(self._matrix_shape(z.shape))

    def check_shape(self, shape: tuple[int, ...]) -> None:
        rows, columns = self._matrix_shape(shape)
        check_fits("the matrix", (rows, columns), shape)
        if self.square and rows != columns:
            raise InputError(f"this set holds square matrices, not {rows} × {columns} ones")
