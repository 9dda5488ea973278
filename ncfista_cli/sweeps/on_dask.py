"""A sweep on a dask.distributed cluster. Only names and settings travel: workers read the files."""

import contextlib
import logging
import queue
import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

import distributed
from distributed.comm.addressing import get_address_host, get_address_host_port

from ncfista_cli.errors import InputError
from ncfista_cli.runs.threads import allocated_cpus, job_cpus
from ncfista_cli.sweeps.job import Job, Pulse, Watcher
from ncfista_cli.sweeps.receipt import FAILED, NOT_RUN, Receipt

# Dask's annotations are too partial to check against.
_dask: Any = distributed
_CHECKPOINT_SECONDS = 60.0
_REMINDER_SECONDS = 60.0


def _share_of(worker: Any) -> int:
    """The CPUs of this host, divided among all the tasks that its workers can run at once."""
    host = get_address_host(worker.address)
    threads = _dask.get_client().nthreads()
    tasks = sum(count for address, count in threads.items() if get_address_host(address) == host)
    return max(1, min(job_cpus() // max(tasks, 1), allocated_cpus()))


def _work(job: Job, share: int | None, topic: str, key: str) -> Receipt:
    from threadpoolctl import threadpool_limits

    from ncfista_cli.sweeps.worker import execute

    worker = _dask.get_worker()
    stop, share = _dask.Event(topic), share or _share_of(worker)
    if worker.state.nthreads > 1:
        # The BLAS has one limit for the whole process, and a run that ends puts back what it found there.
        threadpool_limits(job.shared.threads or share)

    def link(pulse: Pulse | None) -> bool:
        # Dask cancels the tasks of a sweep that was killed, but cannot end their threads.
        if getattr(worker.state.tasks.get(key), "state", "cancelled") == "cancelled":
            return True
        try:
            worker.log_event(topic, [key, list(pulse or ())])
            return bool(stop.is_set())
        except OSError:
            return True

    return execute(job, share, link)


class _Batch:
    """Jobs that are handed to the scheduler together."""

    def __init__(self, client: Any, watcher: Watcher, upkeep: Callable[[], None]) -> None:
        self.upkeep = upkeep
        self.client, self.watcher, self.topic = client, watcher, f"ncfista-{secrets.token_hex(8)}"
        self.open: dict[str, tuple[Job, Any]] = {}
        self.started: set[str] = set()
        # Dask's threads put finished futures and workers' pulses here.
        self.news: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.suspects: list[Job] = []

    def _take(self, future: Any) -> None:
        job, _ = self.open.pop(future.key)
        try:
            self.watcher.ended(job, future.result())
        except _dask.KilledWorker:
            self.suspects.append(job)
            self.watcher.ended(job, NOT_RUN)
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
        if isinstance(item, _dask.Future):
            if item.key in self.open:
                self._take(item)
        elif item[0] in self.open:
            self.started.add(item[0])
            self.watcher.running(self.open[item[0]][0], Pulse(*item[1]) if item[1] else None)

    def _wind_down(self) -> None:
        """Drop the runs that wait, and give the others time to write their checkpoints."""
        _dask.Event(self.topic, self.client).set()
        self.client.cancel([self.open.pop(key)[1] for key in self.open.keys() - self.started])
        deadline = time.monotonic() + _CHECKPOINT_SECONDS
        while self.open and time.monotonic() < deadline and self.client.nthreads():
            self._listen()

    def run(self, jobs: Sequence[Job], share: int | None) -> list[Job]:
        """Returns the jobs that Dask gave up on, because several workers died under them."""
        self.client.subscribe_topic(self.topic, lambda event: self.news.put(event[1]))
        keys = [f"{self.topic}-{position}" for position in range(len(jobs))]
        count = len(jobs)
        futures = self.client.map(_work, jobs, [share] * count, [self.topic] * count, keys, key=keys)
        for job, future in zip(jobs, futures, strict=True):
            self.open[future.key] = job, future
            future.add_done_callback(self.news.put)
        reminder = time.monotonic() + 5.0
        while self.open and not self.watcher.should_stop():
            self._listen()
            self.upkeep()
            if time.monotonic() > reminder and self.client.status == "running":
                reminder = time.monotonic() + _REMINDER_SECONDS
                with contextlib.suppress(OSError):
                    if not self.client.nthreads():
                        self.watcher.note("waiting for a worker to join the scheduler")
        if self.open:
            with contextlib.suppress(OSError):
                self._wind_down()
        return self.suspects


@contextlib.contextmanager
def connected(address: str) -> Iterator[Any]:
    # The client logs a lost scheduler with tracebacks, and the sweep reports it in one line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        # A client that fails on a malformed address takes a minute to close.
        get_address_host_port(address)
        client = _dask.Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"--scheduler {address}: cannot connect ({error}); start one with `dask scheduler`, "
            "and give its address as tcp://HOST:PORT"
        ) from None
    with contextlib.closing(client):
        yield client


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
        for job in _Batch(client, watcher, upkeep).run(jobs, share):
            if not watcher.should_stop() and _Batch(client, watcher, upkeep).run([job], share):
                watcher.ended(job, job.fail_as_killer())
