"""A checksum of loaded data that is the same however their rows are divided.

SHA-256 must see all the bytes in order, so workers cannot share it. This sum tells data that have changed
by accident, but could be forged.
"""

import hashlib
import itertools
import json
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, Indices, Matrix, is_sparse
from ncfista_cli.data.names import Labelled
from ncfista_cli.data.observations import Observations
from ncfista_cli.data.table import Table
from ncfista_cli.linalg.spread import first_rows, totals

_AT_ONCE = 2**15
_ODD = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD6E8FEB86659FD93)


def _scrambled(words: Any) -> Any:
    """In place. Every bit of a word changes about half the bits of the result."""
    for factor in _ODD:
        words ^= words >> np.uint64(32)
        words *= factor
    return words


def _codes(indices: Indices, factor: Any) -> Any:
    return _scrambled((indices.astype(np.uint64) + np.uint64(1)) * factor)


def _sum(rows: Indices, col_codes: Any, values: Array) -> int:
    words = values.view(np.uint64) + col_codes
    words += _codes(rows, _ODD[0])
    return int(_scrambled(words).sum())


def _of_entries(rows: Indices, cols: Indices, values: Array) -> int:
    runs = (slice(first, first + _AT_ONCE) for first in range(0, len(values), _AT_ONCE))
    return sum(_sum(rows[run], _codes(cols[run], _ODD[1]), values[run]) for run in runs)


def _of_matrix(matrix: Matrix, first: int) -> int:
    height = max(1, _AT_ONCE * matrix.shape[0] // max(1, matrix.size))
    total, col_codes = 0, _codes(np.arange(matrix.shape[1]), _ODD[1])
    for top, bottom in itertools.pairwise([*range(0, matrix.shape[0], height), matrix.shape[0]]):
        rows = np.arange(first + top, first + bottom)
        if is_sparse(matrix):
            starts = matrix.indptr[top : bottom + 1]
            run = slice(starts[0], starts[-1])
            total += _sum(np.repeat(rows, np.diff(starts)), col_codes[matrix.indices[run]], matrix.data[run])
        else:
            total += _sum(rows[:, None], col_codes, matrix[top:bottom])
    return total


def _of_table(table: Table, first: int) -> int:
    height, total = max(64, 16 * _AT_ONCE // len(table.columns)), 0
    for top in range(0, table.shape[0], height):
        band = np.column_stack([column.values[top : top + height] for column in table.columns])
        # A gap may have either sign.
        total += _of_matrix(np.where(np.isnan(band), np.nan, band), first + top)
    return total


def checksum(content: Any) -> str | None:
    """None for what is never spread, such as a vector."""
    outline: Any
    if isinstance(content, Table):
        pieces, outline = content.pieces(), [(column.name, column.levels) for column in content.columns]
        total = totals(_of_table, pieces, first_rows(pieces))
    elif isinstance(content, Observations):
        # Text is stored in cells of any width that holds it.
        ids = (
            np.array(side.tolist()) if side.dtype.kind == "U" else side
            for side in (content.row_ids, content.col_ids)
        )
        outline = [hashlib.sha256(side.tobytes()).hexdigest() for side in ids]
        total = totals(_of_entries, content.rows, content.cols, content.values)
    elif isinstance(content, Labelled) and content.values.ndim == 2:
        total, outline = totals(_of_matrix, content.values, first_rows(content.values)), content.values.shape
    else:
        return None
    return hashlib.sha256(json.dumps([total % 2**64, outline]).encode()).hexdigest()[:32]
