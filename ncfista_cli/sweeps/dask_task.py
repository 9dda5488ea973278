"""One run of a sweep, inside a Dask worker."""

import asyncio
import contextlib
import os
import time
from collections.abc import Iterator
from typing import Any

import psutil
from distributed.comm.addressing import get_address_host

from ncfista_cli.cluster.connection import dask_api
from ncfista_cli.data import memory
from ncfista_cli.data.files import cache
from ncfista_cli.runs.threads import allocated_cpus, job_cpus
from ncfista_cli.sweeps.dask_departure import Departure
from ncfista_cli.sweeps.job import Heartbeat, Job
from ncfista_cli.sweeps.receipt import FAILED, Receipt

_departure = Departure()


def _ask(worker: Any, question: str, **arguments: Any) -> Any:
    """The scheduler's answer, or None if the worker is leaving. A client would hang on a closing worker."""

    async def ask() -> Any:
        return await getattr(worker.scheduler, question)(**arguments)

    loop = worker.loop.asyncio_loop
    answer = asyncio.run_coroutine_threadsafe(ask(), loop)
    while not (_departure.is_due(worker) or loop.is_closed()):
        try:
            return answer.result(0.1)
        except TimeoutError:
            if answer.done():
                return answer.result()
    return None


def _is_users(worker: Any, variable: str) -> bool:
    """A nanny sets each count of threads to 1, unless it was itself started with one."""
    if not worker.nanny or os.environ.get(variable) != "1":
        return True
    try:
        return variable in psutil.Process(os.getppid()).environ()
    except psutil.Error:
        return False


def _share_of(worker: Any) -> int:
    """The CPUs of this host, divided among all the tasks that its workers can run at once."""
    host, threads = get_address_host(worker.address), _ask(worker, "ncores") or {}
    tasks = sum(count for address, count in threads.items() if get_address_host(address) == host)
    return max(1, min(job_cpus() // max(tasks, 1), allocated_cpus(lambda name: _is_users(worker, name))))


@contextlib.contextmanager
def _within_memory_limit(worker: Any) -> Iterator[None]:
    manager = worker.memory_manager
    memory.process_limit = manager.memory_limit or None
    yield
    # A worker that has paused gets no further run, so nothing would ever make room in the cache.
    pause = (manager.memory_limit or 0) * (manager.memory_pause_fraction or 0)
    if pause and psutil.Process().memory_info().rss > 0.9 * pause:
        cache.clear()


def _execute(worker: Any, job: Job, share: int, topic: str, key: str) -> Receipt:
    from threadpoolctl import threadpool_limits

    from ncfista_cli.sweeps.worker import execute

    if worker.state.nthreads > 1:
        # The BLAS has one limit for the whole process, and a run that ends puts back what it found there.
        threadpool_limits(job.shared.threads or share)

    def link(heartbeat: Heartbeat | None) -> bool:
        # Dask cancels the tasks of a sweep that was killed, but cannot end their threads.
        is_cancelled = getattr(worker.state.tasks.get(key), "state", "cancelled") == "cancelled"
        if is_cancelled or _departure.is_due(worker):
            return True
        try:
            worker.log_event(topic, [key, list(heartbeat or ())])
            return _ask(worker, "event_is_set", name=topic) is not False
        except (OSError, RuntimeError):
            return True

    return execute(job, share, link)


def work(job: Job, share: int | None, topic: str, key: str) -> Receipt:
    """Heartbeats go to `topic`, and the event of that name stops the run."""
    worker = dask_api.get_worker()
    with _departure.delayed(worker), _within_memory_limit(worker):
        receipt = _execute(worker, job, share or _share_of(worker), topic, key)
    if _departure.is_due(worker) and not receipt.is_final and receipt.status != FAILED:
        time.sleep(0.2)  # Until the worker has gone, the run may well come back to it.
        raise dask_api.Reschedule
    return receipt
