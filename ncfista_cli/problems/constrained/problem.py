"""min f + h subject to constraints. A point carries its multipliers."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ncfista_cli.arrays import Array, inner, is_sparse, norm
from ncfista_cli.core.problem import FEASIBILITY_TOLERANCE, Certificate, Goal, Solution, Suboptimality
from ncfista_cli.core.relative import ROUNDING_FLOOR, Terms
from ncfista_cli.core.status import Ray
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Dense
from ncfista_cli.linalg.semidefinite import is_semidefinite
from ncfista_cli.problems.base import ArrayProblem, Evaluated, PosedProblem, stored_array
from ncfista_cli.problems.constrained import farkas
from ncfista_cli.problems.constrained.linear_programs import LinearPrograms
from ncfista_cli.problems.constrained.rows import Rows, typical
from ncfista_cli.problems.functions.constraint import UsersConstraint
from ncfista_cli.problems.functions.probing import Neighbourhood, probed_terms
from ncfista_cli.problems.suboptimality import ActiveRows, NewtonProblem
from ncfista_cli.prox.polyhedral import Polyhedron, domain_of, elastic_net_weights

if TYPE_CHECKING:
    from ncfista_cli.problems.constrained.nonlinear import NonlinearRows

# The share of the terms of Aᵀy that counts. A large one may only balance a constant in the gradient.
_ROW_TERMS = 1e-2
_SHARED = 1e-4
_EXACT = 2e-8
# A ray runs along a row if the rate at which it leaves it is this small beside the terms of that rate.
_PARALLEL = 1e-11
# Relative to the size of the variable, what may be a rounding error.
ROUNDING = 1e-14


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
    point: Dense
    certificate: Certificate | None


class Wrapper(ArrayProblem):
    """A problem with the variable and the h of `base`, and to begin with its f."""

    def __init__(self, base: ArrayProblem, rows: "Rows | NonlinearRows") -> None:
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

    def feasible(self, z: Array) -> Dense:
        return self.base.feasible(z)

    def combined_rows(self, z: Array, y: Array) -> Array:
        """Jᵀy for the Jacobian J at z, in the shape of the variable."""
        combined: Array = (self.rows.at(z.ravel()).transposed @ y).reshape(self.shape)
        return combined


class _Lagrangian(Wrapper):
    """f with the gradient ∇f + Jᵀy, for the final check."""

    def __init__(self, base: ArrayProblem, rows: "Rows | NonlinearRows", y: Array) -> None:
        super().__init__(base, rows)
        self.y = y

    def evaluate_afresh(self, z: Array) -> tuple[float, Array]:
        value, self._slope = self.base.evaluate_afresh(z)
        return value, self._slope + self.combined_rows(z, self.y)

    def sizes_of_terms(self, at: Evaluated, goal: Goal) -> Terms:
        """Redundant rows admit multipliers of any size, which cancel. So the slope of φ caps their terms."""
        own, rows = self.base.sizes_of_terms(at._replace(gradient=self._slope), goal), self._linearised
        row_terms, units = rows.magnitudes.T @ np.abs(self.y), rows.units
        # All the terms in one entry may be rounding errors of the others.
        row_terms += _SHARED * (row_terms * units).max() / units
        slope_of_h = abs(self.h.value(at.z)) / (np.abs(at.z.ravel() / units).sum() or 1.0)
        cap = (np.abs(self._slope.ravel() * units).max() + slope_of_h) / units
        sizes, gross = np.minimum(_ROW_TERMS * row_terms, cap), np.minimum(row_terms, cap / ROUNDING_FLOOR)
        curved = self._terms_of_curvature(at, goal)
        noise = own.noise + Terms.of(sizes, gross).noise + curved.noise
        return Terms(own.sizes + sizes.reshape(self.shape) + curved.sizes, noise)

    def _terms_of_curvature(self, at: Evaluated, goal: Goal) -> Terms:
        """The curvature of yᵀc counts as that of a user's f does, but never for more than the slope of φ."""
        y = np.where(self.rows.is_linear, 0.0, self.y)
        if not y.any():
            return Terms(0.0, 0.0)
        near = Neighbourhood(
            at.z,
            (self._linearised.transposed @ y).reshape(self.shape),
            lambda z: self.nearest_feasible(Dense(z)).z,
            lambda z: inner(y, self.rows.values(z.ravel())),
            lambda z: self.combined_rows(z, y),
        )
        size = inner(np.abs(self._slope), np.abs(at.z)) + abs(self.h.value(at.z))
        found = probed_terms(near, size or abs(at.objective), at.imbalance, goal, self.defaults.tol)
        cap = norm(self._slope) + norm(at.gradient - at.imbalance.entries)
        return Terms(np.minimum(found.sizes, cap), min(found.noise, 1e-8 * cap))

    def certify(self, solution: Solution, goal: Goal) -> Certificate:
        y, z = self.y, self.unpack(solution).ravel()
        rows = self._linearised = self.rows.at(z)
        found = super().certify(solution, goal)
        if not math.isfinite(found.objective):
            return found
        outside, apart = rows.misses(z, y)
        # A multiplier on a row that is not at that limit explains nothing, and adds to the residual.
        stray = np.abs(y) * ~(apart <= FEASIBILITY_TOLERANCE)
        # What φ would change by if the rows with a multiplier were met exactly.
        complementarity = inner(np.abs(y), np.abs(rows.values(z) - rows.claimed(y)))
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
    def __init__(self, base: ArrayProblem, rows: "Rows | NonlinearRows") -> None:
        super().__init__(base, rows)
        self.may_be_unbounded, size = base.may_be_unbounded, math.prod(self.shape)
        self.domain, self.weights_of_h = domain_of(self.h, size), elastic_net_weights(self.h, size)
        self.users_functions: list[UsersConstraint] = []
        # The rows outside which f must not be evaluated.
        self.is_kept = np.zeros(len(rows), dtype=bool)
        # The same problem with the simplex as its h, if that is what the bounds and the one row say.
        self.on_simplex: ArrayProblem | None = None

    def region(self, rows: Rows, z: Array | None = None) -> Polyhedron:
        """These rows, then the linear part of dom h. Near a given z, kept rows get a margin for rounding."""
        lower, upper = (
            (rows.lower, rows.upper)
            if z is None or not self.is_kept.any()
            else rows.inner_limits(z, self.is_kept)
        )
        return self.domain.with_rows(rows.A, lower - rows.offset, upper - rows.offset)

    @cached_property
    def polyhedron(self) -> Polyhedron:
        return self.region(self.rows.linear)

    @cached_property
    def _points(self) -> LinearPrograms:
        return LinearPrograms(self.polyhedron, self.rows.linear.units, len(self.rows))

    @cached_property
    def _directions(self) -> LinearPrograms:
        return LinearPrograms(self.polyhedron.recession_cone(), self.rows.linear.units, len(self.rows))

    @cached_property
    def _conflict(self) -> Array | None:
        return self._points.conflict()

    def multipliers(self, z: Dense) -> Array:
        known = z.multipliers if isinstance(z, PrimalDual) else None
        return np.zeros(len(self.rows)) if known is None else known

    def export(self, z: Dense) -> Solution:
        names = {} if self.rows.linear.names is None else {"constraint_names": self.rows.linear.names}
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
        if not (isinstance(self.base, NewtonProblem) and isinstance(self.rows, Rows)):
            return Suboptimality()
        rows, y = self.rows, self._stored_multipliers(solution)
        slack = inner(y, rows.claimed(y) - rows.A @ self.unpack(solution))
        held = rows.A[(y != 0.0) | (rows.lower == rows.upper)]
        active = ActiveRows(held, rows.transposed @ y, slack, lambda z: self.holds(z, y))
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
        rows, d = self.rows.linear, direction.ravel()
        rates, rounding = rows.A @ d, _PARALLEL * (rows.magnitudes @ np.abs(d))
        rises, falls = rates > rounding, rates < -rounding
        return not ((rises & (rows.upper < math.inf)) | (falls & (rows.lower > -math.inf))).any()

    def falls_along(self, ray: Ray) -> bool:
        is_inside = self._stays_within_rows(ray.direction) and self.is_feasible(Dense(ray.origin))
        if is_inside and not self.rows.is_linear.all():
            # Nothing tells how a function goes on, so it is followed to the end of floating point.
            origin, d = ray.origin.ravel(), ray.direction.ravel()
            first = self.rows.values(origin)
            lower, upper = np.minimum(self.rows.lower, first), np.maximum(self.rows.upper, first)
            values = (self.rows.values(origin + stride * d) for stride in 10.0 ** np.arange(-1, 140))
            is_inside = all((self.rows.is_linear | ((lower <= c) & (c <= upper))).all() for c in values)
        # Far out, a relative test passes a point between rows that contradict each other.
        return is_inside and self.base.falls_along(ray) and self._conflict is None

    def _proves_infeasible(self, y: Array, point: Array | None) -> Polyhedron | None:
        """The polyhedron of which y is a Farkas vector: that of the linear rows, or of all at a point."""
        if point is not None:
            hessian = self.rows.hessian(y[: len(self.rows)])
            if hessian is None or np.isscalar(hessian) or not is_semidefinite(hessian):
                return None
        polyhedron = self.polyhedron if point is None else self.region(self.rows.at(point))
        return polyhedron if farkas.is_proof(y, polyhedron, self.h, self.shape) else None

    def refuse_if_proved(self, y: Array, point: Array | None = None, *, is_irreducible: bool = False) -> None:
        """Raise Halt if y, whose last entries may be missing, is a Farkas vector."""
        y = np.pad(y, (0, len(self.rows) + len(self.domain.lower) - len(y)))
        if y.any() and (polyhedron := self._proves_infeasible(y, point)):
            halt = farkas.infeasible(y, polyhedron, self.rows.linear, is_irreducible)
            halt.proof |= {} if point is None else {"farkas_point": point}
            raise halt

    def refuse_if_crossed(self) -> None:
        if (is_crossed := self.rows.lower > self.rows.upper).any():
            self.refuse_if_proved(1.0 * (np.arange(len(is_crossed)) == is_crossed.argmax()))

    def refuse_if_infeasible(self) -> None:
        if self._conflict is not None:
            # The linear program sees all of dom h only if that is a polyhedron.
            self.refuse_if_proved(self._conflict, is_irreducible=self.weights_of_h is not None)

    def is_proved_by(self, solution: Solution) -> bool:
        if "farkas" not in solution:
            return super().is_proved_by(solution)
        y = stored_array(solution, "farkas", self.polyhedron.lower.shape)
        point = (
            stored_array(solution, "farkas_point", self.domain.least.shape)
            if "farkas_point" in solution
            else None
        )
        return self._proves_infeasible(y, point) is not None

    def best_of(self, candidates: Iterable[tuple[Array, Array]]) -> Candidate:
        """Of pairs (z, y), the first that is exact, or else the best."""
        checked, count = [], len(self.rows)
        for z, y in candidates:
            # Where the terms of a condition are all rounding errors, only zero itself can pass.
            cleaned = np.where(np.abs(z) > 1e-14 * np.abs(z).max(), z, 0.0)
            for w, x in itertools.product((y[:count], np.zeros(count)), (z, cleaned, np.zeros_like(z))):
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
        misses = self.rows.at(z.ravel()).misses(z.ravel(), y)
        return all(miss.max() <= 0.5 * FEASIBILITY_TOLERANCE for miss in misses)

    def without_rounding(self, point: PrimalDual, length: float) -> tuple[PrimalDual, bool]:
        """The point, and whether it meets the rows. What only tends to zero is set to zero where that helps.

        The tests of the final check are relative, so they never pass terms that are all rounding errors.
        """
        y = self.multipliers(point)
        holds, is_tiny = self.holds(point.z, y), np.abs(point.z) <= ROUNDING * length
        if not holds and point.z[is_tiny].any() and (is_tiny.all() or not self.h.spreads_rounding):
            z = self.feasible(np.where(is_tiny, 0.0, point.z)).z
            if self.holds(z, y):
                return PrimalDual(z, multipliers=y), True
        return point, holds

    def length(self, z: Array) -> float:
        """A size for the variable, from a point and the limits."""
        rows = self.rows.linear
        distance = rows.distance(rows.values(z.ravel()))
        return max(norm(z), distance, typical(rows.lower * rows.scales, rows.upper * rows.scales)) or 1.0

    def origin_beyond(self, z: Dense) -> Dense | None:
        origin = self.base.origin_beyond(z)
        return origin if origin and self.holds(origin.z, self.multipliers(origin)) else None

    def gradient_fault(self, z: Dense) -> str | None:
        for function in self.users_functions:
            if function.has_jacobian and (fault := function.fault_at(z.z)):
                return fault
        return self.base.gradient_fault(z)

    def start(self, paper: bool, rng: np.random.Generator) -> Dense:
        return self.base.start(paper, rng)

    def perturbed(self, z: Dense, rng: np.random.Generator) -> Dense:
        return (self.on_simplex or self.base).perturbed(z, rng)

    def random_start(self, rng: np.random.Generator) -> Dense:
        return self.base.random_start(rng)

    def sizes(self) -> dict[str, int]:
        return self.base.sizes() | {"constraints": len(self.rows)}

    def workspace_bytes(self) -> int:
        A = self.rows.linear.A
        return (
            self.base.workspace_bytes() + 3 * (12 if is_sparse(A) else 8) * int(A.size) + 200 * len(self.rows)
        )


def unconstrained(problem: PosedProblem[Any]) -> PosedProblem[Any]:
    """What the type's `build` returned."""
    return problem.base if isinstance(problem, Constrained) else problem
