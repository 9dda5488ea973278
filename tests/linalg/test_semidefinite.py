"""The test for a semidefinite matrix, where it is too large to factorise."""

import numpy as np
import pytest
from scipy import sparse

from ncfista_cli.linalg.semidefinite import factorises_quickly, is_semidefinite


@pytest.mark.parametrize("shift", [0.0, -0.05])
def test_a_shifted_laplacian(shift):
    """The Laplacian of a graph has the least eigenvalue 0."""
    edges = sparse.random_array((8000, 8000), density=1e-3, rng=np.random.default_rng(0))
    edges = edges + edges.T
    H = sparse.csr_array(sparse.diags_array(edges.sum(axis=1) + shift) - edges)
    assert not factorises_quickly(H)
    assert is_semidefinite(H) == (shift == 0.0)
