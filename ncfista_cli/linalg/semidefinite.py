"""Whether a symmetric matrix is positive semidefinite, within a moment however large it is."""

import numpy as np

from ncfista_cli.arrays import Matrix, inverse_or_one, is_sparse, norm, rescaled
from ncfista_cli.linalg.krylov import probes

# Multiplications in a sparse factorisation that takes about a second. A dense one is some times faster.
_QUICK_WORK, _DENSE_SPEED = 2e9, 3.0
_LANCZOS_STEPS = 60


def is_quick_if_dense(size: int) -> bool:
    return size**3 / 3 <= _DENSE_SPEED * _QUICK_WORK


def factorises_quickly(matrix: Matrix) -> bool:
    """Whether that surely takes a moment. The envelope of a sparse matrix bounds its fill."""
    size: int = matrix.shape[0]
    if size**3 / 3 <= _QUICK_WORK or not is_sparse(matrix):
        return is_quick_if_dense(size)
    from scipy import sparse
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    matrix = sparse.csr_array(abs(matrix) + sparse.eye_array(size))
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    matrix = matrix[order][:, order]
    widths = np.arange(size) - np.minimum.reduceat(matrix.indices, matrix.indptr[:-1])
    return bool(np.sum((widths + 100.0) ** 2) <= _QUICK_WORK)


def _passes_lanczos(H: Matrix) -> bool:
    """Whether the tridiagonal matrix of some Lanczos steps has positive pivots. It keeps three vectors."""
    vector = probes(H.shape[0], 1)[:, 0]
    vector, previous, beta, pivot = vector / norm(vector), np.zeros_like(vector), 0.0, 1.0
    for _ in range(_LANCZOS_STEPS):
        image = H @ vector - beta * previous
        alpha = float(image @ vector)
        if not (pivot := alpha - beta**2 / pivot) > 0.0:
            return False
        image -= alpha * vector
        if (beta := norm(image)) < 1e-12:
            break
        vector, previous = image / beta, vector
    return True


def is_semidefinite(H: Matrix) -> bool:
    """To within the digits that a file gives. A large matrix passes if Lanczos steps find no fault."""
    diagonal = H.diagonal()
    if (diagonal < 0.0).any() or (abs(H) @ (diagonal == 0.0)).any():
        return False
    scales = np.sqrt(inverse_or_one(diagonal))
    shifted = rescaled(H, scales, scales)
    if is_sparse(shifted):
        from scipy import sparse

        shifted = shifted + 1e-8 * sparse.eye_array(len(scales))
    else:
        shifted.flat[:: len(scales) + 1] += 1e-8
    if not factorises_quickly(shifted):
        return _passes_lanczos(shifted)
    try:
        if not is_sparse(shifted):
            return np.linalg.cholesky(shifted) is not None
        if (abs(shifted).sum(axis=1) <= 2.0 + 1e-8).all():
            return True
        from scipy.sparse.linalg import splu

        factors = splu(sparse.csc_array(shifted), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except (np.linalg.LinAlgError, RuntimeError):
        return False
    return bool((factors.U.diagonal() > 0.0).all() and (factors.perm_r == factors.perm_c).all())
