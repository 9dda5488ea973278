"""The strategies for a quadratic whose h is a box or the simplex."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ncfista_cli.arrays import Matrix, densified, is_sparse, norm
from ncfista_cli.core.method import Step, Task
from ncfista_cli.core.problem import Certificate
from ncfista_cli.core.status import stalled
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Dense, Vector
from ncfista_cli.linalg.krylov import probes, ritz_pairs
from ncfista_cli.problems.constrained.auto import interior
from ncfista_cli.problems.constrained.auto.active_set import Endless, Faces
from ncfista_cli.problems.constrained.auto.child import Child
from ncfista_cli.problems.constrained.polyhedron import (
    Polyhedron,
    flat_ray,
    require_bounded,
    require_feasible,
)
from ncfista_cli.problems.constrained.problem import Constrained, Judged
from ncfista_cli.problems.constrained.rows import inverse_or_one, rescaled
from ncfista_cli.problems.quadratic.problem import Quadratic
from ncfista_cli.strategies.handover import GiveUp, Specialised

# The most variables and rows for the active-set steps, which are dense.
_MOST_VARIABLES, _MOST_ROWS = 400, 4000
# Multiplications in a factorisation, up to which a whole solve takes a few seconds at the worst.
_QUICK_WORK, _DENSE_SPEED = 2e9, 3.0
_LANCZOS_STEPS = 60
_ATTEMPTS = 4
_MOVES_A_STEP, _MOST_STEPS = 200, 100
_ROUNDING = "rounding error leaves no further progress; ask for a looser tolerance"


def _factorises_quickly(matrix: Matrix) -> bool:
    """Whether that surely takes a moment. The envelope of a sparse matrix bounds its fill."""
    size: int = matrix.shape[0]
    if size**3 / 3 <= _QUICK_WORK or not is_sparse(matrix):
        return size**3 / 3 <= _DENSE_SPEED * _QUICK_WORK
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    matrix = sparse.csr_array(abs(matrix) + sparse.eye_array(size))
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    matrix = matrix[order][:, order]
    widths = np.arange(size) - np.minimum.reduceat(matrix.indices, matrix.indptr[:-1])
    return bool(np.sum((widths + 100.0) ** 2) <= _QUICK_WORK)


def _is_semidefinite(H: Matrix) -> bool:
    """To within the digits that a file gives. A large matrix passes if Lanczos steps find no fault."""
    diagonal = H.diagonal()
    if (diagonal < 0.0).any() or (abs(H) @ (diagonal == 0.0)).any():
        return False
    scales = np.sqrt(inverse_or_one(diagonal))
    shifted = rescaled(H, scales, scales) + 1e-8 * sparse.eye_array(len(scales))
    if not _factorises_quickly(shifted):
        start = probes(len(scales), 1)
        return bool(
            ritz_pairs(shifted.__matmul__, start, _LANCZOS_STEPS, _LANCZOS_STEPS + 1).values.min() > 0.0
        )
    try:
        if not is_sparse(shifted):
            return np.linalg.cholesky(shifted) is not None
        if (abs(shifted).sum(axis=1) <= 2.0 + 1e-8).all():
            return True
        from scipy.sparse.linalg import splu

        factors = splu(sparse.csc_array(shifted), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except (np.linalg.LinAlgError, RuntimeError):
        return False
    return bool((factors.U.diagonal() > 0.0).all() and (factors.perm_r == factors.perm_c).all())


class Program:
    """What all the solves of one problem share."""

    def __init__(self, base: Quadratic, whole: Polyhedron) -> None:
        H, A = base.hessian, whole.A
        filled = sum(part.count_nonzero() if is_sparse(part) else np.count_nonzero(part) for part in (H, A))
        form = densified if filled > 0.2 * H.shape[0] * sum(A.shape) else sparse.csr_array
        self.H, self.c = form(H), base.c
        self.whole = Polyhedron(form(A), whole.lower, whole.upper, whole.least, whole.most, True)
        self.is_convex = _is_semidefinite(self.H)
        self.is_small = A.shape[1] <= _MOST_VARIABLES and A.shape[0] <= _MOST_ROWS

    @cached_property
    def is_quick(self) -> bool:
        A = self.whole.A
        if is_sparse(A):
            return _factorises_quickly(sparse.block_array([[self.H, A.T], [A, None]]))
        return bool(sum(A.shape) ** 3 / 3 <= _DENSE_SPEED * _QUICK_WORK)

    @cached_property
    def faces(self) -> Faces:
        widths = self.whole.most - self.whole.least
        units = interior.equilibrated(self.H, self.c, self.whole)[1]
        if np.isfinite(widths).all():
            units = np.where(widths > 0.0, widths, units)
        return Faces(self.H, self.c, self.whole, units)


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
        v_norm = min(found.residual, self.task.tolerance) if found.residual <= found.noise else found.residual
        return Step(point, found.objective, v_norm, supersedes=True)

    def _on_the_way(self, point: Dense) -> Step:
        return Step(point, self.oracle.phi(point), self.oracle.grad(point).norm(), complete=False)

    def _give_up(self, state: State) -> Exception:
        if state.error <= self.problem.defaults.tol:
            return stalled(_ROUNDING)
        if not state.error < 1.0:
            require_feasible(self.problem)
        return GiveUp(state.point.settled() if state.error < 1e-3 else self.problem.feasible(state.point.z))


class ActiveSet(_Direct):
    strategy = "active-set steps from the nearest feasible point"

    def step(self, state: State) -> Step:
        if state.steps >= _MOST_STEPS:
            raise self._give_up(state)
        try:
            reached = self.program.faces.descend(state.point.z, _MOVES_A_STEP)
        except Endless as ray:
            require_bounded(self.problem, ray.near, ray.far)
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
        state.steps = _MOST_STEPS
        return self._report(state.point, found)


class InteriorPoint(_Direct):
    """An iteration is one whole solve, or a wait for the process that makes it."""

    strategy = "PIQP's interior-point method, then Newton steps on the active rows"
    _child: Child[Judged] | None = None

    def _solved(self, state: State) -> Judged | None:
        """None while the process is at work."""
        program = self.program
        arguments = self.problem, program.H, program.c, program.whole, state.steps
        if program.is_quick:
            return interior.solved(*arguments)
        child, self._child = self._child or Child(interior.solved, *arguments), None
        try:
            judged = child.result()
        except ChildProcessError:  # Most likely the factors did not fit in memory.
            raise GiveUp(state.point.settled()) from None
        if judged is None:
            self._child = child
        return judged

    def step(self, state: State) -> Step:
        if state.steps >= _ATTEMPTS:
            raise self._give_up(state)
        if (judged := self._solved(state)) is None:
            return self._on_the_way(state.point)
        error, point, found = judged
        if error > self.problem.defaults.tol and state.steps == 0:
            if not error < 1.0:
                require_feasible(self.problem)
            near, ray = state.point.z, flat_ray(self.problem, self.program.H, self.program.c)
            require_bounded(self.problem, near, near + ray * (self.problem.length(near) / (norm(ray) or 1.0)))
        state.steps += 1
        if not (error < state.error and math.isfinite(found.residual)):
            return self._on_the_way(state.point)
        state.error, state.point = error, point
        return self._report(point, found)
