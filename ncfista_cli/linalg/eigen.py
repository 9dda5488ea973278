"""Every eigenpair above a cutoff, without the rest. Missing one would make a prox wrong."""

from collections.abc import Callable

import numpy as np

from ncfista_cli.arrays import Array
from ncfista_cli.linalg.krylov import Operator, Ritz, probes, ritz_pairs

# Gives the cutoff from the leading eigenvalues, largest first.
Cutoff = Callable[[Array], float]

_ACCURACY = 1e-13
_DIRECT_UP_TO = 96
# Pairs followed below the cutoff: they speed convergence, and show that the cutoff was passed.
_GUARD = 3
_MATRIX_FREE_GUARD = 6
_MOST_RESTARTS = 60


def is_positive_definite(matrix: Array) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


def _above(ritz: Ritz, cutoff: float) -> tuple[Array, Array]:
    count = int(np.count_nonzero(ritz.values > cutoff))
    return ritz.values[:count].copy(), np.ascontiguousarray(ritz.vectors[:, :count])


def _is_accurate(ritz: Ritz, cutoff: float, accuracy: float) -> bool:
    return bool((ritz.residuals[ritz.values > cutoff] <= accuracy * np.abs(ritz.values).max()).all())


def eigenpairs_above(matrix: Array, cutoff: Cutoff, guess: Array | None) -> tuple[Array, Array]:
    """For a dense symmetric matrix. A Cholesky factorisation proves that none was missed."""
    size = len(matrix)
    if guess is not None and size > _DIRECT_UP_TO and 14 * (guess.shape[1] + _GUARD) <= size:
        found = _refine(matrix, cutoff, guess)
        if found is not None:
            return found
    values, vectors = np.linalg.eigh(matrix)
    return _above(Ritz(values[::-1], vectors[:, ::-1], values), cutoff(values[::-1]))


def _refine(matrix: Array, cutoff: Cutoff, guess: Array) -> tuple[Array, Array] | None:
    size = len(matrix)
    start = np.hstack([guess, probes(size, _GUARD)])
    width = start.shape[1]
    # Beyond this many restarts a full decomposition is cheaper.
    for _ in range(max(2, min(12, size // (12 * width)))):
        ritz = ritz_pairs(matrix.__matmul__, start, 5, width)
        level = cutoff(ritz.values)
        if ritz.values[-1] > level:
            return None
        if _is_accurate(ritz, level, _ACCURACY):
            values, vectors = _above(ritz, level)
            # level·I − matrix, with the pairs that were found moved to the positive side.
            rest = (vectors * (values - level + np.abs(ritz.values).max())) @ vectors.T
            rest -= matrix
            rest.flat[:: size + 1] += level
            return (values, vectors) if is_positive_definite(rest) else None
        start = ritz.vectors
    return None


def operator_eigenpairs_above(
    apply: Operator, size: int, level: float, guess: Array | None, most: int, accuracy: float
) -> tuple[Array, Array]:
    """For an operator too large to form: widen until a pair has settled below the level, or to `most`."""
    start = probes(size, min(size, _MATRIX_FREE_GUARD))
    if guess is not None:
        start = np.hstack([guess, start])
    width = min(size, start.shape[1])
    for restart in range(1, _MOST_RESTARTS + 1):
        ritz = ritz_pairs(apply, start, 5, width)
        start, count = ritz.vectors, int(np.count_nonzero(ritz.values > level))
        if count + _MATRIX_FREE_GUARD // 2 > width and width < min(size, most):
            added = min(max(_MATRIX_FREE_GUARD, width // 2), min(size, most) - width)
            start, width = np.hstack([start, probes(size, added, restart)]), width + added
        elif _is_accurate(ritz, level, accuracy) and _next_is_below(ritz, count, level, accuracy):
            break
    return _above(ritz, level)


def _next_is_below(ritz: Ritz, count: int, level: float, accuracy: float) -> bool:
    if count == len(ritz.values):
        return True
    # An eigenvalue lies within one residual of a Ritz value; the factor is a margin for those beyond it.
    reach = 2.0 * ritz.residuals[count]
    return bool(ritz.values[count] + reach <= level or reach <= accuracy * np.abs(ritz.values).max())


def spectrum_ends(apply: Operator, size: int) -> tuple[float, float]:
    """The least and the largest eigenvalue, each moved outwards by its error bound."""
    if size <= 1500:
        values = np.linalg.eigvalsh(apply(np.eye(size)))
        return float(values[0]), float(values[-1])
    return -_top(lambda block: -apply(block), size), _top(apply, size)


def _top(apply: Operator, size: int) -> float:
    start = probes(size, 2)
    for _ in range(_MOST_RESTARTS):
        ritz = ritz_pairs(apply, start, 11, 2)
        start = ritz.vectors
        if ritz.residuals[0] <= 1e-3 * abs(ritz.values[0]):
            break
    return float(ritz.values[0] + ritz.residuals[0])
