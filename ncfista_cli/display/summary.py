"""Run logs in a few lines."""

import json
import math
from pathlib import Path
from typing import Any

from ncfista_cli.display.text import aligned, number

_LONGEST_LIST = 20


def _as_yaml(value: Any) -> str:
    """On one line, to be pasted into a problem file."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_as_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list) and len(value) > _LONGEST_LIST:
        return "(see tuning.chosen in run.json)"
    return value if isinstance(value, str) and value.isidentifier() else json.dumps(value)


def _last_step(history: dict[str, list[float | None]]) -> list[tuple[str, str]]:
    """What the live view showed last, for the methods that have the paper's m."""
    if not history["m"] or history["m"][-1] is None or math.isnan(history["m"][-1]):
        return []
    names = {"v_norm": "|v_k|", "m": "m_k", "lambda": "lambda_k"}
    return [("last step", ", ".join(f"{name} {number(history[key][-1])}" for key, name in names.items()))]


def _search(search: dict[str, Any] | None) -> list[tuple[str, str]]:
    if not search:
        return []
    first, *better = search["improvements"]["objective"]
    found = f"{len(better)} improved on the first minimum, {number(first, 12)}"
    return [("search", f"{search['solves']:,} further solves; {found}")]


def summary_lines(log: dict[str, Any], directory: Path) -> list[str]:
    status = log["status"] if log["status"] == "converged" else f"{log['status']}: {log['message']}"
    rows = [
        ("status", status),
        ("method", log["method"] + (f" ({log['strategy']})" if log["strategy"] else "")),
        ("objective", number(log["objective"], 12)),
        ("residual", f"{number(log['residual'])} (tolerance {number(log['tolerance'])})"),
        *([("relative residual", number(log["relative_residual"]))] if "relative_residual" in log else []),
        *([("duality gap", number(log["duality_gap"]))] if log.get("duality_gap") is not None else []),
        ("iterations", f"{log['iterations']} ({log['restarts']} restarts)"),
        *_last_step(log["history"]),
        *_search(log.get("search")),
        ("seconds", number(log["seconds"]["solve"], 3)),
        *((name, number(value, 6)) for name, value in log["metrics"].items()),
        *((key, _as_yaml(value)) for key, value in log.get("tuning", {}).get("chosen", {}).items()),
        ("output", str(directory)),
    ]
    return aligned(rows)


def comparison_lines(rows: list[dict[str, Any]]) -> list[str]:
    digits = {"seconds": 3, "objective": 9, "residual": 2}
    columns = [column for column in rows[0] if column != "message"]
    return aligned([columns, *([number(row[c], digits.get(c, 4)) for c in columns] for row in rows)])
