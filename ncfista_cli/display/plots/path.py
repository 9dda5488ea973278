"""A tuned run's validation error, and what its solution does along the path."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from ncfista_cli.arrays import Array
from ncfista_cli.core.problem import Solution
from ncfista_cli.display.text import printable

_MOST_NAMED, _MOST_CURVES, _LONGEST_NAME = 10, 500, 24


def _errors(axes: Axes, weights: Array, tuning: dict[str, Any]) -> None:
    name = "validation_error" if tuning["measure"] else "objective"
    values = np.array(tuning[name], dtype=float)
    axes.set_title(f"validation: {tuning['measure']}" if tuning["measure"] else name, loc="left")
    axes.plot(weights, values, marker="o", markersize=2.5, lw=1.2)
    if tuning["measure"] and "standard_error" in tuning:
        errors = np.array(tuning["standard_error"], dtype=float)
        axes.fill_between(weights, values - errors, values + errors, alpha=0.2, lw=0)


def _curves(axes: Axes, weights: Array, solution: Solution, chosen: float) -> None:
    path, names = solution["path"].reshape(len(weights), -1), solution["path_names"]
    axes.set_title("singular values" if "z" not in solution else "coefficients", loc="left")
    sizes = np.abs(path)
    order = np.lexsort((-sizes.max(axis=0), -sizes[np.abs(weights - chosen).argmin()]))
    if len(order) > _MOST_NAMED:
        axes.plot(weights, path[:, order[_MOST_NAMED:_MOST_CURVES]], color="grey", lw=0.5, alpha=0.4)
    if len(named := order[:_MOST_NAMED]):
        lines = axes.plot(weights, path[:, named], lw=1.3)
        legend = axes.legend(
            lines, ["-"] * len(lines), fontsize=8, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5)
        )
        # Set afterwards, or a name that starts with _ would be dropped, and one with $ read as mathematics.
        for text, name in zip(legend.get_texts(), map(printable, names[named]), strict=True):
            text.set(
                text=name if len(name) <= _LONGEST_NAME else name[:_LONGEST_NAME] + "…", parse_math=False
            )


def draw_path(figure: SubFigure, log: dict[str, Any], solution: Solution) -> None:
    weights, chosen = np.array(log["tuning"]["weight"], dtype=float), log["metrics"]["weight"]
    has_curves = "path" in solution and bool(solution["path"].any())
    panels = figure.subplots(1, 2 if has_curves else 1, squeeze=False)[0]
    _errors(panels[0], weights, log["tuning"])
    if has_curves:
        _curves(panels[1], weights, solution, chosen)
    for axes in panels:
        axes.axvline(chosen, color="grey", linestyle=":")
        axes.set(xscale="log", xlabel=f"weight (chosen: {chosen:.4g})")
        axes.invert_xaxis()
        axes.grid(alpha=0.25)
