"""`ncfista check`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import typer

from ncfista_cli.commands import options

if TYPE_CHECKING:
    from ncfista_cli.data.inputs import Inputs

_MOST_NAMES = 30


def _what_was_read(inputs: "Inputs") -> Iterator[tuple[str, str]]:
    from ncfista_cli.arrays import describe
    from ncfista_cli.data.diagnostics import listed

    for key, digest in inputs.digests.items():
        yield key, describe(tuple(digest.shape))
        by_role: dict[str, list[str]] = {}
        for column in inputs.schemas[key].final_columns() if key in inputs.schemas else ():
            by_role.setdefault(column.description, []).append(column.name)
        yield from (("", f"  {role}: {listed(names, _MOST_NAMES)}") for role, names in by_role.items())
    yield from (("note", note) for note in inputs.notes)


def check(
    problem: options.ProblemPath, assignments: options.Assignments = None, plugins: options.Plugins = None
) -> None:
    """Show what a problem reads, and test its derivatives. Nothing is solved."""
    import numpy as np

    from ncfista_cli.data.memory import available_bytes, format_bytes
    from ncfista_cli.display.text import aligned, number, show, warn
    from ncfista_cli.runs.gradient_test import GRADIENT_TOLERANCE, derivative_errors
    from ncfista_cli.runs.stages import make_driver
    from ncfista_cli.runs.tuning import tuner_of

    instance = options.load(problem, plugins, options.overrides_of(assignments))
    warn(instance.inputs.warnings)
    driver, tuner = make_driver(instance), tuner_of(instance)
    warn(instance.problem.cautions)
    errors = derivative_errors(
        instance.problem, instance.start(), np.random.default_rng(instance.settings.seed)
    )
    verdict = {True: "agrees with", False: "is WRONG: it disagrees with"}
    verdicts = [
        (
            derivative,
            f"{verdict[error <= GRADIENT_TOLERANCE]} differences of {function} (relative error {error:.1e})",
        )
        for derivative, function, error in errors
    ]
    workspace = format_bytes(instance.problem.workspace_bytes())
    show(
        *aligned(
            [
                ("type", instance.spec.problem.type),
                *_what_was_read(instance.inputs),
                *((name, f"{size:,}") for name, size in instance.problem.sizes().items()),
                ("method", instance.settings.method),
                ("tolerance", number(driver.progress.tolerance))
                if tuner is None
                else ("penalty", f"to be chosen among up to {tuner.standing(tuner.start()).most} weights"),
                (
                    "memory",
                    f"about {workspace} besides the data, of {format_bytes(available_bytes())} available",
                ),
                *verdicts,
            ]
        )
    )
    raise typer.Exit(0 if all(error <= GRADIENT_TOLERANCE for *_, error in errors) else 1)
