"""Threads for what the BLAS does not share out well: sparse kernels, and sums over a tall matrix's rows.

Work is cut into pieces by its size alone, so results do not depend on the number of threads.
"""

import contextlib
import functools
import itertools
import operator
import os
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ncfista_cli.arrays import Array, Matrix, is_sparse, is_spread

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

T = TypeVar("T")
R = TypeVar("R")

_THREADS: ContextVar[int] = ContextVar("threads", default=1)
_BLAS: ContextVar[Any] = ContextVar("blas", default=None)
# A piece with fewer entries than this takes hardly longer than handing it to a thread.
_SMALLEST_PIECE = 1 << 20
_MOST_PIECES, _FEWEST_ROWS = 8, 12
# The BLAS keeps its own threads busy on a matrix with more columns.
_NARROW = 512


def _blas_threads(count: int) -> contextlib.AbstractContextManager[Any]:
    return contextlib.nullcontext() if (blas := _BLAS.get()) is None else blas.limit(limits=count)


@contextlib.contextmanager
def kernel_threads(count: int, blas: Any = None) -> Iterator[None]:
    """So many threads for our kernels, and for the BLAS too if its threadpoolctl controller is given."""
    tokens = _THREADS.set(count), _BLAS.set(blas)
    try:
        with _blas_threads(count):
            yield
    finally:
        _THREADS.reset(tokens[0])
        _BLAS.reset(tokens[1])


def cuts(entries: int, smallest: int | None = None) -> list[int]:
    """The boundaries of equal pieces of this many entries."""
    pieces = min(max(entries // (smallest or _SMALLEST_PIECE), 1), _MOST_PIECES)
    return [entries * piece // pieces for piece in range(pieces + 1)]


@functools.cache
def _pool(threads: int, process: int) -> "ThreadPoolExecutor":
    """One for each process, since a fork keeps no threads."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(threads)


def in_parallel(work: Callable[[T], R], pieces: Sequence[T]) -> list[R]:
    if (threads := _THREADS.get()) <= 1 or len(pieces) <= 1:
        return [work(piece) for piece in pieces]
    # Another thread has numpy's default of warning about every overflow.
    settings = np.geterr()

    def quiet_work(piece: T) -> R:
        with np.errstate(**settings):
            return work(piece)

    return list(_pool(threads, os.getpid()).map(quiet_work, pieces))


def summed_over_rows(work: Callable[[slice], R], matrix: Array) -> R:
    """The sum of `work` on bands of a dense matrix's rows."""
    count, width = matrix.shape
    edges = [cut // width for cut in cuts(matrix.size)] if 0 < width <= _NARROW else [0, count]
    if len(edges) == 2:
        return work(slice(0, count))
    # Each of our threads calls the BLAS.
    with _blas_threads(1):
        parts = in_parallel(work, list(itertools.starmap(slice, itertools.pairwise(edges))))
    return functools.reduce(operator.add, parts)


def times(matrix: Matrix, block: Array) -> Array:
    """matrix @ block, for a dense, CSR or CSC matrix."""
    if not is_sparse(matrix) or is_spread(matrix) or len(pieces := _cuts_for(matrix, block)) == 2:
        product: Array = matrix @ block
        return product
    block = np.ascontiguousarray(block)
    rows = matrix if matrix.format == "csr" else matrix.T
    edges = [0, *np.searchsorted(rows.indptr, pieces[1:-1]), rows.shape[0]]
    bands = [slice(top, bottom) for top, bottom in itertools.pairwise(edges) if top < bottom]
    if matrix.format == "csr":
        return np.concatenate(in_parallel(lambda band: _view(matrix, band) @ block, bands))
    total, *rest = in_parallel(lambda band: _view(matrix, band) @ block[band], bands)
    for part in rest:
        total += part
    return total  # type: ignore[no-any-return]


def rows_times(rows: Array, matrix: Matrix) -> Array:
    """rows @ matrix, with contiguous rows."""
    if not is_sparse(matrix) or is_spread(matrix):
        dense: Array = rows @ matrix
        return dense
    product = np.empty((len(rows), matrix.shape[1]), dtype=np.result_type(rows.dtype, matrix.dtype))

    def fill(part: tuple[int, int]) -> None:
        block = rows[slice(*part)].T
        product[slice(*part)] = (matrix.T @ block if is_shared else times(matrix.T, block)).T

    # Many rows on a matrix of medium size are shared out instead, with the same sums.
    is_shared = matrix.nnz < 2 * _SMALLEST_PIECE and matrix.nnz * len(rows) >= 8 * _SMALLEST_PIECE
    count = max(1, min(_THREADS.get(), len(rows) // _FEWEST_ROWS)) if is_shared else 1
    in_parallel(fill, list(itertools.pairwise(len(rows) * k // count for k in range(count + 1))))
    return product


def _cuts_for(matrix: Matrix, block: Array) -> list[int]:
    """A wide block repays smaller pieces, as long as their products are quick to add up."""
    width = block.shape[1] if block.ndim == 2 else 1
    smallest = max(4 * _SMALLEST_PIECE // (width + 3), 16 * max(matrix.shape))
    return cuts(matrix.nnz, min(smallest, _SMALLEST_PIECE))


def _view(matrix: Matrix, band: slice) -> Matrix:
    """Some rows of a CSR matrix or columns of a CSC one. Slicing, and the constructor, would copy them."""
    starts, length = matrix.indptr[band.start : band.stop + 1], band.stop - band.start
    shape = (length, matrix.shape[1]) if matrix.format == "csr" else (matrix.shape[0], length)
    view, entries = type(matrix)(shape, dtype=matrix.dtype), slice(starts[0], starts[-1])
    view.data, view.indices, view.indptr = matrix.data[entries], matrix.indices[entries], starts - starts[0]
    return view
