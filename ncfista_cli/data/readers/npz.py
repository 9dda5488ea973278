"""NumPy's .npz archives, and the sparse matrices that scipy stores in them."""

import zipfile
from collections.abc import Callable
from typing import Any

from ncfista_cli.data.arrays.sparse import check_indices, compressed_matrix, coordinate_matrix, sparse_shape
from ncfista_cli.data.files.source import Source
from ncfista_cli.data.readers.npy import read_stream

_SPARSE_MARKS = {"format", "shape", "data"}


def names(source: Source) -> list[str]:
    with source.decoding(".npz file"), zipfile.ZipFile(source.seekable()) as archive:
        members = _members(archive, source)
    return [""] if _SPARSE_MARKS.issubset(members) else members


def read(source: Source) -> Any:
    with source.decoding(".npz file"), zipfile.ZipFile(source.seekable()) as archive:

        def part(name: str) -> Any:
            with archive.open(f"{name}.npy") as stream:
                return read_stream(stream, archive.getinfo(f"{name}.npy").file_size, source)

        members = _members(archive, source)
        if _SPARSE_MARKS.issubset(members) and not source.dataset:
            return _sparse(part, members, source)
        return part(source.choose(members))


def _members(archive: zipfile.ZipFile, source: Source) -> list[str]:
    members = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    if not members:
        raise source.fault("is a zip archive without NumPy arrays; unpack it and name the file inside")
    return members


def _sparse(part: Callable[[str], Any], members: list[str], source: Source) -> Any:
    from scipy import sparse

    kind, data = part("format").astype(str).item(), part("data")
    shape = sparse_shape(part("shape"), data.size, source)
    if kind in ("csr", "csc"):
        return compressed_matrix(data, part("indices"), part("indptr"), shape, kind == "csc", source)
    if kind == "coo":
        rows, cols = part("coords") if "coords" in members else (part("row"), part("col"))
        return coordinate_matrix(data, rows, cols, shape, source)
    if kind == "dia":
        matrix = sparse.dia_array((data, part("offsets")), shape=shape).tocoo()
    elif kind == "bsr":
        check_indices(part("indptr"), len(data) + 1, f"{source}: `indptr`")
        blocks = sparse.bsr_array((data, part("indices"), part("indptr")), shape=shape)
        blocks.check_format(full_check=True)
        matrix = blocks.tocoo()
    else:
        raise source.fault(f"the sparse format {kind!r} is not supported; save it as CSR")
    return coordinate_matrix(matrix.data, matrix.row, matrix.col, shape, source)
