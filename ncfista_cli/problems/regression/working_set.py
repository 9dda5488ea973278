"""`auto` for regression with a separable penalty.

An iteration picks the columns in use and those most likely to join them, minimises a quadratic model
of the loss over these, and passes over the data once for the new gradient.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ncfista_cli.arrays import EPS, Array, Indices, norm
from ncfista_cli.core.method import Step, Task
from ncfista_cli.core.oracle import ROUNDING_LEVEL
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Dense, Vector
from ncfista_cli.methods.handover import Specialised
from ncfista_cli.problems.regression.entrywise import Entrywise
from ncfista_cli.problems.regression.hessian import hessian_of
from ncfista_cli.problems.regression.losses import Squares
from ncfista_cli.problems.regression.subproblem import Subproblem

if TYPE_CHECKING:
    from ncfista_cli.problems.regression.problem import Regression

_FEWEST_NEWCOMERS = 30
_GROWTH = 1.0
_SUPPORT_PER_VIOLATOR = 50
_LOOSE, _TIGHT = 0.1, 1e-6
_MOST_IDLE_STEPS = 8
_LEAST_DAMPING = 1e-10
# Of the diagonal of the Hessian. Beyond it, a small residual says little about the short columns.
_WIDE_SPREAD = 1e4


@storable("regression-working-set")
@dataclass(slots=True)
class State:
    z: Dense
    first_objective: float
    # The model's curvature runs from the loss's own, at 0, to that of a majorant, at 1.
    damping: float = 1.0
    least_residual: float = math.inf
    # Steps since φ or the residual last fell.
    idle: int = 0


class WorkingSet(Specialised[State]):
    strategy = "proximal Newton steps on a working set"

    def __init__(self, task: Task, problem: "Regression", penalty: Entrywise) -> None:
        super().__init__(task)
        self.problem, self.design, self.penalty = problem, problem.design, penalty

    def begin(self, z0: Vector) -> State:
        assert isinstance(z0, Dense)
        return State(z0, self.oracle.phi(z0))

    def advance(self, state: State) -> Step | Vector:
        if state.idle > _MOST_IDLE_STEPS:
            return state.z.settled()
        before = self.oracle.phi(state.z)
        y, spread = self._model_minimiser(state)
        gain = before - self.oracle.phi(y)
        noise = ROUNDING_LEVEL * abs(before) + EPS * abs(state.first_objective)
        if not gain >= -noise:
            if state.damping == 1.0:
                return state.z.settled()
            state.damping = min(1.0, 30.0 * state.damping)
            return Step(state.z, before, self._residual(state.z), restarted=True, complete=False)
        residual = self._residual(y)
        state.idle = 0 if gain > noise or residual < 0.9 * state.least_residual else state.idle + 1
        state.least_residual = residual if state.idle == 0 else state.least_residual
        state.z, state.damping = y, max(0.2 * state.damping, _LEAST_DAMPING)
        # With columns of very different lengths, φ must have settled too.
        is_settled = spread < _WIDE_SPREAD or gain <= max(noise, self._relative_tolerance() * abs(before))
        return Step(y, self.oracle.phi(y), residual, complete=is_settled)

    def _relative_tolerance(self) -> float:
        settings = self.task.settings
        return math.inf if settings.abs_tol else settings.tol or self.problem.defaults.tol

    def _gradient(self, z: Dense) -> Array:
        gradient = self.oracle.grad(z)
        assert isinstance(gradient, Dense)
        return gradient.z

    def _residual(self, z: Dense) -> float:
        residual = self.problem.h.residual(z.z, self._gradient(z))
        assert residual is not None
        return residual

    def _choose(self, z: Array, gradient: Array) -> tuple[Indices, float, bool]:
        """The working set, the residual, and whether the set is likely to hold the solution's support."""
        penalty = self.penalty
        excess = penalty.excess(
            z, gradient + penalty.ridge * z if penalty.ridge else gradient, penalty.weight
        )
        residual, free = norm(np.maximum(excess, 0.0)), penalty.free(z)
        excess[free] = -np.inf
        violators = int(np.count_nonzero(excess > 0.0))
        # Near the end, the spare places go to columns that are about to become violators.
        spare = _FEWEST_NEWCOMERS + len(free) // 20
        size = len(free) + min(2 * violators + spare, max(_FEWEST_NEWCOMERS, int(_GROWTH * len(free))))
        if size >= len(z):
            return np.arange(len(z)), residual, True
        excess[free] = np.inf
        chosen = np.sort(np.argpartition(excess, -size)[-size:])
        return chosen, residual, violators <= len(free) // _SUPPORT_PER_VIOLATOR

    def _model_minimiser(self, state: State) -> tuple[Dense, float]:
        """The next point, and the spread of the model's diagonal."""
        problem, design, loss = self.problem, self.design, self.problem.loss
        z, gradient, image = state.z.z, self._gradient(state.z), problem.image(state.z)
        indices, residual, is_final = self._choose(z[: design.features], gradient[: design.features])
        weights = np.maximum(loss.curvatures(image, problem.y), 0.0)
        weights += state.damping * (np.maximum(loss.majorants(image, problem.y), EPS) - weights)
        weights /= design.samples
        columns, penalty, old = design.columns(indices), self.penalty.restricted(indices), z[indices]
        hessian = hessian_of(columns, weights, design.has_intercept, penalty.ridge)
        pull = gradient[-1] if design.has_intercept else 0.0
        slope = gradient[indices] - pull * hessian.means + penalty.ridge * old
        if penalty.concave is not None:
            slope -= penalty.concave.smooth_gradient(old)
        model = Subproblem(hessian, penalty, old, slope)
        spread = float(hessian.diagonal.max() / hessian.diagonal.min())
        model.solve(self._reduction(residual, is_final))
        self.oracle.counts.prox += 1
        y = Dense(z.copy())
        y.z[indices] = model.z
        if design.has_intercept:
            y.z[-1] -= pull / weights.sum() + hessian.means @ (model.z - old)
        if np.count_nonzero(model.z) == np.count_nonzero(y.z[: design.features]):
            y.image = columns @ model.z + (y.z[-1] if design.has_intercept else 0.0)
        return y, spread

    def _reduction(self, residual: float, is_final: bool) -> float:
        """How accurately to solve the model: no better than the working set or the model deserves."""
        if not is_final:
            return _LOOSE
        floor = _TIGHT if isinstance(self.problem.loss, Squares) else 1e-2
        return min(_LOOSE, max(floor, 0.3 * self.task.tolerance / (residual or 1.0)))
