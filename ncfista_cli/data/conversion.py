"""Writes data of any readable format to one HDF5 file."""

import dataclasses
import functools
import itertools
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ncfista_cli.arrays import is_sparse
from ncfista_cli.data.ids import as_ids
from ncfista_cli.data.locations import source_of
from ncfista_cli.data.numeric import as_float
from ncfista_cli.data.observations import Triplets
from ncfista_cli.data.readers import formats, images, tenx
from ncfista_cli.data.readers.hdf5 import DATA_VERSION
from ncfista_cli.data.readers.hdf5_arrays import TRIPLET_PARTS
from ncfista_cli.data.source import Findings, NotNumericError, Source, TextCellError
from ncfista_cli.data.table import Table
from ncfista_cli.data.written import Written, summarise
from ncfista_cli.errors import InputError
from ncfista_cli.specs.references import FileRef, ObservedFileRef, Reference
from ncfista_cli.store.versioned import write_sparse, writing

# Called with what is being read and the share of it that is done.
Report = Callable[[str, float], None]


@dataclasses.dataclass
class Conversion:
    written: list[Written] = dataclasses.field(default_factory=list)
    skipped: list[str] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)


def convert_files(
    references: list[str], output: Path, options: ObservedFileRef, force: bool, report: Report
) -> Conversion:
    sources, image_sets = _inputs(references, options)
    _check_output(
        output,
        [p for s in sources for p in (s.path, *tenx.companions(s.path))]
        + [p for paths in image_sets.values() for p in paths],
        force,
    )
    outcome = Conversion()
    with writing(output, "data", DATA_VERSION) as file:
        for stem, paths in image_sets.items():
            name = _free_name(file, "X" if len(image_sets) == 1 else stem, stem)
            outcome.written.append(_write_images(file, name, paths, options.transpose, report))
        for inside, source in _arrays(sources, report):
            try:
                name = _free_name(file, inside or _stem(source.path), _stem(source.path))
                outcome.written.append(_write(file, name, _content(source), source, options))
            except NotNumericError as error:
                # A workspace saved whole has notes and settings beside its matrices.
                if not inside or any((s.path, s.dataset) == (source.path, source.dataset) for s in sources):
                    raise
                outcome.skipped.append(str(error))
            except InputError as error:
                if not _reads_as_matrix(source):
                    raise
                raise InputError(f"{error}. If it is a table and not ratings, give --layout matrix") from None
            source.progress(1.0)
        for source in sources:
            outcome.notes += source.found.notes
            outcome.warnings += source.found.warnings
        if not outcome.written:
            raise InputError(f"found no numeric arrays: {outcome.skipped[0]}")
    outcome.written = [array.using(dataset=f"/{array.name}") for array in outcome.written]
    return outcome


def survey(reference: Reference) -> list[Written]:
    """The arrays that a conversion would write, each with a reference to where it is now."""
    if (whole := source_of(reference, Path(), None)) is None:
        raise InputError("the data must be in a file")
    written = reference.file if isinstance(reference, FileRef) else str(reference)
    options = whole.options.model_dump(mode="json", exclude_defaults=True, exclude={"file", "dataset"})
    file = written if written and os.path.exists(written) else str(whole.path)
    found, faults = [], []
    for inside, source in _arrays([whole], lambda label, share: None):
        try:
            array = _outline(inside or _stem(source.path), source)
        except NotNumericError as error:
            faults.append(error)
            continue
        found.append(array.using(file=file, **({"dataset": f"/{inside}"} if inside else {}), **options))
    if not found:
        raise faults[0] if faults else whole.fault("holds no arrays")
    return found


def _outline(name: str, source: Source) -> Written:
    try:
        content = formats.read(source, "any")
    except NotNumericError:
        raise
    except InputError as error:
        # What is no matrix, or could be read in two ways, may still be a table.
        try:
            return Written(name, formats.read(source, "table").shape, "table")
        except InputError:
            raise error from None
    if isinstance(content, Triplets):
        return summarise(name, content.observations("last", str(source)))
    values = content.values
    is_text = values.dtype.kind in "OSU" and values.ndim == 1
    return summarise(name, as_ids(values, source) if is_text else as_float(values, source))


def _inputs(references: list[str], options: ObservedFileRef) -> tuple[list[Source], dict[str, list[Path]]]:
    """The array files, and the sets of images: one for each folder, and one for images named singly."""
    sources: list[Source] = []
    image_sets: dict[str, list[Path]] = {}
    for reference in references:
        path = Path(reference)
        if os.path.isdir(path) and not tenx.matrix_in(path):
            image_sets.setdefault(_stem(path.resolve()), []).extend(images.find_images(path))
        elif path.suffix.lower() in images.SUFFIXES and os.path.isfile(path):
            image_sets.setdefault("images", []).append(path)
        elif source := source_of(options.model_copy(update={"file": reference}), Path(), None):
            sources.append(source)
    return sources, {name: sorted(paths, key=images.natural_order) for name, paths in image_sets.items()}


def _check_output(output: Path, inputs: list[Path], force: bool) -> None:
    if not os.path.isdir(output.parent):
        raise InputError(f"cannot write {output}: the folder {output.parent} does not exist; create it first")
    if not os.path.exists(output):
        return
    if not output.is_file():
        raise InputError(f"{output} is not a regular file; give -o a file name such as data.h5")
    if any(os.path.exists(path) and output.samefile(path) for path in inputs):
        raise InputError(f"{output} is one of the inputs; give -o another name")
    if not force:
        raise InputError(f"{output} exists; pass --force to replace it")


def _arrays(sources: list[Source], report: Report) -> Iterator[tuple[str, Source]]:
    """Each array to copy, with its name inside its file."""
    for whole in sources:
        for name in [whole.dataset.strip("/")] if whole.dataset else formats.names(whole):
            source = dataclasses.replace(whole, dataset=f"/{name}" if name else None)
            report(label := str(source), 0.0)
            yield name, dataclasses.replace(source, progress=functools.partial(report, label))


def _content(source: Source) -> Any:
    """A table with a header and columns of text is kept as a table."""
    try:
        return formats.read(source, "any")
    except TextCellError:
        table = formats.read(dataclasses.replace(source, found=(found := Findings())), "table")
        if not table.has_header or any(column.role == "unreadable" for column in table.columns):
            raise
        source.found.warnings[:] = found.warnings
        return table


def _reads_as_matrix(source: Source) -> bool:
    """Whether it is a table that failed only because it was taken for ratings."""
    options = source.options.model_copy(update={"layout": "matrix"})
    try:
        if source.options.layout or not formats.is_table_file(source):
            return False
        return isinstance(_content(dataclasses.replace(source, options=options, found=Findings())), Table)
    except InputError:
        return False


def _stem(path: Path) -> str:
    name = re.sub(r"(\.[A-Za-z]\w{0,7})?(\.(gz|bz2|xz))?$", "", path.name, count=1)
    return re.sub(r"[^\w-]+", "_", name).strip("_") or "data"


def _free_name(file: Any, name: str, stem: str) -> str:
    def is_free(candidate: str) -> bool:
        parents = (candidate[: slash.start()] for slash in re.finditer("/", candidate))
        return candidate not in file and not any(isinstance(file.get(p), h5py.Dataset) for p in parents)

    prefixed = name if name == stem else f"{stem}_{name}".replace("/", "_")
    numbered = (f"{prefixed}_{k}" for k in itertools.count(2))
    return next(filter(is_free, itertools.chain((name, prefixed), numbered)))


def _storable(array: Any) -> Any:
    return array.astype(object).astype(h5py.string_dtype()) if array.dtype.kind == "U" else array


def _write_images(file: Any, name: str, paths: list[Path], transpose: bool, report: Report) -> Written:
    if transpose:
        raise InputError("--transpose does not apply to images; use `transpose: true` in the problem file")
    matrix, shape = images.read_images(paths, functools.partial(report, f"{len(paths):,} images"))
    # Tracking the order selects the attribute storage that has room for a long list of names.
    dataset = file.create_dataset(name, data=matrix, track_order=True)
    dataset.attrs["image_shape"] = shape
    dataset.attrs["image_files"] = [os.fsencode(path).decode(errors="replace") for path in paths]
    return summarise(name, matrix)


def _write(file: Any, name: str, content: Any, source: Source, options: ObservedFileRef) -> Written:
    if isinstance(content, Triplets):
        content = content.observations(options.duplicates or "error", str(source))
        for part in TRIPLET_PARTS:
            file[f"{name}/{part}"] = _storable(getattr(content, part))
        return summarise(name, content)
    if isinstance(content, Table):
        _write_table(file.create_group(name, track_order=True), content)
        return Written(name, content.shape, "table")
    values = content.values
    if is_sparse(values):
        write_sparse(
            node := file.create_group(name, track_order=True),
            values.tocsr() if values.format == "csc" else values,
        )
    else:
        if values.dtype.kind in "OSU" and values.ndim == 1 and values.size:
            values = as_ids(values, source)
        elif values.dtype.kind not in "biuf" or not values.size:
            values = as_float(values, source)
        node = file.create_dataset(name, data=_storable(values), track_order=True)
    for key in ("row_names", "col_names"):
        if (names := getattr(content, key)) is not None:
            node.attrs[key] = _storable(names)
    if content.names_are_ids:
        node.attrs["names_are_ids"] = True
    return summarise(name, values)


def _write_table(group: Any, table: Table) -> None:
    """In AnnData's layout for tables, with the columns numbered."""
    columns = [column for column in table.columns if column.role != "row names"]
    keys = np.arange(len(columns)).astype(str)
    group.attrs.update({"encoding-type": "dataframe", "column-order": _storable(keys)})
    group.attrs["col_names"] = _storable(np.array([column.name for column in columns], dtype=str))
    if table.row_names is not None:
        group["_index"] = _storable(table.row_names)
        group.attrs["index_name"] = next((str(c.name) for c in table.columns if c.role == "row names"), "")
    for key, column in zip(keys.tolist(), columns, strict=True):
        if column.kind == "text":
            group[key] = _storable(np.array(column.texts(), dtype=str))
        elif column.kind == "date":
            seconds = (
                np.where(np.isnan(column.values), 0, np.rint(86400 * column.values))
                .astype(int)
                .astype("M8[s]")
            )
            group[key] = _storable(np.where(np.isnan(column.values), "", seconds.astype(str)))
        else:
            group[key] = column.values
