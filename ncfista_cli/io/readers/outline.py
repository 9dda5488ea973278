"""What the top of a text table shows: delimiter, titles, header and the columns in use."""

import itertools
import math
from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ncfista_cli.errors import InputError, suggestion
from ncfista_cli.io.readers.cells import (
    SPACES,
    Row,
    find_delimiter,
    is_comment,
    numbered_lines,
    split_regular,
    split_rows,
)
from ncfista_cli.io.readers.column_roles import named_roles
from ncfista_cli.io.readers.number_text import is_number, is_word, value_of
from ncfista_cli.io.readers.source import Source

SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 2**15
_FEWEST_SAMPLE_LINES = 12
_BATCH_CELLS = 2**16


@dataclass(frozen=True)
class Batch:
    """Rows of the table, as one flat list of cells."""

    cells: list[str]
    width: int
    lines: Sequence[int]

    def column(self, position: int) -> list[str]:
        return self.cells[position :: self.width]

    def select(self, positions: list[int]) -> list[str]:
        """The cells of some columns, row by row."""
        if positions == list(range(self.width)):
            return self.cells
        return [self.cells[start + k] for start in range(0, len(self.cells), self.width) for k in positions]

    def places(self, positions: list[int]) -> Callable[[int], str]:
        """Names the place in the file of each cell that `select` gives."""
        count = len(positions)
        return lambda at: f"line {self.lines[at // count]}, column {positions[at % count] + 1}"


@dataclass(frozen=True)
class Table:
    source: Source
    delimiter: str
    width: int
    # The columns between the blank ones that a spreadsheet adds on either side.
    used: range
    header: list[str] | None
    first_line: int
    sample: list[Row]

    def column(self, position: int) -> list[str]:
        return [row.cells[position] for row in self.sample]

    def chosen_columns(self) -> list[int]:
        """The positions that the `columns` option names."""
        positions = []
        names = [name.casefold() for name in self.header or []]
        for column in self.source.options.columns or []:
            if isinstance(column, int):
                if column > self.width:
                    raise self.source.fault(f"`columns` asks for column {column}, but there are {self.width}")
                positions.append(column - 1)
            elif (self.header or []).count(column) == 1 or names.count(column.casefold()) == 1:
                exact = self.header and column in self.header
                positions.append(
                    (self.header or []).index(column) if exact else names.index(column.casefold())
                )
            else:
                hint = (
                    suggestion(column, self.header[:200])
                    if self.header
                    else "there is no header; use numbers"
                )
                raise self.source.fault(f"no single column is named {column!r}; {hint}")
        return positions

    def batches(self, keep_empty_rows: bool = False) -> Iterator[Batch]:
        blocks = _blocks_from(self.source, self.first_line)
        for first, block in blocks:
            cells = split_regular(block, self.delimiter, self.width)
            if cells and self._is_tidy(
                batch := Batch(cells, self.width, range(first, first + len(cells) // self.width))
            ):
                yield batch
                continue
            # A quoted cell may run on into the next block, so from the first quote on nothing is cut blindly.
            rest = itertools.chain([(first, block)], blocks if '"' in block else ())
            rows = split_rows(numbered_lines(rest), self.delimiter, self.source)
            kept = (
                row for row in rows if any(row.cells) or (keep_empty_rows and len(row.cells) == self.width)
            )
            while some := list(itertools.islice(kept, 1 + _BATCH_CELLS // self.width)):
                cells = [cell for row in some for cell in self.fitted(row)]
                yield Batch(cells, self.width, array("q", (row.line for row in some)))

    def _is_tidy(self, batch: Batch) -> bool:
        """No row can be empty, and the blank columns are blank."""
        blank = itertools.chain(range(self.used.start), range(self.used.stop, self.width))
        return all(map(str.strip, batch.column(self.used.start))) and not any(
            any(batch.column(c)) for c in blank
        )

    def fitted(self, row: Row) -> list[str]:
        cells, used = row.cells, self.used
        if len(cells) < used.stop or any(cells[used.stop :]) or any(cells[: used.start]):
            found = len(cells) if len(cells) != self.width else sum(map(bool, cells))
            between = "spaces" if self.delimiter == SPACES else repr(self.delimiter)
            raise self.source.fault(
                f"has {found} cells separated by {between}, but the other rows have {len(used)}; "
                "mend the line (the file may be cut short), or set `delimiter` or `skip_rows`",
                row.line,
            )
        return cells if len(cells) == self.width else (cells + [""] * self.width)[: self.width]


def _blocks_from(source: Source, line: int) -> Iterator[tuple[int, str]]:
    for first, block in source.text_blocks():
        if rest := block if first >= line else block.split("\n", line - first)[-1]:
            yield max(first, line), rest


def _sample(source: Source) -> tuple[list[tuple[int, str]], str]:
    """The first lines with content, and the comment just above them."""
    lines: list[tuple[int, str]] = []
    characters, comment = 0, ""
    for number, text in numbered_lines(_blocks_from(source, source.options.skip_rows + 1)):
        if is_comment(text):
            comment = comment if lines else text.lstrip("#% ")
        elif text.strip(" \t,;"):
            lines.append((number, text))
            characters += len(text)
        if len(lines) == SAMPLE_LINES or (
            characters > _SAMPLE_CHARACTERS and len(lines) >= _FEWEST_SAMPLE_LINES
        ):
            break
    return lines, comment


def outline(source: Source, only_ids: bool) -> Table:
    """Look at the top of the file. With `only_ids` no column need be numeric, so text proves no header."""
    lines, comment = _sample(source)
    delimiter = find_delimiter(lines, source)
    rows = [row for row in split_rows(lines, delimiter, source, strict=False) if any(row.cells)]
    if not rows:
        raise source.fault("holds no rows of data")
    typical = [row for row in rows if any(map(is_number, row.cells))] or rows
    # Among equally common widths the later wins, as titles come first.
    width = Counter(len(row.cells) for row in reversed(typical)).most_common(1)[0][0]
    first_line = source.options.skip_rows + 1
    while len(rows) > 1 and _is_title(rows, width, delimiter, only_ids) and not _all_rows_are_data(source):
        first_line = rows.pop(0).line + 1
    header = None
    if _has_header(rows, source, only_ids):
        above = rows.pop(0)
        header, first_line = above.cells, above.line + 1 + sum(cell.count("\n") for cell in above.cells)
        if not rows:
            raise source.fault("has a header but no rows of data", above.line)
    elif source.options.header is None:
        # numpy.savetxt writes the header as a comment.
        names = next((row.cells for row in split_rows([(1, comment)], delimiter, source, strict=False)), [])
        wanted = len(named_roles(names)) > 1 or any(isinstance(c, str) for c in source.options.columns or [])
        header = names if len(names) == width and wanted else None
    filled = [k for row in rows if len(row.cells) == width for k, cell in enumerate(row.cells) if cell] or [0]
    if header:
        header = _aligned(header, width, max(filled) + 1, source, first_line - 1)
        filled += [k for k, name in enumerate(header) if name]
    table = Table(source, delimiter, width, range(min(filled), max(filled) + 1), header, first_line, [])
    # The last sampled row may be cut off inside a quoted cell.
    whole = rows[:-1] if len(rows) > 1 and len(rows[-1].cells) != width else rows
    table.sample.extend(Row(row.line, table.fitted(row)) for row in whole)
    return table


def _all_rows_are_data(source: Source) -> bool:
    return source.options.header is False and bool(source.options.index)


def _is_title(rows: list[Row], width: int, delimiter: str, only_ids: bool) -> bool:
    """Whether the first row is a caption, which could be neither a row of data nor the header."""
    cells = rows[0].cells
    filled = [cell for cell in cells if cell]
    if not is_word(filled[0]) or not any(map(str.isalpha, filled[0])):
        return False
    if len(filled) == 1 and width > 1:
        return bool(cells[0]) or _is_all_text(rows[1].cells)
    if only_ids:
        return False
    above_data = itertools.takewhile(
        lambda row: not is_number(row.cells[-1]) or len(row.cells) != width, rows[1:10]
    )
    headers = [row.cells for row in above_data if _is_all_text(row.cells) and len(row.cells) == width]
    if delimiter == SPACES:
        prose = 2 * sum(map(is_word, filled)) > len(filled) and len(cells) > width
        return prose or bool(headers and _is_all_text(cells[:2]))
    return any(len(filled) < sum(map(bool, names)) or len(cells) != width for names in headers)


def _is_all_text(cells: list[str]) -> bool:
    return not any(map(is_number, cells)) and any(map(is_word, cells))


def counts_from(cells: list[str], *starts: int) -> bool:
    return any(cells == [str(k) for k in range(start, start + len(cells))] for start in starts)


def _has_header(rows: list[Row], source: Source, only_ids: bool) -> bool:
    if source.options.header is not None:
        return source.options.header
    line, top = rows[0]
    below = [row.cells for row in rows[1:] if len(row.cells) >= len(top)]
    columns = [list(column) for column in zip(*below, strict=False)]
    numeric = [any(map(is_number, column)) and not any(map(is_word, column)) for column in columns]
    misfits = any(is_numeric and is_word(cell) for cell, is_numeric in zip(top, numeric, strict=False))
    if _is_all_text(top):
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
            raise _doubt(source, line, "the first cell is empty, as it is above row labels")
    if counts_from(top, 0) and (len(top) > 2 or any("." in cell for cell in columns[0])):
        raise _doubt(source, line, "pandas numbers unnamed columns 0, 1, 2, ...")
    if misfits and len(below) > 2:
        raise _doubt(source, line, "it has text where the rows below have numbers, but also numbers")
    return False


def _doubt(source: Source, line: int, reason: str) -> InputError:
    return source.fault(
        f"this row may be a header or data: {reason}; "
        f"write {source.setting('header: true')} or `header: false`",
        line,
    )


def _aligned(header: list[str], width: int, filled: int, source: Source, line: int) -> list[str]:
    if len(header) == filled - 1 and source.options.index:
        header = ["", *header]
    if len(header) < filled or any(header[width:]):
        raise source.fault(
            f"the header has {len(header)} names, but the rows have {filled} cells; set `index: true` "
            "if they start with a label, `skip_rows` if this line is a title, "
            "or quote numbers with a decimal comma",
            line,
        )
    return (header + [""] * width)[:width]
