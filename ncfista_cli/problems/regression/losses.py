"""Losses of a prediction u against a target y, sample by sample."""

import functools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ncfista_cli.arrays import EPS, Array

# Stands in for the share of a class that some part of the samples lacks.
_LEAST_SHARE = 1e-12
# Of Poisson predictions. A Newton step lowers one that is too high by only about 1.
_WIDE_RANGE = 30.0


class Loss(ABC):
    # (M, m) with −m ≤ ℓ″ ≤ M.
    curvature_range = (1.0, 0.0)
    # Whether the targets are classes: ±1, or for `Multinomial` a row of indicators.
    classifies = False
    # Whether `majorants` keeps its promise. If not, it is a first guess, which a step may have to raise.
    has_majorants = True
    # Whether it is its own quadratic model, with the curvature 1.
    is_quadratic = False
    # Whether `constant_fit` is the best constant, and not only a good one.
    has_exact_constant = False
    # Whether the best constant is infinite, so that an intercept runs off to where the loss is flat.
    has_infinite_constant = False
    # Whether it can fall for ever while a prediction grows, so that it may have no minimiser.
    has_asymptote = False
    # Whether a prediction is the logarithm of the mean of y, and so has no units.
    has_log_link = False

    @property
    def scale(self) -> float:
        """The change of a prediction over which the curvature changes by about its own size."""
        return float(getattr(self, "delta", 1.0))

    @property
    def is_convex(self) -> bool:
        return not self.curvature_range[1]

    @abstractmethod
    def values(self, u: Array, y: Array) -> Array: ...

    @abstractmethod
    def slopes(self, u: Array, y: Array) -> Array: ...

    @abstractmethod
    def curvatures(self, u: Array, y: Array) -> Array: ...

    @abstractmethod
    def majorants(self, u: Array, y: Array) -> Array:
        """The curvatures of parabolas that touch the loss at u and lie above it everywhere."""

    @abstractmethod
    def constant_fit(self, y: Array, weights: Array | None) -> float | Array:
        """A good prediction that uses no features."""

    def constant_beside(self, offset: Array, y: Array, weights: Array | None) -> float | Array:
        """A good constant to add to an offset."""
        return self.constant_fit(y, weights) - float(np.average(offset, weights=weights))

    def expected(self, u: Array) -> Array:
        """The mean of y that u predicts. A loss for two classes gives the margin itself."""
        return u

    def pilot(self, u: Array, y: Array) -> "tuple[Loss, Array] | None":
        """An easier loss and its targets, if a rough fit of these must lead the way from u."""
        return None

    def damped_curvatures(self, u: Array, y: Array, damping: float) -> Array:
        """The loss's own at a damping of 0, those of a majorant at 1, and multiples of these beyond."""
        if self.is_quadratic:
            return np.ones_like(u)
        curvatures, majorants = np.maximum(self.curvatures(u, y), 0.0), self.majorants(u, y)
        floor = EPS if self.has_majorants else EPS * majorants.mean()
        curvatures += min(damping, 1.0) * (np.maximum(majorants, floor) - curvatures)
        return curvatures * max(damping, 1.0)


class ResidualLoss(Loss):
    """An even function ρ of r = u − y whose weight ρ′(r)/r does not grow with |r|."""

    def slopes(self, u: Array, y: Array) -> Array:
        return (u - y) * self.majorants(u, y)

    def constant_fit(self, y: Array, weights: Array | None) -> float:
        if weights is None:
            return float(np.median(y))
        order = np.argsort(y)
        return float(y[order[np.searchsorted(np.cumsum(weights[order]), 0.5 * weights.sum())]])

    def constant_beside(self, offset: Array, y: Array, weights: Array | None) -> float:
        return self.constant_fit(y - offset, weights)


class Squares(ResidualLoss):
    is_quadratic = has_exact_constant = True

    def values(self, u: Array, y: Array) -> Array:
        return 0.5 * np.square(u - y)

    def slopes(self, u: Array, y: Array) -> Array:
        return u - y

    def curvatures(self, u: Array, y: Array) -> Array:
        return np.ones_like(u)

    majorants = curvatures

    def constant_fit(self, y: Array, weights: Array | None) -> float:
        return float(np.average(y, weights=weights))


@dataclass(frozen=True)
class Huber(ResidualLoss):
    delta: float

    def values(self, u: Array, y: Array) -> Array:
        size = np.abs(u - y)
        capped = np.minimum(size, self.delta)
        values: Array = capped * (size - 0.5 * capped)
        return values

    def curvatures(self, u: Array, y: Array) -> Array:
        return (np.abs(u - y) <= self.delta).astype(np.float64)

    def majorants(self, u: Array, y: Array) -> Array:
        weights: Array = self.delta / np.maximum(np.abs(u - y), self.delta)
        return weights


@dataclass(frozen=True)
class Cauchy(ResidualLoss):
    delta: float
    curvature_range = (1.0, 0.125)

    def values(self, u: Array, y: Array) -> Array:
        return 0.5 * self.delta**2 * np.log1p(np.square((u - y) / self.delta))

    def curvatures(self, u: Array, y: Array) -> Array:
        weights = self.majorants(u, y)
        return weights * (2.0 * weights - 1.0)

    def majorants(self, u: Array, y: Array) -> Array:
        return 1.0 / (1.0 + np.square((u - y) / self.delta))


@dataclass(frozen=True)
class Tukey(ResidualLoss):
    delta: float
    curvature_range = (1.0, 0.8)

    def _share(self, u: Array, y: Array) -> Array:
        return np.minimum(np.square((u - y) / self.delta), 1.0)

    def values(self, u: Array, y: Array) -> Array:
        # 1 − (1 − s)³, expanded so that a small residual keeps its digits.
        share = self._share(u, y)
        return self.delta**2 / 6.0 * share * (3.0 - share * (3.0 - share))

    def curvatures(self, u: Array, y: Array) -> Array:
        share = self._share(u, y)
        curvatures: Array = (1.0 - share) * (1.0 - 5.0 * share)
        return curvatures

    def majorants(self, u: Array, y: Array) -> Array:
        return (1.0 - self._share(u, y)) ** 2

    def pilot(self, u: Array, y: Array) -> tuple[Loss, Array]:
        """This loss is flat far from the data."""
        return Huber(self.delta / 3.5), y


def _falling_sigmoid(margin: Array) -> Array:
    """1/(1 + exp(margin)), without overflow."""
    small = np.exp(-np.abs(margin))
    return np.where(margin > 0.0, small, 1.0) / (1.0 + small)


def _bell(margin: Array) -> Array:
    """The derivative of `_falling_sigmoid`, negated."""
    small = np.exp(-np.abs(margin))
    bell: Array = small / np.square(1.0 + small)
    return bell


class MarginLoss(Loss):
    """A falling function of the margin y·u."""

    classifies = has_asymptote = True

    def majorants(self, u: Array, y: Array) -> Array:
        return np.full_like(u, self.curvature_range[0])


class Logistic(MarginLoss):
    curvature_range = (0.25, 0.0)
    has_exact_constant = True

    def values(self, u: Array, y: Array) -> Array:
        values: Array = np.log1p(np.exp(-np.abs(u))) + np.maximum(-y * u, 0.0)
        return values

    def slopes(self, u: Array, y: Array) -> Array:
        return -y * _falling_sigmoid(y * u)

    def curvatures(self, u: Array, y: Array) -> Array:
        return _bell(u)

    def constant_fit(self, y: Array, weights: Array | None) -> float:
        positive, negative = (
            float(np.sum(side if weights is None else weights[side])) for side in (y > 0, y < 0)
        )
        return math.log((positive or _LEAST_SHARE) / (negative or _LEAST_SHARE))


class Sigmoid(MarginLoss):
    curvature_range = (math.sqrt(3.0) / 18.0, math.sqrt(3.0) / 18.0)
    has_infinite_constant = True

    def values(self, u: Array, y: Array) -> Array:
        return _falling_sigmoid(y * u)

    def slopes(self, u: Array, y: Array) -> Array:
        return -y * _bell(u)

    def curvatures(self, u: Array, y: Array) -> Array:
        return _bell(u) * np.tanh(0.5 * y * u)

    def constant_fit(self, y: Array, weights: Array | None) -> float:
        return 0.0


class Poisson(Loss):
    """Half the deviance of counts y with the mean exp(u)."""

    curvature_range = (math.inf, 0.0)
    has_majorants = False
    has_exact_constant = has_asymptote = has_log_link = True

    def values(self, u: Array, y: Array) -> Array:
        # As a function of the error in u, so that large counts cancel no digits.
        is_counted = y > 0.0
        error = u - np.log(np.where(is_counted, y, 1.0))
        return np.where(is_counted, y * (np.expm1(error) - error), np.exp(u))

    def slopes(self, u: Array, y: Array) -> Array:
        slopes: Array = np.exp(u) - y
        return slopes

    def curvatures(self, u: Array, y: Array) -> Array:
        return self.expected(u)

    def majorants(self, u: Array, y: Array) -> Array:
        """The most that the curvature reaches on the way to the sample's own minimum."""
        majorants: Array = np.maximum(np.exp(u), y)
        return majorants

    def constant_fit(self, y: Array, weights: Array | None) -> float:
        return math.log(np.average(y, weights=weights) or _LEAST_SHARE)

    def constant_beside(self, offset: Array, y: Array, weights: Array | None) -> float:
        largest = float(offset.max())
        return self.constant_fit(y, weights) - self.constant_fit(np.exp(offset - largest), weights) - largest

    def pilot(self, u: Array, y: Array) -> tuple[Loss, Array] | None:
        """A set without 0, such as a simplex, may force predictions whose exponential overflows."""
        return (Squares(), np.log(y + 0.1 * y.mean())) if np.ptp(u) > _WIDE_RANGE else None

    def expected(self, u: Array) -> Array:
        means: Array = np.exp(u)
        return means


def _row_sums(array: Array) -> Array:
    """The sums as a product, which is several times quicker than a sum along short rows."""
    return (array @ np.ones(array.shape[1]))[:, None]


def _below_largest(u: Array) -> Array:
    """Class by class, which is several times quicker than a maximum along short rows."""
    shifted: Array = u - functools.reduce(np.maximum, u.T)[:, None]
    return shifted


class Multinomial(Loss):
    """−log of the probability that softmax(u) gives the sample's class. u and y have a column a class."""

    curvature_range = (0.5, 0.0)
    classifies = has_exact_constant = has_asymptote = True
    has_majorants = False

    def values(self, u: Array, y: Array) -> Array:
        # The other classes are summed apart, so that a sample that is all but certain keeps its digits.
        shifted = _below_largest(u)
        own, others = _row_sums(shifted * y), _row_sums(np.exp(shifted) * (1.0 - y))
        values: Array = np.log1p(others + np.expm1(own)) - own
        return values[:, 0]

    def slopes(self, u: Array, y: Array) -> Array:
        others = self.curvatures(u, y) * (1.0 - y)
        return others - y * _row_sums(others)

    def curvatures(self, u: Array, y: Array) -> Array:
        """The probabilities p, which stand for the Hessian diag(p) − ppᵀ."""
        return self.expected(u)

    def majorants(self, u: Array, y: Array) -> Array:
        return np.full_like(u, 1.0 / u.shape[1])

    def constant_fit(self, y: Array, weights: Array | None) -> Array:
        logs: Array = np.log(np.maximum(np.average(y, axis=0, weights=weights), _LEAST_SHARE))
        return logs - float(logs.mean())

    def expected(self, u: Array) -> Array:
        powers: Array = np.exp(_below_largest(u))
        return powers / _row_sums(powers)
