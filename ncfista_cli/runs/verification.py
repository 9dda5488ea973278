"""Checking a stored solution against a problem, trusting nothing that the run computed."""

import dataclasses
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ncfista_cli.core.problem import Certificate
from ncfista_cli.core.stopping import Rule, Stopping, absolute_tolerance
from ncfista_cli.errors import InputError
from ncfista_cli.runs.instance import Instance
from ncfista_cli.runs.tuning import as_solved
from ncfista_cli.store.run_log import RUN_LOG_NAME, read_run_log
from ncfista_cli.store.solution import StoredSolution, read_solution

_AGREEMENT = 1e-8


@dataclass(frozen=True)
class Verdict:
    certificate: Certificate
    tolerance: float
    # Why the solution is not verified; empty if it is.
    faults: list[str]
    notes: list[str]
    warnings: list[str]

    def as_dict(self) -> dict[str, Any]:
        figures = dataclasses.asdict(self.certificate)
        figures["residual_kind"] = figures.pop("kind")
        del figures["noise"], figures["leverage"]
        return {
            "verified": not self.faults,
            **figures,
            "tolerance": self.tolerance,
            "faults": self.faults,
            "warnings": self.warnings,
        }


def _log_of(solution_file: Path, stored: StoredSolution, notes: list[str]) -> dict[str, Any] | None:
    path = solution_file.with_name(RUN_LOG_NAME)
    log = read_run_log(path) if path.exists() else None
    if log is not None and log.get("run_id") != stored.run_id:
        notes.append(f"{path} belongs to another run, and is ignored")
        return None
    return log


def _rule(instance: Instance, log: dict[str, Any] | None) -> Rule:
    """Recomputed, from what the run was asked for where its log tells that."""
    problem = instance.problem
    if log is None:
        slope = problem.gradient(instance.start()).norm()
        return Rule.of(instance.settings, problem, absolute_tolerance(instance.settings, problem, slope))
    asked = {key: log["settings"]["solver"][key] for key in ("tol", "abs_tol", "seed")}
    spec = instance.spec.model_copy(update={"solver": instance.spec.solver.model_copy(update=asked)})
    if asked["abs_tol"] is not None:
        return Rule.of(spec.solver.settings(), problem, float(asked["abs_tol"]))
    start = instance.spec.model_dump(mode="json", include={"start"})["start"]
    if "tuning" in log or log["settings"]["start"] != start:
        # The run began elsewhere, and that start is not at hand.
        rule = Rule.of(spec.solver.settings(), problem, float(log["tolerance"]))
    else:
        rule = _rule(dataclasses.replace(instance, spec=spec), None)
    # The first release knew only the paper's test, and its logs do not name it.
    return dataclasses.replace(rule, stopping=Stopping(log.get("stopping") or Stopping.PAPER))


def verify_solution(instance: Instance, solution_file: Path, *, own_tolerance: bool = False) -> Verdict:
    """`own_tolerance` holds the solution to the instance's tolerance rather than to the run's."""
    stored = read_solution(solution_file)
    notes: list[str] = []
    log = _log_of(solution_file, stored, notes)
    try:
        instance = as_solved(instance, stored.arrays)
    except InputError as error:
        raise InputError(f"{solution_file} does not fit {instance.path}: {error}") from None
    rule = _rule(instance, None if own_tolerance else log)
    if all(np.isfinite(array).all() for array in stored.arrays.values() if array.dtype.kind == "f"):
        try:
            certificate = instance.problem.certify(stored.arrays, rule.goal)
        except InputError as error:
            raise InputError(f"{solution_file} does not fit {instance.path}: {error}") from None
    else:
        certificate = Certificate(math.nan, math.nan, math.inf)
    certificate = dataclasses.replace(certificate, objective=instance.problem.sense * certificate.objective)
    faults = rule.faults(certificate)
    if log is not None:
        claimed = math.nan if log["objective"] is None else log["objective"]
        scale = max(
            abs(claimed), *(abs(value or 0.0) * 1e-6 for value in log["history"]["objective"][:1]), 0.0
        )
        if not abs(claimed - certificate.objective) <= _AGREEMENT * scale:
            faults.append(f"the run log has the objective {claimed:.12g}, not {certificate.objective:.12g}")
        if keys := instance.differences(log["fingerprint"]):
            notes.append(f"the run solved a problem with another {', '.join(keys)}; repeat any --set here")
    return Verdict(certificate, rule.tolerance_at(certificate), faults, notes, rule.warnings(certificate))
