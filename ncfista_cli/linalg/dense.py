"""Dense decompositions that survive LAPACK's rare failures."""

import itertools

import numpy as np

from ncfista_cli.arrays import Array

_TILE = 128
# A row of length 1 that is this near to the span of the others adds nothing to it.
_DEPENDENT = 1e-11


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin SVD (U, s, Vt), with s in descending order."""
    try:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        # Divide and conquer can fail on a finite matrix; the slower QR iteration is more robust.
        import scipy.linalg

        left, values, right = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return left, values, right


def singular_values(matrix: Array) -> Array:
    """The singular values in descending order."""
    try:
        return np.linalg.svd(matrix, compute_uv=False)
    except np.linalg.LinAlgError:
        return svd(matrix)[1]


def null_space(rows: Array) -> Array:
    """An orthonormal basis, for rows of about length 1."""
    count, size = rows.shape
    if not (count and size):
        return np.eye(size)
    from scipy.linalg import lapack

    packed, _, reflectors, *_ = lapack.dgeqp3(rows.T)
    rank = np.count_nonzero(np.abs(packed.diagonal()) > _DEPENDENT)
    square = np.zeros((size, size), order="F")
    square[:, : len(reflectors)] = packed[:, : len(reflectors)]
    basis: Array = lapack.dorgqr(square, reflectors)[0][:, rank:]
    return basis


def symmetric_part(matrix: Array) -> Array:
    """(M + Mᵀ)/2 as a new, exactly symmetric array."""
    return add_transpose(0.5 * matrix)


def add_transpose(matrix: Array) -> Array:
    """M + Mᵀ, in the place of M."""
    # Tile by tile, since a walk down whole columns misses the cache at every entry.
    tiles = [slice(start, start + _TILE) for start in range(0, len(matrix), _TILE)]
    for rows, columns in itertools.combinations_with_replacement(tiles, 2):
        tile = matrix[rows, columns] + matrix[columns, rows].T
        matrix[rows, columns], matrix[columns, rows] = tile, tile.T
    return matrix
