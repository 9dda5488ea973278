"""How a run can end."""

from enum import StrEnum
from typing import Any


class Status(StrEnum):
    CONVERGED = "converged"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    DIVERGED = "diverged"
    INFEASIBLE = "infeasible"
    INTERRUPTED = "interrupted"


class Halt(Exception):
    """Raised inside a step that cannot be completed. The method's state must be as it was before."""

    # The final check of the best point, once it has been paid for.
    checked: Any = None

    def __init__(self, status: Status, reason: str) -> None:
        super().__init__(reason)
        self.status = status


def stalled(reason: str) -> Halt:
    return Halt(Status.STALLED, reason)
