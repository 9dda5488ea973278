"""The Newton step of a regression, as accurate as one from a QR factorisation of X."""

import math
from collections.abc import Callable

import numpy as np

from ncfista_cli.arrays import Array, Indices, Matrix
from ncfista_cli.linalg.accurate_solve import SquareRoot, accurate_solver
from ncfista_cli.problems.regression.design import Design
from ncfista_cli.problems.regression.hessian import FitHessian
from ncfista_cli.prox.entrywise import Ridge

# Columns that are dependent to twelve digits count as exactly so.
_DEPENDENT = 1e-12


def newton_solver(
    design: Design, hessian: FitHessian, entries: Indices, weights: Array, ridge: Ridge, rows: Matrix
) -> Callable[[Array], Array]:
    """See `NewtonProblem.newton_solver`. `hessian` is in these entries, for these samples' curvatures."""
    intercepts = hessian.intercepts

    def whole(move: Array, intercept_slope: Array) -> Array:
        step = np.zeros(design.size)
        step[entries] = move
        if design.has_intercept:
            step[design.coefficients :] = intercepts.move(intercept_slope, move)
        return step

    def root_times(move: Array) -> Array:
        change = design.forward(whole(move, np.zeros(design.outputs)))
        if design.outputs > 1:
            change -= np.average(change, axis=1, weights=weights, keepdims=True)
        return np.append(np.sqrt(weights) * change, np.sqrt(ridge) * move)

    # Centring a column of large mean cancels some of its digits.
    cancellation = math.sqrt(1.0 + (weights.sum() * intercepts.means**2 / hessian.diagonal).max())
    root = SquareRoot(root_times, _DEPENDENT * cancellation)
    solve = accurate_solver(hessian, rows[:, entries], root)

    def newton_step(gradient: Array) -> Array:
        intercept_slope = design.intercept_slope(gradient)
        return whole(-solve(intercepts.reduced(gradient[entries], intercept_slope)), intercept_slope)

    return newton_step
