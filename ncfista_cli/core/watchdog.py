"""Telling a run that gets nowhere, or falls for ever, from one that is merely slow."""

import math
from dataclasses import dataclass
from typing import Any

from ncfista_cli.arrays import EPS
from ncfista_cli.core.method import Step
from ncfista_cli.core.oracle import ROUNDING_LEVEL
from ncfista_cli.core.problem import Problem
from ncfista_cli.core.status import Halt, Status, stalled
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Vector

_PATIENCE = 1000
_FIRST_RAY_TEST = 16
BOTTOMLESS = 1e40
_MOST_FALSE_CLAIMS = 30

_UNBOUNDED = "the problem is unbounded below: φ falls without limit; add a constraint or a stronger h"
_AT_ROUNDING = "rounding error leaves no further progress; ask for a looser tolerance"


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

    def noise(self, objective: float) -> float:
        """The change in φ that rounding can explain."""
        return ROUNDING_LEVEL * abs(objective) + EPS * abs(self.first_objective)

    def inspect(self, k: int, step: Step, problem: Problem[Any]) -> None:
        """Raise Halt if the run should end after this step."""
        if step.objective < -BOTTOMLESS * (1.0 + abs(self.first_objective)):
            raise Halt(Status.DIVERGED, _UNBOUNDED)
        if not (math.isfinite(step.objective) and math.isfinite(step.v_norm)):
            raise Halt(
                Status.DIVERGED,
                f"f or its gradient is NaN or infinite at iteration {k}; check f, and any M that was given",
            )
        if k >= _FIRST_RAY_TEST and k & (k - 1) == 0 and isinstance(step.y, Vector):
            origin, self.ray_origin = self.ray_origin, step.y
            if origin is not None and problem.falls_without_bound(origin, step.y, k):
                raise Halt(Status.DIVERGED, _UNBOUNDED)
        if step.v_norm < 0.99 * self.least_v or abs(step.objective - self.objective) > self.noise(
            step.objective
        ):
            self.least_v = min(self.least_v, step.v_norm)
            self.objective, self.last_progress = step.objective, k
        elif k - self.last_progress > max(_PATIENCE, self.last_progress):
            raise stalled(_AT_ROUNDING)

    def note_false_claim(self, residual: float) -> None:
        """‖v‖ met the tolerance but the recomputed residual did not."""
        self.false_claims = 0 if residual < 0.9 * self.least_residual else self.false_claims + 1
        if self.false_claims == 0:
            self.least_residual = residual
        if self.false_claims > _MOST_FALSE_CLAIMS:
            raise stalled(_AT_ROUNDING)
