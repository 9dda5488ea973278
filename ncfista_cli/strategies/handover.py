"""One strategy for as long as it works, and then another."""

from dataclasses import dataclass
from typing import Any, TypeVar

from ncfista_cli.core.method import Method, Step
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Vector
from ncfista_cli.strategies.general import general_method

S = TypeVar("S")


class GiveUp(Exception):
    """Raised by a step, with the point in dom h from which the next strategy should go on."""

    def __init__(self, point: Vector) -> None:
        self.point = point


class Specialised(Method[S]):
    """A strategy for one kind of problem. It runs inside a Handover, so it may give up on any odd case."""

    strategy: str

    def inputs(self) -> dict[str, Any]:
        return {"strategy": self.strategy}


@storable("handover")
@dataclass(slots=True)
class Stage:
    # The state of the first strategy, or else that of the second.
    special: Any
    general: Any = None
    # Only in a checkpoint of the first release, whose strategy is gone.
    steps_left: int | None = None
    start: Vector | None = None


class Handover(Method[Stage]):
    """`first` until it gives up; then `second`, or the general method."""

    def __init__(self, first: Method[Any], second: Method[Any] | None = None) -> None:
        super().__init__(first.task)
        self.first, self.second = first, second or general_method(first.task)
        self._has_handed_over = False

    def inputs(self) -> dict[str, Any]:
        inputs = self.first.inputs()
        sequel = f", then {self.second.inputs()['strategy']}" if self._has_handed_over else ""
        return inputs | {"strategy": inputs["strategy"] + sequel}

    def start(self, z0: Vector) -> Stage:
        return Stage(self.first.start(z0), start=z0)

    def start_warm(self, z0: Vector, earlier: Stage) -> Stage:
        if earlier.special is None:
            return self.start(z0)
        return Stage(self.first.start_warm(z0, earlier.special), start=z0)

    def recognises(self, state: object) -> bool:
        if not isinstance(state, Stage) or state.steps_left is not None:
            return False
        return self.first.recognises(state.special) or self.second.recognises(state.general)

    def way_down(self, state: Stage, point: Vector, residual: float, iterations: int) -> Vector | None:
        active, own = (self.second, state.general) if state.special is None else (self.first, state.special)
        lower = active.way_down(own, point, residual, iterations)
        return lower or super().way_down(state, point, residual, iterations)

    def rules_out_saddle(self, state: Stage) -> bool:
        if state.special is not None:
            return self.first.rules_out_saddle(state.special)
        return self.second.rules_out_saddle(state.general)

    def _ends_above_start(self, step: Step, start: Vector) -> bool:
        """A strategy may leave the start for a point that looks more promising, and be wrong."""
        if not (
            step.complete and step.v_norm <= self.task.tolerance and self.oracle.problem.is_feasible(start)
        ):
            return False
        first = self.oracle.phi(start)
        return step.objective - first > self.oracle.problem.defaults.tol * abs(first)

    def step(self, state: Stage) -> Step:
        if state.special is not None:
            try:
                step = self.first.step(state.special)
                if state.start is not None and self._ends_above_start(step, state.start):
                    raise GiveUp(state.start)
                return step
            except GiveUp as end:
                state.special, state.general = None, self.second.start(end.point)
        self._has_handed_over = True
        return self.second.step(state.general)
