"""`auto` for regression: the proximal Newton method of `proximal_newton.py`.

The penalty decides how each quadratic model is minimised. One on single coefficients or on groups goes to
`working_set.py`, with its parts in `working_model.py`, and any other to `splitting.py`.
"""

import dataclasses
import time
from typing import Any

import numpy as np

from ncfista_cli.core.driver import Driver
from ncfista_cli.core.method import Method, Task
from ncfista_cli.core.settings import Settings
from ncfista_cli.core.vectors import Dense
from ncfista_cli.problems.regression.auto.proximal_newton import PenaltyRows
from ncfista_cli.problems.regression.auto.splitting import Splitting
from ncfista_cli.problems.regression.auto.working_set import WorkingSet
from ncfista_cli.problems.regression.problem import Regression
from ncfista_cli.strategies.handover import Handover

_PILOT = Settings(tol=1e-3, max_iter=20)


def proximal_newton(task: Task, problem: Regression, rows: PenaltyRows | None = None) -> Method[Any]:
    penalty = problem.terms.entrywise
    return Handover(
        Splitting(task, problem, rows) if penalty is None else WorkingSet(task, problem, rows, penalty)
    )


def choose(task: Task) -> Method[Any]:
    assert isinstance(task.oracle.problem, Regression)
    return proximal_newton(task, task.oracle.problem)


def piloted_start(problem: Regression, rng: np.random.Generator) -> Dense:
    """The null model or, where the loss would get nowhere from there, a rough fit of an easier loss."""
    start = problem.start(False, rng)
    if (easier := problem.loss.pilot(problem.predictions(start), problem.y)) is None:
        return start
    pilot = problem.replaced(loss=easier[0], samples=dataclasses.replace(problem.model.samples, y=easier[1]))
    return problem.restore(Driver(pilot, _PILOT, choose, start, time.perf_counter()).run().solution)
