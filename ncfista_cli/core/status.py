"""How a run can end."""

from enum import StrEnum
from typing import Any, NamedTuple

from ncfista_cli.arrays import Array


class Status(StrEnum):
    """How a run ended. Each member equals its text, as it stands in the run log."""

    CONVERGED = "converged"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    DIVERGED = "diverged"
    INFEASIBLE = "infeasible"
    INTERRUPTED = "interrupted"


class Ray(NamedTuple):
    """The points origin + t · direction, for t ≥ 0."""

    origin: Array
    direction: Array


class Halt(Exception):
    """Raised inside a step that cannot be completed. The method's state must be as it was before."""

    # The final check of the best point, once it has been paid for.
    checked: Any = None

    def __init__(self, status: Status, reason: str, proof: dict[str, Array] | None = None) -> None:
        """`proof` holds the datasets that prove the status. They are stored with the solution."""
        super().__init__(reason)
        self.status, self.proof = status, proof or {}


def stalled(reason: str) -> Halt:
    return Halt(Status.STALLED, reason)


def unbounded(ray: Ray) -> Halt:
    reason = "the problem is unbounded below: φ falls without limit; add a constraint or a stronger h"
    return Halt(Status.DIVERGED, reason, {"ray_origin": ray.origin, "ray_direction": ray.direction})
