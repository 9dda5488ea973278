"""Recognises a file by its content, since names such as `.dat`, `.txt` and `.mat` say little."""

import dataclasses
import importlib
import re
from typing import Any

import numpy as np

from ncfista_cli.arrays import is_sparse
from ncfista_cli.data.encoding import declared_encoding
from ncfista_cli.data.names import Labelled
from ncfista_cli.data.numeric import as_dense, as_float
from ncfista_cli.data.observations import Triplets
from ncfista_cli.data.selection import missing_marks, selected
from ncfista_cli.data.source import Purpose, Source
from ncfista_cli.data.stored import Frame, dimensions

_HEAD_BYTES = 2**16
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_MARKS = {
    b"\x93NUMPY": "npy",
    b"MATLAB 5.0": "matlab",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"PAR1\x15": "parquet",
}
_REFUSED = {
    rb"\x80[\x02-\x05]": "is a Python pickle, which is never loaded; save it as .npy, .npz or HDF5",
    rb"ARROW1\0|PARE\x15": "is an Arrow file, or encrypted Parquet; write it as plain Parquet",
    rb"CDF[\x01\x02\x05]": "is in netCDF's classic format; `nccopy -k nc4` turns it into netCDF-4",
    rb"\x28\xb5\x2f\xfd": "is compressed with zstd; unpack it, or use gzip",
    rb"\x89PNG|\xff\xd8\xff": "is an image; `ncfista convert` turns a folder of images into a matrix",
    rb"version https://git-lfs": "is a Git LFS pointer, not the data; run `git lfs pull`",
    rb"(?i)\s*<(!doctype|html)": "is a web page, not data; download the file again",
    rb"# Created by Octave": "is in Octave's text format; write it with `save -v7`",
}
_LIBSVM_LINE = re.compile(r"(?m)^[ \t]*[-+.,\deE]+([ \t]+qid:\d+)?([ \t]+\d+:[^\s:,;]+)+[ \t]*(#.*)?\r?$")
_LIBSVM_SUFFIXES = {".svm", ".libsvm", ".svmlight"}
_TEXT_OPTIONS = {"delimiter", "decimal", "header", "index", "skip_rows"}
# By format, those of the above and `sheet` that it takes.
_OPTIONS = {
    "text": _TEXT_OPTIONS,
    "workbook": _TEXT_OPTIONS - {"delimiter"} | {"sheet"},
    "parquet": {"decimal", "index"},
    "frame": {"decimal", "index"},
}
_CONTAINERS = ("hdf5", "npz", "matlab", "libsvm")


def format_of(source: Source) -> str:
    """The name of the module that reads this file."""
    head = source.head(_HEAD_BYTES)
    if not head:
        raise source.fault("the file is empty")
    # HDF5 may follow a block of the writer's own, as it does in MATLAB's files.
    if head.startswith(b"MATLAB 7.3") or any(
        head.startswith(_HDF5_MARK, at) for at in (0, 512, 1024, 2048, 4096)
    ):
        return "hdf5"
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        import zipfile

        with source.decoding("zip archive"), zipfile.ZipFile(source.seekable()) as archive:
            members = {name.lower() for name in archive.namelist()}
        if "xl/workbook.bin" in members:
            raise source.fault("is a binary workbook (xlsb); save it as xlsx")
        return "workbook" if members & {"xl/workbook.xml", "content.xml"} else "npz"
    for pattern, cause in _REFUSED.items():
        if re.match(pattern, head):
            raise source.fault(cause)
    suffixes = {suffix.lower() for suffix in source.path.suffixes[-2:]}
    if ".mat" in suffixes and b"\0" in head:
        return "matlab"
    if suffixes & {".h5", ".hdf5", ".h5ad"} and b"\0" in head:
        return "hdf5"
    text = head.decode(declared_encoding(head) or "utf-8", errors="replace")
    if text.lstrip().lower().startswith(("%%matrixmarket", "%matrixmarket")):
        return "matrix_market"
    if ".mtx" in suffixes:
        raise source.fault("does not start with %%MatrixMarket; restore that line", 1)
    # The head may end inside the last feature of a very long first line.
    text = text.rpartition(" ")[0] if len(head) == _HEAD_BYTES else text
    return "libsvm" if suffixes & _LIBSVM_SUFFIXES or _is_libsvm(text, source) else "text"


def _is_libsvm(text: str, source: Source) -> bool:
    """Every line must start with a label alone, since a table's time of day also looks like index:value."""
    if _TEXT_OPTIONS & source.options.model_dump(exclude_defaults=True).keys():
        return False
    rows = [words for line in text.splitlines()[:200] if (words := line.partition("#")[0].split())]
    labels = [words[0] for words in rows]
    return bool(_LIBSVM_LINE.search(text)) and 2 * sum(map(_is_label, labels)) > len(labels)


def is_table_file(source: Source) -> bool:
    """Whether it holds cells, from which a layout is guessed, and not a stored array."""
    return format_of(source) in _OPTIONS


def _is_label(word: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?(,\d+)*", word))


def _module(name: str) -> Any:
    """A reader is imported when its format is met, and with it pyarrow, calamine, h5py or scipy."""
    return importlib.import_module(f"ncfista_cli.data.{name}")


def module_of(name: str) -> Any:
    return _module(f"readers.{name}")


def names(source: Source) -> list[str]:
    """The arrays in a file. One that needs no name is listed as the empty text."""
    name = format_of(source)
    return list(module_of(name).names(source)) if name in _CONTAINERS else [""]


def read(source: Source, purpose: Purpose) -> Any:
    """A Labelled array of the stored type, Triplets or a Table, with all options applied."""
    content = _stored(source, "incomplete" if purpose == "table" and source.options.transpose else purpose)
    if isinstance(content, Labelled):
        origin = f"{source.path.resolve()}:{source.found.part or source.dataset or ''}"
        content = dataclasses.replace(content, origin=origin)
        if purpose not in ("ids", "pairs", "table") and (ratings := _as_ratings(content, source, purpose)):
            return ratings
    if source.options.transpose:
        content = content.transposed()
    if purpose == "table" and isinstance(content, Triplets):
        raise source.fault("holds ratings, not a table with a column for each variable")
    return _as_table(content, source) if purpose == "table" and isinstance(content, Labelled) else content


def _as_ratings(content: Labelled, source: Source, purpose: Purpose) -> Triplets | None:
    array, layout = content.values, source.options.layout
    if not isinstance(array, np.ndarray) or array.ndim != 2:
        return None
    if layout == "ratings":
        table = array.T if source.options.transpose else array
        if table.shape[1] < 3:
            raise source.fault(f"ratings need three columns, but this is {dimensions(table.shape)}")
        table = table[~np.isnan(table[:, 2])] if source.options.missing else table
        return Triplets.from_ids(table[:, 0], table[:, 1], table[:, 2], str(source))
    if purpose == "observed" and layout is None and _could_be_triplets(array):
        raise source.fault(
            f"this complete {dimensions(array.shape)} array could be a list of ratings or a matrix; "
            f"write {source.setting('layout: ratings')} or `layout: matrix`"
        )
    return None


def _as_table(content: Labelled, source: Source) -> Any:
    matrix = as_dense(as_float(content.values, source), source)
    if matrix.ndim not in (1, 2):
        raise source.fault(f"expected a table, found {dimensions(matrix.shape)}")
    names = None if content.col_names is None else content.col_names.astype(str).tolist()
    frame = Frame(names, list(matrix.reshape(len(matrix), -1).T), content.row_names)
    # The options have been applied. What remains of `columns` is that its choice stands.
    first = 1 + (content.row_names is not None)
    chosen = list(range(first, first + len(frame.columns))) if source.options.columns else None
    options = source.options.model_copy(update={"columns": chosen, "exclude": None, "index": None})
    source.found.columns.clear()
    outline = _module("tables.columnar").frame_outline(dataclasses.replace(source, options=options), frame)
    return _module("tables.layout").read(outline, "table")


def _could_be_triplets(array: Any) -> bool:
    if array.dtype.kind not in "iuf" or array.shape[1] not in (3, 4) or len(array) <= 4:
        return False
    return bool(np.isfinite(array).all() and (array[:, :2] % 1 == 0).all())


def _stored(source: Source, purpose: Purpose) -> Any:
    name, only_ids = format_of(source), purpose in ("ids", "pairs")
    if source.dataset and name not in (*_CONTAINERS, "workbook"):
        raise source.fault(f"this file holds one array, without a name; refer to it as {source.path.name}")
    content = None
    if name not in _OPTIONS:
        reader = module_of(name)
        content = reader.read(source, purpose) if name == "libsvm" else reader.read(source)
        name = "frame" if isinstance(content, Frame) else name
    given = source.options.model_dump(exclude_defaults=True).keys() & {*_TEXT_OPTIONS, "sheet"}
    if unused := sorted(given - _OPTIONS.get(name, set())):
        takers = "workbooks" if unused[0] == "sheet" else "text tables"
        raise source.fault(f"`{unused[0]}` applies only to {takers}; remove it")
    if name == "frame":
        outline = _module("tables.columnar").frame_outline(source, content)
    elif name == "text":
        outline = _module("tables.outline").text_outline(source, only_ids)
    elif name in _OPTIONS:
        outline = module_of(name).outline(source, only_ids)
    else:
        return _with_options(content, source)
    return _module("tables.layout").read(outline, purpose)


def _with_options(content: Any, source: Source) -> Any:
    """`columns`, `exclude` and `missing`, for what is stored as an array."""
    options, marks = source.options, missing_marks(source)[0]
    if not isinstance(content, Labelled | Triplets):
        content = Labelled(content)
    if options.columns or options.exclude:
        if isinstance(content, Triplets) or content.values.ndim != 2:
            raise source.fault("`columns` and `exclude` apply to a matrix or a table, and this is neither")
        names = None if content.col_names is None else content.col_names.astype(str).tolist()
        width = content.values.shape[1]
        content = content.take_columns(selected(source, names, width, range(width)))
    if not marks:
        return content
    if isinstance(content, Triplets):
        kept = ~np.isin(content.values, marks)
        return dataclasses.replace(
            content, rows=content.rows[kept], cols=content.cols[kept], values=content.values[kept]
        )
    values = content.values.tocoo() if is_sparse(content.values) else content.values
    entries = values.data if is_sparse(values) else values
    if entries.dtype.kind in "iuf":
        is_marked = np.isin(entries, np.array(marks, entries.dtype if entries.dtype.kind == "f" else float))
        entries = np.where(is_marked, np.nan, entries)
        values = type(values)((entries, values.coords), shape=values.shape) if is_sparse(values) else entries
    return dataclasses.replace(content, values=values)
