"""Parquet files, and folders of them, through pyarrow."""

import json
import urllib.parse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ncfista_cli.data.files.selection import selected
from ncfista_cli.data.files.source import Extent, Source, files_in
from ncfista_cli.data.memory import available_bytes, require
from ncfista_cli.data.readers.arrow_types import as_cells
from ncfista_cli.data.tables.arrow import from_numpy, from_texts, table_of
from ncfista_cli.data.tables.table import Table

_BATCH_ROWS = 2**16
# A column that is being read holds a page and a dictionary, of about a megabyte each.
_COLUMNS_AT_ONCE = 16
_SPAN_CELLS = 2**27
# Without a buffer, a row group's columns are held whole. But an older Arrow's buffered stream refuses some
# sound files and overruns its memory on others (its GH-43949 and GH-48311).
_BUFFER_BYTES = 2**16 if pa.cpp_version_info.major >= 24 else 0
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


class _File:
    def __init__(self, source: Source, path: Path) -> None:
        self.source = source if path == source.path else Source(path)
        self.stored = self.source.seekable()
        with self.source.decoding("Parquet file"), pq.ParquetFile(self._content()) as file:
            self.schema, self.metadata = file.schema_arrow, file.metadata
        # A folder such as `year=2024` gives the value of a column that its files lack.
        folders = (folder.partition("=") for folder in path.relative_to(source.path).parts[:-1])
        self.keys = {urllib.parse.unquote(name): urllib.parse.unquote(value) for name, _, value in folders}
        self.names = [*self.schema.names, *(name for name in self.keys if name not in self.schema.names)]

    def _content(self) -> Any:
        return str(self.stored) if isinstance(self.stored, Path) else pa.BufferReader(self.stored.getbuffer())

    def columns(self, wanted: list[int], rows: range) -> dict[int, list[Any]]:
        """The chunks of these columns. A row group is read from its beginning, a few columns at a time."""
        counts = [self.metadata.row_group(k).num_rows for k in range(self.metadata.num_row_groups)]
        starts = np.cumsum([0, *counts])
        groups = [k for k in range(len(counts)) if starts[k] < rows.stop and starts[k + 1] > rows.start]
        stored, names = [k for k in wanted if k < len(self.schema)], self.schema.names
        chunks = {k: [self._key(k, len(rows))] if k >= len(names) else [] for k in wanted}
        # Columns are asked for by name, so all are read together if two share one.
        is_named = len(set(names)) == len(names)
        step = _COLUMNS_AT_ONCE if is_named else max(1, len(stored))
        for some in (stored[first : first + step] for first in range(0, len(stored), step)):
            top = int(starts[groups[0]])
            for batch in self._batches([names[k] for k in some] if is_named else None, groups, len(rows)):
                for k in some:
                    cells = batch.column(names[k] if is_named else k)
                    if len(own := cells[max(rows.start - top, 0) : rows.stop - top]):
                        # A slice would keep the whole batch in memory.
                        chunks[k].append(own if len(own) == len(cells) else pa.concat_arrays([own]))
                if (top := top + len(batch)) >= rows.stop:
                    break
        return chunks

    def _key(self, position: int, count: int) -> Any:
        value = self.keys[self.names[position]]
        levels = from_texts(["" if value == _NULL_PARTITION else value])
        return pa.DictionaryArray.from_arrays(from_numpy(np.zeros(count, np.int32)), levels)

    def _batches(self, names: list[str] | None, groups: list[int], rows: int) -> Iterator[Any]:
        # As dictionaries, since a long text that is stored once may stand in every row.
        leaves = range(self.metadata.num_columns)
        texts = [k for k in leaves if self.metadata.schema.column(k).physical_type == "BYTE_ARRAY"]
        options = {"read_dictionary": texts, "pre_buffer": False, "buffer_size": _BUFFER_BYTES}
        with (
            self.source.decoding("Parquet file"),
            pq.ParquetFile(
                self._content(), metadata=self.metadata, page_checksum_verification=True, **options
            ) as file,
        ):
            yield from file.iter_batches(min(rows, _BATCH_ROWS), groups, names, use_threads=False)

    def n_bytes(self, wanted: set[int]) -> int:
        """A run of equal values takes a few bytes however long it is, so the counts decide, not the size."""
        metadata, needed = self.metadata, 0
        is_flat = metadata.num_columns == len(self.schema)
        for group in map(metadata.row_group, range(metadata.num_row_groups)):
            for k in (k for k in range(metadata.num_columns) if not is_flat or k in wanted):
                chunk, length = group.column(k), max(0, metadata.schema.column(k).length)
                count = max(group.num_rows, chunk.num_values)
                needed += count * (16 + length) + chunk.total_uncompressed_size
        return needed


class _Dataset:
    """The files as one table, whose columns are those of pandas' frame with any index first."""

    def __init__(self, source: Source) -> None:
        self.source, self.files = source, [_File(source, path) for path in files_in(source.path)]
        first, self.height = self.files[0], sum(file.metadata.num_rows for file in self.files)
        if other := next((file for file in self.files if file.names != first.names), None):
            raise source.fault(f"{other.source} has other columns than {first.source}; write all parts alike")
        if not self.height:
            raise source.fault("holds no rows of data")
        with source.decoding("Parquet file"):
            pandas = json.loads((first.schema.metadata or {}).get(b"pandas", "{}"))
            columns, index = pandas.get("columns", []), pandas.get("index_columns", [])
            self.described = {column.get("field_name", column["name"]): column for column in columns}
            self.index = [first.names.index(name) for name in index if name in first.names]
            ranges = [level for level in index if isinstance(level, dict)]
            self.range_index = next((range(r["start"], r["stop"], r["step"]) for r in ranges), None)
        # The metadata of a part, or of a table that was filtered since, describe other rows.
        if len(self.files) > 1 or len(self.range_index or ()) != self.height:
            self.range_index = None
        self.order = self.index + [k for k in range(len(first.names)) if k not in self.index]
        stored = [first.names[k] for k in self.order]
        self.header = ["" if name.startswith("__index_level_") else name.strip() for name in stored]
        kept = {0, *range(len(self.index)), *selected(source, self.header, len(stored), range(len(stored)))}
        self.wanted = sorted(self.order[at] for at in kept)
        self.categorical = frozenset(at for at, k in enumerate(self.order) if self._is_categorical(k))
        durations = [k for k, field in enumerate(first.schema) if pa.types.is_duration(field.type)]
        self.durations = frozenset(map(self.order.index, durations))

    def _is_categorical(self, position: int) -> bool:
        """Arrow restores a dictionary only for text, but pandas' metadata know of the others."""
        file = self.files[0]
        if position < len(file.schema) and pa.types.is_dictionary(file.schema.field(position).type):
            return True
        return bool(self.described.get(file.names[position], {}).get("pandas_type") == "categorical")

    def cells(self, rows: range) -> Any:
        """The cells of the table, with blanks for the columns that are not wanted."""
        chunks, top, first = {k: list[Any]() for k in self.wanted}, 0, self.files[0]
        for file in self.files:
            own = range(max(rows.start - top, 0), min(rows.stop - top, file.metadata.num_rows))
            for k, found in file.columns(self.wanted, own).items() if own else ():
                chunks[k] += found
            top += file.metadata.num_rows
        blank = pa.nulls(len(rows), pa.int8())
        with self.source.decoding("Parquet file"):
            fields = {k: first.schema.field(k) if k < len(first.schema) else None for k in chunks}
            return table_of(
                [as_cells(chunks[k], fields[k], self.source) if k in chunks else blank for k in self.order]
            )


def read(source: Source) -> Table:
    dataset = source.once("dataset", lambda: _Dataset(source))
    if source.window is None:
        n_bytes = sum(file.n_bytes(set(dataset.wanted)) for file in dataset.files)
        require(n_bytes, f"{source}: a table of {dataset.height:,} x {len(dataset.wanted):,}")
    if dataset.files[0].keys and not dataset.index and not source.first_row:
        # The order seldom matters to ratings, or to a table that has its own targets.
        tell = source.note if source.purpose in ("table", "observed", "any") else source.warn
        tell("its rows have no names, and come in the order of its subfolders")
    rows = source.rows or range(dataset.height)
    cells = source.window.cells if source.window else dataset.cells(rows)
    declared = {
        "index_width": len(dataset.index),
        "categorical": dataset.categorical,
        "range_index": dataset.range_index,
        "durations": dataset.durations,
    }
    return Table(source, cells, dataset.header, range(rows.start + 1, rows.stop + 1), **declared)


def extent(source: Source) -> Extent:
    dataset = _Dataset(source)
    return Extent(dataset.height, len(dataset.wanted), dataset.height * len(dataset.wanted), is_table=True)


def cells_in(source: Source, windows: list[range]) -> Iterator[Any]:
    """The cells of each window. Neighbouring windows are read together, as far as memory allows."""
    dataset, waiting = _Dataset(source), list(windows)
    while waiting:
        run, most = [waiting.pop(0)], min(available_bytes() // 32, _SPAN_CELLS) // len(dataset.wanted)
        while waiting and waiting[0].start == run[-1].stop and waiting[0].stop - run[0].start <= most:
            run.append(waiting.pop(0))
        cells, top = dataset.cells(range(run[0].start, run[-1].stop)), run[0].start
        for rows in run:
            # A copy, so that a piece's memory is freed with it.
            window = cells[rows.start - top : rows.stop - top]
            yield table_of([pa.concat_arrays(column.chunks) for column in window.columns])
        del cells, window
        pa.default_memory_pool().release_unused()
