"""The final check of a point: all that `converged` rests on. The driver and `verify` both ask here."""

import math
from typing import Any, NamedTuple

from ncfista_cli.core.problem import Certificate, Goal, Problem, Solution, Suboptimality
from ncfista_cli.core.status import Ray
from ncfista_cli.core.stopping import Rule

RUN_AWAY = (
    "the point has run so far out that its slope is lost in rounding; the problem may be unbounded below"
)
ABOVE_START = "the point is stationary, but its objective is above that of the start; try another method"


class Start(NamedTuple):
    objective: float
    length: float
    # The objective that a solution must not exceed: that of the run's start, if this was feasible.
    feasible_objective: float = math.inf


class Finding(NamedTuple):
    certificate: Certificate
    # Why the point does not count as converged.
    faults: list[str]
    suboptimality: Suboptimality = Suboptimality()
    # Proof that the problem has no minimum.
    ray: Ray | None = None

    def warnings(self, rule: Rule) -> list[str]:
        warnings = rule.warnings(self.certificate)
        if self.suboptimality.is_uncertain:
            warnings.append(
                "the problem is ill-conditioned here: a Newton model predicts an objective lower by "
                f"{self.suboptimality.newton_decrease:.2g}, though no step confirms that; "
                "rescale the variables, or add a penalty"
            )
        return warnings


def examine(
    problem: Problem[Any], rule: Rule, solution: Solution, start: Start, *, thorough: bool
) -> Finding:
    """The residual's tests, and under the default rule those of what is left to gain.

    Unless it is `thorough`, the check spares gradients of a user's f, and may then fail a good point.
    """
    certificate = problem.certify(solution, rule.goal if thorough else Goal())
    if faults := rule.faults(certificate):
        return Finding(certificate, faults)
    if not rule.is_unit_free:
        return Finding(certificate, [], problem.suboptimality(solution, None))
    # Far along a ray the terms of ∇f are so large that any residual looks like their rounding error.
    # `uncertainty` is what that error would change φ by, over a move as large as the point.
    size, uncertainty = abs(certificate.objective), certificate.noise * certificate.length
    has_run_away = problem.may_be_unbounded and _has_run_away(certificate, start)
    if has_run_away or uncertainty > 1e-3 * size:
        if ray := problem.ray_through(solution):
            return Finding(certificate, ["the point lies on a ray along which φ falls for ever"], ray=ray)
        if has_run_away:
            return Finding(certificate, [RUN_AWAY])
    allowed, left = rule.gain_tolerance * size, problem.suboptimality(solution, rule.gain_tolerance)
    if left.gain > allowed:
        faults.append(
            f"a Newton step lowers the objective by {left.gain:.3g}, and only `auto` takes such steps"
        )
    # A start that is itself a solution may be lower by as much as the tolerances allow.
    elif (
        certificate.objective
        > start.feasible_objective + allowed + uncertainty + certificate.first_order_gain
    ):
        faults.append(ABOVE_START)
    return Finding(certificate, faults, left)


def _has_run_away(certificate: Certificate, start: Start) -> bool:
    """Whether the point passes only because rounding has swallowed the slope that led to it.

    Its residual is then near the noise, it lies far beyond the start, φ is mostly what was gained on the way,
    and another move as long would, by the residual, gain a good part as much again.
    """
    gain = start.objective - certificate.objective
    return (
        certificate.residual <= 1e3 * certificate.noise
        and certificate.length > 1e3 * start.length
        and 0.5 * abs(certificate.objective) < gain <= 10.0 * certificate.first_order_gain
    )
