"""`quadratic`: ½ zᵀQz + cᵀz + constant + h(z)."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, Indices, Matrix, densified, inner, is_sparse, norm
from ncfista_cli.core.problem import Goal
from ncfista_cli.core.relative import Terms, smooth_terms
from ncfista_cli.core.vectors import Dense
from ncfista_cli.linalg.eigen import spectrum_ends
from ncfista_cli.problems.base import Evaluated
from ncfista_cli.problems.quadratic.base import QuadraticProblem, few_nonzeros
from ncfista_cli.problems.quadratic.recession import is_unbounded
from ncfista_cli.prox import Simplex
from ncfista_cli.prox.base import Regularizer

_ENTRIES_AT_ONCE = 1 << 20


class Quadratic(QuadraticProblem):
    def __init__(self, Q: Matrix, c: Array, constant: float, h: Regularizer, names: Any = None) -> None:
        super().__init__(len(c), h)
        self.Q, self.c, self.constant, self.names = Q, c, constant, names
        # Kept so that `auto` can tell it from a start that the user chose.
        self.default_start: Dense | None = None

    @cached_property
    def hessian(self) -> Matrix:
        """The symmetric part of Q, which is all that f sees."""
        hessian = self.Q + self.Q.T
        hessian *= 0.5
        return hessian.tocsr() if is_sparse(hessian) else hessian

    def linear_image(self, z: Array) -> Array:
        support = None if is_sparse(self.Q) else few_nonzeros(z)
        image: Array = self.hessian @ z if support is None else z[support] @ self.hessian[support]
        return image

    def evaluate_afresh(self, z: Array) -> tuple[float, Array]:
        product = self.Q @ z
        return float(z @ (0.5 * product + self.c)) + self.constant, 0.5 * (product + self.Q.T @ z) + self.c

    def sizes_of_terms(self, at: Evaluated, goal: Goal) -> Terms:
        H, z = self.hessian, np.abs(at.z)
        if is_sparse(H):
            reach = abs(H) @ z
        else:
            bands = np.array_split(z.nonzero()[0], 1 + H.size // _ENTRIES_AT_ONCE)
            reach = sum(z[band] @ np.abs(H[band]) for band in bands)
        # An indefinite Q may have nothing on its diagonal.
        energy = inner(z, reach)
        roots = np.maximum(np.sqrt(np.abs(H.diagonal())), reach / math.sqrt(energy or math.inf))
        return smooth_terms(roots, reach + np.abs(self.c), at.objective - self.constant, energy)

    def hessian_block(self, indices: Indices) -> Array:
        return densified(self.hessian[np.ix_(indices, indices)])

    def gradient_on_support(self, indices: Indices, values: Array) -> Array:
        gradient: Array = self.hessian[indices].T @ values + self.c
        return gradient

    def curvature_pair(self) -> tuple[float, float]:
        least, largest = spectrum_ends(self.hessian.__matmul__, len(self.c))
        return max(largest, 0.0), max(-least, 0.0)

    def falls_without_bound(self, earlier: Dense, later: Dense, effort: int) -> bool:
        is_leaving = norm(later.z) > (1.0 + 1e-4) * norm(earlier.z)
        return is_leaving and is_unbounded(self.hessian, self.c, self.h, earlier.z, later.z, effort)

    def start(self, paper: bool, rng: np.random.Generator) -> Dense:
        centre = super().start(paper, rng)
        if paper or isinstance(self.h, Simplex):
            return centre
        # The origin is often a saddle point, or lies on the way to one. A nudge leaves it.
        nudge = rng.standard_normal(self.shape)
        pull, stiffness = norm(self.c), norm(self.hessian @ nudge)
        length = max(pull / stiffness, norm(centre.z) / norm(nudge)) if stiffness > 0.0 else 0.0
        self.default_start = self.feasible(centre.z + 1e-2 * (length or 1.0 / norm(nudge)) * nudge)
        return self.default_start
