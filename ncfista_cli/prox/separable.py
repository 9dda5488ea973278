"""Sums of functions of one entry each: bounds, l1 and their mixtures."""

import math
from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from ncfista_cli.arrays import Array, inner, norm
from ncfista_cli.errors import InputError
from ncfista_cli.prox.base import Regularizer
from ncfista_cli.prox.entrywise import Entrywise
from ncfista_cli.prox.parameters import PerEntry, nonnegative, number
from ncfista_cli.prox.rounding import relative


def soft_threshold(w: Array, threshold: float | Array) -> Array:
    # The method is used for large arrays only: it makes one pass, but costs microseconds to call.
    if w.size > 2000:
        clipped = w.clip(-threshold, threshold)
    else:
        clipped = np.asarray(np.maximum(w, -threshold))
        np.minimum(clipped, threshold, out=clipped)
    np.subtract(w, clipped, out=clipped)
    return clipped


class Separable(Regularizer):
    """h(z) = Σ hᵢ(zᵢ), so that optimality can be judged, and the problem solved, entry by entry."""

    spreads_rounding = False

    @abstractmethod
    def least_norm(self, z: Array, gradient: Array) -> Array:
        """The element of gradient + ∂h(z) nearest to 0, as a new array."""

    def residual(self, z: Array, gradient: Array) -> float:
        return norm(self.least_norm(z, gradient))


class Zero(Separable):
    """h = 0: no constraint and no penalty."""

    def value(self, z: Array) -> float:
        return 0.0

    def prox(self, w: Array, step: float) -> Array:
        return w.copy()

    def least_norm(self, z: Array, gradient: Array) -> Array:
        return gradient.copy()


class Box(Separable):
    """The set lower ≤ z ≤ upper. Each bound is a number or an array, and may be infinite."""

    def __init__(self, lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf) -> None:
        self._lower = PerEntry("lower", lower, allow_inf=True)
        self._upper = PerEntry("upper", upper, allow_inf=True)
        low, high = np.atleast_1d(self._lower.flat, self._upper.flat)
        if low.size != high.size and min(low.size, high.size) > 1:
            raise InputError(f"lower has {low.size} entries but upper has {high.size}; make them agree")
        low, high = np.broadcast_arrays(low, high)
        empty = (low > high) | (low == math.inf) | (high == -math.inf)
        if empty.any():
            first = int(empty.argmax())
            place = f" at entry {first}" if empty.size > 1 else ""
            raise InputError(
                f"no number lies between lower = {low[first]:g} and upper = {high[first]:g}{place}; "
                "correct the bounds"
            )

    def value(self, z: Array) -> float:
        return 0.0

    def prox(self, w: Array, step: float) -> Array:
        lower, upper = self._lower.like(w), self._upper.like(w)
        if w.size > 2000:
            return w.clip(lower, upper)
        return np.minimum(np.maximum(w, lower), upper)

    def least_norm(self, z: Array, gradient: Array) -> Array:
        least = np.where(z <= self._lower.like(z), np.minimum(gradient, 0.0), gradient)
        return np.where(z >= self._upper.like(z), np.maximum(least, 0.0), least)

    def violation(self, z: Array) -> float:
        size = float(np.abs(z).max())
        if not math.isfinite(size):
            return math.nan
        return relative(float(np.abs(z - self.prox(z, 1.0)).max()), size)

    def check_shape(self, shape: tuple[int, ...]) -> None:
        self._lower.check_shape(shape)
        self._upper.check_shape(shape)


class NonNegative(Box):
    """The set z ≥ 0."""

    def __init__(self) -> None:
        super().__init__(lower=0.0)

    def prox(self, w: Array, step: float) -> Array:
        return np.maximum(w, 0.0)

    def least_norm(self, z: Array, gradient: Array) -> Array:
        return np.where(z <= 0, np.minimum(gradient, 0.0), gradient)


class L1(Separable):
    """Σ weightᵢ |zᵢ|. The weight is a number or an array."""

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        self._weight = PerEntry("weight", weight, signed=False)

    def value(self, z: Array) -> float:
        weight = self._weight.like(z)
        return weight * float(np.abs(z).sum()) if isinstance(weight, float) else inner(weight, np.abs(z))

    def prox(self, w: Array, step: float) -> Array:
        return soft_threshold(w, step * self._weight.like(w))

    def least_norm(self, z: Array, gradient: Array) -> Array:
        weight = self._weight.like(z)
        return np.where(z == 0, soft_threshold(gradient, weight), gradient + weight * np.sign(z))

    def check_shape(self, shape: tuple[int, ...]) -> None:
        self._weight.check_shape(shape)


class ElasticNet(Separable):
    """weight · (l1_ratio ‖z‖₁ + (1 − l1_ratio) ‖z‖²/2), scaled as in scikit-learn."""

    def __init__(self, weight: float = 1.0, l1_ratio: float = 0.5) -> None:
        weight, l1_ratio = nonnegative("weight", weight), number("l1_ratio", l1_ratio)
        if not 0 <= l1_ratio <= 1:
            raise InputError(f"l1_ratio must lie between 0 and 1, not {l1_ratio:g}")
        self._l1 = L1(weight * l1_ratio)
        self._ridge = weight * (1 - l1_ratio)

    def value(self, z: Array) -> float:
        return self._l1.value(z) + 0.5 * self._ridge * inner(z, z)

    def prox(self, w: Array, step: float) -> Array:
        y = self._l1.prox(w, step)
        y /= 1 + step * self._ridge
        return y

    def least_norm(self, z: Array, gradient: Array) -> Array:
        return self._l1.least_norm(z, gradient + self._ridge * z)


class L1Box(Separable):
    """Σ weightᵢ |zᵢ| on the set lower ≤ z ≤ upper."""

    def __init__(
        self, weight: ArrayLike = 1.0, lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf
    ) -> None:
        self._l1 = L1(weight)
        self._box = Box(lower, upper)

    def value(self, z: Array) -> float:
        return self._l1.value(z)

    def prox(self, w: Array, step: float) -> Array:
        return self._box.prox(self._l1.prox(w, step), step)

    def least_norm(self, z: Array, gradient: Array) -> Array:
        return self._box.least_norm(z, self._l1.least_norm(z, gradient))

    def violation(self, z: Array) -> float:
        return self._box.violation(z)

    def check_shape(self, shape: tuple[int, ...]) -> None:
        self._l1.check_shape(shape)
        self._box.check_shape(shape)


class ElasticNetBox(L1Box):
    """Σ weightᵢ |zᵢ| + ridgeᵢ zᵢ²/2 on z ≥ lower. The ridge is a number, or has the shape of z."""

    def __init__(self, weight: ArrayLike, ridge: float | Array, lower: float = -math.inf) -> None:
        super().__init__(weight, lower)
        self._ridge = ridge

    def value(self, z: Array) -> float:
        return super().value(z) + 0.5 * inner(self._ridge * z, z)

    def prox(self, w: Array, step: float) -> Array:
        return self._box.prox(self._l1.prox(w, step) / (1.0 + step * self._ridge), step)

    def least_norm(self, z: Array, gradient: Array) -> Array:
        return super().least_norm(z, gradient + self._ridge * z)


def entrywise_form(h: Regularizer, size: int) -> Entrywise | None:
    """h on a vector, if it is exactly one of the classes here. A subclass may be another function."""

    def by_entry(parameter: PerEntry) -> Array:
        return np.full(size, parameter.flat)

    if type(h) is ElasticNet:
        return Entrywise(by_entry(h._l1._weight), h._ridge)
    if type(h) is L1Box:
        return Entrywise(by_entry(h._l1._weight), bounds=(by_entry(h._box._lower), by_entry(h._box._upper)))
    if type(h) is L1:
        return Entrywise(by_entry(h._weight))
    if type(h) is Box or type(h) is NonNegative:
        return Entrywise(np.zeros(size), bounds=(by_entry(h._lower), by_entry(h._upper)))
    return Entrywise(np.zeros(size)) if type(h) is Zero else None
