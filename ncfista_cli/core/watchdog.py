"""Telling a run that gets nowhere, or falls for ever, from one that is merely slow."""

import math
from dataclasses import dataclass
from typing import Any

from ncfista_cli.arrays import EPS
from ncfista_cli.core.method import Step
from ncfista_cli.core.oracle import ROUNDING_LEVEL
from ncfista_cli.core.problem import Problem
from ncfista_cli.core.status import Halt, Status, stalled, unbounded
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Dense, Vector

_PATIENCE = 1000
_IDLE = 10
# A ray is looked for at each power of 2 from this iteration, when the iterates have grown by this factor,
# and whenever φ has fallen to this multiple of its first size.
_FIRST_RAY_TEST, _GROWTH, _DEPTH = 32, 1e3, 1e40
_STEPS_WITHOUT_GAIN = 8
_MOST_FALSE_CLAIMS = 30


class NoProgress(Halt):
    """The cause shows only in the final check, so `explanation` adds it."""

    def __init__(self) -> None:
        super().__init__(Status.STALLED, "no step makes progress")


@storable("watchdog")
@dataclass(slots=True)
class Watchdog:
    first_objective: float
    # φ and the least ‖v‖ as of the last iteration that changed either, and that iteration.
    objective: float = math.inf
    least_v: float = math.inf
    last_progress: int = 0
    ray_origin: Vector | None = None
    # Final checks that failed since the residual last fell.
    false_claims: int = 0
    least_residual: float = math.inf
    # The lowest φ, and the iteration at which the gradient is tested unless φ has fallen again.
    lowest: float = math.inf
    gradient_test_due: int = _STEPS_WITHOUT_GAIN

    def noise(self, objective: float) -> float:
        """The change in φ that rounding can explain. Near 0 that is relative to the terms that cancel."""
        return ROUNDING_LEVEL * abs(objective) + EPS * abs(self.first_objective)

    def is_lower(self, objective: float, other: float) -> bool:
        """After a far start the first objective overstates the noise, so a relative gain counts too."""
        return other - objective > min(self.noise(objective), 1e-6 * abs(objective))

    def is_idle(self, k: int) -> bool:
        """Whether the run may be at its rounding error, where noise in φ can pass for progress."""
        return k - self.last_progress >= _IDLE or k >= _PATIENCE

    def inspect(self, k: int, step: Step, problem: Problem[Any]) -> None:
        """Raise Halt if the run should end after this step."""
        self._test_ray(k, step, problem)
        if not (math.isfinite(step.objective) and math.isfinite(step.v_norm)):
            raise Halt(
                Status.DIVERGED,
                f"f or its gradient is NaN or infinite at iteration {k}; check f, and any M that was given",
            )
        has_changed = abs(step.objective - self.objective) > self.noise(step.objective)
        if step.v_norm < 0.99 * self.least_v or has_changed or self.is_lower(step.objective, self.objective):
            self.least_v = min(self.least_v, step.v_norm)
            self.objective, self.last_progress = step.objective, k
        elif k - self.last_progress > max(_PATIENCE, self.last_progress):
            raise NoProgress
        self._test_gradient(k, step, problem)

    def _test_ray(self, k: int, step: Step, problem: Problem[Any]) -> None:
        if not isinstance(step.y, Dense):
            return
        origin = self.ray_origin
        # Quasi-Newton steps can go in a few iterations to where rounding hides the slope.
        has_grown = origin is None or step.y.norm() > _GROWTH * origin.norm()
        is_deep = step.objective < -_DEPTH * (1.0 + abs(self.first_objective))
        if has_grown or is_deep or (k >= _FIRST_RAY_TEST and k & (k - 1) == 0):
            self.ray_origin = step.y
            if origin is not None and (ray := problem.ray_beyond(origin, step.y, k)):
                raise unbounded(ray)

    def _test_gradient(self, k: int, step: Step, problem: Problem[Any]) -> None:
        lowest = min(self.lowest, self.first_objective)
        if step.objective < lowest - 1e3 * ROUNDING_LEVEL * abs(lowest):
            self.lowest = step.objective
            self.gradient_test_due = max(self.gradient_test_due, k + _STEPS_WITHOUT_GAIN + k // 2)
        # A wrong gradient can also let φ creep down for ever, so a long run is tested now and then.
        if (k >= self.gradient_test_due or (k >= 128 and k & (k - 1) == 0)) and isinstance(step.y, Vector):
            self.gradient_test_due = max(self.gradient_test_due, 4 * k)
            if fault := problem.gradient_fault(step.y):
                raise stalled(fault)

    def note_false_claim(self, residual: float) -> None:
        """‖v‖ met the tolerance but the recomputed residual did not."""
        self.false_claims = 0 if residual < 0.9 * self.least_residual else self.false_claims + 1
        if self.false_claims == 0:
            self.least_residual = residual
        if self.false_claims > _MOST_FALSE_CLAIMS:
            raise NoProgress


def explanation(halt: Halt, k: int, is_far: bool, is_infeasible: bool, named_step: float | None) -> str:
    """Why the run ended. `is_far` if its relative residual is poor; `named_step` is a named method's λ."""
    is_stuck = isinstance(halt, NoProgress)
    if is_stuck and is_infeasible:
        return (
            "the constraints could not be met from this start, though nothing proves that they cannot be; "
            "start elsewhere, best at a point that meets them, or rescale the variables"
        )
    if (
        is_far
        and named_step is not None
        and (is_stuck or (halt.status is Status.MAX_ITER and k >= _PATIENCE))
    ):
        return (
            f"{halt}, far from a stationary point: the method's step of {named_step:.2g} does not suit the "
            "units of the problem or of its columns; use `auto`, rescale them, or set M, M0 or m0 to match"
        )
    if is_stuck and is_far:
        return f"{halt}, far from a stationary point: f may have a kink or a jump here, or a noisy gradient"
    return "rounding error leaves no further progress; ask for a looser tolerance" if is_stuck else str(halt)
