"""The workers of a spread solve, as the client sees them: it asks each for its part of a total."""

import functools
import math
import pickle
import time
import weakref
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ncfista_cli.cluster.piece_cache import Definition, Failure, PieceValues, RecipeKey, Request
from ncfista_cli.cluster.placement import placed
from ncfista_cli.data.memory import NotEnoughMemory, format_bytes
from ncfista_cli.errors import ClusterError, InputError
from ncfista_cli.linalg.spread import ByPiece, Division, Recipe, Workers, added

# A piece's temporaries must fit beside the data, and its result, a few rows' worth, must be small beside it.
_PIECE_BYTES, _PIECE_BYTES_A_COLUMN = 2**24, 512
_MOST_LOSSES_IN_A_ROW = 4


class Link(ABC):
    """The way to the caches. A cache's name is never used again once it is lost."""

    @abstractmethod
    def rooms(self) -> dict[str, float]:
        """The bytes of data that each cache can take."""

    @abstractmethod
    def ask(self, messages: dict[str, bytes]) -> dict[str, bytes]:
        """The answers of the caches that are still there."""

    @abstractmethod
    def wait_for_more(self, needed: float, since: float) -> bool:
        """Wait a little for more room, unless there is no hope. It has been short `since` this time."""


@dataclass
class _Knowledge:
    """The recipes that a cache has been sent, and those of them that cover all its present pieces."""

    sent: set[int] = field(default_factory=set)
    complete: set[int] = field(default_factory=set)


class Pool(Workers):
    def __init__(self, link: Link, note: Callable[[str], None]) -> None:
        self.link, self.note = link, note
        self.traffic = {"rounds": 0, "bytes_sent": 0, "bytes_received": 0, "lost_workers": 0}
        self._owners: weakref.WeakKeyDictionary[Division, list[str | None]] = weakref.WeakKeyDictionary()
        # What each placement was made for.
        self._bases: weakref.WeakKeyDictionary[Division, object] = weakref.WeakKeyDictionary()
        self._recipes: weakref.WeakValueDictionary[int, Recipe] = weakref.WeakValueDictionary()
        self._knowledge: dict[str, _Knowledge] = defaultdict(_Knowledge)

    def record(self) -> dict[str, Any]:
        return {"workers": len(self._knowledge), **self.traffic}

    def piece_count(self, n_bytes: float, width: int) -> int:
        workers = max(1, len(self.link.rooms()))
        return workers * max(
            1, math.ceil(n_bytes / max(_PIECE_BYTES, _PIECE_BYTES_A_COLUMN * width) / workers)
        )

    def total(self, recipe: Recipe) -> Any:
        waiting, parts = set(range(recipe.division.count)), []
        for _ in range(_MOST_LOSSES_IN_A_ROW):
            held: dict[Any, set[int]] = defaultdict(set)
            for piece, owner in enumerate(self._settled(recipe.division)):
                held[owner].add(piece)
            messages = {
                cache: self._request(cache, recipe, sorted(pieces & waiting), pieces)
                for cache, pieces in held.items()
                if pieces & waiting
            }
            answers = self.link.ask(messages)
            self.traffic["rounds"] += 1
            self.traffic["bytes_sent"] += sum(map(len, messages.values()))
            self.traffic["bytes_received"] += sum(map(len, answers.values()))
            for cache in filter(answers.__contains__, messages):
                parts.append(_opened(answers.pop(cache)))
                waiting -= held[cache]
            if not waiting:
                return functools.reduce(added, parts)
        raise ClusterError(
            f"workers died {_MOST_LOSSES_IN_A_ROW} times on the same rows of {recipe.division.name}, "
            "most likely for lack of memory; see their logs, and start more or larger ones"
        )

    def _settled(self, division: Division) -> list[str | None]:
        """The owner of each piece, once there is room for all."""
        since = time.monotonic()
        while True:
            rooms = self.link.rooms()
            if self._bases.get(division) == (rooms, division.n_bytes):
                return self._owners[division]
            for lost in self._knowledge.keys() - rooms.keys():
                del self._knowledge[lost]
                self.traffic["lost_workers"] += 1
                self.note(f"lost the worker {lost}; its rows are read again")
            before = self._owners.get(division) or [None] * division.count
            if (owners := placed(before, self._capacities(division, rooms))) is not None:
                break
            needed = division.n_bytes + sum(other.n_bytes for other in self._owners if other is not division)
            if not self.link.wait_for_more(needed, since):
                raise _shortage(division.name, needed, rooms, self.traffic["lost_workers"])
        for cache in {new for old, new in zip(before, owners, strict=True) if new and new != old}:
            self._knowledge[cache].complete.clear()
        self._owners[division], self._bases[division] = owners, (dict(rooms), division.n_bytes)
        return owners

    def _capacities(self, division: Division, rooms: dict[str, float]) -> dict[str, int]:
        left = dict(rooms)
        for other, owners in self._owners.items():
            for owner in owners if other is not division else ():
                if owner in left:
                    left[owner] -= other.n_bytes / other.count
        size = max(division.n_bytes / division.count, 1.0)
        return {cache: max(0, int(room / size)) for cache, room in left.items()}

    def _request(self, cache: str, task: Recipe, pieces: list[int], held: set[int]) -> bytes:
        knowledge, definitions = self._knowledge[cache], dict[int, Definition]()
        released = [key for key in knowledge.sent if key not in self._recipes]
        defined = self._defined(task, held, knowledge.complete, definitions)
        for keys in (knowledge.sent, knowledge.complete):
            keys.difference_update(released)
            keys.update(definitions)
        return pickle.dumps(Request(defined, pieces, held, definitions, released), protocol=5)

    def _defined(
        self, recipe: Recipe, held: set[int], known: set[int], new: dict[int, Definition]
    ) -> Definition:
        """For a cache that holds these pieces. The recipes that it needs and lacks go into `new`."""
        arguments = []
        for value in recipe.arguments:
            if isinstance(value, Recipe):
                if value.key not in known and value.key not in new:
                    self._recipes[value.key], new[value.key] = value, self._defined(value, held, known, new)
                value = RecipeKey(value.key)
            elif isinstance(value, ByPiece):
                value = PieceValues({piece: value.values[piece] for piece in held})
            arguments.append(value)
        return Definition(recipe.division.key, recipe.function, tuple(arguments), recipe.keep)


def _opened(answer: bytes) -> Any:
    reply = pickle.loads(answer)
    if not isinstance(reply, Failure):
        return reply
    if not isinstance(reply.error, InputError):
        reply.error.add_note(f"On a worker:\n{reply.trace}")
    raise reply.error


def _shortage(name: str, needed: float, rooms: dict[str, float], losses: int) -> Exception:
    if not rooms:
        cause = "every worker has gone" if losses else "the scheduler has no worker"
        return ClusterError(f"{cause}; start some with `dask worker`")
    room = format_bytes(sum(max(room, 0.0) for room in rooms.values()))
    cause = (
        f"{name} needs about {format_bytes(needed)} on the workers, but the {len(rooms)} "
        f"{'that remain' if losses else 'of them'} can take {room}; start more, or raise their memory limit"
    )
    return ClusterError(cause) if losses else NotEnoughMemory(cause)
