"""Loads what the references in a problem file point at, and keeps a record of it."""

import time
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, Indices, Matrix
from ncfista_cli.data import load
from ncfista_cli.data.align import align
from ncfista_cli.data.arrays.checks import as_dense, as_matrix, as_scalar, check_entries, warn_of_missing_code
from ncfista_cli.data.arrays.ids import Ids
from ncfista_cli.data.arrays.labelled import Labelled, Rows
from ncfista_cli.data.arrays.observations import Observations
from ncfista_cli.data.diagnostics import DataError, Diagnostic, Reporter, sentences
from ncfista_cli.data.files.cache import Loaded, cached
from ncfista_cli.data.files.digest import Digest, arrays_in
from ncfista_cli.data.files.locate import files_of, identity_of, source_of
from ncfista_cli.data.files.source import Purpose, Source
from ncfista_cli.data.readers.models import read_model
from ncfista_cli.data.readers.models.model import Model
from ncfista_cli.data.schema import Schema
from ncfista_cli.data.spread.reading import with_workers
from ncfista_cli.errors import InputError
from ncfista_cli.linalg.spread import Workers
from ncfista_cli.specs.references import TripletsRef, as_observed, as_reference


class Inputs:
    """Reads references relative to `base`. `key` is the dotted key that messages name, as in `problem.A`.

    Numbers come back as finite, C-contiguous float64. Arrays are shared between runs, and so read-only.
    """

    def __init__(
        self,
        base: Path,
        default_file: str | None = None,
        stored: Mapping[str, Schema] = {},
        workers: Workers | None = None,
        spread_keys: Collection[str] = (),
    ) -> None:
        """`stored` are the schemas of an earlier run. The arrays of `spread_keys` stay with the workers."""
        self.base, self.default_file, self.stored = base, default_file, stored
        self.workers, self.spread_keys = workers, spread_keys
        # By key: where it came from, its hashes, and how it was read.
        self.sources: dict[str, Source] = {}
        self.digests: dict[str, Digest] = {}
        self.schemas: dict[str, Schema] = {}
        self.diagnostics: list[Diagnostic] = []
        # With links left in place, so that pointing one elsewhere shows as a change.
        self.files: set[Path] = set()
        # Time spent reading, which the run log keeps apart from solving.
        self.seconds = 0.0

    @property
    def warnings(self) -> list[str]:
        return sentences(self.diagnostics, "warning")

    @property
    def notes(self) -> list[str]:
        return sentences(self.diagnostics, "note")

    def about(self, key: str) -> Reporter:
        return Reporter(diagnostics=self.diagnostics, key=key)

    def array(self, ref: Any, key: str, *, allow_inf: bool = False) -> Matrix:
        """An ndarray with any number of axes, or a CSR array if it is stored sparse."""
        return self.labelled_array(ref, key, allow_inf=allow_inf).values

    def dense(self, ref: Any, key: str, *, allow_inf: bool = False) -> Array:
        dense: Array = self.labelled_dense(ref, key, allow_inf=allow_inf).values
        return dense

    def matrix(self, ref: Any, key: str, *, nonnegative: bool = False) -> Matrix:
        return self.labelled_matrix(ref, key, nonnegative=nonnegative).values

    def vector(self, ref: Any, key: str, *, allow_inf: bool = False) -> Array:
        vector: Array = self._numbers(ref, key, "vector", None, allow_inf=allow_inf).values
        return vector

    def scalar(self, ref: Any, key: str) -> float:
        return float(self._numbers(ref, key, "array", as_scalar).values)

    def labelled_array(self, ref: Any, key: str, *, allow_inf: bool = False) -> Labelled:
        return self._numbers(ref, key, "array", None, allow_inf=allow_inf)

    def labelled_dense(self, ref: Any, key: str, *, allow_inf: bool = False) -> Labelled:
        return self._numbers(ref, key, "array", as_dense, allow_inf=allow_inf)

    def labelled_matrix(
        self, ref: Any, key: str, *, nonnegative: bool = False, allow_missing: bool = False
    ) -> Labelled:
        """With `allow_missing`, a missing entry is NaN."""
        purpose: Purpose = "incomplete" if allow_missing else "array"
        return self._numbers(ref, key, purpose, as_matrix, nonnegative=nonnegative, allow_nan=allow_missing)

    def labelled_vector(
        self, ref: Any, key: str, *, allow_text: bool = False, like: Schema | None = None
    ) -> Labelled:
        return self._numbers(ref, key, "labels" if allow_text else "vector", None, like)

    def _numbers(
        self,
        ref: Any,
        key: str,
        purpose: Purpose,
        shaped: Callable[[Any, object], Any] | None,
        like: Schema | None = None,
        **rules: bool,
    ) -> Labelled:
        def build(source: Source) -> Labelled:
            content = {"vector": load.vector, "labels": load.labels}.get(purpose, load.floats)(source)
            content = replace(content, values=shaped(content.values, source)) if shaped else content
            if content.values.dtype.kind == "f":
                check_entries(content.values, source, **rules)
            if rules.get("allow_nan"):
                warn_of_missing_code(content.values, source)
            return content

        request = shaped, *sorted(rule for rule, is_set in rules.items() if is_set)
        content: Labelled = self.load([as_reference(ref)], key, purpose, build, request, like=like)
        return content

    def model(self, ref: Any, key: str) -> Model:
        """A QPS, MPS or LP file."""
        model: Model = self.load([as_reference(ref)], key, "array", read_model, "model")
        return model

    def observations(
        self, ref: Any, key: str, *, mask: Any = None, duplicates: str = "error", like: Schema | None = None
    ) -> Observations:
        """`duplicates` inside the reference takes precedence. `like` is the schema of the training data."""
        ref = as_observed(ref)
        duplicates = getattr(ref, "duplicates", None) or duplicates
        if isinstance(ref, TripletsRef):
            if mask is not None:
                raise InputError(f"{key}: triplets already say which entries are observed; remove `mask`")
            refs = [ref.rows, ref.cols, ref.values, *([] if ref.shape is None else [ref.shape])]
        else:
            refs = [ref, *([] if mask is None else [as_reference(mask)])]
        collect: Any = load.from_triplets if isinstance(ref, TripletsRef) else load.from_matrix

        def build(*sources: Source) -> Observations:
            seen = load.observations(collect, duplicates, *sources)
            warn_of_missing_code(seen.values, sources[0])
            return seen

        purpose: Purpose = "observed" if mask is None else "masked"
        like = None if isinstance(ref, TripletsRef) else like
        seen: Observations = self.load(refs, key, purpose, build, (collect, duplicates), like=like)
        return seen

    def pairs(self, ref: Any, key: str, like: Schema | None = None) -> tuple[Ids, Ids]:
        pairs: tuple[Ids, Ids] = self.load([as_observed(ref)], key, "pairs", load.pairs, like=like)
        return pairs

    def load(
        self,
        refs: list[Any],
        key: str,
        purpose: Purpose,
        build: Callable[..., Any],
        request: Hashable = None,
        **fields: Any,
    ) -> Any:
        """What `build` makes of the references' sources, the first of which gets these `fields`.

        It is kept for later runs. `request` is all that it depends on besides the sources.
        """
        began = time.perf_counter()
        try:
            first, *others = (
                replace(source_of(ref, self.base, self.default_file), purpose=purpose) for ref in refs
            )
            stored = self.stored.get(key)
            if stored is not None and stored.options in (None, first.given) and not fields.get("like"):
                fields["schema"] = stored
            sources = [replace(first, **fields), *others]
            if self.workers is not None:
                sources = with_workers(sources, self.workers, key, key in self.spread_keys)
            if sources[0].workers is not None or all(source.inline is not None for source in sources):
                loaded = _loaded(build, sources)
            else:
                identity = purpose, request, repr(fields), *map(identity_of, sources)
                loaded = cached(identity, lambda: _loaded(build, sources))
        except DataError as error:
            raise type(error)(error.diagnostic.under(key)) from None
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        except MemoryError:
            raise InputError(f"{key}: the data do not fit in the memory available to this job") from None
        self.files.update(path.absolute() for source in sources for path in files_of(source))
        self.sources[key] = next((source for source in sources if source.inline is None), sources[0])
        self.digests[key] = loaded.digest
        if loaded.schema is not None:
            self.schemas[key] = loaded.schema
        self.diagnostics += (diagnostic.under(key) for diagnostic in loaded.diagnostics)
        self.seconds += time.perf_counter() - began
        return loaded.value

    def aligned(
        self, given: Labelled, key: str, names: Any, noun: str, axis: int = 0, strict: bool = False
    ) -> Labelled:
        """What `key` has read, with its rows (axis 0) or columns in the order of these names."""
        order = align(
            names, given.col_names if axis else given.row_names, noun, self.about(key), strict=strict
        )
        if order is None or np.array_equal(order, np.arange(given.values.shape[axis])):
            return given
        self.note_order(key, order)
        return given.take(order, axis)

    def note_order(self, key: str, positions: Indices) -> None:
        """Make a reordering or a choice part of the hash, which else covers only the values as stored."""
        self.digests[key] = self.digests[key].with_order(positions)


def _loaded(build: Callable[..., Any], sources: list[Source]) -> Loaded:
    value, first = build(*sources), sources[0]
    # What is made from a table brings the hash of its cells.
    digest, held = (value.digest, value.X) if isinstance(value, Rows) else (Digest.of(value), value)
    arrays = [] if digest.sha256 is None else arrays_in(held)
    for array in arrays:
        array.flags.writeable = False
    diagnostics = [diagnostic for source in sources for diagnostic in source.diagnostics]
    return Loaded(value, digest, sum(array.nbytes for array in arrays), first.recorded_schema(), diagnostics)
