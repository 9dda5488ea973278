"""A finished sweep in a few lines."""

import collections
from collections.abc import Sequence
from pathlib import Path

from ncfista_cli.display.sweep_board import tally
from ncfista_cli.display.text import aligned, number
from ncfista_cli.sweeps.names import as_text
from ncfista_cli.sweeps.receipt import PENDING
from ncfista_cli.sweeps.spec import BestSpec
from ncfista_cli.sweeps.summary import SUMMARY_NAME, Row


def report_lines(
    rows: Sequence[Row], best: BestSpec | None, keys: Sequence[str], directory: Path
) -> list[str]:
    """`keys` are the settings that the sweep varies."""
    counts = collections.Counter(row["status"] for row in rows)
    lines = [("runs", tally(counts)), ("summary", str(directory / SUMMARY_NAME))]
    if best and (winner := next((row for row in rows if row.get("best")), None)):
        rivals = "converged run" if winner["status"] == "converged" else "unconverged run"
        so_far = " so far" if counts[PENDING] or counts["interrupted"] else ""
        verdict = f"the {'highest' if best.is_maximised else 'lowest'} of any {rivals}{so_far}"
        lines.append(("best", str(directory / winner["run"])))
        lines.append((f"  {best.metric}", f"{number(winner[best.metric], 8)} ({verdict})"))
        lines += [(f"  {key}", as_text(winner[key])) for key in keys]
    return aligned(lines)
