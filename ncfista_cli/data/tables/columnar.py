"""Formats that store named, typed columns, and so leave nothing about a table's outline to find."""

import itertools
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from ncfista_cli.data.source import Source
from ncfista_cli.data.stored import Frame
from ncfista_cli.data.tables.arrow import from_numpy, from_texts, to_texts
from ncfista_cli.data.tables.rows import SAMPLE_ROWS, Batch, Outline, Row

_SAMPLE_CELLS = 2**15


def _sample(top: Batch) -> list[Row]:
    count = min(SAMPLE_ROWS, 12 + _SAMPLE_CELLS // len(top.columns))
    rows = zip(
        *([text.strip()[:200] for text in to_texts(column[:count])] for column in top.columns), strict=True
    )
    return list(itertools.starmap(Row, enumerate(map(list, rows), 1)))


def columnar_outline(
    source: Source,
    names: list[str] | None,
    pieces: Callable[[], Iterator[list[Any]]],
    has_index: bool,
    categorical: Collection[int] = (),
) -> Outline:
    """`pieces` yields runs of rows, each as one Arrow array a column."""

    def batches(outline: Outline | None = None, keep_empty_rows: bool = True) -> Iterator[Batch]:
        first = 1 + source.first_row
        for columns in pieces():
            if columns and (count := len(columns[0])):
                yield Batch(columns, range(first, first + count))
                first += count

    if (top := next(batches(), None)) is None:
        raise source.fault("holds no rows of data")
    width = len(top.columns)
    sample = (source.window and source.window.sample) or _sample(top)
    return Outline(
        source, width, range(width), names, sample, 1, batches, "", "row", has_index, frozenset(categorical)
    )


def frame_outline(source: Source, frame: Frame) -> Outline:
    names, columns, has_index = frame.names, frame.columns, frame.row_names is not None
    if has_index:
        names = [frame.index_name, *(names or map(str, range(1, len(columns) + 1)))]
        columns = [frame.row_names, *columns]

    def converted(column: Any) -> Any:
        if isinstance(column, tuple):
            codes, levels = column
            return pa.DictionaryArray.from_arrays(
                from_numpy(codes.astype(np.int32), codes >= 0), converted(levels)
            )
        return (
            from_texts(column.tolist())
            if column.dtype.kind in "OU"
            else from_numpy(column.astype(float) if column.dtype.kind == "f" else column)
        )

    arrays = list(map(converted, columns))
    if len(set(map(len, arrays))) > 1:
        raise source.fault("its columns differ in length")
    categorical = [k for k, column in enumerate(columns) if isinstance(column, tuple)]
    return columnar_outline(source, names, lambda: iter([arrays]), has_index, categorical)
