"""A linear or convex quadratic program, solved whole by HiGHS or PIQP. It gives up if the check fails."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ncfista_cli.arrays import Matrix, densified, is_sparse
from ncfista_cli.core.method import Step, Task
from ncfista_cli.core.status import Ray, stalled, unbounded
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Dense, Vector
from ncfista_cli.linalg.highs import LinearProgram
from ncfista_cli.linalg.semidefinite import factorises_quickly, is_quick_if_dense
from ncfista_cli.problems.constrained.auto import interior
from ncfista_cli.problems.constrained.auto.child import Child
from ncfista_cli.problems.constrained.problem import Candidate, Constrained
from ncfista_cli.problems.quadratic.problem import Quadratic
from ncfista_cli.prox.polyhedral import Polyhedron
from ncfista_cli.strategies.handover import GiveUp, Specialised

# Solves by the interior-point method, each with other settings. A linear program first gets two by HiGHS.
_ATTEMPTS, _SIMPLEX_ATTEMPTS = 4, 2
_ROUNDING = "rounding error leaves no further progress; ask for a looser tolerance"


@storable("convex-program")
@dataclass(slots=True)
class State:
    point: Dense
    attempts: int = 0
    # The relative residual of the point, once it has multipliers.
    error: float = math.inf


class ConvexProgram(Specialised[State]):
    """An iteration is one whole solve, or a wait for the process that makes it."""

    _child: Child[Candidate] | None = None

    def __init__(self, task: Task, problem: Constrained, base: Quadratic) -> None:
        super().__init__(task)
        self.problem, self.base = problem, base
        self._simplex_attempts = 0 if abs(base.hessian).sum() else _SIMPLEX_ATTEMPTS
        by_piqp = "PIQP's interior-point method, then Newton steps on the active rows"
        self.strategy = "HiGHS's simplex method" if self._simplex_attempts else by_piqp

    @cached_property
    def _matrices(self) -> tuple[Matrix, Polyhedron]:
        """The Hessian and the constraints, either both dense or both sparse."""
        H, A = self.base.hessian, self.problem.polyhedron.A
        filled = sum(part.count_nonzero() if is_sparse(part) else np.count_nonzero(part) for part in (H, A))
        form = densified if filled > 0.2 * H.shape[0] * sum(A.shape) else sparse.csr_array
        return form(H), replace(self.problem.polyhedron, A=form(A))

    @cached_property
    def is_quick(self) -> bool:
        H, A = self._matrices[0], self._matrices[1].A
        if is_sparse(A):
            return factorises_quickly(sparse.block_array([[H, A.T], [A, None]]))
        return is_quick_if_dense(sum(A.shape))

    def start(self, z0: Vector) -> State:
        assert isinstance(z0, Dense)
        return State(z0)

    def _by_simplex(self, state: State) -> Candidate:
        """The second attempt asks for more digits and removes the units: HiGHS's tolerances are absolute."""
        c, polyhedron, tolerance = self.base.c, self.problem.polyhedron, 1e-10 if state.attempts else 1e-7
        if state.attempts:
            H, polyhedron = self._matrices
            rows, columns, weight = interior.equilibrated(H, c, polyhedron, geometric=True)
            program = polyhedron.scaled(rows, columns)
        else:
            rows, columns, weight, program = np.ones(len(polyhedron.lower)), np.ones(len(c)), 1.0, polyhedron
        highs = LinearProgram(weight * columns * c, *vars(program).values())
        if (found := highs.solve(tolerance)) is None:
            self.problem.refuse_if_infeasible()
            # Rows may conflict by so little that only HiGHS's own proof shows it.
            if not state.attempts and (y := highs.dual_ray()) is not None:
                has_limit = np.isfinite(np.where(y > 0.0, program.upper, program.lower))
                self.problem.refuse_if_proved(y * has_limit)
            return Candidate(math.inf, state.point, None)
        z = np.where(found[0] >= program.most, polyhedron.most, found[0] * columns)
        z = np.where(found[0] <= program.least, polyhedron.least, z)
        y = (found[1] * rows / weight)[: len(self.problem.rows)]
        # Within its tolerance, HiGHS may give a multiplier the sign of the limit that the row is not at.
        y[self.problem.rows.linear.misses(z, y)[1] > 0.5] = 0.0
        return self.problem.best_of([(z, y)])

    def _solved(self, state: State) -> Candidate | None:
        """None while the process is at work."""
        if (attempt := state.attempts - self._simplex_attempts) < 0:
            return self._by_simplex(state)
        arguments = self.problem, self._matrices[0], self.base.c, self._matrices[1], attempt
        if self.is_quick:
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
        problem, tol = self.problem, self.problem.defaults.tol
        problem.refuse_if_crossed()
        if state.attempts >= self._simplex_attempts + _ATTEMPTS:
            if state.error <= tol:
                raise stalled(_ROUNDING)
            # A point that is nearly right hands its multipliers to the augmented Lagrangian.
            raise GiveUp(state.point.settled() if state.error < 1e-3 else problem.feasible(state.point.z))
        if (candidate := self._solved(state)) is None:
            return self._unfinished(state.point)
        error, point, found = candidate
        if min(error, state.error) > tol:
            if not min(error, state.error) < 1.0:
                problem.refuse_if_infeasible()
            # With no direction to go by, only the ray that a linear program finds is tried.
            if ray := problem.ray_near(Ray(state.point.z, np.zeros_like(state.point.z)), 0):
                raise unbounded(ray)
        state.attempts += 1
        if not (error < state.error and found is not None and math.isfinite(found.residual)):
            return self._unfinished(state.point)
        state.error, state.point = error, point
        # A residual at the level of rounding is as good as it gets, so it must trigger the final check.
        v_norm = min(found.residual, self.task.tolerance) if found.residual <= found.noise else found.residual
        return Step(point, found.objective, v_norm, supersedes=True)

    def _unfinished(self, point: Dense) -> Step:
        return Step(point, self.oracle.phi(point), self.oracle.grad(point).norm(), complete=False)
