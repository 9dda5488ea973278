"""Shelves in this process, which stand in for Dask's workers where a test is about the mathematics."""

import contextlib

import pytest

from ncfista_cli.cluster import session
from ncfista_cli.cluster.pool import Link, Pool
from ncfista_cli.cluster.shelf import Shelf
from tests.support import cli, read_log


class Shelves(Link):
    """`losses` names the rounds in which a shelf goes; with `replaced`, a fresh one comes for each."""

    def __init__(self, count=3, room=1e12, losses=(), replaced=False, remembers=True):
        self.room, self.losses, self.replaced, self.remembers = room, set(losses), replaced, remembers
        self.shelves, self.made, self.rounds, self.largest_answer = {}, 0, 0, 0
        for _ in range(count):
            self.add()

    def add(self):
        shelf = self.shelves[f"shelf {self.made}"] = Shelf(None, 1)
        shelf.ceiling, self.made = shelf.ceiling * self.remembers, self.made + 1

    def rooms(self):
        return dict.fromkeys(self.shelves, self.room)

    def ask(self, messages):
        self.rounds += 1
        if self.rounds in self.losses:
            del self.shelves[next(iter(messages))]
            if self.replaced:
                self.add()
        answers = {
            name: self.shelves[name].answer(own) for name, own in messages.items() if name in self.shelves
        }
        self.largest_answer = max(self.largest_answer, sum(map(len, answers.values())))
        return answers

    def wait_for_more(self, needed, since):
        return False


def spread_cli(*arguments, shelves=None):
    link = shelves or Shelves()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(session, "pool_at", lambda _, __, note, stop: contextlib.nullcontext(Pool(link, note)))
        return cli(*arguments, "--scheduler", "here")


def solved_both_ways(path, *flags, shelves=None):
    """The logs of a local and of a spread solve, each of which the other way has verified."""
    local, spread = path.parent / "local", path.parent / "spread"
    done = cli("solve", path, "-o", local, "-q", *flags)
    assert done.code == 0, done.err
    done = spread_cli("solve", path, "-o", spread, "-q", *flags, shelves=shelves)
    assert done.code == 0, done.err
    for done in (cli("verify", path, spread), spread_cli("verify", path, local)):
        assert (done.code, "another" in done.err) == (0, False), done
    return read_log(local), read_log(spread)
