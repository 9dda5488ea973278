"""Many solves with H + shift·I, each of which is only one step of a larger iteration."""

import math
from itertools import islice

import numpy as np

from ncfista_cli.arrays import Array
from ncfista_cli.linalg.conjugate_gradients import conjugate_gradients
from ncfista_cli.linalg.hessian import Hessian

# The share of its residual that conjugate gradients leave.
_INEXACT = 0.1
# An inverse of order n costs as much as this many products, times n. Up to _SMALL, it costs next to nothing.
_INVERSE_PRICE, _SMALL = 0.3, 300


class ShiftedSolver:
    """By conjugate gradients, until they have cost as much as an inverse would. From then on by inverses."""

    def __init__(self, hessian: Hessian, shift: float) -> None:
        self._hessian, size = hessian, len(hessian.diagonal)
        self._products_left = 0.0 if size <= _SMALL else _INVERSE_PRICE * size
        self.set_shift(shift)

    def set_shift(self, shift: float) -> None:
        self._shift, self._scales = shift, (self._hessian.diagonal + shift) ** -0.5
        self._inverse: Array | None = None

    def __call__(self, side: Array) -> Array:
        scales = self._scales
        if self._inverse is None and self._products_left <= 0.0:
            if (block := self._hessian.block(np.arange(len(side)))) is None:
                self._products_left = math.inf
            else:
                block.flat[:: len(block) + 1] += self._shift
                # Pivoting would otherwise go by the units of the columns.
                self._inverse = np.linalg.inv(block * scales * scales[:, None])
        return self._iterated(side) if self._inverse is None else scales * (self._inverse @ (scales * side))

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
