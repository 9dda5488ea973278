"""The time that a peer needs to reach a residual, without the time that it takes to measure residuals."""

import contextlib
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

# Runs a peer for a number of iterates, showing each to the callback if there is one, and returns the last.
Run = Callable[[int, Callable[[Any], None] | None], Any]


class Timing(NamedTuple):
    seconds: float
    setting: str
    z: Any = None


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


class _Stop(Exception):
    pass


def _iterates_needed(run: Run, is_good: Callable[[Any], bool], cap: float) -> int | None:
    """The number of iterates up to the first good one, if they take at most `cap` seconds."""
    count, found, deadline = 0, False, time.perf_counter() + cap

    def watch(z):
        nonlocal count, found, deadline
        paused = time.perf_counter()
        if paused > deadline or not np.isfinite(z).all():
            raise _Stop
        count, found = count + 1, is_good(z)
        if found:
            raise _Stop
        deadline += time.perf_counter() - paused

    with contextlib.suppress(_Stop):
        run(10**7, watch)
    return count if found else None


def fastest(runs: dict[str, Run], is_good: Callable[[Any], bool], cap: float) -> Timing:
    """Count the iterates of each setting, then time that many unwatched. None within `cap` gives the cap."""
    best = Timing(cap, "none within the cap")
    with warnings.catch_warnings(action="ignore"):
        for setting, run in runs.items():
            # Watching spoils the cache, so a setting gets more than the best time before it is dropped.
            count = _iterates_needed(run, is_good, min(cap, 1.5 * best.seconds))
            if count is not None:
                seconds, z = timed(lambda run=run, count=count: run(count, None))
                if not is_good(z):
                    raise RuntimeError(f"{setting} did not repeat its first {count} iterates")
                best = min(best, Timing(seconds, setting, z), key=lambda timing: timing.seconds)
    return best
