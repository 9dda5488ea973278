"""What the top of a text table or a sheet shows: titles, the header, and the columns in use."""

import itertools
import math
import re
from collections import Counter
from dataclasses import dataclass

from ncfista_cli.data.diagnostics import DataError, Remedy
from ncfista_cli.data.files.source import Source, as_cp1252
from ncfista_cli.data.infer.signs import SAMPLE_COLUMNS, counts_from, named_roles
from ncfista_cli.data.tables.lines import SPACES, Row
from ncfista_cli.data.tables.numbers import is_missing, is_number, is_word, value_of

HEADER_OR_NOT = Remedy("write {} or {}", ("header", True), ("header", False))
_YEAR = re.compile(r"(18|19|20)[0-9]{2}")


@dataclass(frozen=True)
class Outline:
    width: int
    # The columns between the blank ones that a spreadsheet adds on either side.
    used: range
    header: list[str] | None
    # Of the data.
    first_line: int


def find_header(rows: list[Row], source: Source, delimiter: str = "") -> Outline:
    """Find the header in the first rows, whose cells come stripped of blanks. A sheet has no delimiter."""
    rows, unit = [row for row in rows if any(row.cells)], "line" if delimiter else "row"
    if not rows:
        raise source.fault("holds no rows of data")
    known = _known_header(rows, source)
    rows = rows[known or 0 :]
    typical = [row for row in rows if any(map(is_number, row.cells[:SAMPLE_COLUMNS]))] or rows
    # Among equally common widths the later wins, as titles come first.
    width = Counter(len(row.cells) for row in reversed(typical)).most_common(1)[0][0]
    first_line = source.options.skip_rows + 1
    if (delimiter, width, len(rows[0].cells)) == (",", 2, 1) and not source.options.delimiter:
        _check_single_column(rows, source)
    # In a list of ids no column need be numeric, so text proves no header.
    only_ids = source.purpose in ("ids", "pairs")
    may_have_titles = known is None and not (source.options.header is False and source.options.index)
    while may_have_titles and len(rows) > 1 and _is_title(rows, width, delimiter, only_ids):
        line, cells = rows.pop(0)
        first_line = line + 1
        source.note(f"{unit} {line} is a title: {as_cp1252(' '.join(filter(None, cells))[:60])!r}")
    header = None
    if known is not None or _has_header(rows, source, only_ids):
        line, header = rows.pop(0)
        first_line = line + 1 + ("".join(header).count("\n") if delimiter else 0)
        if not rows:
            raise source.fault("has a header but no rows of data", line)
    spans = [_span(row.cells) for row in rows if len(row.cells) == width] or [(0, 1)]
    if header:
        header = _aligned(header, width, max(stop for _, stop in spans), source, first_line - 1)
        spans += [_span(header)] if any(header) else []
    return Outline(width, range(min(spans)[0], max(stop for _, stop in spans)), header, first_line)


def _known_header(rows: list[Row], source: Source) -> int | None:
    """The first row that has the names which the training data had."""
    schema = source.known
    if schema is None or not schema.has_header or source.options.header is False:
        return None
    names = {column.name for column in schema.having("feature", "row id", "column id")}
    return next((k for k, row in enumerate(rows) if names and names.issubset(row.cells)), None)


def _span(cells: list[str]) -> tuple[int, int]:
    """The range from the first cell with content to just after the last."""
    first, from_end = (next(k for k, cell in enumerate(side) if cell) for side in (cells, reversed(cells)))
    return first, len(cells) - from_end


def _check_single_column(rows: list[Row], source: Source) -> None:
    if len(rows) > 1 and all(is_number(",".join(row.cells)) for row in rows[1:]):
        raise source.fault(
            f"{','.join(rows[1].cells)!r} may be one number or two",
            rows[1].line,
            Remedy("write {} or {}", ("decimal", "comma"), ("delimiter", "comma")),
        )


def _is_title(rows: list[Row], width: int, delimiter: str, only_ids: bool) -> bool:
    """Whether the first row is a caption, which could be neither a row of data nor the header."""
    cells = rows[0].cells
    filled = [cell for cell in cells if cell]
    if not is_word(filled[0]) or not any(map(str.isalpha, filled[0])):
        return False
    if not cells[0] and len(filled) == width - 1 and all(_is_all_text(row.cells) for row in rows):
        # The header of a table of text, with an empty corner above the row labels.
        return False
    if len(filled) == 1 and width > 1:
        return bool(cells[0]) or _is_all_text(rows[1].cells)
    # In a single column without numbers, as one of dates, nothing tells a title from the header.
    if only_ids or (width == 1 and not any(is_number(row.cells[0]) for row in rows)):
        return False
    above_data = itertools.takewhile(
        lambda row: not is_number(row.cells[-1]) or len(row.cells) != width, rows[1:10]
    )
    headers = [row.cells for row in above_data if _is_all_text(row.cells) and len(row.cells) == width]
    # A labelled row of NA is data.
    headers = [
        names for names in headers if sum(map(is_word, names)) > sum(map(is_missing, filter(None, names)))
    ]
    if delimiter == SPACES:
        prose = _is_all_text(cells) and len(cells) > width
        return prose or bool(headers and _is_all_text(cells[:2]))
    return any(len(filled) < sum(map(bool, names)) or len(cells) != width for names in headers)


def _is_all_text(cells: list[str]) -> bool:
    return not any(map(is_number, cells[:SAMPLE_COLUMNS])) and any(map(is_word, cells))


def _has_header(rows: list[Row], source: Source, only_ids: bool) -> bool:
    if source.options.header is not None:
        return source.options.header
    line, top = rows[0].line, rows[0].cells[:SAMPLE_COLUMNS]
    below = [row.cells[:SAMPLE_COLUMNS] for row in rows[1:] if len(row.cells) >= len(rows[0].cells)]
    columns = [list(column) for column in zip(*below, strict=False)]
    numeric = [any(map(is_number, column)) and not any(map(is_word, column)) for column in columns]
    misfits = any(is_numeric and is_word(cell) for cell, is_numeric in zip(top, numeric, strict=False))
    fits_the_rows_below = not misfits and (bool(below) or not _is_all_text(top))
    if source.known and not source.known.has_header and fits_the_rows_below and not counts_from(top, 0):
        return False
    if _is_all_text(top):
        if not only_ids and not any(cell[:1].isalpha() or "_" in cell for cell in rows[0].cells):
            raise _ambiguous_header(source, line, "it has neither numbers nor names")
        return (
            not only_ids or misfits or bool(named_roles(top)) or bool(source.options.columns and not top[0])
        )
    if not below:
        return False
    if not top[0] and all(top[1:]) and all(columns[0]):
        # The corner above the row labels is left empty.
        if (
            (len(top) > 2 and counts_from(top[1:], 0))
            or counts_from(columns[0], 0)
            or all(map(is_word, columns[0]))
        ):
            return True
        labels = [value_of(cell) or math.nan for cell in columns[0]]
        if all(a < b and b % 1 == 0 for a, b in itertools.pairwise(labels)) and len(labels) > 2:
            raise _ambiguous_header(source, line, "the first cell is empty, as it is above row labels")
    if counts_from(top, 0) and (len(top) > 2 or any("." in cell for cell in columns[0])):
        raise _ambiguous_header(source, line, "pandas numbers unnamed columns 0, 1, 2, ...")
    numbers = list(filter(is_number, top))
    if len(numbers) > 2 and _YEAR.fullmatch(numbers[0]) and counts_from(numbers, int(numbers[0])):
        raise _ambiguous_header(source, line, "its numbers count up as years do")
    if misfits and len(below) > 2:
        raise _ambiguous_header(
            source, line, "it has text where the rows below have numbers, but also numbers"
        )
    return False


def _ambiguous_header(source: Source, line: int, reason: str) -> DataError:
    return source.fault(f"this row may be a header or data: {reason}", line, HEADER_OR_NOT)


def _aligned(header: list[str], width: int, filled: int, source: Source, line: int) -> list[str]:
    # R leaves out the corner above its row names.
    if len(header) == filled - 1 and (
        source.options.index or (source.known and source.known.having("row names"))
    ):
        header = ["", *header]
    if len(header) < filled or any(header[width:]):
        advice = "set {} if they start with a label, {} if this line is a title, or {} if 1,5 is one number"
        remedy = Remedy(advice, ("index", True), "skip_rows", ("decimal", "comma"))
        raise source.fault(
            f"the header has {len(header)} names, but the rows have {filled} cells", line, remedy
        )
    return ([source.readable(name) for name in header] + [""] * width)[:width]
