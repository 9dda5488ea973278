"""Cutting delimited text into cells: pyarrow for regular runs of lines, and the csv module for the rest."""

import csv
import itertools
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ncfista_cli.data.source import Source, numbered_lines
from ncfista_cli.data.tables.arrow import from_texts, fullmatch
from ncfista_cli.data.tables.number_text import is_number
from ncfista_cli.data.tables.rows import Batch, Outline, Row

# Stands for any run of spaces and tabs.
SPACES = " "
_UNIT_SEPARATOR = "\x1f"
_BATCH_CELLS = 2**18
# Arrow has a cost for each column of a batch, so a wide table needs long batches.
_FEWEST_BATCH_ROWS = 256


def is_comment(text: str) -> bool:
    """A space must follow the mark, so that `#12` remains an id and `#N/A` a missing value."""
    return text.lstrip(" ")[:2] in ("# ", "#", "##", "% ", "%", "%%")


def split_rows(
    lines: Iterable[tuple[int, str]], delimiter: str, source: Source, *, strict: bool = True
) -> Iterator[Row]:
    """The rows among `lines`, without blank lines and comments. A quoted cell may span lines."""
    # The csv module takes only single characters as delimiters.
    single = delimiter if len(delimiter) == 1 else _UNIT_SEPARATOR
    start = 0

    def texts() -> Iterator[str]:
        nonlocal start
        for number, text in lines:
            text = " ".join(text.split()) if delimiter == SPACES and '"' not in text else text.strip(" ")
            if start or (text and not is_comment(text)):
                start = start or number
                spaced = text.replace("\t", " ").strip(" ") if delimiter == SPACES else text
                yield spaced.replace(delimiter, single) + "\n"

    try:
        for cells in csv.reader(texts(), delimiter=single, skipinitialspace=True, strict=strict):
            yield Row(start, [cell.replace(single, delimiter) for cell in cells])
            start = 0
    except csv.Error as error:
        if strict:
            raise source.fault(
                f"a quoted cell is not closed properly, or is too long ({error})", start
            ) from None


def sampled_rows(lines: Iterable[tuple[int, str]], delimiter: str, source: Source) -> list[Row]:
    rows = split_rows(lines, delimiter, source, strict=False)
    return [Row(line, [cell.strip() for cell in cells]) for line, cells in rows]


def text_batches(outline: Outline, keep_empty_rows: bool) -> Iterator[Batch]:
    row_length = sum(map(len, outline.sample[0].cells)) + outline.width
    blocks = outline.source.text_blocks(outline.first_line, _FEWEST_BATCH_ROWS * row_length)
    for first, block in blocks:
        if columns := _regular_columns(block, outline):
            yield Batch(columns, range(first, first + len(columns[0])))
        else:
            # A quoted cell may run on into the next block, so from here on nothing is cut blindly.
            rest = itertools.chain([(first, block)], blocks if '"' in block else ())
            rows = split_rows(
                _doubting_comments(numbered_lines(rest), outline), outline.delimiter, outline.source
            )
            yield from batches_of(rows, outline, keep_empty_rows)


def _doubting_comments(lines: Iterable[tuple[int, str]], outline: Outline) -> Iterator[tuple[int, str]]:
    """A label such as `% off` makes its row a comment. The first that may be one gets a warning."""
    is_looking = outline.delimiter != SPACES and outline.width > 1
    for number, text in lines:
        if is_looking and is_comment(text):
            cells = text.split(outline.delimiter)
            if len(cells) == outline.width and any(map(is_number, cells[1:])):
                is_looking = False
                outline.source.warn(
                    f"line {number} is left out as a comment, but looks like a row; if it is one, "
                    "put its first cell in quotes, and do so for any like it"
                )
        yield number, text


def batches_of(rows: Iterable[Row], outline: Outline, keep_empty_rows: bool) -> Iterator[Batch]:
    kept = (
        row
        for row in rows
        if any(map(str.strip, row.cells)) or (keep_empty_rows and len(row.cells) == outline.width)
    )
    while some := list(itertools.islice(kept, max(_FEWEST_BATCH_ROWS, _BATCH_CELLS // outline.width))):
        columns = zip(*map(outline.fitted, some), strict=True)
        yield Batch(list(map(from_texts, columns)), array("q", (row.line for row in some)))


def _regular_columns(block: str, outline: Outline) -> list[Any] | None:
    """The columns, if each line is one full row that pyarrow and the csv module would read alike."""
    delimiter, has_quotes = outline.delimiter, '"' in block
    if ("#" in block or "%" in block) and any(map(is_comment, block.split("\n"))):
        return None
    if delimiter == SPACES and not has_quotes:
        block = "\n".join(map(" ".join, map(str.split, block.split("\n"))))
    elif len(delimiter) > 1 or not delimiter.isascii():
        if has_quotes:
            return None
        block, delimiter = block.replace(delimiter, _UNIT_SEPARATOR), _UNIT_SEPARATOR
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
        table = pyarrow.csv.read_csv(
            pa.BufferReader(owned),
            pyarrow.csv.ReadOptions(column_names=names, block_size=min(piece, len(data) + 1)),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    columns = [
        column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns
    ]

    def has_cell(position: int, extreme: Any) -> bool:
        return bool(extreme(pc.binary_length(pc.ascii_trim_whitespace(columns[position]))).as_py())

    if any(has_cell(k, pc.max) for k in range(outline.width) if k not in outline.used):
        return None
    has_empty_row = not has_cell(outline.used.start, pc.min) and re.search(
        rf'\n[ \t"{mark}]*\n', "\n" + block
    )
    return None if has_empty_row else columns


def find_delimiter(lines: list[tuple[int, str]], source: Source) -> str:
    """The delimiter that splits the sampled lines most evenly. In a tie, commas and spaces lose."""
    if source.options.delimiter:
        return source.options.delimiter
    splits = {delimiter: _Split.of(lines, delimiter, source) for delimiter in ("\t", "::", ";", "|", ",")}
    if not _commas_separate(splits[","].cells, lines, source):
        del splits[","]
    # In "1,<tab>2" the tab is only padding.
    candidates = {
        delimiter: split
        for delimiter, split in splits.items()
        if split.cells and 3 * sum(cell.endswith((",", ";")) for cell in split.cells) < len(split.cells)
    }
    with_numbers = [delimiter for delimiter, split in candidates.items() if any(map(is_number, split.cells))]
    return max(with_numbers or candidates, key=lambda name: candidates[name].evenness, default=SPACES)


class _Split(NamedTuple):
    """What a delimiter makes of the sample: the cells, if it splits most rows, and how many rows agree."""

    cells: list[str]
    evenness: int

    @classmethod
    def of(cls, lines: list[tuple[int, str]], delimiter: str, source: Source) -> "_Split":
        if delimiter != SPACES and not any(delimiter in text for _, text in lines):
            return cls([], 0)
        rows = [row.cells for row in sampled_rows(lines, delimiter, source)]
        evenness = max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)
        # A title may be punctuated in any way; the rows with digits are the ones that tell.
        rows = [row for row in rows if any(map(str.isdigit, "".join(row)))] or rows
        split = [row for row in rows if len(row) > 1]
        return cls([cell for row in split for cell in row] if 2 * len(split) >= len(rows) else [], evenness)


def _commas_separate(cells: list[str], lines: list[tuple[int, str]], source: Source) -> bool:
    """False where the commas are decimal marks, as in `1,5 2,5`."""
    if source.options.decimal == ",":
        return any("," in cell for cell in cells)
    if all(map(is_number, cells)):
        return True
    words = _Split.of(lines, SPACES, source).cells
    return not words or not all(is_number(word) and not word.endswith(",") for word in words if "," in word)
