"""CSV and other text tables: pyarrow for regular runs of lines, and the csv module for the rest."""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ncfista_cli.data.diagnostics import Remedy
from ncfista_cli.data.files.source import Source, numbered_lines
from ncfista_cli.data.infer.delimiter import find_delimiter
from ncfista_cli.data.infer.header import Outline, find_header
from ncfista_cli.data.infer.signs import named_roles
from ncfista_cli.data.memory import Growth
from ncfista_cli.data.tables.arrow import from_texts, fullmatch, is_blank, table_of
from ncfista_cli.data.tables.lines import SPACES, UNIT_SEPARATOR, Row, is_comment, sampled_rows, split_rows
from ncfista_cli.data.tables.numbers import is_number
from ncfista_cli.data.tables.table import SAMPLE_ROWS, Table

_SAMPLE_CHARACTERS, _FEWEST_SAMPLE_LINES = 2**15, 12
_BATCH_CELLS = 2**18
# Arrow has a cost for each column of a batch, so a wide table needs long batches.
_FEWEST_BATCH_ROWS = 256


def read(source: Source) -> Table:
    sample, comment = _sample(source)
    delimiter = find_delimiter(sample, source)
    outline = find_header(sampled_rows(sample, delimiter, source), source, delimiter)
    if not outline.header and source.options.header is None:
        outline = _with_header_in(comment, outline, delimiter, source)
    parts, numbers, growth = [], [], Growth(str(source))
    for cells, own in _batches(source, outline, delimiter, len(sample[-1][1])):
        parts.append(cells)
        numbers.append(own)
        growth.add(cells.get_total_buffer_size(), own[-1])
    if not parts:
        raise source.fault("holds no rows of data")
    lines: Any = range(numbers[0][0], numbers[-1][-1] + 1)
    if len(lines) != sum(map(len, numbers)):
        lines = np.concatenate([np.arange(n.start, n.stop) if isinstance(n, range) else n for n in numbers])
        if outline.width == 1 and source.like:
            source.warn("its blank lines are no rows; write NA where a value is missing")
    return Table(source, pa.concat_tables(parts), outline.header, lines, "line", delimiter, outline.used)


def _sample(source: Source) -> tuple[list[tuple[int, str]], str]:
    """The first lines with content, and the comment just above them."""
    lines: list[tuple[int, str]] = []
    characters, comment = 0, ""
    for number, text in numbered_lines(source.text_blocks(source.options.skip_rows + 1)):
        if is_comment(text):
            comment = comment if lines else text.lstrip("#% ")
        elif text.strip(" \t,;"):
            lines.append((number, text))
            characters += len(text)
        is_enough = characters > _SAMPLE_CHARACTERS and len(lines) >= _FEWEST_SAMPLE_LINES
        if is_enough or len(lines) == SAMPLE_ROWS:
            break
    return lines, comment


def _with_header_in(comment: str, outline: Outline, delimiter: str, source: Source) -> Outline:
    """numpy.savetxt writes the header as a comment. It counts if something needs the names."""
    names = next((row.cells for row in sampled_rows([(1, comment)], delimiter, source)), [])
    listed = [*(source.options.columns or []), *(source.options.exclude or [])]
    is_needed = len(named_roles(names)) > 1 or any(isinstance(c, str) and not c[:1].isdigit() for c in listed)
    is_needed = is_needed or any(c.name in names for c in source.known.columns) if source.known else is_needed
    return replace(outline, header=names) if len(names) == outline.width and is_needed else outline


def _batches(source: Source, outline: Outline, delimiter: str, row_length: int) -> Iterator[tuple[Any, Any]]:
    """Runs of rows as Arrow tables, each with the numbers of its lines."""
    blocks = source.text_blocks(outline.first_line, _FEWEST_BATCH_ROWS * row_length)
    for first, block in blocks:
        if cells := _regular_cells(block, outline, delimiter):
            yield cells, range(first, first + len(cells))
            continue
        # A quoted cell may run on into the next block, so from here on nothing is cut blindly.
        rest = numbered_lines(itertools.chain([(first, block)], blocks if '"' in block else ()))
        rows = (
            _fitted(row, outline, delimiter, source)
            for row in split_rows(
                _checking_comments(rest, outline.width, delimiter, source), delimiter, source
            )
            if len(row.cells) == outline.width or any(map(str.strip, row.cells))
        )
        while some := list(itertools.islice(rows, max(_FEWEST_BATCH_ROWS, _BATCH_CELLS // outline.width))):
            columns = zip(*(row.cells for row in some), strict=True)
            yield table_of(list(map(from_texts, columns))), np.array([row.line for row in some])


def _fitted(row: Row, outline: Outline, delimiter: str, source: Source) -> Row:
    cells, used = row.cells, outline.used
    if len(cells) < used.stop or "".join(cells[used.stop :] + cells[: used.start]).strip():
        found = len(cells) if len(cells) != outline.width else sum(map(bool, cells))
        between = "spaces" if delimiter == SPACES else repr(delimiter)
        raise source.fault(
            f"has {found} cells separated by {between}, but the other rows have {len(used)}",
            row.line,
            Remedy("mend the line (the file may be cut short), or set {} or {}", "delimiter", "skip_rows"),
        )
    return (
        row if len(cells) == outline.width else Row(row.line, (cells + [""] * outline.width)[: outline.width])
    )


def _checking_comments(
    lines: Iterable[tuple[int, str]], width: int, delimiter: str, source: Source
) -> Iterator[tuple[int, str]]:
    """A label such as `% off` makes its row a comment. The first that may be one gets a warning."""
    is_looking = delimiter != SPACES and width > 1
    for number, text in lines:
        if is_looking and is_comment(text):
            cells = text.split(delimiter)
            if len(cells) == width and any(map(is_number, cells[1:])):
                is_looking = False
                source.warn(
                    f"line {number} is left out as a comment, but looks like a row; if it is one, "
                    "put its first cell in quotes, and do so for any like it"
                )
        yield number, text


def _regular_cells(block: str, outline: Outline, delimiter: str) -> Any:
    """None unless each line is one full row that pyarrow and the csv module would read alike."""
    has_quotes = '"' in block
    if ("#" in block or "%" in block) and any(map(is_comment, block.split("\n"))):
        return None
    if delimiter == SPACES and not has_quotes:
        block = "\n".join(map(" ".join, map(str.split, block.split("\n"))))
    elif len(delimiter) > 1 or not delimiter.isascii():
        if has_quotes:
            return None
        block, delimiter = block.replace(delimiter, UNIT_SEPARATOR), UNIT_SEPARATOR
    mark, data = re.escape(delimiter), block.encode(errors="surrogateescape")
    cell = rf'"(?:[^"\n]|"")*"|[^"\n{mark}]' + ("+" if delimiter == SPACES else "*")
    if has_quotes and not fullmatch(rf"(?:(?:{cell})[\n{mark}])*", data):
        return None
    # Arrow's threads share the block in pieces, each of which must hold many rows.
    piece = max(2**19, _FEWEST_BATCH_ROWS * data.index(b"\n"))
    names = list(map(str, range(outline.width)))
    # Those threads may outlive the interpreter, and must then hold nothing of Python's.
    pa.FixedSizeBufferWriter(owned := pa.allocate_buffer(len(data))).write(data)
    try:
        cells = pyarrow.csv.read_csv(
            pa.BufferReader(owned),
            pyarrow.csv.ReadOptions(column_names=names, block_size=min(piece, len(data) + 1)),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    has_blank_lines = len(cells) != np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))
    margins = (k for k in range(outline.width) if k not in outline.used)
    return None if has_blank_lines or not all(is_blank(cells.column(k)).all() for k in margins) else cells
