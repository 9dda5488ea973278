"""What a table is read as: a grid of numbers, a list of ratings or of ids, or typed columns."""

from typing import Any

import numpy as np

from ncfista_cli.data.names import Labelled
from ncfista_cli.data.source import Purpose
from ncfista_cli.data.tables.column_roles import named_roles
from ncfista_cli.data.tables.grid import data_columns, read_grid
from ncfista_cli.data.tables.id_column import read_ids
from ncfista_cli.data.tables.number_text import is_missing, is_word, value_of
from ncfista_cli.data.tables.ratings import holds_times, read_ratings
from ncfista_cli.data.tables.rows import Lines, Outline
from ncfista_cli.data.tables.typed import read_typed


def read(table: Outline, purpose: Purpose) -> Any:
    if purpose == "table":
        # What a column is depends on all its rows, so a window is left to its caller.
        return table if table.source.window else read_typed(table)
    if purpose == "pairs":
        return read_ratings(table, with_values=False)
    if purpose == "ids":
        return Labelled(_read_ids(table))
    if (table.source.options.layout or _layout(table, purpose)) == "ratings":
        return read_ratings(table)
    return read_grid(table, purpose)


def _read_ids(table: Outline) -> Any:
    is_plain = table.source.options.columns or not table.header
    positions = table.selected(table.used) if is_plain else data_columns(table)
    batches, lines = list(table.batches()), Lines()
    lines.parts += [batch.lines for batch in batches]
    count = sum(map(len, lines.parts))
    chunks = [batch.columns[position] for position in positions for batch in batches]
    if len(positions) > 1 and count > 1:
        raise table.source.fault(f"expected one column of ids, found {len(positions)}; `columns` picks one")
    codes, ids = read_ids(chunks, table.source, lambda at: table.place(lines[at % count]))
    return np.asarray(ids[codes])


def _is_id(cell: str) -> bool:
    value = value_of(cell)
    return value is None or value % 1 == 0


def _layout(table: Outline, purpose: Purpose) -> str:
    """Which of the two a table is. A wrong guess would solve another problem, so doubt is an error."""
    columns = table.selected(table.unlabelled_columns())
    if table.source.options.columns:
        return "ratings" if purpose in ("observed", "any") and len(columns) == 3 else "matrix"
    named = len(named_roles(table.header or []))
    pairs = [[row.cells[position] for position in columns[:2]] for row in table.sample]
    share_with_ids = sum(all(map(_is_id, pair)) for pair in pairs) / len(pairs)
    timed = len(columns) == 4 and share_with_ids == 1 and holds_times(table.column(columns[3]))
    surely_ratings = named == 3 or timed or (len(columns) > 2 and table.delimiter == "::")
    has_text_ids = len(columns) > 2 and all(is_word(pair[1]) for pair in pairs)
    if purpose == "observed":
        layout = (
            "ratings" if surely_ratings or named > 1 else _observed_layout(table, columns, share_with_ids)
        )
    elif purpose == "any":
        plausible = len(columns) in (3, 4) and share_with_ids == 1
        layout = "ratings" if surely_ratings or has_text_ids else None if plausible else "matrix"
    else:
        layout = None if surely_ratings else "matrix"
    if layout is None:
        raise table.source.fault(
            "this could be a list of ratings (row id, column id, value) or a matrix; "
            f"write {table.source.setting('layout: ratings')} or `layout: matrix`"
        )
    return layout


def _observed_layout(table: Outline, columns: list[int], share_with_ids: float) -> str | None:
    if len(columns) < 3:
        if share_with_ids == 1:
            raise table.source.fault(
                f"has {len(columns)} column(s), but ratings need three: row id, column id and value; "
                "set `delimiter` if it was not found, or `layout: matrix`"
            )
        return "matrix"
    first, second, *others = (table.column(position) for position in columns)
    if any(map(is_word, second)):
        return "ratings"
    gaps = [sum(map(is_missing, column)) for column in (first, second, *others)]
    if len(columns) > 4:
        return "matrix" if share_with_ids < 0.9 or (sum(map(bool, gaps)) > 2 and not table.header) else None
    if share_with_ids >= 0.9:
        # Gaps in a fourth column of numbers suggest a matrix whose first columns happen to be full.
        return None if any(gaps[3:]) and not table.header and not any(map(is_word, others[1])) else "ratings"
    fractions = sum(not _is_id(cell) and not is_missing(cell) for cell in first + second)
    scattered_gaps = sum(map(bool, gaps)) > 1 and share_with_ids <= 0.75
    return "matrix" if 4 * fractions >= len(first) or scattered_gaps else None
