"""Sets of symmetric matrices defined by their eigenvalues.

Skew matrices are normal to all of them, so only the symmetric part of an argument matters.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from ncfista_cli.arrays import EPS, Array, norm
from ncfista_cli.errors import InputError
from ncfista_cli.linalg.dense import svd, symmetric_part
from ncfista_cli.prox.capped_simplex import capped_shift, project_capped_simplex
from ncfista_cli.prox.coupled import OnMatrices
from ncfista_cli.prox.parameters import count, positive
from ncfista_cli.prox.rounding import relative, rounding_level
from ncfista_cli.prox.separable import Box
from ncfista_cli.prox.simplex import project_simplex


def _low_rank_factor(z: Array) -> Array | None:
    """F with z = FᵀF up to rounding, by pivoted Cholesky in O(n² rank). None if no thin F does it."""
    order = len(z)
    negligible = rounding_level(order) * norm(z)
    factor = np.empty((order // 4 + 1, order))
    diagonal = z.diagonal().copy()
    rank = 0
    while diagonal.sum() > negligible:
        if rank == len(factor):
            return None
        pivot = diagonal.argmax()
        factor[rank] = (z[pivot] - factor[:rank, pivot] @ factor[:rank]) / math.sqrt(diagonal[pivot])
        diagonal -= factor[rank] ** 2
        rank += 1
    factor = factor[:rank]
    # The copy makes this a general product, which is faster here than the symmetric one.
    remainder = factor.T.copy() @ factor
    remainder -= z
    return factor if norm(remainder) <= negligible else None


def _eigenpairs(z: Array) -> tuple[Array, Array, float]:
    """The eigenvalues of z beyond rounding, their vectors, and the norm of z's skew part."""
    if (factor := _low_rank_factor(z)) is not None:
        vectors, roots, _ = svd(factor.T)
        values, skew = roots**2, 0.0
    else:
        symmetric = symmetric_part(z)
        (values, vectors), skew = np.linalg.eigh(symmetric), norm(z - symmetric)
    kept = np.abs(values) > rounding_level(len(z)) * np.abs(values).max(initial=0.0)
    return values[kept], vectors[:, kept], skew


def _negative_eigenvalues(matrix: Array) -> Array:
    try:
        # The transpose is in LAPACK's order, which spares a slow copy.
        np.linalg.cholesky(matrix.T)
    except np.linalg.LinAlgError:
        values = np.linalg.eigvalsh(matrix)
        return values[values < 0]
    return np.empty(0)


class _EigenvalueSet(OnMatrices):
    """The matrices with eigenvalues in [0, `_cap`], whose trace is `_trace` unless that is None."""

    square = True
    _cap = math.inf
    _trace: float | None = None

    @abstractmethod
    def _project(self, eigenvalues: Array) -> Array: ...

    def _prox(self, w: Array, step: float) -> Array:
        values, vectors = np.linalg.eigh(symmetric_part(w))
        values = self._project(values)
        kept = values != 0
        factor: Array = vectors[:, kept] * np.sqrt(values[kept])
        return factor @ factor.T

    def _residual(self, z: Array, gradient: Array) -> float:
        """A normal can cancel part of the gradient on the eigenspaces of 0 and of the cap, and no more.

        Diagonalising the gradient on those two leaves the same question for a vector in a box. The null
        space, which is mostly large, is never formed.
        """
        values, basis, _ = _eigenpairs(z)
        values, basis, shifted = values[values > 0], basis[:, values > 0], symmetric_part(gradient)
        image = shifted @ basis
        core = basis.T @ image
        coupling, diagonal, off_diagonal = image - basis @ core, core.diagonal().copy(), core.copy()
        if (at_cap := values >= self._cap * (1 - rounding_level(len(z)))).any():
            block = np.ix_(at_cap, at_cap)
            values[at_cap], diagonal[at_cap] = self._cap, np.linalg.eigvalsh(core[block])
            off_diagonal[block] = 0.0
        np.fill_diagonal(off_diagonal, 0.0)
        # The null space can only lower this level, so its eigenvalues above it never count.
        box, has_trace = Box(0.0, self._cap), self._trace is not None and len(values) > 0
        level = -capped_shift(values, diagonal, box) if has_trace else 0.0
        shifted.flat[:: len(z) + 1] -= level
        # Deflate: keep the null-space block, and put a positive multiple of I on the range.
        lifted = core - (level + norm(shifted) / math.sqrt(len(z))) * np.eye(len(values))
        half = coupling + 0.5 * basis @ lifted
        shifted -= np.hstack([basis, half]) @ np.hstack([half, basis]).T
        below = _negative_eigenvalues(shifted) if len(values) < len(z) else np.empty(0)
        values, slopes = np.append(values, np.zeros_like(below)), np.append(diagonal - level, below)
        least = box.least_norm(values, slopes + (capped_shift(values, slopes, box) if has_trace else 0.0))
        return math.hypot(norm(off_diagonal), math.sqrt(2) * norm(coupling), norm(least))

    def _violation(self, z: Array) -> float:
        values, _, skew = _eigenpairs(z)
        outside = math.hypot(skew, norm(values - values.clip(0.0, self._cap)))
        if self._trace is None:
            return relative(outside, norm(z))
        excess = abs(float(z.trace()) - self._trace)
        return max(relative(outside, min(self._cap, self._trace)), relative(excess, self._trace))


class PSDCone(_EigenvalueSet):
    """The symmetric positive semidefinite matrices."""

    def _project(self, eigenvalues: Array) -> Array:
        # Noise from a large negative eigenvalue would otherwise pass for rank in a small result.
        return np.where(eigenvalues > 8 * EPS * np.abs(eigenvalues).max(), eigenvalues, 0.0)


class Spectraplex(_EigenvalueSet):
    """The symmetric positive semidefinite matrices whose trace is `total`."""

    def __init__(self, total: float = 1.0, shape: Sequence[int] | None = None) -> None:
        super().__init__(shape)
        self.total = self._trace = positive("total", total)

    def _project(self, eigenvalues: Array) -> Array:
        return project_simplex(eigenvalues, self.total)


class Fantope(_EigenvalueSet):
    """The symmetric matrices with eigenvalues in [0, 1] and trace `rank`."""

    _cap = 1.0

    def __init__(self, rank: int, shape: Sequence[int] | None = None) -> None:
        super().__init__(shape)
        self.rank = self._trace = count("rank", rank)

    def _project(self, eigenvalues: Array) -> Array:
        return project_capped_simplex(eigenvalues, self.rank, 1.0)

    def check_shape(self, shape: tuple[int, ...]) -> None:
        super().check_shape(shape)
        order = self._matrix_shape(shape)[0]
        if self.rank > order:
            raise InputError(f"rank must be at most {order} for a {order} × {order} matrix, not {self.rank}")
