"""Dask workers in batch jobs, which dask-jobqueue submits and cancels."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from typing import Any

import dask.config
import dask_jobqueue
from dask.utils import parse_timedelta
from distributed.core import Status

from ncfista_cli.cluster.job_script import job_keywords
from ncfista_cli.errors import InputError
from ncfista_cli.specs.cluster import ClusterSpec

_REFUSALS = (OSError, RuntimeError, ValueError)


def _job_class(cluster_class: Any) -> Any:
    class ClosingJob(cluster_class.job_cls):  # type: ignore[misc]
        async def close(self) -> None:
            await super().close()
            # Dask asserts this of every job as the cluster closes, and dask-jobqueue never sets it.
            self.status = Status.closed

    return ClosingJob


class _BatchJobs:
    """Keeps `count` jobs going. Dask's own `adapt` counts a job that has ended as one that is yet to come."""

    def __init__(self, cluster: Any, spec: ClusterSpec, count: int, note: Callable[[str], None]) -> None:
        self.cluster, self.spec, self.count, self.note = cluster, spec, count, note
        self.last_seen: dict[str, float] = {}
        # Dask closes a job by name this long after its worker left, and a replacement may get that name.
        self.patience = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout")) + 2.0

    async def submit(self) -> None:
        self.cluster.scale(jobs=self.count)
        # Without this wait, a submission that is refused would only be logged.
        await self.cluster

    async def _drop_lost(self) -> int:
        now, present = time.monotonic(), {worker.name for worker in self.cluster.scheduler.workers.values()}
        for name, spec in self.cluster.worker_spec.items():
            if any(name + suffix in present for suffix in spec.get("group", [""])):
                self.last_seen[name] = now
            elif name in self.cluster.workers and self.cluster.workers[name].job_id is None:
                self.last_seen.setdefault(name, now)  # It was refused, and is to be tried again.
        if lost := [name for name, seen in self.last_seen.items() if now - seen > self.patience]:
            self.last_seen = {name: seen for name, seen in self.last_seen.items() if name not in lost}
            await self.cluster.scale_down(lost)
        return len(lost)

    def replace_lost(self) -> None:
        if count := self.cluster.sync(self._drop_lost):
            self.note(f"replacing {count} {self.spec.type} job{'s' * (count > 1)} without workers")
            try:
                self.cluster.sync(self.submit)
            except _REFUSALS as error:
                self.note(f"warning: {_refusal(self.spec, error)}")


def _refusal(spec: ClusterSpec, error: Exception) -> InputError:
    if isinstance(error, FileNotFoundError):
        return InputError(
            f"cluster: {error.filename} was not found; run this where {spec.type} jobs can be "
            "submitted, or add --local"
        )
    cause = " ".join(str(error.__cause__ or error).rpartition("stderr:")[2].split())
    return InputError(f"cluster: the {spec.type} jobs could not be started: {cause}")


@contextlib.contextmanager
def batch_jobs(
    spec: ClusterSpec, count: int, note: Callable[[str], None]
) -> Iterator[tuple[str, Callable[[], None]]]:
    """The address of their scheduler, and a function to call often, which replaces those that are lost."""
    cluster_class = getattr(dask_jobqueue, f"{spec.type.upper()}Cluster")
    keywords = job_keywords(spec) | {"job_cls": _job_class(cluster_class)}
    with contextlib.ExitStack() as stack:
        try:
            cluster = stack.enter_context(cluster_class(silence_logs=logging.CRITICAL, **keywords))
            jobs = _BatchJobs(cluster, spec, count, note)
            cluster.sync(jobs.submit)
        except _REFUSALS as error:
            raise _refusal(spec, error) from None
        note(f"submitted {count} {spec.type} job{'s' * (count > 1)}")
        yield cluster.scheduler_address, jobs.replace_lost
