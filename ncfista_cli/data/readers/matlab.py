"""MATLAB files up to v7, through scipy. A v7.3 file is HDF5."""

import contextlib
import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy.io import loadmat, whosmat

from ncfista_cli.data.arrays.sparse import compressed_matrix, coordinate_matrix, require_dense
from ncfista_cli.data.diagnostics import NotNumericError
from ncfista_cli.data.files.source import Source
from ncfista_cli.data.memory import require

_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint", "sparse")
_HEADER_BYTES, _MATRIX, _COMPLEX_FLAG = 128, 14, 0x800
_COMPRESSED, _SPARSE_CLASS, _DENSE_CLASSES, _OBJECT_CLASS = 15, 5, range(6, 16), 17
_ELEMENT_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}


def _checked(stream: BinaryIO) -> tuple[BinaryIO, list[str]]:
    """The file without its objects (string, table, datetime), which scipy cannot list, and their names.

    The type codes in uncompressed numeric variables are checked: scipy crashes on one that it does not know.
    """
    kept, objects = [(0, _HEADER_BYTES)], []
    header, size = stream.read(_HEADER_BYTES), stream.seek(0, io.SEEK_END)
    order, start = "<" if header.endswith(b"IM") else ">", _HEADER_BYTES

    def words(at: int) -> tuple[int, ...]:
        stream.seek(at)
        return struct.unpack(f"{order}II", stream.read(8))

    # Version 4 has no such header, and scipy reads it in Python.
    while 0 not in header[:4] and start < size:
        kind, length = words(start)
        at, start = start + 8, start + 8 + length
        if start > size:
            raise EOFError(f"a variable ends {start - size:,} bytes after the file does")
        top = stream.read(min(length, 1024))
        top = zlib.decompressobj().decompress(top, 256)[8:] if kind == _COMPRESSED else top
        if len(top) >= 24 and struct.unpack_from(f"{order}I", top, 8)[0] & 255 == _OBJECT_CLASS:
            code, n_bytes = struct.unpack_from(f"{order}II", top, 16)
            objects.append(
                (top[20 : 20 + (code >> 16)] if code >> 16 else top[24 : 24 + n_bytes]).decode("latin1")
            )
            continue
        kept.append((at - 8, length + 8))
        flags = words(at + 8)[0] if kind == _MATRIX and length else 0
        # Flags, shape and name come first, then the values, which two index arrays precede if sparse.
        count = 6 if flags & 255 == _SPARSE_CLASS else 4 if flags & 255 in _DENSE_CLASSES else 0
        for _ in range(count and count + bool(flags & _COMPLEX_FLAG)):
            code, length = words(at)
            # An element of up to four bytes shares eight with its type and length.
            at += 8 if code >> 16 else 8 + length + -length % 8
            if code & 0xFFFF not in _ELEMENT_TYPES or at > start + 7:
                raise ValueError(f"an invalid element ends at byte {at:,}")
    if objects:
        require(size, "a copy without its objects")
        stream = io.BytesIO(b"".join(stream.read(length) for at, length in kept if stream.seek(at) == at))
    stream.seek(0)
    return stream, objects


@contextlib.contextmanager
def _opened(source: Source) -> Iterator[tuple[BinaryIO, dict[str, tuple[tuple[int, ...], str]]]]:
    """The file, and each variable's shape and class."""
    content = source.seekable()
    with (
        content.open("rb") if isinstance(content, Path) else content as whole,
        source.decoding("MATLAB file"),
        warnings.catch_warnings(action="ignore"),
    ):
        stream, objects = _checked(whole)
        variables = {
            name: (shape, kind) for name, shape, kind in whosmat(stream) if not name.startswith("__")
        }
        yield stream, variables | dict.fromkeys(objects, ((), "object"))


def names(source: Source) -> list[str]:
    with _opened(source) as (_, variables):
        return list(variables)


def read(source: Source) -> Any:
    with _opened(source) as (stream, variables):
        return _variable(stream, variables, source)


def _variable(stream: BinaryIO, variables: dict[str, tuple[tuple[int, ...], str]], source: Source) -> Any:
    name = source.choose(list(variables))
    shape, kind = variables[name]
    if not kind.startswith(_NUMERIC_CLASSES):
        raise NotNumericError(f"{source}: is a MATLAB {kind}; save a numeric matrix as a variable of its own")
    # A sparse logical matrix is listed as logical, so that class says nothing about the size.
    if kind not in ("sparse", "logical"):
        require_dense(shape, np.dtype(np.float64), source, reordered=True)
    value = loadmat(stream, variable_names=[name])[name]
    if isinstance(value, np.ndarray):
        return value
    if value.format == "coo":
        return coordinate_matrix(value.data, value.row, value.col, value.shape, source)
    return compressed_matrix(value.data, value.indices, value.indptr, value.shape, True, source)
