"""What runs on a constrained problem."""

import weakref
from typing import Any

import numpy as np

from ncfista_cli.core.method import Method, Task
from ncfista_cli.problems.constrained.auto import quadratic, regression
from ncfista_cli.problems.constrained.auto.lagrangian import Augmented, AugmentedLagrangian
from ncfista_cli.problems.constrained.polyhedron import Polyhedron
from ncfista_cli.problems.constrained.problem import Constrained
from ncfista_cli.problems.quadratic.problem import Quadratic
from ncfista_cli.problems.regression.problem import Regression
from ncfista_cli.strategies.general import general_method
from ncfista_cli.strategies.handover import Handover

__all__ = ["AugmentedLagrangian", "choose"]

# A search solves one problem many times.
_PROGRAMS: "weakref.WeakKeyDictionary[Constrained, quadratic.Program | None]" = weakref.WeakKeyDictionary()


def _program(problem: Constrained) -> quadratic.Program | None:
    if problem not in _PROGRAMS:
        base, whole = problem.base, Polyhedron.of(problem)
        fits = whole.is_all_of_h and np.all(whole.lower <= whole.upper)
        _PROGRAMS[problem] = quadratic.Program(base, whole) if fits and isinstance(base, Quadratic) else None
    return _PROGRAMS[problem]


def _inner(task: Task) -> Method[Any]:
    assert isinstance(task.oracle.problem, Augmented)
    base = task.oracle.problem.base
    if isinstance(base, Regression) and base.design.outputs == 1 and base.terms.entrywise is not None:
        return Handover(regression.Newton(task, base))
    return general_method(task)


def choose(task: Task) -> Method[Any]:
    problem, general = task.oracle.problem, AugmentedLagrangian(task, _inner)
    assert isinstance(problem, Constrained)
    if (program := _program(problem)) is None:
        return general
    if program.is_convex:
        return Handover(quadratic.InteriorPoint(task, problem, program), general)
    return Handover(quadratic.ActiveSet(task, problem, program), general) if program.is_small else general
