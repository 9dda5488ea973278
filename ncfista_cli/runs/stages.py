"""The stages of a run in turn: the path, if the penalty is open, and then the driver."""

import contextlib
import dataclasses
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ncfista_cli.core.driver import Driver
from ncfista_cli.core.method import Aim, Method, Step, Task
from ncfista_cli.core.oracle import Oracle
from ncfista_cli.core.progress import Observer, Progress
from ncfista_cli.core.result import Result
from ncfista_cli.core.settings import AUTO
from ncfista_cli.core.status import Halt
from ncfista_cli.core.vectors import Dense, Vector
from ncfista_cli.data import memory
from ncfista_cli.errors import InputError
from ncfista_cli.problems.base import ArrayProblem
from ncfista_cli.problems.tuner import Choice, Standing, Tuner
from ncfista_cli.runs.instance import Instance
from ncfista_cli.runs.tuning import PathObserver, Tuning, at_choice, follow_path, tuner_of, with_tuning
from ncfista_cli.store.checkpoint import RunIdentity, read_progress, read_tuning, write_checkpoint
from ncfista_cli.strategies.search import run_and_search


def _unseen(_: object) -> AbstractContextManager[Any]:
    return contextlib.nullcontext(lambda *_: None)


@dataclass(frozen=True)
class Display:
    """Each is entered around its stage, and gives the observer that shows it."""

    fit: Callable[[Driver], AbstractContextManager[Observer]] = _unseen
    path: Callable[[Standing], AbstractContextManager[PathObserver]] = _unseen


class Checkpoints:
    """Saves a run at intervals."""

    def __init__(self, path: Path, identity: RunIdentity, interval: float, *, resumes: bool) -> None:
        self.path, self.identity, self.interval, self.resumes = path, identity, interval, resumes
        self.due = time.monotonic() + interval
        self.failure: str | None = None

    def when_due(self, save: Callable[[], None]) -> None:
        if time.monotonic() < self.due:
            return
        try:
            save()
        except InputError as error:
            # The disk may have room again by the end, and stopping now would lose more.
            self.failure = f"a periodic checkpoint failed: {error}"
        self.due = time.monotonic() + self.interval


@dataclass
class SharedChoice:
    """The penalty of a comparison. The first run chooses it, and all solve from the file's start."""

    choice: Choice | None = None


class _Standstill(Method[None]):
    """Takes a point to the final check as it is."""

    def inputs(self) -> dict[str, Any]:
        return {}

    def start(self, z0: Vector) -> None:
        return None

    def step(self, state: None) -> Step:
        raise AssertionError("a run without iterations takes no step")


def _require_memory(instance: Instance) -> None:
    memory.require(instance.problem.workspace_bytes(), f"{instance.path}: solving this problem")


def make_driver(instance: Instance, checkpoint: Path | None = None, began: float | None = None) -> Driver:
    if began is None:
        _require_memory(instance)
    problem, factory, progress = instance.problem, instance.method_factory(), None
    began = time.perf_counter() - instance.setup_seconds if began is None else began
    if checkpoint is not None:
        # The iterates of a named method are fixed, but `auto` may improve from release to release.
        needs_state = instance.settings.method != AUTO
        progress = read_progress(checkpoint, problem.constants(), needs_state=needs_state)
        stored = progress and progress.best.point()
        shape = problem.shape if isinstance(problem, ArrayProblem) else None
        if isinstance(stored, Dense) and shape not in (None, stored.z.shape):
            raise InputError(
                f"{checkpoint} is from a release that made other features of these data; "
                "--force without --resume discards it and starts afresh"
            )
    return Driver(problem, instance.settings, factory, progress or instance.start(), began)


class Stages:
    """One invocation of a run. `stop` raises Halt if the run is to end."""

    def __init__(
        self,
        instance: Instance,
        display: Display | None = None,
        checkpoints: Checkpoints | None = None,
        stop: Callable[..., None] = lambda *_: None,
    ) -> None:
        self.instance, self.display = instance, display or Display()
        self.checkpoints, self.stop = checkpoints, stop
        self.origin = checkpoints.path if checkpoints and checkpoints.resumes else None
        # Neither asking the system nor importing the method is part of solving.
        _require_memory(instance)
        instance.method_factory()
        self.began = time.perf_counter() - instance.setup_seconds
        self.tuning: Tuning | None = None

    def run(self, shared: SharedChoice | None = None) -> Result:
        if (tuner := tuner_of(self.instance)) is None:
            result = self._fit(self.instance)
            if (keys := self.instance.spec.tuning) is not None:
                but = (
                    ""
                    if keys.groups is keys.order is None
                    else "; a column that it names is still no feature"
                )
                result.warnings.append(f"`tuning` is ignored, since the problem leaves no penalty open{but}")
            return result
        tuning = self.tuning = (self.origin and read_tuning(self.origin, tuner.constants())) or Tuning()
        if tuning.choice is None and shared is not None:
            tuning.choice = shared.choice
        if tuning.choice is None:
            try:
                self._follow(tuner, tuning)
            except Halt as halt:
                self._save(None, tuner.constants())
                return self._cut_short(tuner, tuning, halt)
        choice = tuning.choice
        assert choice is not None
        if shared is not None:
            # Neither a method's time nor its limit includes the path.
            choice = shared.choice = dataclasses.replace(choice, point=None)
            self.began, tuning.earlier_seconds = time.perf_counter() - self.instance.setup_seconds, 0.0
        return with_tuning(self._fit(at_choice(self.instance, choice)), choice, tuning)

    def _save(self, progress: Progress | None, constants: list[object]) -> None:
        if self.checkpoints is not None:
            path, identity = self.checkpoints.path, self.checkpoints.identity
            write_checkpoint(path, identity, progress, constants, self.tuning)

    def _save_when_due(self, progress: Progress | None, constants: list[object]) -> None:
        # A run that was resumed from its last step would go on.
        if self.checkpoints is not None and not (progress and progress.has_converged):
            self.checkpoints.when_due(lambda: self._save(progress, constants))

    def _follow(self, tuner: Tuner[Any], tuning: Tuning) -> None:
        instance, constants = self.instance, tuner.constants()
        if instance.settings.method != AUTO:
            # A method that does not fit says so before the path, and not after it.
            instance.method_factory()(Task(Oracle(instance.problem), instance.settings, Aim(1.0)))
        tuning.earlier_seconds = tuning.seconds
        if tuning.state is None:
            tuning.state = tuner.start()
        with self.display.path(tuner.standing(tuning.state)) as show:
            observers: list[PathObserver] = [show, self.stop, lambda _: self._save_when_due(None, constants)]
            follow_path(tuner, tuning, instance.settings.time_limit, self.began, observers)

    def _cut_short(self, tuner: Tuner[Any], tuning: Tuning, halt: Halt) -> Result:
        """The best point of an unfinished path."""
        choice, standing = tuner.choice(tuning.state), tuner.standing(tuning.state)
        instance = at_choice(self.instance, choice)
        settings = dataclasses.replace(instance.settings, max_iter=0)
        result = Driver(instance.problem, settings, _Standstill, instance.start(), self.began).run()
        message = f"{halt} while the penalty was being chosen, after {standing.done} weights"
        result = dataclasses.replace(result, status=halt.status, message=message)
        return with_tuning(instance.assessed(result), choice, tuning)

    def _fit(self, instance: Instance) -> Result:
        driver, constants = make_driver(instance, self.origin, self.began), instance.problem.constants()
        driver.stop = self.stop
        with self.display.fit(driver) as show:
            result = run_and_search(
                driver,
                [show, self.stop, lambda progress, _: self._save_when_due(progress, constants)],
                # A scheduler's SIGKILL follows its warning shortly, so save before the final check.
                on_halt=lambda progress: self._save(progress, constants),
            )
            return instance.assessed(result)
