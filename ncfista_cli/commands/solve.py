"""`ncfista solve`."""

from pathlib import Path
from typing import Annotated

import typer

from ncfista_cli.commands import options
from ncfista_cli.commands.placement import Placement


def solve(
    problem: options.ProblemPath,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="By default results/<name of PROBLEM>."),
    ] = None,
    method: Annotated[str | None, typer.Option("--method", metavar="M", help="See `ncfista list`.")] = None,
    tol: options.Tolerance = None,
    max_iter: options.MaxIter = None,
    time_limit: options.TimeLimit = None,
    search: Annotated[
        int | None,
        typer.Option("--search", metavar="N", min=0, help="Look for a lower minimum with N further solves."),
    ] = None,
    assignments: options.Assignments = None,
    threads: options.Threads = None,
    checkpoint_every: options.CheckpointEvery = "60",
    scheduler: options.Scheduler = None,
    local: options.Local = False,
    allow_commands: options.AllowCommands = False,
    resume: options.Resume = False,
    force: options.Force = False,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    plugins: options.Plugins = None,
) -> None:
    """Solve a problem, and write solution.h5 and run.json."""
    from ncfista_cli.display.choice import progress_display
    from ncfista_cli.display.summary import summary_lines
    from ncfista_cli.display.text import show, tell, warn
    from ncfista_cli.runs.output import OutputDirectory
    from ncfista_cli.runs.solve import RunOptions, solve_to_directory
    from ncfista_cli.store.run_log import to_json, without_history

    run_options = RunOptions(resume, force, threads, options.checkpoint_interval(checkpoint_every))
    overrides = options.overrides_of(
        assignments, method=method, tol=tol, max_iter=max_iter, time_limit=time_limit, search=search
    )
    directory = output or Path("results") / problem.stem
    placement = Placement(scheduler, local, allow_commands, threads, quiet)
    if not force:
        placement.precheck = lambda: OutputDirectory(directory).unfinished(resume)
    with placement.loaded(problem, plugins, overrides, directory if resume else None) as instance:
        warn(instance.inputs.warnings)
        for note in [] if quiet else instance.inputs.notes:
            tell(f"note: {note}")
        display = None if quiet else progress_display(problem.name)
        placement.is_solving = True
        outcome = solve_to_directory(instance, directory, run_options, display, placement.signals)
    log = outcome.log
    if outcome.result is None and not quiet:
        tell(f"{directory} already holds the converged run")
    warn(warning for warning in log["warnings"] if warning not in instance.inputs.warnings)
    if log["status"] in ("max_iter", "time_limit", "interrupted") and not quiet:
        tell("not converged; the best point so far is saved, and --resume continues the run")
    show(*(to_json(without_history(log)).splitlines() if as_json else summary_lines(log, directory)))
    raise typer.Exit(outcome.exit_code)
