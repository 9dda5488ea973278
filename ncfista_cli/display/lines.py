"""Progress as plain lines, for a batch job's log."""

import contextlib
import time
from collections.abc import Iterator

from ncfista_cli.core.driver import Driver
from ncfista_cli.core.method import Step
from ncfista_cli.core.progress import Observer, Progress
from ncfista_cli.display.text import number, tell
from ncfista_cli.problems.tuner import Standing
from ncfista_cli.runs.tuning import PathObserver

_SHORTEST_PAUSE, _LONGEST_PAUSE = 1.0, 60.0


class _Pace:
    """A line a second at first, then rarer, so that a day's run leaves a log that can be read."""

    def __init__(self) -> None:
        self.began = self.due = time.monotonic()

    def is_due(self) -> bool:
        if (now := time.monotonic()) < self.due:
            return False
        self.due = now + min(max(_SHORTEST_PAUSE, 0.1 * (now - self.began)), _LONGEST_PAUSE)
        return True


@contextlib.contextmanager
def path_lines(first: Standing) -> Iterator[PathObserver]:
    pace, resumed = _Pace(), f", resuming after {first.done}" if first.done else ""
    tell(f"choosing the penalty among up to {first.most} weights{resumed}")

    def observe(now: Standing) -> None:
        if pace.is_due():
            tell(
                f"path={now.done}/{now.most} weight={number(now.weight)} "
                f"best_weight={number(now.best_weight)} best_error={number(now.best_error, 6)}"
            )

    yield observe


@contextlib.contextmanager
def plain_lines(driver: Driver) -> Iterator[Observer]:
    pace = _Pace()
    resumed = f", resuming at iteration {driver.progress.k}" if driver.progress.k else ""
    tell(f"{driver.settings.method}: target {number(driver.progress.target)}{resumed}")

    def observe(progress: Progress, step: Step) -> None:
        if not pace.is_due():
            return
        if search := progress.search:
            tell(f"solves={search.solves} best={search.best.objective:.10g} seconds={progress.seconds:.1f}")
        else:
            known = (pair for pair in (("m", step.m), ("lambda", step.step_size)) if pair[1] is not None)
            own = "".join(f"{name}={number(value)} " for name, value in known)
            tell(
                f"k={progress.k} v_norm={step.v_norm:.3e} {own}"
                f"objective={step.objective:.10g} restarts={progress.restarts} seconds={progress.seconds:.1f}"
            )

    yield observe
