"""One-dimensional total variation."""

import numpy as np

from ncfista_cli.arrays import Array, Indices
from ncfista_cli.linalg.compiled import compiled
from ncfista_cli.prox.coupled import Coupled
from ncfista_cli.prox.parameters import nonnegative

# From so many entries, the prox calls of one solve repay loading the compiled kernel.
_COMPILED_FROM = 100


def _denoise_segments(w: Array, weight: float, edges: Indices, y: Array, uppers: Array, knots: Array) -> None:
    """On each segment between two edges, y minimises ½‖y − w‖² + weight Σ|yᵢ₊₁ − yᵢ| (Johnson, 2013).

    The least cost of the first k entries, as a function of yₖ = x, has the piecewise linear derivative
    dₖ(x) = x − wₖ + clip(dₖ₋₁(x), −weight, weight). Given yₖ₊₁, the best yₖ is yₖ₊₁ clipped to the
    interval on which |dₖ| ≤ weight, so neighbours tie exactly.

    The rows of `knots` from `first` up to `end` hold the kinks of d: the position, and the jumps of slope and
    intercept from left to right. They grow both ways from the middle. Until the backward pass, `y` and
    `uppers` hold the ends of each interval.
    """
    for segment in range(len(edges) - 1):
        start, stop = edges[segment], edges[segment + 1]
        mean, partial_sum, largest = w[start:stop].mean(), 0.0, 0.0
        for k in range(start, stop - 1):
            partial_sum += w[k] - mean
            largest = max(largest, abs(partial_sum))
            if largest > weight:
                break
        # Besides saving time, this keeps a huge weight from swamping the data below.
        if largest <= weight:
            y[start:stop] = mean
            continue
        first = end = len(w)
        for k in range(start, stop):
            carried = weight if k > start else 0.0
            # The last entry has no neighbour to pay for: its value is the root of d.
            level = weight if k < stop - 1 else 0.0

            low_slope, low_intercept = 1.0, -w[k] - carried
            while first < end and low_slope * knots[first, 0] + low_intercept < -level:
                low_slope += knots[first, 1]
                low_intercept += knots[first, 2]
                first += 1
            slope, intercept = 1.0, carried - w[k]
            while first < end and slope * knots[end - 1, 0] + intercept > level:
                end -= 1
                slope -= knots[end, 1]
                intercept -= knots[end, 2]

            y[k], uppers[k] = (-level - low_intercept) / low_slope, (level - intercept) / slope
            first -= 1
            knots[first, 0], knots[first, 1], knots[first, 2] = y[k], low_slope, low_intercept + level
            knots[end, 0], knots[end, 1], knots[end, 2] = uppers[k], -slope, level - intercept
            end += 1
        for k in range(stop - 2, start - 1, -1):
            y[k] = min(max(y[k + 1], y[k]), uppers[k])


_compiled_denoise_segments = compiled(_denoise_segments)


def _denoised(w: Array, weight: float, edges: Indices) -> Array:
    y, kernel = np.empty(w.size), _denoise_segments if w.size < _COMPILED_FROM else _compiled_denoise_segments
    kernel(np.ascontiguousarray(w, np.float64), weight, edges, y, np.empty(w.size), np.empty((2 * w.size, 3)))
    return y


class TotalVariation(Coupled):
    """weight · Σ |zᵢ₊₁ − zᵢ| along the flattened variable."""

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = nonnegative("weight", weight)

    def _value(self, z: Array) -> float:
        return self.weight * float(np.abs(np.diff(z)).sum())

    def _prox(self, w: Array, step: float) -> Array:
        weight = float(step * self.weight)
        return _denoised(w, weight, np.array([0, w.size])) if weight > 0 else w.copy()

    def _least_norm(self, z: Array, gradient: Array) -> Array:
        # h is smooth across a jump. On a flat run, the least-norm element is itself a prox.
        signs = np.sign(np.diff(z))
        least: Array = gradient - self.weight * np.diff(signs, prepend=0.0, append=0.0)
        edges = np.concatenate([[0], np.flatnonzero(signs) + 1, [z.size]])
        return _denoised(least, self.weight, edges) if self.weight > 0 else least
