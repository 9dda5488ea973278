"""Points and gradients. A method sees only linear combinations and inner products of them."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from ncfista_cli.arrays import Array
from ncfista_cli.core.storable import storable


@dataclass(eq=False, slots=True, kw_only=True)
class Vector(ABC):
    """An element of the variable's space. It never changes, so it remembers what is known there."""

    f: float | None = None
    h: float | None = None
    gradient: "Vector | None" = None

    @abstractmethod
    def mixed(self, a: float, b: float, other: Self) -> Self:
        """a·self + b·other."""

    @abstractmethod
    def dot(self, other: Self) -> float: ...

    @abstractmethod
    def settled(self) -> Self:
        """The same element without the rounding and bulk that a long chain of combinations gathers."""

    def norm(self) -> float:
        return math.sqrt(max(self.dot(self), 0.0))

    def scaled(self, a: float) -> Self:
        return self.mixed(a, 0.0, self)

    def __add__(self, other: Self) -> Self:
        return self.mixed(1.0, 1.0, other)

    def __sub__(self, other: Self) -> Self:
        return self.mixed(1.0, -1.0, other)


def mix(a: float, first: Vector, b: float, second: Vector) -> Vector:
    """a·first + b·second."""
    return first.mixed(a, b, second)


def mix_arrays(a: float, first: Array, b: float, second: Array) -> Array:
    """a·first + b·second with as few temporaries as the coefficients allow."""
    if b == 0.0:
        return first * a
    if a == 1.0 and b == -1.0:
        return first - second
    total = second * b
    total += first if a == 1.0 else first * a
    return total


@storable("dense")
@dataclass(eq=False, slots=True)
class Dense(Vector):
    """An array, with whatever its problem finds worth carrying along."""

    z: Array
    # A linear image of z, such as Hz. Combinations inherit it, and so need no product.
    image: Array | None = None
    # Eigenvectors of a nearby matrix, to warm-start the next prox.
    basis: Array | None = None
    # The (w, t) that gave z = prox_t(w). They prove that (w − z)/t lies in ∂h(z).
    source: tuple[Array, float] | None = None

    def mixed(self, a: float, b: float, other: "Dense") -> "Dense":
        image = None
        if self.image is not None and other.image is not None:
            image = mix_arrays(a, self.image, b, other.image)
        basis = other.basis if self.basis is None else self.basis
        return Dense(mix_arrays(a, self.z, b, other.z), image, basis)

    def dot(self, other: "Dense") -> float:
        z = self.z
        return float(z.dot(other.z) if z.ndim == 1 else np.vdot(z, other.z))

    def settled(self) -> "Dense":
        return Dense(self.z, basis=self.basis)
