"""`ncfista init`."""

from typing import Annotated

import typer

from ncfista_cli.commands import options


def init(
    problem_type: Annotated[str, typer.Argument(metavar="TYPE", help="A problem type; see `ncfista list`.")],
    data: Annotated[str, typer.Argument(metavar="DATA", help="A file, FILE:/array or '{file: ..., ...}'.")],
    target: Annotated[
        str | None, typer.Option("--target", metavar="NAME", help="For regression: the column to predict.")
    ] = None,
    plugins: options.Plugins = None,
) -> None:
    """Print a problem file that suits these data."""
    from pathlib import Path

    from ncfista_cli.data.convert.contents import Arrays, contents
    from ncfista_cli.data.inputs import Inputs
    from ncfista_cli.display.text import show, warn
    from ncfista_cli.errors import InputError
    from ncfista_cli.plugins import load_plugins
    from ncfista_cli.problems import PROBLEMS
    from ncfista_cli.runs.problem_file import parse_reference
    from ncfista_cli.runs.starter import starter_of_type

    load_plugins(plugins or [])
    if "target" not in PROBLEMS[problem_type].model_fields and target is not None:
        raise InputError(f"--target: {problem_type} has no target; leave it out")
    found = contents(parse_reference("DATA", data), PROBLEMS[problem_type].reads_tables)
    arrays = Arrays(found, Inputs(Path()), target, is_asked=True)
    text = starter_of_type(problem_type, arrays)
    warn(arrays.inputs.warnings)
    show(*text.splitlines())
