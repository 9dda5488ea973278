"""A coupled h on a few entries while the rest are zero, for the h whose solutions are sparse."""

import numpy as np

from ncfista_cli.prox.balls import L1Ball
from ncfista_cli.prox.base import Regularizer
from ncfista_cli.prox.norms import SortedL1
from ncfista_cli.prox.simplex import Simplex


def restricted(h: Regularizer, count: int) -> Regularizer | None:
    """On any `count` entries, since these h treat all entries alike. None for another h, or a subclass."""
    if type(h) is SortedL1:
        return SortedL1(np.atleast_1d(h._weight.flat)[:count])
    return h if type(h) in (L1Ball, Simplex) else None
