"""The cells of a table, whatever its format, and whether it lies here or on workers."""

import itertools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from ncfista_cli.arrays import Array, Indices, Mask, Matrix, is_spread
from ncfista_cli.data.arrays.checks import as_dense
from ncfista_cli.data.arrays.labelled import Labelled
from ncfista_cli.data.diagnostics import Place
from ncfista_cli.data.files.selection import selected
from ncfista_cli.data.files.source import Source
from ncfista_cli.data.schema import Notation, Schema
from ncfista_cli.data.tables import arrow
from ncfista_cli.data.tables.numbers import parse
from ncfista_cli.linalg.spread import ByRow, Spread, by_piece, first_rows, kept, mapped, recipe_of
from ncfista_cli.linalg.spread_matrix import SpreadMatrix

SAMPLE_ROWS = 200
# Each call to Arrow has a cost, so the short columns of a wide table are handled together.
_CELLS_AT_ONCE = 2**18


@dataclass(frozen=True)
class Table:
    source: Source
    # An Arrow table, of text unless the format has types of its own. Of a spread table, only the first rows.
    cells: Any
    header: list[str] | None
    # The number of each row in the file, and what the file's own numbering calls a row.
    lines: Sequence[int]
    unit: str = "row"
    delimiter: str = ""
    # In text and in a sheet, the columns between blank ones on either side. Empty rows may be padding too.
    inner_columns: range | None = None
    # What a format with types declares: how many first columns are the index, and which are categories.
    index_width: int = 0
    categorical: frozenset[int] = frozenset()
    # These hold lengths of time, in days.
    durations: frozenset[int] = frozenset()
    # An index that only counts in even steps is stored as a range, and has no column.
    range_index: range | None = None
    # A local table for each piece, if workers hold the rows.
    spread: Spread | None = None
    # By position, what `numbers` was asked to remember.
    parsed: dict[tuple[int, Notation], tuple[Array, Mask]] = field(default_factory=dict)

    @property
    def height(self) -> int:
        return len(self.lines)

    @property
    def width(self) -> int:
        return int(self.cells.num_columns)

    @property
    def used(self) -> range:
        return self.inner_columns or range(self.width)

    @cached_property
    def types(self) -> list[Any]:
        return list(self.cells.schema.types)

    @cached_property
    def names(self) -> list[str]:
        """A column without a name goes by its number from 1, unless another has that as its name."""
        header = self.header or [""] * self.width
        taken = set(header)
        return [name or (f"({k})" if str(k) in taken else str(k)) for k, name in enumerate(header, 1)]

    @cached_property
    def index_columns(self) -> range:
        """The columns that are declared to name the rows. pandas and R leave their header empty."""
        count = self.source.options.index
        if count is not False:
            names = (self.header or [])[self.used.start : self.used.stop - 1]
            unnamed = itertools.takewhile(lambda name: not name or name.startswith("Unnamed: "), names)
            return self.used[: self.index_width or len(list(unnamed)) or int(bool(count))]
        return self.used[:0]

    @property
    def data_columns(self) -> range:
        return self.used[len(self.index_columns) :]

    @property
    def has_default_index(self) -> bool:
        return self.range_index == range(len(self.range_index or ()))

    def selected(self, default: Iterable[int]) -> list[int]:
        return selected(self.source, self.header, self.width, default)

    def place(self, row: int | np.integer[Any], position: int | None = None) -> Place:
        if position is None:
            return Place(int(self.lines[int(row)]), self.unit)
        return Place(
            int(self.lines[int(row)]), self.unit, position + 1, self.header[position] if self.header else ""
        )

    def sample(self, position: int) -> list[str]:
        return [text.strip() for text in arrow.to_texts(self.cells.column(position)[:SAMPLE_ROWS])]

    @property
    def pieces(self) -> Any:
        """The table as an argument for `totals` and its like, which pass each piece as a local table."""
        return self if self.spread is None else self.spread

    def column(self, position: int) -> Any:
        """All its cells, which workers must first send."""
        parts = by_piece(_column, self.pieces, position)
        if len({part.type for part in parts}) > 1:
            # Integers have become floats in the pieces that have a missing value.
            parts = [part.cast(pa.float64(), safe=False) for part in parts]
        return pa.chunked_array([chunk for part in parts for chunk in part.chunks], parts[0].type)

    def distinct(self, position: int) -> tuple[Indices, list[str]]:
        """Each cell's position among the column's texts, and those."""
        codes, texts = arrow.distinct(self.column(position))
        return codes, [self.source.readable(text.strip()) for text in texts]

    def blocks(self, positions: Iterable[int]) -> Iterator[tuple[list[int], Any]]:
        """Runs of these columns, each laid end to end in one Arrow array."""
        for kind, run in itertools.groupby(positions, self.types.__getitem__):
            size = 1 if pa.types.is_dictionary(kind) else max(1, _CELLS_AT_ONCE // max(1, self.height))
            while group := list(itertools.islice(run, size)):
                fetch = self.cells.column if self.spread is None else self.column
                yield group, arrow.in_one_piece(*map(fetch, group))

    def numbers(
        self, positions: list[int], notation: Notation, remember: bool = False
    ) -> Iterator[tuple[list[int], Array, Mask]]:
        """What `parse` makes of runs of these columns, with a row for each column."""
        for is_known, run in itertools.groupby(positions, lambda k: (k, notation) in self.parsed):
            if is_known:
                while group := list(itertools.islice(run, max(1, _CELLS_AT_ONCE // max(1, self.height)))):
                    values, in_letters = zip(*(self.parsed[k, notation] for k in group), strict=True)
                    yield group, np.array(values), np.array(in_letters)
                continue
            for group, cells in self.blocks(run):
                (numbers, letters), shape = parse(cells, notation), (len(group), self.height)
                block, flags = numbers.reshape(shape), letters.reshape(shape)
                if remember and cells.type == pa.string():
                    self.parsed.update({(k, notation): (block[j], flags[j]) for j, k in enumerate(group)})
                yield group, block, flags

    @cached_property
    def empty_rows(self) -> Indices:
        """The empty rows of a text table or a sheet. In other formats, every row is there on purpose."""
        if self.inner_columns is None:
            return np.zeros(0, np.intp)
        rows = np.flatnonzero(arrow.is_blank(self.cells.column(self.used.start)))
        for position in self.used[1:]:
            if not len(rows):
                break
            rows = rows[arrow.is_blank(self.cells.column(position).take(arrow.from_numpy(rows)))]
        return rows

    def with_margins(self) -> "Table":
        return replace(self, inner_columns=range(self.width))

    def without_cells(self) -> "Table":
        """To name a place later, without keeping the cells in memory."""
        return replace(self, cells=None, parsed={})

    def without(self, rows: Indices) -> "Table":
        return self.take(np.delete(np.arange(self.height), rows)) if len(rows) else self

    def without_padding(self) -> "Table":
        """The table without the empty rows at its end, which spreadsheets add."""
        empty = self.empty_rows
        if len(padding := empty[empty == np.arange(self.height - len(empty), self.height)]):
            self.source.warn(f"left out the {len(padding):,} empty row(s) at its end")
        return self.without(padding)

    def take(self, rows: Indices) -> "Table":
        """These rows, which must rise."""
        if len(rows) == self.height:
            return self
        lines: Any = self.lines
        lines = lines.start + rows if isinstance(lines, range) else lines[rows]
        if self.spread is None:
            parsed = {key: (values[rows], flags[rows]) for key, (values, flags) in self.parsed.items()}
            return replace(self, cells=self.cells.take(arrow.from_numpy(rows)), lines=lines, parsed=parsed)
        own, edges = self.spread.narrowed(rows)
        return replace(self, spread=Spread(recipe_of(Table.take, self.spread, own), edges), lines=lines)

    def matrix(self, width: int, is_dense: bool, build: Callable[..., Matrix], *arguments: Any) -> Matrix:
        """What `build` makes of the rows. Workers then drop the cells, so this is a table's last use."""
        if self.spread is None:
            return build(self, *arguments)
        division = self.spread.recipe.division
        division.n_bytes = max(division.n_bytes, 8.0 * self.height * width if is_dense else 0.0)
        made = kept(mapped(build, self.spread, *arguments))
        # At once, so that a fault in a cell is reported with the key that was being read.
        by_piece(operator.attrgetter("ndim"), made)
        return SpreadMatrix(made.recipe, made.edges, width, is_dense)


def _column(table: Table, position: int) -> Any:
    column = table.cells.column(position)
    # A slice would be sent with all of the array that it was cut from.
    return (
        pa.chunked_array([pa.concat_arrays(column.chunks)]) if table.source.window and len(column) else column
    )


def table_of_columns(
    source: Source, names: list[str] | None, columns: list[Any], row_names: Any, index_name: str = ""
) -> Table:
    """Each column is a NumPy array, or for categories a pair of the codes (-1 if missing) and the levels."""

    def converted(column: Any) -> Any:
        if isinstance(column, tuple):
            codes, levels = column
            texts = arrow.from_texts(arrow.to_texts(converted(levels)))
            return pa.DictionaryArray.from_arrays(arrow.from_numpy(codes.astype(np.int32), codes >= 0), texts)
        if isinstance(column, np.ma.MaskedArray):
            return arrow.from_numpy(column.data, ~column.mask)
        is_text = column.dtype.kind in "OU"
        return arrow.from_texts(column.tolist()).dictionary_encode() if is_text else arrow.from_numpy(column)

    if row_names is not None:
        names = [index_name, *(names or map(str, range(1, len(columns) + 1)))]
        columns = [row_names, *columns]
    arrays = list(map(converted, columns))
    if len(set(map(len, arrays))) != 1:
        raise source.fault("its columns differ in length" if arrays else "has no columns")
    lines = range(1 + source.first_row, 1 + source.first_row + len(arrays[0]))
    categorical = frozenset(k for k, column in enumerate(columns) if isinstance(column, tuple))
    index_width = int(row_names is not None)
    return Table(
        source, arrow.table_of(arrays), names, lines, index_width=index_width, categorical=categorical
    )


def table_of_matrix(source: Source, matrix: Labelled) -> Table:
    """The options have been applied to it. What remains of `columns` is that its choice stands."""
    values, first = matrix.values, 1 + (matrix.row_names is not None)
    chosen = list(range(first, first + math.prod(values.shape[1:]))) if source.options.columns else None
    options = source.options.model_copy(update={"columns": chosen, "exclude": None, "index": None})
    source = replace(source, options=options, given_before=source.given)
    names = None if matrix.col_names is None else matrix.col_names.astype(str).tolist()
    index_name = next((c.name for c in (source.found.converted or Schema("array")).having("row names")), "")
    index_name = "" if index_name == "1" else index_name
    if not is_spread(values):
        return _of_rows(values, matrix.row_names, 0, source, names, index_name)
    arguments = ByRow(matrix.row_names), first_rows(values), source.portable(), names, index_name
    top = None if matrix.row_names is None else matrix.row_names[:1]
    table = _of_rows(np.zeros((1, values.shape[1])), top, 0, source, names, index_name)
    return replace(table, lines=range(1, len(values) + 1), spread=mapped(_of_rows, values, *arguments))


def _of_rows(
    rows: Matrix, row_names: Any, first_row: int, source: Source, names: list[str] | None, index_name: str
) -> Table:
    columns = np.ascontiguousarray(as_dense(rows, source).reshape(rows.shape[0], math.prod(rows.shape[1:])).T)
    table = table_of_columns(source, names, list(columns), row_names, index_name)
    return replace(table, lines=range(first_row + 1, first_row + 1 + table.height))
