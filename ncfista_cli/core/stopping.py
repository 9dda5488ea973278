"""The tolerances on a point's residual, and on what is left to gain there."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Self

from ncfista_cli.core.problem import FEASIBILITY_TOLERANCE, Certificate, Goal, Problem
from ncfista_cli.core.settings import AUTO, Settings, chosen

# The relative residual is at most 1, which it reaches only where nothing is known of the scale.
_ANY_SCALE = 0.99


class Stopping(StrEnum):
    ABSOLUTE = "abs_tol"
    PAPER = "paper"
    BOTH = "paper_and_relative"

    @classmethod
    def of(cls, settings: Settings) -> "Stopping":
        if settings.abs_tol is not None:
            return cls.ABSOLUTE
        return cls.PAPER if settings.tol is not None and settings.method != AUTO else cls.BOTH


def absolute_tolerance(settings: Settings, problem: Problem[Any], first_slope: float) -> float:
    """ρ̂ of (6), from ‖∇f(z₀)‖."""
    return chosen(settings.abs_tol, chosen(settings.tol, problem.defaults.tol) * (first_slope + 1.0))


@dataclass(frozen=True)
class Rule:
    stopping: Stopping
    # ρ̂, and the bound on the relative residual.
    tolerance: float
    tol: float
    default_tol: float

    @classmethod
    def of(cls, settings: Settings, problem: Problem[Any], tolerance: float) -> Self:
        default = problem.defaults.tol
        return cls(Stopping.of(settings), tolerance, chosen(settings.tol, default), default)

    @property
    def is_unit_free(self) -> bool:
        return self.stopping is Stopping.BOTH

    @property
    def poor(self) -> float:
        """The relative residual above which a point is plainly not stationary."""
        return max(1e-3, 100.0 * self.tol)

    @property
    def gain_tolerance(self) -> float:
        """The share of φ that may be left to gain. A duality gap is mostly some tens of times `tol`."""
        return 100.0 * max(self.tol, self.default_tol)

    @property
    def goal(self) -> Goal:
        if self.is_unit_free:
            return Goal(self.tol, self.tolerance)
        return Goal(self.poor if self.stopping is Stopping.PAPER else _ANY_SCALE, math.inf)

    def tolerance_at(self, certificate: Certificate) -> float:
        """A start at the solution, or a gradient in single precision, can put ρ̂ below the rounding error.

        It is then raised to that error, unless the user has asked for more than the default.
        """
        if not (self.is_unit_free and math.isfinite(certificate.noise)):
            return self.tolerance
        return max(self.tolerance, certificate.noise * min(1.0, self.tol / self.default_tol))

    def faults(self, certificate: Certificate) -> list[str]:
        """How the point misses the tolerances on feasibility and on the residual."""
        faults, tolerance = [], self.tolerance_at(certificate)
        if not certificate.violation <= FEASIBILITY_TOLERANCE:
            faults.append(f"the point is infeasible by {certificate.violation:.3g}")
        if not certificate.residual <= tolerance:
            faults.append(f"the residual {certificate.residual:.4g} exceeds the tolerance {tolerance:.4g}")
        elif not math.isfinite(certificate.objective):
            faults.append("the objective is not finite")
        if self.is_unit_free and not certificate.relative_residual <= self.tol:
            faults.append(f"the relative residual {certificate.relative_residual:.4g} exceeds {self.tol:.4g}")
        return faults

    def warnings(self, certificate: Certificate) -> list[str]:
        if self.stopping is not Stopping.PAPER or self.faults(certificate):
            return []
        if certificate.relative_residual <= self.poor:
            return []
        return [
            f"the point passes the paper's test, but its relative residual is "
            f"{certificate.relative_residual:.2g}, so it may be far from a solution. That test depends on "
            "the units and the start; solve again with `auto`, or without `tol`"
        ]
