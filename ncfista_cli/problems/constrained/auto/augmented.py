"""The augmented Lagrangian as a problem of its own, which any method for f + h can minimise."""

import numpy as np

from ncfista_cli.arrays import Array, Matrix, inner, rescaled
from ncfista_cli.core.vectors import Dense
from ncfista_cli.linalg.eigen import spectrum_ends
from ncfista_cli.problems.constrained.problem import Constrained, Wrapper


class Augmented(Wrapper):
    """f + Σ penalty/2 · dist(Az + y/penalty, the limits)², less a constant."""

    def __init__(self, problem: Constrained, y: Array, penalties: Array) -> None:
        super().__init__(problem.base, problem.rows)
        self.y, self.penalties, self._shift = y, penalties, y / penalties

    def violations(self, z: Array) -> Array:
        """How far each row is beyond a limit, or short of the one that its multiplier claims.

        That is Az − P(Az + y/penalty) for the projection P on the limits, so positive above an upper one.
        """
        values = self.rows.A @ z.ravel()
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
        return Dense(self.base.gradient(z).z + self.combined_rows(self.multipliers(self.violations(z.z))))

    def penalty_rows(self, z: Array) -> Matrix:
        """The B for which BᵀB is the Hessian that the penalties add at z."""
        is_active = (self.multipliers(self.violations(z)) != 0.0) | (self.rows.lower == self.rows.upper)
        return rescaled(self.rows.A[is_active], np.sqrt(self.penalties[is_active]), np.ones(z.size))

    def added_curvature(self) -> float:
        """The most that the penalties add anywhere."""
        A = rescaled(self.rows.A, np.sqrt(self.penalties), np.ones(self.rows.A.shape[1]))
        return spectrum_ends(lambda block: A @ (A.T @ block), len(self.rows))[1]

    def curvature_pair(self) -> tuple[float, float] | None:
        pair = self.base.curvature_bounds
        return pair and (pair[0] + self.added_curvature(), pair[1])
