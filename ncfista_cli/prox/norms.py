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
    from scipy.optimize import isotonic_regression

    fit: Array = isotonic_regression(values, increasing=False).x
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
        magnitudes[order] = np.maximum(_decreasing_fit(magnitudes[order] - step * self._weight.flat), 0.0)
        return np.copysign(magnitudes, w) + 0.0

    def _least_norm(self, z: Array, gradient: Array) -> Array:
        # Entries of equal magnitude may share their weights in any order, and zeros with any sign.
        signs = np.where(z == 0, np.sign(gradient), -np.sign(z))
        descent = signs * gradient
        order = np.lexsort((-descent, -np.abs(z)))
        magnitudes = np.abs(z[order])
        least = descent[order] - self._weight.flat
        for run in runs_of_ties(magnitudes):
            least[run] = _decreasing_fit(least[run])
        descent[order] = np.where(magnitudes == 0, np.maximum(least, 0.0), least)
        signed: Array = signs * descent
        return signed

    def check_shape(self, shape: tuple[int, ...]) -> None:
        self._weight.check_shape((math.prod(shape),))
