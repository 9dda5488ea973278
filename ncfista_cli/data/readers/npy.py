"""NumPy's .npy files. Nothing is ever unpickled."""

import io
import math
import warnings
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy_format

from ncfista_cli.data.arrays.sparse import dimensions, require_dense
from ncfista_cli.data.files.source import Source


def read(source: Source) -> Any:
    content = source.seekable()
    with content.open("rb") if isinstance(content, Path) else content as stream, source.decoding(".npy file"):
        size = stream.seek(0, io.SEEK_END)
        stream.seek(0)
        return read_stream(stream, size, source)


def read_stream(stream: IO[bytes], size: int, source: Source) -> Any:
    """The array in a stream of `size` bytes, once its header has been checked."""
    first_version = npy_format.read_magic(stream) == (1, 0)
    read_header = npy_format.read_array_header_1_0 if first_version else npy_format.read_array_header_2_0
    with warnings.catch_warnings():
        # Headers from Python 2 draw a warning that is of no use to the person solving a problem.
        warnings.simplefilter("ignore")
        shape, fortran_order, dtype = read_header(stream)
        if dtype.hasobject:
            raise source.fault(
                "holds pickled Python objects, which are never loaded; save a numeric array, "
                "or a sparse matrix with scipy.sparse.save_npz"
            )
        require_dense(shape, dtype, source, reordered=fortran_order)
        needed, present = math.prod(shape) * dtype.itemsize, size - stream.tell()
        if present < needed:
            raise source.fault(
                f"truncated: {dimensions(shape)} takes {needed:,} bytes but {present:,} are there; "
                "copy or write it again"
            )
        if present > needed:
            raise source.fault(f"{present - needed:,} bytes follow the array; save one array to a .npy file")
        stream.seek(0)
        return npy_format.read_array(stream, allow_pickle=False)
