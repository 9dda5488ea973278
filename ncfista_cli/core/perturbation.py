"""The moves of a search: from a local minimum to a start that leads to a neighbouring one."""

import math
from collections.abc import Callable

import numpy as np

from ncfista_cli.arrays import Array, Indices, norm
from ncfista_cli.prox import Simplex
from ncfista_cli.prox.base import Regularizer
from ncfista_cli.prox.separable import entrywise_form

_MOST_DROPPED = 8


def _some_of(size: int, rng: np.random.Generator) -> Indices:
    """A random choice of between one entry and all of them. Small choices are likelier."""
    count = round(math.exp(rng.uniform(0.0, math.log(max(2.0, size)))) + rng.random())
    return rng.permutation(size)[:count]


def _exchanged(
    z: Array, gradient_at: Callable[[Array], Array], total: float, rng: np.random.Generator
) -> Array:
    """Bring in an entry with a low gradient, and drop those that couple with it worst."""
    support, outside = z.nonzero()[0], (z == 0.0).nonzero()[0]
    slopes = gradient_at(z)[outside]
    ranked = outside[np.argsort(slopes + 1e-9 * norm(slopes) * rng.random(len(outside)))]
    entering = ranked[int(len(ranked) * rng.random() ** 3)]
    vertex = np.zeros_like(z)
    vertex[entering] = total
    coupling = gradient_at(vertex)[support]
    # Those that stand out, if they are few; otherwise up to three.
    outliers = int(np.count_nonzero(coupling > 0.5 * (coupling.max() + coupling.min())))
    count = outliers if 0 < outliers <= _MOST_DROPPED else rng.integers(1, 4)
    moved = z.copy()
    moved[support[np.lexsort((rng.random(len(support)), -coupling))[:count]]] = 0.0
    moved[entering] = total / len(support)
    return moved * (total / float(moved.sum()))


def perturbed(
    h: Regularizer, z: Array, gradient_at: Callable[[Array], Array], rng: np.random.Generator
) -> Array:
    """A flat z after a random move, which may leave dom h. The move has the units of z."""
    if type(h) is Simplex and not z.all():
        return _exchanged(z, gradient_at, h.total, rng)
    chosen, moved = _some_of(z.size, rng), z.copy()
    old, typical = z[chosen], norm(z) / math.sqrt(np.count_nonzero(z) or 1) or 1.0
    kind, noise = rng.integers(4), rng.standard_normal(len(chosen)) * 10.0 ** rng.uniform(-1.0, 0.5)
    if kind == 0:
        moved[chosen] = old * rng.integers(-1, 1, len(chosen))
    else:
        # An entry's own size suits columns in any units, and the typical one suits entries near zero.
        moved[chosen] = old + noise * (np.abs(old) if kind == 1 else typical)
    form = entrywise_form(h, z.size)
    if form is not None and form.bounds is not None:
        low, high = (bound[chosen] for bound in form.bounds)
        is_boxed = np.isfinite(high - low)
        # From a bound to the other one; from inside, to anywhere.
        is_inside, width = (low < old) & (old < high), np.where(is_boxed, high - low, 0.0)
        share = np.where(is_inside, rng.random(len(chosen)), old <= low)
        moved[chosen] = np.where(is_boxed, low + share * width, moved[chosen])
    return moved
