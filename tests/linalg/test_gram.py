"""The Gram matrix against its formula, and the cases that single precision would spoil."""

import numpy as np
import pytest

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
    gram, was_rounded = dense_gram(columns, WEIGHTS, means, True)
    lengths = np.sqrt(expected.diagonal())
    assert was_rounded == is_rounded
    error = SINGLE_ERROR if is_rounded else DOUBLE_ERROR
    assert (np.abs(gram - expected) <= 10 * error * np.outer(lengths, lengths)).all()
    assert not dense_gram(columns, WEIGHTS, means, False)[1]
