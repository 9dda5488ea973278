"""Every built-in separable penalty in one form, which an active-set method can restrict and rescale."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ncfista_cli.arrays import Array, Indices, Mask, at_entries
from ncfista_cli.prox.concave import ConcavePenalty

# One number, or in a regression with `factors` an array with one for each entry.
Ridge: TypeAlias = Any

_DIFFERENCE_STEP = 1e-6


@dataclass(frozen=True)
class Entrywise:
    """Σ weight·|z| + ridge·z²/2 + the smooth part of `concave`, on lower ≤ z ≤ upper.

    The methods leave the ridge out: it is counted with the quadratic that the penalty is added to.
    """

    weight: Array
    ridge: Ridge = 0.0
    bounds: tuple[Array, Array] | None = None
    concave: ConcavePenalty | None = None

    def restricted(self, indices: Indices) -> "Entrywise":
        bounds = self.bounds and (self.bounds[0][indices], self.bounds[1][indices])
        concave = self.concave and self.concave.restricted(indices)
        return Entrywise(self.weight[indices], at_entries(self.ridge, indices), bounds, concave)

    def sizes(self, z: Array) -> Array:
        """What the weight multiplies, by entry."""
        return np.abs(z)

    def whole(self, is_chosen: Mask) -> Mask:
        """These entries, and all that the penalty ties to them."""
        return is_chosen

    def metric(self, diagonal: Array) -> Array:
        """Scales like these, in which `prox` holds."""
        return diagonal

    def change(self, old: Array, new: Array) -> float:
        """The penalty at `new` less that at `old`, summed after the subtraction to keep its digits."""
        before, after = np.abs(old), np.abs(new)
        if self.concave is None:
            return float((after - before) @ self.weight)
        # Over a short move the values cancel, and the midpoint rule is all but exact.
        move, middle = after - before, 0.5 * (after + before)
        by_slope = move * self.concave.derivative(middle)
        by_value = self.concave.value(after) - self.concave.value(before)
        return float(np.where(np.abs(move) < 1e-5 * middle, by_slope, by_value).sum())

    def slopes(self, z: Array) -> Array:
        """The slope of the penalty in |z|."""
        return self.weight if self.concave is None else self.concave.derivative(np.abs(z))

    def concavities(self, z: Array) -> Array | None:
        if self.concave is None:
            return None
        size = np.abs(z)
        reach = self.weight.max() / self.concave.concavity if self.weight.any() else 1.0
        step = _DIFFERENCE_STEP * (size + reach)
        return (self.concave.derivative(size) - self.concave.derivative(size + step)) / step

    def prox(self, w: Array, thresholds: Array) -> Array:
        """Soft thresholding, then the projection on the bounds."""
        z = w - np.minimum(np.maximum(w, -thresholds), thresholds)
        return z if self.bounds is None else np.minimum(np.maximum(z, self.bounds[0]), self.bounds[1])

    def excess(self, z: Array, gradient: Array, slopes: Array) -> Array:
        """The steepest rate of descent along each axis; negative where a kink or a bound holds firmly."""
        if self.bounds is None:
            unbounded: Array = np.abs(gradient + slopes * np.sign(z)) - slopes * (z == 0.0)
            return unbounded
        upwards = -gradient - np.where(z < 0.0, -slopes, slopes)
        downwards = gradient - np.where(z > 0.0, -slopes, slopes)
        upwards[z >= self.bounds[1]] = -np.inf
        downwards[z <= self.bounds[0]] = -np.inf
        excess: Array = np.maximum(upwards, downwards)
        return excess

    def free(self, z: Array) -> Indices:
        """The entries at which the penalty is smooth."""
        is_free = (z != 0.0) | (self.weight == 0.0)
        if self.bounds is not None:
            is_free &= (self.bounds[0] < z) & (z < self.bounds[1])
        return np.nonzero(is_free)[0]

    def short_of_kinks(self, z: Array, trial: Array) -> Array:
        """`trial`, with each entry stopped where its way from z meets a kink or a bound."""
        trial = np.where((z * trial > 0.0) | (self.weight == 0.0), trial, 0.0)
        return trial if self.bounds is None else np.clip(trial, *self.bounds)

    def smooth_range(self, z: Array) -> tuple[Array, Array]:
        """How far each free entry can move either way before it meets a kink or a bound."""
        has_kink = self.weight > 0.0
        low, high = np.where(has_kink & (z > 0.0), 0.0, -np.inf), np.where(has_kink & (z < 0.0), 0.0, np.inf)
        if self.bounds is None:
            return low, high
        return np.maximum(low, self.bounds[0]), np.minimum(high, self.bounds[1])
