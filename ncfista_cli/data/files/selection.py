"""The options `columns` and `exclude`, which mean the same in every format."""

import re
from collections.abc import Iterable, Sequence

from ncfista_cli.data.align import find
from ncfista_cli.data.diagnostics import Remedy
from ncfista_cli.data.files.source import Source
from ncfista_cli.errors import suggestion

_RANGE = re.compile(r"\s*([1-9][0-9]{0,17})\s*-\s*([1-9][0-9]{0,17})\s*")


def _positions(source: Source, option: str, names: Sequence[str] | None, width: int) -> list[int]:
    """The columns that `columns` or `exclude` lists. A name that looks like a range is still a name."""
    positions: list[int] = []
    for column in getattr(source.options, option) or []:
        is_position = isinstance(column, int) and column <= width
        named = [] if is_position else find(str(column), names or [])
        if isinstance(column, int) and not named:
            first = last = column
        elif len(named) == 1 or (named and option == "exclude"):
            positions += named
            continue
        elif not named and (span := _RANGE.fullmatch(column)) and int(span[1]) <= int(span[2]):
            first, last = int(span[1]), int(span[2])
        else:
            hint = suggestion(str(column), names[:200]) if names else "there is no header; use numbers"
            raise source.fault(f"no single column is named {column!r}; {'use numbers' if named else hint}")
        if last > width:
            raise source.fault(
                f"there is no column {last}, as there are {width}", None, Remedy("correct {}", option)
            )
        positions += range(first - 1, last)
    return positions


def selected(source: Source, names: Sequence[str] | None, width: int, default: Iterable[int]) -> list[int]:
    """The positions in `columns`, or else the default ones, without those in `exclude`."""
    excluded = set(_positions(source, "exclude", names, width))
    kept = [k for k in _positions(source, "columns", names, width) or default if k not in excluded]
    if excluded and not kept:
        raise source.fault("no column is left", None, Remedy("correct {}", "exclude"))
    return kept
