"""The base classes for the mathematics of a problem type, in general and for a variable that is one array."""

import contextlib
import math
from abc import abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ncfista_cli.arrays import EPS, Array, Matrix, describe, inner, norm
from ncfista_cli.core.perturbation import perturbed
from ncfista_cli.core.problem import (
    FEASIBILITY_TOLERANCE,
    GUARDED_V,
    LEAST_NORM,
    Certificate,
    Goal,
    Problem,
    Solution,
    V,
)
from ncfista_cli.core.relative import Imbalance, Terms
from ncfista_cli.core.status import Ray
from ncfista_cli.core.vectors import Dense
from ncfista_cli.errors import InputError
from ncfista_cli.prox import Simplex
from ncfista_cli.prox.asymptotic import recession_direction
from ncfista_cli.prox.base import VANISHING_STEP, Regularizer
from ncfista_cli.prox.separable import Separable

# Arrays of the variable's size that a method holds at its peak.
_LIVE_ARRAYS = 24


def stored_array(solution: Solution, name: str, shape: tuple[int, ...] | None = None) -> Array:
    """One array of a stored solution or a start. A vector may be stored as a row or a column."""
    if name not in solution:
        raise InputError(f"the stored point has no /{name}; it belongs to another type of problem")
    array = np.asarray(solution[name], dtype=np.float64, order="C")
    if shape is None or array.shape == shape:
        return array
    if array.size == math.prod(shape) and array.squeeze().ndim <= 1:
        return array.reshape(shape)
    raise InputError(
        f"{name} has shape {describe(array.shape)}, but the problem's {name} is {describe(shape)}"
    )


class Evaluated(NamedTuple):
    """A point of the final check."""

    z: Array
    objective: float
    gradient: Array
    imbalance: Imbalance


class PosedProblem(Problem[V]):
    """A problem with what a run needs before its first iteration: a start, and its size."""

    # −1 if the user maximises −φ, which is then what the results show.
    sense = 1.0

    @abstractmethod
    def start(self, paper: bool, rng: np.random.Generator) -> V:
        """The paper's starting point, or the best one we know."""

    def random_start(self, rng: np.random.Generator) -> V:
        """A start that differs with the seed, for trying several basins."""
        return self.restore(self.export(self.random_vector(rng)))

    def perturbed(self, z: V, rng: np.random.Generator) -> V:
        other = self.random_start(rng)
        share = 10.0 ** rng.uniform(-1.0, 0.0) * (
            z.norm() / other.norm() if z.norm() and other.norm() else 1.0
        )
        return self.restore(self.export(z.mixed(1.0, share, other)))

    @abstractmethod
    def restore(self, solution: Solution) -> V:
        """A start in dom h from stored arrays. A plain array arrives under the name "z"."""

    @abstractmethod
    def random_vector(self, rng: np.random.Generator) -> V:
        """A generic element of the space, for the gradient test."""

    @abstractmethod
    def sizes(self) -> dict[str, int]:
        """The dimensions that `ncfista check` shows."""

    @abstractmethod
    def workspace_bytes(self) -> int:
        """An estimate of the memory that a solve needs besides the data."""


class ArrayProblem(PosedProblem[Dense]):
    """A subclass gives `value` and `gradient`, and `linear_image` if points should carry one."""

    # Of the entries of z, if the input gives any.
    names: Any = None

    def __init__(self, shape: tuple[int, ...], h: Regularizer) -> None:
        self.shape, self.h = shape, h

    @abstractmethod
    def value(self, z: Dense) -> float: ...

    def linear_image(self, z: Array) -> Array:
        """The costly part of f and ∇f that is linear in z."""
        return z

    def image(self, z: Dense) -> Array:
        if z.image is None:
            z.image = self.linear_image(z.z)
        return z.image

    def evaluate_afresh(self, z: Array) -> tuple[float, Array]:
        """f and ∇f for the final check."""
        point = Dense(z)
        return self.value(point), self.gradient(point).z

    def penalty(self, z: Dense) -> float:
        return self.h.value(z.z)

    def prox(self, w: Dense, step: float) -> Dense:
        y, value = self.h.prox_with_value(w.z, step)
        return Dense(y, source=(w.z, step), h=value)

    def feasible(self, z: Array) -> Dense:
        # A bound can be met exactly, and a logarithm may be undefined however little beyond it.
        if self.h.violation(z) > (FEASIBILITY_TOLERANCE if self.h.spreads_rounding else 0.0):
            z = self.h.prox(z, VANISHING_STEP)
        return Dense(z)

    def perturbed(self, z: Dense, rng: np.random.Generator) -> Dense:
        def gradient_at(flat: Array) -> Array:
            known = z.gradient if flat is centre else None
            return (
                known if isinstance(known, Dense) else self.gradient(Dense(flat.reshape(self.shape)))
            ).z.ravel()

        centre = z.z.ravel()
        return self.feasible(perturbed(self.h, centre, gradient_at, rng).reshape(self.shape))

    def nearest_feasible(self, z: Dense) -> Dense:
        return Dense(self.h.prox(z.z, VANISHING_STEP)) if self.h.violation(z.z) > 0.0 else z

    def array_form(self) -> tuple[Regularizer, tuple[int, ...]]:
        return self.h, self.shape

    def origin_beyond(self, z: Dense) -> Dense | None:
        zero = Dense(np.zeros(self.shape))
        if self.h.violation(zero.z) > 0.0:
            return None
        lowest = self.value(zero) + self.penalty(zero)
        nearer = (Dense(share * z.z) for share in (1.0, 0.1, 1e-2, 1e-4, 1e-7, 1e-12, 1e-20))
        if not all(self.value(point) + self.penalty(point) >= lowest for point in nearer):
            return None
        # Zero is stationary if a prox step stays there. The step also serves the check, if h has no residual.
        origin = self.prox(Dense(0.0 - self.gradient(zero).z), 1.0)
        return None if origin.z.any() else origin

    def start(self, paper: bool, rng: np.random.Generator) -> Dense:
        return self.feasible(np.zeros(self.shape))

    def pack(self, z: Array) -> Solution:
        """The datasets that store the variable."""
        return {"z": z} if self.names is None else {"z": z, "variable_names": self.names}

    def entry_names(self) -> Any:
        """The names of the entries of /z, or None."""
        return self.pack(np.zeros(self.shape)).get("feature_names", self.names)

    def unpack(self, solution: Solution) -> Array:
        return stored_array(solution, "z", self.shape)

    def export(self, z: Dense) -> Solution:
        solution = self.pack(z.z)
        if z.source is not None and self.h.residual(z.z, np.zeros(self.shape)) is None:
            solution |= {"prox_input": z.source[0], "prox_step": np.asarray(z.source[1])}
        return solution

    def restore(self, solution: Solution) -> Dense:
        return self.feasible(self.unpack(solution))

    @abstractmethod
    def sizes_of_terms(self, at: Evaluated, goal: Goal) -> Terms:
        """The sizes against which the relative residual is measured."""

    def certify(self, solution: Solution, goal: Goal) -> Certificate:
        z = self.unpack(solution)
        if not np.isfinite(z).all():
            return Certificate(math.nan, math.nan, math.inf)
        value, gradient = self.evaluate_afresh(z)
        objective, violation, kind = value + self.h.value(z), self.h.violation(z), LEAST_NORM
        if (least := self.h.least_norm(z, gradient)) is not None:
            residual, imbalance = norm(least), Imbalance.by_entry(least, gradient, self.h.spreads_rounding)
        else:
            if (length := self.h.residual(z, gradient)) is None:
                length, kind = self._guarded_v(solution, z, gradient), GUARDED_V
            residual, imbalance = length, Imbalance.in_all(length, gradient)
        if not (0.0 < residual < math.inf and math.isfinite(objective)):
            return Certificate(objective, residual, violation, kind, math.nan if residual else 0.0)
        sizes, noise = self.sizes_of_terms(Evaluated(z, objective, gradient, imbalance), goal)
        gain = 0.0 if least is None else inner(np.abs(least), np.abs(z))
        return Certificate(
            objective, residual, violation, kind, imbalance.relative(sizes), noise, gain, norm(z)
        )

    def _guarded_v(self, solution: Solution, z: Array, gradient: Array) -> float:
        """‖∇f(z) + (w − z)/t‖ for the stored prox step z = prox_t(w), plus what rounding may hide."""
        if "prox_input" not in solution:
            return math.inf
        w, step = stored_array(solution, "prox_input", self.shape), float(solution["prox_step"])
        mismatch = norm(self.h.prox(w, step) - z)
        if not mismatch <= 1e3 * EPS * norm(w):
            return math.inf
        return norm(gradient + (w - z) / step) + (EPS * norm(w) + mismatch) / step

    def candidate_rays(self, ray: Ray, effort: int) -> Iterable[Ray]:
        """Rays worth testing, given the line of the iterates' latest move. See `may_be_unbounded`."""
        return ()

    def quadratic_terms(self) -> tuple[Matrix, Array] | None:
        """H and c, if f is ½ zᵀHz + cᵀz plus a constant, and they are at hand."""
        return None

    def falls_along(self, ray: Ray) -> bool:
        """Whether φ tends to −∞ along a ray that lies in dom h."""
        return False

    def _is_unbounded_along(self, ray: Ray) -> bool:
        """The one test of unboundedness."""
        direction = recession_direction(self.h, ray.direction)
        return (
            direction is not None
            and norm(direction - ray.direction / norm(ray.direction)) <= FEASIBILITY_TOLERANCE
            and self.h.violation(ray.origin) <= FEASIBILITY_TOLERANCE
            and self.falls_along(ray)
        )

    def ray_beyond(self, earlier: Dense, later: Dense, effort: int) -> Ray | None:
        if not (self.may_be_unbounded and (1.0 + 1e-4) * norm(earlier.z) < norm(later.z) < math.inf):
            return None
        return self.ray_near(Ray(later.z, later.z - earlier.z), effort)

    def ray_near(self, guess: Ray, effort: int) -> Ray | None:
        # No method asked for these points, so a failure there says nothing against the user's code.
        with contextlib.suppress(InputError):
            for origin, direction in self.candidate_rays(guess, effort):
                if (nearest := recession_direction(self.h, direction)) is not None:
                    ray = Ray(origin, nearest * norm(direction))
                    if self._is_unbounded_along(ray):
                        return ray
        return None

    def ray_through(self, solution: Solution) -> Ray | None:
        return self.ray_beyond(Dense(np.zeros(self.shape)), Dense(self.unpack(solution)), 0)

    def is_proved_by(self, solution: Solution) -> bool:
        ray = Ray(*(stored_array(solution, f"ray_{part}", self.shape) for part in Ray._fields))
        return self._is_unbounded_along(ray)

    def quick_residual(self, z: Dense, gradient: Dense) -> float | None:
        return self.h.residual(z.z, gradient.z) if isinstance(self.h, Separable | Simplex) else None

    def random_vector(self, rng: np.random.Generator) -> Dense:
        return Dense(rng.standard_normal(self.shape))

    def sizes(self) -> dict[str, int]:
        return {"variables": math.prod(self.shape)}

    def workspace_bytes(self) -> int:
        return 8 * _LIVE_ARRAYS * math.prod(self.shape)
