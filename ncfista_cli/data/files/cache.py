"""Loaded data, kept so that a process that solves many problems reads each file once."""

import gc
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

from ncfista_cli.data.diagnostics import Diagnostic
from ncfista_cli.data.files.digest import Digest
from ncfista_cli.data.memory import available_bytes
from ncfista_cli.data.schema import Schema

MAX_ENTRIES = 16


@dataclass(frozen=True)
class Loaded:
    value: Any
    digest: Digest
    n_bytes: int
    schema: Schema | None
    diagnostics: list[Diagnostic]


_entries: dict[Hashable, Loaded] = {}
_lock = threading.Lock()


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
