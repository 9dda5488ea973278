"""Dask workers in batch jobs, which dask-jobqueue submits and cancels."""

import contextlib
import logging
from collections.abc import Sequence
from typing import Any

import dask_jobqueue

from ncfista_cli.errors import InputError
from ncfista_cli.sweeps.cluster_spec import ClusterSpec
from ncfista_cli.sweeps.job import Job, Watcher
from ncfista_cli.sweeps.on_dask import run_on_dask


async def _submitted(cluster: Any, count: int) -> None:
    cluster.scale(jobs=count)
    # Without this wait, a submission that is refused would only be logged, and the sweep would never end.
    await cluster


def _refusal(spec: ClusterSpec, error: Exception) -> InputError:
    if isinstance(error, FileNotFoundError):
        return InputError(
            f"cluster: {error.filename} was not found; run the sweep where {spec.type} jobs can be "
            "submitted, or add --local"
        )
    cause = " ".join(str(error.__cause__ or error).rpartition("stderr:")[2].split())
    return InputError(f"cluster: the {spec.type} jobs could not be started: {cause}")


def run_on_jobqueue(spec: ClusterSpec, count: int | None, jobs: Sequence[Job], watcher: Watcher) -> None:
    keywords = spec.keywords()
    count = min(count or spec.jobs, -(-len(jobs) // keywords["processes"]))
    cluster_class = getattr(dask_jobqueue, f"{spec.type.upper()}Cluster")
    with contextlib.ExitStack() as stack:
        try:
            cluster = stack.enter_context(cluster_class(silence_logs=logging.CRITICAL, **keywords))
            cluster.sync(_submitted, cluster, count)
        except (OSError, RuntimeError, ValueError) as error:
            raise _refusal(spec, error) from None
        # This replaces the jobs that fail or reach their walltime.
        cluster.adapt(minimum_jobs=count, maximum_jobs=count)
        watcher.note(f"submitted {count} {spec.type} job{'s' * (count > 1)}")
        run_on_dask(cluster.scheduler_address, spec.cores_per_run, jobs, watcher)
