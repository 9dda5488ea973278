"""A sweep on a dask.distributed cluster. Only names and settings travel: workers read the files."""

import contextlib
import itertools
import queue
import secrets
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any

from ncfista_cli.cluster.connection import connected, dask_api
from ncfista_cli.errors import InputError
from ncfista_cli.specs.cluster import ClusterSpec
from ncfista_cli.store.checkpoint import CHECKPOINT_NAME
from ncfista_cli.sweeps.dask_task import work
from ncfista_cli.sweeps.job import Heartbeat, Job, Watcher
from ncfista_cli.sweeps.receipt import FAILED, NOT_RUN, Receipt, Stamps, stamps_of

_CHECKPOINT_SECONDS = 60.0
_REMINDER_SECONDS = 60.0
_POLL_SECONDS = 5.0
# A worker is stuck if so many polls in a row find it paused and idle.
_STUCK_POLLS = 4


def _checkpoint_stamp(job: Job) -> Stamps:
    return stamps_of([job.directory / CHECKPOINT_NAME])


class _Batch:
    """Jobs that are handed to the scheduler together."""

    def __init__(self, client: Any, share: int | None, watcher: Watcher, upkeep: Callable[[], None]) -> None:
        self.share, self.upkeep, self.numbers = share, upkeep, itertools.count()
        self.client, self.watcher, self.topic = client, watcher, f"ncfista-{secrets.token_hex(8)}"
        self.open: dict[str, tuple[Job, Any]] = {}
        self.started: set[str] = set()
        # Dask's threads put finished futures and workers' heartbeats here.
        self.news: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.suspects: list[Job] = []
        # By the names of the runs, as they were when each was handed over.
        self.checkpoints: dict[str, Stamps] = {}
        self.idle_polls: dict[str, int] = {}
        self.reminder_due = 0.0

    def _submit(self, jobs: Sequence[Job]) -> None:
        keys, count = [f"{self.topic}-{next(self.numbers)}" for _ in jobs], len(jobs)
        self.checkpoints |= {job.run.name: _checkpoint_stamp(job) for job in jobs}
        futures = self.client.map(work, jobs, [self.share] * count, [self.topic] * count, keys, key=keys)
        for job, future in zip(jobs, futures, strict=True):
            self.open[future.key] = job, future
            future.add_done_callback(self.news.put)

    def _take(self, future: Any) -> None:
        job, _ = self.open.pop(future.key)
        try:
            self.watcher.ended(job, future.result())
        except dask_api.KilledWorker:
            self.watcher.ended(job, NOT_RUN)
            if self.watcher.should_stop() or _checkpoint_stamp(job) == self.checkpoints[job.run.name]:
                self.suspects.append(job)
            else:
                self._submit([job])  # A long run outlives many workers, and this one is getting on.
        except (CancelledError, OSError):
            self.watcher.ended(job, Receipt(FAILED, 1, "the scheduler was lost; repeat the sweep to resume"))
        except Exception as error:
            remedy = "do the workers have this version of ncfista?"
            self.watcher.ended(job, job.fail(f"{type(error).__name__} on a worker: {error}; {remedy}", 1))

    def _listen(self) -> None:
        try:
            item = self.news.get(timeout=0.1)
        except queue.Empty:
            return
        if isinstance(item, dask_api.Future):
            if item.key in self.open:
                self._take(item)
        elif item[0] in self.open:
            self.started.add(item[0])
            self.watcher.running(self.open[item[0]][0], Heartbeat(*item[1]) if item[1] else None)

    def _wind_down(self) -> None:
        """Drop the runs that wait, and give the others time to write their checkpoints."""
        dask_api.Event(self.topic, self.client).set()
        self.client.cancel([self.open.pop(key)[1] for key in self.open.keys() - self.started])
        deadline = time.monotonic() + _CHECKPOINT_SECONDS
        while self.open and time.monotonic() < deadline and self.client.nthreads():
            self._listen()

    def _poll_workers(self) -> None:
        """Dask waits for ever, both for a first worker and for one that has paused for lack of memory."""
        workers = self.client.sync(self.client.scheduler.identity)["workers"]
        if not workers and time.monotonic() > self.reminder_due:
            self.reminder_due = time.monotonic() + _REMINDER_SECONDS
            self.watcher.note("waiting for a worker to join the scheduler")
        self.idle_polls = {
            address: self.idle_polls.get(address, 0) + 1
            for address, worker in workers.items()
            if worker["status"] == "paused" and not worker["metrics"].get("task_counts", {}).get("executing")
        }
        if not (stuck := [address for address, count in self.idle_polls.items() if count >= _STUCK_POLLS]):
            return
        if len(stuck) == len(workers):
            raise InputError(
                "every Dask worker has paused for lack of memory, though it runs nothing; "
                "start workers with more memory, and repeat the sweep to resume"
            )
        held = {key for keys in self.client.processing(stuck).values() for key in keys}
        if moved := [self.open.pop(key) for key in held & self.open.keys()]:
            self.client.cancel([future for _, future in moved])
            self._submit([job for job, _ in moved])

    def run(self, jobs: Sequence[Job]) -> list[Job]:
        """Returns the jobs that Dask gave up on, because several workers died under them."""
        self.client.subscribe_topic(self.topic, lambda event: self.news.put(event[1]))
        self._submit(jobs)
        poll_due = time.monotonic() + _POLL_SECONDS
        while self.open and not self.watcher.should_stop():
            self._listen()
            self.upkeep()
            if self.open and time.monotonic() > poll_due and self.client.status == "running":
                poll_due = time.monotonic() + _POLL_SECONDS
                with contextlib.suppress(OSError, KeyError):  # The scheduler, or a worker, has just gone.
                    self._poll_workers()
        if self.open:
            with contextlib.suppress(OSError):
                self._wind_down()
        return self.suspects


def run_on_dask(
    address: str,
    share: int | None,
    jobs: Sequence[Job],
    watcher: Watcher,
    upkeep: Callable[[], None] = lambda: None,
) -> None:
    """`upkeep` is called several times a second."""
    with connected(address) as client:
        watcher.note(f"on the Dask scheduler at {address}")
        # Dask blames every task that a dying worker held, so each suspect gets a try with no other beside it.
        for job in _Batch(client, share, watcher, upkeep).run(jobs):
            if not watcher.should_stop() and _Batch(client, share, watcher, upkeep).run([job]):
                watcher.ended(job, job.fail_as_killer())


def run_on_jobqueue(spec: ClusterSpec, count: int | None, jobs: Sequence[Job], watcher: Watcher) -> None:
    from ncfista_cli.cluster.jobqueue import batch_jobs

    count = min(count or spec.jobs, -(-len(jobs) // spec.workers_per_job))
    with batch_jobs(spec, count, watcher.note) as (address, upkeep):
        run_on_dask(address, spec.cores_per_run, jobs, watcher, upkeep)
