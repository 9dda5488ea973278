"""The augmented Lagrangian method (Nocedal and Wright, chapter 17), around any method for f + h.

The inner method minimises `Augmented` for fixed multipliers and penalties. Once it has come close enough, the
multipliers are updated, the penalty of each row whose violation fell too slowly grows, and it starts again.

Two things can go wrong, and each leads to a test that may end the run with a proof:
- The penalties grow and grow. The constraints may then be infeasible.
- The iterates run away. Either the problem is unbounded, or the penalties are too weak to hold a nonconvex f.
  In the second case the subproblem begins again with larger ones.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, inverse_or_one, norm
from ncfista_cli.core.method import Method, MethodFactory, Step, Task
from ncfista_cli.core.oracle import ROUNDING_LEVEL, Oracle
from ncfista_cli.core.settings import AUTO
from ncfista_cli.core.status import stalled, unbounded
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Dense, Vector
from ncfista_cli.problems.constrained.auto.augmented import Augmented
from ncfista_cli.problems.constrained.problem import Constrained, PrimalDual
from ncfista_cli.strategies.saddles import lower_point

# The first penalties, as a multiple of the curvature of f. Only gradient steps suffer from large ones.
_FIRST_PENALTY, _FIRST_PENALTY_FOR_NEWTON = 10.0, 1e3
# The multipliers are updated once the inner residual is this share of the change in them, and has
# fallen by _TIGHTENING since the last update.
_INNER_ACCURACY, _TIGHTENING = 0.1, 0.5
# A row's penalty grows by _GROWTH unless an update shrinks its violation to this share.
_ENOUGH, _GROWTH = 0.25, 5.0
# Growth of the penalties that raises the question whether the constraints can be met, and the most of all.
_SUSPICIOUS_GROWTH, _MOST_GROWTH = 500.0, 1e12
# Multiples of the variable's size at which iterates are tested for running away, and at which they surely do.
_FAR, _TOO_FAR = 30.0, 1e10
# Inner steps without progress, or Newton steps in all, after which the multipliers are updated anyway.
_PATIENCE, _MOST_NEWTON_STEPS = 200, 12
# Relative to the size of the variable, what may be a rounding error.
_ROUNDING = 1e-14


@storable("augmented-lagrangian", renamed={"leap": "far"})
@dataclass(eq=False, slots=True)
class State:
    multipliers: Array
    penalties: Array
    # Where this subproblem began, and the violations there, in rows of length 1.
    anchor: Array
    violations: Array
    first_penalty: float
    # The size of the variable, and the size at which an iterate is next tested for running away.
    length: float
    far: float
    # The inner method's state, and the residual that it must reach.
    inner: Any = None
    accuracy: float = math.inf
    # Its latest objective, its steps on this subproblem, its least residual, and the step that reached it.
    objective: float = math.inf
    steps: int = 0
    least_v: float = math.inf
    least_at: int = 0
    has_tested_rows: bool = False
    # φ at the saddle that the run has last left.
    saddle: float = math.inf


class AugmentedLagrangian(Method[State]):
    """An iteration is one step of the inner method, after which the multipliers may change."""

    def __init__(self, task: Task, make_inner: MethodFactory, curvatures: Array | None = None) -> None:
        """`curvatures` is the diagonal of ∇²f, if the inner method is Newton's. Rows are measured by it."""
        super().__init__(task)
        assert isinstance(task.oracle.problem, Constrained)
        self.problem, self.rows, self.make_inner = task.oracle.problem, task.oracle.problem.rows, make_inner
        self._is_newton, self._scales = curvatures is not None, self.rows.scales
        if curvatures is not None:
            self._scales = np.sqrt(inverse_or_one(self.rows.magnitudes**2 @ (1.0 / curvatures)))
        self._built: tuple[Augmented, Method[Any]] | None = None

    def inputs(self) -> dict[str, Any]:
        count = len(self.rows)
        inputs = (self._built or self._subproblem(np.zeros(count), np.ones(count)))[1].inputs()
        inside = inputs.get("strategy", self.task.settings.method)
        return inputs | {"strategy": f"an augmented Lagrangian around {inside}"}

    def recognises(self, state: object) -> bool:
        if not isinstance(state, State):
            return False
        return self._subproblem(state.multipliers, state.penalties)[1].recognises(state.inner)

    def start(self, z0: Vector) -> State:
        assert isinstance(z0, Dense)
        length, unknown = self.problem.length(z0.z), np.full(len(self.rows), math.inf)
        penalty = (
            _FIRST_PENALTY_FOR_NEWTON if self._is_newton else _FIRST_PENALTY * self._curvature(z0, length)
        )
        y, penalties = self.problem.multipliers(z0), penalty * self._scales**2
        state = State(y, penalties, z0.z, unknown, penalty, length, _FAR * length)
        state.saddle = z0.saddle if isinstance(z0, PrimalDual) else math.inf
        self._begin_subproblem(state, Dense(z0.z))
        return state

    def step(self, state: State) -> Step:
        self.problem.refuse_if_proved(1.0 * (self.rows.lower > self.rows.upper))
        augmented, method = self._subproblem(state.multipliers, state.penalties)
        step = method.step(state.inner)
        point = step.point()
        assert isinstance(point, Dense)
        z, violations = point.z, augmented.violations(point.z)
        is_far = norm(z) > state.far and step.objective < method.oracle.phi(Dense(state.anchor))
        if is_far and self._turns_back(state, z, violations):
            back = PrimalDual(state.anchor, multipliers=state.multipliers)
            return Step(back, self.oracle.phi(back), self.oracle.grad(back).norm(), complete=False)
        y = augmented.multipliers(violations)
        found, holds = self._without_rounding(state, PrimalDual(z, source=point.source, multipliers=y))
        # The change of the multipliers, in the units of the gradient.
        change = norm(state.penalties * violations / self.rows.scales)
        is_stuck = self._is_stuck(state, step)
        # An inner residual far below the coming change would be wasted, and one above it would mislead.
        wanted = min(_INNER_ACCURACY * change, max(state.accuracy, 0.3 * self.task.tolerance))
        if change > 0.0 and (step.v_norm <= wanted or is_stuck):
            self._update(state, point, y, np.abs(violations * self._scales), holds, is_stuck)
            state.accuracy = _TIGHTENING * wanted
        objective = step.objective - augmented.addition(violations)
        v_norm = step.v_norm if holds else math.hypot(step.v_norm, change)
        return dataclasses.replace(
            step, y=found, objective=objective, v_norm=v_norm, complete=holds, supersedes=True
        )

    def way_down(self, state: State, point: Vector, residual: float, iterations: int) -> Vector | None:
        """Large penalties leave negative curvature only along the constraints."""
        assert isinstance(point, Dense)
        settings, objective, y = self.task.settings, self.oracle.phi(point), self.problem.multipliers(point)
        is_convex = settings.declares_convex or not self.problem.base.may_be_saddle(point)
        # Where the penalties were not large enough, the last way down has led back here.
        if settings.method != AUTO or is_convex or objective + 1e-8 * abs(objective) >= state.saddle:
            return None
        oracle = self._oracle(Augmented(self.problem, y, 10.0 * state.penalties))
        lower = lower_point(oracle, Dense(point.z), residual, max(iterations, 8 * len(y)))
        return lower and PrimalDual(lower.z, multipliers=y, saddle=objective)

    def _oracle(self, augmented: Augmented) -> Oracle:
        oracle = Oracle(augmented)
        oracle.counts = self.oracle.counts
        return oracle

    def _subproblem(self, y: Array, penalties: Array) -> tuple[Augmented, Method[Any]]:
        if self._built is None or self._built[0].y is not y or self._built[0].penalties is not penalties:
            augmented, settings = Augmented(self.problem, y, penalties), self.task.settings
            if settings.M is not None:
                settings = dataclasses.replace(settings, M=settings.M + 1.02 * augmented.added_curvature())
            self._built = augmented, self.make_inner(Task(self._oracle(augmented), settings, self.task.aim))
        return self._built

    def _begin_subproblem(self, state: State, point: Dense, *, is_warm: bool = False) -> None:
        method = self._subproblem(state.multipliers, state.penalties)[1]
        z0 = Dense(point.z, source=point.source)
        state.inner = method.start_warm(z0, state.inner) if is_warm else method.start(z0)
        state.anchor, state.steps, state.least_v, state.least_at = point.z, 0, math.inf, 0

    def _curvature(self, z: Dense, length: float) -> float:
        """That of f across the rows, or for a flat f the one that would cancel its slope."""
        slope, weights = self.oracle.grad(z), np.random.default_rng(0).standard_normal(len(self.rows))
        across, secants = self.problem.combined_rows(weights * self.rows.scales), []
        for sign in (1e-4, -1e-4):
            near = self.problem.feasible(z.z + sign * length / (norm(across) or 1.0) * across)
            if distance := norm(near.z - z.z):
                secants.append((self.oracle.grad(near) - slope).norm() / distance)
        secant, flat = min(filter(math.isfinite, secants), default=0.0), slope.norm() / length
        return secant if secant > 1e-4 * flat else flat or 1.0

    def _is_stuck(self, state: State, step: Step) -> bool:
        """Count the inner step, and tell whether the method has stopped making progress."""
        gain, state.objective, state.steps = state.objective - step.objective, step.objective, state.steps + 1
        if step.v_norm < 0.9 * state.least_v:
            state.least_v, state.least_at = step.v_norm, state.steps
        elif self._is_newton and gain <= ROUNDING_LEVEL * abs(step.objective):
            return True
        return state.steps > (_MOST_NEWTON_STEPS if self._is_newton else _PATIENCE + 2 * state.least_at)

    def _growth(self, state: State) -> float:
        return float((state.penalties / self._scales**2).max()) / state.first_penalty

    def _update(
        self, state: State, point: Dense, y: Array, violations: Array, holds: bool, is_stuck: bool
    ) -> None:
        """End a subproblem. `holds` if the rows are met; `is_stuck` if the inner method got no further."""
        growth = self._growth(state)
        if growth >= _SUSPICIOUS_GROWTH:
            self._test_feasibility(state, y)
        # Larger penalties would only hinder gradient steps that are stuck already.
        is_slow = (
            not holds
            and (self._is_newton or not is_stuck)
            and norm(violations) > _ENOUGH * norm(state.violations)
        )
        if is_slow and growth >= _MOST_GROWTH and norm(violations) >= norm(state.violations):
            raise stalled(
                "the constraints could not be met, though nothing proves that they cannot be; "
                "rescale the variables, or start at a point that meets them"
            )
        raises_penalties = is_slow and growth < _MOST_GROWTH
        if raises_penalties:
            lags = (violations > _ENOUGH * state.violations) & (violations > 0.01 * violations.max())
            state.penalties = np.where(lags, _GROWTH, 1.0) * state.penalties
        elif (
            holds and is_stuck
        ):  # The penalties magnify the rounding of Az, and may dwarf a loss that flattens.
            least = state.first_penalty / (_MOST_GROWTH if self._is_newton else 1.0)
            state.penalties = np.maximum(state.penalties / _GROWTH, least * self._scales**2)
        state.multipliers, state.violations, state.length = y, violations, max(state.length, norm(point.z))
        self._begin_subproblem(state, point, is_warm=self._is_newton or not raises_penalties)

    def _test_feasibility(self, state: State, y: Array) -> None:
        """A linear program decides for a polyhedron. For another set, growing multipliers tend to a proof."""
        if not state.has_tested_rows:
            self.problem.refuse_if_infeasible()
            state.has_tested_rows = True
        weights = np.abs(y) / self.rows.scales
        for candidate in (np.where(weights > 0.01 * weights.max(), y, 0.0), y):
            self.problem.refuse_if_proved(candidate)

    def _turns_back(self, state: State, z: Array, violations: Array) -> bool:
        """At a far point: whether the subproblem has begun again, since the penalties could not hold f."""
        if ray := self.problem.ray_beyond(Dense(state.anchor), Dense(z), state.steps):
            raise unbounded(ray)
        distances = np.abs(violations * self.rows.scales)
        # The penalties hold f if the point's distance from the rows is small beside its size.
        is_held = norm(distances) < 0.1 * norm(z) < _TOO_FAR * state.length
        if not self.problem.is_feasible(Dense(state.anchor)):
            self.problem.refuse_if_infeasible()
        if is_held or not self.problem.may_be_unbounded or self._growth(state) >= _MOST_GROWTH:
            state.far = _FAR * norm(z)
            return False
        state.penalties = np.where(distances >= 0.01 * distances.max(), 10.0, 1.0) * state.penalties
        state.far = _FAR * state.length
        self._begin_subproblem(state, Dense(state.anchor))
        return True

    def _without_rounding(self, state: State, point: PrimalDual) -> tuple[PrimalDual, bool]:
        """The point, and whether it meets the rows. What only tends to zero is set to zero where that helps.

        The tests of the final check are relative, so they never pass terms that are all rounding errors.
        """
        problem, y, rounding = self.problem, self.problem.multipliers(point), _ROUNDING * state.length
        holds, is_tiny = problem.holds(point.z, y), np.abs(point.z) <= rounding
        if not holds and point.z[is_tiny].any() and (is_tiny.all() or not problem.h.spreads_rounding):
            z = problem.feasible(np.where(is_tiny, 0.0, point.z)).z
            if holds := problem.holds(z, y):
                point = PrimalDual(z, multipliers=y)
        has_tiny_multipliers = y.any() and (np.abs(y) * self.rows.scales <= rounding * state.penalties).all()
        if holds and has_tiny_multipliers and not self.oracle.grad(point).norm():
            point = PrimalDual(point.z, source=point.source, multipliers=np.zeros_like(y))
        return point, holds
