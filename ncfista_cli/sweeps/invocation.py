"""One invocation of a sweep: skip what is done, have the rest run, and keep the summary."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Protocol

from ncfista_cli.errors import InputError
from ncfista_cli.runs.signals import StopSignals
from ncfista_cli.sweeps.job import Heartbeat, Job, Watcher
from ncfista_cli.sweeps.receipt import PENDING, Receipt
from ncfista_cli.sweeps.spec import BestSpec
from ncfista_cli.sweeps.summary import SUMMARY_NAME, Summary, summary_rows, write_summary

_SUMMARY_SECONDS = 60.0
# The sweep's exit code is the first of these that any of its runs has.
_GRAVEST_FIRST = (1, 2, 4, 3)


class Board(Protocol):
    """Where the progress is shown, by the names of the runs."""

    def running(self, name: str, heartbeat: Heartbeat | None) -> None: ...

    def ended(self, name: str, receipt: Receipt) -> None: ...

    def note(self, message: str) -> None: ...


Backend = Callable[[Sequence[Job], Watcher], None]
# Takes the names of all runs, and the receipts of those that finished earlier.
Display = Callable[[Sequence[str], Mapping[str, Receipt]], AbstractContextManager[Board]]


@dataclass(frozen=True)
class Ending:
    # Of the whole sweep, other shards included.
    summary: Summary
    exit_code: int


class _Invocation:
    def __init__(
        self, jobs: Sequence[Job], best: BestSpec | None, board: Board, signals: StopSignals
    ) -> None:
        self.jobs, self.best, self.board, self.signals = jobs, best, board, signals
        self.receipts: dict[str, Receipt] = {}
        self.summary_due = time.monotonic() + _SUMMARY_SECONDS

    def running(self, job: Job, heartbeat: Heartbeat | None) -> None:
        self.board.running(job.run.name, heartbeat)

    def ended(self, job: Job, receipt: Receipt) -> None:
        if receipt.status != PENDING:
            self.receipts[job.run.name] = receipt
        self.board.ended(job.run.name, receipt)
        if time.monotonic() > self.summary_due:
            try:
                self.summarise()
            except InputError as error:
                self.note(f"warning: {error}")
            self.summary_due = time.monotonic() + _SUMMARY_SECONDS

    def note(self, message: str) -> None:
        self.board.note(message)

    def should_stop(self) -> bool:
        return self.signals.received is not None

    def summarise(self) -> Summary:
        return write_summary(self.jobs, self.receipts, self.best)

    def exit_code(self) -> int:
        if self.signals.received is not None:
            return 128 + self.signals.received
        codes = {receipt.exit_code for receipt in self.receipts.values()}
        # What is left is 0, or the signal that reached a worker alone.
        return next((code for code in _GRAVEST_FIRST if code in codes), max(codes, default=0))


def run_sweep(
    jobs: Sequence[Job], share: slice, backend: Backend, best: BestSpec | None, display: Display
) -> Ending:
    """Run this process's `share` of the jobs."""
    directory = jobs[0].shared.directory
    if os.path.lexists(directory / SUMMARY_NAME) and summary_rows(directory) is None:
        raise InputError(
            f"{directory / SUMMARY_NAME} is not a sweep's summary; move it, or choose another -o"
        )
    with StopSignals() as signals:
        standing = [(job, job.standing()) for job in jobs[share]]
        done = {job.run.name: receipt for job, receipt in standing if receipt.is_final}
        to_do = [job for job, receipt in standing if not receipt.is_final]
        if to_do:
            # Also proves that the directory can be written, before any worker starts.
            write_summary(jobs, done, best)
        with display([job.run.name for job, _ in standing], done) as board:
            invocation = _Invocation(jobs, best, board, signals)
            invocation.receipts |= done
            try:
                if to_do:
                    backend(to_do, invocation)
            finally:
                summary = invocation.summarise()
        return Ending(summary, invocation.exit_code())
