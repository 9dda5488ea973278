"""Cutting delimited text into cells."""

import csv
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ncfista_cli.io.readers.number_text import is_number
from ncfista_cli.io.readers.source import Source

# Stands for any run of spaces and tabs.
SPACES = " "
_UNIT_SEPARATOR = "\x1f"


class Row(NamedTuple):
    line: int
    cells: list[str]


def numbered_lines(blocks: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    for first, block in blocks:
        yield from enumerate(block[:-1].split("\n"), first)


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
            yield Row(start, [cell.strip().replace(single, delimiter) for cell in cells])
            start = 0
    except csv.Error as error:
        if strict:
            raise source.fault(
                f"a quoted cell is not closed properly, or is too long ({error})", start
            ) from None


def split_regular(block: str, delimiter: str, width: int) -> list[str] | None:
    """All cells of a block in one pass, provided that it has no quotes and every line has `width` cells."""
    if '"' in block or (("#" in block or "%" in block) and any(map(is_comment, block.split("\n")))):
        return None
    # Each line's end becomes a cell of its own, and so shows where the rows break.
    if delimiter == SPACES:
        cells = block.replace("\n", " \0 ").split()
    else:
        cells = block.replace("\n", f"{delimiter}\0{delimiter}").split(delimiter)
        cells.pop()
    count = block.count("\n")
    if len(cells) != count * (width + 1) or cells[width :: width + 1].count("\0") != count:
        return None
    del cells[width :: width + 1]
    return cells


def find_delimiter(lines: list[tuple[int, str]], source: Source) -> str:
    """The delimiter of the sampled lines. Commas and spaces come last: they also occur within cells."""
    if source.options.delimiter:
        return source.options.delimiter
    # A title or a header may be punctuated in any way; the lines with digits are the ones that tell.
    lines = [line for line in lines if any(map(str.isdigit, line[1]))] or lines

    def cells_if_split(delimiter: str) -> list[str]:
        if delimiter != SPACES and not any(delimiter in text for _, text in lines):
            return []
        rows = [row.cells for row in split_rows(lines, delimiter, source, strict=False)]
        split = [row for row in rows if len(row) > 1]
        return [cell for row in split for cell in row] if 2 * len(split) >= len(rows) else []

    candidates = {delimiter: cells_if_split(delimiter) for delimiter in ("\t", "::", ";", "|", ",")}
    by_comma = candidates.pop(",")
    for delimiter, cells in candidates.items():
        # In "1,<tab>2" the tab is only padding.
        is_padding = 3 * sum(cell.endswith((",", ";")) for cell in cells) >= len(cells)
        if any(map(is_number, cells)) and not is_padding:
            return delimiter
    if by_comma and source.options.decimal == ",":
        by_comma = by_comma if any("," in cell for cell in by_comma) else []
    if by_comma:
        by_space = cells_if_split(SPACES)
        decimal_commas = by_space and all(is_number(c) and not c.endswith(",") for c in by_space if "," in c)
        if not decimal_commas or all(map(is_number, by_comma)):
            return ","
    return next((delimiter for delimiter, cells in candidates.items() if cells and not by_comma), SPACES)
