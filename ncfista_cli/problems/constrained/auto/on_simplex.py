"""A simplex that is written as bounds and a row gets the strategy that it would get as an h."""

from dataclasses import replace
from typing import Any

import numpy as np

from ncfista_cli.core.method import Method, MethodFactory, Step, Task
from ncfista_cli.core.oracle import Oracle
from ncfista_cli.core.vectors import Dense, Vector
from ncfista_cli.problems.constrained.problem import Constrained, PrimalDual
from ncfista_cli.prox.simplex import simplex_shift


class OnSimplex(Method[Any]):
    """It passes everything to that strategy, and adds the multiplier of the row to each point."""

    def __init__(self, task: Task, problem: Constrained, make_strategy: MethodFactory) -> None:
        super().__init__(task)
        assert problem.on_simplex is not None
        self.problem, self.on_simplex = problem, problem.on_simplex
        self.strategy = make_strategy(replace(task, oracle=Oracle(self.on_simplex, task.oracle.counts)))

    def inputs(self) -> dict[str, Any]:
        inputs = self.strategy.inputs()
        return inputs | {"strategy": f"on the simplex, {inputs['strategy']}"}

    def recognises(self, state: object) -> bool:
        return self.strategy.recognises(state)

    def start(self, z0: Vector) -> Any:
        assert isinstance(z0, Dense)
        is_default = z0 is getattr(self.problem.base, "default_start", None)
        return self.strategy.start(self.on_simplex.feasible(np.zeros_like(z0.z) if is_default else z0.z))

    def step(self, state: Any) -> Step:
        step = self.strategy.step(state)
        point = step.point()
        gradient = self.strategy.oracle.grad(point)
        assert isinstance(point, Dense) and isinstance(gradient, Dense)
        shift = simplex_shift(gradient.z[point.z > 0.0], gradient.z[point.z <= 0.0])
        y = np.array([shift / self.problem.rows.linear.A.mean()])
        return replace(step, y=PrimalDual(point.z, gradient=gradient, multipliers=y), supersedes=True)

    def way_down(self, state: Any, point: Vector, residual: float, iterations: int) -> Vector | None:
        return self.strategy.way_down(state, point, residual, iterations)
