"""Where the path begins: the null fit, which an infinite weight leaves, and the least weight that gives it.

That weight is glmnet's lambda max.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from ncfista_cli.arrays import Array, norm
from ncfista_cli.core.driver import Driver
from ncfista_cli.core.settings import Settings
from ncfista_cli.core.vectors import Dense
from ncfista_cli.problems.regression import auto
from ncfista_cli.problems.regression.penalty import Family
from ncfista_cli.problems.regression.problem import Regression
from ncfista_cli.problems.regression.samples import weighted_squares, weighted_sums

_NULL_FIT = Settings(tol=1e-9, max_iter=50)
# Just above the weight at which the first entry leaves zero, so that rounding leaves none behind. A null
# fit that took iterations has fewer digits.
_ABOVE, _ABOVE_IF_ITERATED = 1.0 + 1e-10, 1.0 + 1e-7
_BISECTIONS = 40


def is_ridge(family: Family) -> bool:
    """Whether no weight gives zero."""
    form = family(1.0).entrywise
    return form is not None and bool(np.any(form.ridge)) and not form.weight.any()


def _slopes(problem: Regression, z: Array) -> Array:
    """The gradient of the loss alone, in the coefficients."""
    slopes = problem.weighted(problem.loss.slopes(problem.predictions(Dense(z)), problem.y))
    return problem.design.adjoint(slopes / problem.design.samples)[: problem.design.coefficients]


def _total_curvature(problem: Regression, z: Array) -> float:
    """The Hessian's trace. A ridge of that size shrinks every direction by half or more."""
    design, weights = problem.design, problem.weights
    squares = weighted_squares(design.X, weights)
    if design.has_intercept:
        squares = squares - weighted_sums(design.X, weights) ** 2 / design.samples
    curvatures = problem.loss.majorants(problem.predictions(Dense(z)), problem.y)
    return float(squares.sum() / design.samples * curvatures.mean())


def _lambda_max(problem: Regression, family: Family, z: Array, slopes: Array, huge: float) -> float:
    """The least weight whose prox step from z ends where that of the huge weight does."""
    step = norm(z) / norm(slopes) or 1.0
    w = (z - step * slopes).reshape(problem.coefficient_shape)
    goal, low, high = family(huge).h.prox(w, step), 1e-12 * huge, huge
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low) * math.sqrt(high)
        is_same = norm(family(middle).h.prox(w, step) - goal) <= 1e-9 * norm(w)
        low, high = (low, middle) if is_same else (middle, high)
    return high * (1.0 + 1e-6)


class PathStart(NamedTuple):
    null_fit: Array
    # The least weight that gives it.
    weight: float
    # What that weight would be if no feature had a factor below the median, as a share of it.
    ordinary_share: float = 1.0


def path_start(problem: Regression, family: Family) -> PathStart:
    z, count = problem.start(False, np.random.default_rng(0)).z, problem.design.coefficients
    slopes, unit = _slopes(problem, z), family(1.0).entrywise
    if is_ridge(family):
        ridges = np.atleast_1d(unit.ridge if unit else 1.0)
        return PathStart(
            z, max(_total_curvature(problem, z), 0.0) / float(np.median(ridges[ridges > 0.0])) or 1.0
        )
    scale = 1.0 if unit is None or not unit.weight.any() else float(unit.weight[unit.weight > 0.0].min())
    huge = 100.0 * float(np.abs(slopes).sum()) / scale or 1.0
    is_exact = problem.loss.has_exact_constant and problem.model.samples.offset is None
    is_fitted = unit is not None and unit.weight.all() and is_exact and not z[:count].any()
    if not (is_fitted or problem.loss.has_infinite_constant):
        null = problem.replaced(penalty=family(huge))
        result = Driver(null, _NULL_FIT, auto.choose, Dense(z), time.perf_counter()).run()
        z = null.unpack(result.solution)
        slopes = _slopes(problem, z)
    if not slopes.any():
        return PathStart(z, 1.0)
    if unit is None:
        return PathStart(z, _lambda_max(problem, family, z[:count], slopes, huge))
    # At a huge weight, the only entries that would move are those that it holds.
    held = np.flatnonzero(unit.weight > 0.0)
    sizes = unit.sizes(slopes)
    if unit.bounds is not None:
        sizes = np.where(
            np.where(slopes < 0.0, z[:count] < unit.bounds[1], z[:count] > unit.bounds[0]), sizes, 0.0
        )
    sizes, weights = sizes[held], unit.weight[held]
    if not (first := float((sizes / weights).max(initial=0.0))):
        return PathStart(z, 1.0)
    ordinary = float((sizes / np.maximum(weights, np.median(weights))).max())
    return PathStart(z, (_ABOVE if is_fitted else _ABOVE_IF_ITERATED) * first, ordinary / first)
