"""The augmented Lagrangian as a problem of its own, which any method for f + h can minimise."""

import numpy as np

from ncfista_cli.arrays import Array, Matrix, inner, norm, rescaled
from ncfista_cli.core.method import Task
from ncfista_cli.core.oracle import Oracle
from ncfista_cli.core.settings import AUTO
from ncfista_cli.core.vectors import Dense
from ncfista_cli.linalg.eigen import spectrum_ends
from ncfista_cli.linalg.krylov import probes
from ncfista_cli.problems.constrained.problem import Constrained, PrimalDual, Wrapper
from ncfista_cli.strategies.saddles import lower_point


class Augmented(Wrapper):
    """f + Σ penalty/2 · dist(c(z) + y/penalty, the limits)², less a constant."""

    def __init__(self, problem: Constrained, y: Array, penalties: Array, anchor: Array) -> None:
        """`anchor` is where the minimisation begins."""
        super().__init__(problem.base, problem.rows)
        self._anchor = anchor
        self.defined_everywhere &= not problem.users_functions
        self.y, self.penalties, self._shift = y, penalties, y / penalties

    def violations(self, z: Array) -> Array:
        """How far each row is beyond a limit, or short of the one that its multiplier claims.

        That is c − P(c + y/penalty) for the projection P on the limits, so positive above an upper one.
        """
        values = self.rows.values(z.ravel())
        return np.clip(-self._shift, values - self.rows.upper, values - self.rows.lower)

    def multipliers(self, violations: Array) -> Array:
        """The usual update: y + penalty · violation."""
        return self.penalties * (self._shift + violations)

    def addition(self, violations: Array) -> float:
        """What the constraints add to f."""
        return inner(violations, self.y + 0.5 * self.penalties * violations)

    def value(self, z: Dense) -> float:
        return self.base.value(z) + self.addition(self.violations(z.z))

    def gradient(self, z: Dense) -> Dense:
        return Dense(self.base.gradient(z).z + self._added_gradient(z.z))

    def _added_gradient(self, z: Array) -> Array:
        return self.combined_rows(z, self.multipliers(self.violations(z)))

    def penalty_rows(self, z: Array) -> Matrix:
        """The B for which BᵀB is the Hessian that the penalties add at z."""
        is_active = (self.multipliers(self.violations(z)) != 0.0) | (self.rows.lower == self.rows.upper)
        return rescaled(self.rows.linear.A[is_active], np.sqrt(self.penalties[is_active]), np.ones(z.size))

    def added_curvature(self) -> float:
        """The most that the penalties on linear rows add anywhere. For others, an estimate with a margin."""
        z = self._anchor
        A = rescaled(self.rows.at(z.ravel()).A, np.sqrt(self.penalties), np.ones(z.size))
        largest = spectrum_ends(lambda block: A @ (A.T @ block), len(self.rows))[1]
        if self.rows.is_linear.all():
            return largest
        # Power iterations on differences of the gradient.
        here, move, length = (
            self._added_gradient(z),
            probes(z.size, 1).reshape(z.shape),
            1e-6 * (norm(z) or 1.0),
        )
        for _ in range(8):
            move = self._added_gradient(self.feasible(z + length / (norm(move) or 1.0) * move).z) - here
        return 2.0 * max(largest, norm(move) / length)

    def curvature_pair(self) -> tuple[float, float] | None:
        pair = self.base.curvature_bounds
        return pair and (pair[0] + self.added_curvature(), pair[1])


def off_saddle(
    task: Task, point: Dense, penalties: Array, last_saddle: float, residual: float, iterations: int
) -> PrimalDual | None:
    """A way down from a stationary point. Large penalties leave negative curvature only along the rows."""
    problem, settings, objective = task.oracle.problem, task.settings, task.oracle.phi(point)
    assert isinstance(problem, Constrained)
    y = problem.multipliers(point)
    is_convex = not (problem.base.may_be_saddle(point) or y[~problem.rows.is_linear].any())
    if settings.method != AUTO or settings.declares_convex or is_convex:
        return None
    # Where the penalties were not large enough, the last way down has led back here.
    if objective + 1e-8 * abs(objective) >= last_saddle:
        return None
    oracle = Oracle(Augmented(problem, y, penalties, point.z), task.oracle.counts)
    lower = lower_point(oracle, Dense(point.z), residual, max(iterations, 8 * len(y)))
    if lower is None:
        return None
    return PrimalDual(problem.feasible(lower.z).z, multipliers=y, saddle=objective)
