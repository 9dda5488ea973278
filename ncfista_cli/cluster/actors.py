"""A cache on each Dask worker, as an actor.

A task for each product would pass through the scheduler, which takes longer than most products do. Dask
removes the actors, and with them the data, when their client goes.
"""

import asyncio
import contextlib
import pickle
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ncfista_cli.cluster import allocator
from ncfista_cli.cluster.connection import dask_api
from ncfista_cli.cluster.piece_cache import Greeting, PieceCache
from ncfista_cli.cluster.pool import Link
from ncfista_cli.errors import ClusterError, InputError
from ncfista_cli.runs.threads import job_cpus
from ncfista_cli.version import __version__

_POLL_SECONDS, _SCHEDULER_SECONDS, _REMINDER_SECONDS = 1.0, 60.0, 60.0
# How long to wait for a worker when there is none or one has gone, and for more when they are too small.
PATIENCE, SHORT_PATIENCE = 60.0, 15.0


class WorkerCache(PieceCache):
    def __init__(self, threads: int | None) -> None:
        worker = dask_api.get_worker()
        limit = worker.memory_manager.memory_limit or None
        super().__init__(limit, threads or min(worker.state.nthreads, job_cpus()))
        allocator.reuse_freed_memory()

    def __del__(self) -> None:
        self.values.clear()
        allocator.restore()
        allocator.give_back()


@dataclass(frozen=True)
class Supply:
    """Batch jobs that bring workers."""

    workers: int
    # The most data that all of them can take.
    room: float
    # Replaces lost jobs.
    upkeep: Callable[[], None]


@dataclass(frozen=True)
class _Member:
    address: str
    actor: Any
    # Dask keeps the actor for as long as this lives.
    future: Any
    room: float = 0.0


async def _finished(calls: dict[str, Any], seconds: float) -> dict[str, Any]:
    """The answer of each call that ends in time; None if it failed."""

    async def outcome(call: Any) -> Any:
        with contextlib.suppress(Exception):
            return await call

    tasks = {name: asyncio.ensure_future(outcome(call)) for name, call in calls.items()}
    await asyncio.wait(tasks.values(), timeout=seconds)
    return {name: task.result() for name, task in tasks.items() if not task.cancel()}


class Actors(Link):
    def __init__(
        self,
        client: Any,
        threads: int | None,
        note: Callable[[str], None],
        stop: Callable[[bool], None],
        supply: Supply | None = None,
    ) -> None:
        """`stop` may raise. It is called during any wait, and told whether that is for more workers."""
        self.client, self.threads, self.note, self.stop, self.supply = client, threads, note, stop, supply
        client.direct_to_workers = True
        self._members: dict[str, _Member] = {}
        # By the worker's address, the actors that are being made.
        self._coming: dict[str, Any] = {}
        self._turns: dict[str, int] = {}
        self._has_lost = False
        self._poll_due = self._reminder_due = self._last_arrival = 0.0

    def gather(self) -> None:
        """Wait for the workers that are there or about to be, so that the rows are divided among them all."""
        since = time.monotonic()
        while True:
            self._poll_workers()
            now, expected = time.monotonic(), self.supply.workers if self.supply else 1
            if not self._coming and len(self._members) >= expected:
                return
            if self._members and now > self._last_arrival + SHORT_PATIENCE:
                return
            if not self.wait_for_more(0.0, since):
                return

    def rooms(self) -> dict[str, float]:
        if time.monotonic() > self._poll_due:
            self._poll_workers()
        return {name: member.room for name, member in self._members.items()}

    def ask(self, messages: dict[str, bytes]) -> dict[str, bytes]:
        return self._call("answer", messages, self._members)

    def wait_for_more(self, needed: float, since: float) -> bool:
        now = time.monotonic()
        if self.supply is not None:
            is_hopeless = needed > self.supply.room or len(self._members) >= self.supply.workers
        else:
            patience = SHORT_PATIENCE if self._members and not self._has_lost else PATIENCE
            is_hopeless = now > max(since, self._last_arrival) + patience
        if is_hopeless:
            return False
        if not self._coming and now > max(self._reminder_due, since + _POLL_SECONDS):
            self._reminder_due = now + _REMINDER_SECONDS
            self.note(f"waiting for {'more workers' if self._members else 'a worker'} to join the scheduler")
        self.stop(True)
        time.sleep(0.05)
        self._poll_due = 0.0
        return True

    def _addresses(self) -> set[str]:
        try:
            if self.client.status == "running":
                return set(self.client.nthreads(callback_timeout=_SCHEDULER_SECONDS))
        except (OSError, RuntimeError, asyncio.CancelledError):
            pass
        self.stop(True)
        raise ClusterError("the scheduler was lost")

    def _drop(self, name: str, members: dict[str, _Member]) -> None:
        del members[name]
        self._has_lost = True

    def _poll_workers(self) -> None:
        if self.supply is not None:
            self.supply.upkeep()
        present = self._addresses()
        for name in [name for name, member in self._members.items() if member.address not in present]:
            self._drop(name, self._members)
        self._coming = {address: future for address, future in self._coming.items() if address in present}
        for address in sorted(present - self._coming.keys() - {m.address for m in self._members.values()}):
            key = f"ncfista-cache-{secrets.token_hex(8)}"
            self._coming[address] = self.client.submit(
                WorkerCache, self.threads, actor=True, workers=[address], key=key
            )
        for address in [address for address, future in self._coming.items() if future.done()]:
            self._admit(address, self._coming.pop(address))
        self._poll_due = time.monotonic() + _POLL_SECONDS

    def _admit(self, address: str, future: Any) -> None:
        try:
            with self.client.as_current():
                member = _Member(address, future.result(_SCHEDULER_SECONDS), future)
        except (OSError, asyncio.CancelledError, dask_api.KilledWorker):
            return
        except Exception as error:
            raise InputError(
                f"{type(error).__name__} on the worker {address}: {error}; "
                "do the scheduler and the workers have this version of ncfista?"
            ) from None
        if not (answer := self._call("greet", {address: b""}, {address: member})):
            if address in self._addresses():
                # A firewall may stand between this host and the workers, but not the scheduler.
                self.client.direct_to_workers = False
            return
        greeting: Greeting = pickle.loads(answer[address])
        if greeting.version != __version__:
            raise InputError(
                f"the worker {address} has ncfista {greeting.version}, and this is {__version__}"
            )
        turn = self._turns[address] = self._turns.get(address, 0) + 1
        name = address if turn == 1 else f"{address} ({turn})"
        self._members[name] = _Member(address, member.actor, future, greeting.room)
        self._last_arrival = time.monotonic()

    def _call(self, method: str, messages: dict[str, bytes], members: dict[str, _Member]) -> dict[str, bytes]:
        calls, answers = {}, {}
        for name, message in messages.items():
            try:
                calls[name] = getattr(members[name].actor, method)(message)
            except (RuntimeError, ValueError):
                self._drop(name, members)
        while calls:
            for name, answer in self.client.sync(_finished, calls, _POLL_SECONDS).items():
                del calls[name]
                if answer is None:
                    self._drop(name, members)
                else:
                    answers[name] = answer
            if calls:
                # A call to a worker that has vanished may never end.
                self.stop(False)
                present = self._addresses()
                for name in [name for name in calls if members[name].address not in present]:
                    del calls[name]
                    self._drop(name, members)
        return answers
