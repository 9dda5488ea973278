"""`ncfista export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ncfista_cli.commands import options
from ncfista_cli.errors import InputError

if TYPE_CHECKING:
    from ncfista_cli.data.inputs import Inputs
    from ncfista_cli.problems.fitted import Table
    from ncfista_cli.runs.stored import StoredRun

TABLE_VERSION = 1

RunDirectory = Annotated[Path, typer.Argument(metavar="DIR", help="A run, or a sweep for its best run.")]
TableFile = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="A .csv, .xlsx or .parquet file; by default stdout."),
]
MovedProblem = Annotated[
    Path | None, typer.Option("--problem", metavar="PROBLEM.yaml", help="The run's problem, if it has moved.")
]


def export(
    directory: RunDirectory,
    output: TableFile = None,
    what: Annotated[
        str | None, typer.Option("--what", metavar="PART", help="The part of the answer, such as V or W.")
    ] = None,
    problem: MovedProblem = None,
    plugins: options.Plugins = None,
) -> None:
    """Write the answer as a labelled table."""
    from ncfista_cli.plugins import load_plugins
    from ncfista_cli.store.tables import check_suffix
    from ncfista_cli.sweeps.finding import one_run

    if output is not None:
        check_suffix(output)
    load_plugins(plugins or [])
    run = one_run(directory)
    fitted, training = run.fitted_class(run.solution()), run.training(problem)
    parts = fitted.parts()
    found = [part for part in parts if part == what] or [
        part for part in parts if what is None or part.lower() == what.lower()
    ]
    if not found:
        raise InputError(f"--what {what}: a solution of {run.problem_type} has {', '.join(parts)}")
    table = fitted.export(found[0], training)
    deliver(table, output, run, directory, [training.inputs], "exporting")


def deliver(
    table: "Table", output: Path | None, run: "StoredRun", named: Path, read: "list[Inputs]", doing: str
) -> None:
    """Write or show a table made from `run`, which the user reached through the directory `named`."""
    from ncfista_cli.display.csv_output import show_csv
    from ncfista_cli.display.text import tell, warn
    from ncfista_cli.runs.stored import check_output
    from ncfista_cli.store.atomic import make_directory
    from ncfista_cli.store.tables import write_table
    from ncfista_cli.sweeps.summary import SUMMARY_NAME

    if output is not None:
        check_output(
            output, [*run.files(), *(f for inputs in read for f in inputs.files), named / SUMMARY_NAME]
        )
    if named not in (run.directory, *run.files()):
        tell(f"{doing} from {run.directory}")
    if run.log["status"] != "converged":
        warn([f"the run ended with {run.log['status']}, so these come from an unconverged point"])
    known = run.log.get("warnings", [])
    warn([*(warning for inputs in read for warning in inputs.warnings if warning not in known), *table.notes])
    if output is None:
        show_csv(table.header, table.rows, None if table.is_matrix else TABLE_VERSION)
        return
    make_directory(output.parent)
    write_table(
        output,
        table.header,
        table.rows,
        TABLE_VERSION,
        n_rows=table.n_rows,
        version_column=not table.is_matrix,
    )
