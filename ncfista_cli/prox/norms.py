"""Penalties on the magnitudes of a whole vector: l2, l∞ and sorted l1."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ncfista_cli.arrays import Array, inner, norm
from ncfista_cli.errors import InputError
from ncfista_cli.prox.balls import project_l1_ball
from ncfista_cli.prox.coupled import Coupled
from ncfista_cli.prox.parameters import PerEntry, nonnegative
from ncfista_cli.prox.runs import runs_of_ties
from ncfista_cli.prox.simplex import project_simplex

# Up to this length, the loops of a usual solve take less time than importing scipy.optimize.
_LONGEST_BY_HAND = 5000


class L2Norm(Coupled):
    """weight · ‖z‖₂, not squared."""

    spreads_rounding = False

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = nonnegative("weight", weight)

    def _value(self, z: Array) -> float:
        return self.weight * norm(z)

    def _prox(self, w: Array, step: float) -> Array:
        length, threshold = norm(w), step * self.weight
        return w * ((length - threshold) / length) if length > threshold else np.zeros(w.size)

    def _least_norm(self, z: Array, gradient: Array) -> Array:
        length = norm(z)
        if length == 0:
            return self._prox(gradient, 1.0)
        return gradient + self.weight * (z / length)


class LinfNorm(Coupled):
    """weight · max |zᵢ|."""

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = nonnegative("weight", weight)

    def _value(self, z: Array) -> float:
        return self.weight * float(np.abs(z).max())

    def _prox(self, w: Array, step: float) -> Array:
        # Moreau's identity, written as a clip so that the largest entries tie exactly.
        level = max(np.abs(w).max() - np.abs(project_l1_ball(w, step * self.weight)).max(), 0.0)
        return np.clip(w, -level, level) + 0.0

    def _least_norm(self, z: Array, gradient: Array) -> Array:
        if not z.any():
            return gradient - project_l1_ball(gradient, self.weight)
        largest = np.abs(z) == np.abs(z).max()
        signs, least = np.sign(z[largest]), gradient.copy()
        least[largest] += signs * project_simplex(-signs * gradient[largest], self.weight)
        return least


def _decreasing_fit(values: Array) -> Array:
    """The nearest sequence that never rises, by pooling adjacent violators."""
    if len(values) > _LONGEST_BY_HAND:
        from scipy.optimize import isotonic_regression

        fit: Array = isotonic_regression(values, increasing=False).x
        return fit
    sums: list[float] = []
    counts: list[int] = []
    for total in values.tolist():
        count = 1
        while sums and sums[-1] * count < total * counts[-1]:
            total, count = total + sums.pop(), count + counts.pop()
        sums.append(total)
        counts.append(count)
    return np.repeat(np.divide(sums, counts), counts)


def _positive_decreasing_fit(values: Array) -> Array:
    """The same among sequences that are nowhere negative. It is zero beyond the largest partial sum."""
    fit, end = np.zeros(len(values)), int(np.append(0.0, values).cumsum().argmax())
    if end:
        fit[:end] = np.maximum(_decreasing_fit(values[:end]), 0.0)
    return fit


class SortedL1(Coupled):
    """Σ weightᵢ · (the i-th largest |z|), for weights that do not increase: SLOPE, or OWL."""

    def __init__(self, weight: ArrayLike) -> None:
        self._weight = PerEntry("weight", weight, signed=False)
        (rises,) = (np.diff(np.atleast_1d(self._weight.flat)) > 0).nonzero()
        if rises.size:
            raise InputError(f"weight rises after entry {rises[0]}; sort it from largest to smallest")

    def _value(self, z: Array) -> float:
        return inner(np.broadcast_to(self._weight.flat, z.shape), np.sort(np.abs(z))[::-1])

    def _prox(self, w: Array, step: float) -> Array:
        magnitudes = np.abs(w)
        order = np.argsort(-magnitudes)
        magnitudes[order] = _positive_decreasing_fit(magnitudes[order] - step * self._weight.flat)
        return np.copysign(magnitudes, w) + 0.0

    def _least_norm(self, z: Array, gradient: Array) -> Array:
        # Entries of equal magnitude may share their weights in any order, and zeros with any sign.
        weights, used = np.broadcast_to(self._weight.flat, z.shape), np.count_nonzero(z)
        signs = np.where(z == 0, np.sign(gradient), -np.sign(z))
        descent = signs * gradient
        # Any weight cancels the slope of the other zeros, which are mostly nearly all of the entries.
        order = np.flatnonzero((z != 0) | (descent > weights[-1]))
        order = order[np.lexsort((-descent[order], -np.abs(z[order])))]
        least = descent[order] - weights[: len(order)]
        for run in runs_of_ties(np.abs(z[order[:used]])):
            least[run] = _decreasing_fit(least[run])
        least[used:] = _positive_decreasing_fit(least[used:])
        signed = np.zeros(z.size)
        signed[order] = signs[order] * least
        return signed

    def check_shape(self, shape: tuple[int, ...]) -> None:
        self._weight.check_shape((math.prod(shape),))
