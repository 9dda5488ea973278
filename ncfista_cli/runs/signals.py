"""Signals become requests that the driver honours between two iterations."""

import signal
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any, Self

from ncfista_cli.core.processes import STOP_SIGNALS
from ncfista_cli.core.status import Halt, Status


def catch_stop_signals(handler: Callable[[int, FrameType | None], None]) -> dict[int, Any]:
    """Returns the handlers that it replaced. Outside the main thread it can replace none."""
    if threading.current_thread() is not threading.main_thread():
        return {}
    return {
        number: signal.signal(number, handler)
        for number in STOP_SIGNALS
        # nohup ignores SIGHUP on purpose.
        if number.name != "SIGHUP" or signal.getsignal(number) is not signal.SIG_IGN
    }


def restore_handlers(previous: dict[int, Any]) -> None:
    for number, handler in previous.items():
        signal.signal(number, signal.SIG_DFL if handler is None else handler)


class StopSignals:
    """A context manager, and an observer that ends the run once a signal has come."""

    def __init__(self) -> None:
        self.received: int | None = None
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        self._previous = catch_stop_signals(self._note)
        return self

    def __exit__(self, *_: object) -> None:
        restore_handlers(self._previous)

    def _note(self, number: int, _: FrameType | None) -> None:
        if self.received == number == signal.SIGINT:
            raise KeyboardInterrupt  # A second Ctrl-C does not wait for the iteration to end.
        self.received = self.received or number

    def __call__(self, *_: object) -> None:
        if self.received is not None:
            raise Halt(Status.INTERRUPTED, f"{signal.Signals(self.received).name} was received")
