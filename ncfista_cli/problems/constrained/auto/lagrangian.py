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

from ncfista_cli.arrays import Array, column_squares, inverse_or_one, norm
from ncfista_cli.core.method import Method, MethodFactory, Step, Task
from ncfista_cli.core.oracle import ROUNDING_LEVEL, Oracle
from ncfista_cli.core.settings import AUTO
from ncfista_cli.core.status import unbounded
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Dense, Vector
from ncfista_cli.core.watchdog import NoProgress
from ncfista_cli.errors import UnfitMethod
from ncfista_cli.problems.constrained.auto.augmented import Augmented, off_saddle
from ncfista_cli.problems.constrained.auto.subproblem import refuse_if_rows_conflict
from ncfista_cli.problems.constrained.problem import ROUNDING, Constrained, PrimalDual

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
    # Unused, but in the checkpoints of an earlier release.
    has_tested_rows: bool = False
    # φ at the saddle that the run has last left.
    saddle: float = math.inf
    # The factors that gave nonlinear rows the length 1 at the start.
    scales: Array | None = None


class AugmentedLagrangian(Method[State]):
    """An iteration is one step of the inner method, after which the multipliers may change."""

    def __init__(self, task: Task, make_inner: MethodFactory, curvatures: Array | None = None) -> None:
        """`curvatures` is the diagonal of ∇²f, if the inner method is Newton's. Rows are measured by it."""
        super().__init__(task)
        assert isinstance(task.oracle.problem, Constrained)
        self.problem, self.rows, self.make_inner = task.oracle.problem, task.oracle.problem.rows, make_inner
        if self.problem.is_kept.any():
            raise UnfitMethod(
                f"{task.settings.method} leaves the rows on its way; with keep_feasible, use auto"
            )
        self._is_newton, self._newton_scales = curvatures is not None, None
        if curvatures is not None:
            self._newton_scales = np.sqrt(inverse_or_one(self.rows.linear.magnitudes**2 @ (1.0 / curvatures)))
        self._built: tuple[Augmented, Method[Any]] | None = None

    def inputs(self) -> dict[str, Any]:
        if self._built is None:
            self.start(self.problem.start(False, np.random.default_rng(0)))
        assert self._built is not None
        inputs = self._built[1].inputs()
        inside = inputs.get("strategy", self.task.settings.method)
        return inputs | {"strategy": f"an augmented Lagrangian around {inside}"}

    def recognises(self, state: object) -> bool:
        if not isinstance(state, State):
            return False
        return self._subproblem(state)[1].recognises(state.inner)

    def start(self, z0: Vector) -> State:
        assert isinstance(z0, Dense)
        length, unknown = self.problem.length(z0.z), np.full(len(self.rows), math.inf)
        penalty = (
            _FIRST_PENALTY_FOR_NEWTON if self._is_newton else _FIRST_PENALTY * self._curvature(z0, length)
        )
        state = State(self.problem.multipliers(z0), unknown, z0.z, unknown, penalty, length, _FAR * length)
        if not self.rows.is_linear.all():
            # Where a row is flat, its slope says little, so its distance from its limits counts too.
            rows = self.rows.at(z0.z.ravel())
            slopes = np.sqrt(column_squares(rows.transposed))
            state.scales = inverse_or_one(
                np.maximum(slopes, np.abs(rows.excess(rows.values(z0.z.ravel()))) / length)
            )
        state.penalties = penalty * self._metric(state) ** 2
        state.saddle = z0.saddle if isinstance(z0, PrimalDual) else math.inf
        self._begin_subproblem(state, Dense(z0.z))
        return state

    def step(self, state: State) -> Step:
        self.problem.refuse_if_crossed()
        augmented, method = self._subproblem(state)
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
        change = norm(state.penalties * violations / self._scales(state))
        is_stuck = self._is_stuck(state, step)
        # An inner residual far below the coming change would be wasted, and one above it would mislead.
        wanted = min(_INNER_ACCURACY * change, max(state.accuracy, 0.3 * self.task.tolerance))
        if change > 0.0 and (step.v_norm <= wanted or is_stuck):
            self._update(state, point, y, np.abs(violations * self._metric(state)), holds, is_stuck)
            state.accuracy = _TIGHTENING * wanted
        objective = step.objective - augmented.addition(violations)
        v_norm = step.v_norm if holds else math.hypot(step.v_norm, change)
        return dataclasses.replace(
            step, y=found, objective=objective, v_norm=v_norm, complete=holds, supersedes=True
        )

    def way_down(self, state: State, point: Vector, residual: float, iterations: int) -> Vector | None:
        assert isinstance(point, Dense)
        return off_saddle(self.task, point, 10.0 * state.penalties, state.saddle, residual, iterations)

    def _scales(self, state: State) -> Array:
        """The factors that give each row the length 1."""
        return self.rows.linear.scales if state.scales is None else state.scales

    def _metric(self, state: State) -> Array:
        """The same in the norm that suits the inner method."""
        return self._scales(state) if self._newton_scales is None else self._newton_scales

    def _subproblem(self, state: State) -> tuple[Augmented, Method[Any]]:
        y, penalties, settings = state.multipliers, state.penalties, self.task.settings
        if self._built is None or self._built[0].y is not y or self._built[0].penalties is not penalties:
            augmented = Augmented(self.problem, y, penalties, state.anchor)
            if settings.M is not None:
                settings = dataclasses.replace(settings, M=settings.M + 1.02 * augmented.added_curvature())
            if settings.method != AUTO and settings.M0 is None and state.scales is not None:
                # The penalty on a nonlinear row grows so fast that a first trial step of length 1 would find
                # a huge curvature, and some of the paper's methods never lengthen their step again.
                settings = dataclasses.replace(settings, M0=float((penalties / state.scales**2).max()))
            task = Task(Oracle(augmented, self.oracle.counts), settings, self.task.aim)
            self._built = augmented, self.make_inner(task)
        return self._built

    def _begin_subproblem(self, state: State, point: Dense, *, is_warm: bool = False) -> None:
        state.anchor, state.steps, state.least_v, state.least_at = point.z, 0, math.inf, 0
        method, z0 = self._subproblem(state)[1], Dense(point.z, source=point.source)
        state.inner = method.start_warm(z0, state.inner) if is_warm else method.start(z0)

    def _curvature(self, z: Dense, length: float) -> float:
        """That of f across the rows, or for a flat f the one that would cancel its slope."""
        slope, weights = self.oracle.grad(z), np.random.default_rng(0).standard_normal(len(self.rows))
        across, secants = self.problem.combined_rows(z.z, weights * self.rows.at(z.z.ravel()).scales), []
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
        return float((state.penalties / self._metric(state) ** 2).max()) / state.first_penalty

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
            raise NoProgress
        raises_penalties = is_slow and growth < _MOST_GROWTH
        if raises_penalties:
            lags = (violations > _ENOUGH * state.violations) & (violations > 0.01 * violations.max())
            state.penalties = np.where(lags, _GROWTH, 1.0) * state.penalties
        elif holds and is_stuck:
            # The penalties magnify the rounding of Az, and may dwarf a loss that flattens.
            least = state.first_penalty / (_MOST_GROWTH if self._is_newton else 1.0)
            state.penalties = np.maximum(state.penalties / _GROWTH, least * self._metric(state) ** 2)
        state.multipliers, state.violations, state.length = y, violations, max(state.length, norm(point.z))
        self._begin_subproblem(state, point, is_warm=self._is_newton or not raises_penalties)

    def _test_feasibility(self, state: State, y: Array) -> None:
        """A linear program decides for a polyhedron. For another set, growing multipliers tend to a proof."""
        self.problem.refuse_if_infeasible()
        refuse_if_rows_conflict(self.problem, state.anchor, y)
        weights = np.abs(y) / self._scales(state)
        for candidate in (np.where(weights > 0.01 * weights.max(), y, 0.0), y):
            self.problem.refuse_if_proved(candidate)

    def _turns_back(self, state: State, z: Array, violations: Array) -> bool:
        """At a far point: whether the subproblem has begun again, since the penalties could not hold f."""
        if ray := self.problem.ray_beyond(Dense(state.anchor), Dense(z), state.steps):
            raise unbounded(ray)
        distances = np.abs(violations * self._scales(state))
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
        """Like the problem's method of this name, but it also zeroes multipliers that tend to zero."""
        (point, holds), y = (
            self.problem.without_rounding(point, state.length),
            self.problem.multipliers(point),
        )
        rounding = ROUNDING * state.length * state.penalties
        has_tiny_multipliers = y.any() and (np.abs(y) * self._scales(state) <= rounding).all()
        if holds and has_tiny_multipliers and not self.oracle.grad(point).norm():
            point = PrimalDual(point.z, source=point.source, multipliers=np.zeros_like(y))
        return point, holds
