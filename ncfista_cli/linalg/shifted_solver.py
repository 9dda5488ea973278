"""Many solves with H + shift·I, each of which is only one step of a larger iteration."""

import math
from itertools import islice

import numpy as np

from ncfista_cli.arrays import Array, densified
from ncfista_cli.linalg.conjugate_gradients import conjugate_gradients
from ncfista_cli.linalg.hessian import Hessian, Stored

# The share of its residual that conjugate gradients leave.
_INEXACT = 0.1
# Relative to the diagonal. It covers the rounding of a singular matrix.
_JITTER = 1e-12
# An inverse of order n costs as much as this many products, times n. Up to _SMALL, it costs next to nothing.
_INVERSE_PRICE, _SMALL = 0.3, 300


class ShiftedSolver:
    """Solves by conjugate gradients until they have cost as much as an inverse, and then by inverses."""

    def __init__(self, hessian: Hessian, shift: float) -> None:
        self._hessian, size = hessian, len(hessian.diagonal)
        self._products_left = 0.0 if size <= _SMALL else _INVERSE_PRICE * size
        self.set_shift(shift)

    def set_shift(self, shift: float) -> None:
        self._shift, self._scales = shift, (self._hessian.diagonal + shift) ** -0.5
        self._inverse: Array | None = None

    def __call__(self, side: Array) -> Array:
        if self._inverse is None and self._products_left <= 0.0 and isinstance(self._hessian, Stored):
            matrix = densified(self._hessian.matrix).copy()
            diagonal = (1.0 + _JITTER) * np.abs(matrix.diagonal()) + self._hessian.ridge + self._shift
            # Pivoting would otherwise go by the units of the columns.
            matrix.flat[:: len(matrix) + 1], self._scales = diagonal, diagonal**-0.5
            self._inverse = np.linalg.inv(matrix * self._scales * self._scales[:, None])
        if self._inverse is None:
            return self._iterated(side)
        return self._scales * (self._inverse @ (self._scales * side))

    def _iterated(self, side: Array) -> Array:
        hessian, preconditioner, solution = self._hessian, self._scales**2, np.zeros_like(side)
        accuracy = _INEXACT * math.sqrt(side * preconditioner @ side)
        steps = conjugate_gradients(lambda d: hessian.times(d) + self._shift * d, side, preconditioner)
        for step in islice(steps, hessian.most_cg_steps):
            solution += step.move
            self._products_left -= 1.0
            if step.remainder <= accuracy:
                break
        return solution
