"""The HDF5 files that we write: each names its format and version, and appears whole or not at all."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ncfista_cli.errors import InputError
from ncfista_cli.store.atomic import replacing
from ncfista_cli.store.hdf5 import open_hdf5


class _PatientFile(io.FileIO):
    """Keeps a failed write, as on a full disk, from the HDF5 library, which can crash on one."""

    failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextlib.contextmanager
def writing(path: Path, kind: str, version: int, **attributes: Any) -> Iterator[Any]:
    with replacing(path) as temporary, _PatientFile(temporary, "w+") as stream:
        try:
            with h5py.File(stream, "w") as file:
                file.attrs.update({"format": f"ncfista-{kind}", "version": version, **attributes})
                yield file
        finally:
            if stream.failure is not None:
                raise stream.failure


def write_sparse(group: Any, matrix: Any) -> None:
    """Write CSR or CSC. Zeros and repeated entries stay, since in observed data both have a meaning."""
    if matrix.format == "coo":
        order = np.argsort(matrix.row, kind="stable")
        starts = np.searchsorted(matrix.row[order], np.arange(matrix.shape[0] + 1))
        parts = {"data": matrix.data[order], "indices": matrix.col[order], "indptr": starts}
    else:
        parts = {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr}
    group.update(parts)
    group.attrs["shape"] = matrix.shape
    group.attrs["encoding-type"] = "csc_matrix" if matrix.format == "csc" else "csr_matrix"
    group.attrs["encoding-version"] = "0.1.0"


def is_format(path: Path, kind: str) -> bool:
    if not path.is_file() or not h5py.is_hdf5(path):
        return False
    with open_hdf5(path) as file:
        return str(file.attrs.get("format")) == f"ncfista-{kind}"


@contextlib.contextmanager
def reading(path: Path, kind: str, version: int) -> Iterator[Any]:
    with open_hdf5(path) as file:
        if str(file.attrs.get("format")) != f"ncfista-{kind}":
            raise InputError(f"{path}: not an ncfista {kind} file")
        if file.attrs["version"] > version:
            raise InputError(
                f"{path}: has format version {file.attrs['version']}; upgrade ncfista to read it"
            )
        try:
            yield file
        except (OSError, KeyError) as error:
            raise InputError(f"{path}: damaged {kind} file ({error})") from None


def run_id_of(path: Path) -> str:
    with open_hdf5(path) as file:
        return str(file.attrs.get("run_id"))
