"""The frame of `auto` for regression: minimise a damped quadratic model of the loss, plus the penalty."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ncfista_cli.arrays import EPS, Array
from ncfista_cli.core.method import Step, Task
from ncfista_cli.core.oracle import ROUNDING_LEVEL
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Dense, Vector
from ncfista_cli.problems.regression.losses import Loss, Squares
from ncfista_cli.problems.regression.problem import Regression
from ncfista_cli.strategies.handover import GiveUp, Specialised

_MOST_IDLE_STEPS = 8
MOST_DAMPING, EASING = 1e9, 0.05


def damped_curvatures(loss: Loss, u: Array, y: Array, damping: float) -> Array:
    """They run from the loss's own, at 0, to those of a majorant, at 1, and then to multiples of these."""
    if isinstance(loss, Squares):
        return np.ones_like(u)
    curvatures, majorants = np.maximum(loss.curvatures(u, y), 0.0), loss.majorants(u, y)
    floor = EPS if loss.has_majorants else EPS * majorants.mean()
    curvatures += min(damping, 1.0) * (np.maximum(majorants, floor) - curvatures)
    return curvatures * max(damping, 1.0)


def raised(damping: float) -> float:
    """After a step that failed."""
    return min(1.0, 30.0 * damping) if damping < 1.0 else 8.0 * damping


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
    def __init__(self, task: Task, problem: Regression) -> None:
        super().__init__(task)
        self.problem, self.design = problem, problem.design
        # The most that solving one model should shrink its residual. Only that of squares is exact.
        self.tightest = 1e-6 if isinstance(problem.loss, Squares) else 1e-2

    @abstractmethod
    def minimise_model(self, z: Dense, weights: Array) -> Dense:
        """The next point, for these curvatures of the samples."""

    @abstractmethod
    def residual(self, z: Dense) -> float:
        """The norm of an element of ∇f + ∂h, at a point that `minimise_model` returned."""

    def gradient(self, z: Dense) -> Array:
        gradient = self.oracle.grad(z)
        assert isinstance(gradient, Dense)
        return gradient.z

    def pull(self, z: Dense) -> Array:
        """The slope in the intercept of each output."""
        design = self.design
        return self.gradient(z)[design.coefficients :] if design.has_intercept else np.zeros(design.outputs)

    def start(self, z0: Vector) -> State:
        assert isinstance(z0, Dense)
        return State(z0, self.oracle.phi(z0))

    def step(self, state: State) -> Step:
        if state.idle > _MOST_IDLE_STEPS:
            raise GiveUp(state.z.settled())
        before = self.oracle.phi(state.z)
        try:
            y = self.minimise_model(state.z, self._weights(state))
        except np.linalg.LinAlgError:
            raise GiveUp(state.z.settled()) from None
        self.oracle.counts.prox += 1
        gain = before - self.oracle.phi(y)
        noise = ROUNDING_LEVEL * abs(before) + EPS * abs(state.first_objective)
        if not gain >= -noise:
            if state.damping >= (1.0 if self.problem.loss.has_majorants else MOST_DAMPING):
                raise GiveUp(state.z.settled())
            state.damping = raised(state.damping)
            return Step(state.z, before, self.residual(state.z), restarted=True, complete=False)
        residual = self.residual(y)
        state.idle += 1
        if gain > noise or residual < 0.9 * state.least_residual:
            state.idle, state.least_residual = 0, residual
        state.z, state.damping = y, max(EASING * state.damping, EPS)
        return Step(y, self.oracle.phi(y), residual)

    def _weights(self, state: State) -> Array:
        problem = self.problem
        # The curvature of squares needs no predictions, which may cost a pass over X.
        u = problem.y if isinstance(problem.loss, Squares) else problem.image(state.z)
        curvatures = damped_curvatures(problem.loss, u, problem.y, state.damping)
        return problem.weighted(curvatures) / self.design.samples
