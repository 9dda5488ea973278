"""What stands around the numbers of a table: names of rows, ids, and totals."""

import re
from collections.abc import Sequence

import numpy as np

from ncfista_cli.arrays import Array, Indices
from ncfista_cli.data.ids import MAX_ID_CHARACTERS, Ids, ids_from_text
from ncfista_cli.data.names import listed, near_twins, twins_warning
from ncfista_cli.data.source import Source
from ncfista_cli.data.tables.column_roles import TOTAL_NAME
from ncfista_cli.data.tables.rows import Lines, Outline

_SUMMARY_NAME = re.compile(rf"{TOTAL_NAME.pattern}|(mean|average|avg|median|sd|std|stdev|min|max):?")


def is_mostly_distinct(n_distinct: int, n_cells: int) -> bool:
    """Names and ids seldom repeat, and categories do."""
    return 2 * n_distinct > n_cells


def row_names(codes: Indices, texts: Sequence[str], source: Source) -> Ids | None:
    used = np.flatnonzero(np.bincount(codes)).tolist()
    names = [source.readable(texts[code].strip()) for code in used]
    if max(map(len, names)) > MAX_ID_CHARACTERS:
        return None
    if twins := near_twins(names):
        source.warn(twins_warning(twins, "row names"))
    if (n_distinct := len(set(names))) < len(codes):
        source.note(f"the {len(codes):,} rows have only {n_distinct:,} different names")
    ids: Ids = ids_from_text(names, source)[np.searchsorted(used, codes)]
    return ids


def rows_above_totals(
    codes: Indices, texts: Sequence[str], lines: Lines, table: Outline, strict: bool
) -> int:
    """The number of rows without those at the foot that are labelled Total, Mean and the like.

    A total elsewhere may be a subtotal or a name: with `strict` it is refused, and otherwise kept.
    """
    source, count, uses = table.source, len(codes), np.bincount(codes)
    labels = {code: text.strip() for code, text in enumerate(texts) if _SUMMARY_NAME.fullmatch(text.strip())}
    # Among a few categories, "average" is one more of them, even if it occurs once.
    are_names = is_mostly_distinct(len(texts), count)
    while (
        not source.options.index
        and (source.window is None or source.window.rows.stop == source.window.of_rows)
        and count > 2
        and (last := int(codes[count - 1])) in labels
        and uses[last] == 1
    ):
        if not are_names and not TOTAL_NAME.fullmatch(labels[last]):
            break
        count -= 1
    if count < len(codes):
        source.warn(
            f"left out {listed([labels[code] for code in codes[count:]])} ({table.place(lines[count])}), "
            "as a summary of the rows above; `index: true` keeps it"
        )
    totals = np.isin(codes[:count], [code for code, text in labels.items() if TOTAL_NAME.fullmatch(text)])
    if totals.any():
        at = int(totals.argmax())
        doubt = f"the row {labels[int(codes[at])]!r} may sum up others"
        if strict and not source.options.index:
            raise source.fault(f"{doubt}; remove it, or keep it with `index: true`", table.place(lines[at]))
        source.warn(f"{doubt}, but is read as data ({table.place(lines[at])})")
    return count


def _is_sum(total: Array, summed: Array) -> bool:
    """To within the rounding of a printed table."""
    return bool(np.any(total > 0) and np.allclose(total, summed, rtol=2e-3, atol=0))


def warn_of_sums(columns: Array, source: Source) -> None:
    """Of a last row without a label that holds the sum of each column."""
    if len(columns) > 4 and columns.shape[1] > 1:
        with np.errstate(all="ignore"):
            if all(_is_sum(some[-1], np.nansum(some[:-1], axis=0)) for some in (columns[:, :2], columns)):
                source.warn("the last row is the sum of those above it, but is read as data; remove it")


def total_columns(names: Sequence[str], columns: Sequence[Array]) -> list[int]:
    """Those named as a total that are the sum of two or more columns next to them."""

    def sums_neighbours(position: int, others: range) -> bool:
        running = np.zeros(len(columns[position]))
        for count, other in enumerate(others, 1):
            running += np.nan_to_num(columns[other])
            if count > 1 and _is_sum(columns[position], running):
                return True
        return False

    named = [k for k, name in enumerate(names) if any(map(TOTAL_NAME.fullmatch, re.split(r"[\W_]", name)))]
    with np.errstate(all="ignore"):
        return [
            k
            for k in named[:20]
            if sums_neighbours(k, range(k - 1, -1, -1)) or sums_neighbours(k, range(k + 1, len(names)))
        ]
