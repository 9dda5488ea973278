"""A user's constraint function and its Jacobian, behind the same checks as f and its gradient."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ncfista_cli.arrays import EPS, Array, Matrix, column_squares, describe, inverse_or_one
from ncfista_cli.core.vectors import Dense
from ncfista_cli.errors import InputError
from ncfista_cli.problems.functions.problem import SmoothProblem
from ncfista_cli.problems.functions.user_code import call, real_array, real_matrix, tolerant
from ncfista_cli.prox.polyhedral import domain_of

# Relative to an entry: it balances the rounding of a central difference with its truncation.
_STEP = EPS ** (1 / 3)


class UsersConstraint:
    def __init__(
        self,
        key: str,
        fun: Callable[[Array], Any],
        jac: Callable[[Array], Any] | None,
        problem: SmoothProblem,
    ) -> None:
        """`key` is what a message calls it. Without `jac`, differences stand in."""
        self.key, self._fun, self._jac, self._problem = key, fun, jac, problem
        self.has_jacobian = jac is not None
        self._latest: tuple[bytes, Array] = b"", np.zeros(0)
        start = problem.feasible(problem.x0).z.ravel()
        self._domain, self._start_sizes = domain_of(problem.h, start.size), np.abs(start)
        with np.errstate(all="ignore"):
            self.count = 0
            self.count = len(values := self.values(start))
            if not np.isfinite(values).all():
                raise InputError(f"{key} is NaN or infinite at the start; check it, or start elsewhere")
            if not np.isfinite(abs(self.jacobian(start)).sum()):
                raise InputError(f"the Jacobian of {key} is NaN or infinite at the start; start elsewhere")

    def values(self, z: Array) -> Array:
        if (point := z.tobytes()) != self._latest[0]:
            given = call(self.key, tolerant, self._fun, self._problem.as_given(z), [math.nan] * self.count)
            values = real_array(given, f"the result of {self.key}").ravel()
            if self.count and len(values) != self.count:
                raise InputError(f"{self.key} returned {len(values)} values, but {self.count} at the start")
            self._latest = point, values
        return self._latest[1]

    def jacobian(self, z: Array) -> Matrix:
        if self._jac is None:
            return self._differences(z)
        what, shape = f"the Jacobian of {self.key}", (self.count, z.size)
        given = call(what, tolerant, self._jac, self._problem.as_given(z), np.broadcast_to(math.nan, shape))
        J = real_matrix(given, what)
        # A single row or column may come as a vector, and each row in the shape of the variable.
        if J.size == math.prod(shape) and (J.shape[:1] == shape[:1] or 1 in shape) and J.shape != shape:
            J = J.reshape(shape)
        if J.shape != shape:
            raise InputError(
                f"{what} has shape {describe(J.shape)}, but it needs a row for each of the {self.count} "
                f"values and a column for each of the {z.size} entries of the variable"
            )
        return J

    def _differences(self, z: Array) -> Array:
        """Differences of second order, from two points that lie within the bounds."""
        here, J = self.values(z), np.zeros((self.count, z.size))
        # An entry that is near zero says nothing of its units, so its start or the other entries must.
        floors = np.where(self._start_sizes > 0.0, self._start_sizes, np.abs(z).max() or 1.0)
        steps = _STEP * np.maximum(np.abs(z), 0.1 * floors)
        for j, (below, above) in enumerate(zip(z - self._domain.least, self._domain.most - z, strict=True)):
            if not (step := min(steps[j], 0.49 * max(below, above))) > 0.0:
                continue
            inwards = step if above >= below else -step
            slopes, moves = [], []
            for move in (step, -step) if min(below, above) >= step else (inwards, 2.0 * inwards):
                point = z.copy()
                point[j] += move
                moves.append(point[j] - z[j])
                slopes.append((self.values(point) - here) / moves[-1])
            J[:, j] = (moves[1] * slopes[0] - moves[0] * slopes[1]) / (moves[1] - moves[0])
        return J

    def combined(self, z: Array) -> SmoothProblem:
        """A random sum of the rows, each scaled to a slope of 1 at z. A test of its gradient tests J."""
        lengths = np.sqrt(column_squares(self.jacobian(z.ravel()).T))
        weights = np.random.default_rng(0).uniform(0.5, 1.5, self.count) * inverse_or_one(lengths)
        return SmoothProblem(
            lambda x: weights @ self.values(x.ravel()),
            lambda x: (weights @ self.jacobian(x.ravel())).reshape(x.shape),
            z,
            self._problem.h,
        )

    def fault_at(self, z: Array) -> str | None:
        """How the Jacobian disagrees with the values."""
        fault = self.combined(z).gradient_fault(Dense(z), ("the Jacobian", "the function"))
        return fault and f"{self.key}: {fault}"
