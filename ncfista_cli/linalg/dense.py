"""Dense decompositions that survive LAPACK's rare failures."""

import numpy as np

from ncfista_cli.arrays import Array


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


def symmetric_part(matrix: Array) -> Array:
    """(M + Mᵀ)/2 as a new, exactly symmetric array."""
    half = 0.5 * matrix
    return half + half.T
