"""Loads what the references in a problem file point at, and keeps a record of it."""

import dataclasses
import functools
import hashlib
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, Indices, Matrix
from ncfista_cli.data.cache import Loaded, cached, sealed
from ncfista_cli.data.checksum import checksum
from ncfista_cli.data.ids import Ids
from ncfista_cli.data.locations import source_of
from ncfista_cli.data.names import Labelled
from ncfista_cli.data.numeric import as_dense, as_vector
from ncfista_cli.data.observations import Observations, Triplets
from ncfista_cli.data.origin import (
    Origin,
    as_matrix,
    as_scalar,
    as_stored,
    from_matrix,
    from_triplets,
    labels_in,
    pairs_in,
    reshaped,
)
from ncfista_cli.data.readers import formats
from ncfista_cli.data.readers.model import Model, read_model
from ncfista_cli.data.source import Purpose, TextCellError
from ncfista_cli.data.table import Table
from ncfista_cli.errors import InputError
from ncfista_cli.specs.references import Reference, TripletsRef, as_observed, as_reference


@dataclasses.dataclass(frozen=True)
class Description:
    """What was read for one key. Only a table has `columns`: each name, and what became of that column."""

    shape: list[int]
    columns: list[tuple[str, str]]


class Inputs:
    """Reads references relative to `base`. `key` is the dotted key that messages name, as in `problem.A`.

    Numbers come back as finite, C-contiguous float64. Arrays are shared between runs, and so read-only.
    """

    def __init__(self, base: Path, default_file: str | None = None) -> None:
        self.base, self.default_file = base, default_file
        self.records: list[dict[str, Any]] = []
        self.descriptions: dict[str, Description] = {}
        # What the readers decided on their own: `notes` are facts, and `warnings` need a look.
        self.notes: list[str] = []
        self.warnings: list[str] = []
        # With links left in place, so that pointing one elsewhere shows as a change.
        self.files: set[Path] = set()
        # Time spent reading, which the run log keeps apart from solving.
        self.seconds = 0.0
        # By key, what gives its checksum. Only a run that may go on elsewhere needs one.
        self._checksums: dict[str, Callable[[], str | None]] = {}

    def array(self, ref: Any, key: str, *, allow_inf: bool = False) -> Matrix:
        """An ndarray with any number of axes, or a CSR array if it is stored sparse."""
        return self.labelled_array(ref, key, allow_inf=allow_inf).values

    def dense(self, ref: Any, key: str, *, allow_inf: bool = False) -> Array:
        dense: Array = self._numbers(ref, key, as_dense, allow_inf=allow_inf).values
        return dense

    def matrix(self, ref: Any, key: str, *, nonnegative: bool = False) -> Matrix:
        return self.labelled_matrix(ref, key, nonnegative=nonnegative).values

    def vector(self, ref: Any, key: str, *, allow_inf: bool = False) -> Array:
        vector: Array = self._numbers(ref, key, as_vector, allow_inf=allow_inf).values
        return vector

    def scalar(self, ref: Any, key: str) -> float:
        return float(self._numbers(ref, key, as_scalar).values)

    def labelled_array(
        self,
        ref: Any,
        key: str,
        *,
        allow_inf: bool = False,
        allow_missing: bool = False,
        like: Mapping[str, Any] | None = None,
    ) -> Labelled:
        """`like` is the record of the training data, whose numbering and width a libsvm file then follows."""
        numbering = (like.get("first_index"), like["shape"][-1]) if like else None
        return self._numbers(ref, key, as_stored, numbering, allow_inf=allow_inf, allow_nan=allow_missing)

    def labelled_matrix(
        self, ref: Any, key: str, *, nonnegative: bool = False, allow_missing: bool = False
    ) -> Labelled:
        """With `allow_missing`, a gap is NaN."""
        return self._numbers(ref, key, as_matrix, nonnegative=nonnegative, allow_nan=allow_missing)

    def labelled_vector(
        self, ref: Any, key: str, *, allow_missing: bool = False, allow_text: bool = False
    ) -> Labelled:
        """With `allow_text`, labels that are no numbers come back as text, in which a gap is ""."""
        if not allow_text:
            return self._numbers(ref, key, as_vector, allow_nan=allow_missing)
        labels: Labelled = self._load(
            [as_reference(ref)],
            key,
            ("labels", allow_missing),
            lambda origin: labels_in(origin, allow_missing),
        )
        return labels

    def table(self, ref: Any, key: str, *, text: Iterable[str] = ()) -> Table:
        """Named, typed columns, with gaps. Those in `text` stay text, whatever they look like."""

        def load(origin: Origin) -> Table:
            table: Table = origin.read("table")
            for column in table.columns:
                if column.kind == "number" and column.role == "data":
                    origin.check_marks(column.values, column.name)
            return table

        table: Table = self._load([as_reference(ref)], key, "table", load, text_columns=tuple(text))
        return table

    def model(self, ref: Any, key: str) -> Model:
        """A QPS, MPS or LP file."""

        def load(origin: Origin) -> Model:
            if origin.source is None:
                raise InputError("expected the name of a QPS, MPS or LP file")
            return read_model(origin.source)

        model: Model = self._load([as_reference(ref)], key, "model", load)
        return model

    def warn(self, key: str, warnings: Iterable[str]) -> None:
        """Add a caller's warnings, such as those from matching names, to the readers' own."""
        _extend(self.warnings, key, warnings)

    def aside(self) -> "Inputs":
        """For a look at some data that leaves no record here."""
        return Inputs(self.base, self.default_file)

    def forget(self, key: str) -> None:
        """Drop what is known of this key, before it is read in another way."""
        self.records[:] = [record for record in self.records if record["key"] != key]
        self.descriptions.pop(key, None)
        for messages in (self.notes, self.warnings):
            messages[:] = [message for message in messages if not message.startswith(f"{key}: ")]

    def note_order(self, key: str, positions: Indices, count: int = 0) -> None:
        """Make a reordering, or a choice among `count`, part of the hash, which else covers only values."""
        if np.array_equal(positions, np.arange(count or len(positions))):
            return
        order, before = positions.astype("<i8").tobytes(), self._checksums.get(key, lambda: None)

        def with_order(digest: str | None) -> str | None:
            return digest and hashlib.sha256(digest.encode() + order).hexdigest()

        self._checksums[key] = lambda: with_order(before())
        for record in (record for record in self.records if record["key"] == key):
            record |= {name: with_order(record[name]) for name in ("sha256", "checksum") if name in record}

    def digest(self, record: Mapping[str, Any], is_portable: bool) -> str:
        """Of one of our records. A portable one is the same for a local and a spread run."""
        if is_portable and (found := self._checksums[record["key"]]()):
            return f"checksum:{found}"
        return f"sha256:{record['sha256']}"

    def has_read(self, earlier: Mapping[str, Any]) -> bool:
        """Whether our latest reading found the same data as the run of this record."""
        kind = "checksum" if earlier.get("checksum") else "sha256"
        return self.digest(self.records[-1], kind == "checksum") == f"{kind}:{earlier.get(kind)}"

    def has_names_of(self, earlier: Iterable[Mapping[str, Any]]) -> bool:
        """Whether rows and columns are named as in the run of these records, so far as they tell."""
        ours = {record["key"]: record["names"] for record in self.records}
        return all(ours.get(record["key"]) == record["names"] for record in earlier if "names" in record)

    def settle(self) -> None:
        """Nothing more will be read."""

    def observations(
        self, ref: Any, key: str, *, mask: Any = None, duplicates: str = "error"
    ) -> Observations:
        """The observed entries. `duplicates` inside the reference takes precedence over the argument."""
        ref = as_observed(ref)
        duplicates = getattr(ref, "duplicates", None) or duplicates
        if isinstance(ref, TripletsRef):
            if mask is not None:
                raise InputError(f"{key}: triplets already say which entries are observed; remove `mask`")
            refs = [ref.rows, ref.cols, ref.values, *([] if ref.shape is None else [ref.shape])]
        else:
            refs = [ref, *([] if mask is None else [as_reference(mask)])]
        collect: Callable[..., Triplets] = from_triplets if isinstance(ref, TripletsRef) else from_matrix

        def load(*origins: Origin) -> Observations:
            seen = origins[0].observations(collect, duplicates, *origins[1:])
            origins[0].check_marks(seen.values)
            return seen

        seen: Observations = self._load(refs, key, (collect, duplicates), load)
        return seen

    def pairs(self, ref: Any, key: str) -> tuple[Ids, Ids]:
        """The row ids and the column ids of a table, in the order of its lines."""
        pairs: tuple[Ids, Ids] = self._load([as_observed(ref)], key, "pairs", pairs_in)
        return pairs

    def _numbers(
        self, ref: Any, key: str, shaped: Callable[[Any, object], Any], numbering: Any = None, **rules: bool
    ) -> Labelled:
        def load(origin: Origin) -> Labelled:
            purpose: Purpose = "vector" if shaped is as_vector else "array"
            has_gaps = rules.get("allow_nan") and not (
                origin.source and formats.format_of(origin.source) == "libsvm"
            )
            content = reshaped(origin.labelled("incomplete" if has_gaps else purpose), shaped, origin)
            origin.check_entries(content.values, **rules)
            if has_gaps:
                origin.check_marks(content.values)
            return content

        request = (shaped, *sorted(rule for rule, is_set in rules.items() if is_set))
        content: Labelled = self._load([as_reference(ref)], key, request, load, numbering=numbering)
        return content

    def _origins(self, refs: list[Reference], key: str, wishes: dict[str, Any]) -> list[Origin]:
        located = ((ref, source_of(ref, self.base, self.default_file)) for ref in refs)
        return [Origin(ref, source and dataclasses.replace(source, **wishes)) for ref, source in located]

    def _obtained(self, origins: list[Origin], request: object, load: Callable[..., Any]) -> Loaded:
        found = [origin.source.found for origin in origins if origin.source]

        def seal() -> Loaded:
            return sealed(load(*origins), found)

        return cached((request, *(origin.identity() for origin in origins)), seal) if found else seal()

    def _load(
        self, refs: list[Any], key: str, request: object, load: Callable[..., Any], **wishes: Any
    ) -> Any:
        began = time.perf_counter()
        try:
            origins = self._origins(refs, key, wishes)
            sources = [origin.source for origin in origins if origin.source]
            loaded = self._obtained(origins, (request, *wishes.values()), load)
        except InputError as error:
            kind = TextCellError if isinstance(error, TextCellError) else InputError
            raise kind(f"{key}: {error}") from None
        except MemoryError:
            raise InputError(f"{key}: the data do not fit in the memory available to this job") from None
        self.files.update(path.absolute() for origin in origins for path in origin.files())
        value = loaded.value
        held = value.values if isinstance(value, Labelled) else value
        shape = [len(held[0]), 2] if isinstance(held, tuple) else [int(n) for n in held.shape]
        record: dict[str, Any] = {
            "key": key,
            "file": str(sources[0].path.resolve()) if sources else None,
            "dataset": sources[0].dataset if sources else None,
            "shape": shape,
            "sha256": loaded.sha256,
            "names": _names_digest(value),
        }
        self._checksums[key] = functools.cache(lambda: checksum(value))
        if loaded.sha256 is None:
            record["checksum"] = digest = checksum(value)
            self._checksums[key] = lambda: digest
        for found in loaded.found:
            _extend(self.notes, key, found.notes)
            _extend(self.warnings, key, found.warnings)
            if found.first_index is not None:
                record["first_index"] = found.first_index
        self.descriptions[key] = Description(shape, list(loaded.found[0].columns) if sources else [])
        if record not in self.records:
            self.records.append(record)
        self.seconds += time.perf_counter() - began
        return value


def _names_digest(value: Any) -> str | None:
    """Of the names that label a solution, and that the hash of the values leaves out."""
    sides = [getattr(value, side, None) for side in ("row_names", "col_names")]
    if all(names is None for names in sides):
        return None
    digest = hashlib.sha256()
    for names in sides:
        digest.update(b"|" if names is None else np.asarray(names).astype(str).tobytes() + b"|")
    return digest.hexdigest()[:16]


def _extend(messages: list[str], key: str, added: Iterable[str]) -> None:
    messages += [message for text in dict.fromkeys(added) if (message := f"{key}: {text}") not in messages]
