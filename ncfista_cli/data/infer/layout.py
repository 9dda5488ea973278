"""Whether a table is a matrix or a list of ratings."""

from ncfista_cli.data.diagnostics import RATINGS_OR_MATRIX, Remedy
from ncfista_cli.data.infer.ratings import holds_times, roles_in_training
from ncfista_cli.data.infer.signs import SAMPLE_COLUMNS, named_roles
from ncfista_cli.data.tables.numbers import is_missing, is_word, value_of
from ncfista_cli.data.tables.table import Table


def _is_id(cell: str) -> bool:
    value = value_of(cell)
    return value is None or value % 1 == 0


def find_layout(table: Table) -> str:
    """Which of the two a table is. A wrong guess would solve another problem, so ambiguity is an error."""
    purpose, like = table.source.purpose, table.source.like
    if table.source.options.layout or purpose == "pairs":
        return "ratings" if purpose == "pairs" else str(table.source.options.layout)
    # pandas stores a series of ratings with the two ids as its index.
    if purpose == "observed" and (
        len(roles_in_training(table)) == 3 or (table.index_width, table.width) == (2, 3)
    ):
        return "ratings"
    columns = table.selected(table.data_columns)
    if table.source.options.columns:
        return "ratings" if purpose in ("observed", "any") and len(columns) == 3 else "matrix"
    named = len(named_roles((table.header or [])[:SAMPLE_COLUMNS]))
    pairs = list(zip(*map(table.sample, columns[:2]), strict=True)) or [()]
    share_with_ids = sum(all(map(_is_id, pair)) for pair in pairs) / len(pairs)
    timed = len(columns) == 4 and share_with_ids == 1 and holds_times(table.sample(columns[3]))
    surely_ratings = named == 3 or timed or (len(columns) > 2 and table.delimiter == "::")
    has_text_ids = len(columns) > 2 and all(is_word(pair[1]) for pair in pairs)
    # More columns under other names are those of a table of several types.
    has_text_ids = has_text_ids and (len(columns) <= 4 or named > 1 or not table.header)
    if purpose == "observed":
        layout = (
            "ratings" if surely_ratings or named > 1 else _observed_layout(table, columns, share_with_ids)
        )
    elif purpose == "any":
        plausible = len(columns) in (3, 4) and share_with_ids == 1
        layout = "ratings" if surely_ratings or has_text_ids else None if plausible else "matrix"
    else:
        layout = None if surely_ratings else "matrix"
    if layout is None and like and like.layout in ("matrix", "ratings"):
        return like.layout
    if layout is None:
        cause = "this could be a list of ratings (row id, column id, value) or a matrix"
        raise table.source.fault(cause, None, RATINGS_OR_MATRIX)
    return layout


def _observed_layout(table: Table, columns: list[int], share_with_ids: float) -> str | None:
    if len(columns) < 3:
        if share_with_ids == 1:
            cause = f"has {len(columns)} column(s), but ratings need three: row id, column id and value"
            remedy = Remedy("set {} if it was not found, or {}", "delimiter", ("layout", "matrix"))
            raise table.source.fault(cause, None, remedy)
        return "matrix"
    first, second, *others = (table.sample(position) for position in columns[:SAMPLE_COLUMNS])
    if any(map(is_word, second)):
        return "ratings"
    missing_counts = [sum(map(is_missing, column)) for column in (first, second, *others)]
    if len(columns) > 4:
        return (
            "matrix"
            if share_with_ids < 0.9 or (sum(map(bool, missing_counts)) > 2 and not table.header)
            else None
        )
    if share_with_ids >= 0.9:
        # Missing values in a fourth column of numbers suggest a matrix whose first columns happen to be full.
        return (
            None
            if any(missing_counts[3:]) and not table.header and not any(map(is_word, others[1]))
            else "ratings"
        )
    fractions = sum(not _is_id(cell) and not is_missing(cell) for cell in first + second)
    is_scattered = sum(map(bool, missing_counts)) > 1 and share_with_ids <= 0.75
    return "matrix" if 4 * fractions >= len(first) or is_scattered else None
