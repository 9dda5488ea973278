"""`ncfista verify`."""

from pathlib import Path
from typing import Annotated

import typer

from ncfista_cli.commands import options
from ncfista_cli.commands.placement import Placement


def verify(
    problem: options.ProblemPath,
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="A run's directory, or its solution.h5.")],
    tol: Annotated[float | None, typer.Option("--tol", help="Use this tolerance, not the run's.")] = None,
    assignments: options.Assignments = None,
    scheduler: options.Scheduler = None,
    local: options.Local = False,
    allow_commands: options.AllowCommands = False,
    as_json: options.Json = False,
    plugins: options.Plugins = None,
) -> None:
    """Check a stored solution. It recomputes all the evidence for its status."""
    from ncfista_cli.display.text import aligned, number, show, tell
    from ncfista_cli.runs.verification import verify_solution
    from ncfista_cli.store.run_log import to_json
    from ncfista_cli.store.solution import solution_path

    overrides = options.overrides_of(assignments, tol=tol)
    own_tolerance = "solver.tol" in overrides or "solver.abs_tol" in overrides
    with Placement(scheduler, local, allow_commands).loaded(
        problem, plugins, overrides, directory
    ) as instance:
        verdict = verify_solution(instance, solution_path(directory), own_tolerance=own_tolerance)
    for note in verdict.notes:
        tell(f"note: {note}")
    for warning in verdict.warnings:
        tell(f"warning: {warning}")
    certificate = verdict.certificate
    rows = [
        ("verified", "no: " + "; ".join(verdict.faults) if verdict.faults else "yes"),
        ("objective", number(certificate.objective, 12)),
        ("residual", f"{number(certificate.residual)} (tolerance {number(verdict.tolerance)})"),
        ("relative residual", number(certificate.relative_residual)),
        ("violation", number(certificate.violation)),
    ]
    if (gap := verdict.suboptimality.duality_gap) is not None:
        rows.append(("duality gap", number(gap)))
    show(*(to_json(verdict.as_dict()).splitlines() if as_json else aligned(rows)))
    raise typer.Exit(1 if verdict.faults else 0)
