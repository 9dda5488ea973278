"""The Gram matrix against its formula, and the cases that single precision would spoil."""

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

from ncfista_cli.linalg import parallel
from ncfista_cli.linalg.gram import DOUBLE_ERROR, SINGLE_ERROR, dense_gram

X = np.random.default_rng(0).standard_normal((40_000, 30))
WEIGHTS = np.random.default_rng(1).random(len(X))


def with_row(row):
    return np.vstack([X[:1], row, X[2:]])


@pytest.mark.parametrize(
    ("change", "is_centred", "is_rounded"),
    [
        pytest.param(lambda: X * np.geomspace(1e-8, 1e8, 30), False, True, id="units"),
        pytest.param(lambda: X + 1e6, True, True, id="centred offset"),
        pytest.param(lambda: X + 1e6, False, False, id="offset"),
        pytest.param(lambda: X * 1e25, False, False, id="overflow"),
        pytest.param(lambda: X * 1e-25, False, False, id="underflow"),
        pytest.param(lambda: X * (np.arange(30) > 0), False, False, id="empty column"),
        pytest.param(lambda: with_row(np.full(30, 1e8)), False, False, id="huge row outside the trial"),
    ],
)
def test_it_is_rounded_only_where_a_newton_step_can_bear_that(change, is_centred, is_rounded):
    columns = change()
    means = columns.mean(axis=0) if is_centred else None
    centred = columns - means if is_centred else columns
    expected = (centred.T * WEIGHTS) @ centred
    gram, was_rounded = dense_gram(columns, WEIGHTS, means)
    lengths = np.sqrt(expected.diagonal())
    assert was_rounded == is_rounded
    error = SINGLE_ERROR if is_rounded else DOUBLE_ERROR
    assert (np.abs(gram - expected) <= 10 * error * np.outer(lengths, lengths)).all()


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("is_weighted", [False, True])
def test_bands_of_rows_give_the_same_for_any_thread_count(order, is_weighted, monkeypatch):
    monkeypatch.setattr(parallel, "_SMALLEST_PIECE", 4000)
    columns = np.asarray(X[:1003], order=order)
    weights, means = (WEIGHTS[:1003], X[0]) if is_weighted else (np.ones(1003), None)
    blas, results = ThreadpoolController(), []
    for threads in (1, 3):
        with blas.limit(limits=threads), parallel.kernel_threads(threads, blas):
            before = blas.info()
            results.append(dense_gram(columns, weights, means)[0])
            assert blas.info() == before
    np.testing.assert_array_equal(*results)
    centred = columns - means if is_weighted else columns
    np.testing.assert_allclose(results[0], np.einsum("ij,i,ik->jk", centred, weights, centred), atol=1e-10)
