"""The inputs of a spread solve: the large arrays stay with the workers, and the rest is read here."""

import dataclasses
import operator
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from ncfista_cli.arrays import densified, is_spread
from ncfista_cli.data.cache import Loaded
from ncfista_cli.data.inputs import Inputs
from ncfista_cli.data.names import Labelled
from ncfista_cli.data.observations import NoEntries, Observations, Triplets
from ncfista_cli.data.origin import Origin, from_matrix
from ncfista_cli.data.readers import formats
from ncfista_cli.data.source import Findings, NotInParts, Purpose, Source
from ncfista_cli.data.spread import matrix
from ncfista_cli.data.spread.parts import Parts
from ncfista_cli.data.spread.ratings import Listing, ratings_matrix, spread_observations
from ncfista_cli.data.spread.remedy import remedy
from ncfista_cli.data.table import Table
from ncfista_cli.linalg.spread import Workers
from ncfista_cli.specs.references import Reference


@dataclasses.dataclass(frozen=True)
class _SpreadOrigin(Origin):
    source: Source
    workers: Workers
    # What has been read, since a caller may try several readings of one file.
    known: dict[object, tuple[Any, Findings]]

    def read(self, purpose: Purpose) -> Any:
        parts, found = Parts.of(self.source), self.source.found
        # An array is read in the same way whether or not it may have gaps.
        way = purpose if parts.extent.is_table or purpose == "table" else None
        if (key := (self.identity(), self.source.text_columns, way)) not in self.known:
            self.known[key] = self._content(parts, purpose), found
        content, first = self.known[key]
        found.warnings[:], found.columns[:] = first.warnings, first.columns
        return content

    def _content(self, parts: Parts, purpose: Purpose) -> Any:
        if purpose == "table":
            from ncfista_cli.data.spread.table import spread_table

            return spread_table(self.workers, parts, self.source, super().check_marks)
        head = formats.read(first := parts.head(), purpose)
        self.source.found.columns += first.found.columns
        if not isinstance(head, Triplets):
            return matrix.spread_matrix(self.workers, parts, head, self.source, purpose)
        listing = Listing(operator.methodcaller("read", purpose), [parts], [])
        duplicates = getattr(self.ref, "duplicates", None) or "error"
        seen, edges = spread_observations(self.workers, listing, self.source, duplicates, None)
        return Labelled(ratings_matrix(seen, edges), seen.row_ids, seen.col_ids)

    def check_entries(self, values: Any, **rules: bool) -> None:
        matrix.check_pieces(values, str(self), rules)

    def check_marks(self, values: Any, column: str | None = None) -> None:
        if is_spread(values):
            matrix.check_marks(values, self.source)

    def observations(
        self, collect: Callable[..., Triplets], duplicates: str, *others: Origin
    ) -> Observations:
        beside = [other for other in others if isinstance(other, _SpreadOrigin)][:2]
        parts = [Parts.of(origin.source) for origin in (self, *beside)]
        whole = [
            Origin(other.ref, other.source and other.source.portable()) for other in others[len(beside) :]
        ]
        shape = _matrix_shape(parts[0], bool(others)) if collect is from_matrix else None
        return spread_observations(
            self.workers, Listing(collect, parts, whole), self.source, duplicates, shape
        )[0]


def _matrix_shape(parts: Parts, has_mask: bool) -> tuple[int, int] | None:
    """None unless the entries go by their places in the file."""
    try:
        head = formats.read(parts.head(), "incomplete" if has_mask else "observed")
    except NoEntries:
        return None
    if (
        isinstance(head, Triplets)
        or head.values.ndim != 2
        or parts.extent.is_table
        or (head.has_ids and not has_mask)
    ):
        return None
    return parts.extent.rows, head.values.shape[1]


@dataclasses.dataclass(frozen=True)
class _ColumnOrigin(_SpreadOrigin):
    """A column or two of a large array. Workers pick them out, and they then come here."""

    check_entries, check_marks = Origin.check_entries, Origin.check_marks

    def read(self, purpose: Purpose) -> Any:
        content = super().read(purpose)
        if isinstance(content, Labelled):
            return dataclasses.replace(content, values=densified(content.values))
        return Table(
            content.name, tuple(map(content.fetched, content.columns)), content.row_names, content.has_header
        )


class SpreadInputs(Inputs):
    def __init__(self, base: Path, default_file: str | None, workers: Workers, keys: Collection[str]) -> None:
        """`keys` are those of the large arrays."""
        super().__init__(base, default_file)
        self.workers, self.keys = workers, keys
        self._known: dict[object, Any] = {}

    def aside(self) -> Inputs:
        other = SpreadInputs(self.base, self.default_file, self.workers, self.keys)
        other._known = self._known
        return other

    def settle(self) -> None:
        self._known.clear()

    def _origins(self, refs: list[Reference], key: str, wishes: dict[str, Any]) -> list[Origin]:
        origins = super()._origins(refs, key, wishes)
        if key not in self.keys:
            return [
                self._as(_ColumnOrigin, origin) if _picks_columns(origin) else origin for origin in origins
            ]
        # The fourth array of triplets is their shape.
        large, small = origins[:3], origins[3:]
        if refusal := next(filter(None, (_refusal(origin, key) for origin in large)), None):
            # Held-out data are often small, and may then come in any format.
            if key.startswith("problem.test"):
                return origins
            raise NotInParts(refusal)
        return [*(self._as(_SpreadOrigin, origin) for origin in large), *small]

    def _as(self, kind: type[_SpreadOrigin], origin: Origin) -> Origin:
        assert origin.source is not None
        return kind(origin.ref, origin.source, self.workers, self._known)

    def _obtained(self, origins: list[Origin], request: object, load: Callable[..., Any]) -> Loaded:
        if type(origins[0]) is not _SpreadOrigin:
            return super()._obtained(origins, request, load)
        return Loaded(load(*origins), None, 0, [origin.source.found for origin in origins if origin.source])


def _refusal(origin: Origin, key: str) -> str | None:
    """Why workers cannot read it in parts, and what to do about that."""
    if origin.source is None:
        return "inline data cannot be spread; store them in an HDF5 or Parquet file"
    try:
        Parts.of(origin.source)
    except NotInParts as cause:
        return f"{origin.source}: {cause}; {remedy(origin.source, may_be_ratings=key == 'problem.observed')}"
    return None


def _picks_columns(origin: Origin) -> bool:
    """Of an HDF5 array, which a local reader would first read whole."""
    if (
        origin.source is None
        or not origin.source.options.columns
        or formats.format_of(origin.source) != "hdf5"
    ):
        return False
    try:
        Parts.of(origin.source)
    except NotInParts:
        return False
    return True
