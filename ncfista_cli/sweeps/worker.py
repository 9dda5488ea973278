"""One run of a sweep, in whichever process it is given to."""

import contextlib
import math
import threading
import time
import traceback
from typing import Any

from ncfista_cli.core.method import Step
from ncfista_cli.core.progress import Progress
from ncfista_cli.core.status import Halt, Status
from ncfista_cli.data.files import cache
from ncfista_cli.data.files.record import is_labelled_as
from ncfista_cli.data.memory import NotEnoughMemory
from ncfista_cli.errors import InputError
from ncfista_cli.plugins import load_plugins
from ncfista_cli.runs.instance import Instance, load_instance
from ncfista_cli.runs.output import OutputDirectory
from ncfista_cli.runs.solve import Outcome, RunOptions, solve_to_directory, threads_for
from ncfista_cli.runs.stages import Display
from ncfista_cli.store.lock import DirectoryBusy, exclusive
from ncfista_cli.sweeps.job import Heartbeat, Job, Link, plugin_code
from ncfista_cli.sweeps.receipt import FAILED, NOT_RUN, PENDING, Receipt, Stamps, read_receipt, stamps_of

_HEARTBEAT_SECONDS = 0.5
# A worker that is leaving, or that of a sweep just killed, may still be writing its checkpoint.
_BUSY_SECONDS = 40.0
_FIGURES = ("method", "objective", "residual", "tolerance", "iterations", "restarts")

# A Dask worker runs jobs in several threads, and importing a plugin is not safe in two at once.
_loading = threading.Lock()
_imported_code: dict[object, str] = {}


def _load(job: Job) -> tuple[Instance, Stamps]:
    shared = job.shared
    with _loading:
        if _imported_code.setdefault(shared.plugins, plugin_code(shared.plugins)) != shared.plugin_code:
            raise InputError("a --plugin file has changed since this worker imported it; restart the workers")
        load_plugins(shared.plugins)
        began = time.time_ns()
        instance = load_instance(job.run.path, job.run.overrides, job.directory)
    stamps = stamps_of(instance.inputs.files)
    # A file written while it was being read gets a stamp that never matches.
    return instance, {
        name: [] if stamp and began < stamp[-1] <= time.time_ns() else stamp for name, stamp in stamps.items()
    }


def _has_ended(log: dict[str, Any], instance: Instance) -> bool:
    """Whether a run would only stop again where it did."""
    settings = instance.settings
    if log["status"] == Status.MAX_ITER:
        return bool(log["iterations"] == settings.max_iter)
    if log["status"] == Status.TIME_LIMIT:
        # Were it resumed, the early runs of a requeued job would get the time again, and the late ones none.
        return bool((settings.time_limit or math.inf) <= log["settings"]["solver"]["time_limit"])
    return bool(log["status"] != Status.INTERRUPTED)


def _earlier_ending(job: Job, instance: Instance) -> dict[str, Any] | None:
    """The log of a run that need not be repeated. One that must not be continued either is cleared away."""
    output = OutputDirectory(job.directory)
    if not job.directory.exists():
        return None
    with exclusive(job.directory):
        log = None
        with contextlib.suppress(InputError):
            log = output.whole_log()
        receipt = read_receipt(job.directory)
        has_other_code = receipt is not None and receipt.plugins != job.shared.plugin_code
        if has_other_code or (log and log["iterations"] > instance.settings.max_iter):
            if output.checkpoint.exists() and not job.shared.force:
                cause = "comes from other --plugin code" if has_other_code else "is beyond solver.max_iter"
                raise InputError(f"{output.checkpoint} {cause}; --force discards it and starts afresh")
            output.checkpoint.unlink(missing_ok=True)
            output.log.unlink(missing_ok=True)
            Receipt(PENDING, 0, plugins=job.shared.plugin_code).write(job.directory)
            return None
        if not (log and log["fingerprint"] == instance.fingerprint() and _has_ended(log, instance)):
            return None
        return log if is_labelled_as(instance.inputs, log["inputs"]) else None


def _display(link: Link) -> Display:
    due = time.monotonic() + _HEARTBEAT_SECONDS

    def beat(progress: Progress | None = None, step: Step | None = None) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due, heartbeat = time.monotonic() + _HEARTBEAT_SECONDS, None
            if progress is not None and step is not None:
                heartbeat = Heartbeat(
                    progress.k, float(step.v_norm), float(progress.tolerance), float(step.objective)
                )
            if link(heartbeat):
                raise Halt(Status.INTERRUPTED, "the sweep or its worker was stopped")

    return Display(lambda _: contextlib.nullcontext(beat), lambda _: contextlib.nullcontext(lambda _: beat()))


def _solve(job: Job, share: int, link: Link) -> Receipt:
    instance, stamps = _load(job)
    shared = job.shared
    if (log := _earlier_ending(job, instance)) is not None:
        outcome = Outcome(log)
    elif link(None):
        return NOT_RUN
    else:
        options = RunOptions(
            True, shared.force, threads_for(instance, shared.threads, share), shared.checkpoint_every
        )
        outcome = solve_to_directory(instance, job.directory, options, _display(link))
    log, output = outcome.log, OutputDirectory(job.directory)
    reasons = [] if log["status"] == Status.CONVERGED else [log["message"]]
    receipt = Receipt(
        log["status"],
        outcome.exit_code,
        "; ".join([*reasons, *log["warnings"]]),
        {name: log[name] for name in _FIGURES}
        # The log of an earlier release has no relative residual.
        | {"seconds": log["seconds"]["solve"], "relative_residual": log.get("relative_residual")},
        log["metrics"],
        job.run.request,
        shared.plugin_code,
        stamps | stamps_of([output.log, output.solution]),
        instance.problem.sense < 0.0,
    )
    receipt.write(job.directory)
    # As it is stored, with null for NaN and plain Python numbers.
    return read_receipt(job.directory) or receipt


def _solve_making_room(job: Job, share: int, link: Link) -> Receipt:
    """The data of earlier runs must not be the reason why this one is refused."""
    with contextlib.suppress(NotEnoughMemory):
        return _solve(job, share, link)
    cache.clear()
    return _solve(job, share, link)


def execute(job: Job, share: int, link: Link) -> Receipt:
    """Never raises for a fault of the run. `share` is how many CPUs it has to itself."""
    patience = time.monotonic() + _BUSY_SECONDS
    while not link(None):
        try:
            return _solve_making_room(job, share, link)
        except DirectoryBusy:
            if time.monotonic() > patience:
                return Receipt(
                    FAILED, 2, "another job is solving this run; repeat the sweep when it has ended"
                )
            time.sleep(0.2)
        except InputError as error:
            return job.fail(str(error), 2)
        except MemoryError as error:
            return job.fail(f"out of memory ({error}); give the job more, or run fewer at once", 2)
        except (Exception, SystemExit) as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            return job.fail(f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})", 1)
    return NOT_RUN
