"""A table in Markdown, with the paper's figure in brackets beside each of ours."""

from benchmarks.markdown import markdown_table
from benchmarks.paper_tables import published

_HEADINGS = {"upfag": "UP", "upfag-bb": "UP(B)", "nm-apg": "NM", "adb": "AD(B)", "rab": "RA(B)"}
_MARKS = {"converged": "", "max_iter": "\\*"}


def _published(figures, number, row, methods, method):
    values = figures.get(number, {}).get(row)
    return values[methods.index(method)] if values and method in methods else None


def _beside(ours, theirs):
    return ours if theirs is None else f"{ours} ({theirs})"


def _objective(value):
    return None if value is None else f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:.4g}"


def _objective_range(logs):
    """φ of the paper's methods in one row: one figure if they all agree."""
    values = [log["objective"] for log in logs if log["status"] == "converged"]
    return " to ".join(dict.fromkeys(f"{end(values):.5g}" for end in (min, max))) if values else "–"


def has_ended(log):
    """A run that ran out of time has no result, though its log has an objective."""
    return log is not None and log["status"] not in ("time_limit", "interrupted")


def report(number, table, logs):
    """`logs` maps (row, method) to a run log, for the paper's methods and for `auto`."""
    methods, lists_objectives = (*table.methods, "auto"), number not in range(1, 6)
    header = [table.row_name, *(_HEADINGS.get(method, method.upper()) for method in table.methods), "auto"]
    lines = []
    for row in table.rows:
        counts, objectives = [], []
        for method in methods:
            log, where = logs.get((row, method)), (number, row, table.methods, method)
            ours = f"{log['iterations']}{_MARKS.get(log['status'], '‡')}" if has_ended(log) else "–"
            counts.append(_beside(ours, _published(published.ITERATIONS, *where)))
            theirs = _objective(_published(published.OBJECTIVES, *where))
            objectives.append(_beside(_objective(log["objective"]) if has_ended(log) else "–", theirs))
        if lists_objectives:
            lines += [[f"{row}: φ", *objectives], ["iterations", *counts]]
        else:
            groups = [
                [logs[row, m] for m in group if (row, m) in logs] for group in (table.methods, ["auto"])
            ]
            lines.append([str(row), *counts, *map(_objective_range, groups)])
    header += [] if lists_objectives else ["φ", "φ, auto"]
    return f"### Table {number}: {table.title}\n\n{markdown_table(header, lines)}\n"
