"""What runs on a problem with linear constraints.

A quadratic program goes to `quadratic.py`. Everything else, and whatever that gives up on, goes to the
augmented Lagrangian method of `lagrangian.py`. Inside it, a regression takes its own proximal Newton steps.
"""

import weakref
from typing import Any

import numpy as np

from ncfista_cli.core.method import Method, Task
from ncfista_cli.problems.constrained.auto import quadratic
from ncfista_cli.problems.constrained.auto.augmented import Augmented
from ncfista_cli.problems.constrained.auto.lagrangian import AugmentedLagrangian
from ncfista_cli.problems.constrained.problem import Constrained
from ncfista_cli.problems.quadratic.problem import Quadratic
from ncfista_cli.problems.regression.auto import proximal_newton
from ncfista_cli.problems.regression.problem import Regression
from ncfista_cli.strategies.general import general_method
from ncfista_cli.strategies.handover import Handover

__all__ = ["AugmentedLagrangian", "choose"]

# A search solves one problem many times.
_PROGRAMS: "weakref.WeakKeyDictionary[Constrained, quadratic.Program | None]" = weakref.WeakKeyDictionary()


def _program(problem: Constrained) -> quadratic.Program | None:
    if problem not in _PROGRAMS:
        base, polyhedron = problem.base, problem.polyhedron
        fits = polyhedron.is_all_of_h and np.all(polyhedron.lower <= polyhedron.upper)
        _PROGRAMS[problem] = (
            quadratic.Program(base, polyhedron) if fits and isinstance(base, Quadratic) else None
        )
    return _PROGRAMS[problem]


def _proximal_newton(task: Task) -> Method[Any]:
    augmented = task.oracle.problem
    assert isinstance(augmented, Augmented) and isinstance(augmented.base, Regression)
    return proximal_newton(task, augmented.base, augmented.penalty_rows)


def choose(task: Task) -> Method[Any]:
    problem = task.oracle.problem
    assert isinstance(problem, Constrained)
    if isinstance(problem.base, Regression):
        return AugmentedLagrangian(task, _proximal_newton, problem.base.column_curvatures())
    general = AugmentedLagrangian(task, general_method)
    if (program := _program(problem)) is None:
        return general
    if program.is_convex:
        return Handover(quadratic.InteriorPoint(task, problem, program), general)
    return Handover(quadratic.ActiveSet(task, problem, program), general) if program.is_small else general
