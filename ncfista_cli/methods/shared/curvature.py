"""The constant M̄ from which the comparison methods take their steps."""

import math

from ncfista_cli.core.method import Task
from ncfista_cli.core.oracle import Oracle
from ncfista_cli.core.vectors import Vector, mix
from ncfista_cli.errors import UnfitMethod

_LEAST_ESTIMATE = 1e-12


def known_curvature(task: Task) -> float | None:
    if task.settings.M is not None:
        return task.settings.M
    bounds = task.oracle.problem.curvature_bounds
    # A linear or concave f has no upper curvature, and any step will do.
    return None if bounds is None else bounds[0] or bounds[1] or 1.0


def required_curvature(task: Task) -> float:
    """The upper curvature M, which a method without a line search cannot do without."""
    curvature = known_curvature(task)
    if curvature is None:
        raise UnfitMethod(
            f"{task.settings.method} needs a bound on the curvature of f, and this problem has none; "
            "set solver.M, or use a method with a line search"
        )
    return curvature


def estimated_curvature(oracle: Oracle, z: Vector) -> float:
    """A secant along the gradient. It is no bound, but a line search needs only a first guess."""
    gradient = oracle.grad(z)
    slope, length = gradient.norm(), 1e-4 * (z.norm() or 1.0)
    if slope == 0.0:
        return 1.0
    secant = (oracle.grad(mix(1.0, z, -length / slope, gradient)) - gradient).norm() / length
    return max(secant, _LEAST_ESTIMATE) if math.isfinite(secant) else 1.0
