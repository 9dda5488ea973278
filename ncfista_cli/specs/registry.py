"""Named types, imported only when a file names them."""

import importlib
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

from ncfista_cli.errors import InputError, suggestion

T = TypeVar("T")


def _key(name: str) -> str:
    return name.strip().lower().replace("-", "_")


class Registry(Generic[T]):
    """Maps a `type` name to its class. Built-in entries are given as "module:attribute"."""

    def __init__(self, noun: str, builtin: dict[str, str], *, pluggable: bool = False) -> None:
        self.noun = noun
        self._advice = " (a type of your own needs --plugin FILE)" if pluggable else ""
        self._builtin = builtin
        self._added: dict[str, type[T]] = {}
        # Called before a name is declared unknown, so start-up never scans installed packages.
        self.discover: Callable[[], None] = lambda: None

    def add(self, name: str, entry: type[T]) -> None:
        if _key(name) in self._builtin:
            raise InputError(f"'{name}' is a built-in {self.noun}; give the plugin another name")
        self._added[_key(name)] = entry

    def __iter__(self) -> Iterator[str]:
        self.discover()
        return iter([*self._builtin, *self._added])

    def __contains__(self, name: str) -> bool:
        key = _key(name)
        return key in self._builtin or key in self._added or key in list(self)

    def name_of(self, name: str) -> str:
        """The registered spelling of a name that may differ in case or in - for _."""
        key = _key(name)
        if key not in self:
            raise InputError(f"unknown {self.noun} '{name}'; {suggestion(key, self)}{self._advice}")
        return key

    def __getitem__(self, name: str) -> type[T]:
        key = self.name_of(name)
        if key in self._added:
            return self._added[key]
        module, attribute = self._builtin[key].split(":")
        entry: type[T] = getattr(importlib.import_module(module), attribute)
        return entry
