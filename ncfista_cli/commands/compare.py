"""`ncfista compare`."""

from pathlib import Path
from typing import Annotated

import typer

from ncfista_cli.commands import options


def compare(
    problem: options.ProblemPath,
    methods: Annotated[
        str, typer.Option("--methods", metavar="A,B,C", help="See `ncfista list`. By default all that fit.")
    ] = "all",
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="By default results/<name of PROBLEM>-compare."),
    ] = None,
    tol: options.Tolerance = None,
    max_iter: options.MaxIter = None,
    time_limit: options.TimeLimit = None,
    assignments: options.Assignments = None,
    threads: options.Threads = None,
    checkpoint_every: options.CheckpointEvery = "60",
    resume: options.Resume = False,
    force: options.Force = False,
    quiet: options.Quiet = False,
    plugins: options.Plugins = None,
) -> None:
    """Tabulate several methods on one problem. All run from one start to one tolerance."""
    from ncfista_cli.display.choice import progress_display
    from ncfista_cli.display.summary import comparison_lines
    from ncfista_cli.display.text import show, tell
    from ncfista_cli.plugins import load_plugins
    from ncfista_cli.runs.comparison import COLUMNS, REFUSED, TABLE_NAME, compare_methods
    from ncfista_cli.runs.instance import load_instance
    from ncfista_cli.runs.solve import RunOptions
    from ncfista_cli.specs.solver import METHODS, method_names

    wants_all = methods.strip().lower() == "all"
    names = list(METHODS) if wants_all else method_names(methods)
    run_options = RunOptions(resume, force, threads, options.checkpoint_interval(checkpoint_every))
    overrides = options.overrides_of(assignments, tol=tol, max_iter=max_iter, time_limit=time_limit)
    directory = output or Path("results") / f"{problem.stem}-compare"
    load_plugins(plugins or [])
    attempts = []
    for attempt in compare_methods(
        lambda method: load_instance(
            problem, overrides | {"solver.method": method}, directory / method if resume else None
        ),
        names,
        directory,
        run_options,
        lambda method: None if quiet else progress_display(problem.name),
    ):
        attempts.append(attempt)
        if attempt.exit_code:
            tell(f"{attempt.method}: {attempt.status}: {attempt.message}")
        for warning in attempt.log["warnings"] if attempt.log else []:
            tell(f"{attempt.method}: warning: {warning}")
    show(*comparison_lines([dict(zip(COLUMNS, attempt.row(), strict=True)) for attempt in attempts]))
    if not quiet:
        tell(f"the table is in {directory / TABLE_NAME}")
    if attempts[-1].signal is not None:
        raise typer.Exit(128 + attempts[-1].signal)
    # A method that nobody asked for by name is no failure for not fitting.
    codes = {attempt.exit_code for attempt in attempts if not (wants_all and attempt.status == REFUSED)}
    raise typer.Exit(min(codes - {0}, default=0))
