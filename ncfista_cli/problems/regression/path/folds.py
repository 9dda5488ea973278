"""Which samples each fold holds out."""

import numpy as np

from ncfista_cli.arrays import Indices
from ncfista_cli.errors import InputError
from ncfista_cli.problems.regression.problem import Regression

_DEFAULT = 5


def drawn_folds(problem: Regression, count: int | None, seed: int) -> Indices:
    """A fold from 1 up for each sample, or 0 for one that is always fitted. It is stratified by class."""
    y, samples = problem.y, problem.design.samples
    folds, order = np.zeros(samples, dtype=np.intp), np.random.default_rng(seed).permutation(samples)
    if count == 0:
        return folds
    if problem.loss.classifies:
        classes = y.argmax(axis=1) if y.ndim == 2 else (y > 0.0).astype(np.intp)
        order = order[np.argsort(classes[order], kind="stable")]
        # A fit that has never seen a class cannot be judged by it.
        order = order[np.bincount(classes)[classes[order]] > 1]
    if len(order) < (count or 2):
        raise InputError(
            f"cross-validation with {count or 2} folds needs as many samples to hold out, but there are "
            f"{len(order)}; lower tuning.folds, or give the weight"
        )
    folds[order] = 1 + np.arange(len(order)) % (count or _DEFAULT)
    return folds
