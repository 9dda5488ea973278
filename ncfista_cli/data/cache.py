"""Loaded data, kept so that a process that solves many problems reads each file once."""

import gc
import hashlib
import json
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ncfista_cli.data.memory import available_bytes
from ncfista_cli.data.names import Labelled
from ncfista_cli.data.source import Findings
from ncfista_cli.data.table import Table

MAX_ENTRIES = 16


@dataclass(frozen=True)
class Loaded:
    value: Any
    # None for spread data.
    sha256: str | None
    n_bytes: int
    found: list[Findings]


_entries: dict[Hashable, Loaded] = {}
_lock = threading.Lock()


def _arrays(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        return [value]
    if isinstance(value, Labelled):
        # Names stay out of the hash, so that it is the same for the same numbers in any format.
        return _arrays(value.values)
    if isinstance(value, Table):
        names = json.dumps([(column.name, column.levels) for column in value.columns])
        return [np.frombuffer(names.encode(), np.uint8), *(column.values for column in value.columns)]
    if hasattr(value, "indptr"):
        return [np.array(value.shape), value.indptr, value.indices, value.data]
    return list(value if isinstance(value, tuple) else vars(value).values())


def sealed(value: Any, found: list[Findings]) -> Loaded:
    """Make the arrays in `value` read-only, as they are shared from now on, and hash their content."""
    digest = hashlib.sha256()
    arrays = _arrays(value)
    for array in arrays:
        array.flags.writeable = False
        digest.update(f"{array.dtype.str}{array.shape}".encode())
        digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return Loaded(value, digest.hexdigest(), sum(array.nbytes for array in arrays), found)


def cached(identity: Hashable, load: Callable[[], Loaded]) -> Loaded:
    with _lock:
        if identity not in _entries:
            _make_room()
        # Taking an entry out and putting it back keeps the least recently used one first.
        _entries[identity] = loaded = _entries.pop(identity, None) or load()
        return loaded


def clear() -> None:
    with _lock:
        _entries.clear()
    gc.collect()


def _make_room() -> None:
    held = sum(entry.n_bytes for entry in _entries.values())
    allowed = (held + available_bytes()) // 4 if held else 0
    while len(_entries) >= MAX_ENTRIES or held > allowed:
        held -= _entries.pop(next(iter(_entries))).n_bytes
