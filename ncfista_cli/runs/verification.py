"""Checking a stored solution against a problem, trusting nothing that the run computed."""

import dataclasses
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ncfista_cli.core.evidence import Finding, Start, examine
from ncfista_cli.core.oracle import Oracle
from ncfista_cli.core.problem import Certificate, Suboptimality
from ncfista_cli.core.stopping import Rule, Stopping, absolute_tolerance
from ncfista_cli.errors import InputError
from ncfista_cli.runs.instance import Instance
from ncfista_cli.runs.tuning import as_solved
from ncfista_cli.store.run_log import RUN_LOG_NAME, read_run_log
from ncfista_cli.store.solution import StoredSolution, read_solution

_AGREEMENT = 1e-8
_PROOFS = {"ray_direction": "the problem is unbounded", "farkas": "no point meets the constraints"}


@dataclass(frozen=True)
class Verdict:
    certificate: Certificate
    suboptimality: Suboptimality
    tolerance: float
    # Why the point is not verified as a solution; empty if it is.
    faults: list[str]
    # Whether the stored proof holds that there is no solution. None if the run stored none.
    proof_holds: bool | None
    notes: list[str]
    warnings: list[str]

    def as_dict(self) -> dict[str, Any]:
        certificate = self.certificate
        return {
            "verified": not self.faults,
            "objective": certificate.objective,
            "residual": certificate.residual,
            "violation": certificate.violation,
            "relative_residual": certificate.relative_residual,
            "residual_kind": certificate.kind,
            "duality_gap": self.suboptimality.duality_gap,
            "newton_decrease": self.suboptimality.newton_decrease,
            "proof_holds": self.proof_holds,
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


def _rule_and_start(instance: Instance, log: dict[str, Any] | None) -> tuple[Rule, Start]:
    """Recomputed, from what the run was asked for where its log tells that."""
    problem, spec = instance.problem, instance.spec
    if log is not None:
        asked = {key: log["settings"]["solver"][key] for key in ("tol", "abs_tol", "seed")}
        spec = spec.model_copy(update={"solver": spec.solver.model_copy(update=asked)})
    settings, own_start = spec.solver.settings(), spec.model_dump(mode="json", include={"start"})["start"]
    claimed = None if log is None else log.get("start_objective")
    if settings.abs_tol is not None:
        return Rule.of(settings, problem, settings.abs_tol), Start(math.nan, math.nan)
    if log is not None and ("tuning" in log or log["settings"]["start"] != own_start):
        # The run began elsewhere, and that start is not at hand.
        tolerance = float(log["tolerance"])
        start = Start(math.nan, math.nan, math.inf if claimed is None else problem.sense * claimed)
    else:
        oracle, point = Oracle(problem), dataclasses.replace(instance, spec=spec).start()
        tolerance, objective = (
            absolute_tolerance(settings, problem, oracle.grad(point).norm()),
            oracle.phi(point),
        )
        start = Start(objective, point.norm(), math.inf if claimed is None else objective)
    rule = Rule.of(settings, problem, tolerance)
    if log is not None:
        # The first release knew only the paper's test, and its logs do not name it.
        rule = dataclasses.replace(rule, stopping=Stopping(log.get("stopping") or Stopping.PAPER))
    return rule, start


def verify_solution(instance: Instance, solution_file: Path, *, own_tolerance: bool = False) -> Verdict:
    """`own_tolerance` holds the solution to the instance's tolerance rather than to the run's."""
    stored = read_solution(solution_file)
    notes: list[str] = []
    log, arrays, proof_holds = _log_of(solution_file, stored, notes), stored.arrays, None
    try:
        with np.errstate(all="ignore"):
            instance = as_solved(instance, arrays)
            rule, start = _rule_and_start(instance, None if own_tolerance else log)
            if all(np.isfinite(array).all() for array in arrays.values() if array.dtype.kind == "f"):
                finding = examine(instance.problem, rule, arrays, start, thorough=True)
            else:
                nothing = Certificate(math.nan, math.nan, math.inf)
                finding = Finding(nothing, rule.faults(nothing))
            certificate, faults = finding[:2]
            for name in _PROOFS.keys() & arrays.keys():
                proof_holds = instance.problem.is_proved_by(arrays)
                verb = "proves" if proof_holds else "does not prove"
                (faults if proof_holds else notes).insert(
                    0, f"the stored /{name} {verb} that {_PROOFS[name]}"
                )
    except InputError as error:
        raise InputError(f"{solution_file} does not fit {instance.path}: {error}") from None
    certificate = dataclasses.replace(certificate, objective=instance.problem.sense * certificate.objective)
    if log is not None:
        claimed = math.nan if log["objective"] is None else log["objective"]
        scale = max(
            abs(claimed), *(abs(value or 0.0) * 1e-6 for value in log["history"]["objective"][:1]), 0.0
        )
        if not abs(claimed - certificate.objective) <= _AGREEMENT * scale:
            faults.append(f"the run log has the objective {claimed:.12g}, not {certificate.objective:.12g}")
        if keys := instance.differences(log["fingerprint"]):
            notes.append(f"the run solved a problem with another {', '.join(keys)}; repeat any --set here")
    tolerance, warnings = rule.tolerance_at(certificate), finding.warnings(rule)
    return Verdict(certificate, finding.suboptimality, tolerance, faults, proof_holds, notes, warnings)
