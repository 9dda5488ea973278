"""A table with one (row id, column id, value) a line."""

import re
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array
from ncfista_cli.data.ids import Ids
from ncfista_cli.data.memory import Growth
from ncfista_cli.data.observations import NoEntries, Triplets
from ncfista_cli.data.tables.arrow import from_numpy, to_texts
from ncfista_cli.data.tables.column_roles import COLUMN, ROW, TIME, VALUE, named_roles, role_of
from ncfista_cli.data.tables.id_column import read_ids
from ncfista_cli.data.tables.number_text import NumberReader, is_missing
from ncfista_cli.data.tables.outline import counts_from
from ncfista_cli.data.tables.rows import Batch, Lines, Outline

_UNIX_TIME = re.compile(r"[1-9][0-9]{8}([0-9]|[0-9]{4})?")


def holds_times(cells: list[str]) -> bool:
    return all(map(_UNIX_TIME.fullmatch, cells))


def _positions(table: Outline, roles: tuple[str, ...]) -> list[int]:
    """The column of each role: as the user says, else as the header says, else in order."""
    source, columns = table.source, table.selected(table.unlabelled_columns())
    if source.options.columns:
        if len(set(columns)) < len(roles) or len(columns) > 3:
            raise source.fault(f"`columns` must name {len(roles)} different columns: {', '.join(roles)}")
        return columns[: len(roles)]
    if len(columns) < len(roles):
        raise source.fault(
            f"has {len(columns)} column(s) but needs these: {', '.join(roles)}; check `delimiter`"
        )
    found = _by_name(table.header, columns, roles) if table.header else _in_order(table, columns, roles)
    if found is None:
        among = f" among {', '.join(table.header[c] for c in columns[:12])}" if table.header else ""
        example = source.setting(f"columns: {list(range(1, len(roles) + 1))}")
        raise source.fault(
            f"cannot tell which columns{among} hold the {', '.join(roles)}; "
            f"list them in that order, by name or number, as in {example}"
        )
    return found


def _by_name(header: list[str], columns: list[int], roles: tuple[str, ...]) -> list[int] | None:
    named = {role: [c for c in columns if role_of(header[c]) == role] for role in roles}
    unnamed = [c for c in columns if role_of(header[c]) is None]
    open_roles = [role for role in roles if not named[role]]
    if any(len(found) > 1 for found in named.values()) or len(unnamed) < len(open_roles):
        return None
    # A table of pairs may well carry its values along.
    spare = 1 if VALUE not in roles and VALUE not in named_roles(header) else 0
    if open_roles and len(unnamed) > len(open_roles) + spare:
        return None
    return [named[role][0] if named[role] else unnamed.pop(0) for role in roles]


def _in_order(table: Outline, columns: list[int], roles: tuple[str, ...]) -> list[int] | None:
    if len(columns) > 3 and table.source.options.index is None:
        first, third, fourth = (table.column(columns[k]) for k in (0, 2, 3))
        numbered = len(first) > 2 and counts_from(first, 0, 1) and not holds_times(fourth)
        if numbered or holds_times(third):
            return None
    return columns[: len(roles)]


def _check_unnamed_header(table: Outline, positions: list[int], ids: list[Ids]) -> None:
    """A line of text whose names also occur as ids below it is a rating with a mistake in its value."""
    header = table.header
    if not header or table.source.options.header or named_roles(header) or TIME in map(role_of, header):
        return
    recur = any(
        header[position] in column.astype(str) for position, column in zip(positions, ids, strict=False)
    )
    if recur or is_missing(header[positions[2]]):
        cause = f"{header[positions[2]][:40]!r} is not a number; correct it, or set `header: true`"
        raise table.source.fault(cause, table.first_line - 1)


def _with_values(batch: Batch, position: int, numbers: NumberReader, table: Outline) -> tuple[Batch, Array]:
    """The batch's values. With `missing`, a line without one is no rating, and is left out."""
    cells, place = batch.columns[position], table.places(batch.lines, [position])
    values = numbers.read(cells, place)
    wrong = np.isinf(values) if table.source.options.missing else ~np.isfinite(values)
    if wrong.any():
        at = int(wrong.argmax())
        raise table.source.fault(
            f"the value is {to_texts(cells[at : at + 1])[0].strip() or 'missing'}; give a finite number, "
            "leave such lines out with `missing: NA`, or set `layout: matrix` if this is a matrix with gaps",
            place(at),
        )
    if (kept := values == values).all():
        return batch, values
    columns = [column.filter(from_numpy(kept)) for column in batch.columns]
    return Batch(columns, np.asarray(batch.lines)[kept].tolist()), values[kept]


def read_ratings(table: Outline, with_values: bool = True) -> Triplets:
    """Without values, the ids alone, in file order."""
    source, roles = table.source, (ROW, COLUMN, VALUE)[: 2 + with_values]
    positions, numbers = _positions(table, roles), NumberReader(source, table.delimiter)
    role_at = dict(zip(positions, roles, strict=True))
    source.found.columns += [(table.name(k), role_at.get(k, "left out")) for k in table.used]
    chunks: tuple[list[Any], list[Any]] = [], []
    parts, lines, growth, count = [], Lines(), Growth(str(source)), 0
    for batch in table.batches():
        count += len(batch.lines)
        growth.add(16 * len(batch.lines) + sum(batch.columns[k].nbytes for k in positions), batch.lines[-1])
        if with_values:
            batch, values = _with_values(batch, positions[2], numbers, table)
            parts.append(values)
        lines.parts.append(batch.lines)
        for column, position in zip(chunks, positions, strict=False):
            column.append(batch.columns[position])
    numbers.finish()
    if not (kept := sum(map(len, lines.parts))):
        raise NoEntries(f"{source}: has no observed entries")
    if kept < count:
        source.note(f"{count - kept:,} {table.unit}s without a value are left out")

    def place(at: int) -> str:
        return table.place(lines[at])

    (rows, row_ids), (cols, col_ids) = (read_ids(column, source, place) for column in chunks)
    if not with_values:
        return Triplets(rows, cols, np.empty(0), row_ids, col_ids)
    _check_unnamed_header(table, positions, [row_ids, col_ids])
    return Triplets.from_codes(rows, cols, np.concatenate(parts), row_ids, col_ids, str(source), place)
