"""Two strategies from one start on a nonconvex problem, and then the one that came lower."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from ncfista_cli.core.method import Step
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Vector
from ncfista_cli.strategies.handover import Specialised

# The fall of the residual by which a route has found its valley.
_SETTLED = 1e-3
_MOST_STEPS = 100


@storable("two-routes")
@dataclass(slots=True)
class State:
    states: list[Any]
    first_slope: float
    # φ where each finished route settled, and the steps of the one at hand.
    objectives: list[float]
    steps: int = 0


class TwoRoutes(Specialised[State]):
    def __init__(self, first: Specialised[Any], second: Specialised[Any]) -> None:
        super().__init__(first.task)
        self.routes, self.strategy = (first, second), first.strategy

    def start(self, z0: Vector) -> State:
        return State([route.start(z0) for route in self.routes], self.oracle.grad(z0).norm(), [])

    def recognises(self, state: object) -> bool:
        return isinstance(state, State) and all(map(self.routes[0].recognises, state.states))

    def step(self, state: State) -> Step:
        if len(state.objectives) == len(self.routes):
            lower = state.objectives.index(min(state.objectives))
            return self.routes[lower].step(state.states[lower])
        turn = len(state.objectives)
        step = self.routes[turn].step(state.states[turn])
        state.steps += 1
        if step.v_norm <= _SETTLED * state.first_slope or state.steps >= _MOST_STEPS:
            state.objectives.append(step.objective)
            state.steps = 0
        return dataclasses.replace(step, complete=False)
