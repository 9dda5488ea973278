"""The simplex with an upper bound on each entry."""

import bisect
import math

import numpy as np
from numpy.typing import ArrayLike

from ncfista_cli.arrays import EPS, Array
from ncfista_cli.errors import InputError
from ncfista_cli.prox.coupled import Coupled
from ncfista_cli.prox.parameters import PerEntry, positive
from ncfista_cli.prox.rounding import relative
from ncfista_cli.prox.separable import Box

# Caps such as 3 × 0.1 fill a total of 0.3 only up to rounding, and must still be met exactly.
_FILL_MARGIN = 8 * EPS


def project_capped_simplex(w: Array, total: float, cap: float | Array) -> Array:
    """clip(w − θ, 0, cap) for the θ at which a finite vector w sums to `total`."""
    caps = np.broadcast_to(np.minimum(cap, total), w.shape)
    enough = total * (1 - _FILL_MARGIN)
    # θ is within one cap of the entry whose cap completes the total. Measuring from that entry keeps
    # large values of w from swamping the caps.
    order = np.argsort(-w)
    w = w - w[order[min(int(caps[order].cumsum().searchsorted(enough)), w.size - 1)]]
    full_below = w - caps

    def entries(threshold: float) -> Array:
        return np.where(full_below >= threshold, caps, np.clip(w - threshold, 0.0, caps))

    kinks = np.unique(np.concatenate([w, full_below]))[::-1]
    found = bisect.bisect_left(kinks, enough, hi=kinks.size - 1, key=lambda kink: entries(kink).sum())
    y = entries(kinks[found])
    if y.sum() <= total * (1 + _FILL_MARGIN):
        return y
    # Between two kinks the free entries move together.
    above = kinks[found - 1]
    y = entries(above)
    free = (w >= above) & (full_below < above)
    y[free] += (total - y.sum()) / max(np.count_nonzero(free), 1)
    np.minimum(y, caps, out=y)
    return y


def capped_shift(z: Array, gradient: Array, box: Box) -> float:
    """The t for which gradient + t + N(z) comes nearest to 0, where N is the normal cone of the box."""

    def slope(shift: float) -> float:
        return float(box.least_norm(z, gradient + shift).sum())

    # The slope rises piecewise linearly, from at most 0 at the first kink to at least 0 at the last.
    kinks = np.sort(-gradient)
    found = bisect.bisect_left(kinks, 0.0, key=slope)
    shift = kinks[found]
    if found > 0:
        before = kinks[found - 1]
        shift -= (shift - before) * (slope(shift) / (slope(shift) - slope(before)))
    return float(shift)


class CappedSimplex(Coupled):
    """The set 0 ≤ z ≤ cap, Σ zᵢ = total. The cap is a number or an array."""

    def __init__(self, total: float = 1.0, cap: ArrayLike = 1.0) -> None:
        self.total = positive("total", total)
        self._cap = PerEntry("cap", cap, allow_inf=True, signed=False)
        self._box = Box(0.0, self._cap.flat)

    def _prox(self, w: Array, step: float) -> Array:
        return project_capped_simplex(w, self.total, self._cap.flat)

    def _least_norm(self, z: Array, gradient: Array) -> Array:
        return self._box.least_norm(z, gradient + capped_shift(z, gradient, self._box))

    def _violation(self, z: Array) -> float:
        return max(self._box.violation(z), relative(abs(float(z.sum()) - self.total), self.total))

    def check_shape(self, shape: tuple[int, ...]) -> None:
        self._cap.check_shape(shape)
        room = float(np.broadcast_to(self._cap.flat, math.prod(shape)).sum())
        if room < self.total * (1 - _FILL_MARGIN):
            raise InputError(
                f"the caps of {math.prod(shape)} entries sum to {room:g}, less than total = {self.total:g}; "
                "raise cap or lower total"
            )
