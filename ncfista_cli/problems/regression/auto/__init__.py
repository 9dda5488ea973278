"""`auto` for regression: which strategy suits the penalty and the size, and where it starts."""

import time
from typing import Any

import numpy as np

from ncfista_cli.arrays import is_sparse, squared_norm
from ncfista_cli.core.driver import Driver
from ncfista_cli.core.method import Method, Task
from ncfista_cli.core.settings import Settings
from ncfista_cli.core.vectors import Dense
from ncfista_cli.linalg.hessian import LARGEST_DIAGONALISED
from ncfista_cli.problems.regression.auto.centred import Centred
from ncfista_cli.problems.regression.auto.class_hessian import class_gram_is_affordable
from ncfista_cli.problems.regression.auto.hessian import gram_is_affordable, prefers_whole_gram
from ncfista_cli.problems.regression.auto.jumps import Jumps
from ncfista_cli.problems.regression.auto.splitting import Splitting
from ncfista_cli.problems.regression.auto.two_routes import TwoRoutes
from ncfista_cli.problems.regression.auto.working_set import SMALL_PROBLEM, WorkingSet
from ncfista_cli.problems.regression.losses import Huber, Squares, Tukey
from ncfista_cli.problems.regression.problem import Regression
from ncfista_cli.prox.concave import Scad
from ncfista_cli.strategies.general import general_method
from ncfista_cli.strategies.handover import Handover, Specialised

_PILOT = Settings(tol=1e-3, max_iter=20)
# The ratio of one weight to the last. A problem with few entries can afford fine stages, and a leap too.
_FINE_STAGE, _COARSE_STAGE = 0.7, 0.6
# A share of the least weight at which zero is stationary.
_LONG_WAY = 0.02


def choose(task: Task) -> Method[Any]:
    problem = task.oracle.problem
    assert isinstance(problem, Regression)
    if problem.terms.entrywise is not None:
        return Handover(_on_working_sets(WorkingSet(task, problem, problem.terms.entrywise)))
    design = problem.design
    is_affordable = (
        gram_is_affordable(design.X)
        if design.outputs == 1
        else class_gram_is_affordable(design.samples, design.coefficients)
    )
    if design.coefficients > LARGEST_DIAGONALISED or not is_affordable:
        return Centred(task, problem) if design.has_intercept else general_method(task)
    return Handover(Splitting(task, problem))


def _on_working_sets(leap: WorkingSet) -> Specialised[Any]:
    problem, strategy = leap.problem, _in_stages(leap) or leap
    # A weight that cross-validation chose belongs to the minimum that its path led to.
    may_jump = isinstance(problem.loss, Squares) and problem.model.family is None
    return Jumps(strategy, leap) if may_jump and isinstance(leap.penalty.concave, Scad) else strategy


def _in_stages(leap: WorkingSet) -> Specialised[Any] | None:
    """With a concave penalty, following the weight down mostly ends lower than a single leap."""
    task, problem, penalty, X = leap.task, leap.problem, leap.penalty, leap.design.X
    if penalty.concave is None:
        return None
    is_small = X.size <= SMALL_PROBLEM
    # It gains little with many samples a feature, or with columns so short that the penalty only counts.
    bend = 0.1 * penalty.concave.concavity * X.shape[0] * X.shape[1]
    is_promising = not (prefers_whole_gram(X) or squared_norm(X) < bend)
    if is_small and not (is_promising and _is_long_way(problem, penalty.concave.slope)):
        return TwoRoutes(WorkingSet(task, problem, penalty, _FINE_STAGE), leap)
    return WorkingSet(task, problem, penalty, _COARSE_STAGE) if is_promising else None


def _is_long_way(problem: Regression, weight: float) -> bool:
    """Whether a leap would end far higher than stages. That is known only of dense least squares."""
    if is_sparse(problem.design.X) or not isinstance(problem.loss, Squares):
        return False
    slopes = problem.gradient(problem.null_model()).z[: problem.design.coefficients]
    return bool(weight < _LONG_WAY * np.abs(slopes).max())


def piloted_start(problem: Regression, rng: np.random.Generator) -> Dense:
    """Tukey's loss is flat far from the data, so a rough Huber fit leads the way there."""
    start = problem.start(False, rng)
    if not isinstance(problem.loss, Tukey):
        return start
    pilot = problem.replaced(loss=Huber(problem.loss.delta / 3.5))
    return problem.restore(Driver(pilot, _PILOT, choose, start, time.perf_counter()).run().solution)
