"""Norm balls and the second-order cone."""

import numpy as np

from ncfista_cli.arrays import Array, inner, norm
from ncfista_cli.prox.coupled import Coupled
from ncfista_cli.prox.parameters import positive
from ncfista_cli.prox.rounding import relative, rounding_level
from ncfista_cli.prox.separable import soft_threshold
from ncfista_cli.prox.simplex import project_simplex, simplex_shift


def least_norm_on_boundary(gradient: Array, normal: Array) -> Array:
    """On a smooth boundary with this outward unit normal."""
    return gradient - min(inner(gradient, normal), 0.0) * normal


def project_l1_ball(w: Array, radius: float) -> Array:
    magnitudes = np.abs(w)
    if magnitudes.sum() <= radius:
        return w.copy()
    # Adding 0 turns −0 into 0.
    return np.copysign(project_simplex(magnitudes, radius), w) + 0.0


class L1Ball(Coupled):
    """The set ‖z‖₁ ≤ radius."""

    def __init__(self, radius: float = 1.0) -> None:
        self.radius = positive("radius", radius)

    def _prox(self, w: Array, step: float) -> Array:
        return project_l1_ball(w, self.radius)

    def _least_norm(self, z: Array, gradient: Array) -> Array:
        support = z != 0
        if np.abs(z).sum() < self.radius * (1 - rounding_level(int(support.sum()))):
            return gradient.copy()
        # The normal cone is t ∂‖z‖₁ over t ≥ 0.
        on_support, off_support = np.sign(z[support]) * gradient[support], -np.abs(gradient[~support])
        level = max(simplex_shift(on_support, off_support), 0.0)
        return np.where(support, gradient + level * np.sign(z), soft_threshold(gradient, level))

    def _violation(self, z: Array) -> float:
        return relative(float(np.abs(z).sum()) - self.radius, self.radius)


class L2Ball(Coupled):
    """The set ‖z‖₂ ≤ radius."""

    def __init__(self, radius: float = 1.0) -> None:
        self.radius = positive("radius", radius)

    def _prox(self, w: Array, step: float) -> Array:
        return w * (self.radius / max(norm(w), self.radius))

    def _least_norm(self, z: Array, gradient: Array) -> Array:
        length = norm(z)
        if length < self.radius * (1 - rounding_level(z.size)):
            return gradient.copy()
        return least_norm_on_boundary(gradient, z / length)

    def _violation(self, z: Array) -> float:
        return relative(norm(z) - self.radius, self.radius)


class SecondOrderCone(Coupled):
    """The set ‖z[1:]‖₂ ≤ z[0]."""

    def _prox(self, w: Array, step: float) -> Array:
        height, radius = float(w[0]), norm(w[1:])
        if radius <= height:
            return w.copy()
        if radius <= -height:
            return np.zeros(w.size)
        level = 0.5 * (height + radius)
        y = w * (level / radius)
        y[0] = level
        return y

    def _least_norm(self, z: Array, gradient: Array) -> Array:
        radius = norm(z[1:])
        if radius < z[0] * (1 - rounding_level(z.size)):
            return gradient.copy()
        if radius == 0:
            # At the apex the tangent cone is the cone itself.
            return -self._prox(-gradient, 1.0)
        normal = z / radius
        normal[0] = -1.0
        return least_norm_on_boundary(gradient, normal / norm(normal))

    def _violation(self, z: Array) -> float:
        return relative(norm(z[1:]) - float(z[0]), norm(z))
