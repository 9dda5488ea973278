"""A test of ∇f against differences of f."""

import math
from typing import Any

import numpy as np

from ncfista_cli.arrays import EPS
from ncfista_cli.core.vectors import Dense, Vector, mix
from ncfista_cli.problems.base import PosedProblem
from ncfista_cli.problems.constrained.problem import Constrained

GRADIENT_TOLERANCE = 1e-5
_DIRECTIONS = 3
_STEPS = 10.0 ** -np.arange(1, 10)


def _settled_error(problem: PosedProblem[Any], z: Dense, d: Dense) -> float:
    """The relative error of ⟨∇f, d⟩, or 0 unless the differences settle clearly on another value."""
    slope, rounding = problem.gradient(z).dot(d), 10.0 * EPS * abs(problem.value(z))
    estimates = np.array([_difference(problem, z, d, float(t)) for t in _STEPS])
    errors = np.abs(estimates - slope)
    uncertainties = np.abs(np.diff(estimates)) + rounding / _STEPS[1:]
    # A difference of exactly zero may only mean that f has lost the digits inside.
    if not ((errors[1:] > 100.0 * uncertainties) & (estimates[1:] != 0.0)).any():
        return 0.0
    return float(np.nanmin(errors / np.maximum(np.abs(estimates), abs(slope) or 1e-300)))


def _error_by_magnitude(problem: PosedProblem[Any], z: Dense, d: Dense) -> float:
    """Test entries of like size together, since large ones hide a fault in the small."""
    sizes = np.abs(problem.gradient(z).z)
    decades = np.floor(np.log10(np.maximum(sizes, EPS * sizes.max())))
    parts = (Dense(d.z * (decades == decade)) for decade in np.unique(decades))
    return max(_settled_error(problem, z, part) for part in parts)


def _difference(problem: PosedProblem[Any], z: Vector, d: Vector, t: float) -> float:
    return (problem.value(mix(1.0, z, t, d)) - problem.value(mix(1.0, z, -t, d))) / (2.0 * t)


def gradient_error(problem: PosedProblem[Any], start: Vector, rng: np.random.Generator) -> float:
    """The worst relative error of ⟨∇f, d⟩ over a few directions d, each at its best difference step.

    The test is made beside the start, because a start such as zero can hide a wrong term.
    """
    length, is_cramped = start.norm() or 1.0, False

    def direction() -> Vector:
        d: Vector = problem.random_vector(rng)
        if is_cramped and isinstance(d, Dense) and isinstance(start, Dense):
            return Dense(0.5 * d.z * start.z)
        return d.scaled(length / d.norm())

    def error(z: Vector, d: Vector) -> float:
        slope, rounding = problem.gradient(z).dot(d), 10.0 * EPS * abs(problem.value(z))
        errors = []
        for t in map(float, _STEPS):
            estimate = _difference(problem, z, d, t)
            size = max(abs(slope), abs(estimate))
            # Where both are lost in the rounding of f, the longest step has the only say.
            is_flat = t == _STEPS[0] and size <= rounding / t
            errors.append(0.0 if is_flat else abs(estimate - slope) / size if size else math.inf)
            if errors[-1] <= GRADIENT_TOLERANCE / 100.0:
                break
        return min((value for value in errors if not math.isnan(value)), default=math.inf)

    with np.errstate(all="ignore"):
        # Where the domain of f ends just beside the start, each entry moves in proportion to its size.
        is_cramped = length == start.norm() and math.isnan(_difference(problem, start, direction(), 1e-4))
        nearby = (mix(1.0, start, 0.3 * float(t), direction()) for t in (1.0, *_STEPS))
        z = next((point for point in nearby if math.isfinite(problem.value(point))), start)
        worst = max(error(z, direction()) for _ in range(_DIRECTIONS))
        # Only a user's f is worth the many further evaluations.
        if not problem.defined_everywhere and isinstance(z, Dense) and isinstance(d := direction(), Dense):
            worst = max(worst, _error_by_magnitude(problem, z, d))
        return worst


def derivative_errors(
    problem: PosedProblem[Any], start: Vector, rng: np.random.Generator
) -> list[tuple[str, str, float]]:
    """The gradient and each Jacobian that a user gave: what it is, what it belongs to, and its error."""
    errors = [("gradient", "f", gradient_error(problem, start, rng))]
    for function in problem.users_functions if isinstance(problem, Constrained) else ():
        assert isinstance(start, Dense)
        if function.has_jacobian:
            errors.append(
                ("Jacobian", function.key, gradient_error(function.combined(start.z), Dense(start.z), rng))
            )
    return errors
