"""A file cut into windows of rows, which the usual readers then read one at a time."""

import contextlib
import dataclasses
import itertools
import socket
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from ncfista_cli.arrays import Indices
from ncfista_cli.data.diagnostics import DataError, Place
from ncfista_cli.data.files.source import Extent, NotInParts, Source, Window, files_in
from ncfista_cli.data.readers import formats
from ncfista_cli.errors import InputError
from ncfista_cli.linalg.spread import Division, Spread, Workers

T = TypeVar("T")

_HEAD_ROWS, _HEAD_ENTRIES = 200, 2**20


def _stamp(path: Path) -> list[tuple[int, int]]:
    return [(status.st_size, int(status.st_mtime)) for status in map(Path.stat, files_in(path))]


def even_edges(cumulative: Indices, count: int) -> list[int]:
    """The edges of at most `count` runs of rows with about equal weights. `cumulative` begins with 0."""
    rows = len(cumulative) - 1
    inner = np.searchsorted(cumulative, np.linspace(0, cumulative[-1], count + 1)[1:-1])
    return sorted({0, rows, *inner.clip(0, rows).tolist()})


@dataclass(frozen=True)
class Parts:
    source: Source
    reader: str
    extent: Extent
    stamp: list[tuple[int, int]]
    # Only the process that starts the reading knows them.
    workers: Workers | None

    @classmethod
    def of(cls, source: Source) -> Self:
        reader = formats.format_of(source)
        if reader not in ("hdf5", "parquet") or (source.path.is_file() and source.is_compressed()):
            raise NotInParts("only HDF5 and Parquet files can be read in parts")
        extent = formats.module_of(reader).extent(source)
        if extent.is_table and source.options.transpose:
            raise NotInParts("a table cannot be transposed in parts")
        return cls(source.portable(), reader, extent, _stamp(source.path), source.workers)

    def head(self) -> Source:
        rows = min(self.extent.rows, _HEAD_ROWS)
        if not self.extent.is_table:
            rows = min(rows, 5 + _HEAD_ENTRIES * self.extent.rows // max(1, self.extent.entries))
        return next(self.opened([range(rows)]))

    def windows(self, entry_bytes: int) -> list[range]:
        extent = self.extent
        count = min(self.pool.piece_count(entry_bytes * extent.entries, extent.width), extent.rows)
        if extent.starts is None:
            edges = [extent.rows * k // count for k in range(count + 1)]
        else:
            edges = even_edges(extent.starts + np.arange(extent.rows + 1), count)
        return list(itertools.starmap(range, itertools.pairwise(edges)))

    @property
    def pool(self) -> Workers:
        assert self.workers is not None
        return self.workers

    def read(self, entry_bytes: int, function: Callable[[Source], Any]) -> Spread:
        """A piece is `function` of a window's source."""
        windows = self.windows(entry_bytes)
        division = Division(self.pool, len(windows), entry_bytes * self.extent.entries, str(self.source))
        pieces = Spread.read(division, _each, windows, self.to_send(), function)
        return Spread(pieces.recipe, np.array([0, *(window.stop for window in windows)]))

    def to_send(self) -> Self:
        return dataclasses.replace(self, extent=self.extent._replace(starts=None), workers=None)

    def opened(self, windows: list[range]) -> Iterator[Source]:
        """A source for each window. They must rise."""
        path, shared = self.source.path, dict[str, Any]()
        try:
            if _stamp(path) != self.stamp:
                raise InputError(
                    f"{path}: has changed during the run, or is another file on {socket.gethostname()}"
                )
        except OSError as error:
            raise InputError(
                f"{path}: a worker on {socket.gethostname()} cannot read it ({error.strerror}); "
                "the data must be on a shared file system, under the same path"
            ) from None
        cells: Iterable[Any] = itertools.repeat(None)
        if self.reader == "parquet":
            cells = formats.module_of(self.reader).cells_in(self.source, windows)
        for rows, own in zip(windows, cells, strict=False):
            window = Window(rows, self.extent.rows, own, shared)
            yield self.source.afresh(window=window)


def _each(windows: list[range], parts: Parts, function: Callable[[Source], T]) -> Iterator[T]:
    for source in parts.opened(windows):
        with counted_from(source.first_row):
            yield function(source)


@contextlib.contextmanager
def counted_from(first_row: int) -> Iterator[None]:
    """The checks of arrays see only a window, but a message must name the entry as the file has it."""
    try:
        yield
    except DataError as error:
        entry = error.diagnostic.place.entry
        raise (
            error.changed(place=Place(entry=(entry[0] + first_row, *entry[1:]))) if entry else error
        ) from None
