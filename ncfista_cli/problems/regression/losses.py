"""Losses of a prediction u against a target y, sample by sample."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ncfista_cli.arrays import Array


class Loss(ABC):
    # (M, m) with −m ≤ ℓ″ ≤ M.
    curvature_range = (1.0, 0.0)
    # Whether the targets are labels ±1.
    classifies = False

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
    def constant_fit(self, y: Array) -> float:
        """A good prediction that uses no features."""


class ResidualLoss(Loss):
    """An even function ρ of r = u − y whose weight ρ′(r)/r does not grow with |r|."""

    def slopes(self, u: Array, y: Array) -> Array:
        return (u - y) * self.majorants(u, y)

    def constant_fit(self, y: Array) -> float:
        return float(np.median(y))


class Squares(ResidualLoss):
    def values(self, u: Array, y: Array) -> Array:
        return 0.5 * np.square(u - y)

    def slopes(self, u: Array, y: Array) -> Array:
        return u - y

    def curvatures(self, u: Array, y: Array) -> Array:
        return np.ones_like(u)

    majorants = curvatures

    def constant_fit(self, y: Array) -> float:
        return float(y.mean())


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


def _doubt(margin: Array) -> Array:
    """1/(1 + exp(margin)), without overflow."""
    small = np.exp(-np.abs(margin))
    return np.where(margin > 0.0, small, 1.0) / (1.0 + small)


def _bell(margin: Array) -> Array:
    """The derivative of `_doubt`, negated."""
    small = np.exp(-np.abs(margin))
    bell: Array = small / np.square(1.0 + small)
    return bell


class MarginLoss(Loss):
    """A falling function of the margin y·u."""

    classifies = True

    def majorants(self, u: Array, y: Array) -> Array:
        return np.full_like(u, self.curvature_range[0])


class Logistic(MarginLoss):
    curvature_range = (0.25, 0.0)

    def values(self, u: Array, y: Array) -> Array:
        values: Array = np.log1p(np.exp(-np.abs(u))) + np.maximum(-y * u, 0.0)
        return values

    def slopes(self, u: Array, y: Array) -> Array:
        return -y * _doubt(y * u)

    def curvatures(self, u: Array, y: Array) -> Array:
        return _bell(u)

    def constant_fit(self, y: Array) -> float:
        return math.log(np.count_nonzero(y > 0.0) / np.count_nonzero(y < 0.0))


class Sigmoid(MarginLoss):
    curvature_range = (math.sqrt(3.0) / 18.0, math.sqrt(3.0) / 18.0)

    def values(self, u: Array, y: Array) -> Array:
        return _doubt(y * u)

    def slopes(self, u: Array, y: Array) -> Array:
        return -y * _bell(u)

    def curvatures(self, u: Array, y: Array) -> Array:
        return _bell(u) * np.tanh(0.5 * y * u)

    def constant_fit(self, y: Array) -> float:
        # The best constant is infinite, and the loss is flat there.
        return 0.0
