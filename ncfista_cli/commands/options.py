"""Arguments that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from ncfista_cli.runs.instance import Instance

ProblemPath = Annotated[
    Path, typer.Argument(metavar="PROBLEM.yaml", help="The problem file, or a QPS, MPS or LP file.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in solver.M0=10. Repeatable."),
]
Plugins = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE", help="A Python file that adds problem types or h. Repeatable."),
]
Tolerance = Annotated[float | None, typer.Option("--tol", help="The relative tolerance.")]
MaxIter = Annotated[int | None, typer.Option("--max-iter", metavar="N", help="The most iterations.")]
TimeLimit = Annotated[str | None, typer.Option("--time-limit", metavar="S", help="Seconds, or 1:30:00.")]
Threads = Annotated[
    int | None,
    typer.Option("--threads", min=1, metavar="N", help="BLAS threads; by default the job's allocation."),
]
Resume = Annotated[bool, typer.Option("--resume", help="Continue from the checkpoint, if there is one.")]
Force = Annotated[bool, typer.Option("--force", help="Discard an unfinished run's checkpoint.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Use this running Dask scheduler.")
]
Local = Annotated[bool, typer.Option("--local", help="Ignore the file's `cluster`.")]
AllowCommands = Annotated[
    bool, typer.Option("--allow-commands", help="Let `cluster` put its own commands in job scripts.")
]
CheckpointEvery = Annotated[
    str, typer.Option("--checkpoint-every", metavar="S", help="Time between checkpoints: seconds, or 5m.")
]


def checkpoint_interval(text: str) -> float:
    from ncfista_cli.errors import InputError
    from ncfista_cli.specs.solver import seconds_of

    try:
        seconds: float = seconds_of(text)
    except ValueError as error:
        raise InputError(f"--checkpoint-every: {error}") from None
    if not seconds >= 0.0:
        raise InputError(f"--checkpoint-every: {text} is not a length of time")
    return seconds


def overrides_of(assignments: list[str] | None, **solver: Any) -> dict[str, Any]:
    """The `--set` values, then the solver flags that were given."""
    from ncfista_cli.runs.problem_file import parse_overrides

    flags = {f"solver.{key}": value for key, value in solver.items() if value is not None}
    return parse_overrides(assignments or []) | flags


def load(path: Path, plugins: list[Path] | None, overrides: dict[str, Any]) -> "Instance":
    from ncfista_cli.plugins import load_plugins
    from ncfista_cli.runs.instance import load_instance

    load_plugins(plugins or [])
    return load_instance(path, overrides)
