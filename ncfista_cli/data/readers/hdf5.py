"""HDF5 as h5py, MATLAB v7.3, netCDF-4, AnnData, Cell Ranger and `ncfista convert` lay it out."""

from dataclasses import replace
from typing import Any

import numpy as np

from ncfista_cli.data.arrays.ids import Ids, as_ids
from ncfista_cli.data.arrays.labelled import Labelled
from ncfista_cli.data.arrays.observations import Triplets
from ncfista_cli.data.files.source import Extent, NotInParts, Source
from ncfista_cli.data.readers import tenx
from ncfista_cli.data.readers.hdf5_arrays import (
    SPARSE_PARTS,
    TRIPLET_PARTS,
    Compressed,
    attribute,
    dense,
    member,
    row_axis,
    sparse_or_ratings,
)
from ncfista_cli.data.schema import from_json
from ncfista_cli.store.hdf5 import open_hdf5

DATA_FORMAT = "ncfista-data"
DATA_VERSION = 1
# AnnData's columns that are stored as a group.
_COLUMNS = ("categorical", "nullable-")
# By AnnData's slot, the tables that name the rows and the columns of an array in it.
_AXES = {
    "X": ("obs", "var"),
    "layers": ("obs", "var"),
    "raw": ("obs", "raw/var"),
    "obsm": ("obs", None),
    "varm": ("var", None),
    "obsp": ("obs", "obs"),
    "varp": ("var", "var"),
}


def names(source: Source) -> list[str]:
    with open_hdf5(source.path, source.seekable()) as file, source.decoding("HDF5 file"):
        found = _array_names(file)
        if _is_anndata(file) and "X" in found:
            source.note("only /X is converted; name any other part, as in FILE:/obs or FILE:/layers/NAME")
            return ["X"]
        return found


def _node(file: Any, source: Source) -> Any:
    if attribute(file, "format") == DATA_FORMAT and file.attrs["version"] > DATA_VERSION:
        raise source.fault(f"has format version {file.attrs['version']}; upgrade ncfista to read it")
    node = member(file, source.dataset or ("X" if _is_anndata(file) else "/"), source)
    if node is None or (node.name == "/" and not _is_array(node)):
        node = member(file, source.choose(_array_names(file)), source)
    if not _is_array(node):
        inside = ", ".join(f"{node.name}/{name}" for name in _array_names(node)[:20])
        raise source.fault(f"is a group, not an array or a sparse matrix; it holds: {inside or 'nothing'}")
    source.found.part = node.name
    if attribute(file, "format") == DATA_FORMAT and "schema" in node.attrs:
        source.found.converted = from_json(attribute(node, "schema"))["data"]
    if "pandas_type" in node.attrs:
        raise source.fault(
            "is a table in pandas' own layout, which may hold pickles; write it with to_parquet or to_csv"
        )
    return node


def _table_of(node: Any) -> tuple[Any, list[Any]] | None:
    """The table that this is or belongs to, and the columns that are meant."""
    if attribute(node, "encoding-type") == "dataframe":
        return node, list(node.attrs["column-order"])
    if attribute(node.parent, "encoding-type") == "dataframe" and not hasattr(node, "dtype"):
        return node.parent, [node.name.rpartition("/")[2]]
    return None


def read(source: Source) -> Any:
    with open_hdf5(source.path, source.seekable()) as file, source.decoding("HDF5 file"):
        node = _node(file, source)
        if table := _table_of(node):
            return _frame(*table, source)
        if hasattr(node, "dtype"):
            return _labelled(dense(node, source, source.rows, row_axis(node, source)), node, source)
        values = sparse_or_ratings(node, source)
        return values if isinstance(values, Triplets) else _labelled(values, node, source)


def extent(source: Source) -> Extent:
    options = source.options
    if options.transpose and (options.columns or options.exclude):
        raise NotInParts("a choice of columns cannot be transposed in parts")
    with open_hdf5(source.path) as file, source.decoding("HDF5 file"):
        node = _node(file, source)
        if table := _table_of(node):
            first = member(table[0], _texts(table[1], source)[0], source)
            rows = len(first if hasattr(first, "dtype") else first["codes" if "codes" in first else "values"])
            return Extent(rows, len(table[1]), rows * len(table[1]), is_table=True)
        if hasattr(node, "dtype"):
            if not (node.shape and node.size):
                raise source.fault("is empty, or a single number")
            rows = node.shape[row_axis(node, source)]
            return Extent(rows, node.size // rows, node.size)
        if (compressed := Compressed.of(node, source)) is None:
            return Extent(node["values"].size, 1, node["values"].size)
        if compressed.by_column != options.transpose:
            raise NotInParts("is a sparse matrix that is stored by columns")
        starts = compressed.starts(node, source)
        width = int(np.ravel(compressed.shape)[int(not compressed.by_column)])
        return Extent(len(starts) - 1, width, int(starts[-1]), starts=starts)


def _is_anndata(file: Any) -> bool:
    return all(part in file for part in ("X", "obs", "var")) and (
        attribute(file, "encoding-type") == "anndata" or "_index" in file["obs"].attrs
    )


def _is_array(node: Any) -> bool:
    """Or a table: whatever is read as a whole."""
    return (
        hasattr(node, "dtype")
        or any(mark in node.attrs for mark in ("MATLAB_sparse", "pandas_type"))
        or attribute(node, "encoding-type").startswith(("dataframe", *_COLUMNS))
        or any(all(part in node for part in parts) for parts in (SPARSE_PARTS, TRIPLET_PARTS))
    )


def _array_names(group: Any) -> list[str]:
    if _is_array(group):
        return [""]
    arrays: dict[str, None] = {}

    def visit(name: str, node: Any) -> None:
        # MATLAB keeps the contents of cells under #refs#, and netCDF an empty dataset for each dimension.
        is_inner = any(name[:at] in arrays for at, character in enumerate(name) if character == "/")
        is_dimension = attribute(node, "NAME").startswith("This is a netCDF dimension")
        if not (name.startswith("#") or is_inner or is_dimension) and _is_array(node):
            arrays[name] = None

    group.visititems(visit)
    return list(arrays)


def _texts(values: Any, source: Source) -> list[str]:
    cells = np.ravel(values).tolist()
    return [
        source.readable(c.decode(errors="surrogateescape")) if isinstance(c, bytes) else str(c) for c in cells
    ]


def _column(node: Any, source: Source, only: range | None = None) -> Any:
    """A column of AnnData's tables, in the form that `table_of_columns` takes."""
    if hasattr(node, "dtype"):
        values = dense(node, source, only)
        if "categories" in node.attrs:
            return values, _column(node.file[node.attrs["categories"]], source)
        return np.array(_texts(values, source), dtype=object) if values.dtype.kind in "OST" else values
    if "codes" in node:
        codes = dense(member(node, "codes", source), source, only)
        return codes, _column(member(node, "categories", source), source)
    values, is_missing = (_column(member(node, part, source), source, only) for part in ("values", "mask"))
    return (
        np.where(is_missing, "", values) if values.dtype.kind == "O" else np.ma.array(values, mask=is_missing)
    )


def _index(table: Any, source: Source, only: range | None = None) -> Ids | None:
    if table is None or (node := member(table, attribute(table, "_index") or "_index", source)) is None:
        return None
    names = _column(node, source, only)
    return as_ids(names[1][names[0]] if isinstance(names, tuple) else names, source)


def _frame(table: Any, keys: list[Any], source: Source) -> Any:
    from ncfista_cli.data.tables.table import table_of_columns

    # `convert` numbers its columns, since a name may hold a slash or occur twice.
    stored = _texts(keys, source)
    shown = _texts(table.attrs["col_names"], source) if "col_names" in table.attrs else stored
    rows = source.rows
    columns = [_column(member(table, key, source), source, rows) for key in stored]
    index_name = attribute(table, "index_name") or attribute(table, "_index").removeprefix("_index")
    cells = table_of_columns(source, shown, columns, _index(table, source, rows), index_name)
    return replace(cells, index_width=int(table.attrs.get("index_width", cells.index_width)))


def _names(node: Any, source: Source) -> list[Ids | None]:
    """The names of all the rows and of all the columns."""
    slot = node.name.split("/")[1]
    if attribute(node.parent, "encoding-type") == "dataframe":
        return [_index(node.parent, source), None]
    if slot in _AXES and _is_anndata(node.file):
        return [_index(member(node.file, path, source), source) if path else None for path in _AXES[slot]]
    keys = ("row_names", "col_names")
    return [as_ids(np.ravel(node.attrs[key]), source) if key in node.attrs else None for key in keys]


def _labelled(values: Any, node: Any, source: Source) -> Labelled:
    def texts(*paths: str) -> list[str]:
        found = (dataset for path in paths if (dataset := member(node, path, source)) is not None)
        return next((_texts(dense(dataset, source), source) for dataset in found), [])

    def tenx_names() -> list[Ids | None]:
        ids = texts("features/id", "genes", "features/name")
        symbols, kinds = texts("features/name", "gene_names") or ids, texts("features/feature_type")
        return tenx.names_of(tuple(shape[:2]), ids, symbols, kinds, texts("barcodes"), source)

    shape, window = [*values.shape, 1, 1], source.window
    axis = int(source.options.transpose and values.ndim > 1)
    if window:
        shape[axis] = window.of_rows
    is_tenx = not hasattr(node, "dtype") and "barcodes" in node
    known = source.once("names", tenx_names if is_tenx else lambda: _names(node, source))
    sides = [
        side if side is not None and len(side) == n else None for side, n in zip(known, shape, strict=False)
    ]
    if window and (side := sides[axis]) is not None:
        sides[axis] = side[window.rows.start : window.rows.stop]
    return Labelled(values, sides[0], sides[1], names_are_ids=bool(node.attrs.get("names_are_ids", False)))
