"""A file cut into windows of rows, which the usual readers then read one at a time."""

import contextlib
import dataclasses
import itertools
import re
import socket
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from ncfista_cli.arrays import Indices
from ncfista_cli.data.readers import formats
from ncfista_cli.data.source import Extent, Findings, NotInParts, Source, Window
from ncfista_cli.errors import InputError
from ncfista_cli.linalg.spread import Division, Spread, Workers

T = TypeVar("T")

_HEAD_ROWS, _HEAD_ENTRIES = 200, 2**20
_POSITION = re.compile(r"(?<!`: )(?<=entry \[)\d+")


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, int(status.st_mtime)


def even_edges(cumulative: Indices, count: int) -> list[int]:
    """Of at most `count` runs of rows with about equal weights. `cumulative` begins with 0."""
    rows = len(cumulative) - 1
    inner = np.searchsorted(cumulative, np.linspace(0, cumulative[-1], count + 1)[1:-1])
    return sorted({0, rows, *inner.clip(0, rows).tolist()})


@dataclass(frozen=True)
class Parts:
    source: Source
    reader: str
    extent: Extent
    stamp: tuple[int, int]
    # The first rows of a table, by which every window decides what its columns are.
    sample: Any = None

    @classmethod
    def of(cls, source: Source) -> Self:
        reader = formats.format_of(source)
        if reader not in ("hdf5", "parquet") or source.is_compressed():
            raise NotInParts("only HDF5 and Parquet files can be read in parts")
        extent = formats.module_of(reader).extent(source)
        parts = cls(source.portable(), reader, extent, _stamp(source.path))
        if not extent.is_table:
            return parts
        if source.options.transpose:
            raise NotInParts("a table cannot be transposed in parts")
        return dataclasses.replace(parts, sample=formats.read(parts.head(), "table").sample)

    def head(self) -> Source:
        rows = min(self.extent.rows, _HEAD_ROWS)
        if not self.extent.is_table:
            rows = min(rows, 5 + _HEAD_ENTRIES * self.extent.rows // max(1, self.extent.entries))
        return next(self.opened([range(rows)]))

    def windows(self, workers: Workers, entry_bytes: int) -> list[range]:
        extent = self.extent
        count = min(workers.piece_count(entry_bytes * extent.entries, extent.width), extent.rows)
        if extent.starts is None:
            edges = [extent.rows * k // count for k in range(count + 1)]
        else:
            edges = even_edges(extent.starts + np.arange(extent.rows + 1), count)
        return list(itertools.starmap(range, itertools.pairwise(edges)))

    def read(
        self, workers: Workers, entry_bytes: int, function: Callable[..., Any], *arguments: Any
    ) -> Spread:
        """A piece is `function` of a window's source and the arguments."""
        windows = self.windows(workers, entry_bytes)
        division = Division(workers, len(windows), entry_bytes * self.extent.entries, str(self.source))
        return Spread.read(division, _each, windows, self.without_starts(), function, *arguments)

    def without_starts(self) -> Self:
        return dataclasses.replace(self, extent=self.extent._replace(starts=None))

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
            window = Window(rows, self.extent.rows, self.sample, own, shared)
            yield dataclasses.replace(self.source, found=Findings(), window=window)


def _each(windows: list[range], parts: Parts, function: Callable[..., T], *arguments: Any) -> Iterator[T]:
    for source in parts.opened(windows):
        with counted_from(source.first_row):
            yield function(source, *arguments)


@contextlib.contextmanager
def counted_from(first_row: int) -> Iterator[None]:
    """The checks of arrays see only a window, but a message must name the entry as the file has it."""
    try:
        yield
    except InputError as error:
        message = _POSITION.sub(lambda found: str(int(found[0]) + first_row), str(error))
        raise type(error)(re.sub(r", the first of [\d,]+", "", message)) from None


def report(source: Source, warnings: Iterable[str]) -> None:
    """The windows' warnings, of which many differ only in their counts."""
    kinds: dict[str, list[str]] = {}
    for warning in warnings:
        cause = warning.replace(f"{source.path.absolute()}", str(source.path))
        kinds.setdefault(re.sub(r"[\d,]+ (times|row)", "", cause), []).append(cause)
    for first, *others in kinds.values():
        is_partial = any(other != first for other in others)
        source.found.warnings.append(first + " (counted in a part of the rows)" * is_partial)
