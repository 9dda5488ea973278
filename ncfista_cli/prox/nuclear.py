"""The nuclear norm, as a penalty and as a ball."""

import math
from collections.abc import Sequence

import numpy as np

from ncfista_cli.arrays import Array, norm
from ncfista_cli.linalg.dense import singular_values, svd
from ncfista_cli.prox.balls import project_l1_ball
from ncfista_cli.prox.coupled import OnMatrices
from ncfista_cli.prox.parameters import nonnegative, positive
from ncfista_cli.prox.rounding import relative, rounding_level
from ncfista_cli.prox.simplex import simplex_shift


def _compose(left: Array, values: Array, right: Array) -> Array:
    rank = np.count_nonzero(values)
    return (left[:, :rank] * values[:rank]) @ right[:rank]


class _SplitGradient:
    """A gradient, split along ∂‖z‖_* = UVᵀ + {W: UᵀW = 0, WV = 0, ‖W‖₂ ≤ 1}."""

    def __init__(self, z: Array, gradient: Array) -> None:
        left, values, right = svd(z)
        kept = values > rounding_level(max(z.shape)) * values[0]
        left, right = left[:, kept], right[kept]
        reduced = left.T @ gradient
        outside = gradient - left @ reduced
        outside -= (outside @ right.T) @ right
        self.nuclear_norm = float(values.sum())
        self._polar = left @ right
        self._inside = gradient - outside
        self._diagonal = (reduced * right).sum(axis=1)
        self._outside_values = singular_values(outside)

    def residual(self, weight: float) -> float:
        """dist(0, gradient + weight ∂‖z‖_*)."""
        uncancelled = np.maximum(self._outside_values - weight, 0.0)
        return math.hypot(norm(self._inside + weight * self._polar), norm(uncancelled))

    def best_weight(self) -> float:
        return max(simplex_shift(self._diagonal, -self._outside_values), 0.0)


class NuclearNorm(OnMatrices):
    """weight · the sum of the singular values."""

    def __init__(self, weight: float = 1.0, shape: Sequence[int] | None = None) -> None:
        super().__init__(shape)
        self.weight = nonnegative("weight", weight)

    def _value(self, z: Array) -> float:
        return self.weight * float(singular_values(z).sum())

    def _shrink(self, w: Array, step: float) -> tuple[Array, float]:
        left, values, right = svd(w)
        values = np.maximum(values - step * self.weight, 0.0)
        return _compose(left, values, right), self.weight * float(values.sum())

    def _prox(self, w: Array, step: float) -> Array:
        return self._shrink(w, step)[0]

    def prox_with_value(self, w: Array, step: float) -> tuple[Array, float]:
        if not np.isfinite(w).all():
            return super().prox_with_value(w, step)
        y, value = self._shrink(self._arranged(w), step)
        return y.reshape(w.shape), value

    def _residual(self, z: Array, gradient: Array) -> float:
        return _SplitGradient(z, gradient).residual(self.weight)


class NuclearBall(OnMatrices):
    """The matrices whose singular values sum to at most `radius`."""

    def __init__(self, radius: float = 1.0, shape: Sequence[int] | None = None) -> None:
        super().__init__(shape)
        self.radius = positive("radius", radius)

    def _prox(self, w: Array, step: float) -> Array:
        left, values, right = svd(w)
        if values.sum() <= self.radius:
            return w.copy()
        return _compose(left, project_l1_ball(values, self.radius), right)

    def _residual(self, z: Array, gradient: Array) -> float:
        split = _SplitGradient(z, gradient)
        if split.nuclear_norm < self.radius * (1 - rounding_level(max(z.shape))):
            return norm(gradient)
        return split.residual(split.best_weight())

    def _violation(self, z: Array) -> float:
        return relative(float(singular_values(z).sum()) - self.radius, self.radius)
