"""The figure as a whole, and its file."""

import math
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import matplotlib.style
from matplotlib.figure import Figure, SubFigure

from ncfista_cli.display.plots.curves import Trace, draw_curves, legend_rows, panel_names
from ncfista_cli.display.plots.fonts import choose_fonts
from ncfista_cli.display.plots.path import draw_path
from ncfista_cli.display.plots.search import draw_search
from ncfista_cli.display.plots.solution import draw_panels, panel_height
from ncfista_cli.display.text import number, printable
from ncfista_cli.drawing import Panel, Stems
from ncfista_cli.store.atomic import make_directory, replacing

_WIDTH, _PANEL_HEIGHT, _LINE_HEIGHT = 10.0, 2.9, 0.22
# On top of matplotlib's defaults, since a user's own style may send every label through TeX.
_STYLE = {"axes.spines.top": False, "axes.spines.right": False, "axes.titlesize": 11, "savefig.dpi": 130}


def _title(traces: Sequence[Trace]) -> str:
    if len(traces) > 1:
        return f"{len(traces)} runs"
    label, log = traces[0].label, traces[0].run.log
    outcome = f"{log['status']} at k = {log['iterations']:,}, objective {number(log['objective'], 8)}"
    return printable(f"{label}: {log['method']}, {outcome}")


def write_page(
    path: Path, traces: Sequence[Trace], by_time: bool | None, picture: Sequence[Panel]
) -> list[str]:
    """Returns any warnings. There are no curves if `by_time` is None."""
    rows = _rows(traces, by_time, picture)
    heights = [height for height, _ in rows]
    make_directory(path.parent)
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # matplotlib would warn once for each letter that it cannot draw.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure = Figure(figsize=(_WIDTH, sum(heights) + 0.4), layout="constrained")
        figure.suptitle(_title(traces), parse_math=False)
        if rows:
            parts = figure.subfigures(len(rows), 1, squeeze=False, height_ratios=heights)[:, 0]
            for part, (_, draw) in zip(parts, rows, strict=True):
                draw(part)
        told = choose_fonts(figure)
        with replacing(path) as temporary:
            figure.savefig(temporary, format=path.suffix[1:].lower())
    return (
        told if rows else ["there is nothing to draw: no curve has two points, and no picture has an entry"]
    )


def _rows(
    traces: Sequence[Trace], by_time: bool | None, picture: Sequence[Panel]
) -> list[tuple[float, Callable[[SubFigure], None]]]:
    """From the top of the page down: the height of each row that has something to show, and what draws it."""
    rows: list[tuple[float, Callable[[SubFigure], None]]] = []
    run = traces[0].run
    if by_time is not None and (names := panel_names(traces)):
        height = math.ceil(len(names) / 2) * _PANEL_HEIGHT + legend_rows(traces) * _LINE_HEIGHT
        rows.append((height, lambda part: draw_curves(part, traces, by_time)))
    if by_time is not None and len(traces) == 1:
        if run.log.get("tuning", {}).get("weight"):
            rows.append(
                (_PANEL_HEIGHT, lambda part: draw_path(part, run.log, run.solution() if picture else {}))
            )
        if search := run.log.get("search"):
            rows.append((_PANEL_HEIGHT, lambda part: draw_search(part, search)))
    if panels := [panel for panel in picture if not isinstance(panel, Stems) or panel.values.any()]:
        rows.append((max(map(panel_height, panels)), lambda part: draw_panels(part, panels)))
    return rows
