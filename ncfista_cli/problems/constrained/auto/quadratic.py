"""The two strategies for a quadratic program, as methods that the driver can step.

`InteriorPoint` is for a convex one, and `ActiveSet` for a small nonconvex one. Their mathematics is in
`interior.py` and `active_set.py`. Each gives up if its point fails the final check.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ncfista_cli.arrays import densified, is_sparse, norm
from ncfista_cli.core.method import Step, Task
from ncfista_cli.core.problem import Certificate
from ncfista_cli.core.status import Ray, stalled, unbounded
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Dense, Vector
from ncfista_cli.linalg.semidefinite import factorises_quickly, is_quick_if_dense
from ncfista_cli.problems.constrained.auto import interior
from ncfista_cli.problems.constrained.auto.active_set import Faces, UnboundedDescent
from ncfista_cli.problems.constrained.auto.child import Child
from ncfista_cli.problems.constrained.polyhedron import Polyhedron
from ncfista_cli.problems.constrained.problem import Candidate, Constrained
from ncfista_cli.problems.quadratic.problem import Quadratic
from ncfista_cli.strategies.handover import GiveUp, Specialised

# The most variables and rows for the active-set steps, which are dense.
_MOST_VARIABLES, _MOST_ROWS = 400, 4000
# Solves by the interior-point method, each with other settings.
_ATTEMPTS = 4
# The active-set method reports after so many moves, and gives up after so many reports.
_MOVES_A_STEP, _MOST_STEPS = 200, 100
_ROUNDING = "rounding error leaves no further progress; ask for a looser tolerance"


class Program:
    """What all the solves of one problem share."""

    def __init__(self, base: Quadratic, polyhedron: Polyhedron) -> None:
        H, A = base.hessian, polyhedron.A
        filled = sum(part.count_nonzero() if is_sparse(part) else np.count_nonzero(part) for part in (H, A))
        form = densified if filled > 0.2 * H.shape[0] * sum(A.shape) else sparse.csr_array
        self.H, self.c = form(H), base.c
        self.polyhedron = Polyhedron(
            form(A), polyhedron.lower, polyhedron.upper, polyhedron.least, polyhedron.most, True
        )
        self.is_convex = base.is_convex
        self.is_small = A.shape[1] <= _MOST_VARIABLES and A.shape[0] <= _MOST_ROWS

    @cached_property
    def is_quick(self) -> bool:
        A = self.polyhedron.A
        if is_sparse(A):
            return factorises_quickly(sparse.block_array([[self.H, A.T], [A, None]]))
        return is_quick_if_dense(sum(A.shape))

    @cached_property
    def faces(self) -> Faces:
        widths = self.polyhedron.most - self.polyhedron.least
        units = interior.equilibrated(self.H, self.c, self.polyhedron)[1]
        if np.isfinite(widths).all():
            units = np.where(widths > 0.0, widths, units)
        return Faces(self.H, self.c, self.polyhedron, units)


@storable("quadratic-program")
@dataclass(slots=True)
class State:
    point: Dense
    steps: int = 0
    # The relative residual of the point, once it has multipliers.
    error: float = math.inf


class _Direct(Specialised[State]):
    def __init__(self, task: Task, problem: Constrained, program: Program) -> None:
        super().__init__(task)
        self.problem, self.program = problem, program

    def start(self, z0: Vector) -> State:
        assert isinstance(z0, Dense)
        return State(z0)

    def _report(self, point: Dense, found: Certificate) -> Step:
        # A residual at the level of rounding is as good as it gets, so it must trigger the final check.
        v_norm = min(found.residual, self.task.tolerance) if found.residual <= found.noise else found.residual
        return Step(point, found.objective, v_norm, supersedes=True)

    def _on_the_way(self, point: Dense) -> Step:
        return Step(point, self.oracle.phi(point), self.oracle.grad(point).norm(), complete=False)

    def _give_up(self, state: State) -> Exception:
        """What to raise. A point that is nearly right hands its multipliers to the augmented Lagrangian."""
        if state.error <= self.problem.defaults.tol:
            return stalled(_ROUNDING)
        if not state.error < 1.0:
            self.problem.refuse_if_infeasible()
        return GiveUp(state.point.settled() if state.error < 1e-3 else self.problem.feasible(state.point.z))


class ActiveSet(_Direct):
    strategy = "active-set steps from the nearest feasible point"

    def step(self, state: State) -> Step:
        # A point that has multipliers is a local minimum, and has failed the final check if the run goes on.
        if state.steps >= _MOST_STEPS or state.error < math.inf:
            raise self._give_up(state)
        try:
            reached = self.program.faces.descend(state.point.z, _MOVES_A_STEP)
        except UnboundedDescent as descent:
            if ray := self.problem.ray_near(descent.ray, 0):
                raise unbounded(ray) from None
            reached = None
        except (RuntimeError, np.linalg.LinAlgError):  # A least-squares solve has cycled.
            reached = None
        if reached is None:
            raise self._give_up(state)
        z, y = reached
        if y is None:
            state.point, state.steps = self.problem.feasible(z), state.steps + 1
            return replace(self._on_the_way(state.point), supersedes=True)
        # Unless the descent has led there, the origin may well be a saddle.
        is_tiny = norm(z) <= 1e-10 * self.problem.length(state.point.z)
        state.error, state.point, found = self.problem.best_of([(z, y)], tries_origin=is_tiny)
        state.steps += 1
        return self._report(state.point, found)


class InteriorPoint(_Direct):
    """An iteration is one whole solve, or a wait for the process that makes it."""

    strategy = "PIQP's interior-point method, then Newton steps on the active rows"
    _child: Child[Candidate] | None = None

    def _solved(self, state: State) -> Candidate | None:
        """None while the process is at work."""
        program = self.program
        arguments = self.problem, program.H, program.c, program.polyhedron, state.steps
        if program.is_quick:
            return interior.solved(*arguments)
        child, self._child = self._child or Child(interior.solved, *arguments), None
        try:
            candidate = child.result()
        except ChildProcessError:  # Most likely the factors did not fit in memory.
            raise GiveUp(state.point.settled()) from None
        if candidate is None:
            self._child = child
        return candidate

    def step(self, state: State) -> Step:
        if state.steps >= _ATTEMPTS:
            raise self._give_up(state)
        if (candidate := self._solved(state)) is None:
            return self._on_the_way(state.point)
        error, point, found = candidate
        if error > self.problem.defaults.tol and state.steps == 0:
            if not error < 1.0:
                self.problem.refuse_if_infeasible()
            if ray := self.problem.ray_near(Ray(state.point.z, np.zeros_like(state.point.z)), 0):
                raise unbounded(ray)
        state.steps += 1
        if not (error < state.error and math.isfinite(found.residual)):
            return self._on_the_way(state.point)
        state.error, state.point = error, point
        return self._report(point, found)
