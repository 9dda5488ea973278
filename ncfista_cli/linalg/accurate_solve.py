"""Newton's system, solved with all the digits that the data hold, however ill-conditioned it is."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ncfista_cli.arrays import EPS, Array, Matrix, densified, inverse_or_one, norm
from ncfista_cli.linalg.dense import null_space, svd
from ncfista_cli.linalg.eigen import is_positive_definite
from ncfista_cli.linalg.hessian import Hessian

# With a unit diagonal, the directions of eigenvalues above this keep twelve digits in the matrix itself.
_STRONG = 1e-4
# The share of its residual that conjugate gradients may leave, where no matrix is affordable.
_CG_ACCURACY = 1e-2


class SquareRoot(NamedTuple):
    """Products with a J for which H = JᵀJ. They resolve what forming H has squared away."""

    times: Callable[[Array], Array]
    # For columns of length 1, the singular value below which they count as dependent.
    cutoff: float


def accurate_solver(
    hessian: Hessian, rows: Matrix, root: SquareRoot | None = None
) -> Callable[[Array], Array]:
    """For a slope, gives the d with rows·d = 0 that minimises ½dᵀHd − slopeᵀd.

    Directions without curvature are left out, as in a least-squares solution of least norm.
    """
    scales, face = hessian.diagonal**-0.5, np.arange(len(hessian.diagonal))
    if (block := hessian.block(face, EPS)) is None:
        return lambda slope: hessian.newton(face, slope, None, _CG_ACCURACY * norm(scales * slope))
    block *= scales * scales[:, None]
    if not rows.shape[0] and is_positive_definite(block - _STRONG * np.eye(len(face))):
        return lambda slope: scales * np.linalg.solve(block, scales * slope)
    held = densified(rows) * scales
    basis = null_space(held * inverse_or_one(np.linalg.norm(held, axis=1, keepdims=True)))
    values, vectors = np.linalg.eigh(basis.T @ block @ basis)
    directions = scales[:, None] * (basis @ vectors)
    if root is None:
        is_kept = values > EPS * len(face)
    else:
        if (is_weak := values <= _STRONG).any():
            images = np.column_stack([root.times(direction) for direction in directions.T[is_weak]])
            triangle, count = np.linalg.qr(images, mode="r"), images.shape[1]
            _, singular, rotation = svd(np.pad(triangle, [(0, count - len(triangle)), (0, 0)]))
            directions[:, is_weak], values[is_weak] = directions[:, is_weak] @ rotation.T, singular**2
        is_kept = values > root.cutoff**2
    inverses = 1.0 / np.where(is_kept, values, math.inf)
    return lambda slope: directions @ (inverses * (slope @ directions))
