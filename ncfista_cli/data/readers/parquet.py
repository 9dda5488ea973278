"""Parquet files, through pyarrow."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ncfista_cli.data.memory import available_bytes, require
from ncfista_cli.data.selection import selected
from ncfista_cli.data.source import Extent, Source
from ncfista_cli.data.tables.arrow import from_numpy, from_texts
from ncfista_cli.data.tables.columnar import columnar_outline
from ncfista_cli.data.tables.rows import Outline

_BATCH_ROWS = 2**16
# A column that is being read holds a page and a dictionary, of about a megabyte each.
_COLUMNS_AT_ONCE = 16
_SPAN_CELLS = 2**27
# Without a buffer, a row group's columns are held whole. But an older Arrow's buffered stream refuses some
# sound files and overruns its memory on others (its GH-43949 and GH-48311).
_BUFFER_BYTES = 2**16 if pa.cpp_version_info.major >= 24 else 0


class _File:
    """Positions are as a table has them, with any index first."""

    def __init__(self, source: Source) -> None:
        self.source, self.stored = source, source.seekable()
        with source.decoding("Parquet file"), pq.ParquetFile(self._content()) as file:
            self.schema, self.metadata = schema, _ = file.schema_arrow, file.metadata
            # pandas stores its index as a last column, unless it only counts the rows.
            index = json.loads((schema.metadata or {}).get(b"pandas", "{}")).get("index_columns", [])
        self.stored_names = stored = schema.names
        self.index = [stored.index(name) for name in index if name in stored]
        self.order = self.index + [k for k in range(len(stored)) if k not in self.index]
        self.names = ["" if stored[k].startswith("__index_level_") else stored[k].strip() for k in self.order]
        width = len(stored)
        # Columns are asked for by name, so all are read if two share one.
        self.is_named = len(set(stored)) == width
        self.wanted = sorted(
            {0, *selected(source, self.names, width, range(width))} if self.is_named else range(width)
        )
        # As dictionaries, since a long text that is stored once may stand in every row.
        leaves = range(self.metadata.num_columns)
        self.texts = [k for k in leaves if self.metadata.schema.column(k).physical_type == "BYTE_ARRAY"]

    def _content(self) -> Any:
        return str(self.stored) if isinstance(self.stored, Path) else pa.BufferReader(self.stored.getbuffer())

    def batches(
        self, positions: list[int], rows: int = _BATCH_ROWS, groups: Any = None
    ) -> Iterator[dict[int, Any]]:
        names = [self.stored_names[self.order[at]] for at in positions] if self.is_named else None
        options = {
            "metadata": self.metadata,
            "read_dictionary": self.texts,
            "pre_buffer": False,
            "buffer_size": _BUFFER_BYTES,
        }
        with self.source.decoding("Parquet file"), pq.ParquetFile(self._content(), **options) as file:
            for batch in file.iter_batches(rows, groups, names, use_threads=False):
                keys = names or [self.order[at] for at in positions]
                yield {at: batch.column(key) for at, key in zip(positions, keys, strict=True)}

    def cells(self, found: dict[int, Any]) -> list[Any]:
        """With blanks for the columns that are not wanted."""
        blank = pa.nulls(len(found[0]), pa.int8())
        return [_cells(found[at]) if at in found else blank for at in range(len(self.order))]

    def span(self, rows: range) -> dict[int, Any]:
        """A row group is read from its beginning, and a few columns at a time."""
        counts = [self.metadata.row_group(k).num_rows for k in range(self.metadata.num_row_groups)]
        starts = np.cumsum([0, *counts])
        groups = [k for k in range(len(counts)) if starts[k] < rows.stop and starts[k + 1] > rows.start]
        chunks: dict[int, list[Any]] = {at: [] for at in self.wanted}
        for first in range(0, len(self.wanted), _COLUMNS_AT_ONCE):
            top = int(starts[groups[0]])
            for batch in self.batches(
                self.wanted[first : first + _COLUMNS_AT_ONCE], min(len(rows), _BATCH_ROWS), groups
            ):
                for at, cells in batch.items():
                    if len(own := cells[max(rows.start - top, 0) : rows.stop - top]):
                        # A slice would keep the whole batch in memory.
                        chunks[at].append(own if len(own) == len(cells) else pa.concat_arrays([own]))
                if (top := top + len(cells)) >= rows.stop:
                    break
        return {at: pa.chunked_array(parts) for at, parts in chunks.items()}


def outline(source: Source, only_ids: bool) -> Outline:
    file = source.once("file", lambda: _File(source))
    if source.window is None:
        _require_room(file, source)

    def pieces() -> Iterator[list[Any]]:
        yield from [source.window.cells] if source.window else map(file.cells, file.batches(file.wanted))
        source.progress(1.0)

    types = file.schema.types
    categorical = [at for at, k in enumerate(file.order) if pa.types.is_dictionary(types[k])]
    return columnar_outline(source, file.names, pieces, bool(file.index), categorical)


def extent(source: Source) -> Extent:
    file = _File(source)
    if not (rows := file.metadata.num_rows):
        raise source.fault("holds no rows of data")
    return Extent(rows, len(file.wanted), rows * len(file.wanted), is_table=True)


def cells_in(source: Source, windows: list[range]) -> Iterator[list[Any]]:
    """Those of each window. Neighbouring windows are read together, as far as memory allows."""
    file, waiting = _File(source), list(windows)
    while waiting:
        run, most = [waiting.pop(0)], min(available_bytes() // 32, _SPAN_CELLS) // len(file.wanted)
        while waiting and waiting[0].start == run[-1].stop and waiting[0].stop - run[0].start <= most:
            run.append(waiting.pop(0))
        found, top = file.span(range(run[0].start, run[-1].stop)), run[0].start
        for rows in run:
            yield file.cells(
                {at: own[rows.start - top : rows.stop - top].combine_chunks() for at, own in found.items()}
            )
        del found
        pa.default_memory_pool().release_unused()


def _require_room(file: _File, source: Source) -> None:
    """A run of equal values takes a few bytes however long it is, so the counts decide, not the size."""
    needed, metadata = 0, file.metadata
    is_flat = metadata.num_columns == len(file.order)
    leaves = [file.order[at] for at in file.wanted] if is_flat else range(metadata.num_columns)
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for k in leaves:
            chunk, length = group.column(k), max(0, metadata.schema.column(k).length)
            needed += max(group.num_rows, chunk.num_values) * (16 + length) + chunk.total_uncompressed_size
    require(needed, f"{source}: a table of {metadata.num_rows:,} x {len(leaves):,}")


def _cells(column: Any) -> Any:
    """Numbers and flags as they are, and anything else as a dictionary of texts."""
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        return column
    if pa.types.is_floating(kind):
        return column.cast(pa.float64())
    if pa.types.is_decimal(kind):
        return column.cast(pa.string()).cast(pa.float64())
    try:
        encoded = column.dictionary_encode()
        return pa.DictionaryArray.from_arrays(encoded.indices, encoded.dictionary.cast(pa.string()))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        # Lists, records and raw bytes: an error only if the column is used.
        return pa.DictionaryArray.from_arrays(
            from_numpy(np.zeros(len(column), np.int32)), from_texts(["#NESTED!"])
        )
