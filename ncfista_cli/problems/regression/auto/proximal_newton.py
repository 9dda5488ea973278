"""The proximal Newton method (Lee, Sun and Saunders, 2014), which both strategies for regression follow.

An iteration replaces the loss by a quadratic model, minimises that plus the penalty, and backtracks until φ
falls. The strategies differ only in how they minimise the model.

The first model uses curvatures so large that it lies above the loss. This damping fades while full steps
succeed, as in the method of Levenberg and Marquardt, so the last steps are Newton's.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ncfista_cli.arrays import EPS, Array, Indices, Matrix
from ncfista_cli.core.method import Step, Task
from ncfista_cli.core.oracle import ROUNDING_LEVEL
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Dense, Vector
from ncfista_cli.problems.base import ArrayProblem
from ncfista_cli.problems.regression.hessian import FitHessian, Use
from ncfista_cli.problems.regression.problem import Regression
from ncfista_cli.prox.entrywise import Ridge
from ncfista_cli.strategies.handover import GiveUp, Specialised

# Under linear constraints, f is the loss plus a penalty on them. This gives the B of its Hessian BᵀB at z.
PenaltyRows = Callable[[Array], Matrix]

_MOST_IDLE_STEPS = 8
_MOST_HALVINGS = 40
_MOST_CORRECTIONS = 4
MOST_DAMPING = 1e9


def next_damping(damping: float, has_succeeded: bool) -> float:
    if has_succeeded:
        return max(0.05 * damping, EPS)
    return min(1.0, 30.0 * damping) if damping < 1.0 else min(8.0 * damping, MOST_DAMPING)


@storable("proximal-newton")
@dataclass(slots=True)
class State:
    z: Dense
    first_objective: float
    damping: float = 1.0
    least_residual: float = math.inf
    # Steps since φ or the residual last fell.
    idle: int = 0


class ProximalNewton(Specialised[State]):
    def __init__(self, task: Task, problem: Regression, rows: PenaltyRows | None) -> None:
        super().__init__(task)
        self.problem, self.design, self.rows = problem, problem.design, rows

    @abstractmethod
    def minimise_model(self, z: Dense, weights: Array) -> Dense:
        """The model's minimum, for these curvatures of the samples."""

    @abstractmethod
    def residual(self, z: Dense) -> float:
        """The norm of an element of ∇f + ∂h."""

    def gradient(self, z: Dense) -> Array:
        gradient = self.oracle.grad(z)
        assert isinstance(gradient, Dense)
        return gradient.z

    def reduction(self, z: Dense, loosest: float) -> float:
        """How much to shrink a model's residual: enough to end the run, if the model is exact."""
        tightest = 1e-6 if self.problem.loss.is_quadratic else 1e-2
        return min(loosest, max(tightest, 0.3 * self.task.tolerance / (self.residual(z) or 1.0)))

    def hessian(self, z: Dense, entries: Indices, weights: Array, ridge: Ridge, use: Use) -> FitHessian:
        hessian = self.design.hessian(entries, weights, ridge, use)
        return hessian if self.rows is None else hessian.with_rows(self.rows(z.z)[:, entries])

    def start(self, z0: Vector) -> State:
        assert isinstance(z0, Dense)
        return State(z0, self.oracle.phi(z0))

    def start_warm(self, z0: Vector, earlier: State) -> State:
        return replace(self.start(z0), damping=earlier.damping)

    def step(self, state: State) -> Step:
        z, before = state.z, self.oracle.phi(state.z)
        if state.idle > _MOST_IDLE_STEPS:
            raise GiveUp(z.settled())
        noise = ROUNDING_LEVEL * abs(before) + EPS * abs(state.first_objective)
        try:
            target = self._target(z, self._weights(state), before + noise)
        except np.linalg.LinAlgError:
            raise GiveUp(z.settled()) from None
        self.oracle.counts.prox += 1
        y = self._backtracked(z, target, before + noise)
        objective, residual = self.oracle.phi(y), self.residual(y)
        state.idle += 1
        if objective < before - noise or residual < 0.9 * state.least_residual:
            state.idle, state.least_residual = 0, residual
        state.z, state.damping = y, next_damping(state.damping, y is target)
        return Step(y, objective, residual)

    def _target(self, z: Dense, weights: Array, acceptable: float) -> Dense:
        """The model's minimum.

        A model knows only the constraints that are active at its own point. If its minimum runs into others,
        a few more models go on from there, which is quicker than creeping up to each by backtracking. They
        keep the curvatures of z, since those of a point that is too far may be useless.
        """
        first = y = self.minimise_model(z, weights)
        for _ in range(0 if self.rows is None else _MOST_CORRECTIONS):
            if not acceptable < self.oracle.phi(y) < math.inf:
                break
            y = self.minimise_model(y, weights)
        return y if self.oracle.phi(y) <= acceptable else first

    def _backtracked(self, z: Dense, target: Dense, acceptable: float) -> Dense:
        problem, y = self.oracle.problem, target
        assert isinstance(problem, ArrayProblem)
        for _ in range(_MOST_HALVINGS):
            if self.oracle.phi(y) <= acceptable:
                return y
            y = problem.feasible(0.5 * (z.z + y.z))
        raise GiveUp(z.settled())

    def _weights(self, state: State) -> Array:
        problem = self.problem
        # A constant curvature needs no predictions, which may cost a pass over X.
        u = problem.y if problem.loss.is_quadratic else problem.predictions(state.z)
        return problem.weighted(problem.loss.damped_curvatures(u, problem.y, state.damping)) / len(u)
