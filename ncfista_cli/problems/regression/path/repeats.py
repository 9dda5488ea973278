"""The warning that rows repeat, which lets random folds judge a fit by samples that it was trained on."""

import numpy as np

from ncfista_cli.arrays import Array, Indices, column_squares, inverse_or_one
from ncfista_cli.problems.regression.problem import Regression

# Copies matter from this share of the rows, if equal pairs are so many times as common as by chance.
_LEAST_SHARE, _BEYOND_CHANCE = 0.05, 10.0
# Sums of equal rows may be rounded differently, by this share of the typical sum.
_ROUNDING = 1e-13


def _labels(sums: Array) -> Indices:
    """The same for rows whose sums agree."""
    order = np.argsort(sums)
    labels = np.zeros(len(sums), dtype=np.intp)
    labels[order[1:]] = np.cumsum(np.diff(sums[order]) > _ROUNDING * np.abs(sums).mean())
    return labels


def _equal_pairs(labels: Indices) -> float:
    """Their share of all the pairs of rows."""
    sizes = np.bincount(labels)
    return float(sizes @ (sizes - 1.0)) / (len(labels) * (len(labels) - 1.0))


def repeats_warning(problem: Regression) -> list[str]:
    """Rows of a few categories repeat by chance, about as often as their two halves both do.

    One half is every other feature, and the other is the rest with the target. Two halves are compared by
    one sum with random coefficients.
    """
    X, rng = problem.design.X, np.random.default_rng(0)
    y = problem.y.reshape(X.shape[0], -1)
    lengths = np.sqrt(np.append(column_squares(X), column_squares(y)))
    coefficients = rng.uniform(1.0, 2.0, len(lengths)) * inverse_or_one(lengths)
    is_first = np.arange(X.shape[1]) % 2 == 0
    sums = X @ (coefficients[: X.shape[1], None] * np.column_stack([is_first, ~is_first]))
    first, second = _labels(sums[:, 0]), _labels(sums[:, 1] + y @ coefficients[X.shape[1] :])
    whole = np.unique(first * len(y) + second, return_inverse=True)[1]
    copies = len(y) - 1 - int(whole.max())
    by_chance = _equal_pairs(first) * _equal_pairs(second)
    if copies < max(_LEAST_SHARE * len(y), 2) or _equal_pairs(whole) < _BEYOND_CHANCE * by_chance:
        return []
    return [
        f"{copies:,} of the {len(y):,} rows repeat another row exactly, far more than chance explains. "
        "Random folds then judge a fit by rows that it was trained on, and choose too small a weight; "
        "remove the copies, or keep them in one fold with tuning.groups"
    ]
