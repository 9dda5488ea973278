"""Preconditioned L-BFGS on a smooth function of an array: the engine of the factored methods."""

from collections.abc import Callable
from dataclasses import dataclass

from ncfista_cli.arrays import Array, inner
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Dense
from ncfista_cli.methods.shared.quasi_newton import Memory
from ncfista_cli.strategies.line_search import Noise, Trial, search

Evaluate = Callable[[Array], tuple[float, Array]]

_VALUE_NOISE = 1e-12


@storable("descent")
@dataclass(eq=False, slots=True)
class Descent:
    x: Array
    value: float
    gradient: Array
    # The method runs on x / scale, so scale² should resemble the inverse Hessian's diagonal.
    scale: Array
    memory: Memory
    steps: int = 0

    @classmethod
    def begin(cls, x: Array, scale: Array, evaluate: Evaluate, memory: int) -> "Descent":
        return cls(x, *evaluate(x), scale, Memory(memory))

    def advance(self, evaluate: Evaluate) -> bool:
        """Take one step, or return False if no step descends."""
        ascent = self.memory.apply(Dense(self.gradient * self.scale))
        assert isinstance(ascent, Dense)
        direction = ascent.z * self.scale
        slope = -inner(self.gradient, direction)
        if not slope < 0.0:
            return False

        def along(length: float) -> Trial[tuple[Array, float, Array]]:
            x = self.x - length * direction
            value, gradient = evaluate(x)
            end_slope = -inner(gradient, direction)
            return Trial(
                (x, value, gradient), value - self.value, length * slope, length * end_slope, end_slope
            )

        if (found := search(along, slope, Noise(_VALUE_NOISE * abs(self.value)))) is None:
            return False
        before, (self.x, self.value, self.gradient) = self.gradient, found.trial.point
        self.memory.remember(ascent.scaled(-found.length), Dense((self.gradient - before) * self.scale))
        self.steps += 1
        return True
