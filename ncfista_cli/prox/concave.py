"""Concave penalties p(|t|). Each splits into p′(0)|t|, which goes to h, and a smooth rest for f."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ncfista_cli.arrays import Array, Indices


@dataclass(frozen=True)
class ConcavePenalty(ABC):
    """`value` and `derivative` take magnitudes t ≥ 0, entry by entry."""

    # One number, or in a regression with `factors` an array with one for each entry.
    weight: Any

    def heavier(self, factor: float | Array) -> Self:
        return replace(self, weight=factor * self.weight)

    def restricted(self, indices: Indices) -> Self:
        return replace(self, weight=self.weight[indices]) if isinstance(self.weight, np.ndarray) else self

    @abstractmethod
    def value(self, t: Array) -> Array: ...

    @abstractmethod
    def derivative(self, t: Array) -> Array: ...

    @property
    @abstractmethod
    def concavity(self) -> float:
        """The largest −p″."""

    @cached_property
    def slope(self) -> float:
        """p′(0), for one weight."""
        return float(self._slopes[0])

    @cached_property
    def _slopes(self) -> Array:
        return self.derivative(np.zeros(1))

    def smooth_value(self, z: Array) -> float:
        """Σ p(|z|) − p′(0)|z|."""
        t = np.abs(z)
        return float((self.value(t) - self._slopes * t).sum())

    def smooth_gradient(self, z: Array) -> Array:
        gradient: Array = np.sign(z) * (self.derivative(np.abs(z)) - self._slopes)
        return gradient


@dataclass(frozen=True)
class LogSum(ConcavePenalty):
    """weight · log(1 + t/τ)."""

    tau: float

    def value(self, t: Array) -> Array:
        value: Array = self.weight * np.log1p(t / self.tau)
        return value

    def derivative(self, t: Array) -> Array:
        slope: Array = self.weight / (self.tau + t)
        return slope

    @property
    def concavity(self) -> float:
        return float(np.max(self.weight)) / self.tau**2


@dataclass(frozen=True)
class Mcp(ConcavePenalty):
    """The minimax concave penalty: its slope falls from `weight` to 0 at γ · weight."""

    gamma: float

    def value(self, t: Array) -> Array:
        capped = np.minimum(t, self.gamma * self.weight)
        value: Array = capped * (self.weight - capped / (2.0 * self.gamma))
        return value

    def derivative(self, t: Array) -> Array:
        slope: Array = np.maximum(self.weight - t / self.gamma, 0.0)
        return slope

    @property
    def concavity(self) -> float:
        return 1.0 / self.gamma


@dataclass(frozen=True)
class Scad(ConcavePenalty):
    """Smoothly clipped absolute deviation: slope `weight` up to t = weight, falling to 0 at γ · weight."""

    gamma: float

    def value(self, t: Array) -> Array:
        capped = np.minimum(t, self.gamma * self.weight)
        beyond_squared: Array = np.maximum(capped - self.weight, 0.0) ** 2
        value: Array = self.weight * capped - 0.5 * self.concavity * beyond_squared
        return value

    def derivative(self, t: Array) -> Array:
        slope: Array = np.minimum(np.maximum(self.gamma * self.weight - t, 0.0) * self.concavity, self.weight)
        return slope

    @property
    def concavity(self) -> float:
        return 1.0 / (self.gamma - 1.0)
