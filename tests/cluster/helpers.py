"""Dask's processes, and caches in this one that stand in for them where a test is about the mathematics."""

import contextlib
import json
import subprocess
import sys

import distributed
import pytest

from ncfista_cli.cluster import session
from ncfista_cli.cluster.piece_cache import PieceCache
from ncfista_cli.cluster.pool import Link, Pool
from tests.support import cli, read_log
from tests.sweeps.helpers import LOOPBACK, until


@contextlib.contextmanager
def dask_processes(folder, count, *worker_options):
    """The address, the scheduler and the workers, all on loopback."""
    file, processes = folder / "scheduler.json", []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--scheduler-file", file, *LOOPBACK]
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        for _ in range(count):
            start("worker", "--nthreads", "1", "--no-nanny", *worker_options)
        until(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=120)
        yield address, processes[0], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


class Shelves(Link):
    """`losses` names the rounds in which a cache goes; with `replaced`, a fresh one comes for each."""

    def __init__(self, count=3, room=1e12, losses=(), replaced=False, remembers=True):
        self.room, self.losses, self.replaced, self.remembers = room, set(losses), replaced, remembers
        self.caches, self.made, self.rounds, self.largest_answer = {}, 0, 0, 0
        for _ in range(count):
            self.add()

    def add(self):
        cache = self.caches[f"cache {self.made}"] = PieceCache(None, 1)
        cache.ceiling, self.made = cache.ceiling * self.remembers, self.made + 1

    def rooms(self):
        return dict.fromkeys(self.caches, self.room)

    def ask(self, messages):
        self.rounds += 1
        if self.rounds in self.losses:
            del self.caches[next(iter(messages))]
            if self.replaced:
                self.add()
        answers = {
            name: self.caches[name].answer(own) for name, own in messages.items() if name in self.caches
        }
        self.largest_answer = max(self.largest_answer, sum(map(len, answers.values())))
        return answers

    def wait_for_more(self, needed, since):
        return False


def spread_cli(*arguments, caches=None):
    link = caches or Shelves()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(session, "pool_at", lambda _, __, note, stop: contextlib.nullcontext(Pool(link, note)))
        return cli(*arguments, "--scheduler", "here")


def solved_both_ways(path, *flags, caches=None):
    """The logs of a local and of a spread solve, each of which the other way has verified."""
    local, spread = path.parent / "local", path.parent / "spread"
    done = cli("solve", path, "-o", local, "-q", *flags)
    assert done.code == 0, done.err
    done = spread_cli("solve", path, "-o", spread, "-q", *flags, caches=caches)
    assert done.code == 0, done.err
    for done in (cli("verify", path, spread), spread_cli("verify", path, local)):
        assert (done.code, "another" in done.err) == (0, False), done
    return read_log(local), read_log(spread)
