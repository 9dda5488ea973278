"""Spread observed entries. A piece holds all those of a band of rows, so repeated pairs meet.

A list of ratings may be in any order, so the workers first take a census of its ids. Each then reads the
windows that hold entries of its rows: few if the list is sorted by row, and otherwise all.
"""

import contextlib
import functools
import itertools
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ncfista_cli.arrays import Array, Indices, Matrix
from ncfista_cli.data.arrays.checks import as_float
from ncfista_cli.data.arrays.ids import Ids, factorize, joined_ids
from ncfista_cli.data.arrays.labelled import Labelled
from ncfista_cli.data.arrays.observations import NoEntries, Observations, Triplets
from ncfista_cli.data.arrays.sparse import coordinate_matrix, index_dtype
from ncfista_cli.data.diagnostics import Diagnostic, Place
from ncfista_cli.data.files.source import Source
from ncfista_cli.data.readers import formats
from ncfista_cli.data.spread.parts import Parts, counted_from, even_edges
from ncfista_cli.errors import InputError
from ncfista_cli.linalg.spread import ByPiece, Division, Keep, Spread, by_piece, recipe_of, totals
from ncfista_cli.linalg.spread_matrix import SpreadMatrix
from ncfista_cli.linalg.spread_vector import SpreadVector, edges_of

# Of an entry: its row, column and value, and the error that a solve keeps beside them.
_ENTRY_BYTES = 24


@dataclass(frozen=True)
class Listing:
    """Files that are read side by side, and any arrays that go whole with each window of them."""

    collect: Callable[..., Triplets]
    parts: list[Parts]
    others: list[Source]

    def triplets(self, windows: list[range]) -> Iterator[tuple[range, Triplets, list[Diagnostic]]]:
        """The triplets and the warnings of each window that has entries."""
        for window, *sources in zip(windows, *(own.opened(windows) for own in self.parts), strict=True):
            with counted_from(window.start), contextlib.suppress(NoEntries):
                found = self.collect(*sources, *self.others)
                yield (
                    window,
                    found,
                    [d for source in sources for d in source.diagnostics if d.kind == "warning"],
                )


@dataclass(frozen=True)
class _Census:
    row_ids: Ids
    counts: Array
    col_ids: Ids
    # The least and the greatest row id of each window.
    spans: dict[range, Ids]

    @classmethod
    def of(cls, window: range, found: Triplets) -> "_Census":
        counts = np.bincount(found.rows, minlength=len(found.row_ids)).astype(float)
        present = found.row_ids[counts > 0]
        return cls(found.row_ids, counts, found.col_ids, {window: present[[0, -1]]})

    def __add__(self, other: "_Census") -> "_Census":
        if not (len(self.row_ids) and len(other.row_ids)):
            return self if len(self.row_ids) else other
        places, row_ids = factorize(joined_ids([self.row_ids, other.row_ids]))
        counts = np.bincount(places, np.concatenate([self.counts, other.counts]))
        col_ids = factorize(joined_ids([self.col_ids, other.col_ids]))[1]
        return _Census(row_ids, counts.astype(float), col_ids, self.spans | other.spans)

    def rows_in(self, window: range) -> range:
        """A range that holds the rows of the window's entries."""
        ends = self.spans[window]
        if ends.dtype.kind != self.row_ids.dtype.kind:
            # Numbers among texts sort in another order.
            return range(len(self.row_ids))
        low, high = np.searchsorted(self.row_ids, ends).tolist()
        return range(low, high + 1)


def _censuses(windows: list[range], listing: Listing) -> list[_Census]:
    """The first answers for all, since each might list every id."""
    empty = _Census(np.zeros(0, int), np.zeros(0), np.zeros(0, int), {})
    found = (_Census.of(window, triplets) for window, triplets, _ in listing.triplets(windows))
    return [functools.reduce(operator.add, found, empty), *[empty] * (len(windows) - 1)]


class _Band(NamedTuple):
    rows: range
    windows: list[range]


def _numbered(ids: Ids, known: Ids, index_type: Any) -> Indices:
    return np.searchsorted(known, ids.astype(str) if known.dtype.kind == "U" else ids).astype(index_type)


def _bands(
    bands: list[_Band], listing: Listing, row_ids: Ids, col_ids: Ids, duplicates: str, name: str
) -> Iterator[tuple[Indices, Indices, Array, list[Diagnostic]]]:
    windows = sorted({window for band in bands for window in band.windows}, key=lambda window: window.start)
    index_type, warnings = index_dtype(len(row_ids), len(col_ids)), list[Diagnostic]()
    none = np.zeros(0, index_type)
    shares: list[list[Any]] = [[(none, none, np.zeros(0), none)] for _ in bands]
    places: list[list[Callable[[int], Place]]] = [[] for _ in bands]
    for _, found, piece_warnings in listing.triplets(windows):
        rows = _numbered(found.row_ids, row_ids, index_type)[found.rows]
        cols = _numbered(found.col_ids, col_ids, index_type)[found.cols]
        low, high, warnings = rows.min(), rows.max(), warnings + piece_warnings
        for band, share, own in zip(bands, shares, places, strict=True):
            if band.rows.start <= high and low < band.rows.stop:
                at = np.flatnonzero((rows >= band.rows.start) & (rows < band.rows.stop)).astype(np.int32)
                share.append((rows[at], cols[at], found.values[at], at))
                own.append(found.place)
    for share, own in zip(shares, places, strict=True):
        rows, cols, values, at = map(np.concatenate, zip(*share, strict=True))
        starts = np.cumsum([len(part[0]) for part in share])
        share.clear()

        def place(
            entry: int, at: Any = at, starts: Any = starts, own: list[Callable[[int], Place]] = own
        ) -> Place:
            return own[int(np.searchsorted(starts, entry, "right")) - 1](int(at[entry]))

        seen = Triplets(rows, cols, values, row_ids, col_ids, place).observations(duplicates, name)
        yield seen.rows, seen.cols, seen.values, warnings
        warnings = []


def _facts(piece: Any) -> tuple[int, list[Diagnostic]]:
    return len(piece[0]), piece[3]


def _same(value: Any) -> Any:
    return value


def _matrix_shape(parts: Parts, has_mask: bool) -> tuple[int, int] | None:
    """The shape of a stored matrix whose entries go by their places in the file, and otherwise None."""
    head = None
    with contextlib.suppress(NoEntries):
        head = None if parts.extent.is_table else formats.read(parts.head())
    if not isinstance(head, Labelled) or head.values.ndim != 2 or (head.has_ids and not has_mask):
        return None
    return parts.extent.rows, head.values.shape[1]


def spread_observations(
    collect: Callable[..., Triplets], duplicates: str, *sources: Source, by_place: bool = False
) -> tuple[Observations, Indices]:
    """With the edges of the bands. `by_place` says that the first source may be a matrix."""
    large = [Parts.of(source) for source in sources if source.workers is not None]
    listing = Listing(collect, large, [source.portable() for source in sources[len(large) :]])
    source, workers = sources[0], large[0].pool
    shape = _matrix_shape(large[0], len(sources) > 1) if by_place else None
    lengths = [parts.extent.rows for parts in listing.parts]
    if len(set(lengths)) > 1:
        raise InputError(f"{source}: its arrays differ in length: {', '.join(map(str, lengths))}")
    extent, name = listing.parts[0].extent, str(source)
    windows = listing.parts[0].windows(_ENTRY_BYTES if shape or extent.width == 1 else 8)
    listing = Listing(listing.collect, [parts.to_send() for parts in listing.parts], listing.others)
    if shape:
        row_ids, col_ids = np.arange(shape[0]), np.arange(shape[1])
        bands = [_Band(window, [window]) for window in windows]
        # How many entries of a dense matrix are known shows only once it is read.
        entries = 0 if extent.starts is None else extent.entries
    else:
        division = Division(workers, len(windows), 0.0, name)
        census = totals(_same, Spread.read(division, _censuses, windows, listing))
        row_ids, col_ids, entries = census.row_ids, census.col_ids, int(census.counts.sum())
        if not entries:
            raise InputError(f"{source}: has no observed entries")
        count = workers.piece_count(_ENTRY_BYTES * entries, len(col_ids))
        spans = {window: census.rows_in(window) for window in census.spans}
        bands = [
            _Band(
                range(top, bottom),
                [w for w, rows in spans.items() if rows.start < bottom and top < rows.stop],
            )
            for top, bottom in itertools.pairwise(even_edges(np.append(0, np.cumsum(census.counts)), count))
        ]
    division = Division(workers, len(bands), _ENTRY_BYTES * entries, name)
    pieces = Spread.read(division, _bands, bands, listing, row_ids, col_ids, duplicates, name)
    counts, warnings = zip(*by_piece(_facts, pieces), strict=True)
    source.diagnostics.extend(warning for own in warnings for warning in own)
    division.n_bytes, edges = _ENTRY_BYTES * sum(counts), edges_of(list(counts))
    vectors: list[Any] = [SpreadVector(recipe_of(operator.itemgetter(k), pieces), edges) for k in range(3)]
    seen = Observations(vectors[0], vectors[1], vectors[2], row_ids, col_ids)
    return seen, np.array([0, *(band.rows.stop for band in bands)])


def _sparse(rows: Indices, cols: Indices, values: Array, band: tuple[int, int], width: int) -> Matrix:
    shape = band[1] - band[0], width
    return as_float(coordinate_matrix(values, rows - band[0], cols, shape, "ratings"), "ratings")


def ratings_matrix(seen: Observations, edges: Indices) -> SpreadMatrix:
    bands = ByPiece(list(itertools.pairwise(edges.tolist())))
    recipe = recipe_of(_sparse, seen.rows, seen.cols, seen.values, bands, seen.shape[1])
    return SpreadMatrix(recipe, edges, seen.shape[1], False).keeping(Keep.ALWAYS)
