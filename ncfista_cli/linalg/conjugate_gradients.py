"""Preconditioned conjugate gradients, a step at a time, so that each caller decides when to stop."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ncfista_cli.arrays import Array, inner


class CgStep(NamedTuple):
    # The moves add up to the solution.
    move: Array
    # The norm of what is left of the right side, in the metric of the preconditioner.
    remainder: float
    # If so, `move` is a direction without positive curvature, and this step is the last.
    is_flat: bool = False


def conjugate_gradients(
    times: Callable[[Array], Array], side: Array, preconditioner: Array, least_curvature: float = 0.0
) -> Iterator[CgStep]:
    """Solves H d = side. `preconditioner` is about 1/Hᵢᵢ, and 0 for an entry that must not move."""
    direction = preconditioner * side
    size = inner(direction, side)
    while size > 0.0:
        product = times(direction)
        curvature = inner(direction, product)
        if not curvature > least_curvature * size:
            yield CgStep(direction, math.sqrt(size), is_flat=True)
            return
        length = size / curvature
        side = side - length * product
        scaled = preconditioner * side
        previous, size = size, inner(scaled, side)
        yield CgStep(length * direction, math.sqrt(size))
        direction = scaled + size / previous * direction
