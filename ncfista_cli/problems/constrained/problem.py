"""min f + h subject to linear constraints. A point carries its multipliers."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ncfista_cli.arrays import Array, inner, is_sparse, norm
from ncfista_cli.core.problem import FEASIBILITY_TOLERANCE, Certificate, Goal, Solution, Suboptimality
from ncfista_cli.core.relative import ROUNDING_FLOOR, Terms
from ncfista_cli.core.status import Ray
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Dense
from ncfista_cli.problems.base import ArrayProblem, Evaluated, PosedProblem, stored_array
from ncfista_cli.problems.constrained import farkas
from ncfista_cli.problems.constrained.polyhedron import LinearPrograms, Polyhedron
from ncfista_cli.problems.constrained.rows import Rows, typical
from ncfista_cli.problems.suboptimality import ActiveRows, NewtonProblem

# The share of the terms of Aᵀy that counts. A large one may only balance a constant in the gradient.
_ROW_TERMS = 1e-2
_SHARED = 1e-4
_EXACT = 2e-8
# A ray runs along a row if the rate at which it leaves it is this small beside the terms of that rate.
_PARALLEL = 1e-11


@storable("primal-dual")
@dataclass(eq=False, slots=True)
class PrimalDual(Dense):
    multipliers: Array | None = None
    # For a start that leads away from a saddle, φ at that saddle.
    saddle: float = math.inf

    def settled(self) -> "PrimalDual":
        return PrimalDual(self.z, multipliers=self.multipliers)


class Candidate(NamedTuple):
    # The relative residual, plus 1 if the point is infeasible.
    error: float
    point: PrimalDual
    certificate: Certificate


class Wrapper(ArrayProblem):
    """A problem with the variable and the h of `base`, and to begin with its f."""

    def __init__(self, base: ArrayProblem, rows: Rows) -> None:
        super().__init__(base.shape, base.h)
        self.base, self.rows = base, rows
        self.defaults, self.defined_everywhere = base.defaults, base.defined_everywhere
        self.sense = base.sense

    def value(self, z: Dense) -> float:
        return self.base.value(z)

    def gradient(self, z: Dense) -> Dense:
        gradient: Dense = self.base.gradient(z)
        return gradient

    def pack(self, z: Array) -> Solution:
        return self.base.pack(z)

    def unpack(self, solution: Solution) -> Array:
        return self.base.unpack(solution)

    def sizes_of_terms(self, at: Evaluated, goal: Goal) -> Terms:
        return self.base.sizes_of_terms(at, goal)

    def combined_rows(self, y: Array) -> Array:
        """Aᵀy, in the shape of the variable."""
        combined: Array = (self.rows.transposed @ y).reshape(self.shape)
        return combined


class _Lagrangian(Wrapper):
    """f with the gradient ∇f + Aᵀy, for the final check."""

    def __init__(self, base: ArrayProblem, rows: Rows, y: Array) -> None:
        super().__init__(base, rows)
        self.y = y

    def evaluate_afresh(self, z: Array) -> tuple[float, Array]:
        value, self._slope = self.base.evaluate_afresh(z)
        return value, self._slope + self.combined_rows(self.y)

    def sizes_of_terms(self, at: Evaluated, goal: Goal) -> Terms:
        """Redundant rows admit multipliers of any size, which cancel. So the slope of φ caps their terms."""
        own, units = self.base.sizes_of_terms(at._replace(gradient=self._slope), goal), self.rows.units
        row_terms = self.rows.magnitudes.T @ np.abs(self.y)
        # All the terms in one entry may be rounding errors of the others.
        row_terms += _SHARED * (row_terms * units).max() / units
        slope_of_h = abs(self.h.value(at.z)) / (np.abs(at.z.ravel() / units).sum() or 1.0)
        cap = (np.abs(self._slope.ravel() * units).max() + slope_of_h) / units
        sizes, gross = np.minimum(_ROW_TERMS * row_terms, cap), np.minimum(row_terms, cap / ROUNDING_FLOOR)
        return Terms(own.sizes + sizes.reshape(self.shape), own.noise + Terms.of(sizes, gross).noise)

    def certify(self, solution: Solution, goal: Goal) -> Certificate:
        found, rows, y, z = super().certify(solution, goal), self.rows, self.y, self.unpack(solution).ravel()
        if not math.isfinite(found.objective):
            return found
        outside, apart = rows.misses(z, y)
        # A multiplier on a row that is not at that limit explains nothing, and adds to the residual.
        stray = np.abs(y) * ~(apart <= FEASIBILITY_TOLERANCE)
        # What φ would change by if the rows with a multiplier were met exactly.
        complementarity = inner(np.abs(y), np.abs(rows.A @ z - rows.claimed(y)))
        change = inner(np.abs(self._slope), np.abs(z) + rows.floor(z)) + abs(
            self.h.value(z.reshape(self.shape))
        )
        parts = [
            found.relative_residual,
            outside.max(),
            apart.max(),
            complementarity and complementarity / (complementarity + change),
        ]
        return dataclasses.replace(
            found,
            residual=found.residual + (norm(rows.magnitudes.T @ stray) if stray.any() else 0.0),
            violation=float(np.max([found.violation, outside.max()])),
            relative_residual=float(np.max(parts)),
        )


class Constrained(Wrapper):
    def __init__(self, base: ArrayProblem, rows: Rows) -> None:
        super().__init__(base, rows)
        self.may_be_unbounded = base.may_be_unbounded

    @cached_property
    def polyhedron(self) -> Polyhedron:
        return Polyhedron.of(self.rows, self.h)

    @cached_property
    def _points(self) -> LinearPrograms:
        return LinearPrograms(self.polyhedron, self.rows.units)

    @cached_property
    def _directions(self) -> LinearPrograms:
        return LinearPrograms(self.polyhedron.recession_cone(), self.rows.units)

    @cached_property
    def _conflict(self) -> Array | None:
        return self._points.conflict(len(self.rows))

    def multipliers(self, z: Dense) -> Array:
        known = z.multipliers if isinstance(z, PrimalDual) else None
        return np.zeros(len(self.rows)) if known is None else known

    def export(self, z: Dense) -> Solution:
        names = {} if self.rows.names is None else {"constraint_names": self.rows.names}
        return super().export(z) | {"multipliers": self.multipliers(z)} | names

    def restore(self, solution: Solution) -> Dense:
        y = solution.get("multipliers")
        fits = y is not None and y.shape == (len(self.rows),)
        return PrimalDual(self.base.restore(solution).z, multipliers=y if fits else None)

    def certify(self, solution: Solution, goal: Goal) -> Certificate:
        return _Lagrangian(self.base, self.rows, self._stored_multipliers(solution)).certify(solution, goal)

    def _stored_multipliers(self, solution: Solution) -> Array:
        zeros = np.zeros(len(self.rows))
        return stored_array({"multipliers": zeros} | solution, "multipliers", zeros.shape)

    def is_feasible(self, z: Dense) -> bool:
        return self.holds(z.z, np.zeros(len(self.rows)))

    def suboptimality(self, solution: Solution, tolerance: float | None) -> Suboptimality:
        if not isinstance(self.base, NewtonProblem):
            return Suboptimality()
        rows, y = self.rows, self._stored_multipliers(solution)
        slack = inner(y, rows.claimed(y) - rows.A @ self.unpack(solution))
        held = rows.A[(y != 0.0) | (rows.lower == rows.upper)]
        active = ActiveRows(held, self.combined_rows(y), slack, lambda z: self.holds(z, y))
        found = self.base.suboptimality(solution, tolerance, active)
        if isinstance(found.lower_point, Dense):
            return found._replace(lower_point=PrimalDual(found.lower_point.z, multipliers=y))
        return found

    def candidate_rays(self, ray: Ray, effort: int) -> Iterator[Ray]:
        """The base problem's rays, moved into the polyhedron."""
        direction = self._directions.nearest(ray.direction.ravel())
        if direction is not None and direction.any():
            for origin, d in self.base.candidate_rays(Ray(ray.origin, direction.reshape(self.shape)), effort):
                if self._stays_within_rows(d) and (inside := self._feasible_near(origin)) is not None:
                    yield Ray(inside, d)
        if self._flat_ray is not None:
            yield self._flat_ray

    @cached_property
    def _flat_ray(self) -> Ray | None:
        """A linear program finds the ray of a convex quadratic, wherever the iterates have gone."""
        terms = self.base.quadratic_terms()
        direction = None if terms is None else self._directions.steepest_flat(*terms)
        origin = None if direction is None else self._feasible_near(np.zeros(self.shape))
        return None if direction is None or origin is None else Ray(origin, direction)

    def _feasible_near(self, z: Array) -> Array | None:
        if self.is_feasible(Dense(z)):
            return z
        nearest = self._points.nearest(z.ravel())
        return None if nearest is None else self.feasible(nearest.reshape(self.shape)).z

    def _stays_within_rows(self, direction: Array) -> bool:
        rows, d = self.rows, direction.ravel()
        rates, rounding = rows.A @ d, _PARALLEL * (rows.magnitudes @ np.abs(d))
        rises, falls = rates > rounding, rates < -rounding
        return not ((rises & (rows.upper < math.inf)) | (falls & (rows.lower > -math.inf))).any()

    def falls_along(self, ray: Ray) -> bool:
        is_inside = self._stays_within_rows(ray.direction) and self.is_feasible(Dense(ray.origin))
        # Far out, a relative test passes a point between rows that contradict each other.
        return is_inside and self.base.falls_along(ray) and self._conflict is None

    def refuse_if_proved(self, y: Array) -> None:
        """Raise Halt if y, whose last entries may be missing, is a Farkas vector."""
        if y.any():
            polyhedron = self.polyhedron
            y = np.pad(y, (0, len(polyhedron.lower) - len(y)))
            if farkas.is_proof(y, polyhedron, self.h, self.shape):
                raise farkas.infeasible(y, polyhedron, self.rows)

    def refuse_if_infeasible(self) -> None:
        if self._conflict is not None:
            self.refuse_if_proved(self._conflict)

    def is_proved_by(self, solution: Solution) -> bool:
        if "farkas" not in solution:
            return super().is_proved_by(solution)
        y = stored_array(solution, "farkas", self.polyhedron.lower.shape)
        return farkas.is_proof(y, self.polyhedron, self.h, self.shape)

    def best_of(self, candidates: Iterable[tuple[Array, Array]], *, tries_origin: bool = True) -> Candidate:
        """Of pairs (z, y), the first that is exact, or else the best."""
        checked, count = [], len(self.rows)
        for z, y in candidates:
            # Where the terms of a condition are all rounding errors, only zero itself can pass.
            cleaned = np.where(np.abs(z) > 1e-14 * np.abs(z).max(), z, 0.0)
            points = [z, cleaned, np.zeros_like(z)] if tries_origin else [z, cleaned]
            for w, x in itertools.product((y[:count], np.zeros(count)), points):
                point = PrimalDual(x, multipliers=w)
                found = self.certify(self.export(point), Goal())
                error = found.relative_residual + (found.violation > FEASIBILITY_TOLERANCE)
                checked.append(Candidate(error if error >= 0.0 else math.inf, point, found))
                if error <= _EXACT:
                    return checked[-1]
        best = min(checked, key=lambda entry: entry.error)
        return best if best.error < 1e-3 else checked[0]

    def holds(self, z: Array, y: Array) -> bool:
        """Whether z is feasible, and complementary to y, with room to spare."""
        return all(miss.max() <= 0.5 * FEASIBILITY_TOLERANCE for miss in self.rows.misses(z.ravel(), y))

    def length(self, z: Array) -> float:
        """A size for the variable, from a point and the limits."""
        rows = self.rows
        distance = norm(rows.excess(rows.A @ z.ravel()) * rows.scales)
        return max(norm(z), distance, typical(rows.lower * rows.scales, rows.upper * rows.scales)) or 1.0

    def origin_beyond(self, z: Dense) -> Dense | None:
        origin = self.base.origin_beyond(z)
        return origin if origin and self.holds(origin.z, self.multipliers(origin)) else None

    def gradient_fault(self, z: Dense) -> str | None:
        return self.base.gradient_fault(z)

    def start(self, paper: bool, rng: np.random.Generator) -> Dense:
        return self.base.start(paper, rng)

    def perturbed(self, z: Dense, rng: np.random.Generator) -> Dense:
        return self.base.perturbed(z, rng)

    def random_start(self, rng: np.random.Generator) -> Dense:
        return self.base.random_start(rng)

    def sizes(self) -> dict[str, int]:
        return self.base.sizes() | {"constraints": len(self.rows)}

    def workspace_bytes(self) -> int:
        A = self.rows.A
        return (
            self.base.workspace_bytes() + 3 * (12 if is_sparse(A) else 8) * int(A.size) + 200 * len(self.rows)
        )


def unconstrained(problem: PosedProblem[Any]) -> PosedProblem[Any]:
    """What the type's `build` returned."""
    return problem.base if isinstance(problem, Constrained) else problem
