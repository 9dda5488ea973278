"""A table's columns with the type of each, and the part that each seems to play."""

import dataclasses
import datetime
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from ncfista_cli.arrays import Array, Indices
from ncfista_cli.data.memory import Growth
from ncfista_cli.data.names import listed, near_twins, twins_warning
from ncfista_cli.data.source import Source
from ncfista_cli.data.table import Column, Role, Table
from ncfista_cli.data.tables import margins
from ncfista_cli.data.tables.arrow import distinct, is_numeric
from ncfista_cli.data.tables.column_roles import COUNTER_NAMES, names_an_id
from ncfista_cli.data.tables.number_text import NumberReader, is_number, value_of
from ncfista_cli.data.tables.rows import Lines, Outline

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d.*)?")
_LOCAL_DATE = re.compile(
    r"(\d\d?([-./])\d\d?\2\d\d(\d\d)?|\d{4}([./])\d\d?\4\d\d?|\d\d?[- ][A-Za-z]{3,9}[- ]\d\d(\d\d)?"
    r"|[A-Za-z]{3,9} \d\d?, \d{4})( \d\d?:\d\d.*)?"
)
_WITH_UNIT = re.compile(r"[-+]?[$€£¥] ?[-+]?[0-9][0-9.,]*|[-+]?[0-9][0-9.,]*( ?[%$€£¥]| [A-Za-zµ/°]{1,6})")
_SUBJECT_NAME = re.compile(r"(?i)(.*[\W_])?name|sample|patient|subject|gene|symbol|barcode")
# As a spreadsheet shows a formula that failed, and as we show one that was never computed.
_ERROR = re.compile(r"#([A-Z/0_]+[!?]|ERROR)|=\(no stored value\)")
_PADDED_CODE = re.compile(r"0[0-9]+")
# Up to this many distinct texts are categories even in a short table, provided that some repeat.
_FEW_LEVELS = 5


def read_typed(table: Outline) -> Table:
    source, first, positions = table.source, table.used.start, table.selected(table.used)
    chunks: dict[int, list[Any]] = {position: [] for position in (first, *positions)}
    lines, growth = Lines(), Growth(str(source))
    for batch in table.batches():
        lines.parts.append(batch.lines)
        for position, parts in chunks.items():
            parts.append(batch.columns[position])
        growth.add(sum(c[-1].nbytes + 8 * len(c[-1]) for c in chunks.values()), batch.lines[-1])
    codes, texts = distinct(chunks[first])
    count = margins.rows_above_totals(codes, texts, lines, table, strict=False)
    numbers = NumberReader(source, table.delimiter)
    columns = {
        position: typed_column(
            table, position, pa.chunked_array(parts)[:count].combine_chunks(), numbers, lines
        )
        for position, parts in chunks.items()
    }
    numbers.finish()

    def spellings(position: int) -> tuple[Indices, list[str]]:
        codes, texts = distinct(chunks[position])
        return codes[:count], texts

    def totals_among(numeric: list[int]) -> list[int]:
        if values := [columns[k].values for k in numeric]:
            margins.warn_of_sums(np.column_stack(values[:50]), source)
        return margins.total_columns([columns[k].name for k in numeric], values)

    return with_margins(table, columns, spellings, totals_among)


def stays_text(table: Outline, position: int) -> bool:
    return table.name(position) in table.source.text_columns or position in table.categorical


def typed_column(table: Outline, position: int, cells: Any, numbers: NumberReader, lines: Lines) -> Column:
    is_text = stays_text(table, position)
    column = _typed(
        table.name(position), cells, is_text, numbers, lambda at: table.place(lines[at], position)
    )
    return _with_role(column, position, table, is_text)


def with_margins(
    table: Outline,
    columns: dict[int, Column],
    spellings: Callable[[int], tuple[Indices, list[str]]],
    totals_among: Callable[[list[int]], list[int]],
) -> Table:
    """The table of these columns, once those that name the rows or sum up others are known."""
    source, positions = table.source, table.selected(table.used)
    names, key = None, _row_names_column(columns, table)
    if key is not None:
        names = margins.row_names(*spellings(key), source)
        if key not in positions or not source.options.columns:
            columns[key] = dataclasses.replace(columns[key], role="row names", reason="it names the rows")
    if not source.options.columns:
        numeric = [
            k for k in positions if columns[k].kind == "number" and columns[k].role in ("data", "constant")
        ]
        for k in (numeric[at] for at in totals_among(numeric)):
            columns[k] = dataclasses.replace(
                columns[k], role="total", reason="it sums up the columns next to it"
            )
    shown = {k: _described(columns[k]) for k in (*positions, *([] if key is None else [key]))}
    source.found.columns += [(table.name(k), shown.get(k, "left out")) for k in table.used]
    return Table(str(source), tuple(columns[k] for k in positions), names, bool(table.header))


def _typed(
    name: str, cells: Any, is_text: bool, numbers: NumberReader, place: Callable[[int], str]
) -> Column:
    source = numbers.source
    if not is_text and is_numeric(cells):
        return Column(name, "number", numbers.read(cells, place))
    if (
        not is_text
        and (values := numbers.plain(cells, place)) is not None
        and (values > np.floor(values)).any()
    ):
        return Column(name, "number", numbers.without_marks(values))
    codes, written = distinct([cells])
    texts = [source.readable(text.strip()) for text in written]
    filled = {text for text in texts if not numbers.is_gap(text)}
    words = {text for text in filled if not is_number(text)}
    if not is_text and not words and not _are_codes(filled):
        is_boolean = bool(filled) and {text.lower() for text in filled} <= {"true", "false"}
        return Column(name, "boolean" if is_boolean else "number", numbers.read(cells, place))
    if not is_text and words == filled and (days := _days(filled)):
        return Column(name, "date", np.array([days.get(text, math.nan) for text in texts])[codes])
    # Among categories, None is as a rule one of them.
    levels = sorted(
        filled | {text for text in texts if text.lower() == "none" and "none" not in numbers.missing_texts}
    )
    places = {level: float(k) for k, level in enumerate(levels)}
    column = Column(
        name, "text", np.array([places.get(text, math.nan) for text in texts])[codes], tuple(levels)
    )
    if wrong := {text for text in words if _ERROR.fullmatch(text)} or (
        set() if is_text else _strays(filled, words)
    ):
        at = int(np.array([text in wrong for text in texts])[codes].argmax())
        reason = (
            f"{place(at)}: {texts[codes[at]][:40]!r} is not a number; "
            "correct it, list it in `missing`, or `exclude` the column"
        )
        return dataclasses.replace(column, role="unreadable", reason=reason)
    if not is_text and words and 2 * len(words) < len(filled):
        source.warn(
            f"the column {name!r} is read as categories, since it holds {listed(sorted(words), 3)} "
            "among numbers; `missing` lists what stands for a gap"
        )
    return column


def _are_codes(numbers: set[str]) -> bool:
    """Digits with zeros in front, such as postcodes."""
    return any(map(_PADDED_CODE.fullmatch, numbers)) and all(
        len(text) > 2 and text.isdecimal() for text in numbers
    )


def _strays(filled: set[str], words: set[str]) -> set[str]:
    """The words in what is plainly a column of measurements, such as `<0.5` or a slip of the hand."""
    numbers = filled - words
    are_measured = len(numbers) > 25 or any((value_of(text) or 0) % 1 for text in numbers)
    return words if are_measured and len(numbers) >= len(words) else set()


def _days(texts: set[str]) -> dict[str, float] | None:
    if not all(map(_ISO_DATE.fullmatch, texts)):
        return None
    try:
        moments = {text: datetime.datetime.fromisoformat(text) for text in texts}
    except ValueError:
        return None
    return {
        text: at.replace(tzinfo=at.tzinfo or datetime.UTC).timestamp() / 86400 for text, at in moments.items()
    }


def _with_role(column: Column, position: int, table: Outline, is_text: bool) -> Column:
    """A column that `columns` lists is data, if it can be."""
    present = column.values[~np.isnan(column.values)]
    n_distinct, is_chosen = len(np.unique(present)), bool(table.source.options.columns)
    is_varied = margins.is_mostly_distinct(n_distinct, len(present))
    is_whole = column.kind == "number" and bool(np.isfinite(present).all()) and not (present % 1).any()
    says_id = names_an_id(column.name) or column.name.casefold() == "id"
    counts = len(present) > 4 and present[0] in (0, 1) and is_whole and bool((np.diff(present) == 1).all())
    is_first = position == table.used.start
    may_be_id = not is_chosen and not (is_first and table.source.options.index is False)
    role: Role
    if column.role == "unreadable" and not (says_id and may_be_id):
        return column
    if not len(present):
        role, reason = "empty", "it is empty"
    elif n_distinct == 1 and len(present) == len(column.values) > 1 and not is_chosen:
        role, reason = "constant", "it is the same in every row"
    elif may_be_id and says_id and is_varied and n_distinct > 2 and (is_whole or column.kind == "text"):
        role, reason = "id", "it holds ids; list it in `columns` if it is data"
    elif may_be_id and counts and (is_first or column.name.casefold() in COUNTER_NAMES):
        role, reason = "id", "it counts the rows; list it in `columns` if it is data"
    elif column.kind == "date" and not is_chosen:
        role, reason = "date", "it holds dates; list it in `columns` to use them as days"
    elif column.levels and not is_text and all(map(_LOCAL_DATE.fullmatch, column.levels)):
        role, reason = "date", "it holds dates, which are read only in the form 2024-01-31"
    elif (
        column.levels
        and is_varied
        and not (is_chosen or is_text)
        and n_distinct > min(_FEW_LEVELS, len(present) - 1)
    ):
        role, reason = "free text", "its texts seldom repeat; list it in `columns` if they are categories"
    else:
        if may_be_id and says_id and is_whole and n_distinct > 2:
            return _as_categories(column, table)
        _voice_doubts(column, present, table.source)
        return column
    return dataclasses.replace(column, role=role, reason=reason)


def _voice_doubts(column: Column, present: Array, source: Source) -> None:
    if twins := near_twins(column.levels):
        source.warn(twins_warning(twins, f"levels of {column.name!r}"))
    if len(column.levels) > 2 and all(map(_WITH_UNIT.fullmatch, column.levels)):
        source.warn(f"the column {column.name!r} is read as categories, as {column.levels[0]!r} has a unit")
    # The years 2010 to 2035, as a spreadsheet counts their days.
    if (
        column.kind == "number"
        and 40179 <= present.min() <= present.max() <= 49674
        and not (present % 1).any()
    ):
        source.warn(f"the column {column.name!r} is read as numbers, but may hold a spreadsheet's dates")


def _as_categories(column: Column, table: Outline) -> Column:
    """Ids that repeat, such as those of clinics, name groups."""
    table.source.note(f"the ids in the column {column.name!r} are read as categories")
    texts = [f"{value:.0f}" for value in column.values.tolist()]
    places = {level: float(k) for k, level in enumerate(sorted(set(texts) - {"nan"}))}
    return Column(
        column.name, "text", np.array([places.get(text, math.nan) for text in texts]), tuple(places)
    )


def _is_remark(column: Column) -> bool:
    return column.role == "free text" and bool(column.name) and all(" " in text for text in column.levels)


def _row_names_column(columns: dict[int, Column], table: Outline) -> int | None:
    """The declared index, or else the first column of ids, or of leading text, in which no two rows agree."""
    first = table.used.start
    if first not in table.unlabelled_columns():
        return first
    # Remarks that happen to come first give way to a column that is named like an id.
    by_merit = sorted(columns.items(), key=lambda item: _is_remark(item[1]))
    for position, column in by_merit:
        if (
            table.source.options.index is False
            or column.name in table.source.text_columns
            or np.isnan(column.values).any()
        ):
            continue
        is_leading = position == first and column.kind == "text" and column.role not in ("date", "unreadable")
        is_leading |= column.role == "free text" and bool(_SUBJECT_NAME.fullmatch(column.name))
        is_named = (
            position == first
            and names_an_id(column.name)
            and not (column.values > np.floor(column.values)).any()
        )
        is_distinct = len(np.unique(column.values)) == len(column.values)
        if is_distinct and len(table.used) > 1 and (column.role == "id" or is_leading or is_named):
            if column.kind == "number":
                table.source.warn(
                    f"the column {column.name!r} names the rows; `index: false` reads it as data"
                )
            return position
    return None


def _described(column: Column) -> str:
    if column.role != "data":
        return column.role
    gaps = f", {count:,} missing" if (count := np.count_nonzero(np.isnan(column.values))) else ""
    return (f"{len(column.levels):,} categories" if column.kind == "text" else f"{column.kind}s") + gaps
