"""A sweep on this machine's cores.

Each worker is a process pool of its own. A pool breaks as a whole when one of its processes dies, so only
this way does a death touch no other run, and show which run caused it.
"""

import collections
import contextlib
import math
import multiprocessing
import os
import signal
import threading
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from ncfista_cli.core.processes import STOP_SIGNALS, signals_held
from ncfista_cli.runs.threads import allocated_cpus, job_cpus
from ncfista_cli.sweeps.job import Heartbeat, Job, Watcher
from ncfista_cli.sweeps.receipt import NOT_RUN, Receipt

_MOST_DEATHS = 3
_ORPHAN_SECONDS = 10.0
# Forking a process that has threads, as one with a BLAS and a live view does, can deadlock the child.
_CONTEXT = multiprocessing.get_context("spawn")


class _Worker:
    """The inside of a worker process."""

    current: "_Worker"

    def __init__(self, stop: Any, heartbeat: Any) -> None:
        self.stop, self.heartbeat, self.busy = stop, heartbeat, threading.Lock()
        _Worker.current = self
        threading.Thread(target=self._follow_parent, daemon=True).start()
        # Between solves a signal is the sweep's business. A solve installs handlers of its own.
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        if os.name == "posix":
            signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)

    def _follow_parent(self) -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        self.stop.value = True
        self.busy.acquire(timeout=_ORPHAN_SECONDS)  # Time for a checkpoint.
        os._exit(1)

    def link(self, heartbeat: Heartbeat | None) -> bool:
        if heartbeat:
            self.heartbeat[:] = heartbeat
        return bool(self.stop.value)


def _work(job: Job, share: int) -> Receipt:
    from ncfista_cli.sweeps.worker import execute

    with _Worker.current.busy:
        return execute(job, share, _Worker.current.link)


class _Slot:
    """A worker process as the sweep sees it, started anew when it has died."""

    def __init__(self, stop: Any) -> None:
        # Shared memory without a lock, which a killed worker could leave held.
        self.stop, self.numbers = stop, _CONTEXT.RawArray("d", len(Heartbeat._fields))
        self.pool: ProcessPoolExecutor | None = None

    def start(self, job: Job, share: int) -> Future[Receipt]:
        self.numbers[0] = math.nan
        if self.pool is not None:
            with contextlib.suppress(BrokenProcessPool):
                return self.pool.submit(_work, job, share)
            self.pool.shutdown()
        with signals_held():
            self.pool = ProcessPoolExecutor(1, _CONTEXT, _Worker, (self.stop, self.numbers))
        with signals_held():  # Again, because starting the pool's resource tracker lifts part of the mask.
            return self.pool.submit(_work, job, share)

    def heartbeat(self) -> Heartbeat | None:
        return None if math.isnan(self.numbers[0]) else Heartbeat(*self.numbers)


def _run(jobs: Sequence[Job], slots: list[_Slot], stop: Any, watcher: Watcher) -> None:
    share = max(1, min(job_cpus() // len(slots), allocated_cpus()))
    waiting, free = collections.deque(jobs), list(slots)
    active: dict[Future[Receipt], tuple[_Slot, Job]] = {}
    deaths: collections.Counter[str] = collections.Counter()
    while True:
        while free and waiting and not stop.value:
            slot, job = free.pop(), waiting.popleft()
            active[slot.start(job, share)] = slot, job
        if not active:
            return
        for slot, job in active.values():
            watcher.running(job, slot.heartbeat())
        done = wait(active, 0.1, FIRST_COMPLETED).done
        if watcher.should_stop():
            stop.value = True
        for future in done:
            slot, job = active.pop(future)
            free.append(slot)
            with contextlib.suppress(BrokenProcessPool, KeyboardInterrupt):
                watcher.ended(job, future.result())
                continue
            deaths[job.run.name] += 1
            if stop.value:
                watcher.ended(job, NOT_RUN)
            elif deaths[job.run.name] == _MOST_DEATHS:
                watcher.ended(job, job.fail_as_killer())
            else:
                watcher.note(f"the worker of {job.run.name} died; a new one resumes the run")
                waiting.appendleft(job)


def run_locally(workers: int | None, jobs: Sequence[Job], watcher: Watcher) -> None:
    workers = min(workers or max(1, job_cpus() // (jobs[0].shared.threads or 1)), len(jobs))
    watcher.note(f"{workers} worker process{'es' * (workers > 1)} on this machine")
    stop, others = _CONTEXT.RawValue("b", False), set(multiprocessing.active_children())
    slots = [_Slot(stop) for _ in range(workers)]
    try:
        _run(jobs, slots, stop, watcher)
    finally:
        # The workers are idle and their files are synced, unless a second Ctrl-C asks not to wait for that.
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
        for slot in slots:
            if slot.pool is not None:
                slot.pool.shutdown()
