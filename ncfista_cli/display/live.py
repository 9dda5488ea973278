"""The live view of a solve on a terminal."""

import contextlib
import datetime
import itertools
import math
import sys
import time
from collections.abc import Iterator

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from ncfista_cli.core.driver import Driver
from ncfista_cli.core.method import Step
from ncfista_cli.core.progress import Observer, Progress
from ncfista_cli.display.text import is_unicode, number, printable
from ncfista_cli.problems.tuner import Standing
from ncfista_cli.runs.tuning import PathObserver

WIDEST = 110
_SYMBOLS = ("‖v_k‖", "λ_k", "φ")
_NAMES = ("|v_k|", "lambda_k", "objective")


class _Screen(Console):
    def on_broken_pipe(self) -> None:
        self.quiet = True  # rich would exit here, and a lost terminal must not end the run.


class _View:
    """The solver only leaves its latest step here; rich's own thread draws it."""

    def __init__(self, title: str, progress: Progress, most_solves: int) -> None:
        self.title, self.progress, self.most_solves = title, progress, most_solves
        self.step: Step | None = None
        # The latest that the method gave. A strategy that has neither gets no column for them.
        self.m: float | None = None
        self.step_size: float | None = None
        self.first_v = progress.history.rows[0, 1] if progress.k else math.nan
        self.clock_zero = time.monotonic() - progress.seconds

    def observe(self, progress: Progress, step: Step) -> None:
        self.step = step
        self.m = self.m if step.m is None else step.m
        self.step_size = self.step_size if step.step_size is None else step.step_size
        if not self.first_v > 0.0:
            self.first_v = step.v_norm

    def _share_done(self) -> float:
        """The share of the decades between the first ‖v‖ and the target that lie behind."""
        target = self.progress.target
        if self.step is None or not target < self.first_v < math.inf:
            return 0.0
        return min(
            max(
                math.log(self.first_v / max(self.step.v_norm, target)) / math.log(self.first_v / target), 0.0
            ),
            1.0,
        )

    def __rich__(self) -> RenderableType:
        progress, step = self.progress, self.step
        v, step_size, objective = _SYMBOLS if is_unicode(sys.stderr) else _NAMES
        elapsed = datetime.timedelta(seconds=int(time.monotonic() - self.clock_zero))
        if search := progress.search:
            first, current = search.improvements[0][1], search.current and search.current.objective
            columns = [
                [("solves", f"{search.solves:,}"), ("time", str(elapsed))],
                [("best", number(search.best.objective, 9)), ("first", number(first, 9))],
                [("current", number(current, 9)), ("gains", str(len(search.improvements) - 1))],
            ]
            return _panel(self.title, columns, search.solves / self.most_solves, "of the search")
        columns = [
            [("k", f"{progress.k:,}"), ("restarts", f"{progress.restarts:,}"), ("time", str(elapsed))],
            [
                (v, f"{step.v_norm:.3e}" if step else "-"),
                ("target", f"{progress.target:.3e}"),
                (objective, number(step and step.objective, 9)),
            ],
            [
                (name, number(value))
                for name, value in (("m_k", self.m), (step_size, self.step_size))
                if value is not None
            ],
        ]
        return _panel(self.title, columns, self._share_done(), "of the way to the target")


class _PathView:
    def __init__(self, title: str, standing: Standing) -> None:
        self.title, self.standing, self.clock_zero = title, standing, time.monotonic()

    def observe(self, standing: Standing) -> None:
        self.standing = standing

    def __rich__(self) -> RenderableType:
        now, elapsed = self.standing, datetime.timedelta(seconds=int(time.monotonic() - self.clock_zero))
        columns = [
            [("weights", f"{now.done} of {now.most}"), ("time", str(elapsed))],
            [("weight", number(now.weight))],
            [("best weight", number(now.best_weight)), ("its error", number(now.best_error, 6))],
        ]
        return _panel(self.title, columns, now.done / now.most, "of the path")


def _panel(title: str, columns: list[list[tuple[str, str]]], share: float, of_what: str) -> RenderableType:
    figures, shown = Table.grid(padding=(0, 2), expand=True), list(filter(None, columns))
    for ratio, _ in zip((2, 3, 3), shown, strict=False):
        figures.add_column(style="dim", no_wrap=True)
        figures.add_column(style="bold", no_wrap=True, ratio=ratio)
    for row in itertools.zip_longest(*shown, fillvalue=("", "")):
        figures.add_row(*itertools.chain(*row))
    bar = Table.grid(padding=(0, 1), expand=True)
    bar.add_column(ratio=1)
    bar.add_column(no_wrap=True)
    bar.add_row(ProgressBar(total=1.0, completed=share), f"{share:4.0%} {of_what}")
    return Panel(Group(figures, bar), title=Text(title), title_align="left", width=WIDEST)


@contextlib.contextmanager
def drawn(view: RenderableType) -> Iterator[Console]:
    """Keep redrawing `view` on stderr. What is printed to the console goes above it."""
    # The cursor rests on an empty line, or an echoed ^C would wrap and leave the top line unerased.
    live = Live(
        Group(view, ""),
        console=_Screen(stderr=True),
        refresh_per_second=8,
        transient=True,
        redirect_stdout=False,
    )
    with contextlib.suppress(OSError):
        live.start(refresh=True)
    try:
        yield live.console
    finally:
        with contextlib.suppress(OSError):
            live.stop()


@contextlib.contextmanager
def live_view(name: str, driver: Driver) -> Iterator[Observer]:
    view = _View(printable(f"{name}: {driver.settings.method}"), driver.progress, driver.settings.search)
    with drawn(view):
        yield view.observe


@contextlib.contextmanager
def live_path(name: str, first: Standing) -> Iterator[PathObserver]:
    view = _PathView(printable(f"{name}: choosing the penalty"), first)
    with drawn(view):
        yield view.observe
