"""Rays along which a quadratic plus h falls for ever."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ncfista_cli.arrays import EPS, Array, Matrix, inner, norm
from ncfista_cli.core.status import Ray
from ncfista_cli.linalg.conjugate_gradients import conjugate_gradients
from ncfista_cli.prox.asymptotic import FAR, growth
from ncfista_cli.prox.base import Regularizer

# About √ε: a direction whose curvature is rounding error may be off by this much.
_NEGLIGIBLE = 1e-7
_MOST_PRODUCTS = 1000
# Multiplications that are too few to be worth saving.
_FREE_WORK = 1e7


def falls_along(H: Matrix, c: Array, h: Regularizer, ray: Ray) -> bool:
    """Whether the curvature is negative, or else is zero while the slope is negative."""
    origin, d = ray
    image = H @ d
    if (curvature := inner(d, image)) > _NEGLIGIBLE * np.abs(H.diagonal()).sum() * inner(d, d):
        return False
    # Judged entry by entry, so that a small curvature that the data state exactly is not taken for zero.
    terms = abs(H) @ np.abs(d)
    if abs(curvature) > 8.0 * EPS * inner(np.abs(d), terms):
        return 0.5 * FAR * curvature + growth(h, d) < 0.0
    uncertainty = _NEGLIGIBLE * (10.0 * inner(np.abs(c), np.abs(d)) + inner(terms, np.abs(origin)))
    return inner(image, origin) + inner(c, d) + growth(h, d) < -uncertainty


def flattened(H: Matrix, direction: Array, effort: int) -> Iterator[Array]:
    """Conjugate gradients strip a direction of its positive curvature. Its zeros stay zero."""
    diagonal = np.abs(H.diagonal())
    preconditioner = (direction != 0.0) / np.where(diagonal > 0.0, diagonal, diagonal.max() or 1.0)
    d, side = direction, -(H @ direction)
    enough = 1e-13 * norm(side * np.sqrt(preconditioner))
    products = min(_MOST_PRODUCTS, max(effort // 2, int(_FREE_WORK / (H.size + 1))))
    for step in islice(conjugate_gradients(H.__matmul__, side, preconditioner), products):
        if step.is_flat:
            yield from (step.move, -step.move)
            break
        d = d + step.move
        if norm(d) < 1e-4 * norm(direction):
            return
        if step.remainder <= enough:
            break
    yield from (d, np.where(np.abs(d) > _NEGLIGIBLE * np.abs(d).max(), d, 0.0))
