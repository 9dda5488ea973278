"""Which samples each fit of a cross-validation is trained on, and which it is judged by."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ncfista_cli.arrays import Array, Indices, Mask
from ncfista_cli.errors import InputError
from ncfista_cli.problems.regression.problem import Regression

_DEFAULT = 5


@dataclass(frozen=True)
class Folds:
    """Fit 0 is trained on all the samples. Fit k is judged by part k, and part 0 judges no fit."""

    parts: Indices
    split: Literal["random", "groups", "order"]
    # The class of each sample; all 0 if the targets are no classes.
    classes: Indices

    @cached_property
    def count(self) -> int:
        return int(self.parts.max())

    def is_trained_on(self, fit: int, parts: Any) -> Any:
        """Whether a fit uses these parts: in order of time the earlier ones, and else all but its own."""
        return (fit == 0) | (parts < fit if self.split == "order" else parts != fit)

    def training(self, fit: int) -> Mask:
        is_used: Mask = self.is_trained_on(fit, self.parts)
        return is_used

    def held_out(self, fit: int) -> Indices:
        """The rows that judge a fit: those of its part, less any of a class that it was not trained on."""
        rows = np.flatnonzero(self.parts == fit)
        rows = rows[np.isin(self.classes[rows], self.classes[self.training(fit)])]
        if fit and not len(rows):
            raise InputError(
                f"tuning.{self.split}: fold {fit} holds only classes that its training rows lack, so it "
                "cannot judge a fit; lower tuning.folds, or give the weight"
            )
        return rows


def drawn_folds(problem: Regression, count: int | None, seed: int) -> Folds:
    """Folds that are drawn at random get their share of each class."""
    y, samples, rng = problem.y, problem.model.samples, np.random.default_rng(seed)
    classes = y.argmax(axis=1) if y.ndim == 2 else ((y > 0.0) & problem.loss.classifies).astype(np.intp)
    if count == 0:
        return Folds(np.zeros_like(classes), "random", classes)
    if samples.order is not None:
        return Folds(_in_order(samples.order, count or _DEFAULT), "order", classes)
    if samples.groups is not None:
        return Folds(_by_groups(samples.groups, classes, count or _DEFAULT, rng), "groups", classes)
    parts, order = np.zeros_like(classes), rng.permutation(len(y))
    if problem.loss.classifies:
        order = order[np.argsort(classes[order], kind="stable")]
        # The only sample of its class is never held out.
        order = order[np.bincount(classes)[classes[order]] > 1]
    if len(order) < (count or 2):
        raise InputError(
            f"cross-validation with {count or 2} folds needs as many samples to hold out, but there are "
            f"{len(order)}; lower tuning.folds, or give the weight"
        )
    parts[order] = 1 + np.arange(len(order)) % (count or _DEFAULT)
    return Folds(parts, "random", classes)


def _by_groups(labels: Any, classes: Indices, count: int, rng: np.random.Generator) -> Indices:
    """The part of each row. Groups are sorted by commonest class and size, and go to the parts in turn."""
    _, groups, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    if len(sizes) < count:
        raise InputError(
            f"tuning.groups has {len(sizes)} group(s), but {count} folds need one each; "
            "lower tuning.folds, or give the weight"
        )
    members = np.zeros((len(sizes), classes.max() + 1), dtype=np.intp)
    np.add.at(members, (groups, classes), 1)
    order = np.lexsort((rng.permutation(len(sizes)), -sizes, members.argmax(axis=1)))
    parts: Indices = 1 + np.argsort(order)[groups] % count
    return parts


def _in_order(times: Array, count: int) -> Indices:
    """Parts of about one size, as in scikit-learn's TimeSeriesSplit. Rows of one time stay together."""
    _, ranks, sizes = np.unique(times, return_inverse=True, return_counts=True)
    if len(sizes) <= count:
        raise InputError(
            f"tuning.order has {len(sizes)} different value(s), but {count} folds need {count + 1}, since "
            "the earliest are only trained on; lower tuning.folds, or give the weight"
        )
    numbers = np.arange(1, count + 1)
    firsts = np.searchsorted(sizes.cumsum(), len(times) - len(times) // (count + 1) * numbers[::-1], "right")
    # Each part gets at least one time.
    firsts = numbers + np.maximum.accumulate(np.clip(firsts - numbers, 0, len(sizes) - 1 - count))
    return np.searchsorted(firsts, ranks, "right")
