"""The augmented Lagrangian method, around any method for f + h."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, inner, norm
from ncfista_cli.core.method import Method, MethodFactory, Step, Task
from ncfista_cli.core.oracle import Oracle
from ncfista_cli.core.settings import AUTO
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Dense, Vector
from ncfista_cli.linalg.eigen import spectrum_ends
from ncfista_cli.problems.constrained.polyhedron import infeasible, require_bounded, require_feasible
from ncfista_cli.problems.constrained.problem import Around, Constrained, Paired
from ncfista_cli.problems.constrained.rows import rescaled
from ncfista_cli.strategies import general
from ncfista_cli.strategies.saddles import lower_point

# The multipliers are updated once the inner residual is this share of the change in them, and has
# fallen by _TIGHTENING since the last update.
_INNER_ACCURACY, _TIGHTENING = 0.1, 0.5
# A row's penalty grows by _GROWTH unless an update shrinks its violation to this share.
_ENOUGH, _GROWTH = 0.25, 5.0
_MOST_GROWTH = 1e12
# Growth of the penalties that raises the question whether the constraints can be met.
_SUSPICIOUS = 500.0
_LEAP, _RUNAWAY = 30.0, 1e10
_PATIENCE = 200
# Relative to the size of the variable, what may be a rounding error.
_DUST = 1e-14


class Augmented(Around):
    """f + Σ penalty/2 · dist(Az + y/penalty, the limits)², less a constant."""

    def __init__(self, problem: Constrained, y: Array, penalties: Array) -> None:
        super().__init__(problem.base, problem.rows)
        self.y, self.penalties, self._shift = y, penalties, y / penalties

    def moves(self, z: Array) -> Array:
        """The change of the multipliers that z calls for, divided by the penalties."""
        values = self.rows.A @ z.ravel()
        moves: Array = np.minimum(
            np.maximum(-self._shift, values - self.rows.upper), values - self.rows.lower
        )
        return moves

    def estimate(self, moves: Array) -> Array:
        return self.penalties * (self._shift + moves)

    def addition(self, moves: Array) -> float:
        return inner(moves, self.y + 0.5 * self.penalties * moves)

    def value(self, z: Dense) -> float:
        return self.base.value(z) + self.addition(self.moves(z.z))

    def gradient(self, z: Dense) -> Dense:
        return Dense(self.base.gradient(z).z + self.force(self.estimate(self.moves(z.z))))

    def stiffness(self) -> float:
        """The most curvature that the penalties add."""
        A = rescaled(self.rows.A, np.sqrt(self.penalties), np.ones(self.rows.A.shape[1]))
        return spectrum_ends(lambda block: A @ (A.T @ block), len(self.rows))[1]

    def curvature_pair(self) -> tuple[float, float] | None:
        pair = self.base.curvature_bounds
        return pair and (pair[0] + self.stiffness(), pair[1])


@storable("augmented-lagrangian")
@dataclass(eq=False, slots=True)
class State:
    multipliers: Array
    penalties: Array
    # Where this subproblem began, and the violations there, in rows of length 1.
    anchor: Array
    violations: Array
    first_penalty: float
    # The size of the variable, and the length at which an iterate is next suspected of running away.
    length: float
    leap: float
    inner: Any = None
    accuracy: float = math.inf
    steps: int = 0
    least_v: float = math.inf
    least_at: int = 0
    has_tested_rows: bool = False
    saddle: float = math.inf


class AugmentedLagrangian(Method[State]):
    """An iteration is one step of the inner method, after which the multipliers may change."""

    def __init__(self, task: Task, make_inner: MethodFactory) -> None:
        super().__init__(task)
        assert isinstance(task.oracle.problem, Constrained)
        self.problem, self.rows, self.make_inner = task.oracle.problem, task.oracle.problem.rows, make_inner
        self._built: tuple[Augmented, Method[Any]] | None = None

    def inputs(self) -> dict[str, Any]:
        count = len(self.rows)
        inputs = (self._built or self._subproblem(np.zeros(count), np.ones(count)))[1].inputs()
        inside = inputs.get("strategy", self.task.settings.method)
        return inputs | {"strategy": f"an augmented Lagrangian around {inside}"}

    def _subproblem(self, y: Array, penalties: Array) -> tuple[Augmented, Method[Any]]:
        if self._built is None or self._built[0].y is not y or self._built[0].penalties is not penalties:
            augmented, settings = Augmented(self.problem, y, penalties), self.task.settings
            if settings.M is not None:
                settings = dataclasses.replace(settings, M=settings.M + 1.02 * augmented.stiffness())
            self._built = augmented, self.make_inner(Task(self._oracle(augmented), settings, self.task.aim))
        return self._built

    def _curvature(self, z: Dense, length: float) -> float:
        """That of f across the rows, or for a flat f the one that would cancel its slope."""
        slope = self.oracle.grad(z)
        across = self.problem.force(
            np.random.default_rng(0).standard_normal(len(self.rows)) * self.rows.scales
        )
        secants = []
        for sign in (1e-4, -1e-4):
            near = self.problem.feasible(z.z + sign * length / (norm(across) or 1.0) * across)
            if distance := norm(near.z - z.z):
                secants.append((self.oracle.grad(near) - slope).norm() / distance)
        secant, flat = min(filter(math.isfinite, secants), default=0.0), slope.norm() / length
        return secant if secant > 1e-4 * flat else flat or 1.0

    def start(self, z0: Vector) -> State:
        assert isinstance(z0, Dense)
        length, unknown = self.problem.length(z0.z), np.full(len(self.rows), math.inf)
        penalty = 10.0 * self._curvature(z0, length)
        y, penalties = self.problem.multipliers(z0), penalty * self.rows.scales**2
        state = State(y, penalties, z0.z, unknown, penalty, length, _LEAP * length)
        state.saddle = z0.saddle if isinstance(z0, Paired) else math.inf
        self._begin(state, z0.z)
        return state

    def way_down(self, state: State, point: Vector, residual: float, iterations: int) -> Vector | None:
        """Stiff penalties leave negative curvature only along the constraints."""
        assert isinstance(point, Dense)
        settings, objective, y = self.task.settings, self.oracle.phi(point), self.problem.multipliers(point)
        is_convex = settings.declares_convex or not self.problem.base.may_be_saddle(point)
        # Where the penalties were not stiff enough, the last way down has led back here.
        if settings.method != AUTO or is_convex or objective + 1e-8 * abs(objective) >= state.saddle:
            return None
        oracle = self._oracle(Augmented(self.problem, y, 10.0 * state.penalties))
        lower = lower_point(oracle, Dense(point.z), residual, max(iterations, 8 * len(y)))
        return lower and Paired(lower.z, multipliers=y, saddle=objective)

    def _oracle(self, augmented: Augmented) -> Oracle:
        oracle = Oracle(augmented)
        oracle.counts = self.oracle.counts
        return oracle

    def _begin(self, state: State, z: Array, *, remembers: bool = False) -> None:
        earlier = state.inner
        state.inner = self._subproblem(state.multipliers, state.penalties)[1].start(Dense(z))
        if remembers and isinstance(earlier, general.State):
            state.inner.secants, state.inner.step_size = earlier.secants, earlier.step_size
        state.anchor, state.steps, state.least_v, state.least_at = z, 0, math.inf, 0

    def step(self, state: State) -> Step:
        if (crossed := self.rows.lower > self.rows.upper).any():
            raise infeasible(self.problem, np.flatnonzero(crossed)[:1], with_h=False)
        augmented, method = self._subproblem(state.multipliers, state.penalties)
        step, scales = method.step(state.inner), self.rows.scales
        point = step.point()
        assert isinstance(point, Dense)
        z, moves = point.z, augmented.moves(point.z)
        y, objective = augmented.estimate(moves), step.objective - augmented.addition(moves)
        has_leapt = norm(z) > state.leap and step.objective < method.oracle.phi(Dense(state.anchor))
        if has_leapt and self._retreats(state, z, np.abs(moves * scales)):
            back = Paired(state.anchor, multipliers=state.multipliers)
            return Step(back, self.oracle.phi(back), self.oracle.grad(back).norm(), complete=False)
        state.steps += 1
        if step.v_norm < 0.9 * state.least_v:
            state.least_v, state.least_at = step.v_norm, state.steps
        change, found = norm(state.penalties * moves / scales), Paired(z, source=point.source, multipliers=y)
        if not (holds := self.problem.holds(z, y)) and (exact := self._without_dust(found, state.length)):
            found, holds = exact, True
        is_dust = holds and y.any() and (np.abs(y) * scales <= _DUST * state.length * state.penalties).all()
        if is_dust and not self.oracle.grad(found).norm():
            found = Paired(found.z, source=found.source, multipliers=np.zeros_like(y))
        is_stuck = state.steps > _PATIENCE + 2 * state.least_at
        wanted = min(_INNER_ACCURACY * change, max(state.accuracy, 0.3 * self.task.tolerance))
        if change > 0.0 and (step.v_norm <= wanted or is_stuck):
            if holds and is_stuck:  # The penalties magnify the rounding of Az.
                state.penalties = np.maximum(state.penalties / _GROWTH, state.first_penalty * scales**2)
            self._update(state, z, y, np.abs(moves * scales), may_stiffen=not (holds or is_stuck))
            state.accuracy = _TIGHTENING * wanted
        v_norm = step.v_norm if holds else math.hypot(step.v_norm, change)
        return dataclasses.replace(
            step, y=found, objective=objective, v_norm=v_norm, complete=holds, supersedes=True
        )

    def _without_dust(self, point: Paired, length: float) -> Paired | None:
        """A row whose entries all tend to zero is never met in relative terms, until they are zero."""
        is_dust = np.abs(point.z) <= _DUST * length
        if not (point.z[is_dust].any() and (is_dust.all() or not self.problem.h.spreads_rounding)):
            return None
        z = self.problem.feasible(np.where(is_dust, 0.0, point.z)).z
        y = self.problem.multipliers(point)
        return Paired(z, multipliers=y) if self.problem.holds(z, y) else None

    def _retreats(self, state: State, z: Array, violations: Array) -> bool:
        """Go back with larger penalties if they are too weak to hold a nonconvex f."""
        require_bounded(self.problem, state.anchor, z)
        if norm(violations) < 0.1 * norm(z) < _RUNAWAY * state.length or self._growth(state) >= _MOST_GROWTH:
            state.leap = _LEAP * norm(z)
            return False
        state.penalties = np.where(violations >= 0.01 * violations.max(), 10.0, 1.0) * state.penalties
        state.leap = _LEAP * state.length
        self._begin(state, state.anchor)
        return True

    def _growth(self, state: State) -> float:
        return float((state.penalties / self.rows.scales**2).max()) / state.first_penalty

    def _update(self, state: State, z: Array, y: Array, violations: Array, *, may_stiffen: bool) -> None:
        is_slow = may_stiffen and norm(violations) > _ENOUGH * norm(state.violations)
        if (growth := self._growth(state)) >= _SUSPICIOUS:
            if not state.has_tested_rows:
                require_feasible(self.problem)
                state.has_tested_rows = True
            self._require_reachable(z, y, state.length)
        if is_slow := is_slow and growth < _MOST_GROWTH:
            lags = (violations > _ENOUGH * state.violations) & (violations > 0.01 * violations.max())
            state.penalties = np.where(lags, _GROWTH, 1.0) * state.penalties
        state.multipliers, state.violations, state.length = y, violations, max(state.length, norm(z))
        self._begin(state, z, remembers=not is_slow)

    def _require_reachable(self, z: Array, y: Array, length: float) -> None:
        """Growing multipliers weigh the rows into one, which no point of dom h meets, however far."""
        rows, force = self.rows, self.problem.force(y)
        if not norm(force) > 0.0:
            return
        lowest = self.problem.feasible(z - (1e6 * length / norm(force)) * force).z
        gap = inner(force, z) - inner(y, rows.claimed(y))
        if gap > 1e-8 * inner(np.abs(force), np.abs(z)) and inner(force, z - lowest) < 0.5 * gap:
            weights = np.abs(y) / rows.scales
            raise infeasible(self.problem, np.flatnonzero(weights > 0.01 * weights.max()), with_h=True)
