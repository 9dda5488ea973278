"""The compiled kernel against dense products."""

import numpy as np
import pytest

from ncfista_cli.linalg.pattern import Pattern
from ncfista_cli.problems.completion import misfit


@pytest.mark.parametrize("unit", [1e-30, 1.0, 1e30])
@pytest.mark.parametrize(("in_single", "accuracy"), [(True, 1e-5), (False, 1e-13)])
def test_the_kernel_agrees_with_dense_products(monkeypatch, unit, in_single, accuracy):
    monkeypatch.setattr(misfit, "_SMALLEST_PIECE", 50)
    rng = np.random.default_rng(0)
    # The rows have from no entries to all.
    is_seen = rng.random((30, 17)) < np.linspace(0, 1, 30)[:, None]
    left, right = (unit**0.5 * rng.standard_normal((size, 11)) for size in is_seen.shape)
    data = unit * rng.standard_normal(is_seen.shape)
    targets = misfit.Targets(Pattern(*is_seen.nonzero(), is_seen.shape), data[is_seen])
    errors = (left @ right.T - data) * is_seen
    found = targets.fused_misfit(left, right, in_single)
    for ours, expected in zip(found, (errors[is_seen], errors @ right, errors.T @ left), strict=True):
        assert np.linalg.norm(ours - expected) <= accuracy * np.linalg.norm(expected)
