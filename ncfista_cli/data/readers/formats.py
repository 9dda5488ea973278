"""Recognises a file by its content, since names such as `.dat`, `.txt` and `.mat` say little."""

import dataclasses
import importlib
import re
from typing import Any

import numpy as np

from ncfista_cli.arrays import is_sparse
from ncfista_cli.data.arrays.checks import with_missing
from ncfista_cli.data.arrays.labelled import Labelled
from ncfista_cli.data.arrays.observations import Triplets
from ncfista_cli.data.arrays.sparse import dimensions
from ncfista_cli.data.diagnostics import RATINGS_OR_MATRIX, Remedy
from ncfista_cli.data.files.selection import selected
from ncfista_cli.data.files.source import Source, declared_encoding
from ncfista_cli.data.readers.inline import inline_array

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
    "delimited": _TEXT_OPTIONS,
    "workbook": _TEXT_OPTIONS - {"delimiter"} | {"sheet"},
    "parquet": {"decimal", "index"},
}
_CONTAINERS = ("hdf5", "npz", "matlab", "libsvm")


def format_of(source: Source) -> str:
    """The name of the module that reads this file."""
    if source.path.is_dir():
        return "parquet"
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
    return "libsvm" if suffixes & _LIBSVM_SUFFIXES or _is_libsvm(text, source) else "delimited"


def _is_libsvm(text: str, source: Source) -> bool:
    """Every line must start with a label alone, since a table's time of day also looks like index:value."""
    if _TEXT_OPTIONS & source.given.keys():
        return False
    rows = [words for line in text.splitlines()[:200] if (words := line.partition("#")[0].split())]
    labels = [words[0] for words in rows]
    return bool(_LIBSVM_LINE.search(text)) and 2 * sum(map(_is_label, labels)) > len(labels)


def is_table_file(source: Source) -> bool:
    """Whether it holds cells, from which a layout is guessed, and not a stored array."""
    return format_of(source) in _OPTIONS


def _is_label(word: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?(,\d+)*", word))


def module_of(name: str) -> Any:
    """A reader is imported when its format is met, and with it pyarrow, calamine, h5py or scipy."""
    return importlib.import_module(f"ncfista_cli.data.readers.{name}")


def names(source: Source) -> list[str]:
    """The arrays in a file. One that needs no name is listed as the empty text."""
    name = format_of(source)
    return list(module_of(name).names(source)) if name in _CONTAINERS else [""]


def read(source: Source) -> Any:
    """A Table of cells, or else an array of the stored type or Triplets, with all options applied."""
    if source.inline is not None:
        return Labelled(inline_array(source.inline, are_ids=source.purpose in ("ids", "pairs")))
    name = format_of(source)
    if source.dataset and name not in (*_CONTAINERS, "workbook"):
        raise source.fault(f"this file holds one array, without a name; refer to it as {source.path.name}")
    _refuse_other_options(source, _OPTIONS.get(name, _OPTIONS["parquet"]))
    content = module_of(name).read(source)
    if hasattr(content, "header"):
        return content
    _refuse_other_options(source, set())
    content = _with_options(content, source)
    if isinstance(content, Labelled):
        content = dataclasses.replace(content, origin=source.origin)
        if source.purpose not in ("ids", "pairs", "table") and (ratings := _as_ratings(content, source)):
            return ratings
    return content.transposed() if source.options.transpose else content


def _refuse_other_options(source: Source, taken: set[str]) -> None:
    if unused := sorted(source.given.keys() & {*_TEXT_OPTIONS, "sheet"} - taken):
        takers = "workbooks" if unused[0] == "sheet" else "text tables"
        raise source.fault(
            f"it has an option that applies only to {takers}", None, Remedy("remove {}", unused[0])
        )


def _as_ratings(content: Labelled, source: Source) -> Triplets | None:
    array, layout = content.values, source.options.layout
    if not isinstance(array, np.ndarray) or array.ndim != 2:
        return None
    if layout == "ratings":
        table = array.T if source.options.transpose else array
        if table.shape[1] < 3:
            raise source.fault(f"ratings need three columns, but this is {dimensions(table.shape)}")
        table = table[~np.isnan(table[:, 2])] if source.notation().missing else table
        return Triplets.from_ids(table[:, 0], table[:, 1], table[:, 2], str(source))
    if source.purpose == "observed" and layout is None and _could_be_triplets(array):
        cause = f"this complete {dimensions(array.shape)} array could be a list of ratings or a matrix"
        raise source.fault(cause, None, RATINGS_OR_MATRIX)
    return None


def _could_be_triplets(array: Any) -> bool:
    if array.dtype.kind not in "iuf" or array.shape[1] not in (3, 4) or len(array) <= 4:
        return False
    return bool(np.isfinite(array).all() and (array[:, :2] % 1 == 0).all())


def _with_options(content: Any, source: Source) -> Any:
    """`columns`, `exclude` and `missing`, for what is stored as an array."""
    options, marks = source.options, source.notation().missing_numbers
    if not isinstance(content, Labelled | Triplets):
        content = Labelled(content)
    if options.columns or options.exclude:
        if isinstance(content, Triplets) or content.values.ndim != 2:
            raise source.fault(
                "is neither a matrix nor a table", None, Remedy("remove {} and {}", "columns", "exclude")
            )
        names = None if content.col_names is None else content.col_names.astype(str).tolist()
        width = content.values.shape[1]
        content = content.take(np.array(selected(source, names, width, range(width))), axis=1)
    if not marks:
        return content
    if isinstance(content, Triplets):
        kept = ~np.isin(content.values, marks)
        return dataclasses.replace(
            content, rows=content.rows[kept], cols=content.cols[kept], values=content.values[kept]
        )
    if not is_sparse(values := content.values):
        return dataclasses.replace(content, values=with_missing(values, marks))
    values = values.tocoo()
    values = type(values)((with_missing(values.data, marks), values.coords), shape=values.shape)
    return dataclasses.replace(content, values=values)
