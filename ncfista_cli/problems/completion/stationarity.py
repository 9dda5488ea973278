"""The least-norm residual of matrix completion at X = U diag(s) Vᵀ."""

import math

import numpy as np

from ncfista_cli.arrays import Array, Matrix, densified, inner, is_spread, norm, squared_norm
from ncfista_cli.linalg.eigen import is_positive_definite
from ncfista_cli.linalg.krylov import probes, ritz_pairs
from ncfista_cli.linalg.low_rank import SparsePlusLowRank, Triplets
from ncfista_cli.linalg.spread import totals

# Up to this order the normal block's Gram matrix is formed, which misses no singular value.
_LARGEST_GRAM = 2000
_LARGEST_QUICK_GRAM = 1000
_MOST_VIOLATORS = 48


# R·V and Rᵀ·U, for the matrix R of the errors.
Along = tuple[Array, Array]


def normal_block(misfit: Matrix, along: Along, point: Triplets) -> SparsePlusLowRank:
    """(I − UUᵀ) R (I − VVᵀ): the part of R that no change of the present factors can reach."""
    (along_right, along_left), (left, _, right) = along, point
    along_right = along_right - left @ (left.T @ along_right)
    return SparsePlusLowRank(misfit, -np.hstack([left, along_right]), np.hstack([along_left, right]))


def tangent_residual(along: Along, point: Triplets, slopes: Array, on_sphere: bool) -> float:
    """`slopes` is p′ at the singular values; on the ball's boundary its normal cone t·X joins in."""
    (along_right, along_left), (left, values, right) = along, point
    core = left.T @ along_right
    beside = norm(along_right - left @ core) ** 2 + norm(along_left - right @ core.T) ** 2
    diagonal = core.diagonal() + slopes
    if on_sphere:
        diagonal += max(0.0, -inner(diagonal, values)) / inner(values, values) * values
    np.fill_diagonal(core, diagonal)
    return math.sqrt(norm(core) ** 2 + beside)


def normal_residual(
    block: SparsePlusLowRank, slope: float, beside: float, is_quick: bool
) -> tuple[float, bool]:
    """How far the normal block is from the spectral ball of radius p′(0), and whether that is exact.

    `beside` is the rest of the residual, against which the error of this part must be negligible.
    """
    misfit = block.sparse
    # Workers can add up only the Gram matrix of the columns.
    if len(block.left) > len(block.right) or (is_spread(misfit) and len(block.right) <= _LARGEST_GRAM):
        block = block.transposed()
    if is_quick and len(block.left) > _LARGEST_QUICK_GRAM:
        other = block.transposed()
        top = ritz_pairs(lambda columns: block.times(other.times(columns)), probes(len(block.left), 2), 7, 1)
        largest = math.sqrt(top.values[0] + 2.0 * top.residuals[0])
        return max(0.0, 1.0 - slope / (largest or slope)) * math.sqrt(squared_norm(misfit)), False
    if len(block.left) <= _LARGEST_GRAM and not (is_spread(misfit) and block.sparse is misfit):
        return _excess(_all_values(block, slope), slope), True
    # The error of a singular value goes as the square of that of its vectors.
    accuracy = min(max(3e-3 * math.sqrt(beside / slope), 1e-8), 1e-3)
    values = block.triplets_above(slope, None, _MOST_VIOLATORS, accuracy).values
    if len(values) < _MOST_VIOLATORS:
        return _excess(values, slope), True
    # The rest are no larger than the last one found, and their squares sum to at most ‖R‖².
    unseen = (1.0 - slope / values[-1]) ** 2 * max(squared_norm(misfit) - inner(values, values), 0.0)
    return math.sqrt(_excess(values, slope) ** 2 + unseen), False


def _excess(values: Array, slope: float) -> float:
    return norm(np.maximum(values - slope, 0.0))


def _column_gram(matrix: Matrix) -> Array:
    return densified(matrix.T @ matrix)


def _all_values(block: SparsePlusLowRank, slope: float) -> Array:
    """The block's singular values, or none if all are below `slope`."""
    sparse, left, right = block
    if len(left) * len(right) <= 4 * _LARGEST_GRAM**2 and not is_spread(sparse):
        array = densified(sparse) + left @ right.T
        gram = array @ array.T
    else:
        cross = (sparse @ right + 0.5 * left @ (right.T @ right)) @ left.T
        gram = totals(_column_gram, sparse.T) + cross + cross.T
    if is_positive_definite(slope**2 * np.eye(len(gram)) - gram):
        return np.zeros(0)
    values: Array = np.sqrt(np.maximum(np.linalg.eigvalsh(gram), 0.0))
    return values
