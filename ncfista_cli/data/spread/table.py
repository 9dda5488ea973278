"""A spread table. Its columns get their types and roles here, by the rules for a local one.

Most rules need only a column's extremes or its distinct texts, which then stand in for it. A column that may
name or count the rows is fetched whole.
"""

import dataclasses
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ncfista_cli.arrays import Array, Indices, Matrix
from ncfista_cli.data.numeric import GAP_MARKS
from ncfista_cli.data.readers import formats
from ncfista_cli.data.source import Source
from ncfista_cli.data.spread.parts import Parts, report
from ncfista_cli.data.table import Column, Table
from ncfista_cli.data.tables import margins, typed
from ncfista_cli.data.tables.arrow import distinct, from_numpy, from_texts, is_numeric
from ncfista_cli.data.tables.column_roles import COUNTER_NAMES, names_an_id
from ncfista_cli.data.tables.number_text import NumberReader
from ncfista_cli.data.tables.rows import Lines, Outline
from ncfista_cli.linalg.spread import (
    ByPiece,
    ByRow,
    Spread,
    Workers,
    by_piece,
    kept,
    mapped,
    recipe_of,
    totals,
)
from ncfista_cli.linalg.spread_matrix import SpreadMatrix
from ncfista_cli.linalg.spread_vector import edges_of

_WITNESSES = 16


class _Texts(NamedTuple):
    codes: Indices
    texts: list[str]


class _Cells(NamedTuple):
    """A window's columns by position: numbers, texts, or as stored if they are to be fetched."""

    columns: dict[int, Any]
    height: int
    warnings: list[str]


def _may_name_rows(table: Outline, position: int) -> bool:
    name = table.name(position)
    return position == table.used.start or names_an_id(name) or name.casefold() in COUNTER_NAMES


def _cells(source: Source, positions: list[int]) -> _Cells:
    table: Outline = formats.read(source, "table")
    (batch,), numbers = table.batches(), NumberReader(source, table.delimiter)
    # One block, since many small arrays would not go back to the system when they are freed.
    block, columns = np.empty((len(positions), len(batch.lines))), dict[int, Any]()
    for row, position in zip(block, positions, strict=True):
        cells = batch.columns[position]
        if not is_numeric(cells) or typed.stays_text(table, position):
            columns[position] = _Texts(*distinct([cells]))
        elif _may_name_rows(table, position):
            columns[position] = pa.concat_arrays([cells])
        else:
            row[:], columns[position] = numbers.read(cells, str), row
    return _Cells(columns, len(batch.lines), source.found.warnings)


def _column(piece: _Cells, position: int) -> Any:
    return piece.columns[position]


def _fetched(pieces: Spread, position: int) -> Any:
    parts = by_piece(_column, pieces, position)
    if isinstance(parts[0], _Texts):
        parts = [
            pa.DictionaryArray.from_arrays(from_numpy(codes), from_texts(texts)) for codes, texts in parts
        ]
    return pa.concat_arrays(parts)


@dataclass
class _Profile:
    """By position: a few numbers with a column's extremes and gaps, or each text's count and first row."""

    numbers: dict[int, Array]
    texts: dict[int, dict[str, tuple[int, int]]]

    @classmethod
    def of(cls, piece: _Cells, first: int, height: int) -> "_Profile":
        profile = cls({}, {})
        for position, cells in piece.columns.items():
            if isinstance(cells, np.ndarray):
                profile.numbers[position] = _witnesses(cells[:height])
            elif isinstance(cells, _Texts):
                used, rows, counts = np.unique(cells.codes[:height], return_index=True, return_counts=True)
                found = zip(used.tolist(), counts.tolist(), rows.tolist(), strict=True)
                profile.texts[position] = {
                    cells.texts[code]: (count, first + row) for code, count, row in found
                }
        return profile

    def __add__(self, other: "_Profile") -> "_Profile":
        for position, values in other.numbers.items():
            self.numbers[position] = _witnesses(np.concatenate([self.numbers[position], values]))
        for position, texts in other.texts.items():
            for text, (count, row) in texts.items():
                before, first = self.texts[position].get(text, (0, row))
                self.texts[position][text] = before + count, min(first, row)
        return self


def _witnesses(values: Array) -> Array:
    if len(values) <= _WITNESSES + 3:
        return values.copy()
    return np.append(values[:_WITNESSES], [np.fmin.reduce(values), np.fmax.reduce(values), values.min()])


def _values(
    piece: _Cells, height: int, given: dict[int, Array], meanings: dict[int, Any]
) -> dict[int, Array]:
    values = {
        position: cells[:height]
        for position, cells in piece.columns.items()
        if position not in given | meanings
    }
    for position, meaning in meanings.items():
        codes, texts = piece.columns[position]
        values[position] = np.array([meaning.get(text, np.nan) for text in texts])[codes[:height]]
    return values | given


def _totals_in(values: dict[int, Array], names: list[str], positions: list[int]) -> set[int]:
    return set(margins.total_columns(names, [values[position] for position in positions]))


def spread_table(
    workers: Workers, parts: Parts, source: Source, check_marks: Callable[[Array, str], None]
) -> Table:
    table = dataclasses.replace(formats.read(parts.head(), "table"), source=source)
    first, positions, lines = table.used.start, table.selected(table.used), Lines()
    wanted = list(dict.fromkeys([first, *positions]))
    pieces = parts.read(workers, 8, _cells, wanted)
    heights, warnings = zip(*by_piece(operator.itemgetter(1, 2), pieces), strict=True)
    report(source, (warning for own in warnings for warning in own))
    lines.parts.append(range(1, (count := sum(heights)) + 1))
    if not is_numeric(leading := _fetched(pieces, first)):
        count = margins.rows_above_totals(*distinct([leading]), lines, table, strict=False)
    pieces.edges = np.minimum(edges_of(list(heights)), count)
    used = ByPiece(np.diff(pieces.edges).tolist())
    profile: _Profile = totals(_Profile.of, pieces, ByPiece(pieces.edges.tolist()), used)
    numbers, columns, given, meanings = NumberReader(source, table.delimiter), {}, {}, {}
    for position in wanted:
        texts = profile.texts.get(position, {})
        if _may_name_rows(table, position) or margins.is_mostly_distinct(
            2 * len(texts), _filled(texts, numbers)
        ):
            cells = (leading if position == first else _fetched(pieces, position))[:count]
            columns[position] = typed.typed_column(table, position, cells, numbers, lines)
            given[position] = columns[position].values
        elif texts:
            # Twice each, since texts that do not repeat would pass for names.
            order, places = sorted(texts, key=lambda text: texts[text][1]), Lines()
            places.parts.append([texts[text][1] + 1 for text in order] * 2)
            cells = from_texts(order * 2).dictionary_encode()
            columns[position] = typed.typed_column(table, position, cells, numbers, places)
            meanings[position] = dict(zip(order, columns[position].values.tolist(), strict=False))
        else:
            columns[position] = typed.typed_column(
                table, position, from_numpy(profile.numbers[position]), numbers, lines
            )
    numbers.finish()
    shares = [
        dict(zip(given, own, strict=True))
        for own in zip(*(pieces.cut(v).values for v in given.values()), strict=True)
    ]
    values = mapped(_values, pieces, used, ByPiece(shares), meanings)

    def totals_among(numeric: list[int]) -> list[int]:
        return sorted(
            set.intersection(*by_piece(_totals_in, values, list(map(table.name, numeric)), numeric))
        )

    def spellings(position: int) -> tuple[Indices, list[str]]:
        return distinct([(leading if position == first else _fetched(pieces, position))[:count]])

    local = typed.with_margins(table, columns, spellings, totals_among)
    spread = SpreadTable(
        local.name,
        tuple(
            SpreadColumn(**vars(column), position=k)
            for k, column in zip(positions, local.columns, strict=True)
        ),
        local.row_names,
        local.has_header,
        cells=values,
    )
    for column in spread.columns:
        if (
            column.kind == "number"
            and column.role == "data"
            and np.isin(np.abs(column.values), GAP_MARKS).any()
        ):
            check_marks(spread.fetched(column).values, column.name)
    return spread


def _filled(texts: dict[str, tuple[int, int]], numbers: NumberReader) -> int:
    return sum(count for text, (count, _) in texts.items() if not numbers.is_gap(text.strip()))


@dataclass(frozen=True, kw_only=True)
class SpreadColumn(Column):
    """Its `values` may be only a few of them."""

    position: int


def _taken(values: dict[int, Array], rows: Indices) -> dict[int, Array]:
    return {position: own[rows] for position, own in values.items()}


def _by_row(values: dict[int, Array], position: int) -> ByRow:
    return ByRow(values[position])


def _gap_counts(values: dict[int, Array], positions: list[int]) -> Array:
    return np.array([np.count_nonzero(np.isnan(values[position])) for position in positions], dtype=float)


def _piece_of(values: dict[int, Array], outline: Table, positions: list[int], rows: Any) -> Table:
    pairs = zip(outline.columns, positions, strict=True)
    columns = tuple(dataclasses.replace(column, values=values[position]) for column, position in pairs)
    return dataclasses.replace(outline, columns=columns, file_rows=rows)


@dataclass(frozen=True, kw_only=True)
class SpreadTable(Table):
    # Each piece holds the values by position.
    cells: Spread = field(repr=False)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.cells), len(self.columns)

    def _positions(self, columns: Any) -> list[int]:
        return [column.position for column in columns]

    def fetched(self, column: Column) -> Column:
        return dataclasses.replace(column, values=totals(_by_row, self.cells, *self._positions([column])))

    def with_gaps(self, columns: list[Column]) -> list[bool]:
        return [bool(count) for count in totals(_gap_counts, self.cells, self._positions(columns))]

    def take(self, rows: Indices) -> Table:
        own, edges = self.cells.narrowed(rows)
        cells = Spread(recipe_of(_taken, self.cells, own), edges)
        return dataclasses.replace(self, cells=cells, **self._labels_of(rows))

    def excerpt(self, rows: Indices) -> list[Array]:
        parts = by_piece(_taken, self.cells, self.cells.narrowed(rows)[0])
        return [
            np.concatenate([part[position] for part in parts]) for position in self._positions(self.columns)
        ]

    def pieces(self) -> Any:
        # The levels of names and free text are as many as the rows, and no worker needs them.
        columns = tuple(
            Column(c.name, c.kind, np.empty(0), c.levels[: None if c.role == "data" else 3], c.role, c.reason)
            for c in self.columns
        )
        rows = ByRow(range(len(self.cells)) if self.file_rows is None else self.file_rows)
        outline = Table(self.name, columns, None, self.has_header)
        return mapped(_piece_of, self.cells, outline, self._positions(self.columns), rows)

    def matrix(
        self, build: Callable[[Table], tuple[Array, list[str]]], width: int
    ) -> tuple[Matrix, list[str]]:
        division = self.cells.recipe.division
        division.n_bytes = max(division.n_bytes, 8.0 * len(self.cells) * width)
        made = kept(mapped(build, self.pieces()))
        warnings = {
            w.partition(", first in")[0]: w
            for own in by_piece(operator.itemgetter(1), made)[::-1]
            for w in own
        }
        return SpreadMatrix(recipe_of(operator.itemgetter(0), made), made.edges, width, True), list(
            warnings.values()
        )
