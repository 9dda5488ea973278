"""What a problem offers the methods and the driver."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from ncfista_cli.core.settings import Defaults
from ncfista_cli.core.status import Ray
from ncfista_cli.core.vectors import Vector
from ncfista_cli.prox.base import Regularizer

V = TypeVar("V", bound=Vector)

# A point as it is stored: the datasets of solution.h5, by name.
Solution: TypeAlias = dict[str, NDArray[Any]]

# Relative distance from dom h that rounding can explain.
FEASIBILITY_TOLERANCE = 1e-9

LEAST_NORM = "least_norm"
GUARDED_V = "guarded_v"
UPPER_BOUND = "upper_bound"


@dataclass(frozen=True)
class Certificate:
    """What is true at a stored point, computed from that point and the data alone."""

    objective: float
    residual: float
    violation: float = 0.0
    # LEAST_NORM is dist(0, ∇f + ∂h) itself; the other kinds bound it from above.
    kind: str = LEAST_NORM
    relative_residual: float = math.nan
    # The residual that rounding can explain.
    noise: float = 0.0
    # Σ |rᵢzᵢ|: what the residual r would gain over a move as large as the point. 0 where r is not known.
    first_order_gain: float = 0.0
    # ‖z‖, where the variable is one array.
    length: float = 0.0


class Suboptimality(NamedTuple):
    """What is known of φ(z) − min φ. None stands for a figure that does not exist or was not needed."""

    duality_gap: float | None = None
    # The decrease that a Newton model predicts; and what a step really gains beyond rounding, and where.
    newton_decrease: float | None = None
    gain: float = 0.0
    lower_point: Vector | None = None
    # Whether the model predicts a gain that matters, which no step could confirm.
    is_uncertain: bool = False


class Goal(NamedTuple):
    """Where the scale of f takes work to find, a check goes on looking only while it misses these."""

    relative_residual: float = math.inf
    residual: float = math.inf


class Problem(ABC, Generic[V]):
    """min f + h over vectors of type V. Each operation is a pure function of its arguments."""

    defaults = Defaults()
    defined_everywhere = True
    # False where φ has a lower bound, so that no ray need be looked for.
    may_be_unbounded = False
    # False where a point fits in memory only while it is a sum of a few prox outputs.
    holds_long_sums = True
    # Warnings that hold for every result.
    cautions: Sequence[str] = ()

    @abstractmethod
    def value(self, z: V) -> float:
        """f(z)."""

    @abstractmethod
    def gradient(self, z: V) -> V: ...

    @abstractmethod
    def penalty(self, z: V) -> float:
        """h(z), an indicator counting as 0."""

    @abstractmethod
    def prox(self, w: V, step: float) -> V: ...

    @abstractmethod
    def export(self, z: V) -> Solution: ...

    @abstractmethod
    def certify(self, solution: Solution, goal: Goal) -> Certificate:
        """The final check. It uses nothing that the iterations have cached."""

    def curvature_pair(self) -> tuple[float, float] | None:
        """(M̄, m̄) with −m̄ ≤ ∇²f ≤ M̄, or None where no such bounds are known."""
        return None

    @cached_property
    def curvature_bounds(self) -> tuple[float, float] | None:
        return self.curvature_pair()

    def quadratic_form(self, d: V) -> float | None:
        """⟨d, ∇²f d⟩ if f is quadratic, else None."""
        return None

    def project_omega(self, x: V) -> V:
        """The projection on the paper's set Ω of assumption (A3)."""
        return x

    def array_form(self) -> tuple[Regularizer, tuple[int, ...]] | None:
        """h and the shape of the variable, if a point is one array that a strategy may work on directly."""
        return None

    def nearest_feasible(self, z: V) -> V:
        """The projection on dom h. Only a problem whose f is not defined everywhere needs it."""
        return z

    def may_be_saddle(self, z: V) -> bool:
        """Whether `auto` should look for negative curvature at z before it stops. That needs `array_form`."""
        return False

    @abstractmethod
    def perturbed(self, z: V, rng: np.random.Generator) -> V:
        """A point of dom h, from which a solve may end at a local minimum beside z."""

    def origin_beyond(self, z: V) -> V | None:
        """Zero, if it is stationary and nothing on the way there from z is lower."""
        return None

    def gradient_fault(self, z: V) -> str | None:
        """How ∇f disagrees with f at z. Only a user's can."""
        return None

    def quick_residual(self, z: V, gradient: V) -> float | None:
        """dist(0, gradient + ∂h(z)) where it is cheap enough for every iteration."""
        return None

    def is_feasible(self, z: V) -> bool:
        """Whether a point of dom h meets any other constraints."""
        return True

    def suboptimality(self, solution: Solution, tolerance: float | None) -> Suboptimality:
        """For a point whose residual is small. With a relative `tolerance`, it looks for a greater gain."""
        return Suboptimality()

    def ray_beyond(self, earlier: V, later: V, effort: int) -> Ray | None:
        """A ray near that through two iterates, on which φ tends to −∞. It may cost `effort` gradients."""
        return None

    def ray_through(self, solution: Solution) -> Ray | None:
        """The same for a point that is very far from the origin."""
        return None

    def is_proved_by(self, solution: Solution) -> bool:
        """Whether a stored ray proves the problem unbounded, or a stored Farkas vector infeasible."""
        return False

    def constants(self) -> list[object]:
        """Problem data that vectors refer to, and that a checkpoint need not repeat."""
        return []
