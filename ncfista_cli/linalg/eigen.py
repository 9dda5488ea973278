"""Every eigenpair above a cutoff, without the rest. Missing one would make a prox wrong."""

import numpy as np

from ncfista_cli.arrays import Array
from ncfista_cli.linalg.breaks import take_break
from ncfista_cli.linalg.krylov import Operator, Ritz, probes, ritz_pairs
from ncfista_cli.linalg.refine import Cutoff, refined

_DIRECT_UP_TO = 96
_WIDENED_FROM = 300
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
    """The top eigenpairs of a dense symmetric matrix. `guess` holds the eigenvectors of a nearby one."""
    size, found = len(matrix), None
    if guess is not None and size > _DIRECT_UP_TO and 0 < 12 * guess.shape[1] <= size:
        found = refined(matrix, cutoff, guess)
        if found is None and size >= _WIDENED_FROM:
            # The guess is poor, or a new pair has crossed the cutoff.
            start = np.hstack([guess, probes(size, _GUARD)])
            for _ in range(3):
                start = ritz_pairs(matrix.__matmul__, start, 5, guess.shape[1] + _GUARD).vectors
            found = refined(matrix, cutoff, start)
    if found is None:
        values, vectors = np.linalg.eigh(matrix)
        found = Ritz(values[::-1], vectors[:, ::-1], values)
    return _above(found, cutoff(found.values))


def operator_eigenpairs_above(
    apply: Operator, size: int, level: float, guess: Array | None, most: int, accuracy: float
) -> tuple[Array, Array]:
    """For an operator too large to form: widen until a pair has settled below the level, or to `most`."""

    def with_break(block: Array) -> Array:
        take_break()
        return apply(block)

    start = probes(size, min(size, _MATRIX_FREE_GUARD))
    if guess is not None:
        start = np.hstack([guess, start])
    width = min(size, start.shape[1])
    for restart in range(1, _MOST_RESTARTS + 1):
        ritz = ritz_pairs(with_break, start, 5, width)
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
