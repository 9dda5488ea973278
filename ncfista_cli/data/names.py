"""Arrays with the names of their rows and columns, and the matching of names."""

import dataclasses
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ncfista_cli.arrays import Indices, Matrix, dense_columns, is_sparse
from ncfista_cli.data.ids import Ids
from ncfista_cli.errors import InputError


@dataclasses.dataclass(frozen=True)
class Labelled:
    """An array with the names that its file gives, or None. A vector's entries are its rows."""

    values: Any
    row_names: Ids | None = None
    col_names: Ids | None = None
    # The file, and the array or sheet in it, and the position there of each column, if some were chosen.
    origin: str | None = None
    positions: Sequence[int] | None = None
    # Whether observed entries go by these names, rather than by their indices.
    names_are_ids: bool = False

    @property
    def has_ids(self) -> bool:
        """As a pivot table has: a test set and predictions name rows and columns by its labels."""
        return self.names_are_ids and self.row_names is not None and self.col_names is not None

    def transposed(self) -> "Labelled":
        origin = self.origin and f"{self.origin} transposed"
        if self.values.ndim != 2:
            return dataclasses.replace(self, values=self.values.T)
        return Labelled(self.values.T, self.col_names, self.row_names, origin, None, self.names_are_ids)

    def take_columns(self, columns: Sequence[int]) -> "Labelled":
        kept = list(columns)
        return dataclasses.replace(
            self,
            values=self.values.tocsr()[:, kept] if is_sparse(self.values) else self.values.take(kept, axis=1),
            col_names=None if self.col_names is None else self.col_names[kept],
            positions=kept if self.positions is None else [self.positions[k] for k in kept],
        )


def target_columns(X: Labelled, y: Labelled) -> list[int]:
    """The columns of X that are the vector y: the same column of one file, or a copy under the same name."""
    found = set()
    if X.origin and X.origin == y.origin and y.positions:
        in_file = X.positions or range(X.values.shape[1])
        found |= {k for k, position in enumerate(in_file) if position == y.positions[0]}
    if X.col_names is not None and y.col_names is not None and y.values.dtype.kind == "f":
        for k in np.flatnonzero(X.col_names.astype(str) == str(y.col_names[0])).tolist():
            column = dense_columns(X.values, np.array([k]))
            # In sorted order, since two files may list the rows differently.
            if np.array_equal(np.sort(column, axis=None), np.sort(y.values), equal_nan=True):
                found.add(k)
    return sorted(found)


@dataclasses.dataclass(frozen=True)
class Match:
    # For each wanted name, its position among the given ones, or -1.
    positions: Indices
    missing: list[str]
    extra: list[str]
    # Wanted names that occur twice on either side, unless the two lists are the same.
    repeated: list[str]
    # Pairs that differ only in case or blanks, and are treated as different names.
    twins: list[tuple[str, str]]

    def require(self, what: str, where: object) -> list[str]:
        """Refuse missing or repeated names, and return the warnings. `what` is "column" or "row"."""
        warnings = [twins_warning(self.twins, f"{what} names")] if self.twins else []
        faults = [f"lacks the {what}(s) {listed(self.missing)}"] if self.missing else []
        if self.repeated:
            faults.append(f"cannot be matched by name, as {listed(self.repeated)} names several {what}s")
        if faults:
            others = [f"it has {listed(self.extra)} besides"] if self.extra else []
            raise InputError(f"{where}: " + "; ".join(faults + (warnings or others)))
        if self.extra:
            warnings.append(f"the {what}(s) {listed(self.extra)} have no match, and are left out")
        return [f"{where}: {warning}" for warning in warnings]


def match_names(wanted: Iterable[object], given: Iterable[object]) -> Match:
    """Where each wanted name stands among the given ones. Names match as text, exactly."""
    ours, theirs = list(map(str, wanted)), list(map(str, given))
    places, needed, offered = {name: k for k, name in enumerate(theirs)}, Counter(ours), Counter(theirs)
    is_same = ours == theirs
    return Match(
        np.arange(len(ours)) if is_same else np.array([places.get(name, -1) for name in ours], np.int64),
        [name for name in needed if name not in offered],
        [name for name in offered if name not in needed],
        [] if is_same else [name for name, count in needed.items() if max(count, offered[name]) > 1],
        near_twins(ours + theirs),
    )


def order_by_name(
    ours: Any, theirs: Any, noun: str, where: object, warn: Callable[[str], None]
) -> Indices | None:
    """Where each of our names stands among as many of theirs. None if the present order holds."""
    if ours is None or theirs is None or len(ours) != len(theirs):
        return None
    match = match_names(ours, theirs)
    if match.missing and (_only_count(ours) or _only_count(theirs)):
        return None
    if set(match.missing) == set(map(str, ours)):
        warn(f"its names are not those of the {noun}s ({listed(ours.tolist(), 3)}), so the order decides")
        return None
    try:
        match.require(noun, where)
    except InputError as error:
        raise InputError(f"{error}; correct the names, or remove them to go by position") from None
    return None if np.array_equal(match.positions, np.arange(len(theirs))) else match.positions


def reordered(values: Matrix, order: Indices, axis: int) -> Matrix:
    if is_sparse(values):
        return (values[:, order] if axis else values[order]).sorted_indices()
    return values.take(order, axis)


def _only_count(names: Any) -> bool:
    """As pandas numbers what has no name from 0, and R from 1."""
    return any(list(map(str, names)) == [str(k + first) for k in range(len(names))] for first in (0, 1))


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


def listed(names: Sequence[object], most: int = 8) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(str(name)[:60]) for name in names[:most]) + more
