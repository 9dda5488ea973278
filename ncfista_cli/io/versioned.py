"""The HDF5 files that we write: each names its format and version, and appears whole or not at all."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py

from ncfista_cli.errors import InputError
from ncfista_cli.io.atomic import replacing
from ncfista_cli.io.readers.hdf5 import open_hdf5


@contextlib.contextmanager
def writing(path: Path, kind: str, version: int, **attributes: Any) -> Iterator[Any]:
    # Through a Python file, a full disk is an ordinary OSError, and no lock is asked of the file system.
    with replacing(path) as temporary, temporary.open("w+b") as stream, h5py.File(stream, "w") as file:
        file.attrs.update({"format": f"ncfista-{kind}", "version": version, **attributes})
        yield file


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
