"""Which columns of a list of ratings hold the row id, the column id and the value."""

import re

from ncfista_cli.data.diagnostics import Place, Remedy, listed
from ncfista_cli.data.infer.decimal_mark import find_notation
from ncfista_cli.data.infer.signs import COLUMN, ROW, TIME, VALUE, counts_from, named_roles, role_of
from ncfista_cli.data.schema import Column, Role, Schema
from ncfista_cli.data.tables.numbers import is_missing
from ncfista_cli.data.tables.table import Table

_UNIX_TIME = re.compile(r"[1-9][0-9]{8}([0-9]|[0-9]{4})?")


def holds_times(cells: list[str]) -> bool:
    return all(map(_UNIX_TIME.fullmatch, cells))


def roles_in_training(table: Table) -> dict[int, Role]:
    """The roles, by position, of the columns of a later file that the training data had too."""
    like = table.source.like
    if like is None or like.layout != "ratings" or like.has_header != bool(table.header):
        return {}
    columns = like.having(ROW, COLUMN, VALUE)
    if not like.has_header:
        return {c.position: c.role for c in columns} if len(like.columns) == len(table.used) else {}
    roles = {column.name.casefold(): column.role for column in columns}
    return {k: roles[table.names[k].casefold()] for k in table.used if table.names[k].casefold() in roles}


def infer_ratings(table: Table) -> Schema:
    """A list of pairs needs no values."""
    source = table.source
    roles: tuple[Role, ...] = (ROW, COLUMN) if source.purpose == "pairs" else (ROW, COLUMN, VALUE)
    known = {} if source.options.columns else roles_in_training(table)
    positions, reason = _positions(table, roles, known)
    is_transposed = source.options.transpose
    if source.like and not {ROW, COLUMN}.isdisjoint(known.values()):
        is_transposed = source.like.is_transposed
    if VALUE in roles and not known:
        _check_header(table, positions)
    columns = [Column(table.names[k], k, role, reason) for k, role in zip(positions, roles, strict=True)]
    others = (k for k in table.used if k not in positions)
    columns += (Column(table.names[k], k, "excluded", "ratings need three columns") for k in others)
    return Schema("ratings", tuple(columns), find_notation(table, positions[2:]), is_transposed=is_transposed)


def _positions(table: Table, roles: tuple[Role, ...], known: dict[int, Role]) -> tuple[list[int], str]:
    """The column of each role, and the reason: the user's list, the training data, names or the order."""
    source = table.source
    # pandas stores a series of ratings with the two ids as its index.
    has_ids_as_index = table.index_width and (table.index_width > 1 or len(table.data_columns) < len(roles))
    columns = table.selected(table.used if has_ids_as_index else table.data_columns)
    if source.options.columns:
        if len(set(columns)) < len(roles) or len(columns) > 3:
            cause = f"needs {len(roles)} different columns: {', '.join(roles)}"
            raise source.fault(cause, None, Remedy("correct {}", "columns"))
        return columns[: len(roles)], "`columns` lists it"
    if len(columns) < len(roles):
        cause = f"has {len(columns)} column(s) but needs these: {', '.join(roles)}"
        raise source.fault(cause, None, Remedy("check {}", "delimiter"))
    if set(roles) <= set(known.values()) and len(set(known.values())) == len(known):
        return [k for role in roles for k in known if known[k] == role], "it had that role in training"
    named = {k: known.get(k) or (role_of(table.names[k]) if table.header else None) for k in columns}
    found = _by_name(named, roles) if table.header else _in_order(table, columns, roles)
    example = Remedy(
        "list them in that order, by name or number, as in {}", ("columns", [1, 2, 3][: len(roles)])
    )
    if found is None:
        among = f" among {', '.join(table.names[k] for k in columns[:12])}" if table.header else ""
        raise source.fault(f"cannot tell which columns{among} hold the {', '.join(roles)}", None, example)
    if not table.header or sum(named[k] is None for k in found) < 2:
        return found, "its name says so" if table.header else "it stands in that place"
    taken = f"{listed([table.names[k] for k in found])} are taken for the {', '.join(roles)}"
    # In training, a wrong order of the two ids only transposes the matrix.
    is_harmless = source.like is None and (VALUE in named.values() or len(found) == 2)
    (source.note if is_harmless else source.warn)(taken, Remedy("{} sets another order", "columns"))
    return found, "it stands in that place"


def _by_name(named: dict[int, str | None], roles: tuple[Role, ...]) -> list[int] | None:
    having = {role: [k for k in named if named[k] == role] for role in roles}
    unnamed, open_roles = [k for k in named if named[k] is None], [role for role in roles if not having[role]]
    if any(len(found) > 1 for found in having.values()) or len(unnamed) < len(open_roles):
        return None
    # A table of pairs may well carry its values along.
    spare = 1 if VALUE not in roles and VALUE not in named.values() else 0
    if open_roles and len(unnamed) > len(open_roles) + spare:
        return None
    return [having[role][0] if having[role] else unnamed.pop(0) for role in roles]


def _in_order(table: Table, columns: list[int], roles: tuple[Role, ...]) -> list[int] | None:
    if len(columns) > 3 and table.source.options.index is None:
        first, third, fourth = (table.sample(columns[k]) for k in (0, 2, 3))
        numbered = len(first) > 2 and counts_from(first, 0, 1) and not holds_times(fourth)
        if numbered or holds_times(third):
            return None
    return columns[: len(roles)]


def _check_header(table: Table, positions: list[int]) -> None:
    """A line of text whose names also occur as ids below it is a rating with a mistake in its value."""
    header = table.header
    if not header or not table.inner_columns or table.source.options.header:
        return
    if named_roles(header) or TIME in map(role_of, header):
        return
    if is_missing(header[positions[2]]) or any(header[k] in table.distinct(k)[1] for k in positions[:2]):
        place = Place(table.lines[0] - 1, table.unit)
        remedy = Remedy("correct it, or set {}", ("header", True))
        raise table.source.fault(f"{header[positions[2]][:40]!r} is not a number", place, remedy)
