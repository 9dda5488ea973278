"""Writes data of any readable format to one HDF5 file."""

import dataclasses
import functools
import itertools
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ncfista_cli.arrays import is_sparse
from ncfista_cli.data import load
from ncfista_cli.data.arrays.checks import as_float
from ncfista_cli.data.arrays.ids import as_ids
from ncfista_cli.data.arrays.observations import Triplets
from ncfista_cli.data.convert.contents import ArrayInfo, arrays_of, stem, summarise
from ncfista_cli.data.diagnostics import DataError, Diagnostic, NotNumericError, Remedy
from ncfista_cli.data.files.locate import files_of, source_of
from ncfista_cli.data.files.source import Source, files_in, natural_order
from ncfista_cli.data.readers import images, tenx
from ncfista_cli.data.readers.hdf5 import DATA_VERSION
from ncfista_cli.data.readers.hdf5_arrays import TRIPLET_PARTS
from ncfista_cli.data.schema import Declared, Schema, to_json
from ncfista_cli.errors import InputError
from ncfista_cli.specs.references import ObservedFileRef
from ncfista_cli.store.versioned import write_sparse, writing

# Called with what is being read and the share of it that is done.
Report = Callable[[str, float], None]


@dataclasses.dataclass
class Conversion:
    written: list[ArrayInfo] = dataclasses.field(default_factory=list)
    skipped: list[str] = dataclasses.field(default_factory=list)
    diagnostics: list[Diagnostic] = dataclasses.field(default_factory=list)


def convert_files(
    references: list[str],
    output: Path,
    options: ObservedFileRef,
    declared: Declared,
    force: bool,
    report: Report,
) -> Conversion:
    sources, image_sets = _inputs(references, options)
    inputs = [*map(files_of, sources), *image_sets.values()]
    _check_output(output, [path for paths in inputs for path in paths], force)
    outcome = Conversion()
    with writing(output, "data", DATA_VERSION) as file:
        for folder, paths in image_sets.items():
            name = _free_name(file, "X" if len(image_sets) == 1 else folder, folder)
            outcome.written.append(_write_images(file, name, paths, options.transpose, report))
        for whole in sources:
            for inside, source in arrays_of(whole):
                report(str(source), 0.0)
                source = dataclasses.replace(source, progress=functools.partial(report, str(source)))
                name = _free_name(file, inside or stem(source.path), stem(source.path))
                try:
                    outcome.written.append(_write(file, name, source, declared))
                except NotNumericError as error:
                    # A workspace saved whole has notes and settings beside its matrices.
                    if not inside or whole.dataset:
                        raise
                    outcome.skipped.append(str(error))
                source.progress(1.0)
            outcome.diagnostics += whole.diagnostics
        if not outcome.written:
            raise InputError(f"found no numeric arrays: {outcome.skipped[0]}")
    outcome.written = [array.using(dataset=f"/{array.name}") for array in outcome.written]
    return outcome


def _inputs(references: list[str], options: ObservedFileRef) -> tuple[list[Source], dict[str, list[Path]]]:
    """The array files, and the sets of images: one for each folder, and one for images named singly."""
    sources: list[Source] = []
    image_sets: dict[str, list[Path]] = {}
    for reference in references:
        path = Path(reference)
        if os.path.isdir(path) and not (tenx.matrix_in(path) or files_in(path)):
            image_sets.setdefault(stem(path.resolve()), []).extend(images.find_images(path))
        elif path.suffix.lower() in images.SUFFIXES and os.path.isfile(path):
            image_sets.setdefault("images", []).append(path)
        else:
            sources.append(source_of(options.model_copy(update={"file": reference}), Path(), None))
    return sources, {name: sorted(paths, key=natural_order) for name, paths in image_sets.items()}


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


def _free_name(file: Any, name: str, prefix: str) -> str:
    def is_free(candidate: str) -> bool:
        parents = (candidate[: slash.start()] for slash in re.finditer("/", candidate))
        return candidate not in file and not any(isinstance(file.get(p), h5py.Dataset) for p in parents)

    prefixed = name if name == prefix else f"{prefix}_{name}".replace("/", "_")
    numbered = (f"{prefixed}_{k}" for k in itertools.count(2))
    return next(filter(is_free, itertools.chain((name, prefixed), numbered)))


def _storable(array: Any) -> Any:
    return array.astype(object).astype(h5py.string_dtype()) if array.dtype.kind == "U" else array


def _write_images(file: Any, name: str, paths: list[Path], transpose: bool, report: Report) -> ArrayInfo:
    if transpose:
        raise InputError("--transpose does not apply to images; use `transpose: true` in the problem file")
    matrix, shape = images.read_images(paths, functools.partial(report, f"{len(paths):,} images"))
    # Tracking the order selects the attribute storage that has room for a long list of names.
    dataset = file.create_dataset(name, data=matrix, track_order=True)
    dataset.attrs["image_shape"] = shape
    dataset.attrs["image_files"] = [os.fsencode(path).decode(errors="replace") for path in paths]
    return summarise(name, matrix)


def _write(file: Any, name: str, source: Source, declared: Declared) -> ArrayInfo:
    content = load.read(source)
    if not load.is_table(content):
        info = _write_array(file, name, content, source)
    else:
        info = _write_cells(file, name, content, declared)
    if (schema := source.recorded_schema()) is not None:
        file[name].attrs["schema"] = to_json({"data": schema})
    return info


def _write_cells(file: Any, name: str, table: Any, declared: Declared) -> ArrayInfo:
    """A table with a header and columns that are more than numbers is kept as a table."""
    from ncfista_cli.data.infer.layout import find_layout
    from ncfista_cli.data.infer.table_schema import holds_text, infer_schema

    source, is_declared = table.source, declared.categories or declared.numbers
    is_ratings = not is_declared and find_layout(table.without(table.empty_rows)) == "ratings"
    if not is_ratings and (is_declared or holds_text(table, to_convert=True)):
        schema = source.found.schema = infer_schema(table, declared)
        return _write_table(file.create_group(name, track_order=True), name, table, schema)
    try:
        return _write_array(file, name, load.decoded(source, table), source)
    except DataError as error:
        if not (is_ratings and table.header) or source.options.layout:
            raise
        first = error.diagnostic.remedy or Remedy("correct it")
        advice = first.text + ". If it is a table and not ratings, give {}"
        raise error.changed(remedy=Remedy(advice, *first.options, ("layout", "matrix"))) from None


def _write_array(file: Any, name: str, content: Any, source: Source) -> ArrayInfo:
    if isinstance(content, Triplets):
        content = content.observations(getattr(source.options, "duplicates", None) or "error", str(source))
        group = file.create_group(name, track_order=True)
        for part in TRIPLET_PARTS:
            group[part] = _storable(getattr(content, part))
        return summarise(name, content)
    values = content.values
    if is_sparse(values):
        node = file.create_group(name, track_order=True)
        write_sparse(node, values.tocsr() if values.format == "csc" else values)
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


def _write_table(group: Any, name: str, table: Any, schema: Schema) -> ArrayInfo:
    """Write a table in AnnData's layout, with the columns numbered."""
    from ncfista_cli.data.encode.columns import levels_in, numbers_of
    from ncfista_cli.data.encode.rows import data_rows, row_names

    table, index = data_rows(table, schema), schema.having("row names")
    columns = [column for column in schema.columns if column.role not in ("row names", "excluded")]
    # AnnData's index has one level, so one of several is stored as the first columns.
    if len(index) > 1:
        group.attrs["index_width"], columns = len(index), [*index, *columns]
    elif (names := row_names(table, schema)) is not None:
        group["_index"] = _storable(names)
        group.attrs["index_name"] = "".join(table.header[column.position] for column in index)
    keys = np.arange(len(columns)).astype(str)
    group.attrs.update({"encoding-type": "dataframe", "column-order": _storable(keys)})
    shown = [table.header[c.position] if c in index else c.name for c in columns]
    group.attrs["col_names"] = _storable(np.array(shown, dtype=str))
    for key, column in zip(keys.tolist(), columns, strict=True):
        if column.type == "number":
            group[key] = numbers_of(table, column, schema.notation)
        else:
            codes, levels = levels_in(table, column, schema.notation)
            group[key] = _storable(np.array([*levels, ""], dtype=str)[codes])
    return ArrayInfo(name, (table.height, len(columns) + ("_index" in group)), "table")
