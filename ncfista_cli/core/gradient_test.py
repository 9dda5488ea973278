"""A test of ∇f against differences of f."""

import math
from typing import Any

import numpy as np

from ncfista_cli.arrays import EPS
from ncfista_cli.core.problem import Problem
from ncfista_cli.core.vectors import Vector, mix

GRADIENT_TOLERANCE = 1e-5
_DIRECTIONS = 3
_STEPS = 10.0 ** -np.arange(1, 10)


def gradient_error(problem: Problem[Any], start: Vector, rng: np.random.Generator) -> float:
    """The worst relative error of ⟨∇f, d⟩ over a few directions d, each at its best difference step.

    The test is made beside the start, because a start such as zero can hide a wrong term.
    """
    length = start.norm() or 1.0

    def direction() -> Vector:
        d: Vector = problem.random_vector(rng)
        return d.scaled(length / d.norm())

    def error(z: Vector, d: Vector) -> float:
        slope, rounding = problem.gradient(z).dot(d), 10.0 * EPS * abs(problem.value(z))
        errors = []
        for t in map(float, _STEPS):
            estimate = (problem.value(mix(1.0, z, t, d)) - problem.value(mix(1.0, z, -t, d))) / (2.0 * t)
            size = max(abs(slope), abs(estimate))
            # Where both are lost in the rounding of f, the longest step has the only say.
            is_flat = t == _STEPS[0] and size <= rounding / t
            errors.append(0.0 if is_flat else abs(estimate - slope) / size if size else math.inf)
            if errors[-1] <= GRADIENT_TOLERANCE / 100.0:
                break
        return min((value for value in errors if not math.isnan(value)), default=math.inf)

    with np.errstate(all="ignore"):
        nearby = (mix(1.0, start, 0.3 * float(t), direction()) for t in (1.0, *_STEPS))
        z = next((point for point in nearby if math.isfinite(problem.value(point))), start)
        return max(error(z, direction()) for _ in range(_DIRECTIONS))
