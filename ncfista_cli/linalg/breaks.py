"""Lets the time limit and the signals interrupt a decomposition that takes minutes."""

from collections.abc import Callable
from contextvars import ContextVar

# The driver sets it for the length of a step. It may raise, so only a pure function may take a break.
ON_BREAK: ContextVar[Callable[[], None] | None] = ContextVar("on_break", default=None)


def take_break() -> None:
    if (on_break := ON_BREAK.get()) is not None:
        on_break()
