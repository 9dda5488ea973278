"""MATLAB files up to v7, through scipy. A v7.3 file is HDF5."""

import warnings
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from ncfista_cli.io.readers.source import NotNumericError, Source
from ncfista_cli.io.readers.stored import compressed_matrix, coordinate_matrix, require_dense

_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint", "sparse")


def _variables(source: Source) -> dict[str, tuple[tuple[int, ...], str]]:
    with source.decoding("MATLAB file"):
        listed = whosmat(source.seekable(), appendmat=False)
    return {name: (shape, kind) for name, shape, kind in listed if not name.startswith("__")}


def names(source: Source) -> list[str]:
    return list(_variables(source))


def read(source: Source) -> Any:
    variables = _variables(source)
    name = source.choose(list(variables))
    shape, kind = variables[name]
    if not kind.startswith(_NUMERIC_CLASSES):
        raise NotNumericError(f"{source}: is a MATLAB {kind}; save a numeric matrix as a variable of its own")
    # A sparse logical matrix is listed as logical, so that class says nothing about the size.
    if kind not in ("sparse", "logical"):
        require_dense(shape, np.dtype(np.float64), source, reordered=True)
    with source.decoding("MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        value = loadmat(source.seekable(), appendmat=False, variable_names=[name])[name]
        if isinstance(value, np.ndarray):
            return value
        if value.format == "coo":
            return coordinate_matrix(value.data, value.row, value.col, value.shape, source)
        return compressed_matrix(value.data, value.indices, value.indptr, value.shape, True, source)
