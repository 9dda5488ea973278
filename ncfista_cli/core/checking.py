"""When the driver pays for the final check of a point, and what it learns from one that fails."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from ncfista_cli.core.evidence import ABOVE_START, RUN_AWAY, Finding, Start, examine
from ncfista_cli.core.method import Aim, Step
from ncfista_cli.core.problem import Problem, Solution
from ncfista_cli.core.status import Halt, Status, stalled, unbounded
from ncfista_cli.core.stopping import Rule
from ncfista_cli.core.vectors import Vector
from ncfista_cli.core.watchdog import NoProgress, Watchdog

# So many failed checks make it worth looking harder for the scale of f.
_QUICK_CHECKS = 2
# No measure without units can pass a point near a minimum at 0 with φ = 0, so 0 itself is tried
# once the iterates have shrunk by this factor, or after so many iterations.
_VANISHED, _SLOW_RUN = 1e-10, 200


class Checked(NamedTuple):
    point: Vector
    solution: Solution
    finding: Finding


@dataclass(frozen=True)
class Checker:
    problem: Problem[Any]
    rule: Rule
    aim: Aim
    watchdog: Watchdog
    # Whether the method may go on from a lower point that a check has found. A named method may not.
    follows_checks: bool

    def check(self, point: Vector, *, thorough: bool) -> Checked:
        solution = self.problem.export(point)
        start = Start(self.watchdog.first_objective, self.aim.start_length, self.aim.feasible_objective)
        return Checked(point, solution, examine(self.problem, self.rule, solution, start, thorough=thorough))

    def lower_point(self, checked: Checked) -> Vector | None:
        return checked.finding.suboptimality.lower_point if self.follows_checks else None

    def _ends_descent(self, checked: Checked) -> bool:
        """Whether the point passes, or the method is to start again from a lower one."""
        if ray := checked.finding.ray:
            raise unbounded(ray)
        return not checked.finding.faults or self.lower_point(checked) is not None

    def _is_due(self, k: int, step: Step) -> bool:
        if step.v_norm <= self.aim.residual:
            return True
        # The aim is a guess, which the rounding in one large entry can keep out of reach.
        is_promising = step.v_norm <= self.rule.tolerance or self.watchdog.is_idle(k)
        return self.rule.is_unit_free and is_promising and k >= self.aim.next_check

    def conclusion(self, k: int, step: Step) -> Checked | None:
        """The checked point, if the descent ends with this step."""
        if not (step.complete and self._is_due(k, step)):
            return None
        rule, aim, point = self.rule, self.aim, step.point()
        is_hard = aim.failed_checks >= _QUICK_CHECKS or self.watchdog.is_idle(k)
        checked = self.check(point, thorough=is_hard or not rule.is_unit_free)
        if self._ends_descent(checked):
            # The root of a wrong gradient passes every test that trusts the gradient.
            if rule.is_unit_free and (fault := self.problem.gradient_fault(point)):
                raise stalled(fault)
            return checked
        if (fault := checked.finding.faults[0]) in (RUN_AWAY, ABOVE_START):
            raise stalled(fault)
        return self._after_failed_check(k, step, checked)

    def _after_failed_check(self, k: int, step: Step, checked: Checked) -> Checked | None:
        """Aim lower, and put off the next check. If the iterates vanish, 0 itself may be the solution."""
        rule, aim, point, certificate = self.rule, self.aim, checked.point, checked.finding.certificate
        residual, relative = certificate.residual, certificate.relative_residual
        if step.v_norm <= aim.residual:
            self.watchdog.note_false_claim(residual)
        aim.failed_checks, aim.next_check = aim.failed_checks + 1, k + 5 + k // 2
        if not (rule.is_unit_free and relative > rule.tol):
            return None
        aim.residual = min(aim.residual, 0.5 * rule.tol / relative * min(step.v_norm, residual))
        is_vanishing = point.norm() <= _VANISHED * aim.start_length or k >= _SLOW_RUN
        return self._checked_origin(point) if is_vanishing else None

    def _checked_origin(self, point: Vector) -> Checked | None:
        origin = self.problem.origin_beyond(point) if self.rule.is_unit_free else None
        checked = None if origin is None else self.check(origin, thorough=True)
        return checked if checked and self._ends_descent(checked) else None

    def after_stall(self, halt: Halt, best: Step, latest: Step) -> Checked:
        """A point that passes, if the run has stalled at a solution. Otherwise it raises the true cause."""
        if halt.status is not Status.STALLED:
            raise halt
        if fault := self.problem.gradient_fault(latest.point()):
            raise stalled(fault)
        if self._ends_descent(at_best := self.check(best.point(), thorough=True)):
            return at_best
        if latest is not best and self._ends_descent(at_latest := self.check(latest.point(), thorough=True)):
            return at_latest
        if origin := self._checked_origin(best.point()):
            return origin
        if isinstance(halt, NoProgress) and not self.rule.faults(at_best.finding.certificate):
            halt = stalled(at_best.finding.faults[0])
        halt.checked = at_best
        raise halt
