"""How much is left to gain at a point whose residual is small. On an ill-conditioned problem it can be much.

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
from ncfista_cli.prox.polyhedral import domain_of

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

    def tangent(self, z: Array) -> tuple[float, Array] | None:
        """f and ∇f at z, or at a point nearby where the dual problem asks for an exact zero in ∇f."""
        return self.evaluate_afresh(z)

    def suboptimality(
        self, solution: Solution, tolerance: float | None, active: ActiveRows | None = None
    ) -> Suboptimality:
        z = self.unpack(solution)
        active = active or ActiveRows(np.zeros((0, z.size)), np.zeros_like(z), 0.0, lambda _: True)
        value, gradient = self.evaluate_afresh(z)
        objective, gradient = value + self.h.value(z), gradient + active.gradient
        gap = self._duality_gap(z, objective, active) if self.is_convex else None
        if tolerance is None or (gap is not None and gap <= tolerance * abs(objective)):
            return Suboptimality(gap)
        noise, residual = self.objective_noise(z), self.h.least_norm(z, gradient)
        if residual is None or objective - self.least_value <= noise:
            return Suboptimality(gap)
        step = self._newton_step(z, gradient, residual, active.rows)
        predicted, worthwhile = max(-0.5 * inner(residual, step), 0.0), 0.01 * tolerance * abs(objective)
        # Only a point that is really lower counts, so no error in the model can turn a right answer down.
        for length in _LENGTHS[2.0 * _LENGTHS * predicted > worthwhile + noise]:
            point = self.feasible(z + length * step)
            gain = objective - self.value(point) - self.penalty(point) - noise
            if gain > worthwhile and active.admits(point.z):
                return Suboptimality(gap, predicted, gain, Dense(point.z))
        if predicted > tolerance * abs(objective) + noise:
            return Suboptimality(gap, predicted, is_uncertain=True)
        if gap is None and self.is_convex:
            # The dual point is feasible only up to the residual, as it is for a solver of quadratic programs.
            gap = max(abs(inner(residual, z)) + abs(active.slack), predicted)
        return Suboptimality(gap, predicted)

    def _duality_gap(self, z: Array, objective: float, active: ActiveRows) -> float | None:
        """That of Fenchel's dual, at a rescaled dual point.

        f lies above its tangent and above `least_value`, and so above any mixture of the two. For the slope
        g, and an s ≤ 1 that keeps h* finite, min φ ≥ s · (f − gᵀz) + (1 − s) · least_value − h*(−s g).
        """
        if (tangent := self.tangent(z)) is None:
            return None
        value, gradient, found = tangent[0] - active.slack, tangent[1] + active.gradient, None
        with contextlib.suppress(InputError):  # A user's prox need not work far from the data.
            found = scaled_conjugate(self.h, -gradient)
        if found is None:
            return None
        scale, conjugate = found
        bound = scale * (value - inner(gradient, z)) - conjugate
        if scale < 1.0:
            bound += (1.0 - scale) * self.least_value
        return max(objective - bound, 0.0) if math.isfinite(bound) else None

    def _newton_step(self, z: Array, gradient: Array, residual: Array, rows: Matrix) -> Array:
        """It keeps the active rows, the entries that h holds, and the boundary of a set such as a ball."""
        normal, part = residual - gradient, domain_of(self.h, z.size)
        # Where h cancels a slope exactly, a kink or a bound holds the entry.
        face = np.flatnonzero((residual != 0.0) | (normal == 0.0))
        if (is_equality := part.lower == part.upper).any():
            rows = stacked([rows, part.A[is_equality]])
        elif self.h.spreads_rounding and not self.h.value(z) and normal[face].any():
            rows = stacked([rows, normal[None, :]])
        return self.newton_solver(z, face, rows)(residual) if len(face) else np.zeros_like(z)
