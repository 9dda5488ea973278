"""`quadratic`: ½ zᵀQz + cᵀz + constant + h(z)."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from ncfista_cli.arrays import EPS, Array, Indices, Matrix, densified, inner, is_sparse, norm
from ncfista_cli.core.problem import Goal
from ncfista_cli.core.relative import Terms, smooth_terms
from ncfista_cli.core.status import Ray
from ncfista_cli.core.vectors import Dense
from ncfista_cli.linalg.accurate_solve import accurate_solver
from ncfista_cli.linalg.eigen import spectrum_ends
from ncfista_cli.linalg.hessian import Stored
from ncfista_cli.linalg.semidefinite import is_semidefinite
from ncfista_cli.problems.base import Evaluated
from ncfista_cli.problems.quadratic import rays
from ncfista_cli.problems.quadratic.base import QuadraticProblem, few_nonzeros
from ncfista_cli.problems.suboptimality import NewtonProblem
from ncfista_cli.prox import Simplex
from ncfista_cli.prox.asymptotic import recession_direction
from ncfista_cli.prox.base import Regularizer

_ENTRIES_AT_ONCE = 1 << 20


class Quadratic(QuadraticProblem, NewtonProblem):
    may_be_unbounded = True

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

    def _term_sizes(self, z: Array) -> Array:
        """|H||z|, without a dense copy of H."""
        H, z = self.hessian, np.abs(z)
        if is_sparse(H):
            return np.asarray(abs(H) @ z)
        bands = np.array_split(z.nonzero()[0], 1 + H.size // _ENTRIES_AT_ONCE)
        return np.asarray(sum(z[band] @ np.abs(H[band]) for band in bands))

    def sizes_of_terms(self, at: Evaluated, goal: Goal) -> Terms:
        H, z, reach = self.hessian, np.abs(at.z), self._term_sizes(at.z)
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

    @cached_property
    def is_convex(self) -> bool:
        return is_semidefinite(self.hessian)

    def newton_solver(self, z: Array, face: Indices, rows: Matrix) -> Callable[[Array], Array]:
        part = self.hessian if len(face) == len(z) else self.hessian[np.ix_(face, face)]
        if not abs(part).sum():
            return np.zeros_like  # In a linear program no direction has curvature.
        solve = accurate_solver(Stored(part, 0.0), rows[:, face])

        def newton_step(gradient: Array) -> Array:
            step = np.zeros_like(z)
            step[face] = -solve(gradient[face])
            return step

        return newton_step

    def objective_noise(self, z: Array) -> float:
        return 4.0 * EPS * (inner(np.abs(z), self._term_sizes(z) + np.abs(self.c)) + abs(self.constant))

    def candidate_rays(self, ray: Ray, effort: int) -> Iterator[Ray]:
        if (direction := recession_direction(self.h, ray.direction)) is None:
            return
        # Far out, rounding hides the slope.
        origins = self.feasible(np.zeros(self.shape)).z, self.feasible(ray.origin - ray.direction).z
        for d in chain([direction], rays.flattened(self.hessian, direction, effort)):
            yield from (Ray(origin, d) for origin in origins)

    def quadratic_terms(self) -> tuple[Matrix, Array]:
        return self.hessian, self.c

    def falls_along(self, ray: Ray) -> bool:
        return rays.falls_along(self.hessian, self.c, self.h, ray)

    def start(self, paper: bool, rng: np.random.Generator) -> Dense:
        centre = super().start(paper, rng)
        if paper or isinstance(self.h, Simplex):
            return centre
        # The origin is often a saddle point, or lies on the way to one. A nudge leaves it.
        nudge = rng.standard_normal(self.shape)
        slope, stiffness = norm(self.c), norm(self.hessian @ nudge)
        length = max(slope / stiffness, norm(centre.z) / norm(nudge)) if stiffness > 0.0 else 0.0
        self.default_start = self.feasible(centre.z + 1e-2 * (length or 1.0 / norm(nudge)) * nudge)
        return self.default_start
