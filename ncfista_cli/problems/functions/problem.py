"""A problem given by Python functions."""

import contextlib
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ncfista_cli.arrays import Array, norm
from ncfista_cli.core.problem import Goal, Solution
from ncfista_cli.core.relative import Terms
from ncfista_cli.core.status import Ray
from ncfista_cli.core.vectors import Dense
from ncfista_cli.errors import InputError
from ncfista_cli.problems.base import ArrayProblem, Evaluated
from ncfista_cli.problems.functions.gradient_fault import gradient_fault
from ncfista_cli.problems.functions.probing import Neighbourhood, probed_terms
from ncfista_cli.problems.functions.user_code import (
    UsersFunction,
    guarded,
    real_array,
)
from ncfista_cli.prox import Zero
from ncfista_cli.prox.base import Regularizer

# The ends of floating point, for φ and for a variable whose square is still finite.
_LOWEST, _FARTHEST = -1e300, 1e150
# Strides must be able to land where an exponential is between _LOWEST and its overflow.
_LEAST_FACTOR = 1.02


class KeptRows(Protocol):
    def hold_at(self, z: Array) -> bool: ...

    def nearest(self, z: Array) -> Array: ...


class SmoothProblem(ArrayProblem):
    """min f + h from f, its gradient and a start of any shape.

    With `grad=True`, f returns the value and the gradient together.
    `curvature` is a pair (M, m) with −m ≤ ∇²f ≤ M. Only the methods with a fixed step need it.
    `constraints` are as for `minimize`.
    """

    defined_everywhere = False
    may_be_unbounded = True
    constraints: Any = None
    # The projection on the rows that must hold wherever f is evaluated, and their test.
    kept_rows: KeptRows | None = None

    def __init__(
        self,
        f: Callable[[Array], Any],
        grad: Callable[[Array], ArrayLike] | Literal[True],
        x0: ArrayLike,
        h: Regularizer | None = None,
        curvature: tuple[float, float] | None = None,
        constraints: Any = None,
    ) -> None:
        for name, function in (("f", f), ("grad", f if grad is True else grad)):
            if not callable(function):
                raise InputError(f"{name} must be a function of the variable, not {type(function).__name__}")
        x0 = real_array(x0, "x0")
        if not x0.size or not np.isfinite(x0).all():
            raise InputError("x0 must hold at least one number, and no NaN or infinity")
        # Arithmetic on an array without axes gives scalars, so a scalar variable gets one axis.
        self._users_shape, self.x0 = x0.shape, np.atleast_1d(x0)
        super().__init__(self.x0.shape, Zero() if h is None else guarded(h))
        self.h.check_shape(self.shape)
        self._function, self._curvature = UsersFunction(f, grad, self._users_shape), curvature
        self.constraints = constraints

    def as_given(self, z: Array) -> Array:
        """A copy in the shape of x0, so that code that works in place cannot move the iterate."""
        return z.reshape(self._users_shape).copy()

    def value(self, z: Dense) -> float:
        return self._function.value(z.z) if self._may_call(z.z) else math.nan

    def gradient(self, z: Dense) -> Dense:
        return Dense(self._function.gradient(z.z) if self._may_call(z.z) else np.full(self.shape, math.nan))

    def _may_call(self, z: Array) -> bool:
        return self.kept_rows is None or self.kept_rows.hold_at(z.ravel())

    def _within_kept_rows(self, z: Dense) -> Dense:
        if self.kept_rows is None or self._may_call(z.z):
            return z
        return Dense(self.kept_rows.nearest(z.z.ravel()).reshape(self.shape))

    def feasible(self, z: Array) -> Dense:
        return self._within_kept_rows(super().feasible(z))

    def nearest_feasible(self, z: Dense) -> Dense:
        return self._within_kept_rows(super().nearest_feasible(z))

    def _around(self, z: Array, gradient: Array) -> Neighbourhood:
        # No method asked for these points, so a failure there says nothing against the user's code.
        def or_nan(function: Callable[[Array], Any], nan: Any, point: Array) -> Any:
            with contextlib.suppress(InputError):
                return function(point)
            return nan

        return Neighbourhood(
            z,
            gradient,
            lambda point: self.nearest_feasible(Dense(point)).z,
            partial(or_nan, lambda point: self.value(Dense(point)), math.nan),
            partial(or_nan, lambda point: self.gradient(Dense(point)).z, np.full(self.shape, math.nan)),
        )

    def sizes_of_terms(self, at: Evaluated, goal: Goal) -> Terms:
        return probed_terms(
            self._around(at.z, at.gradient), at.objective, at.imbalance, goal, self.defaults.tol
        )

    def gradient_fault(self, z: Dense, names: tuple[str, str] = ("the gradient", "f")) -> str | None:
        gradient = z.gradient if isinstance(z.gradient, Dense) else self.gradient(z)
        return gradient_fault(self._around(z.z, gradient.z), self.value(z) if z.f is None else z.f, names)

    def origin_beyond(self, z: Dense) -> Dense | None:
        with contextlib.suppress(InputError):
            return super().origin_beyond(z)
        return None

    def candidate_rays(self, ray: Ray, effort: int) -> Iterator[Ray]:
        yield ray
        # Entries that are only settling would spoil the ray far out.
        is_settling = np.abs(ray.direction) < 1e-3 * np.abs(ray.direction).max()
        if ray.direction[is_settling].any():
            yield Ray(ray.origin, np.where(is_settling, 0.0, ray.direction))

    def falls_along(self, ray: Ray) -> bool:
        """Whether φ falls over ever longer strides to the end of floating point, and is not slowing there."""

        def objective_at(stride: float) -> float:
            point = self.feasible(ray.origin + stride * ray.direction)
            return self.value(point) + self.penalty(point)

        objectives, stride, factor = [objective_at(0.0)], 0.1, 10.0
        while objectives[-1] > _LOWEST and stride * norm(ray.direction) < _FARTHEST:
            objective = objective_at(stride * factor)
            if objective < objectives[-1]:
                objectives.append(objective)
                stride *= factor
            elif math.isfinite(objective) or factor < _LEAST_FACTOR:
                return False
            else:
                factor = math.sqrt(factor)  # Something overflows on the way, so go more slowly.
        falls = -np.diff(objectives[-3:])
        return objectives[-1] <= _LOWEST or (len(falls) == 2 and falls[1] > (1.0 - 1e-6) * falls[0])

    def pack(self, z: Array) -> Solution:
        return {"z": self.as_given(z)}

    def start(self, paper: bool, rng: np.random.Generator) -> Dense:
        return self.feasible(self.x0)

    def may_be_saddle(self, z: Dense) -> bool:
        return self._curvature is None or self._curvature[1] > 0.0

    def curvature_pair(self) -> tuple[float, float] | None:
        return self._curvature

    def metrics(self, solution: Solution) -> dict[str, Any]:
        """A subclass may report through this and `warnings`, in place of a Fitted class."""
        return {"support_size": int(np.count_nonzero(solution["z"]))}

    def warnings(self, solution: Solution) -> list[str]:
        return []
