"""A fixed set of matrix entries: the observed ones."""

import itertools
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ncfista_cli.arrays import Array, Indices, Matrix
from ncfista_cli.linalg.parallel import cuts, in_parallel

# A matrix with more entries than this is never formed.
_MOST_DENSE_ENTRIES = 12_000_000
# Chunks this size stay in the cache between the gather and the product, and seldom wait for the GIL.
_CHUNK = 1 << 18


def product_entries(left: Array, right: Array, rows: Indices, cols: Indices) -> Array:
    """(left · rightᵀ)[rows, cols], without the product."""
    entries = np.empty(len(rows), dtype=left.dtype)
    left, right = np.ascontiguousarray(left), np.ascontiguousarray(right)
    length = max(1, _CHUNK // max(1, left.shape[1]))

    def fill(piece: tuple[int, int]) -> None:
        # Fresh blocks of this size may each be mapped anew, at several times the cost of filling them.
        blocks = np.empty((2, min(length, len(rows)), left.shape[1]), dtype=left.dtype)
        for first in range(*piece, length):
            part = slice(first, min(first + length, piece[1]))
            ours, theirs = blocks[:, : part.stop - first]
            # The default mode would gather into a temporary.
            left.take(rows[part], 0, ours, "wrap")
            right.take(cols[part], 0, theirs, "wrap")
            np.einsum("ij,ij->i", ours, theirs, out=entries[part])

    in_parallel(fill, list(itertools.pairwise(cuts(len(rows)))))
    return entries


class Pattern:
    """Distinct entries (rows[i], cols[i]), sorted by row and then column."""

    def __init__(self, rows: Indices, cols: Indices, shape: tuple[int, int]) -> None:
        self.rows, self.cols, self.shape = rows, cols, shape
        self.entry_count = shape[0] * shape[1]
        self.fits_dense = self.entry_count <= _MOST_DENSE_ENTRIES

    @cached_property
    def row_starts(self) -> Indices:
        starts = np.searchsorted(self.rows, np.arange(self.shape[0] + 1, dtype=self.rows.dtype))
        return starts.astype(self.cols.dtype) if len(self.rows) < 2**31 else starts

    @cached_property
    def flat(self) -> Indices:
        """The positions in a row-major array."""
        return self.rows.astype(np.intp) * self.shape[1] + self.cols

    @cached_property
    def ones(self) -> Matrix:
        return self.matrix(np.ones(len(self.rows)))

    def matrix(self, values: Array) -> Matrix:
        """The matrix with these values on the pattern, in the form whose products are fastest."""
        if self.entry_count <= max(10_000, 5 * len(values)):
            dense = np.zeros(self.shape, dtype=values.dtype)
            dense.ravel()[self.flat] = values
            return dense
        return self.sparse(values)

    def sparse(self, values: Array) -> Matrix:
        return csr_array((values, self.cols, self.row_starts), shape=self.shape, copy=False)

    def zeros(self) -> Array:
        return np.zeros(len(self.rows))

    def adopted(self, values: Array) -> Array:
        """Values on the pattern, held as it holds them."""
        return values

    def take(self, array: Array) -> Array:
        return array.take(self.flat)

    def sample(self, left: Array, right: Array) -> Array:
        """left · rightᵀ on the pattern."""
        # A matrix product does about 40 multiplications in the time that a gather takes for one.
        rank = left.shape[1]
        if self.entry_count * (rank + 16) > 40 * len(self.rows) * (rank + 4):
            return product_entries(left, right, self.rows, self.cols)
        entries = np.empty(len(self.rows), dtype=left.dtype)
        height = max(32, 2 * _CHUNK // self.shape[1])
        for top in range(0, self.shape[0], height):
            part = slice(self.row_starts[top], self.row_starts[min(top + height, self.shape[0])])
            entries[part] = (left[top : top + height] @ right.T).take(self.flat[part] - top * self.shape[1])
        return entries
