"""Which display suits where stderr goes."""

import os
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial

from ncfista_cli.core.driver import Driver, Observer


def is_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def progress_display(name: str) -> Callable[[Driver], AbstractContextManager[Observer]]:
    if is_terminal():
        from ncfista_cli.display.live import live_view

        return partial(live_view, name)
    from ncfista_cli.display.lines import plain_lines

    return plain_lines
