"""What separates the cells of a text table."""

from collections import Counter
from typing import NamedTuple

from ncfista_cli.data.files.source import Source
from ncfista_cli.data.tables.lines import SPACES, sampled_rows
from ncfista_cli.data.tables.numbers import is_number

# Of each row. More would tell nothing new, and take long in a wide table.
_JUDGED_CELLS = 100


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
        rows = [row[:_JUDGED_CELLS] for row in rows]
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
