"""A problem file to start from, suggested by the data."""

import sys
import textwrap
from pathlib import Path
from typing import Any

import yaml

from ncfista_cli.data.arrays.sparse import dimensions
from ncfista_cli.data.convert.contents import ArrayInfo, Arrays
from ncfista_cli.data.inputs import Inputs
from ncfista_cli.errors import InputError
from ncfista_cli.problems import PROBLEMS
from ncfista_cli.problems.spec import Starter

_HEAD = (
    "A problem to start from. `ncfista list` shows every type and key.",
    "Paths are relative to the folder in which this file is saved.",
)
_WIDTH = 108


def starter_of_type(name: str, arrays: Arrays) -> str:
    """The problem file that this type suggests."""
    name = PROBLEMS.name_of(name)
    if (starter := PROBLEMS[name].starter_for(arrays)) is None:
        held = "; ".join(map(_described, list(arrays.values())[:8]))
        raise InputError(f"the data ({held}) do not suit {name}; `ncfista list` shows the keys that it needs")
    return _file(name, starter, [], None)


def starter_problem(data: Path, written: list[ArrayInfo]) -> str:
    """The problem file of the type that has the strongest evidence, for what a conversion has written."""
    arrays = Arrays(written, Inputs(Path(), str(data)), None, is_asked=False)
    offers = {name: offer for name in PROBLEMS if (offer := _offer(name, arrays))} or {
        "nmf": Starter({"X": "/NAME", "rank": 1}, comments={"X": "no matrix was found; name one here"})
    }
    # Of equals the last wins, so that a plugin comes before the built-in types.
    best = max(reversed(offers), key=lambda name: offers[name].evidence)
    held = ["The data file holds:", *(f"  {_described(array)}" for array in written)]
    return _file(best, offers[best], held, data)


def _offer(name: str, arrays: Arrays) -> Starter | None:
    try:
        return PROBLEMS[name].starter_for(arrays)
    except InputError:
        # A plugin's author must hear of a fault in it.
        if not PROBLEMS[name].__module__.startswith("ncfista_cli."):
            raise
        return None


def _described(array: ArrayInfo) -> str:
    return f"{_as_yaml(array)}: {dimensions(array.shape)}, {array.kind}"


def _file(name: str, starter: Starter, held: list[str], data: Path | None) -> str:
    notes = (
        line
        for note in starter.notes
        for line in textwrap.wrap(_comment(note), _WIDTH, subsequent_indent="      ", break_on_hyphens=False)
    )
    lines = [*(f"# {line}" for line in (*_HEAD, *held, *notes)), "version: 1"]
    lines += [f"data: {_quoted(data.as_posix())}"] if data else []
    lines.append("problem:")
    for key, value in {"type": name, **starter.keys}.items():
        line, comment = f"  {key}: {_as_yaml(value)}", starter.comments.get(key)
        lines.append(f"{line:<28}  # {_comment(comment)}" if comment else line)
    if len(starter.tuning) > 1:
        lines.append("# You may use one of the following lines, whichever suits what you will predict.")
    for key, value, advice in starter.tuning:
        lines += [f"# {_comment(advice)}", f"# tuning: {{{key}: {_as_yaml(value)}}}"]
    return "\n".join(lines) + "\n"


def _comment(text: str) -> str:
    """On one line, so that no name can end the comment."""
    return "".join(char if _is_printable(char) else char.encode("unicode_escape").decode() for char in text)


def _quoted(text: str) -> str:
    """On one line, with only what would not print as an escape."""

    def escaped(char: str) -> str:
        return yaml.safe_dump(char, default_style='"').strip()[1:-1]

    return '"' + "".join(c if _is_printable(c) and c not in '"\\' else escaped(c) for c in text) + '"'


def _is_printable(char: str) -> bool:
    """A problem file is read as UTF-8, so where the output is in another encoding, only ASCII survives."""
    is_utf8 = (sys.stdout.encoding or "utf-8").lower().replace("-", "") == "utf8"
    return char.isprintable() and (is_utf8 or char.isascii())


def _as_yaml(value: Any) -> str:
    if isinstance(value, ArrayInfo):
        if value.ref.keys() - {"file", "dataset"}:
            return _as_yaml(value.ref)
        return _quoted(":".join(value.ref[key] for key in ("file", "dataset") if key in value.ref))
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_as_yaml(part)}" for key, part in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_as_yaml, value)) + "]"
    if isinstance(value, str) and not (value.isidentifier() and all(map(_is_printable, value))):
        return _quoted(str(value))
    plain = value.item() if hasattr(value, "item") else value
    return yaml.safe_dump([plain], default_flow_style=True, allow_unicode=True, width=sys.maxsize).strip()[
        1:-1
    ]
