"""A solve from a loaded problem file to its output directory."""

import contextlib
import dataclasses
import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ncfista_cli.core.result import Result
from ncfista_cli.core.status import Status
from ncfista_cli.core.stopping import Stopping
from ncfista_cli.data.files.record import column_records, input_records, is_labelled_as
from ncfista_cli.data.schema import to_json
from ncfista_cli.runs.environment import environment
from ncfista_cli.runs.instance import Instance
from ncfista_cli.runs.output import OutputDirectory, Plan
from ncfista_cli.runs.signals import StopSignals
from ncfista_cli.runs.stages import Checkpoints, Display, SharedChoice, Stages
from ncfista_cli.runs.threads import allocated_cpus, blas_threads, thread_count
from ncfista_cli.runs.tuning import TunedResult
from ncfista_cli.store.checkpoint import RunIdentity
from ncfista_cli.store.lock import exclusive
from ncfista_cli.store.run_log import RUN_LOG_VERSION, write_run_log
from ncfista_cli.store.solution import StoredSolution, read_solution, write_solution

EXIT_CODES = {
    Status.CONVERGED: 0,
    Status.MAX_ITER: 3,
    Status.TIME_LIMIT: 3,
    Status.STALLED: 4,
    Status.DIVERGED: 4,
    Status.INFEASIBLE: 4,
}
DEFAULT_CHECKPOINT_SECONDS = 60.0


@dataclass(frozen=True)
class RunOptions:
    resume: bool = False
    force: bool = False
    threads: int | None = None
    checkpoint_every: float = DEFAULT_CHECKPOINT_SECONDS
    shared: SharedChoice | None = None


@dataclass(frozen=True)
class Outcome:
    log: dict[str, Any]
    # None if an earlier invocation had already converged.
    result: Result | None = None
    signal: int | None = None

    @property
    def exit_code(self) -> int:
        status = Status(self.log["status"])
        return 128 + (self.signal or 2) if status is Status.INTERRUPTED else EXIT_CODES[status]


def threads_for(instance: Instance, requested: int | None, share: int | None = None) -> int:
    numbers = sum(math.prod(digest.shape) for digest in instance.inputs.digests.values())
    return thread_count(requested, numbers, share)


def solve_in_memory(instance: Instance, threads: int | None = None) -> Result:
    with blas_threads(threads_for(instance, threads)):
        return Stages(instance).run()


def solve_to_directory(
    instance: Instance,
    directory: Path,
    options: RunOptions,
    display: Display | None = None,
    signals: StopSignals | None = None,
) -> Outcome:
    """`signals` are given if the caller already catches them."""
    with exclusive(directory), contextlib.nullcontext(signals) if signals else StopSignals() as signals:
        output = OutputDirectory(directory)
        output.prepare({instance.path, *instance.inputs.files})
        fresh = RunIdentity.fresh(
            instance.fingerprint(), instance.portable_fingerprint, to_json(instance.inputs.schemas)
        )
        plan = output.plan(fresh, resume=options.resume, force=options.force)
        if plan.finished is not None:
            if is_labelled_as(instance.inputs, plan.finished["inputs"]):
                return Outcome(plan.finished)
            plan = Plan(fresh)
        # A resumed run keeps its threads, whatever the load is now, so that its iterates stay the same.
        earlier = plan.identity.threads and min(plan.identity.threads, allocated_cpus())
        threads = threads_for(instance, options.threads or earlier)
        identity = dataclasses.replace(plan.identity, threads=threads)
        checkpoints = Checkpoints(
            output.checkpoint, identity, options.checkpoint_every, resumes=plan.from_checkpoint
        )
        with blas_threads(threads) as blas:
            result = Stages(instance, display, checkpoints, signals).run(options.shared)
        if checkpoints.failure:
            result.warnings.append(checkpoints.failure)
        writing = time.perf_counter()
        stored = StoredSolution(
            result.solution, instance.spec.problem.type, result.status.value, plan.identity.run_id
        )
        write_solution(output.solution, stored)
        where = environment(threads, blas) | (
            {"cluster": instance.workers.record()} if instance.workers else {}
        )
        log = _run_log(instance, plan.identity, result, where)
        log["seconds"]["total"] += time.perf_counter() - writing
        write_run_log(output.log, log)
        if result.converged:
            output.checkpoint.unlink(missing_ok=True)
        return Outcome(log, result, signals.received)


def _run_log(
    instance: Instance, identity: RunIdentity, result: Result, where: dict[str, Any]
) -> dict[str, Any]:
    settings = instance.spec.model_dump(mode="json")
    solver, inputs = settings["solver"], dict(result.inputs)
    strategy = inputs.pop("strategy", None)
    solver |= {key: value for key, value in inputs.items() if key in solver}
    if solver["tol"] is None and solver["abs_tol"] is None:
        solver["tol"] = instance.problem.defaults.tol
    load = instance.load_seconds
    return {
        "version": RUN_LOG_VERSION,
        "run_id": identity.run_id,
        "status": result.status.value,
        "message": result.message,
        "method": result.method,
        "strategy": strategy,
        "method_inputs": inputs,
        "objective": result.objective,
        "residual": result.residual,
        "residual_kind": result.residual_kind,
        "relative_residual": result.relative_residual,
        "duality_gap": result.duality_gap,
        "newton_decrease": result.newton_decrease,
        "start_objective": result.start_objective,
        "tolerance": result.tolerance,
        "stopping": Stopping.of(instance.settings).value,
        "iterations": result.iterations,
        "restarts": result.restarts,
        "counts": result.counts,
        "seconds": {"load": load, "solve": result.seconds, "total": load + result.seconds},
        "metrics": result.metrics,
        "warnings": result.warnings,
        **({"tuning": result.tuning} if isinstance(result, TunedResult) else {}),
        **({"search": result.search} if result.search else {}),
        "settings": settings,
        "problem_file": str(instance.path.resolve()),
        "inputs": input_records(instance.inputs),
        "columns": column_records(instance.inputs),
        "fingerprint": identity.fingerprint,
        "environment": where,
        "history": result.history,
    }


def stored_result(directory: Path, log: dict[str, Any]) -> Result:
    """The result of a run that ended earlier."""
    derived = {
        **{key: log.get(key) for key in ("duality_gap", "newton_decrease", "start_objective")},
        "status": Status(log["status"]),
        "seconds": log["seconds"]["solve"],
        "inputs": log["method_inputs"],
        "search": log.get("search"),
        "relative_residual": math.nan if log.get("relative_residual") is None else log["relative_residual"],
        "solution": read_solution(OutputDirectory(directory).solution).arrays,
    }
    kind = TunedResult if "tuning" in log else Result
    return kind(**{field.name: (log | derived)[field.name] for field in dataclasses.fields(kind)})
