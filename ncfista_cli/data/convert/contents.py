"""What some files hold, in outline, from which a problem type suggests its keys."""

import contextlib
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ncfista_cli.arrays import is_sparse
from ncfista_cli.data import load
from ncfista_cli.data.arrays.checks import as_float
from ncfista_cli.data.arrays.ids import as_ids
from ncfista_cli.data.arrays.observations import Observations, Triplets
from ncfista_cli.data.diagnostics import NotNumericError
from ncfista_cli.data.files.locate import source_of
from ncfista_cli.data.files.source import Findings, Source
from ncfista_cli.data.inputs import Inputs
from ncfista_cli.data.readers import formats
from ncfista_cli.errors import InputError
from ncfista_cli.specs.references import FileRef, Reference, as_reference


@dataclass(frozen=True)
class ArrayInfo:
    name: str
    shape: tuple[int, ...]
    kind: str
    has_missing: bool = False
    is_nonnegative: bool = False
    # The keys of a reference to it, which `Arrays.inputs` reads.
    ref: dict[str, Any] = field(default_factory=dict, compare=False)
    # Its cells, if it is a table that has just been read.
    cells: Any = field(default=None, compare=False, repr=False)

    def using(self, **options: Any) -> "ArrayInfo":
        """The same array, with these keys added to its reference."""
        return replace(self, ref=self.ref | options)

    @property
    def is_matrix(self) -> bool:
        return len(self.shape) == 2 and min(self.shape) > 1 and self.kind != "table"


class Arrays(dict[str, ArrayInfo]):
    """The descriptions of some files' arrays by name, with the means to read them."""

    def __init__(self, arrays: list[ArrayInfo], inputs: Inputs, target: str | None, is_asked: bool) -> None:
        super().__init__((array.name, array) for array in arrays)
        self.inputs = inputs
        # The column or array that the user wants to predict.
        self.target = target
        # Whether the user named the type, as in `init`. Otherwise every type is tried.
        self.is_asked = is_asked

    def table(self, array: ArrayInfo) -> Any:
        source = array.cells and array.cells.source
        source = source or source_of(as_reference(array.ref), self.inputs.base, self.inputs.default_file)
        return load.table(replace(source, purpose="any"), array.cells)


def summarise(name: str, content: Any) -> ArrayInfo:
    if isinstance(content, Observations):
        return ArrayInfo(name, content.shape, f"{len(content.values):,} ratings", has_missing=True)
    if content.dtype.kind == "U":
        return ArrayInfo(name, content.shape, "ids")
    lowest = float((content.data if is_sparse(content) else content).min(initial=0))
    kind = f"sparse, {content.nnz:,} entries" if is_sparse(content) else "dense"
    return ArrayInfo(name, content.shape, kind, bool(np.isnan(lowest)), lowest >= 0)


def arrays_of(whole: Source) -> Iterator[tuple[str, Source]]:
    """Each array that a reference names, with its name inside its file."""
    for name in [whole.dataset.strip("/")] if whole.dataset else formats.names(whole):
        yield name, replace(whole, dataset=f"/{name}" if name else None, purpose="any", found=Findings())


def stem(path: Path) -> str:
    name = re.sub(r"(\.[A-Za-z]\w{0,7})?(\.(gz|bz2|xz))?$", "", path.name, count=1)
    return re.sub(r"[^\w-]+", "_", name).strip("_") or "data"


def contents(reference: Reference, as_tables: bool) -> list[ArrayInfo]:
    """The arrays that a conversion would write, each with a reference to where it is now.

    With `as_tables`, no attempt is made to read a table as a matrix or as ratings.
    """
    if (whole := source_of(reference, Path(), None)).inline is not None:
        raise InputError("the data must be in a file")
    written = reference.file if isinstance(reference, FileRef) else str(reference)
    file = written if written and os.path.exists(written) else str(whole.path)
    found, faults = [], []
    for inside, source in arrays_of(whole):
        try:
            array = _described(inside or stem(source.path), source.afresh(), as_tables)
        except NotNumericError as error:
            faults.append(error)
            continue
        found.append(array.using(file=file, **({"dataset": f"/{inside}"} if inside else {}), **whole.given))
    if not found:
        raise faults[0] if faults else whole.fault("holds no arrays")
    return found


def _described(name: str, source: Source, as_tables: bool) -> ArrayInfo:
    content = load.read(source)
    cells: Any = content if load.is_table(content) else None
    if cells is not None and not as_tables:
        # What is no matrix, or could be read in two ways, may still be a table.
        with contextlib.suppress(InputError):
            trial = source.afresh()
            content = load.decoded(trial, replace(cells, source=trial))
    if load.is_table(content):
        return ArrayInfo(name, (cells.height, len(cells.used)), "table", cells=cells)
    if isinstance(content, Triplets):
        return replace(summarise(name, content.observations("last", str(source))), cells=cells)
    values = content.values
    is_text = values.dtype.kind in "OSU" and values.ndim == 1
    return replace(
        summarise(name, as_ids(values, source) if is_text else as_float(values, source)), cells=cells
    )
