"""The bounds and linear constraints that hold throughout the domain of a built-in h."""

import math
from typing import NamedTuple

import numpy as np

from ncfista_cli.arrays import Array
from ncfista_cli.prox.affine import AffineSet, HalfSpace
from ncfista_cli.prox.base import Regularizer
from ncfista_cli.prox.capped_simplex import CappedSimplex
from ncfista_cli.prox.product import Product
from ncfista_cli.prox.separable import entrywise_form
from ncfista_cli.prox.simplex import Simplex


class LinearPart(NamedTuple):
    """lower ≤ Az ≤ upper and least ≤ z ≤ most."""

    A: Array
    lower: Array
    upper: Array
    least: Array
    most: Array
    # Whether h is the indicator of this set and no more, with no constraint but a simplex's sum.
    is_all_of_h: bool


def linear_part(h: Regularizer, size: int) -> LinearPart:
    """A subclass may be another function, so only exact types count."""
    if type(h) is Product:
        blocks, *limits, _ = zip(
            *(linear_part(own, math.prod(shape)) for shape, own in h.blocks), strict=True
        )
        lower, upper, least, most = map(np.concatenate, limits)
        ends = np.cumsum([A.shape[1] for A in blocks])
        padded = [
            np.pad(A, [(0, 0), (end - A.shape[1], size - end)]) for A, end in zip(blocks, ends, strict=True)
        ]
        return LinearPart(np.vstack(padded), lower, upper, least, most, False)
    least, most = np.full(size, -math.inf), np.full(size, math.inf)
    if type(h) is Simplex or type(h) is CappedSimplex:
        total, most = np.array([h.total]), np.full(size, h._cap.flat) if type(h) is CappedSimplex else most
        return LinearPart(np.ones((1, size)), total, total, np.zeros(size), most, type(h) is Simplex)
    if type(h) is AffineSet:
        return LinearPart(h._normals, h._offsets, h._offsets, least, most, False)
    if type(h) is HalfSpace:
        return LinearPart(h._normal[None, :], least[:1], np.array([h._offset]), least, most, False)
    form = entrywise_form(h, size)
    if form is not None and form.bounds is not None:
        least, most = form.bounds
    is_all = form is not None and not (form.weight.any() or form.ridge)
    return LinearPart(np.zeros((0, size)), np.zeros(0), np.zeros(0), least, most, is_all)
