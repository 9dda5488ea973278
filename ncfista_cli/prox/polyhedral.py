"""What a linear or a quadratic program can state of a built-in h.

A subclass may be another function, so only exact types count.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ncfista_cli.arrays import Array, Matrix, rescaled, stacked
from ncfista_cli.prox.affine import AffineSet, HalfSpace
from ncfista_cli.prox.base import Regularizer
from ncfista_cli.prox.capped_simplex import CappedSimplex
from ncfista_cli.prox.product import Product
from ncfista_cli.prox.separable import entrywise_form
from ncfista_cli.prox.simplex import Simplex

# Files and other solvers write a missing limit as a number of this size or more.
_INFINITE = 1e20


def without_huge(limits: Array) -> Array:
    return np.where(np.abs(limits) >= _INFINITE, np.copysign(np.inf, limits), limits)


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """lower ≤ Az ≤ upper and least ≤ z ≤ most."""

    A: Matrix
    lower: Array
    upper: Array
    least: Array
    most: Array

    def with_rows(self, A: Matrix, lower: Array, upper: Array) -> Self:
        """The new rows come first."""
        A = stacked([A, self.A]) if len(self.lower) else A
        return replace(self, A=A, lower=np.append(lower, self.lower), upper=np.append(upper, self.upper))

    def scaled(self, rows: Array, columns: Array) -> Self:
        """The same set for the variable z / columns, with each row multiplied by its factor."""
        limits = self.lower * rows, self.upper * rows, self.least / columns, self.most / columns
        return type(self)(rescaled(self.A, rows, columns), *limits)

    def recession_cone(self) -> Self:
        """The directions in which it has no end."""
        sides = self.lower, self.upper, self.least, self.most
        return type(self)(self.A, *(np.where(np.isinf(side), side, 0.0) for side in sides))


def domain_of(h: Regularizer, size: int) -> Polyhedron:
    """The bounds and linear constraints that hold throughout dom h."""
    if type(h) is Product:
        parts = [domain_of(own, math.prod(shape)) for shape, own in h.blocks]
        blocks, *limits = zip(*(vars(part).values() for part in parts), strict=True)
        ends = np.cumsum([A.shape[1] for A in blocks])
        padded = [
            np.pad(A, [(0, 0), (end - A.shape[1], size - end)]) for A, end in zip(blocks, ends, strict=True)
        ]
        return Polyhedron(np.vstack(padded), *map(np.concatenate, limits))
    least, most = np.full(size, -math.inf), np.full(size, math.inf)
    if type(h) is Simplex or type(h) is CappedSimplex:
        total, most = np.array([h.total]), np.full(size, h._cap.flat) if type(h) is CappedSimplex else most
        return Polyhedron(np.ones((1, size)), total, total, np.zeros(size), most)
    if type(h) is AffineSet:
        return Polyhedron(h._normals, h._offsets, h._offsets, least, most)
    if type(h) is HalfSpace:
        return Polyhedron(h._normal[None, :], least[:1], np.array([h._offset]), least, most)
    form = entrywise_form(h, size)
    if form is not None and form.bounds is not None:
        least, most = map(without_huge, form.bounds)
    return Polyhedron(np.zeros((0, size)), np.zeros(0), np.zeros(0), least, most)


def elastic_net_weights(h: Regularizer, size: int) -> Array | None:
    """Two rows a and b for which h is Σ aᵢ|zᵢ| + bᵢzᵢ²/2 on `domain_of(h)`. None if h is more than that."""
    if type(h) is Product:
        parts = [elastic_net_weights(own, math.prod(shape)) for shape, own in h.blocks]
        known = [part for part in parts if part is not None]
        return np.hstack(known) if len(known) == len(parts) else None
    if type(h) in (Simplex, CappedSimplex, AffineSet, HalfSpace):
        return np.zeros((2, size))
    form = entrywise_form(h, size)
    return None if form is None else np.array([form.weight, np.full(size, form.ridge)])
