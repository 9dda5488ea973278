"""How h behaves far from the origin, found from one prox of a very distant point. It suits any h."""

import math

import numpy as np

from ncfista_cli.arrays import EPS, Array, inner, norm
from ncfista_cli.prox.base import VANISHING_STEP, Regularizer

# So far out, only the behaviour of h at infinity shows. A prox that returns to within _NEAR has met an end.
FAR, _NEAR = 1e100, 1e50
_NEGLIGIBLE = 1e-7
_MOST_SHRINKINGS, _LEAST_FACTOR = 8, 1e-2


def recession_direction(h: Regularizer, direction: Array) -> Array | None:
    """The nearest direction in which dom h has no end, for one of length 1. None if there is none."""
    length = norm(direction)
    if not 0.0 < length < math.inf:
        return None
    nearest = h.prox(direction * (FAR / length), VANISHING_STEP) / FAR
    nearest[np.abs(nearest) < EPS] = 0.0
    return nearest if norm(nearest) > _NEGLIGIBLE else None


def growth(h: Regularizer, direction: Array) -> float:
    """The slope that h tends to along a direction of recession."""
    return h.value(FAR * direction) / FAR


def _is_attained(h: Regularizer, x: Array) -> bool:
    # A user's projection may lose all its digits so far out.
    return norm(x) < _NEAR and h.violation(x) <= _NEGLIGIBLE


def support(h: Regularizer, v: Array) -> float:
    """The supremum of ⟨v, x⟩ over dom h."""
    x = h.prox(v * (FAR / (norm(v) or 1.0)), VANISHING_STEP)
    return inner(v, x) if _is_attained(h, x) else math.inf


def scaled_conjugate(h: Regularizer, v: Array) -> tuple[float, float] | None:
    """A large factor s ≤ 1 for which h*(s·v) = sup ⟨s·v, x⟩ − h(x) is finite, and that value.

    For a norm, s·v is then in the dual ball. None if no such factor is found.
    """
    factor = 1.0
    for _ in range(_MOST_SHRINKINGS):
        x = h.prox(FAR * factor * v, FAR)
        if _is_attained(h, x):
            return factor, factor * inner(v, x) - h.value(x)
        # This is how far s·v lies beyond dom h*. Twice the step to its boundary likely ends inside.
        beyond = x / FAR
        excess = inner(beyond, beyond) / (factor * inner(beyond, v) or math.nan)
        if not (factor := factor * (1.0 - excess) ** 2 - EPS) > _LEAST_FACTOR:
            break
    return None
