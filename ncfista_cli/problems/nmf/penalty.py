"""The elastic net on both factors of an NMF, and the scale at which it leaves each component."""

from typing import NamedTuple

import numpy as np

from ncfista_cli.arrays import Array, inner
from ncfista_cli.prox import NonNegative, Regularizer
from ncfista_cli.prox.separable import ElasticNetBox

_BALANCING_STEPS = 6


class Penalty(NamedTuple):
    """l1 · Σ z + ridge · ‖z‖²/2, on z ≥ 0."""

    l1: float = 0.0
    ridge: float = 0.0

    def __bool__(self) -> bool:
        return any(self)

    def h(self) -> Regularizer:
        return ElasticNetBox(self.l1, self.ridge, 0.0) if self else NonNegative()

    def change(self, old: Array, new: Array) -> float:
        """Summed after the subtraction, to keep its digits."""
        return inner(new - old, self.slope(0.5 * (new + old))) if self else 0.0

    def slope(self, factor: Array) -> Array:
        return self.l1 + self.ridge * factor

    def imbalance(self, first: Array, second: Array) -> Array:
        """For each component, the c for which first/√c and second·√c have the least penalty.

        Without a penalty it makes their lengths equal. It is 1 where one of them is zero.
        """
        squares = np.array([np.einsum("ij,ij->i", factor, factor) for factor in (first, second)])
        is_used = (squares > 0.0).all(axis=0)
        squares = np.where(is_used, squares, 1.0)
        ratio: Array = np.sqrt(squares[0] / squares[1])
        if self.l1:
            sums = np.where(is_used, [first.sum(axis=1), second.sum(axis=1)], 1.0)
            for _ in range(_BALANCING_STEPS):
                scales = ratio ** np.array([[-0.5], [0.5]])
                # At the best c, the penalty has the same slope in the logarithm of either scale.
                slopes = scales * (self.l1 * sums + self.ridge * squares * scales)
                curvatures = slopes + self.ridge * squares * scales**2
                ratio = ratio * (slopes[0] / slopes[1]) ** (2.0 / (curvatures / slopes).sum(axis=0))
        return ratio.astype(first.dtype)
