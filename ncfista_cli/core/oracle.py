"""The methods' view of a problem: each value computed once, and counted."""

import math
from dataclasses import dataclass
from typing import Any

from ncfista_cli.arrays import EPS
from ncfista_cli.core.problem import Problem
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Vector, mix

# Two values that agree to this relative accuracy may differ by rounding alone.
ROUNDING_LEVEL = 1e-11


@storable("counts")
@dataclass(slots=True)
class Counts:
    f: int = 0
    grad: int = 0
    prox: int = 0


class Oracle:
    def __init__(self, problem: Problem[Any], counts: Counts | None = None) -> None:
        self.problem, self.counts = problem, counts or Counts()
        # Whether a point was tried at which f or its slope is not finite.
        self.has_left_domain = False

    def f(self, z: Vector) -> float:
        if z.f is None:
            self.counts.f += 1
            z.f = self.problem.value(z)
        return z.f

    def grad(self, z: Vector) -> Vector:
        if z.gradient is None:
            self.counts.grad += 1
            z.gradient = self.problem.gradient(z)
        return z.gradient

    def h(self, z: Vector) -> float:
        if z.h is None:
            z.h = self.problem.penalty(z)
        return z.h

    def phi(self, z: Vector) -> float:
        return self.f(z) + self.h(z)

    def is_defined_at(self, z: Vector) -> bool:
        """Whether f and its slope are finite at z. A user's may not be, as the entropy's slope at 0."""
        if self.problem.defined_everywhere:
            return True
        is_defined = math.isfinite(self.f(z)) and math.isfinite(self.grad(z).norm())
        self.has_left_domain |= not is_defined
        return is_defined

    def settled(self, z: Vector) -> Vector:
        """z.settled(), which still knows what was computed at z."""
        twin = z.settled()
        twin.f, twin.h, twin.gradient = z.f, z.h, z.gradient
        return twin

    def prox(self, w: Vector, step: float) -> Vector:
        self.counts.prox += 1
        y: Vector = self.problem.prox(w, step)
        return y

    def prox_gradient(self, u: Vector, step: float) -> Vector:
        """prox_t(u − t∇f(u))."""
        return self.prox(mix(1.0, u, -step, self.grad(u)), step)

    def residual_norm(self, u: Vector, y: Vector, step: float) -> float:
        """‖v‖ for v = (u − y)/t + ∇f(y) − ∇f(u), which lies in ∇f(y) + ∂h(y) if y = prox_gradient(u, t)."""
        return mix(1.0 / step, u - y, 1.0, self.grad(y) - self.grad(u)).norm()

    def curvature(self, y: Vector, u: Vector) -> float:
        """2[f(y) − ℓ(y; u)]/‖y − u‖², free of cancellation; 0 if y = u, and NaN if f fails at y."""
        d = y - u
        squared_length, squared_size = d.dot(d), u.dot(u)
        if squared_length <= EPS**2 * squared_size:
            return 0.0 if math.isfinite(squared_length) else math.nan
        exact = self.problem.quadratic_form(d)
        if exact is not None:
            return exact / squared_length
        f_y, f_u = self.f(y), self.f(u)
        if not math.isfinite(f_y):
            return math.nan
        excess = f_y - f_u - self.grad(u).dot(d)
        if abs(excess) > ROUNDING_LEVEL * max(abs(f_y), abs(f_u)) and squared_length > EPS * squared_size:
            return 2.0 * excess / squared_length
        # The excess is lost in the rounding of f. Gradients lose only half as many digits.
        return (self.grad(y) - self.grad(u)).dot(d) / squared_length
