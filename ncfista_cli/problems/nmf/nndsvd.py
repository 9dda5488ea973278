"""Starts from the leading singular triplets: NNDSVD (Boutsidis and Gallopoulos, 2008), and a rotation."""

from typing import NamedTuple

import numpy as np

from ncfista_cli.arrays import Array, Matrix, is_sparse
from ncfista_cli.linalg.dense import svd
from ncfista_cli.linalg.krylov import orthonormal_extension, ritz_pairs
from ncfista_cli.linalg.parallel import rows_times
from ncfista_cli.linalg.spread import remembered

_OVERSAMPLING = 10
_POWER_STEPS, _TURNS = 3, 15


class Triplets(NamedTuple):
    """X is about leftᵀ · diag(values) · right."""

    left: Array
    values: Array
    right: Array


def leading_triplets(X: Matrix, rank: int, rng: np.random.Generator) -> Triplets:
    """The leading singular triplets, computed roughly, since a start needs no more."""
    if X.shape[0] < X.shape[1]:
        return Triplets(*leading_triplets(X.T, rank, rng)[::-1])
    unit = 1.0
    if is_sparse(X):
        # A product costs by the column here, and less in single precision.
        unit = X.max() or 1.0
        X = remembered((X / unit).astype(np.float32))
        right = rng.standard_normal((min(X.shape[1], max(rank, _OVERSAMPLING)), X.shape[1]), dtype=np.float32)
        for _ in range(_POWER_STEPS):
            right = orthonormal_extension(None, _squared(X, right).T.astype(np.float64)).T.astype(np.float32)
    else:
        start = rng.standard_normal((X.shape[1], min(X.shape[1], rank + _OVERSAMPLING)))
        right = ritz_pairs(lambda block: _squared(X, block.T).T, start, 3, rank).vectors.T
    left = rows_times(right, X.T)
    rotation = np.linalg.eigh(left @ left.T)[1].T[::-1][:rank].copy()
    left = rotation @ left
    values = np.linalg.norm(left, axis=1)
    left /= np.where(values > 0.0, values, 1.0)[:, None]
    return Triplets(left, unit * values.astype(np.float64), rotation @ right)


def _squared(X: Matrix, rows: Array) -> Array:
    return rows_times(rows_times(rows, X.T), X)


def nonnegative_parts(triplets: Triplets, rank: int) -> tuple[Array, Array]:
    """Vᵀ and W: the larger nonnegative part of each triplet, with the scale shared."""
    Vt, W = np.zeros((rank, triplets.left.shape[1])), np.zeros((rank, triplets.right.shape[1]))
    for index, left, value, right in zip(range(rank), *triplets, strict=False):
        parts = [(np.maximum(sign * left, 0.0), np.maximum(sign * right, 0.0)) for sign in (1.0, -1.0)]
        u, v = max(parts, key=lambda part: np.linalg.norm(part[0]) * np.linalg.norm(part[1]))
        u_length, v_length = float(np.linalg.norm(u)), float(np.linalg.norm(v))
        if u_length * v_length > 0.0:
            scale = np.sqrt(value * u_length * v_length)
            Vt[index], W[index] = u * (scale / u_length), v * (scale / v_length)
    return Vt, W


def nndsvd(X: Matrix, rank: int, rng: np.random.Generator) -> tuple[Array, Array]:
    return nonnegative_parts(leading_triplets(X, rank, rng), rank)


def rotated(triplets: Triplets) -> tuple[Array, Array]:
    """Vᵀ and W, after the singular vectors have been turned towards the nonnegative orthant.

    Each singular vector of a sparse X mixes many topics, whose own vectors are nearly orthogonal. So a
    rotation like varimax parts them, at far less cost than steps with X would.
    """
    left, values, right = triplets
    if left.shape[1] < right.shape[1]:
        return rotated(Triplets(right, values, left))[::-1]
    # A few long columns would otherwise draw the axes to themselves.
    lengths = np.linalg.norm(right, axis=0)
    points, rotation = right / (lengths + 0.2 * lengths.mean()), np.eye(len(values), dtype=right.dtype)
    for _ in range(_TURNS):
        turned = rotation @ points
        squares = np.square(turned)
        turned[np.einsum("ij,ij->i", squares, turned) < 0.0] *= -1.0
        # With its heavier tail made positive, each axis follows the gradient of its positive cubes.
        squares *= turned > 0.0
        outer, _, inner = svd(squares @ points.T)
        rotation = outer @ inner
    # Each component gets the same length in both factors.
    mixing = rotation * values
    lengths = np.linalg.norm(mixing, axis=1, keepdims=True)
    mixing /= np.where(lengths > 0.0, lengths, 1.0)
    Vt, W = np.maximum(mixing.astype(left.dtype) @ left, 0.0), np.maximum(rotation @ right, 0.0)
    return np.sqrt(lengths) * Vt, np.sqrt(lengths) * W
