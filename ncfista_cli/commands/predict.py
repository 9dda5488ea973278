"""`ncfista predict`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ncfista_cli.commands import options
from ncfista_cli.commands.export import MovedProblem, RunDirectory, TableFile, deliver
from ncfista_cli.errors import InputError

if TYPE_CHECKING:
    from ncfista_cli.runs.stored import StoredRun


def _check_request(run: "StoredRun", given: list[str]) -> None:
    from ncfista_cli.problems import PROBLEMS

    holds, fitting = f"{run.directory} holds a solution of {run.problem_type}", run.fitted_class.predicts
    if run.problem_type not in PROBLEMS:
        raise InputError(f"{holds}, which is not a built-in type; add --plugin FILE")
    if not fitting:
        able = [name for name in PROBLEMS if PROBLEMS[name].fitted_class.predicts]
        raise InputError(f"{holds}; only {', '.join(able[:-1])} and {able[-1]} make predictions")
    if len(given) != 1 or given[0] not in fitting:
        choice = ("either " if len(fitting) > 1 else "") + " or ".join(f"--{option}" for option in fitting)
        raise InputError(f"{holds}; give {choice}, alone")


def _ids(lists: list[str] | None) -> list[str] | None:
    import csv

    if not lists:
        return None
    ids = [
        cell.strip()
        for text in lists
        for line in csv.reader(text.splitlines())
        for cell in line
        if cell.strip()
    ]
    if not ids:
        raise InputError("--rows: expected ids, as in --rows 7,42")
    return ids


def predict(
    directory: RunDirectory,
    pairs: Annotated[
        str | None, typer.Option("--pairs", metavar="TABLE", help="Complete these (row id, column id) pairs.")
    ] = None,
    top: Annotated[
        int | None, typer.Option("--top", min=1, metavar="N", help="Each row's N best unobserved columns.")
    ] = None,
    rows: Annotated[
        list[str] | None, typer.Option("--rows", metavar="IDS", help="With --top: only these, as in 7,42.")
    ] = None,
    problem: MovedProblem = None,
    data: Annotated[
        str | None, typer.Option("--data", metavar="X", help="Apply the model to the rows of this table.")
    ] = None,
    observed: Annotated[
        str | None,
        typer.Option("--observed", metavar="FILE", help="The ratings of new rows, such as new users."),
    ] = None,
    offset: Annotated[
        str | None,
        typer.Option("--offset", metavar="ARRAY", help="With --data, unless it is a column there."),
    ] = None,
    exposure: Annotated[
        str | None,
        typer.Option("--exposure", metavar="ARRAY", help="With --data, unless it is a column there."),
    ] = None,
    output: TableFile = None,
    plugins: options.Plugins = None,
) -> None:
    """Predict for new rows, or from a completed matrix."""
    from ncfista_cli.data.inputs import Inputs
    from ncfista_cli.plugins import load_plugins
    from ncfista_cli.problems.fitted import Query
    from ncfista_cli.runs.problem_file import parse_reference
    from ncfista_cli.sweeps.finding import one_run

    load_plugins(plugins or [])
    run, requests = one_run(directory), {"pairs": pairs, "top": top, "data": data}
    _check_request(run, [option for option, value in requests.items() if value is not None])
    if top is None and (rows or problem):
        raise InputError("--rows and --problem go with --top; add it, or leave them out")
    further = {"observed": observed, "offset": offset, "exposure": exposure}
    for option in (option for option, text in further.items() if text is not None):
        if option not in run.fitted_class.predict_options:
            raise InputError(f"--{option} does not apply to a solution of {run.problem_type}; leave it out")
    fitted, training = run.fitted_class(run.solution()), run.training(problem)
    texts = {"data": data, "pairs": pairs, **further}
    references = {key: parse_reference(f"--{key}", text) for key, text in texts.items() if text is not None}
    query = Query(Inputs(Path()), top=top, rows=_ids(rows), **references)
    deliver(
        fitted.predict(query, training), output, run, directory, [query.inputs, training.inputs], "predicting"
    )
