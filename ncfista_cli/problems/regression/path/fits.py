"""The fits at one weight: to all the samples, and to all but each fold."""

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

from ncfista_cli.arrays import Array
from ncfista_cli.core.driver import Driver
from ncfista_cli.core.problem import Solution
from ncfista_cli.core.progress import Progress
from ncfista_cli.core.settings import Settings
from ncfista_cli.core.status import Status
from ncfista_cli.core.storable import storable
from ncfista_cli.problems.regression import auto
from ncfista_cli.problems.regression.path.folds import Folds
from ncfista_cli.problems.regression.path.imputation import fill_changes, refilled
from ncfista_cli.problems.regression.penalty import Penalty
from ncfista_cli.problems.regression.problem import Regression
from ncfista_cli.problems.regression.samples import Samples

S = TypeVar("S")

# Entries of X that the iterations of one unit of work may pass over.
_UNIT = 2e7
_MOST_ITERATIONS = 2000


class Fits(ABC, Generic[S]):
    @abstractmethod
    def start(self, z: Array) -> S: ...

    @abstractmethod
    def next_weight(self, state: S, stride: float) -> None:
        """`stride` is this change of the weight as a multiple of the last one."""

    @abstractmethod
    def advance(self, state: S, penalty: Penalty, accuracy: float) -> bool:
        """A unit of work. False once every fit has a residual within about `accuracy` of its terms."""

    @abstractmethod
    def outcome(self, state: S) -> tuple[Array, float, list[float]]:
        """The point for all the samples, its mean loss, and the mean loss on each fold."""


@storable("fits-in-turn")
@dataclass(eq=False, slots=True)
class Turns:
    solutions: list[Solution]
    # The fit at hand, and its run so far.
    turn: int = 0
    progress: Progress | None = None


class InTurn(Fits[Turns]):
    """The fits one by one, for any penalty: runs of `auto`, each from its solution at the last weight."""

    def __init__(self, problem: Regression, folds: Folds) -> None:
        self.problem, self.folds, self.count = problem, folds, folds.count + 1

    @cached_property
    def _parts(self) -> list[tuple[Regression, Samples]]:
        """Each fit's problem, and the samples that judge it."""
        return [(self.problem, self.problem.model.samples), *map(self._part, range(1, self.count))]

    def _part(self, fit: int) -> tuple[Regression, Samples]:
        samples, is_training = self.problem.model.samples, self.folds.training(fit)
        if (imputed := samples.imputed) is not None:
            X = refilled(samples.X, imputed, fill_changes(samples.X, imputed, is_training))
            samples = replace(samples, X=X, imputed=None)
        own = self.problem.on_samples(samples.take(is_training.nonzero()[0]))
        return own, samples.take(self.folds.held_out(fit))

    def start(self, z: Array) -> Turns:
        return Turns([self._numbers(self.problem.pack(z))] * self.count)

    def _numbers(self, solution: Solution) -> Solution:
        return {name: array for name, array in solution.items() if name not in self.problem.model.labels}

    def next_weight(self, state: Turns, stride: float) -> None:
        state.turn = 0

    def advance(self, state: Turns, penalty: Penalty, accuracy: float) -> bool:
        problem = self._parts[state.turn][0].replaced(penalty=penalty)
        X, done = problem.design.X, state.progress.k if state.progress else 0
        steps = int(min(max(_UNIT / (X.size * problem.design.outputs + 1), 1), 100))
        # The relative residual measures against terms that are larger than the penalty's slopes.
        settings = Settings(tol=1e-2 * accuracy, max_iter=done + steps)
        origin: Any = state.progress or problem.restore(state.solutions[state.turn])
        driver = Driver(problem, settings, auto.choose, origin, time.perf_counter())
        result = driver.run()
        if result.status is Status.MAX_ITER and result.iterations < _MOST_ITERATIONS:
            state.progress = driver.progress
            return True
        state.solutions[state.turn], state.progress = self._numbers(result.solution), None
        state.turn += 1
        return state.turn < self.count

    def outcome(self, state: Turns) -> tuple[Array, float, list[float]]:
        def mean_loss(samples: Samples, fit: Solution) -> float:
            predictions = samples.with_offset(samples.X @ fit["z"] + fit["intercept"])
            return samples.mean(self.problem.loss.values(predictions, samples.y))

        value, *held_out = map(mean_loss, (samples for _, samples in self._parts), state.solutions)
        return self.problem.unpack(state.solutions[0]), value, held_out
