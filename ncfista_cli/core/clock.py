"""A run's time, and its limit."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator

from ncfista_cli.core.status import Halt, Status
from ncfista_cli.linalg.breaks import ON_BREAK

# Seconds. A step that is done sooner is worth finishing, even beyond the limit.
_LONG_STEP = 1.0


class Clock:
    def __init__(self, began: float, earlier_seconds: float, limit: float | None) -> None:
        """`began` is a perf_counter time. The limit counts from it, and not over earlier invocations."""
        self._began, self._earlier_seconds, self._limit = began, earlier_seconds, limit
        self._step_began = math.inf

    @property
    def seconds(self) -> float:
        return self._earlier_seconds + time.perf_counter() - self._began

    def begin_step(self) -> None:
        self._step_began = time.perf_counter()
        self._enforce_limit()

    def end_step(self) -> None:
        self._step_began = math.inf

    @contextlib.contextmanager
    def taking_breaks(self, stop: Callable[[], None]) -> Iterator[None]:
        """Within a long step, the limit and `stop` get their turn. Either may raise Halt."""

        def on_break() -> None:
            if time.perf_counter() - self._step_began > _LONG_STEP:
                self._enforce_limit()
                stop()

        token = ON_BREAK.set(on_break)
        try:
            yield
        finally:
            ON_BREAK.reset(token)

    def _enforce_limit(self) -> None:
        if self._limit is not None and time.perf_counter() - self._began >= self._limit:
            raise Halt(Status.TIME_LIMIT, f"the limit of {self._limit:g} seconds was reached")
