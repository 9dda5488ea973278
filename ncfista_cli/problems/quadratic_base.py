"""What every quadratic f of a vector shares. A point carries Hz."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from ncfista_cli.arrays import EPS, Array, Indices, inner, norm
from ncfista_cli.core.method import Method, Task
from ncfista_cli.core.problem import FEASIBILITY_TOLERANCE
from ncfista_cli.core.vectors import Dense
from ncfista_cli.problems.array_problem import ArrayProblem
from ncfista_cli.problems.simplex_active_set import SimplexActiveSet
from ncfista_cli.prox import Simplex
from ncfista_cli.prox.base import Regularizer


def few_nonzeros(z: Array) -> Indices | None:
    """The support of z, if gathering its rows of a matrix beats the whole product."""
    return z.nonzero()[0] if 4 * np.count_nonzero(z) <= z.size else None


class QuadraticProblem(ArrayProblem):
    """f(z) = ½ zᵀHz + cᵀz + constant. `linear_image` is Hz."""

    c: Array
    constant: float

    def __init__(self, size: int, h: Regularizer) -> None:
        super().__init__((size,), h)

    @abstractmethod
    def hessian_block(self, indices: Indices) -> Array:
        """The rows and columns `indices` of H."""

    @abstractmethod
    def gradient_on_support(self, indices: Indices, values: Array) -> Array:
        """∇f at the point with these nonzeros, in one pass over the data."""

    def value(self, z: Dense) -> float:
        return 0.5 * inner(z.z, self.image(z)) + inner(self.c, z.z) + self.constant

    def gradient(self, z: Dense) -> Dense:
        return Dense(self.image(z) + self.c)

    def quadratic_form(self, d: Dense) -> float:
        return inner(d.z, self.image(d))

    def auto(self, task: Task) -> Method[Any] | None:
        if not isinstance(self.h, Simplex):
            return None
        return SimplexActiveSet(task, self, self.h.total)

    def falls_without_bound(self, earlier: Dense, later: Dense) -> bool:
        ray = later.z - earlier.z
        if norm(later.z) < 1.5 * norm(earlier.z):
            return False
        # So far out, any curvature above rounding level would have turned φ upwards.
        distance = 1.0 / math.sqrt(EPS) * 1e4
        far = Dense(later.z + distance * ray)
        if self.h.violation(far.z) > FEASIBILITY_TOLERANCE:
            far = self.feasible(far.z)
        before, now, beyond = (self.value(z) + self.penalty(z) for z in (earlier, later, far))
        return now < before and beyond < now - 0.1 * distance * (before - now)
