"""The classes that a checkpoint may hold.

A checkpoint names its classes by these tags and stores their fields by name, so both belong to the file
format: a field may be added with a default, and a renamed one must be listed. The state of a strategy of
`auto` is the exception. It may change or go, and the run then continues from its best point. Such a
state takes a new tag if its fields keep their names but change their meaning.
"""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

CLASSES: dict[str, type] = {}
TAGS: dict[type, str] = {}
# By tag: the present name of each field that an earlier release stored under another.
RENAMED: dict[str, dict[str, str]] = {}


def storable(tag: str, renamed: dict[str, str] | None = None) -> Callable[[type[T]], type[T]]:
    """Admit a dataclass whose fields are numbers, text, arrays, lists, tuples, dicts or storables."""

    def register(cls: type[T]) -> type[T]:
        if CLASSES.setdefault(tag, cls) is not cls:
            raise TypeError(f"the checkpoint tag '{tag}' is taken")
        TAGS[cls], RENAMED[tag] = tag, renamed or {}
        return cls

    return register
