"""‖v_k‖, φ, λ_k and m_k, for one run or for many."""

import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ncfista_cli.arrays import Array
from ncfista_cli.core.history import COLUMNS
from ncfista_cli.display.text import printable
from ncfista_cli.errors import InputError
from ncfista_cli.runs.stored import StoredRun
from ncfista_cli.sweeps.names import short_labels

_TITLES = {
    "v_norm": r"residual  $\Vert v_k \Vert$",
    "objective": r"objective  $\phi$",
    "lambda": r"step  $\lambda_k$",
    "m": r"lower curvature  $m_k$",
}
_COLOURS = 10
# Two line styles of ten colours. More runs than that cannot be told apart, and are drawn as a crowd.
_MOST_NAMED = 20
_MOST_POINTS = 400_000
_LONGEST_LABEL = 48
# matplotlib's tick arithmetic overflows near the end of the floats, where a diverged run goes.
_HUGE = 1e150


@dataclass(frozen=True)
class Trace:
    run: StoredRun
    label: str
    columns: dict[str, Array]
    is_best: bool


def _labels(directories: Sequence[Path]) -> list[str]:
    paths = [Path(os.path.abspath(directory)) for directory in directories]
    if len({path.name for path in paths}) == len(paths):
        return short_labels([path.name for path in paths])
    root = os.path.commonpath(paths)
    return [str(path.relative_to(root)) for path in paths]


def _thinned(length: int, most: int) -> Any:
    """Positions that are dense both on a linear axis and on a logarithmic one."""
    if length <= most:
        return slice(None)
    places = np.concatenate([np.linspace(1, length, most // 2), np.geomspace(1, length, most // 2)])
    return np.unique(places.round().astype(int)) - 1


def traces_of(directories: Sequence[Path], best: Collection[Path | None]) -> list[Trace]:
    traces, most = [], max(200, _MOST_POINTS // len(directories))
    for directory, label in zip(directories, _labels(directories), strict=True):
        run = StoredRun.read(directory)
        try:
            # Taken out of the log, as hundreds of histories in Python lists would fill the memory.
            history = run.log.pop("history")
            table = np.array([history[name] for name in COLUMNS], dtype=float)
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{directory}: the history in its run log is damaged; solve again") from None
        table = table[:, _thinned(table.shape[1], most)]
        table[np.abs(table) > _HUGE] = np.nan
        label = printable(label)
        if len(label) > _LONGEST_LABEL:
            label = f"{label[: _LONGEST_LABEL // 2]}…{label[-_LONGEST_LABEL // 2 :]}"
        traces.append(Trace(run, label, dict(zip(COLUMNS, table, strict=True)), directory in best))
    return traces


def _style(trace: Trace, position: int, count: int) -> dict[str, Any]:
    if count <= _MOST_NAMED:
        return {
            "color": f"C{position % _COLOURS}",
            "linestyle": "-" if position < _COLOURS else "--",
            "lw": 1.4,
        }
    if trace.is_best:
        return {"color": "C3", "lw": 1.8, "zorder": 3}
    return {"color": "C0" if trace.run.log["status"] == "converged" else "C1", "lw": 0.7, "alpha": 0.35}


def _legend_entries(traces: Sequence[Trace]) -> list[tuple[str, dict[str, Any]]]:
    entries, is_crowd = [], len(traces) > _MOST_NAMED
    for position, trace in enumerate(traces):
        status, style = trace.run.log["status"], _style(trace, position, len(traces))
        if trace.is_best or not is_crowd:
            remarks = (["best"] if trace.is_best else []) + ([] if status == "converged" else [status])
            entries.append((trace.label + (f" ({', '.join(remarks)})" if remarks else ""), style))
    if is_crowd:
        converged = sum(trace.run.log["status"] == "converged" for trace in traces)
        groups = ((converged, "converged", "C0"), (len(traces) - converged, "not converged", "C1"))
        entries += [
            (f"{count} {name}", {"color": colour, "lw": 0.9}) for count, name, colour in groups if count
        ]
    return entries


def _scale(axes: Axes, name: str, values: Array) -> None:
    if 0.0 < np.ptp(values) < 1e-10 * abs(values[0]):
        # The values differ only by rounding, which must not fill the panel.
        axes.set_ylim(values[0] - 0.05 * abs(values[0]), values[0] + 0.05 * abs(values[0]))
    positive = values[values > 0.0]
    if not positive.size or values.min() < 0.0:
        return
    if name == "v_norm" or positive.max() > 20.0 * positive.min():
        if name == "v_norm" or positive.size == values.size:
            axes.set_yscale("log")
        else:
            axes.set_yscale("symlog", linthresh=10.0 ** np.floor(np.log10(positive.min())))


def _panel(axes: Axes, name: str, traces: Sequence[Trace], along: str) -> None:
    axes.set_title(_TITLES[name], loc="left")
    drawn = []
    for position, trace in enumerate(traces):
        known = np.isfinite(trace.columns[name])
        if known.any():
            drawn.append(values := trace.columns[name][known])
            marker = "o" if (len(values) <= 15 and len(traces) <= _MOST_NAMED) or len(values) == 1 else ""
            style = _style(trace, position, len(traces))
            axes.plot(trace.columns[along][known], values, marker=marker, markersize=3, **style)
    _scale(axes, name, np.concatenate(drawn))
    axes.grid(alpha=0.25)


def panel_names(traces: Sequence[Trace]) -> list[str]:
    """The curves with at least two points. Some methods have no λ or m, and some runs need no step."""
    return [name for name in _TITLES if sum(np.isfinite(trace.columns[name]).sum() for trace in traces) > 1]


def legend_rows(traces: Sequence[Trace]) -> int:
    return -(-len(_legend_entries(traces)) // _legend_columns(traces)) if len(traces) > 1 else 0


def _legend_columns(traces: Sequence[Trace]) -> int:
    return min(5, max(1, 120 // (8 + max(len(label) for label, _ in _legend_entries(traces)))))


def draw_curves(figure: SubFigure, traces: Sequence[Trace], by_time: bool) -> None:
    names, along = panel_names(traces), "seconds" if by_time else "k"
    layout = [names[:2], [names[2], names[-1]]] if len(names) > 2 else [names]
    panels = figure.subplot_mosaic(layout, sharex=True)  # type: ignore[arg-type]
    for name, axes in panels.items():
        _panel(axes, str(name), traces, along)
    first = panels[names[0]]
    ends = [trace.columns[along][-1] for trace in traces if len(trace.columns[along])]
    if ends and max(ends) > 30.0 * min(ends):
        first.set_xscale("log")  # Or the quick runs would vanish against the axis.
    elif not by_time:
        first.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    for name in set(layout[-1]):
        panels[name].set_xlabel("seconds" if by_time else "iteration k")
    tolerances = {trace.run.log["tolerance"] for trace in traces}
    if len(tolerances) == 1 and names[0] == "v_norm" and (tolerance := tolerances.pop()):
        first.axhline(tolerance, color="grey", linestyle=":")
        first.text(
            0.01, tolerance, "tolerance", color="grey", va="bottom", transform=first.get_yaxis_transform()
        )
    if len(traces) > 1:
        entries = _legend_entries(traces)
        handles = [Line2D([], [], **style) for _, style in entries]
        legend = figure.legend(
            handles,
            ["-"] * len(entries),
            loc="outside lower center",
            ncols=_legend_columns(traces),
            frameon=False,
        )
        # Set afterwards, or a name that starts with _ would be dropped, and one with $ read as mathematics.
        for text, (label, _) in zip(legend.get_texts(), entries, strict=True):
            text.set(text=label, parse_math=False)
