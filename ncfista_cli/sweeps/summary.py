"""summary.csv, and the best of its runs."""

import contextlib
import csv
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ncfista_cli.errors import InputError, suggestion
from ncfista_cli.store.csv_table import VERSION_COLUMN, write_csv
from ncfista_cli.store.lock import DirectoryBusy, exclusive
from ncfista_cli.sweeps.job import Job
from ncfista_cli.sweeps.names import as_text
from ncfista_cli.sweeps.receipt import Receipt
from ncfista_cli.sweeps.spec import BestSpec

SUMMARY_NAME = "summary.csv"
SUMMARY_VERSION = 1
_FIRST = ("run", "problem")
_FIGURES = ("status", "method", "objective", "residual", "tolerance", "iterations", "restarts", "seconds")
# A new column goes at the end, so that none of a released summary moves.
_LAST = ("best", "message", "relative_residual")
_TURN_SECONDS = 120.0

Row = dict[str, Any]


def _row(job: Job, receipt: Receipt) -> Row:
    run = job.run
    row = {"run": run.name, "problem": run.problem, **run.overrides, "status": receipt.status}
    row |= dict.fromkeys(_FIGURES[1:]) | receipt.figures
    row |= {
        f"metrics.{name}" if name in (*row, *_LAST) else name: value
        for name, value in receipt.metrics.items()
    }
    return row | {"message": receipt.message}


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def best_row(rows: Sequence[Row], best: BestSpec) -> Row | None:
    """The best converged run. Only if there is none do runs that stopped short of the tolerance count."""
    for statuses in (("converged",), ("max_iter", "time_limit", "stalled")):
        rivals = [row for row in rows if row["status"] in statuses and _is_number(row.get(best.metric))]
        if rivals:
            return (max if best.is_maximised else min)(rivals, key=lambda row: row[best.metric])
    return None


def check_metric(rows: Sequence[Row], best: BestSpec) -> None:
    """Metrics are known only once runs have ended."""
    known = [name for row in rows if row["method"] for name, value in row.items() if _is_number(value)]
    if known and best.metric not in known:
        choices = [name for name in known if name != "best"]
        advice = suggestion(best.metric, choices)
        if best.metric.startswith("test_") and not any(name.startswith("test_") for name in known):
            # A figure of the training data would always choose the weakest penalty.
            advice = (
                "give the problem a `test` set, or solve it once with `weight: auto`, which cross-validates; "
                "a regression can do both, and a matrix completion the first"
            )
        raise InputError(
            f"best: no run reports '{best.metric}'; {advice} "
            "(the runs are kept, so repeating the sweep is quick)"
        )


def summary_rows(directory: Path) -> list[dict[str, str]] | None:
    """The rows of a sweep's summary, or None if the directory holds no such file."""
    try:
        with (directory / SUMMARY_NAME).open(encoding="utf-8-sig", errors="replace", newline="") as stream:
            header, *rows = csv.reader(stream)
    except (OSError, ValueError, csv.Error):
        return None
    is_ours = tuple(header[: len(_FIRST)]) == _FIRST and header[-1] == VERSION_COLUMN
    return [dict(zip(header, row, strict=False)) for row in rows if row] if is_ours else None


@contextlib.contextmanager
def _our_turn(directory: Path) -> Iterator[None]:
    deadline = time.monotonic() + _TURN_SECONDS
    with contextlib.ExitStack() as held:
        while True:
            try:
                held.enter_context(exclusive(directory))
                break
            except DirectoryBusy:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.05)
        yield


class Summary(NamedTuple):
    rows: list[Row]
    # What the best run was chosen by.
    best: BestSpec | None


def write_summary(jobs: Sequence[Job], own: Mapping[str, Receipt], best: BestSpec | None) -> Summary:
    """A row for every run of the sweep. `own` holds the receipts that this process has at hand.

    Shards read the others' receipts and write under one lock, so the last to finish leaves all of them.
    """
    directory = jobs[0].shared.directory
    with _our_turn(directory):
        receipts = [own.get(job.run.name) or job.standing() for job in jobs]
        rows = list(map(_row, jobs, receipts))
        if best and best.metric == "objective" and any(receipt.maximises for receipt in receipts):
            best = best.model_copy(update={"direction": best.direction or "max"})
        if best and (winner := best_row(rows, best)):
            winner["best"] = 1
        header = [*dict.fromkeys(name for row in rows for name in row if name not in _LAST), *_LAST]
        cells = ([row.get(name) for name in header] for row in rows)
        table = [[as_text(cell) if isinstance(cell, list | dict) else cell for cell in row] for row in cells]
        write_csv(directory / SUMMARY_NAME, header, table, SUMMARY_VERSION)
    return Summary(rows, best)
