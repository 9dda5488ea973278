"""Which rows of a table are data, and what they are called."""

import numpy as np

from ncfista_cli.data.align import near_twins, twins_warning
from ncfista_cli.data.arrays.ids import MAX_ID_CHARACTERS, Ids, ids_from_text
from ncfista_cli.data.schema import Schema
from ncfista_cli.data.tables.arrow import as_integers, in_one_piece, to_texts
from ncfista_cli.data.tables.table import Table


def data_rows(table: Table, schema: Schema) -> Table:
    """The table without its empty rows, and without those at the foot that sum up the others."""
    table = table if schema.keeps_empty_rows else table.without(table.empty_rows)
    window, count = table.source.window, table.height
    if not schema.summary_rows or (window and window.rows.stop < window.of_rows):
        return table
    last_labels = to_texts(table.column(table.used.start)[max(0, count - len(schema.summary_rows)) :])
    for label in reversed(last_labels):
        if label.strip() not in schema.summary_rows:
            break
        count -= 1
    return table.without(np.arange(count, table.height))


def row_names(table: Table, schema: Schema) -> Ids | None:
    """The levels of an index of several are joined by slashes."""
    source, positions = table.source, [column.position for column in schema.having("row names")]
    if not positions:
        if (index := table.range_index) is None or table.has_default_index:
            return None
        return np.asarray(index.start + index.step * (np.array(table.lines) - 1))
    integers = as_integers(in_one_piece(table.column(positions[0])))
    if integers is not None and len(positions) == 1:
        return np.array(integers)
    levels = [np.array(texts, object)[codes] for codes, texts in map(table.distinct, positions)]
    names = list(map(" / ".join, zip(*levels, strict=True)))
    if max(map(len, names)) > MAX_ID_CHARACTERS:
        return None
    if twins := near_twins(names):
        source.warn(twins_warning(twins, "row names"))
    if (n_distinct := len(set(names))) < len(names):
        source.note(f"the {len(names):,} rows have only {n_distinct:,} different names")
    return ids_from_text(names, source)
