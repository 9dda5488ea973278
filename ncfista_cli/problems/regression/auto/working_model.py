"""Choosing a working set, and minimising the quadratic model of the loss plus the penalty on it."""

from typing import NamedTuple

import numpy as np

from ncfista_cli.arrays import EPS, Array, Indices, norm
from ncfista_cli.problems.regression.design import Design
from ncfista_cli.problems.regression.hessian import FitHessian
from ncfista_cli.prox.entrywise import Entrywise
from ncfista_cli.prox.groupwise import Groupwise
from ncfista_cli.strategies.entrywise_newton import Subproblem
from ncfista_cli.strategies.groupwise_newton import GroupSubproblem

_FEWEST_NEWCOMERS = 30
_SAMPLES_PER_NEWCOMER = 50
# An entry whose slope is below this share of its weight is not about to leave zero.
_NEAR = 0.7
# Gradient steps before a Newton step. Each wrong sign that they leave costs a pivot, which is no cheaper.
_STEPS_FOR_SIGNS = 25
# A guess has nearly all the signs right.
_STEPS_AFTER_A_GUESS = 3


class Candidates(NamedTuple):
    """The coefficients that are not zero or may soon not be. The other fields cover only these."""

    entries: Indices
    penalty: Entrywise
    # How fast φ falls along each. A violator is one at a kink or a bound where this is positive.
    excess: Array
    # Those at neither a kink nor a bound.
    free: Indices

    @classmethod
    def at(cls, penalty: Entrywise, z: Array, gradient: Array) -> "Candidates":
        """`gradient` is that of the loss alone."""
        is_near = (penalty.sizes(gradient) >= _NEAR * penalty.weight) | (z != 0.0)
        is_near[0] |= not is_near.any()  # A model needs a column, even if only the intercept is to move.
        near = penalty.whole(is_near).nonzero()[0]
        penalty, z = penalty.restricted(near), z[near]
        excess = penalty.excess(z, gradient[near] + penalty.ridge * z, penalty.slopes(z))
        return cls(near, penalty, excess, penalty.free(z))

    @property
    def residual(self) -> float:
        return norm(np.maximum(self.excess, 0.0))

    def working_set(self, design: Design) -> tuple[Indices, int]:
        """The entries of the working set, and the number of entries that should leave their kink."""
        ranks, support = self.excess.copy(), len(self.free)
        ranks[self.free] = np.inf
        violators = int(np.count_nonzero(ranks > 0.0)) - support
        # So few columns cost little beside a pass over the data, and are nearly orthogonal.
        cheap = min(design.X.shape) // _SAMPLES_PER_NEWCOMER
        # With a concave penalty the steps decide which minimum is reached, so no size may change them.
        most = max(_FEWEST_NEWCOMERS, support, cheap if self.penalty.concave is None else 0)
        # Near the end, the spare places go to columns that are about to become violators.
        size = support + min(2 * violators + _FEWEST_NEWCOMERS + support // 20, most)
        if size >= len(ranks):
            return self.entries, violators
        is_chosen = np.zeros(len(ranks), dtype=bool)
        is_chosen[np.argpartition(ranks, -size)[-size:]] = True
        return self.entries[self.penalty.whole(is_chosen)], violators


def minimiser(
    design: Design,
    hessian: FitHessian,
    penalty: Entrywise,
    entries: Indices,
    z: Array,
    gradient: Array,
    reduction: float,
    guess: Array | None = None,
) -> Array:
    """z, with these entries and any intercept moved to shrink the model's residual by `reduction`.

    `guess` is a point to try first, such as one extrapolated along a path of weights.
    """
    own, old, y = penalty.restricted(entries), z[entries], z.copy()
    intercept_slope = design.intercept_slope(gradient)
    slope = hessian.intercepts.reduced(gradient[entries], intercept_slope) + own.ridge * old
    model = (GroupSubproblem if isinstance(own, Groupwise) else Subproblem)(hessian, own, old, slope)
    roots = np.sqrt(hessian.diagonal)
    target = max(reduction * model.residual(), 4.0 * EPS * (norm(slope / roots) + norm(old * roots)))
    is_guessed = guess is not None and model.moves_to(slice(None), own.short_of_kinks(old, guess[entries]))
    if not is_guessed:
        model.solve(target, _STEPS_FOR_SIGNS)
    elif model.residual() > target:
        model.solve(target, _STEPS_AFTER_A_GUESS)
    y[entries] = model.z
    if design.has_intercept:
        y[design.coefficients :] += hessian.intercepts.move(intercept_slope, model.z - old)
    if design.outputs > 1 and penalty.bounds is None and not hessian.has_rows:
        # Only differences between classes matter, so nothing else would keep these from drifting.
        features, by_feature = np.unique(entries // design.outputs), design.by_feature(y)
        rows = features[~design.by_feature(penalty.weight)[features].any(axis=1)]
        by_feature[rows] -= by_feature[rows].mean(axis=1, keepdims=True)
    return y
