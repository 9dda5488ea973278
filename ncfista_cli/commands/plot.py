"""`ncfista plot`."""

import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ncfista_cli.commands import options
from ncfista_cli.errors import InputError, require_extra

_SUFFIXES = (".png", ".svg", ".pdf")


class Abscissa(StrEnum):
    ITERATION = "iteration"
    TIME = "time"


class Part(StrEnum):
    CURVES = "curves"
    SOLUTION = "solution"


def _image_shape(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"([1-9][0-9]{0,8}) ?[x×,] ?([1-9][0-9]{0,8})", text.strip().lower())
    if not found:
        raise InputError(f"--image-shape {text}: expected HEIGHTxWIDTH, as in 112x92")
    return int(found[1]), int(found[2])


def plot(
    directories: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Output directories of solve, compare or sweep.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="A PNG, SVG or PDF file.")],
    x: Annotated[Abscissa, typer.Option("--x", help="What the curves run along.")] = Abscissa.ITERATION,
    only: Annotated[
        Part | None, typer.Option("--only", help="curves or solution. By default one run gets both.")
    ] = None,
    image_shape: Annotated[
        str | None, typer.Option("--image-shape", metavar="HxW", help="Draw NMF components as such images.")
    ] = None,
    column_major: Annotated[
        bool, typer.Option("--column-major", help="The images are stored column by column, as in MATLAB.")
    ] = False,
    plugins: options.Plugins = None,
) -> None:
    """Draw convergence curves, and a picture of the solution."""
    if output.suffix.lower() not in _SUFFIXES:
        raise InputError(f"-o {output}: the name must end in one of {', '.join(_SUFFIXES)}")
    shape = None if image_shape is None else _image_shape(image_shape)
    require_extra("plot", "`ncfista plot`", "matplotlib")
    from ncfista_cli.display.plots.curves import traces_of
    from ncfista_cli.display.plots.page import write_page
    from ncfista_cli.display.text import show, tell
    from ncfista_cli.plugins import load_plugins
    from ncfista_cli.runs.stored import check_output
    from ncfista_cli.sweeps.finding import best_directory, one_run, run_directories

    load_plugins(plugins or [])
    if only is Part.SOLUTION and len(directories) == 1:
        directories = [one_run(directories[0]).directory]
    found = list({run.resolve(): run for place in directories for run in run_directories(place)}.values())
    has_picture = len(found) == 1 and only is not Part.CURVES
    if not has_picture and (only is Part.SOLUTION or shape or column_major):
        raise InputError(
            f"a solution is drawn for one run alone, such as {found[0]}, and not with --only curves"
        )
    traces = traces_of(found, {best_directory(place) for place in directories})
    check_output(output, (file for trace in traces for file in trace.run.files()))
    picture = traces[0].run.picture(shape, column_major) if has_picture else []
    for warning in write_page(output, traces, None if only is Part.SOLUTION else x is Abscissa.TIME, picture):
        tell(f"warning: {warning}")
    show(str(output))
