"""How much is left to gain at a point whose residual is small. If it is ill-conditioned, that can be much.

A duality gap bounds it, and costs little. Where there is none, or it is too wide to tell, an accurate Newton
step on the entries that are free to move shows it.
"""

import contextlib
import math
from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ncfista_cli.arrays import Array, Indices, Matrix, inner, stacked
from ncfista_cli.core.problem import Solution, Suboptimality
from ncfista_cli.core.vectors import Dense
from ncfista_cli.errors import InputError
from ncfista_cli.problems.base import ArrayProblem
from ncfista_cli.prox.asymptotic import scaled_conjugate

_LENGTHS = 4.0 ** -np.arange(8)


class ActiveRows(NamedTuple):
    """What linear constraints with the multipliers y add at z."""

    # The rows that lie at a limit; Aᵀy; and yᵀ(limits − Az), which complementarity makes 0.
    rows: Matrix
    gradient: Array
    slack: float
    # Whether another point meets all the constraints.
    admits: Callable[[Array], bool]


class NewtonProblem(ArrayProblem):
    """A problem of a vector whose Hessian is known."""

    # A lower bound on f.
    least_value = -math.inf

    @property
    @abstractmethod
    def is_convex(self) -> bool: ...

    @abstractmethod
    def newton_solver(self, z: Array, face: Indices, rows: Matrix) -> Callable[[Array], Array]:
        """From a gradient to the Newton step against it, which moves only the face and keeps rows·z."""

    @abstractmethod
    def objective_noise(self, z: Array) -> float:
        """The change of φ that is too small to mean anything."""

    def dual_gradient(self, gradient: Array) -> Array:
        """The gradient, corrected where the dual problem asks for an exact zero."""
        return gradient

    def suboptimality(
        self, solution: Solution, tolerance: float | None, active: ActiveRows | None = None
    ) -> Suboptimality:
        z = self.unpack(solution)
        active = active or ActiveRows(np.zeros((0, z.size)), np.zeros_like(z), 0.0, lambda _: True)
        value, gradient = self.evaluate_afresh(z)
        objective, gradient = value + self.h.value(z), gradient + active.gradient
        gap = self._duality_gap(z, value, gradient, active.slack) if self.is_convex else None
        wanted = math.inf if tolerance is None else tolerance * abs(objective)
        if (gap is not None and gap <= wanted) or (residual := self.h.least_norm(z, gradient)) is None:
            return Suboptimality(gap)
        if gap is None and self.is_convex:
            # The dual point is feasible only up to the residual, as it is for a solver of quadratic programs.
            gap = abs(inner(residual, z)) + abs(active.slack)
        if tolerance is None or objective - self.least_value <= (noise := self.objective_noise(z)):
            return Suboptimality(gap)
        step = self._newton_step(z, gradient, residual, active.rows)
        predicted = max(-0.5 * inner(residual, step), 0.0)
        # A lower point is proof, so no error in the model can turn a right answer down.
        for length in _LENGTHS[2.0 * _LENGTHS * predicted > 0.01 * wanted + noise]:
            point = self.feasible(z + length * step)
            gain = objective - self.value(point) - self.penalty(point) - noise
            if gain > 0.01 * wanted and active.admits(point.z):
                return Suboptimality(gap and max(gap, gain), predicted, gain, Dense(point.z))
        return Suboptimality(gap, predicted)

    def _duality_gap(self, z: Array, value: float, gradient: Array, slack: float) -> float | None:
        """f lies above its tangent and above `least_value`, and so above any mixture of the two.

        The share of the tangent is the largest for which that mixture plus h has a minimum.
        """
        gradient, found = self.dual_gradient(gradient), None
        with contextlib.suppress(InputError):  # A user's prox need not work far from the data.
            found = scaled_conjugate(self.h, -gradient)
        if found is None:
            return None
        share, conjugate = found
        gap = self.h.value(z) + conjugate + share * (inner(gradient, z) + slack)
        if share < 1.0:
            gap += (1.0 - share) * (value - self.least_value)
        return max(gap, 0.0) if math.isfinite(gap) else None

    def _newton_step(self, z: Array, gradient: Array, residual: Array, rows: Matrix) -> Array:
        normal = residual - gradient
        # Where h cancels a slope exactly, a kink or a bound holds the entry.
        face = np.flatnonzero((residual != 0.0) | (normal == 0.0))
        if self.h.spreads_rounding and normal[face].any():
            # The step must follow the boundary of a set such as a ball or the simplex.
            rows = stacked([rows, normal[None, :]])
        return self.newton_solver(z, face, rows)(residual) if len(face) else np.zeros_like(z)
