"""A picture of a solution: its support, coefficients, spectrum or components."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.ticker import MaxNLocator

from ncfista_cli.arrays import Array
from ncfista_cli.core.problem import Solution
from ncfista_cli.errors import InputError

_MOST_STEMS = 2000
_MOST_CELLS = 600
_MOST_IMAGES = 100
_ROW_HEIGHT = 3.0


@dataclass(frozen=True)
class Images:
    height: int
    width: int
    column_major: bool


@dataclass(frozen=True)
class Picture:
    draw: Callable[[SubFigure], None]
    # In inches, on a page that is ten wide.
    height: float = _ROW_HEIGHT


def _extremes(array: Array, axis: int, most: int) -> tuple[Array, int]:
    """Of each stretch along the axis, the entry of largest magnitude, so that no spike is lost."""
    stride = -(-array.shape[axis] // most)
    starts = np.arange(0, array.shape[axis], stride)
    high, low = np.maximum.reduceat(array, starts, axis), np.minimum.reduceat(array, starts, axis)
    return np.where(high >= -low, high, low), stride


def _stems(axes: Axes, values: Array, title: str, label: str, first: int = 0) -> None:
    axes.set_title(title, loc="left")
    axes.set_xlabel(label)
    axes.axhline(0.0, color="grey", lw=0.6)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    if values.size:
        shown, stride = _extremes(values, 0, _MOST_STEMS)
        at = np.flatnonzero(shown)
        axes.vlines(first + at * stride, 0.0, shown[at], lw=1.0)
        axes.plot(first + at * stride, shown[at], "o", markersize=3.5 if len(at) < 200 else 1.0)
        margin = 0.5 + 0.01 * len(values)
        axes.set_xlim(first - margin, first + len(values) - 1 + margin)


def _heat(axes: Axes, matrix: Array, title: str, labels: tuple[str, str] = ("row", "column")) -> None:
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
    axes.set_title(title, loc="left")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.figure.colorbar(image, ax=axes)


def _spectrum(axes: Axes, values: Array, name: str) -> None:
    values = values[np.abs(values) > 1e-10 * np.abs(values).max(initial=0.0)]
    _stems(axes, values, f"{name}: rank {len(values)}", "position", first=1)


def _vector(z: Array, name: str, figure: SubFigure) -> None:
    _stems(figure.subplots(), z, f"{name}: {np.count_nonzero(z):,} of {z.size:,} are not zero", "index")


def _matrix(z: Array, figure: SubFigure) -> None:
    left, right = figure.subplots(1, 2)
    if z.shape[0] == z.shape[1] and np.abs(z - z.T).max() <= 1e-12 * np.abs(z).max():
        _spectrum(left, np.linalg.eigvalsh(z)[::-1], "eigenvalues")
    else:
        _spectrum(left, np.linalg.svd(z, compute_uv=False), "singular values")
    _heat(right, z, "Z")


def _loadings(solution: Solution, figure: SubFigure) -> None:
    left, right = figure.subplots(1, 2)
    _heat(left, solution["components"], "components", ("component", "variable"))
    _heat(right, solution["z"], "Z")


def _factors(V: Array, W: Array, figure: SubFigure) -> None:
    left, right = figure.subplots(1, 2)
    _heat(left, V, "V", ("row", "component"))
    _heat(right, W, "W", ("component", "column"))


def _gallery(V: Array, W: Array, images: Images) -> Picture:
    pixels, rank = images.height * images.width, len(W)
    if pixels not in (len(V), W.shape[1]):
        raise InputError(
            f"--image-shape {images.height}x{images.width} makes {pixels:,} pixels, but X is "
            f"{len(V):,} × {W.shape[1]:,}; its rows or its columns must be as many as the pixels"
        )
    components = V.T if len(V) == pixels else W
    order = np.argsort(-np.linalg.norm(V, axis=0) * np.linalg.norm(W, axis=1), kind="stable")[:_MOST_IMAGES]
    columns = min(10, max(5, math.ceil(math.sqrt(2.4 * len(order)))))
    rows = -(-len(order) // columns)

    def draw(figure: SubFigure) -> None:
        figure.suptitle(f"{len(order)} of {rank} components, the largest first")
        for position, index in enumerate(order, 1):
            axes = figure.add_subplot(rows, columns, position)
            image = components[index].reshape(
                images.height, images.width, order="F" if images.column_major else "C"
            )
            axes.imshow(image, cmap="gray", vmin=0.0, vmax=image.max() or 1.0)
            axes.set_title(str(index), fontsize=8, pad=2)
            axes.set_axis_off()

    return Picture(draw, 0.4 + rows * (0.2 + 9.5 / columns * min(images.height / images.width, 3.0)))


def picture_of(problem_type: str, solution: Solution, images: Images | None) -> Picture:
    """A plugin's solution is drawn by the shape of its /z, or else of its largest array."""
    solution = {
        name: np.where(np.abs(array) < 1e150, array, 0.0)
        for name, array in solution.items()
        if array.dtype.kind == "f"
    }
    if problem_type == "nmf":
        V, W = solution["V"], solution["W"]
        return _gallery(V, W, images) if images else Picture(partial(_factors, V, W))
    if problem_type == "matrix_completion":
        return Picture(lambda figure: _spectrum(figure.subplots(), solution["s"], "singular values"))
    if problem_type == "sparse_pca":
        return Picture(partial(_loadings, solution))
    z = solution["z"] if "z" in solution else max(solution.values(), key=np.size)
    if z.ndim == 2 and min(z.shape) > 1:
        return Picture(partial(_matrix, z))
    return Picture(
        partial(_vector, z.ravel(), "coefficients" if problem_type == "regression" else "entries of z")
    )
