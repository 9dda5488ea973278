"""The names of a sweep's runs, as in `ratings+mu=0.5+seed=3+1f0c9a2e`.

A name depends on the run's own problem file and grid values alone, so it outlasts changes to the rest of the
grid. The hash at its end keeps apart runs whose readable parts coincide, if only by case.
"""

import hashlib
import json
import re
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

_SEPARATOR = "+"
_HASH = re.compile(r"\+[0-9a-f]{8}$")
_LONGEST_PART, _LONGEST_NAME = 32, 120


def _whole_floats_as_integers(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _whole_floats_as_integers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_whole_floats_as_integers(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value


def as_text(value: Any) -> str:
    """The same text for the same setting, however it was spelt: 1, 1.0 and 1e0 are one value."""
    return value if isinstance(value, str) else json.dumps(_whole_floats_as_integers(value), sort_keys=True)


def digest(value: Any) -> str:
    return hashlib.sha256(as_text([value]).encode()).hexdigest()


def _slug(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.-]+", "_", text).strip("_")[:_LONGEST_PART]


def run_name(problem: str, point: dict[str, Any]) -> str:
    """`problem` is the path as the sweep file gives it."""
    path = PurePath(problem)
    # `ncfista generate` calls every problem file the same, and only the folder tells them apart.
    title = path.parent.name if path.stem == "problem" else path.stem
    parts = [_slug(title).lstrip(".-") or "problem"]
    for key, value in sorted(point.items()):
        short_key = re.sub(r"^(problem|solver)\.", "", key)
        parts.append(f"{_slug(short_key)}={_slug(as_text(value))}")
    readable = _SEPARATOR.join(parts)[:_LONGEST_NAME]
    return f"{readable}{_SEPARATOR}{digest([path.as_posix(), point])[:8]}"


def short_labels(names: Sequence[str]) -> list[str]:
    """Of each name, the parts that not all share. Names that no sweep gave stay as they are."""
    if not all(map(_HASH.search, names)):
        return list(names)
    split = [name.split(_SEPARATOR)[:-1] for name in names]
    shared = set.intersection(*map(set, split)) if len(split) > 1 else set()
    labels = [" ".join(part for part in parts if part not in shared) for parts in split]
    return labels if len(set(labels)) == len(labels) else list(names)
