"""What runs on a problem with constraints.

A linear or convex quadratic program is solved whole (`convex_program.py`). Other problems get sequential
quadratic programming (`sqp.py`), if h fits into a quadratic program and that is quick to solve. The rest, and
whatever those two give up on, go to the augmented Lagrangian method (`lagrangian.py`).
"""

from typing import Any

from ncfista_cli.core.method import Method, Task
from ncfista_cli.problems.constrained.auto import convex_program, sqp
from ncfista_cli.problems.constrained.auto.augmented import Augmented
from ncfista_cli.problems.constrained.auto.lagrangian import AugmentedLagrangian
from ncfista_cli.problems.constrained.auto.on_simplex import OnSimplex
from ncfista_cli.problems.constrained.problem import Constrained
from ncfista_cli.problems.quadratic import auto as quadratic
from ncfista_cli.problems.quadratic.problem import Quadratic
from ncfista_cli.problems.regression.auto import proximal_newton
from ncfista_cli.problems.regression.problem import Regression
from ncfista_cli.strategies.general import general_method
from ncfista_cli.strategies.handover import Handover
from ncfista_cli.strategies.saddles import leaving_saddles

__all__ = ["AugmentedLagrangian", "choose"]


def _proximal_newton(task: Task) -> Method[Any]:
    augmented = task.oracle.problem
    assert isinstance(augmented, Augmented) and isinstance(augmented.base, Regression)
    return proximal_newton(task, augmented.base, augmented.penalty_rows)


def choose(task: Task) -> Method[Any]:
    problem = task.oracle.problem
    assert isinstance(problem, Constrained)
    base, is_linear = problem.base, problem.rows.is_linear.all()
    if isinstance(base, Regression) and is_linear:
        return AugmentedLagrangian(task, _proximal_newton, base.column_curvatures())
    if problem.is_kept.any():
        return sqp.Sqp(task, problem)
    general = AugmentedLagrangian(task, general_method)
    if problem.weights_of_h is None:
        return general
    if isinstance(base, Quadratic) and is_linear and base.is_convex and not problem.weights_of_h.any():
        return Handover(convex_program.ConvexProgram(task, problem, base), general)
    if problem.on_simplex is not None and isinstance(base, Quadratic):
        return OnSimplex(task, problem, leaving_saddles(quadratic.choose))
    if sqp.is_affordable(problem):
        return Handover(sqp.Sqp(task, problem), general)
    return (
        general if problem.on_simplex is None else OnSimplex(task, problem, leaving_saddles(general_method))
    )
