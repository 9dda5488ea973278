"""The one way to match names: of rows, of columns, of features, of variables and of constraints."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ncfista_cli.arrays import Indices
from ncfista_cli.data.diagnostics import Remedy, Reporter, listed


def align(wanted: Any, given: Any, noun: str, about: Reporter, *, strict: bool = False) -> Indices | None:
    """Where each wanted name stands among the given ones, or None if the order must decide.

    Names match as text, exactly. A missing or repeated name is an error, and an extra one gets a warning.
    So does a pairing by position where names were given. That takes place if no name matches, or if one
    side is merely numbered. With `strict`, both must hold.
    """
    if given is None:
        return None
    theirs = [str(name) for name in given]
    if wanted is None:
        if not _are_numbered(theirs):
            about.warn(f"its names ({listed(theirs, 3)}) have none to be matched with, so the order decides")
        return None
    ours = [str(name) for name in wanted]
    if ours == theirs:
        return np.arange(len(ours))
    needed, offered = Counter(ours), Counter(theirs)
    missing, extra = [n for n in needed if n not in offered], [n for n in offered if n not in needed]
    twins = near_twins(missing + extra)
    if missing and len(ours) == len(theirs):
        are_unrelated = len(missing) == len(needed) and not twins
        is_ours_numbered, is_theirs_numbered = _are_numbered(ours), _are_numbered(theirs)
        if is_theirs_numbered and (is_ours_numbered or not strict):
            return None
        signs = are_unrelated, is_ours_numbered or is_theirs_numbered
        if all(signs) if strict else any(signs):
            about.warn(f"its names are not those of the {noun}s ({listed(ours, 3)}), so the order decides")
            return None
    advice = Remedy("correct the names, or remove them to go by position")
    if missing:
        besides = f"; it has {listed(extra)} besides" if extra else ""
        hint = f"; {twins_warning(twins, 'names')}" if twins else besides
        raise about.fault(f"lacks the {noun}(s) {listed(missing)}{hint}", None, advice)
    if repeated := [name for name, count in needed.items() if max(count, offered[name]) > 1]:
        raise about.fault(
            f"cannot be matched by name, as {listed(repeated)} names several {noun}s", None, advice
        )
    if extra:
        about.warn(f"the {noun}(s) {listed(extra)} have no match, and are left out")
    places = {name: k for k, name in enumerate(theirs)}
    return np.array([places[name] for name in ours], np.int64)


def find(name: str, names: Sequence[str]) -> list[int]:
    """The positions of a name that the user has typed: as it is, or else in another letter case."""
    exact = [k for k, other in enumerate(names) if other == name]
    return exact or [k for k, other in enumerate(names) if other.casefold() == name.casefold()]


def share_a_name(ours: Any, theirs: Any) -> bool:
    if ours is None or theirs is None:
        return False
    return not {_folded(str(name)) for name in ours}.isdisjoint(_folded(str(name)) for name in theirs)


def _are_numbered(names: list[str]) -> bool:
    """Whether the names only count the places, as pandas does from 0 and R from 1."""
    return any(all(name == str(k) for k, name in enumerate(names, first)) for first in (0, 1))


def _folded(name: str) -> str:
    return "".join(name.casefold().split())


def near_twins(names: Iterable[str]) -> list[tuple[str, str]]:
    """The pairs of names that differ only in case, blanks, a last full stop or a Unicode form."""
    first: dict[str, str] = {}
    pairs = (
        (first.setdefault(_folded(unicodedata.normalize("NFKC", name)).rstrip("."), name), name)
        for name in dict.fromkeys(names)
    )
    return [(earlier, name) for earlier, name in pairs if earlier != name]


def twins_warning(twins: list[tuple[str, str]], what: str) -> str:
    (one, other), more = twins[0], f", as do {len(twins) - 1:,} more pair(s)" if len(twins) > 1 else ""
    how = "differ only in case or blanks" if _folded(one) == _folded(other) else "look almost alike"
    return f"the {what} {one!r} and {other!r} {how}{more}"
