"""Detects copies of rows. With copies, random folds judge a fit by samples that it was trained on."""

import numpy as np

from ncfista_cli.arrays import Array, Indices, column_squares, inverse_or_one
from ncfista_cli.problems.regression.problem import Regression

# Warn if this share of the rows are copies, and equal pairs are this many times as common as by chance.
_LEAST_SHARE, _BEYOND_CHANCE = 0.05, 10.0
# Copies have the same target. Rows whose features merely agree, as x and x² always do together, often do not.
_SAME_TARGET = 0.9
# Sums of equal rows may be rounded differently, by this share of the typical sum.
_ROUNDING = 1e-13


def _labels(sums: Array) -> Indices:
    """A label for each row, which is the same for rows whose sums agree."""
    order = np.argsort(sums)
    labels = np.zeros(len(sums), dtype=np.intp)
    labels[order[1:]] = np.cumsum(np.diff(sums[order]) > _ROUNDING * np.abs(sums).mean())
    return labels


def _equal_pairs(labels: Indices) -> float:
    """The share of all pairs of rows that have the same label."""
    sizes = np.bincount(labels)
    return float(sizes @ (sizes - 1.0)) / (len(labels) * (len(labels) - 1.0))


def _jointly(first: Indices, second: Indices) -> Indices:
    return np.unique(first * len(first) + second, return_inverse=True)[1]


def repeats_warning(problem: Regression) -> list[str]:
    """To estimate how often rows repeat by chance, split each in two and multiply the rates of the parts.

    We try two divisions: every other feature against all the rest, and the features against a target that is
    no class. A part of a row is compared by one sum with random coefficients.
    """
    X, rng = problem.design.X, np.random.default_rng(0)
    y = problem.y if problem.y.ndim == 1 else problem.y.argmax(axis=1)
    coefficients = rng.uniform(1.0, 2.0, X.shape[1]) * inverse_or_one(np.sqrt(column_squares(X)))
    is_even = np.arange(X.shape[1]) % 2 == 0
    even, odd = map(_labels, (X @ (coefficients[:, None] * np.column_stack([is_even, ~is_even]))).T)
    features, target = _jointly(even, odd), np.unique(y, return_inverse=True)[1]
    whole = _jointly(features, target)
    copies = len(y) - 1 - int(whole.max())
    by_chance = _equal_pairs(even) * _equal_pairs(_jointly(odd, target))
    if _equal_pairs(whole) < _SAME_TARGET * _equal_pairs(features):
        by_chance = 1.0
    if not problem.loss.classifies:
        by_chance = min(by_chance, _equal_pairs(features) * _equal_pairs(target))
    if copies < max(_LEAST_SHARE * len(y), 2) or _equal_pairs(whole) < _BEYOND_CHANCE * by_chance:
        return []
    return [
        f"{copies:,} of the {len(y):,} rows repeat another row exactly, far more than chance explains. "
        "Random folds then judge a fit by rows that it was trained on, and choose too small a weight; "
        "if they are copies, remove them, or keep them in one fold with tuning.groups"
    ]
