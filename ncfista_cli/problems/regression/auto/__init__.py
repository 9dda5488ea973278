"""`auto` for regression: which strategy suits the penalty and the size, and where it starts."""

import time
from typing import Any

import numpy as np

from ncfista_cli.core.driver import Driver
from ncfista_cli.core.method import Method, Task
from ncfista_cli.core.settings import Settings
from ncfista_cli.core.vectors import Dense
from ncfista_cli.linalg.hessian import LARGEST_DIAGONALISED
from ncfista_cli.problems.regression.auto.centred import Centred
from ncfista_cli.problems.regression.auto.class_hessian import class_gram_is_affordable
from ncfista_cli.problems.regression.auto.hessian import gram_is_affordable
from ncfista_cli.problems.regression.auto.splitting import Splitting
from ncfista_cli.problems.regression.auto.working_set import WorkingSet
from ncfista_cli.problems.regression.losses import Huber, Tukey
from ncfista_cli.problems.regression.problem import Regression
from ncfista_cli.strategies.general import general_method
from ncfista_cli.strategies.handover import Handover

_PILOT = Settings(tol=1e-3, max_iter=20)


def choose(task: Task) -> Method[Any]:
    problem = task.oracle.problem
    assert isinstance(problem, Regression)
    if problem.terms.entrywise is not None:
        return Handover(WorkingSet(task, problem, problem.terms.entrywise))
    design = problem.design
    is_affordable = (
        gram_is_affordable(design.X)
        if design.outputs == 1
        else class_gram_is_affordable(design.samples, design.coefficients)
    )
    if design.coefficients > LARGEST_DIAGONALISED or not is_affordable:
        return Centred(task, problem) if design.has_intercept else general_method(task)
    return Handover(Splitting(task, problem))


def piloted_start(problem: Regression, rng: np.random.Generator) -> Dense:
    """Tukey's loss is flat far from the data, so a rough Huber fit leads the way there."""
    start = problem.start(False, rng)
    if not isinstance(problem.loss, Tukey):
        return start
    pilot = problem.replaced(loss=Huber(problem.loss.delta / 3.5))
    return problem.restore(Driver(pilot, _PILOT, choose, start, time.perf_counter()).run().solution)
