"""The piece of h on which a point lies, as a quasi-Newton step sees it.

On that piece φ is smooth, and the least-norm residual is its gradient. A step follows a direction
until it meets a kink or a bound, and never leaves dom h.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ncfista_cli.arrays import Array, Mask, norm
from ncfista_cli.core.oracle import Oracle
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Dense
from ncfista_cli.prox.base import Regularizer
from ncfista_cli.prox.entrywise import Entrywise
from ncfista_cli.prox.separable import entrywise_form

# Of the step that the curvature allows. So short a prox step stays on the face, and keeps most digits.
_SHORT_STEP = 1e-2


@storable("face-point")
@dataclass(eq=False, slots=True)
class Located:
    """A point with its gradient and residual, flattened."""

    point: Dense
    gradient: Array
    residual: Array

    @property
    def z(self) -> Array:
        return self.point.z.ravel()

    @property
    def free(self) -> Mask:
        """Where h cancels a gradient exactly, a kink or a bound holds the entry."""
        free: Mask = (self.residual != 0.0) | (self.gradient == 0.0)
        return free


class Faces(ABC):
    # Whether φ is smooth along every move, so that its values can sharpen a secant.
    is_exact = False

    def __init__(self, oracle: Oracle, h: Regularizer) -> None:
        self.oracle, self.h = oracle, h

    def locate(self, point: Dense, step_size: float) -> Located:
        gradient = self.oracle.grad(point)
        assert isinstance(gradient, Dense)
        residual = self.h.least_norm(point.z, gradient.z)
        if residual is None:
            step = _SHORT_STEP * step_size
            moved = self.oracle.prox(Dense(point.z - step * gradient.z), step)
            assert isinstance(moved, Dense)
            residual = (point.z - moved.z) / step
        return Located(point, gradient.z.ravel(), residual.ravel())

    def is_firmly_held(self, here: Located) -> bool:
        """Whether it is known that every kink or bound at the point has a multiplier to spare."""
        return False

    @abstractmethod
    def moved(self, here: Located, move: Array, step_size: float) -> Dense: ...

    @abstractmethod
    def change(self, here: Located, there: Located) -> Array:
        """The change of the gradient of φ on the face."""


class Orthants(Faces):
    """The faces of a built-in separable h, which are boxes."""

    is_exact = True

    def __init__(self, oracle: Oracle, h: Regularizer, penalty: Entrywise) -> None:
        super().__init__(oracle, h)
        self.penalty, self.has_kinks = penalty, bool(penalty.weight.any())

    def moved(self, here: Located, move: Array, step_size: float) -> Dense:
        z = here.z + move
        if self.has_kinks:
            z = z.clip(*self.penalty.smooth_range(np.where(here.z == 0.0, -here.residual, here.z)))
            z = np.where(here.free, z, here.z)
        elif self.penalty.bounds is not None:
            z = z.clip(*self.penalty.bounds)
        return Dense(z.reshape(here.point.z.shape))

    def is_firmly_held(self, here: Located) -> bool:
        excess = self.penalty.excess(here.z, here.gradient + self.penalty.ridge * here.z, self.penalty.weight)
        held = np.delete(excess, self.penalty.free(here.z))
        return bool((held < -100.0 * norm(here.residual) - 1e-7 * np.abs(here.gradient).max()).all())

    def change(self, here: Located, there: Located) -> Array:
        change = there.gradient - here.gradient
        return change + self.penalty.ridge * (there.z - here.z) if self.penalty.ridge else change


class Manifolds(Faces):
    """The faces of any other h, found through its prox."""

    def __init__(self, oracle: Oracle, h: Regularizer, shape: tuple[int, ...]) -> None:
        super().__init__(oracle, h)
        self.shape, self.needs_prox_step = shape, h.least_norm(np.zeros(shape), np.zeros(shape)) is None

    def moved(self, here: Located, move: Array, step_size: float) -> Dense:
        # z is the prox of z + t·normal for every t. A t as long as the move lets a kink catch an
        # entry that crosses it, and yet deflects a short move on a curved boundary by very little.
        normal = here.residual - here.gradient
        step = norm(move) / max(norm(normal), norm(here.residual))
        if self.needs_prox_step:
            step = max(step, _SHORT_STEP * step_size)
        point = self.oracle.prox(Dense((here.z + move + step * normal).reshape(self.shape)), step)
        assert isinstance(point, Dense)
        return point

    def change(self, here: Located, there: Located) -> Array:
        return there.residual - here.residual


def faces_of(oracle: Oracle, h: Regularizer, shape: tuple[int, ...]) -> Faces:
    penalty = entrywise_form(h, int(np.prod(shape)))
    return Manifolds(oracle, h, shape) if penalty is None else Orthants(oracle, h, penalty)
