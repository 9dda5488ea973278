"""The one loop, `Driver._iterate`: a step, its record, perhaps the final check, and then the observers."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ncfista_cli.core.checking import Checked, Checker
from ncfista_cli.core.clock import Clock
from ncfista_cli.core.history import History
from ncfista_cli.core.method import Aim, MethodFactory, Step, Task
from ncfista_cli.core.oracle import Oracle
from ncfista_cli.core.problem import FEASIBILITY_TOLERANCE, GUARDED_V, Problem
from ncfista_cli.core.progress import Observer, Progress
from ncfista_cli.core.result import Result
from ncfista_cli.core.settings import AUTO, Settings
from ncfista_cli.core.status import Halt, Status
from ncfista_cli.core.stopping import Rule, absolute_tolerance
from ncfista_cli.core.vectors import Vector
from ncfista_cli.core.watchdog import NoProgress, Watchdog, explanation
from ncfista_cli.errors import InputError

# At so many times the final residual, the objective already tells whether a minimum is worth checking.
_ROUGHLY = 30.0


class Driver:
    """One run of one method on one problem."""

    def __init__(
        self,
        problem: Problem[Any],
        settings: Settings,
        make_method: MethodFactory,
        origin: Vector | Progress,
        began: float,
    ) -> None:
        """`origin` is the start or a checkpoint; `began` is the perf_counter time of the set-up's start."""
        self.problem, self.settings = problem, settings
        oracle = Oracle(problem)
        if isinstance(origin, Progress):
            oracle.counts = origin.counts
            self.rule = Rule.of(settings, problem, origin.tolerance)
            aim = origin.aim = origin.aim or Aim(origin.tolerance)
            self.method = make_method(Task(oracle, settings, aim))
            if not self.method.recognises(origin.state):
                # An earlier release worked in another way. All but its inner state carries over.
                origin.state = self.method.start(origin.best.point().settled())
            self.progress = origin
        else:
            with np.errstate(all="ignore"):
                objective, slope = oracle.phi(origin), oracle.grad(origin).norm()
            if not (math.isfinite(objective) and math.isfinite(slope)):
                culprit = "the gradient" if math.isfinite(objective) else "f"
                raise InputError(f"{culprit} is NaN or infinite at the start; check it, or start elsewhere")
            self.rule = rule = Rule.of(settings, problem, absolute_tolerance(settings, problem, slope))
            # Without the 1 of (6), the strategies take the same steps in any units.
            aim = Aim(rule.tol * slope if rule.is_unit_free and slope else rule.tolerance, origin.norm())
            aim.feasible_objective = objective if problem.is_feasible(origin) else math.inf
            self.method = make_method(Task(oracle, settings, aim))
            state, first = self.method.start(origin), Step(origin, objective, math.inf)
            self.progress = Progress(
                rule.tolerance, state, first, oracle.counts, Watchdog(objective), History(), aim=aim
            )
        self._aim, self._latest = aim, self.progress.best
        self._clock = Clock(began, self.progress.seconds, settings.time_limit)
        # The point that the latest solve has certified.
        self.conclusion: Step | None = None
        # Asked within a long step, when no observer has its turn. It may raise Halt.
        self.stop: Callable[[], None] = lambda: None

    def run(
        self, observers: Sequence[Observer] = (), on_halt: Callable[[Progress], None] | None = None
    ) -> Result:
        """`on_halt` is called, before the final check, if the run ends short of the tolerance."""
        # Overflow in a trial step is an ordinary failed trial, and the watchdog reports the rest.
        with np.errstate(all="ignore"):
            try:
                checked = self._minimum(observers, self.settings.max_iter)
            except Halt as halt:
                if on_halt is not None:
                    on_halt(self.progress)
                best, has_stalled = self.progress.best, halt.status is Status.STALLED
                checked = halt.checked or self._checker.check(best.point(), thorough=has_stalled)
                found = checked.finding.certificate
                is_far, is_infeasible = (
                    found.relative_residual > self.rule.poor,
                    found.violation > FEASIBILITY_TOLERANCE,
                )
                named_step = None if self.settings.method == AUTO else self._latest.step_size
                message = explanation(halt, self.progress.k, is_far, is_infeasible, named_step)
                if isinstance(halt, NoProgress) and is_far and self.method.oracle.has_left_domain:
                    message += "; f or its gradient was NaN or infinite at some of the points that were tried"
                return self._result(
                    halt.status, message, checked._replace(solution=checked.solution | halt.proof)
                )
            assert checked is not None
            residual = checked.finding.certificate.residual
            bound = "tolerance" if residual <= self.rule.tolerance else "noise of ∇f"
            return self._result(Status.CONVERGED, f"the recomputed residual is within the {bound}", checked)

    def can_start_at(self, start: Vector) -> bool:
        oracle = self.method.oracle
        return math.isfinite(oracle.phi(start)) and math.isfinite(oracle.grad(start).norm())

    def begin_again(self, start: Vector) -> None:
        """Another solve of the same problem. The tolerance, the counts and the clock carry over."""
        progress = self.progress
        progress.k, progress.restarts, progress.history, progress.has_converged = 0, 0, History(), False
        self._aim.feasible_objective = math.inf
        self._go_on_from(start)

    def descend(self, observers: Sequence[Observer], cutoff: float, most_iterations: int) -> Step:
        """Solve, but spare the final check of a minimum that is not below `cutoff`. It may raise Halt."""
        self._minimum(observers, min(most_iterations, self.settings.max_iter), cutoff)
        return self.conclusion or self._latest

    def result_at(self, point: Vector, status: Status, message: str) -> Result:
        with np.errstate(all="ignore"):
            return self._result(status, message, self._checker.check(point, thorough=True))

    @property
    def _checker(self) -> Checker:
        return Checker(
            self.problem, self.rule, self._aim, self.progress.watchdog, self.settings.method == AUTO
        )

    def _go_on_from(self, start: Vector) -> None:
        progress, objective = self.progress, self.method.oracle.phi(start)
        progress.state, progress.best = self.method.start(start), Step(start, objective, math.inf)
        progress.watchdog = Watchdog(objective, last_progress=progress.k)
        self._aim.failed_checks, self._aim.next_check, self._aim.start_length = 0, 0, start.norm()
        self._latest, self.conclusion = progress.best, None

    def _minimum(self, observers: Sequence[Observer], limit: int, cutoff: float = math.inf) -> Checked | None:
        """A checked point from which the method knows no way down; None if it is not below `cutoff`."""
        progress = self.progress
        while True:
            try:
                with self._clock.taking_breaks(self.stop):
                    checked = self._iterate(observers, limit, cutoff)
            except Halt as halt:
                checked = self._checker.after_stall(halt, progress.best, self._latest)
            if checked is None:
                return None
            point, certificate = checked.point, checked.finding.certificate
            lower = self._checker.lower_point(checked) or self.method.way_down(
                progress.state, point, certificate.residual, progress.k
            )
            if lower is None:
                break
            progress.restarts += 1
            self._go_on_from(lower)
        self.conclusion = Step(point, certificate.objective, certificate.residual)
        progress.has_converged = True
        for observer in observers:
            # A request to stop comes too late to spoil a finished run.
            with contextlib.suppress(Halt):
                observer(progress, self._latest)
        return checked

    def _iterate(self, observers: Sequence[Observer], limit: int, cutoff: float) -> Checked | None:
        progress, checker = self.progress, self._checker
        while True:
            if progress.k >= limit:
                raise Halt(Status.MAX_ITER, f"the limit of {limit} iterations was reached")
            self._clock.begin_step()
            step = self._latest = self.method.step(progress.state)
            self._clock.end_step()
            progress.seconds = self._clock.seconds
            progress.record(step)
            if step.complete and step.objective >= cutoff and step.v_norm <= _ROUGHLY * self._aim.residual:
                return None
            if checked := checker.conclusion(progress.k, step):
                return checked
            # The stopping test comes first, so only a step that did not end the run is a restart.
            progress.restarts += step.restarted
            progress.watchdog.inspect(progress.k, step, self.problem)
            for observer in observers:
                observer(progress, step)

    def _result(self, status: Status, message: str, checked: Checked) -> Result:
        progress, (_, solution, finding) = self.progress, checked
        certificate, feasible_objective = finding.certificate, self._aim.feasible_objective
        progress.seconds = self._clock.seconds
        warnings = [*self.problem.cautions, *finding.warnings(self.rule)]
        if certificate.kind == GUARDED_V:
            warnings.append("h has no closed-form residual, so the residual is ‖v‖ plus its rounding bound")
        return Result(
            status=status,
            message=message,
            method=self.settings.method,
            objective=certificate.objective,
            residual=certificate.residual,
            residual_kind=certificate.kind,
            relative_residual=certificate.relative_residual,
            duality_gap=finding.suboptimality.duality_gap,
            newton_decrease=finding.suboptimality.newton_decrease,
            start_objective=feasible_objective if math.isfinite(feasible_objective) else None,
            tolerance=self.rule.tolerance_at(certificate),
            iterations=progress.k,
            restarts=progress.restarts,
            counts=dataclasses.asdict(progress.counts),
            seconds=progress.seconds,
            metrics={},
            warnings=warnings,
            inputs=self.method.inputs(),
            solution=solution,
            history=progress.history.columns(),
        )
