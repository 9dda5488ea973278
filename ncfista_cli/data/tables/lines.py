"""Cutting lines of text into cells, with the csv module."""

import csv
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ncfista_cli.data.files.source import Source

# As a delimiter, it stands for any run of spaces and tabs.
SPACES = " "
# The parsers take only single characters as delimiters, so this one stands in for a longer one.
UNIT_SEPARATOR = "\x1f"


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_comment(text: str) -> bool:
    """A space must follow the mark, so that `#12` remains an id and `#N/A` a missing value."""
    return text.lstrip(" ")[:2] in ("# ", "#", "##", "% ", "%", "%%")


def split_rows(
    lines: Iterable[tuple[int, str]], delimiter: str, source: Source, *, strict: bool = True
) -> Iterator[Row]:
    """The rows among `lines`, without blank lines and comments. A quoted cell may span lines."""
    single = delimiter if len(delimiter) == 1 else UNIT_SEPARATOR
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
