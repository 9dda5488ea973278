"""Sequential quadratic programming (Nocedal and Wright, chapter 18).

An iteration minimises a quadratic model of the Lagrangian, plus h, subject to the linearised rows. It then
backtracks on an l1 merit function (`merit.py`). Where the linearised rows contradict each other, the
nonlinear ones become elastic. Linear rows, once met, stay met.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ncfista_cli.arrays import Array, Matrix, densified, is_sparse, norm
from ncfista_cli.core.method import Step, Task
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Dense, Vector
from ncfista_cli.core.watchdog import NoProgress
from ncfista_cli.linalg.dense import null_space
from ncfista_cli.linalg.krylov import probes
from ncfista_cli.linalg.semidefinite import factorises_quickly, is_quick_if_dense, is_semidefinite
from ncfista_cli.problems.constrained.auto import subproblem
from ncfista_cli.problems.constrained.auto.augmented import off_saddle
from ncfista_cli.problems.constrained.auto.bfgs import Bfgs
from ncfista_cli.problems.constrained.auto.merit import Merit
from ncfista_cli.problems.constrained.auto.subproblem import LARGEST_DENSE
from ncfista_cli.problems.constrained.problem import Constrained, PrimalDual
from ncfista_cli.problems.constrained.rows import Rows
from ncfista_cli.strategies.handover import GiveUp, Specialised

# After so many steps without progress the method starts afresh, and after so many fresh starts it gives up.
_MOST_IDLE_STEPS, _MOST_RESETS = 8, 3
# Beyond this, a quadratic program costs more than the many cheap steps of the augmented Lagrangian.
_MOST_VARIABLES = 20_000
_FIRST_DAMPING = 1e-2
# Multipliers that outweigh the slope of φ by this factor belong to rows that cannot be met from here.
_RUNAWAY = 1e12


@storable("sqp")
@dataclass(eq=False, slots=True)
class State:
    z: Dense
    multipliers: Array
    # The size of the variable at the start.
    length: float
    # φ at the saddle that the run has last left.
    saddle: float
    bfgs: Bfgs
    # What the merit function charges for each unit by which a row is broken.
    prices: Array
    # The solution of the subproblem at z: where it leads, and its active limits.
    target: Array | None = None
    sides: Array | None = None
    is_elastic: bool = False
    # The share of its diagonal that is added to an exact Hessian.
    damping: float = _FIRST_DAMPING
    # The largest slope of φ so far.
    steepest: float = 0.0
    # The least residual and violation, the steps since either or the merit last fell, and the fresh starts.
    least: tuple[float, float] = (math.inf, math.inf)
    idle: int = 0
    resets: int = 0


def is_affordable(problem: Constrained) -> bool:
    """Whether a factorisation for each iteration takes only a moment."""
    z = problem.start(False, np.random.default_rng(0)).z.ravel()
    J = problem.rows.at(z).A
    if is_quick_if_dense(4 * sum(J.shape) // 3):
        return True
    if not is_sparse(J):
        return len(z) <= _MOST_VARIABLES and J.size * min(J.shape) <= 1e9
    return len(z) <= _MOST_VARIABLES and factorises_quickly(sparse.block_array([[None, J.T], [J, None]]))


class Sqp(Specialised[State]):
    strategy = "sequential quadratic programming"

    def __init__(self, task: Task, problem: Constrained) -> None:
        super().__init__(task)
        assert problem.weights_of_h is not None
        self.problem, self.rows, (self.l1, self.ridge) = problem, problem.rows, problem.weights_of_h

    def start(self, z0: Vector) -> State:
        assert isinstance(z0, Dense)
        y, saddle = self.problem.multipliers(z0), z0.saddle if isinstance(z0, PrimalDual) else math.inf
        return State(z0, y, self.problem.length(z0.z), saddle, self._first_bfgs(z0), np.zeros(len(y)))

    def step(self, state: State) -> Step:
        self.problem.refuse_if_crossed()
        # A signal may end the step anywhere, so the state changes only at its end.
        new = replace(state)
        if new.target is not None and (new.idle > _MOST_IDLE_STEPS or not self._move(new)):
            self._reset(new)
        while not self._plan(new):
            self.problem.refuse_if_infeasible()
            self._reset(new)
        z, y, rows = new.z, new.multipliers, self.rows.at(new.z.z.ravel())
        residual = self.problem.h.residual(z.z, self._slope(z, y).reshape(z.z.shape))
        assert residual is not None
        violation = rows.distance(rows.values(z.z.ravel()))
        if residual < 0.9 * new.least[0] or violation < 0.9 * new.least[1]:
            new.idle, new.least = 0, (min(residual, new.least[0]), min(violation, new.least[1]))
        point = PrimalDual(z.z, multipliers=y, f=z.f, gradient=z.gradient)
        point, holds = self.problem.without_rounding(point, new.length)
        for name in State.__slots__:
            setattr(state, name, getattr(new, name))
        return Step(point, self.oracle.phi(z), residual, complete=holds, supersedes=True)

    def _gradient(self, z: Dense) -> Array:
        gradient = self.oracle.grad(z)
        assert isinstance(gradient, Dense)
        return gradient.z.ravel()

    def _slope(self, z: Dense, y: Array) -> Array:
        """The gradient of the Lagrangian."""
        return self._gradient(z) + self.problem.combined_rows(z.z, y).ravel()

    def _first_bfgs(self, z: Dense) -> Bfgs:
        """With this curvature, a step of steepest descent is as long as the variable."""
        slope = norm(np.abs(self._gradient(z)) + self.l1) or 1.0
        return Bfgs.first(np.full(z.z.size, slope / self.problem.length(z.z)))

    def _reset(self, state: State) -> None:
        """Forget the curvature and the prices, or give up if that has not helped before."""
        problem, z = self.problem, state.z.z
        is_feasible = problem.is_feasible(state.z)
        if not is_feasible:
            subproblem.refuse_if_rows_conflict(problem, z, state.multipliers)
            state.multipliers = np.zeros(len(self.rows))
        if state.resets >= _MOST_RESETS:
            if problem.is_kept.any():
                raise NoProgress  # The augmented Lagrangian would leave the rows.
            raise GiveUp(PrimalDual(z, multipliers=state.multipliers))
        if state.resets and not is_feasible:
            # A broken row may have no slope here, as a sphere has none at its centre.
            direction = probes(z.size, 1, state.resets).reshape(z.shape)
            nudged = problem.feasible(z + 0.1 * direction * (np.abs(z) + problem.length(z) / z.size))
            if math.isfinite(self.oracle.phi(nudged) + norm(self.rows.values(nudged.z.ravel()))):
                state.z = nudged
        state.bfgs, state.prices = self._first_bfgs(state.z), np.zeros(len(self.rows))
        state.target, state.sides, state.damping = None, None, _FIRST_DAMPING
        state.resets, state.idle = state.resets + 1, 0

    def _exact_hessian(self, state: State) -> Matrix | None:
        """That of the Lagrangian, damped, if f and the rows are quadratic and it is semidefinite."""
        terms, of_rows = self.problem.base.quadratic_terms(), self.rows.hessian(state.multipliers)
        if terms is None or of_rows is None or not is_semidefinite(H := terms[0] + of_rows):
            return None
        diagonal = np.where(H.diagonal() > 0.0, H.diagonal(), state.bfgs.diagonal)
        H = H + sparse.diags_array(state.damping * diagonal)
        return densified(H) if len(diagonal) <= LARGEST_DENSE else H

    def _model(self, state: State) -> subproblem.Model:
        z, H = state.z.z.ravel(), self._exact_hessian(state)
        H, U = state.bfgs.matrices() if H is None else (H, np.zeros((0, len(z))))
        if self.ridge.any():
            H = H + sparse.diags_array(np.pad(self.ridge, (0, len(U))))
        return subproblem.Model(self._gradient(state.z) + self.ridge * z, H, U, self.l1)

    def _solved(self, state: State, model: subproblem.Model, rows: Rows) -> subproblem.Solved | None:
        z, guess, prices = state.z.z.ravel(), None, None
        region = self.problem.region(rows, z)
        of_h = len(region.lower) - len(rows)
        if state.sides is not None:
            guess = subproblem.Solved(z, np.pad(state.multipliers, (0, of_h)), state.sides)
        if state.is_elastic:
            prices = np.append(np.where(self.rows.is_linear, math.inf, state.prices), np.full(of_h, math.inf))
        return subproblem.solve(model, z, region, prices, guess)

    def _plan(self, state: State) -> bool:
        """Solve the subproblem at the state's point. False if that fails."""
        z = state.z.z.ravel()
        rows, model, state.is_elastic = self.rows.at(z), self._model(state), False
        found = self._solved(state, model, rows)
        if found is None and not self.rows.is_linear.all():
            # The price must outweigh the model's slope on the way to the rows. It doubles at each conflict.
            way = min(rows.distance(rows.values(z)), self.problem.length(z))
            slope = norm(model.g) + np.median(state.bfgs.diagonal) * way
            price = max(10.0 * slope, 2.0 * np.median(state.prices / rows.scales))
            state.is_elastic, state.prices = True, np.maximum(state.prices, price * rows.scales)
            found = self._solved(state, model, rows)
        if found is None:
            return False
        y, state.steepest = (
            found.multipliers[: len(rows)],
            max(state.steepest, norm(np.abs(model.g) + self.l1)),
        )
        if not norm(y / rows.scales) < _RUNAWAY * (state.steepest or 1.0):
            return False
        state.target, state.sides, state.multipliers = found.target, found.sides, y
        # Powell's rule lets a price fall again, but never below its multiplier.
        old, needed = state.prices, np.abs(state.multipliers)
        by_powell = np.maximum(1.05 * needed, 0.5 * (old + needed))
        state.prices = np.maximum(old, needed) if state.is_elastic else by_powell
        return True

    def _move(self, state: State) -> bool:
        """Go towards the target as far as the merit function falls. False if it does not."""
        assert state.target is not None
        here, y = state.z, state.multipliers

        def corrected(rows: Rows) -> Array | None:
            found = self._solved(state, self._model(state), rows)
            return None if found is None else found.target

        merit = Merit(self.oracle, here, self._gradient(here), state.prices, state.length)
        found = merit.search(state.target, corrected, lambda z: math.isfinite(norm(self._slope(z, y))))
        if found is None:
            return False
        there, length = found.trial.point, found.length
        change = self._slope(there, y) - self._gradient(here) - merit.rows.transposed @ y
        state.z, state.bfgs = there, state.bfgs.with_pair((there.z - here.z).ravel(), change)
        state.damping = min(max(state.damping * (0.03 if length == 1.0 else 3.0 / length), 1e-12), 1e6)
        has_gained = found.trial.change < -100.0 * merit.noise and length > 1e-4
        state.idle = 0 if has_gained else state.idle + 1
        return True

    def way_down(self, state: State, point: Vector, residual: float, iterations: int) -> Vector | None:
        assert isinstance(point, Dense)
        if self._steps_span_face(state):
            return None
        rows = self.rows.at(point.z.ravel())
        slope = norm(self._gradient(state.z)) / self.problem.length(point.z)
        penalties = 1e3 * max(float(np.median(state.bfgs.diagonal)), slope) * rows.scales**2
        return off_saddle(self.task, point, penalties, state.saddle, residual, iterations)

    def _steps_span_face(self, state: State) -> bool:
        """Descent reaches a saddle only within a subspace, so steps in every open direction rule one out."""
        z, y, steps = state.z.z.ravel(), state.multipliers, state.bfgs.steps
        if len(z) > LARGEST_DENSE:
            return False
        rows, domain, slope = self.rows.at(z), self.problem.domain, self._slope(state.z, y)
        # A limit closes a direction only if its multiplier is clearly not zero.
        clear = 1e-6 * np.abs(self._gradient(state.z)).max()
        is_held = (rows.lower == rows.upper) | (np.abs(y) / rows.scales > clear)
        held = densified(rows.A[is_held]) * rows.scales[is_held, None]
        is_at_limit = (z == domain.least) | (z == domain.most)
        if len(domain.lower):
            held, inside = np.vstack([held, domain.A[domain.lower == domain.upper]]), ~is_at_limit
            slope = slope - domain.A.T @ np.linalg.lstsq(domain.A.T[inside], slope[inside])[0]
        is_fixed = (is_at_limit & (np.abs(slope) > clear)) | ((z == 0.0) & (np.abs(slope) < self.l1 - clear))
        basis = null_space(held[:, ~is_fixed])
        if not basis.shape[1] or len(steps) < basis.shape[1]:
            return not basis.shape[1]
        directions = steps[:, ~is_fixed] @ basis / np.linalg.norm(steps, axis=1, keepdims=True)
        return bool(np.linalg.svd(directions, compute_uv=False)[-1] > 1e-4)
