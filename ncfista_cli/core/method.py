"""A method is a step from state to state."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar, get_origin, get_type_hints

from ncfista_cli.core.oracle import Oracle
from ncfista_cli.core.settings import Settings
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Vector

S = TypeVar("S")


@storable("aim")
@dataclass(slots=True)
class Aim:
    """When the driver next checks a point, and what it compares that with."""

    # The ‖v‖ that is expected to meet the stopping rule, and that a strategy sees as `Task.tolerance`.
    # It falls with each check that fails.
    residual: float
    start_length: float = 0.0
    failed_checks: int = 0
    # The iteration from which a point is checked even if its residual is larger.
    next_check: int = 0
    # φ at a feasible start, which a solution must not exceed.
    feasible_objective: float = math.inf


@dataclass(frozen=True)
class Task:
    oracle: Oracle
    settings: Settings
    aim: Aim

    @property
    def tolerance(self) -> float:
        return self.aim.residual


class Deferred(ABC):
    """A point in a method's own compact form, expanded only if the run ends there.

    It may be the best point of a checkpoint, so its class must outlive the method that made it.
    """

    __slots__ = ()

    @abstractmethod
    def expanded(self) -> Vector: ...


@storable("step")
@dataclass(slots=True)
class Step:
    """What one iteration reports."""

    # A point in dom h, with φ there and the norm of an element of ∇f + ∂h there.
    y: Vector | Deferred
    objective: float
    v_norm: float
    m: float | None = None
    step_size: float | None = None
    restarted: bool = False
    # False while v_norm covers only part of the residual, so that a check would be wasted.
    complete: bool = True
    # True if the point is better than all before it, whatever φ says: they may have broken constraints.
    supersedes: bool = False

    def point(self) -> Vector:
        return self.y.expanded() if isinstance(self.y, Deferred) else self.y


class Method(ABC, Generic[S]):
    """The constructor raises UnfitMethod if the method does not fit the problem.

    Everything that changes between iterations lives in the storable state S, so that a
    checkpoint continues with the same iterates.
    """

    # How `auto` looks for a point below a stationary one, given its residual and the run's iterations.
    off_saddle: Callable[[Oracle, Vector, float, int], Vector | None] | None = None

    def __init__(self, task: Task) -> None:
        self.task = task
        self.oracle = task.oracle

    @abstractmethod
    def inputs(self) -> dict[str, Any]:
        """The method's resolved inputs, for the run log."""

    @abstractmethod
    def start(self, z0: Vector) -> S: ...

    @abstractmethod
    def step(self, state: S) -> Step:
        """Advance the state in place, or raise Halt and leave it unchanged."""

    def start_warm(self, z0: Vector, earlier: S) -> S:
        """`start`, with what a run on a very similar problem has learnt of its curvature."""
        return self.start(z0)

    def rules_out_saddle(self, state: S) -> bool:
        """Whether a strategy has seen positive curvature in every direction that is open at its point."""
        return False

    def way_down(self, state: S, point: Vector, residual: float, iterations: int) -> Vector | None:
        """A lower point than this stationary one, from which to go on. Only `auto` looks for one."""
        if self.off_saddle and self.oracle.problem.may_be_saddle(point) and not self.rules_out_saddle(state):
            return self.off_saddle(self.oracle, point, residual, iterations)
        return None

    def recognises(self, state: object) -> bool:
        """Whether a checkpoint's state is of the class that `start` returns, so that `step` can take it."""
        own = get_type_hints(self.start)["return"]
        return isinstance(state, get_origin(own) or own)


MethodFactory = Callable[[Task], Method[Any]]
