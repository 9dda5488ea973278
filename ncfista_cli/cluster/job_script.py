"""From the `cluster` mapping to the arguments with which dask-jobqueue writes a job's script."""

from typing import Any

import dask.config
import dask_jobqueue  # noqa: F401  (It adds its defaults to the configuration.)

from ncfista_cli.cluster.walltime import Walltime, walltime_for
from ncfista_cli.specs.cluster import ClusterSpec

# A batch system kills what is left of a job once its shell has gone, and a worker exits when its nanny does.
# So the shell waits through the signals that a nanny handles, and both ignore those that only a worker does.
_OUTLAST_THE_WORKERS = "trap : INT TERM; trap '' USR1 USR2 XCPU"
_LEAVING_SECONDS = 120


def _configured(spec: ClusterSpec, key: str) -> Any:
    """What dask-jobqueue takes where the file is silent."""
    return dask.config.get(f"jobqueue.{spec.type}.{key}", None)


def _walltime(spec: ClusterSpec) -> Walltime | None:
    # Directives of the user's own may put any walltime in the place of the configured one.
    has_directives = spec.job_extra_directives or spec.job_directives_skip
    text = spec.walltime or (None if has_directives else _configured(spec, "walltime"))
    return walltime_for(spec.type, str(text)) if text else None


def _given_or_configured(spec: ClusterSpec, given: list[str] | None, key: str, former_key: str) -> list[str]:
    """dask-jobqueue ignores the configured lines once any are passed, and we always pass some."""
    return given if given is not None else list(_configured(spec, key) or _configured(spec, former_key) or [])


def _scheduler_options(spec: ClusterSpec, given: dict[str, Any]) -> dict[str, Any]:
    configured = dict(_configured(spec, "scheduler-options") or {})
    # A scheduler takes a host or an interface, but not both.
    overridden = {"host", "interface"} if given.keys() & {"host", "interface"} else set()
    return {key: value for key, value in configured.items() if key not in overridden} | given


def job_keywords(spec: ClusterSpec) -> dict[str, Any]:
    keywords = spec.model_dump(exclude={"type", "jobs"}, exclude_none=True)
    if spec.local_directory:
        # The job's shell expands the variables, and the quotes keep the result one argument.
        keywords["local_directory"] = f'"{spec.local_directory}"'
    if "job_name" not in spec.model_fields_set and _configured(spec, "name") not in (None, "dask-worker"):
        del keywords["job_name"]
    given = _scheduler_options(spec, keywords.get("scheduler_options", {}))
    # Dask opens an HTTP port even without a dashboard, and by default on every interface.
    private = "127.0.0.1:0"
    # One run at a time in a process, with its cores given to the BLAS: threads would queue for the GIL.
    one_run = ["--nthreads", "1", "--no-dashboard", "--dashboard-address", private]
    walltime, lifetime = _walltime(spec), []
    if walltime:
        keywords["walltime"] = walltime.text
    if walltime and (seconds := walltime.seconds):
        # SGE gives no notice at the walltime, and the others may give only seconds.
        lifetime = ["--lifetime", f"{seconds - min(seconds // 4, _LEAVING_SECONDS)}s"]
    prologue = _given_or_configured(spec, spec.job_script_prologue, "job-script-prologue", "env-extra")
    arguments = _given_or_configured(spec, spec.worker_extra_args, "worker-extra-args", "extra")
    return keywords | {
        "job_script_prologue": [*prologue, _OUTLAST_THE_WORKERS],
        "processes": spec.workers_per_job,
        "worker_extra_args": [*one_run, *lifetime, *arguments],
        "scheduler_options": {"dashboard": "dashboard_address" in given, "dashboard_address": private}
        | given,
    }
