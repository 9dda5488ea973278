"""A quadratic plus an entrywise penalty: a `quadratic` itself, or the model in a step of `regression`.

Accelerated gradient steps find the sign pattern, and Newton steps on that pattern finish. Both are
indifferent to the scale of each column, and the second also to their correlation.
"""

import math

import numpy as np

from ncfista_cli.arrays import Array, Indices
from ncfista_cli.linalg.hessian import Hessian
from ncfista_cli.prox.entrywise import Entrywise

# Multiplications for one call of `solve`: about a second's worth, so that signals are not kept waiting.
_WORK = 2e9
_MOST_PRODUCTS = 2000
_STEPS_BETWEEN_TESTS = 5
_STEP_GROWTH = 1.05
# Pivoting is tried once every longer step has failed.
_PIVOT_LENGTH = 0.2
_SEARCH_LENGTHS = (1.0, 0.5, _PIVOT_LENGTH, 0.05)
# The test of the step is a tie when one entry moves alone. Rounding must not decide it, or it would also
# decide which minimum a concave penalty leads to.
_TIE_MARGIN = 1.0 + 1e-4
_JUST_PAST = 1.0 + 1e-12


def _within(z: Array, low: Array, high: Array) -> Array:
    """np.clip takes several times as long on a short vector."""
    return np.minimum(np.maximum(z, low), high)


def _room(z: Array, direction: Array, low: Array, high: Array) -> Array:
    """The length of step at which each entry reaches the end of its range."""
    return np.where(direction == 0.0, np.inf, (np.where(direction > 0.0, high, low) - z) / direction)


def pivoted(inverse: Array, direction: Array, z: Array, low: Array, high: Array) -> Array:
    """Follow the Newton direction, fix each entry that reaches its limit, and go on with the rest.

    Fixing an entry changes the inverse Hessian by rank one, so no system is solved twice.
    """
    corrections = np.empty_like(inverse)
    is_free = np.ones(len(z))
    for count in range(len(z)):
        room = _room(z, direction, low, high)
        entry = int(room.argmin())
        length = min(float(room[entry]), 1.0)
        z = _within(z + length * _JUST_PAST * direction, low, high)
        column = inverse[entry] - corrections[:count, entry] @ corrections[:count]
        if length == 1.0 or not column[entry] > 0.0:
            break
        corrections[count], is_free[entry] = column / math.sqrt(column[entry]), 0.0
        direction = (direction - direction[entry] / column[entry] * column) * ((1.0 - length) * is_free)
    return z


class Subproblem:
    """`z` and `gradient` belong to the quadratic, which includes the ridge. They move together."""

    def __init__(self, hessian: Hessian, penalty: Entrywise, z: Array, gradient: Array) -> None:
        self.hessian, self.penalty, self.z, self.gradient = hessian, penalty, z, gradient
        self.products = 0.0
        self._metric = penalty.metric(hessian.diagonal)
        self._inverse = 1.0 / self._metric
        self._step = 1.0
        self._measured: tuple[Array, float] | None = None

    def residual(self) -> float:
        """The least-norm residual for columns of unit length."""
        if self._measured is None or self._measured[0] is not self.z:
            excess = np.maximum(self.penalty.excess(self.z, self.gradient, self.penalty.slopes(self.z)), 0.0)
            self._measured = self.z, math.sqrt((excess * self._inverse).dot(excess))
        return self._measured[1]

    def solve(self, target: float, fewest: float = 10.0) -> None:
        """Descend until the residual is within the target, or the allowance of work is spent.

        `fewest` gradient steps precede each Newton step, to find the signs.
        """
        allowance = min(_MOST_PRODUCTS, max(_WORK / (self.hessian.work + 1.0), 2.0 * _STEPS_BETWEEN_TESTS))
        # Without kinks or bounds there are no signs to find.
        is_smooth = self.penalty.bounds is None and not self.penalty.weight.any()
        if is_smooth and self.hessian.solves_directly(len(self.z)):
            self._newton_is_blocked(target)
            if self.residual() <= target:
                return
        while self.products < allowance:
            before = self.z
            # Equal effort on both kinds of step is within a factor of two of the better one.
            price = self.hessian.newton_price(len(self.penalty.free(self.z)))
            if self._accelerate(min(max(price, fewest), allowance), target):
                return
            spent = self.products
            while self.products < allowance and self._newton_is_blocked(target):
                if self.products > spent + 20.0:
                    break
            if self.z is before or not self.residual() > target:
                return

    def _times(self, d: Array) -> Array:
        self.products += 1.0
        return self.hessian.times(d)

    def _accelerate(self, steps: float, target: float) -> bool:
        """FISTA with restarts, a concave penalty replaced by its tangent. Whether the target was met."""
        penalty, diagonal = self.penalty, self._metric
        ahead, gradient_ahead, age = self.z, self.gradient, 0
        tested = self.z
        for count in range(1, int(steps) + 1):
            lengths = self._step * self._inverse
            z = penalty.prox(ahead - lengths * gradient_ahead, lengths * penalty.slopes(self.z))
            move = z - ahead
            product, scaled = self._times(move), move * diagonal
            curvature, squared_length = float(move.dot(product)), float(move.dot(scaled))
            if not squared_length > 0.0 and age == 0:
                return True
            if self._step * curvature > _TIE_MARGIN * squared_length:
                self._step = min(0.8 * self._step, squared_length / curvature)
                continue
            self._step *= _STEP_GROWTH
            gradient, advance = gradient_ahead + product, z - self.z
            if scaled.dot(advance) < 0.0:
                ahead, gradient_ahead, age = z, gradient, 0
            else:
                age += 1
                momentum = age / (age + 3.0)
                ahead, gradient_ahead = (
                    z + momentum * advance,
                    gradient + momentum * (gradient - self.gradient),
                )
            self.z, self.gradient = z, gradient
            if count % _STEPS_BETWEEN_TESTS == 0:
                if self.residual() <= target:
                    return True
                if self.hessian.favours_newton and np.array_equal(np.sign(tested), np.sign(z)):
                    break
                tested = z
        return False

    def _newton_is_blocked(self, target: float) -> bool:
        """Take a Newton step on the free entries. Whether it fixed some, so that another is worthwhile."""
        face = self.penalty.free(self.z)
        if not len(face):
            return False
        penalty, z = self.penalty.restricted(face), self.z[face]
        descent = -self.gradient[face] - np.sign(z) * penalty.slopes(z)
        self.products += self.hessian.newton_price(len(face))
        direction = self.hessian.newton(face, descent, penalty.concavities(z), 0.5 * target)
        low, high = penalty.smooth_range(z)
        first = float(_room(z, direction, low, high).min()) * _JUST_PAST
        for length in _SEARCH_LENGTHS:
            if length == _PIVOT_LENGTH and first < 1.0 and self._pivots(face, descent, low, high):
                return False
            if self.moves_to(face, _within(z + length * direction, low, high)):
                return length > first
        # The step to the first kink descends even where the longer, projected ones do not.
        return first < 1.0 and self.moves_to(face, _within(z + first * direction, low, high))

    def _pivots(self, face: Indices, descent: Array, low: Array, high: Array) -> bool:
        inverse = self.hessian.inverse(face)
        if inverse is None:
            return False
        self.products += 3.0 * self.hessian.newton_price(len(face))
        return self.moves_to(face, pivoted(inverse, inverse @ descent, self.z[face], low, high))

    def moves_to(self, face: Indices | slice, values: Array) -> bool:
        """Give the face these values if that lowers the objective."""
        z = self.z.copy()
        z[face] = values
        move = z - self.z
        product = self._times(move)
        if not move @ (self.gradient + 0.5 * product) + self.penalty.change(self.z, z) < 0.0:
            return False
        self.z, self.gradient = z, self.gradient + product
        return True
