"""A run log in a few lines."""

from pathlib import Path
from typing import Any

from ncfista_cli.display.text import aligned, number


def summary_lines(log: dict[str, Any], directory: Path) -> list[str]:
    status = log["status"] if log["status"] == "converged" else f"{log['status']}: {log['message']}"
    rows = [
        ("status", status),
        ("method", log["method"] + (f" ({log['strategy']})" if log["strategy"] else "")),
        ("objective", number(log["objective"], 12)),
        ("residual", f"{number(log['residual'])} (tolerance {number(log['tolerance'])})"),
        ("iterations", f"{log['iterations']} ({log['restarts']} restarts)"),
        ("seconds", number(log["seconds"]["solve"], 3)),
        *((name, number(value, 6)) for name, value in log["metrics"].items()),
        ("output", str(directory)),
    ]
    return aligned(rows)
