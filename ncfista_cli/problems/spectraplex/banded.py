"""Products with the data, one band of rows of Z at a time.

A band stays in the cache while sparse data passes over it. With Z = YYᵀ, neither Z nor ∇f is formed whole.
"""

import itertools

import numpy as np

from ncfista_cli.arrays import Array, Indices, Matrix, is_sparse
from ncfista_cli.linalg.dense import add_transpose
from ncfista_cli.problems.simplex.signed_squares import SignedSquares

_ENTRIES_IN_BAND = 1 << 17


def _cut_columns(rows: Matrix, edges: Indices) -> list[Matrix]:
    """rows[:, a:b] for each two neighbouring edges, in one pass. Slicing would take a pass for each."""
    from scipy import sparse

    rows.sort_indices()
    count, inner_edges = rows.shape[0], edges[:-1].astype(rows.indices.dtype)
    starts = [a + rows.indices[a:b].searchsorted(inner_edges) for a, b in itertools.pairwise(rows.indptr)]
    # Each row of this is the part of one row that lies between two edges.
    runs = sparse.csr_array(
        (rows.data, rows.indices, np.append(starts, rows.nnz).astype(rows.indptr.dtype)),
        shape=(count * len(inner_edges), rows.shape[1]),
    )
    parts = []
    for k, (left, right) in enumerate(itertools.pairwise(edges.tolist())):
        part = runs[np.arange(count) * len(inner_edges) + k]
        part.indices -= left
        parts.append(sparse.csr_array((part.data, part.indices, part.indptr), shape=(count, right - left)))
    return parts


class Banded:
    """Z ↦ (𝒜(Z), Dℬ(Z)), and its adjoint on symmetric matrices."""

    def __init__(self, squares: SignedSquares, order: int) -> None:
        if is_sparse(squares.A) or is_sparse(squares.B):
            from scipy import sparse

            rows = sparse.vstack([sparse.csr_array(squares.A), sparse.csr_array(squares.B)], format="csr")
            edges = np.append(np.arange(0, order, max(_ENTRIES_IN_BAND // order, 1)), order)
            parts = _cut_columns(rows, edges * order)
        else:
            edges, parts = np.array([0, order]), [np.vstack([squares.A, squares.B])]
        self._order, self._scale = order, np.append(np.ones(len(squares.b)), squares.diagonal)
        self._bands = [
            (slice(*ends), part, part.T) for ends, part in zip(itertools.pairwise(edges), parts, strict=True)
        ]

    def image(self, z: Array) -> Array:
        total: Array = np.sum([part @ z[band].ravel() for band, part, _ in self._bands], axis=0)
        return total * self._scale

    def image_of_root(self, root: Array) -> Array:
        # The copy keeps numpy from a symmetric product, which is slower for so thin a factor.
        total, across = np.zeros(len(self._scale)), root.T.copy()
        for band, part, _ in self._bands:
            total += part @ np.dot(root[band], across).ravel()
        return total * self._scale

    def adjoint(self, weights: Array) -> Array:
        whole, weights = np.empty((self._order, self._order)), 0.5 * weights * self._scale
        for band, _, transposed in self._bands:
            whole[band] = (transposed @ weights).reshape(-1, self._order)
        return add_transpose(whole)

    def adjoint_times(self, weights: Array, block: Array) -> Array:
        total, weights = np.zeros_like(block), 0.5 * weights * self._scale
        for band, _, transposed in self._bands:
            rows = (transposed @ weights).reshape(-1, self._order)
            total[band] += rows @ block
            total += (block[band].T @ rows).T
        return total
