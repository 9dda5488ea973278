"""The columns of a table that is wanted as a matrix. Every one is numbers, but for row names and ids."""

from ncfista_cli.data.diagnostics import Remedy, listed
from ncfista_cli.data.infer.decimal_mark import find_notation
from ncfista_cli.data.infer.header import HEADER_OR_NOT
from ncfista_cli.data.infer.signs import COUNTER_NAMES, counts_from, is_mostly_distinct, names_an_id
from ncfista_cli.data.infer.summary import summarise
from ncfista_cli.data.infer.totals import summary_rows
from ncfista_cli.data.schema import Column, Schema
from ncfista_cli.data.tables.numbers import is_missing, is_word, value_of
from ncfista_cli.data.tables.spellings import split_amount
from ncfista_cli.data.tables.table import Table

_FEWEST_ROWS_THAT_COUNT = 5


def holds_ids(table: Table, position: int) -> bool:
    if table.source.options.index is False or not names_an_id(table.names[position]):
        return False
    cells = [cell for cell in table.sample(position) if not is_missing(cell)]
    are_whole = all((value_of(cell) or 0) % 1 == 0 for cell in cells)
    return are_whole and len(cells) > 2 and is_mostly_distinct(len(set(cells)), max(4, len(cells)))


def _label_columns(table: Table) -> range:
    """The first columns that surely are no data."""
    first = table.used.start
    if table.index_columns or table.source.options.index is False or len(table.used) == 1:
        return table.index_columns
    return table.used[: int(all(map(is_word, table.sample(first))) or holds_ids(table, first))]


def number_columns(table: Table) -> list[int]:
    """The columns that the user lists, or else all in use but labels, ids and the excluded ones."""
    source, first, labels = table.source, table.used.start, _label_columns(table)
    columns = table.selected(table.used)
    if source.options.columns:
        return columns
    if source.options.index is None and first in columns and len(table.used) > 1:
        cells = table.sample(first)
        is_header_open = not table.header and source.options.header is None and not source.like
        if labels and is_header_open and len(cells) > 1:
            cause = "the first column holds labels, so this row may be a header of numbers, or data"
            raise source.fault(cause, table.place(0), HEADER_OR_NOT)
        counts = len(cells) >= _FEWEST_ROWS_THAT_COUNT and counts_from(cells, 0, 1)
        if not labels and (counts or table.names[first].casefold() in COUNTER_NAMES):
            remedy = Remedy(
                "write {} to leave it out, or {} if it is data", ("index", True), ("index", False)
            )
            raise source.fault("the first column may only number the rows", None, remedy)
    ids = [k for k in columns if k not in table.index_columns and holds_ids(table, k)]
    columns = [k for k in columns if k not in labels]
    if not set(columns) - set(ids):
        return columns
    if numeric := [table.names[k] for k in ids if not all(map(is_word, table.sample(k)))]:
        remedy = Remedy("{} reads them as data", ("index", False))
        source.warn(f"left out {listed(numeric)}: ids, not measurements", remedy)
    return [k for k in columns if k not in ids]


def infer_matrix(table: Table, whole: Table) -> Schema:
    """`whole` is the table with its empty rows."""
    source, first, is_listed = table.source, table.used.start, bool(table.source.options.columns)
    # An empty row or column is one without observations, and dropping it would renumber the others.
    keeps_places = source.purpose in ("observed", "masked")
    if source.purpose == "incomplete" and (whole.height, whole.width) != (table.height, len(table.used)):
        summaries = summarise(table, number_columns(table), source.notation(source.options.decimal or "."))
        keeps_places = any(not own.n_words and own.n_numbers < table.height for own in summaries)
    if keeps_places and not table.header and table.inner_columns:
        table, first = table.with_margins(), 0
    if not (positions := number_columns(table)):
        raise source.fault("has no column besides the row labels", None, Remedy("remove {}", "index"))
    labels = list(_label_columns(table) or table.used[: table.names[first].casefold() in COUNTER_NAMES])
    labels = [k for k in labels if k not in positions]
    footer = () if first in positions else summary_rows(table, strict=bool(labels) and not is_listed)
    columns = {k: Column(table.names[k], k, "excluded", "the reference leaves it out") for k in table.used}
    for k in set(table.selected(table.used)) - set(positions):
        columns[k] = Column(table.names[k], k, "id", "it holds ids")
    if labels and _name_rows(table, labels, is_listed):
        columns |= {k: Column(table.names[k], k, "row names", "it names the rows", "text") for k in labels}
        are_amounts = all(split_amount(cell) and is_word(cell) for cell in table.sample(first))
        if are_amounts and not (table.index_columns or is_listed):
            cause = f"the column {table.names[first]!r} names the rows, since its numbers have units"
            source.warn(cause, Remedy("remove those if it is data, or confirm it with {}", ("index", True)))
    elif labels and columns[first].role != "excluded":
        name, levels = table.names[first], listed(table.distinct(first)[1], 3)
        columns[first] = Column(name, first, "excluded", "a matrix holds only numbers", "category")
        source.warn(f"left out the column {name!r}: it holds categories ({levels}), not numbers")
    features = [Column(table.names[k], k, "feature", "it holds numbers") for k in positions]
    others = [columns[k] for k in sorted(columns.keys() - set(positions))]
    keeps_empty_rows = keeps_places and (not labels or is_listed)
    notation = find_notation(table, positions)
    return Schema(
        "matrix", (*others, *features), notation, summary_rows=footer, keeps_empty_rows=keeps_empty_rows
    )


def _name_rows(table: Table, labels: list[int], is_listed: bool) -> bool:
    """Whether the labels name the rows. Those that mostly repeat are categories."""
    is_pivot = table.source.purpose == "observed" and bool(table.header) and not is_listed
    if is_pivot or table.source.options.index or len(labels) > 1:
        return True
    return is_mostly_distinct(len(table.distinct(labels[0])[1]), table.height)
