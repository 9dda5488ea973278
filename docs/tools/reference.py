"""Write the reference pages from the commands, the keys and the docstrings."""

import dataclasses
import enum
import inspect
import json
import re
from pathlib import Path

import typer
from pydantic_core import PydanticUndefined

import ncfista_cli
from ncfista_cli import plugins, prox
from ncfista_cli.commands.app import app
from ncfista_cli.problems import PROBLEMS
from ncfista_cli.problems.regression.spec import LOSSES, TestArrays
from ncfista_cli.runs.problem_file import ProblemFileSpec
from ncfista_cli.specs.cluster import ClusterSpec, SchedulerOptions
from ncfista_cli.specs.constraints import ConstraintSpec
from ncfista_cli.specs.penalties import CONCAVE_PENALTIES, NmfPenaltySpec
from ncfista_cli.specs.references import ObservedFileRef, TripletsRef
from ncfista_cli.specs.regularizers import REGULARIZERS
from ncfista_cli.specs.solver import METHODS, SolverSpec
from ncfista_cli.specs.tuning import TuningSpec
from ncfista_cli.sweeps.spec import SweepFileSpec

FOLDER = Path(__file__).parents[1] / "reference"
_NOTICE = "<!-- `make docs-pages` writes this page from the code. -->"
# Only the built-in types override these.
_INTERNAL = ("assessed", "auto_method", "build_for", "constraint_rows", "default_start")
_INTERNAL += ("is_tuned", "tuner", "with_penalty")


def _escaped(text):
    """Outside backticks, Markdown would take these for a table, emphasis, a tag or a formula."""
    parts = re.split(r"(`[^`]*`)", text or "")
    return "".join(part if part[:1] == "`" else re.sub(r"([|*<$\[])", r"\\\1", part) for part in parts)


def _table(header, rows):
    lines = [header, ["---"] * len(header), *([_escaped(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) if rows else ""


def _command(name, command):
    rows, arguments = [], []
    for parameter in command.params:
        is_option, default = parameter.param_type_name == "option", parameter.default
        choices = "/".join(type(default)) if isinstance(default, enum.Enum) else ""
        value = (
            ""
            if getattr(parameter, "is_flag", False)
            else parameter.metavar or choices or parameter.name.upper()
        )
        spelling = ", ".join([*parameter.opts, *parameter.secondary_opts]) if is_option else ""
        arguments += [] if is_option else [value if parameter.required else f"[{value}]"]
        shown = "required" if parameter.required else f"`{default}`" if default else ""
        rows.append([f"`{f'{spelling} {value}'.strip()}`", shown, parameter.help])
    yield f"## {name}"
    yield _escaped(command.help)
    yield f"`{' '.join(['ncfista', name, *arguments])} [OPTIONS]`"
    yield _table(["Argument", "Default", "Meaning"], rows)


def commands():
    yield "# Commands"
    yield "`ncfista COMMAND --help` prints the same."
    yield "The [exit codes](../../formats/outputs.md#exit-codes) are common to all commands."
    for name, command in typer.main.get_command(app).commands.items():
        yield from _command(name, command)


def _keys(title, model):
    rows = []
    for name, field in sorted(model.model_fields.items(), key=lambda item: item[0] == "constraints"):
        has_default = field.default not in (None, PydanticUndefined, [], {}) and not hasattr(
            field.default, "model_dump"
        )
        default = f"`{json.dumps(field.default).strip(chr(34))}`" if has_default else ""
        if name != "type" or "Literal" in str(field.annotation):
            rows.append(
                [
                    f"`{field.alias or name}`",
                    "required" if field.is_required() else default,
                    field.description,
                ]
            )
    yield title
    yield _escaped(inspect.getdoc(model))
    yield _table(["Key", "Default", "Meaning"], rows)


def keys():
    yield "# Keys"
    yield "`ncfista list NAME` prints the keys of one type."
    yield "[The problem file](../../formats/problem.md) shows how they fit together."
    yield from _keys("## The problem file", ProblemFileSpec)
    for title, model in (
        ("solver", SolverSpec),
        ("tuning", TuningSpec),
        ("cluster", ClusterSpec),
        ("scheduler_options", SchedulerOptions),
    ):
        yield from _keys(f"### {title}", model)
    for title, registry in (
        ("Problem types", PROBLEMS),
        ("Losses", LOSSES),
        ("Concave penalties", CONCAVE_PENALTIES),
        ("Types of h", REGULARIZERS),
    ):
        yield f"## {title}"
        for name in registry:
            yield from _keys(f"### {name}", registry[name])
    yield "## Parts of a problem"
    parts = {
        "constraints": ConstraintSpec,
        "A regression's test": TestArrays,
        "The penalty of an NMF": NmfPenaltySpec,
    }
    for title, model in (parts | {"A file with options": ObservedFileRef, "Triplets": TripletsRef}).items():
        yield from _keys(f"### {title}", model)
    yield "## Methods"
    rows = [
        [f"`{name}`", f"`{entry.short}`" if entry.short else "", entry.summary]
        for name, entry in METHODS.items()
    ]
    yield _table(["Name", "Short name", "Method"], rows)
    yield from _keys("## The sweep file", SweepFileSpec)


def _signature(function):
    """Without the annotations, which name internal types."""
    parameters = (
        p.replace(annotation=p.empty)
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    )
    return str(inspect.Signature(list(parameters)))


def _entry(name, thing):
    is_ours = getattr(thing, "__module__", "").startswith("ncfista_cli") and not hasattr(
        thing, "__metadata__"
    )
    if not is_ours:
        return
    yield f"### {name}"
    if dataclasses.is_dataclass(thing) and thing.__dataclass_params__.frozen and name in ncfista_cli.__all__:
        yield "Fields: " + ", ".join(f"`{field.name}`" for field in dataclasses.fields(thing)) + "."
    elif inspect.isfunction(thing) or (
        inspect.isfunction(thing.__init__) and not hasattr(thing, "model_fields") and name != "Status"
    ):
        yield f"`{name}{_signature(thing)}`"
    yield _escaped(inspect.getdoc(thing))
    if name == "Status":
        yield "Values: " + ", ".join(f"`{status.value}`" for status in thing) + "."
    if name in ("Result", "Regularizer", "ProblemSpec", "RegularizerSpec", "Fitted", "Table"):
        owners = [owner for owner in reversed(thing.__mro__) if owner.__module__.startswith("ncfista_cli")]
        members = {key: getattr(thing, key, None) for owner in owners for key in vars(owner) if key[0] != "_"}
        rows = [
            [
                f"`{key}{'' if isinstance(member, property) else _signature(member)}`",
                " ".join(inspect.getdoc(member).split()),
            ]
            for key, member in members.items()
            if (inspect.isroutine(member) or isinstance(member, property))
            and inspect.getdoc(member)
            and key not in _INTERNAL
        ]
        yield _table(["Member", "Meaning"], rows)


def python():
    yield "# The Python interface"
    yield "[Your own f, h and problem types](../extending.md) shows these in use."
    for module in (ncfista_cli, prox, plugins):
        yield f"## {module.__name__}"
        for name in module.__all__:
            if not (module is plugins and name in prox.__all__):
                yield from _entry(name, getattr(module, name))


def pages():
    return {
        FOLDER / f"{page.__name__}.md": "\n\n".join(filter(None, [_NOTICE, *page()])) + "\n"
        for page in (commands, keys, python)
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
