"""A start for an indefinite quadratic on a box that leads to a low minimum.

A ridge about the centre makes the problem convex. Following its minimum while the ridge fades lets the
entries with the clearest preference reach their bounds first.
"""

import numpy as np

from ncfista_cli.arrays import Array
from ncfista_cli.linalg.hessian import Hessian
from ncfista_cli.linalg.krylov import probes, ritz_pairs

_STEPS, _KRYLOV_STEPS = 100, 12
# Multiplications that the whole path may cost.
_WORK = 2e9


def annealed(hessian: Hessian, c: Array, low: Array, high: Array) -> Array | None:
    """None if the box has no centre, the Hessian shows no negative curvature, or the work is too much."""
    if not np.isfinite(high - low).all() or _STEPS * hessian.work > _WORK:
        return None
    centre, radius = 0.5 * (low + high), 0.5 * (high - low)

    def times(u: Array) -> Array:
        return radius * hessian.times(radius * u)

    start = probes(len(c), 1)
    values = ritz_pairs(
        lambda block: times(block[:, 0])[:, None], start, _KRYLOV_STEPS, _KRYLOV_STEPS + 1
    ).values
    concavity, width = -float(values.min()), float(np.ptp(values))
    if not concavity > 1e-6 * width > 0.0:
        return None
    slope = radius * (hessian.times(centre) + c)
    # The trace of a start breaks a symmetry.
    u = before = 1e-3 * start[:, 0]
    for ridge in np.linspace(concavity, 0.0, _STEPS):
        ahead = u + 0.5 * (u - before)
        u, before = np.clip(ahead - (slope + times(ahead) + ridge * ahead) / width, -1.0, 1.0), u
    return np.where(u == -1.0, low, np.where(u == 1.0, high, np.clip(centre + radius * u, low, high)))
