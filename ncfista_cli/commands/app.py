"""The `ncfista` command. Its modules import the solver only once a command runs, so that --help is quick."""

import gc
import io
import os
import sys
from typing import Annotated

import typer

from ncfista_cli.commands.catalogue import list_catalogue
from ncfista_cli.commands.check import check
from ncfista_cli.commands.compare import compare
from ncfista_cli.commands.convert import convert
from ncfista_cli.commands.export import export
from ncfista_cli.commands.generate import generate
from ncfista_cli.commands.init import init
from ncfista_cli.commands.plot import plot
from ncfista_cli.commands.predict import predict
from ncfista_cli.commands.schema import schema
from ncfista_cli.commands.solve import solve
from ncfista_cli.commands.sweep import sweep
from ncfista_cli.commands.verify import verify
from ncfista_cli.display.text import show, tell
from ncfista_cli.errors import ClusterError, InputError
from ncfista_cli.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(init)
app.command()(solve)
app.command()(export)
app.command()(verify)
app.command()(check)
app.command()(generate)
app.command(short_help="Convert data files or a folder of images to HDF5.")(convert)
app.command()(compare)
app.command()(sweep)
app.command()(plot)
app.command()(predict)
app.command("list")(list_catalogue)
app.command()(schema)


def _show_version(asked: bool) -> None:
    if asked:
        show(f"ncfista {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find a certified stationary point of f + h, with f smooth and h convex."""


def main(arguments: list[str] | None = None) -> None:
    # Idle OpenBLAS threads spin for 2^this cycles. By default that is long enough to keep our sparse
    # kernels off their cores. It is read when numpy is imported.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    # This takes a first reading of the CPU load, so that the start-up is the time over which it is measured.
    import ncfista_cli.runs.cpu_load  # noqa: F401

    # The imports alone would set off a full collection, which finds nothing and outlasts a small solve.
    gc.set_threshold(*gc.get_threshold()[:2], 100)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="ncfista")
    except InputError as error:
        tell(f"error: {error}")
        sys.exit(2)
    except ClusterError as error:
        tell(f"error: {error}. A solve goes on from its last checkpoint with --resume")
        sys.exit(error.exit_code)
    except MemoryError as error:
        tell(f"error: out of memory ({error}); give the job more, or make the problem smaller")
        sys.exit(2)
