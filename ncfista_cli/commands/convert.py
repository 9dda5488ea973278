"""`ncfista convert`: tables, workbooks, ratings, MATLAB files or images to HDF5."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from ncfista_cli.commands.options import Plugins


def _table_option(*names: str, help: str) -> Any:
    return typer.Option(*names, help=help, show_default=False, rich_help_panel="Reading tables")


def convert(
    sources: Annotated[
        list[str], typer.Argument(metavar="SRC...", help="Files, FILE:/array, or folders of images.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The HDF5 file to write.")],
    force: Annotated[bool, typer.Option("--force", help="Replace the output if it exists.")] = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Show no progress bar.")] = False,
    transpose: Annotated[bool, typer.Option("--transpose", help="Reverse the axes of every array.")] = False,
    layout: Annotated[
        str | None, _table_option(help="matrix, or ratings (row id, column id, value).")
    ] = None,
    delimiter: Annotated[str | None, _table_option(help="tab, space, comma, semicolon or any text.")] = None,
    decimal: Annotated[str | None, _table_option(help="The decimal mark: point or comma.")] = None,
    encoding: Annotated[str | None, _table_option(help="The text encoding, such as cp1252.")] = None,
    header: Annotated[
        bool | None, _table_option("--header/--no-header", help="Whether the first row names the columns.")
    ] = None,
    index: Annotated[
        bool | None, _table_option("--index/--no-index", help="Whether the first column holds row labels.")
    ] = None,
    skip_rows: Annotated[int, _table_option(help="Lines to pass over at the top.")] = 0,
    columns: Annotated[
        str | None, _table_option(help="Names, numbers from 1 or ranges, as in 2,1,5-44.")
    ] = None,
    exclude: Annotated[
        str | None, _table_option(help="Columns to leave out, written like --columns.")
    ] = None,
    sheet: Annotated[str | None, _table_option(help="A workbook's sheet, by name or number from 1.")] = None,
    missing: Annotated[str | None, _table_option(help="Values that mean missing, as in 99,-1.")] = None,
    not_missing: Annotated[
        str | None, _table_option(help="Texts that are values here, as in NA,None.")
    ] = None,
    categories: Annotated[str | None, _table_option(help="Columns that are categories, by name.")] = None,
    numbers: Annotated[str | None, _table_option(help="Columns that are numbers, by name.")] = None,
    duplicates: Annotated[str | None, _table_option(help="For a repeated pair: error, mean or last.")] = None,
    plugins: Plugins = None,
) -> None:
    """Convert data files or a folder of images to HDF5, and print a problem file to start from."""
    from ncfista_cli.data.convert.conversion import convert_files
    from ncfista_cli.data.diagnostics import DataError, sentences
    from ncfista_cli.data.schema import Declared
    from ncfista_cli.display.text import printable
    from ncfista_cli.errors import InputError
    from ncfista_cli.plugins import load_plugins
    from ncfista_cli.runs.starter import starter_problem
    from ncfista_cli.specs.references import ObservedFileRef
    from ncfista_cli.specs.validation import validate

    load_plugins(plugins or [])
    settings = {
        "transpose": transpose,
        "layout": layout,
        "delimiter": delimiter,
        "decimal": decimal,
        "encoding": encoding,
        "header": header,
        "index": index,
        "skip_rows": skip_rows,
        "columns": _items(columns),
        "exclude": _items(exclude),
        "sheet": int(sheet) if sheet and sheet.isdecimal() else sheet,
        "missing": missing.split(",") if missing else None,
        "not_missing": not_missing.split(",") if not_missing else None,
        "duplicates": duplicates,
    }
    options = validate(ObservedFileRef, settings, lambda keys: "command line")
    declared = Declared(
        categories=tuple(map(str, _items(categories) or ())), numbers=tuple(map(str, _items(numbers) or ()))
    )
    try:
        with _progress_bar(shown=not quiet and sys.stderr.isatty()) as report:
            outcome = convert_files(sources, output, options, declared, force, report)
    except DataError as error:
        raise InputError(error.diagnostic.sentence(with_flags=True)) from None
    for reason in outcome.skipped:
        typer.echo(f"left out {printable(reason)}", err=True)
    for kind in ("note", "warning"):
        for sentence in sentences(outcome.diagnostics, kind, with_flags=True):
            typer.echo(f"{kind}: {printable(sentence)}", err=True)
    typer.echo(starter_problem(output, outcome.written), nl=False)


def _items(text: str | None) -> list[int | str] | None:
    return (
        [int(item) if item.strip().isdecimal() else item.strip() for item in text.split(",")]
        if text
        else None
    )


@contextlib.contextmanager
def _progress_bar(shown: bool) -> Iterator[Callable[[str, float], None]]:
    if not shown:
        yield lambda label, share: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    from ncfista_cli.display.text import printable

    parts = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*parts, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=1.0)
        yield lambda label, share: bar.update(task, description=printable(label), completed=share)
