"""The arrays in an HDF5 file, dense or sparse, with what their writers mark as missing."""

from typing import Any, NamedTuple

import numpy as np

from ncfista_cli.data.arrays.ids import as_ids
from ncfista_cli.data.arrays.observations import Triplets
from ncfista_cli.data.arrays.sparse import (
    check_indices,
    check_starts,
    compressed_matrix,
    require_dense,
    sparse_shape,
)
from ncfista_cli.data.diagnostics import NotNumericError, Remedy
from ncfista_cli.data.files.source import Source

TRIPLET_PARTS = ("rows", "cols", "values", "row_ids", "col_ids")
SPARSE_PARTS = ("data", "indices", "indptr")
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")
# What netCDF stores where nothing was written, unless the variable names a value. Bytes have none.
_NETCDF_FILLS = dict.fromkeys(("f4", "f8"), 15.0 * 2**119) | {
    "i2": 1 - 2**15,
    "u2": 2**16 - 1,
    "i4": 1 - 2**31,
    "u4": 2**32 - 1,
    "i8": 2 - 2**63,
    "u8": 2**64 - 2,
}


def member(group: Any, path: str, source: Source) -> Any:
    """The object at `path`, or None. Data in other files would escape the record of what a run has read."""
    import h5py

    node = group
    for part in filter(None, path.split("/")):
        if not isinstance(node, h5py.Group):
            return None
        link = node.get(part, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            raise source.fault(f"is a link to another file; refer to {link.filename}:{link.path} itself")
        node = node.get(part)
    if node is not None and node.file != group.file:
        raise source.fault(f"is a link to another file; refer to {node.file.filename} itself")
    return node


def attribute(node: Any, *spellings: str) -> str:
    value = next((node.attrs[name] for name in spellings if name in node.attrs), "")
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def row_axis(dataset: Any, source: Source) -> int:
    """The stored axis along which the rows run, once any transposition is done."""
    return int(dataset.ndim - 1) * (bool(attribute(dataset, "MATLAB_class")) != source.options.transpose)


def dense(dataset: Any, source: Source, only: range | None = None, axis: int = 0) -> Any:
    """All of it, or `only` these places along the stored axis."""
    matlab_class = attribute(dataset, "MATLAB_class")
    if matlab_class and not matlab_class.startswith(_MATLAB_NUMBERS):
        raise NotNumericError(f"{source}: is a MATLAB {matlab_class}; save a numeric matrix instead")
    if dataset.shape is None or dataset.attrs.get("MATLAB_empty"):
        raise NotNumericError(f"{source}: is empty")
    if dataset.is_virtual or dataset.external:
        # A part that has gone missing would be read as zeros, without any error.
        raise source.fault("is assembled from other files; write it as an ordinary dataset")
    if {"scale_factor", "add_offset"} & set(dataset.attrs):
        raise source.fault("is packed with scale_factor or add_offset; write the unpacked values")
    shape = list(dataset.shape)
    index: tuple[slice, ...] = ()
    if only is not None:
        shape[axis], index = len(only), (*[slice(None)] * axis, slice(only.start, only.stop))
    require_dense(shape, dataset.dtype, source, reordered=bool(matlab_class))
    try:
        values = np.asarray(dataset[index])
    except OSError:
        _check_filters(dataset, source)
        raise
    if values.dtype.names == ("real", "imag"):
        values = values["real"] + 1j * values["imag"]
    if values.dtype.kind == "i" and attribute(dataset, "_Unsigned").lower() == "true":
        raise source.fault("holds unsigned numbers in a signed type (_Unsigned); write them as unsigned")
    if (
        values.dtype.str[1:] == "i4"
        and "rhdf5-NA.OK" not in dataset.attrs
        and values.min(initial=0) == -(2**31)
    ):
        source.warn(
            "holds -2147483648, which is how R stores NA", Remedy("if it is that, set {} to it", "missing")
        )
    if values.dtype.kind in "iuf" and np.any(missing := _missing(values, dataset)):
        source.note(f"{np.count_nonzero(missing):,} entries are marked as missing")
        values = np.where(missing, np.nan, values)
    return values.T if matlab_class else values


def _missing(values: Any, dataset: Any) -> Any:
    attributes = dataset.attrs

    def numbers(name: str) -> list[Any]:
        given = np.ravel(attributes.get(name, []))
        # In the variable's own precision, in which 1e20 is another number.
        own = given.astype(values.dtype) if given.dtype.kind == values.dtype.kind == "f" else given
        return list(own) if given.dtype.kind in "iuf" else []

    marks = numbers("_FillValue") + numbers("missing_value")
    is_netcdf = "_NCProperties" in dataset.file.attrs or "DIMENSION_LIST" in attributes
    if is_netcdf and "_FillValue" not in attributes and (kind := values.dtype.str[1:]) in _NETCDF_FILLS:
        marks.append(values.dtype.type(_NETCDF_FILLS[kind]))
    # R's NA is the least integer of its type. Logical values take one byte.
    is_logical = attribute(dataset, "storage.mode") == "logical"
    if values.dtype.kind == "i" and (is_logical or ("rhdf5-NA.OK" in attributes and values.itemsize >= 4)):
        marks.append(np.iinfo(values.dtype).min)
    missing = np.isin(values, marks) if marks else False
    for low in numbers("valid_range")[:1] or numbers("valid_min"):
        missing = missing | (values < low)
    for high in numbers("valid_range")[1:] or numbers("valid_max"):
        missing = missing | (values > high)
    return missing


def _check_filters(dataset: Any, source: Source) -> None:
    import h5py

    pipeline = dataset.id.get_create_plist()
    for number, _, _, label in map(pipeline.get_filter, range(pipeline.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            raise source.fault(
                f"needs the compression filter {number} {label.decode(errors='replace')[:40]}".rstrip()
                + ", which is not installed; point HDF5_PLUGIN_PATH at it, or write the file with gzip"
            )


def _part(group: Any, name: str, source: Source, only: range | None = None) -> Any:
    if (found := member(group, name, source)) is None:
        return np.empty(0, np.int64)
    return dense(found, source, only, int(np.argmax(found.shape or 0))).ravel()


class Compressed(NamedTuple):
    """How a group stores a sparse matrix."""

    shape: Any
    by_column: bool
    parts: tuple[str, str, str] = SPARSE_PARTS

    @classmethod
    def of(cls, group: Any, source: Source) -> "Compressed | None":
        """None for ratings."""
        if "MATLAB_sparse" in group.attrs:
            shape = int(np.ravel(group.attrs["MATLAB_sparse"])[0]), len(_part(group, "jc", source)) - 1
            return cls(shape, True, ("data", "ir", "jc"))
        if "indptr" not in group:
            return None
        declared = group.attrs.get("shape", group.attrs.get("h5sparse_shape"))
        # Cell Ranger stores by columns, one a barcode, and has the shape as a dataset.
        is_tenx = declared is None and "barcodes" in group and "shape" in group
        if (declared := _part(group, "shape", source) if is_tenx else declared) is None:
            raise source.fault("a sparse group needs a `shape` attribute: [rows, columns]")
        order = attribute(group, "encoding-type", "h5sparse_format", "format").lower() or (
            "csc" if is_tenx else "csr"
        )
        if not order.startswith(("csr", "csc")):
            raise source.fault(
                f"the sparse encoding {order!r} is not supported; use csr_matrix or csc_matrix"
            )
        return cls(declared, order.startswith("csc"))

    def starts(self, group: Any, source: Source) -> Any:
        """Checked, for cutting the matrix into windows."""
        starts, shape = _part(group, self.parts[2], source), sparse_shape(self.shape, 0, source)
        stored = member(group, self.parts[1], source)
        check_starts(
            starts, shape, self.by_column, int(starts[-1]) if self.parts[2] == "jc" else stored.size, source
        )
        return starts.astype(np.int64)

    def read(self, group: Any, source: Source) -> Any:
        rows, shape = source.rows, self.shape
        starts, used = _part(group, self.parts[2], source, rows and range(rows.start, rows.stop + 1)), None
        # MATLAB may store spare room after the last entry.
        if rows or self.parts[2] == "jc":
            used, starts = range(int(starts[0]), int(starts[-1])), starts - starts[0]
        if rows:
            shape = np.where([not self.by_column, self.by_column], len(rows), np.ravel(shape))
        data, indices = (_part(group, name, source, used) for name in self.parts[:2])
        return compressed_matrix(data, indices, starts, shape, self.by_column, source)


def sparse_or_ratings(group: Any, source: Source) -> Any:
    if (compressed := Compressed.of(group, source)) is not None:
        return compressed.read(group, source)
    rows, cols, values = (_part(group, name, source, source.rows) for name in TRIPLET_PARTS[:3])
    row_ids, col_ids = source.once(
        "ids", lambda: [as_ids(_part(group, name, source), source) for name in TRIPLET_PARTS[3:]]
    )
    check_indices(rows, len(row_ids), f"{source}: rows")
    check_indices(cols, len(col_ids), f"{source}: cols")
    return Triplets.from_codes(rows, cols, values, row_ids, col_ids, str(source))
