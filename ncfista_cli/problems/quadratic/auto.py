"""`auto` for a quadratic. With a separable h, gradient steps find the face, and Newton steps finish on it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ncfista_cli.core.method import Method, Step, Task
from ncfista_cli.core.oracle import ROUNDING_LEVEL
from ncfista_cli.core.status import unbounded
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Dense, Vector
from ncfista_cli.linalg.hessian import Hessian, Stored
from ncfista_cli.problems.quadratic.annealing import annealed
from ncfista_cli.problems.quadratic.problem import Quadratic
from ncfista_cli.prox import Simplex
from ncfista_cli.prox.entrywise import Entrywise
from ncfista_cli.prox.separable import entrywise_form
from ncfista_cli.strategies.entrywise_newton import Subproblem
from ncfista_cli.strategies.general import general_method
from ncfista_cli.strategies.handover import GiveUp, Handover, Specialised
from ncfista_cli.strategies.simplex_active_set import SimplexActiveSet

# The most that one iteration shrinks the residual, so that the run can be watched and stopped.
_REDUCTION = 1e-3
# Multiplications for one run of conjugate gradients: a few seconds' worth.
_CG_WORK = 1e10
_MOST_CG_STEPS = 4000
_MOST_IDLE_STEPS = 4
# A point that grows this much in one iteration is probably on its way to infinity.
_RUNAWAY = 1e10


@storable("separable-quadratic")
@dataclass(slots=True)
class State:
    z: Dense
    cg_steps: int
    least_residual: float = math.inf
    # Steps with the longest runs of conjugate gradients since the residual last halved.
    idle: int = 0


class SeparableQuadratic(Specialised[State]):
    strategy = "accelerated steps, then Newton steps on the free entries"

    def __init__(self, task: Task, hessian: Hessian, penalty: Entrywise) -> None:
        """`hessian` includes the ridge of `penalty`."""
        super().__init__(task)
        self.hessian, self.penalty = hessian, penalty
        self.longest = int(np.clip(_CG_WORK / hessian.work, Hessian.most_cg_steps, _MOST_CG_STEPS))

    def start(self, z0: Vector) -> State:
        assert isinstance(z0, Dense)
        problem, penalty = self.oracle.problem, self.penalty
        is_own = isinstance(problem, Quadratic) and z0 is problem.default_start
        if is_own and penalty.bounds is not None and not penalty.weight.any():
            assert isinstance(problem, Quadratic)
            better = annealed(self.hessian, problem.c, *penalty.bounds)
            z0 = z0 if better is None else Dense(better)
        return State(z0, Hessian.most_cg_steps)

    def _residual(self, z: Dense) -> float:
        residual = self.oracle.problem.quick_residual(z, self.oracle.grad(z))
        assert residual is not None
        return residual

    def step(self, state: State) -> Step:
        z, oracle = state.z, self.oracle
        if state.idle > _MOST_IDLE_STEPS:
            raise GiveUp(z.settled())
        gradient = oracle.grad(z)
        assert isinstance(gradient, Dense)
        self.hessian.most_cg_steps = state.cg_steps
        model = Subproblem(self.hessian, self.penalty, z.z, gradient.z + self.penalty.ridge * z.z)
        reach = np.abs(z.z).max() + np.abs(model.gradient / self.hessian.diagonal).max()
        wanted = min(0.1, max(_REDUCTION, 0.3 * self.task.tolerance / (self._residual(z) or 1.0)))
        target = wanted * model.residual()
        model.solve(target)
        oracle.counts.prox += 1
        y, is_short = Dense(model.z), not model.residual() <= target
        has_run_away = not np.abs(y.z).max() <= _RUNAWAY * reach
        if (is_short or has_run_away) and (ray := oracle.problem.ray_beyond(z, y, int(model.products))):
            raise unbounded(ray)
        if has_run_away or not oracle.phi(y) <= oracle.phi(z) + ROUNDING_LEVEL * abs(oracle.phi(z)):
            raise GiveUp(z.settled())
        residual = self._residual(y)
        state.idle += state.cg_steps == self.longest or not is_short
        if residual < 0.5 * state.least_residual:
            state.idle, state.least_residual = 0, residual
        state.z = y
        if is_short:
            state.cg_steps = min(2 * state.cg_steps, self.longest)
        return Step(y, oracle.phi(y), residual)


def choose(task: Task) -> Method[Any]:
    problem = task.oracle.problem
    assert isinstance(problem, Quadratic)
    if (penalty := entrywise_form(problem.h, len(problem.c))) is not None:
        return Handover(SeparableQuadratic(task, Stored(problem.hessian, penalty.ridge), penalty))
    if isinstance(problem.h, Simplex):
        return Handover(SimplexActiveSet(task, problem, problem.h.total))
    return general_method(task)
