"""The eigenpairs above a cutoff from those of a nearby matrix, with a proof that none is missing."""

from collections.abc import Callable

import numpy as np

from ncfista_cli.arrays import Array
from ncfista_cli.linalg.krylov import Ritz, probes

# Gives the cutoff from the leading eigenvalues, largest first. It must not fall when they rise.
Cutoff = Callable[[Array], float]

_ACCURACY = 1e-13
_MOST_NEWTON_STEPS = 6
_MOST_CG_STEPS = 40
# A pair this close to the cutoff, relative to how far that is above the rest, needs the preconditioner.
_CLOSE = 0.15


def rayleigh_ritz(matrix: Array, block: Array) -> tuple[Array, Array, Array]:
    """The Ritz values, vectors and residual vectors on the span of `block`, largest first."""
    basis = np.linalg.qr(block)[0]
    image = matrix @ basis
    values, rotation = np.linalg.eigh(basis.T @ image)
    values, rotation = values[::-1].copy(), rotation[:, ::-1].copy()
    vectors = basis @ rotation
    return values, vectors, image @ rotation - vectors * values


def refined(matrix: Array, cutoff: Cutoff, guess: Array) -> Ritz | None:
    """Every pair above the cutoff, and perhaps a few just below; None if `guess` spans too few of them."""
    values, vectors, residuals = rayleigh_ritz(matrix, guess)
    if np.abs(residuals).max() > 1e-5 * np.abs(values).max():
        values, vectors, residuals = rayleigh_ritz(matrix, np.hstack([vectors, residuals]))
    level = cutoff(values)
    kept = values > level
    if not kept.any():
        return None
    values, vectors, residuals = values[kept], vectors[:, kept], residuals[:, kept]
    # level·I − matrix + (rank r) ≻ 0 leaves at most r eigenvalues above the level, whatever the r vectors.
    distance = abs(level - (np.trace(matrix) - values.sum()) / (len(matrix) - len(values)))
    rest = (vectors * (2.0 * (values - level) + 4.0 * distance)) @ vectors.T
    rest -= matrix
    rest.flat[:: len(matrix) + 1] += level
    try:
        factor = np.linalg.cholesky(rest)
    except np.linalg.LinAlgError:
        return None
    target = _ACCURACY * max(np.abs(values).max(), distance)
    for _ in range(_MOST_NEWTON_STEPS):
        lengths = np.linalg.norm(residuals, axis=0)
        if not values[-1] > level:
            break
        if lengths.max() <= target:
            return Ritz(values, vectors, lengths)
        # Newton's own error is cubic, so solving its equation more closely than that is wasted.
        angle = lengths.max() / (values[-1] - level + 0.03 * distance)
        wanted = max(0.3 * target, lengths.max() * min(angle**2, 1e-2))
        is_close = values - level < _CLOSE * distance
        correction = _correction(matrix, factor, is_close, values, vectors, residuals, wanted)
        values, vectors, residuals = rayleigh_ritz(matrix, vectors + correction)
    return None


def _correction(
    matrix: Array, factor: Array, is_close: Array, values: Array, vectors: Array, sides: Array, wanted: float
) -> Array:
    """Solve (θᵢ − matrix)pᵢ = sidesᵢ orthogonally to `vectors`, by conjugate gradients on each column."""
    solution, direction, previous = np.zeros_like(sides), np.zeros_like(sides), np.ones(len(values))
    remainder = sides - vectors @ (vectors.T @ sides)
    for _ in range(_MOST_CG_STEPS):
        is_open = np.einsum("ij,ij->j", remainder, remainder) > wanted**2
        if not is_open.any():
            break
        search = remainder * is_open
        if len(columns := (is_close & is_open).nonzero()[0]):
            for column in columns:
                search[:, column] = _cholesky_solve(factor, search[:, column])
            search -= vectors @ (vectors.T @ search)
        product = np.einsum("ij,ij->j", remainder, search)
        direction = search + direction * (product / previous)
        image = direction * values - matrix @ direction
        image -= vectors @ (vectors.T @ image)
        length = product / np.where(is_open, np.einsum("ij,ij->j", direction, image), 1.0)
        solution += direction * length
        remainder -= image * length
        previous = np.where(is_open, product, 1.0)
    return solution


def _cholesky_solve(factor: Array, side: Array) -> Array:
    # One vector at a time runs on one thread, so scipy's pool never competes with numpy's.
    from scipy.linalg.blas import dtrsv

    solution: Array = dtrsv(factor.T, dtrsv(factor.T, side, trans=1), overwrite_x=True)
    return solution


def low_rank_pairs(matrix: Array, most: int, error: float) -> tuple[Array, Array] | None:
    """Eigenpairs that give `matrix` to within `error`, if `most` of them are enough."""
    values, vectors, _ = rayleigh_ritz(matrix, matrix @ probes(len(matrix), most))
    missed = (vectors * values) @ vectors.T
    missed -= matrix
    return (values, vectors) if np.linalg.norm(missed) <= error else None
