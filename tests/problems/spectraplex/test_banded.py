"""The products band by band, against the whole matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from ncfista_cli.linalg.dense import symmetric_part
from ncfista_cli.problems.simplex.signed_squares import SignedSquares
from ncfista_cli.problems.spectraplex import banded


def _unsorted(rows):
    flipped = sparse.csr_array(rows[:, ::-1])
    return sparse.csr_array((flipped.data, rows.shape[1] - 1 - flipped.indices, flipped.indptr), rows.shape)


@pytest.mark.parametrize("entries", [1, 30, 1000])
@pytest.mark.parametrize(
    ("store_a", "store_b"),
    [(np.array, np.array), (np.array, sparse.csc_array), (sparse.csr_array, _unsorted)],
)
def test_products_in_bands(monkeypatch, entries, store_a, store_b):
    monkeypatch.setattr(banded, "_ENTRIES_IN_BAND", entries)
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((9, 49)) * (rng.random((9, 49)) < 0.3)
    rows[[0, 8]], rows[:, 14:28] = 0.0, 0.0
    diagonal, weights, root = rng.random(5), rng.standard_normal(9), rng.standard_normal((7, 2))
    squares = SignedSquares(store_a(rows[:4]), np.ones(4), store_b(rows[4:]), diagonal, 1.0, 1.0)
    data, scaled = banded.Banded(squares, 7), np.vstack([rows[:4], diagonal[:, None] * rows[4:]])
    z, slopes = root @ root.T, (weights @ scaled).reshape(7, 7)
    assert_allclose(data.image(z), scaled @ z.ravel(), atol=1e-13)
    assert_allclose(data.image_of_root(root), scaled @ z.ravel(), atol=1e-13)
    assert_allclose(data.adjoint(weights), (slopes + slopes.T) / 2, atol=1e-13)
    assert_allclose(data.adjoint_times(weights, root), (slopes + slopes.T) / 2 @ root, atol=1e-13)


def test_the_symmetric_part_over_several_tiles():
    matrix = np.random.default_rng(0).standard_normal((300, 300))
    assert np.array_equal(symmetric_part(matrix), (matrix + matrix.T) / 2)
