"""Draws the panels in which a problem type describes its solution."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import SubFigure
from matplotlib.ticker import MaxNLocator

from ncfista_cli.arrays import Array
from ncfista_cli.display.text import printable
from ncfista_cli.drawing import Gallery, Heat, Panel, Stems

_MOST_STEMS = 2000
_MOST_CELLS = 600
_ROW_HEIGHT = 3.0
_MOST_NAMES = 25
_LONGEST_NAME = 22


def _name_ticks(axis: Axis, positions: Iterable[int], names: Any, first: int = 0) -> None:
    at = list(positions)
    texts = (printable(str(names[k])) for k in at)
    labels = [text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…" for text in texts]
    is_crowded = isinstance(axis, XAxis) and len(at) * max(map(len, labels), default=0) > 40
    slant: dict[str, Any] = {"rotation": 60, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axis.set_ticks([first + k for k in at], labels, fontsize=8, parse_math=False, **slant)


def _prominent(values: Array) -> list[int]:
    """The entries to name: all of a few, or else the largest that leave room for each other."""
    if len(values) <= _MOST_NAMES:
        return list(range(len(values)))
    chosen: list[int] = []
    for k in np.argsort(-np.abs(values))[: min(np.count_nonzero(values), 40 * _MOST_NAMES)].tolist():
        if len(chosen) < _MOST_NAMES and all(abs(k - other) >= len(values) / 50 for other in chosen):
            chosen.append(k)
    return chosen


def _extremes(array: Array, axis: int, most: int) -> tuple[Array, int]:
    """Of each stretch along the axis, the entry of largest magnitude, so that no spike is lost."""
    stride = -(-array.shape[axis] // most)
    starts = np.arange(0, array.shape[axis], stride)
    high, low = np.maximum.reduceat(array, starts, axis), np.minimum.reduceat(array, starts, axis)
    return np.where(high >= -low, high, low), stride


def _stems(axes: Axes, panel: Stems) -> None:
    values, first = panel.values, panel.first
    axes.set_title(printable(panel.title), loc="left", parse_math=False)
    axes.set_xlabel(panel.label)
    axes.axhline(0.0, color="grey", lw=0.6)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    if values.size:
        shown, stride = _extremes(values, 0, _MOST_STEMS)
        at = np.flatnonzero(shown)
        axes.vlines(first + at * stride, 0.0, shown[at], lw=1.0)
        axes.plot(first + at * stride, shown[at], "o", markersize=3.5 if len(at) < 200 else 1.0)
        margin = 0.5 + 0.01 * len(values)
        axes.set_xlim(first - margin, first + len(values) - 1 + margin)
    if panel.names is not None:
        _name_ticks(axes.xaxis, _prominent(values), panel.names, first)
        axes.set_xlabel("")


def _heat(axes: Axes, panel: Heat) -> None:
    matrix, labels = panel.matrix, panel.labels
    shown = _extremes(_extremes(matrix, 0, _MOST_CELLS)[0], 1, _MOST_CELLS)[0]
    top, is_signed = float(np.abs(shown).max()) or 1.0, bool(shown.min() < 0.0)
    image = axes.imshow(
        shown,
        cmap="RdBu_r" if is_signed else "Blues",
        vmin=-top if is_signed else 0.0,
        vmax=top,
        aspect="auto",
        interpolation="nearest",
        extent=(-0.5, matrix.shape[1] - 0.5, matrix.shape[0] - 0.5, -0.5),
    )
    axes.set(ylabel=labels[0], xlabel=labels[1])
    axes.set_title(printable(panel.title), loc="left", parse_math=False)
    for axis, names, most in ((axes.xaxis, panel.col_names, _MOST_NAMES), (axes.yaxis, panel.row_names, 15)):
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        if names is not None:
            _name_ticks(axis, range(0, len(names), -(-len(names) // most)), names)
    axes.figure.colorbar(image, ax=axes)


def _grid(gallery: Gallery) -> tuple[int, int]:
    columns = min(10, max(5, math.ceil(math.sqrt(2.4 * len(gallery.images)))))
    return -(-len(gallery.images) // columns), columns


def _gallery(figure: SubFigure, gallery: Gallery) -> None:
    figure.suptitle(gallery.title)
    for position, (caption, image) in enumerate(gallery.images.items(), 1):
        axes = figure.add_subplot(*_grid(gallery), position)
        axes.imshow(image, cmap="gray", vmin=0.0, vmax=image.max() or 1.0)
        axes.set_title(caption, fontsize=8, pad=2)
        axes.set_axis_off()


def panel_height(panel: Panel) -> float:
    """The height in inches, on a page that is ten inches wide."""
    if not isinstance(panel, Gallery):
        return _ROW_HEIGHT
    (rows, columns), (height, width) = _grid(panel), next(iter(panel.images.values())).shape
    return float(0.4 + rows * (0.2 + 9.5 / columns * min(height / width, 3.0)))


def draw_panels(figure: SubFigure, panels: Sequence[Panel]) -> None:
    for part, panel in zip(figure.subfigures(1, len(panels), squeeze=False)[0], panels, strict=True):
        if isinstance(panel, Gallery):
            _gallery(part, panel)
        elif isinstance(panel, Heat):
            _heat(part.subplots(), panel)
        else:
            _stems(part.subplots(), panel)
