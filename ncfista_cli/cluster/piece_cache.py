"""One worker's pieces of spread data. It makes them from their recipes, and computes on them."""

import functools
import math
import pickle
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import psutil
from threadpoolctl import ThreadpoolController

from ncfista_cli.cluster import allocator
from ncfista_cli.data import memory
from ncfista_cli.linalg.parallel import kernel_threads
from ncfista_cli.linalg.spread import Keep, added, tagged
from ncfista_cli.version import __version__

# Shares of a worker's memory limit: for the data, with what is derived from them, and while reading. Dask
# kills a worker at 0.95.
DATA_SHARE, _CEILING, _MOST = 0.7, 0.78, 0.88


class RecipeKey(NamedTuple):
    """An argument that is the piece of another recipe."""

    key: int


class PieceValues(NamedTuple):
    """An argument with a value for each of this worker's pieces."""

    values: dict[int, Any]


class Definition(NamedTuple):
    division: int
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    keep: Keep


@dataclass(frozen=True)
class Request:
    task: Definition
    # Those to work on, and all that this worker is to hold of the task's division.
    pieces: list[int]
    held: set[int]
    definitions: dict[int, Definition]
    released: list[int]


@dataclass(frozen=True)
class Failure:
    error: Exception
    trace: str


class Greeting(NamedTuple):
    version: str
    # The bytes of data that it can take.
    room: float


class PieceCache:
    """Requests and replies are pickled here, so that their size is known and their arrays are aligned."""

    def __init__(self, limit: int | None, threads: int) -> None:
        self.definitions: dict[int, Definition] = {}
        self.values: dict[int, dict[int, Any]] = {}
        self.threads, self.limit, self._process = threads, limit, psutil.Process()
        self._blas = ThreadpoolController()
        used = self._resident()
        whole = min(limit or np.inf, used + memory.available_bytes())
        self.room, self.ceiling, self.most = DATA_SHARE * whole - used, _CEILING * whole, _MOST * whole

    def _resident(self, threshold: float = 0.0) -> int:
        """Above the `threshold` size, without what has been freed."""
        if self._process.memory_info().rss > threshold:
            allocator.give_back()
        return int(self._process.memory_info().rss)

    def greet(self, _: bytes) -> bytes:
        return pickle.dumps(Greeting(__version__, self.room))

    def answer(self, message: bytes) -> bytes:
        memory.process_limit = self.limit
        try:
            with kernel_threads(self.threads, self._blas), np.errstate(all="ignore"):
                reply = self._total(pickle.loads(message))
        except Exception as error:
            reply = Failure(error, traceback.format_exc())
        return pickle.dumps(reply, protocol=5)

    def _total(self, request: Request) -> Any:
        for key in request.released:
            del self.definitions[key]
            self.values.pop(key, None)
        self.definitions |= request.definitions
        for key, values in self.values.items():
            if self.definitions[key].division == request.task.division:
                for piece in values.keys() - request.held:
                    del values[piece]
        self._read_for(request.task, request.pieces)
        results = (tagged(self._made(request.task, piece), piece) for piece in request.pieces)
        return functools.reduce(added, results)

    def _read_for(self, task: Definition, pieces: list[int]) -> None:
        """Read all that is missing in one go, since a reader may have to scan its file."""
        for key in (argument.key for argument in task.arguments if isinstance(argument, RecipeKey)):
            missing = [piece for piece in pieces if piece not in self.values.get(key, ())]
            if missing and self.definitions[key].keep is Keep.READ:
                self._read(key, missing)
            elif missing:
                self._read_for(self.definitions[key], missing)

    def _read(self, key: int, pieces: list[int]) -> None:
        parts, *others = self.definitions[key].arguments
        found = self.definitions[key].function([parts.values[piece] for piece in pieces], *others)
        for piece, value in zip(pieces, found, strict=True):
            self.values.setdefault(key, {})[piece] = value
            # The size of some data shows only as they are read.
            if (used := self._resident(self.most)) > self.most and not self._has_room_for(math.inf):
                raise memory.NotEnoughMemory(
                    f"a worker has filled {memory.format_bytes(used)} with a part of its rows; "
                    "start more workers, or raise their memory limit"
                )

    def _made(self, definition: Definition, piece: int) -> Any:
        return definition.function(*(self._argument(argument, piece) for argument in definition.arguments))

    def _argument(self, argument: Any, piece: int) -> Any:
        if isinstance(argument, PieceValues):
            return argument.values[piece]
        return self._value(argument.key, piece) if isinstance(argument, RecipeKey) else argument

    def _value(self, key: int, piece: int) -> Any:
        definition, values = self.definitions[key], self.values.setdefault(key, {})
        if piece not in values and definition.keep is Keep.READ:
            self._read(key, [piece])
        if piece in values:
            return values[piece]
        value = self._made(definition, piece)
        if definition.keep is Keep.ALWAYS:
            self._drop_sources(definition, piece)
        if definition.keep is Keep.ALWAYS or (definition.keep is Keep.IF_ROOM and self._has_room_for(key)):
            values[piece] = value
        return value

    def _drop_sources(self, definition: Definition, piece: int) -> None:
        for key in (argument.key for argument in definition.arguments if isinstance(argument, RecipeKey)):
            self.values.get(key, {}).pop(piece, None)
            self._drop_sources(self.definitions[key], piece)

    def _has_room_for(self, key: float) -> bool:
        """Older values give way. They are mostly larger, as X is beside a working set, and less used."""
        for _ in range(2):
            if self._resident(self.ceiling) <= self.ceiling:
                return True
            older = [
                other
                for other, values in self.values.items()
                if other < key and values and self.definitions[other].keep is Keep.IF_ROOM
            ]
            if not older:
                return False
            self.values[min(older)].popitem()
        return self._resident(self.ceiling) <= self.ceiling
