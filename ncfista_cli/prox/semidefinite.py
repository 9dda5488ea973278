"""Sets of symmetric matrices defined by their eigenvalues.

Skew matrices are normal to all of them, so only the symmetric part of an argument matters.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from ncfista_cli.arrays import EPS, Array, norm
from ncfista_cli.errors import InputError
from ncfista_cli.linalg.dense import symmetric_part
from ncfista_cli.prox.capped_simplex import capped_least_norm, project_capped_simplex
from ncfista_cli.prox.coupled import OnMatrices
from ncfista_cli.prox.parameters import count, positive
from ncfista_cli.prox.rounding import relative, rounding_level
from ncfista_cli.prox.separable import Box
from ncfista_cli.prox.simplex import project_simplex, simplex_shift


def _low_rank_factor(z: Array) -> Array | None:
    """F with z = FᵀF up to rounding, by pivoted Cholesky in O(n² rank). None if no thin F does it."""
    order = len(z)
    negligible = rounding_level(order) * norm(z)
    factor = np.empty((order // 8 + 1, order))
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


def _range_basis(z: Array) -> Array:
    """Orthonormal columns that span the eigenvectors of z with eigenvalues above rounding level."""
    factor = _low_rank_factor(z)
    if factor is not None:
        return np.linalg.qr(factor.T)[0]
    values, vectors = np.linalg.eigh(symmetric_part(z))
    return vectors[:, values > rounding_level(len(z)) * values[-1]]


def _negative_eigenvalues(matrix: Array) -> Array:
    try:
        # The transpose is in LAPACK's order, which spares a slow copy.
        np.linalg.cholesky(matrix.T)
    except np.linalg.LinAlgError:
        values = np.linalg.eigvalsh(matrix)
        return values[values < 0]
    return np.empty(0)


def _cone_residual(z: Array, gradient: Array, *, fixed_trace: bool) -> float:
    """dist(0, G + tI − S) over S ⪰ 0 with Sz = 0, and over t if the trace is fixed.

    With U a basis of the range of z and N of its null space, S can cancel only the positive part of
    Nᵀ(G + tI)N. N is never formed.
    """
    basis = _range_basis(z)
    rank = basis.shape[1]
    shifted = symmetric_part(gradient)
    if fixed_trace and rank:
        shifted.flat[:: len(z) + 1] -= np.vdot(basis, shifted @ basis) / rank
    image = shifted @ basis
    core = basis.T @ image
    coupling = image - basis @ core
    # Deflate: keep the null-space block, and put a positive multiple of I on the range.
    lifted = core - norm(shifted) / math.sqrt(len(z)) * np.eye(rank)
    half = coupling + 0.5 * basis @ lifted
    shifted -= np.hstack([basis, half]) @ np.hstack([half, basis]).T
    negative = _negative_eigenvalues(shifted) if rank < len(z) else np.empty(0)
    shift = simplex_shift(core.diagonal(), negative) if fixed_trace else 0.0
    return math.hypot(
        norm(core + shift * np.eye(rank)),
        math.sqrt(2) * norm(coupling),
        norm(np.minimum(negative + shift, 0.0)),
    )


def _distance_to_cone(z: Array) -> float:
    """The Frobenius distance to the semidefinite cone, or 0 if it is at rounding level."""
    if _low_rank_factor(z) is not None:
        return 0.0
    symmetric = symmetric_part(z)
    return math.hypot(norm(z - symmetric), norm(_negative_eigenvalues(symmetric)))


class _EigenvalueSet(OnMatrices):
    square = True

    @abstractmethod
    def _project(self, eigenvalues: Array) -> Array: ...

    def _prox(self, w: Array, step: float) -> Array:
        values, vectors = np.linalg.eigh(symmetric_part(w))
        values = self._project(values)
        kept = values != 0
        factor: Array = vectors[:, kept] * np.sqrt(values[kept])
        return factor @ factor.T


class PSDCone(_EigenvalueSet):
    """The symmetric positive semidefinite matrices."""

    def _project(self, eigenvalues: Array) -> Array:
        # Noise from a large negative eigenvalue would otherwise pass for rank in a small result.
        return np.where(eigenvalues > 8 * EPS * np.abs(eigenvalues).max(), eigenvalues, 0.0)

    def _residual(self, z: Array, gradient: Array) -> float:
        return _cone_residual(z, gradient, fixed_trace=False)

    def _violation(self, z: Array) -> float:
        return relative(_distance_to_cone(z), norm(z))


class Spectraplex(_EigenvalueSet):
    """The symmetric positive semidefinite matrices whose trace is `total`."""

    def __init__(self, total: float = 1.0, shape: Sequence[int] | None = None) -> None:
        super().__init__(shape)
        self.total = positive("total", total)

    def _project(self, eigenvalues: Array) -> Array:
        return project_simplex(eigenvalues, self.total)

    def _residual(self, z: Array, gradient: Array) -> float:
        return _cone_residual(z, gradient, fixed_trace=True)

    def _violation(self, z: Array) -> float:
        return relative(max(_distance_to_cone(z), abs(float(z.trace()) - self.total)), self.total)


class Fantope(_EigenvalueSet):
    """The symmetric matrices with eigenvalues in [0, 1] and trace `rank`."""

    def __init__(self, rank: int, shape: Sequence[int] | None = None) -> None:
        super().__init__(shape)
        self.rank = count("rank", rank)

    def _project(self, eigenvalues: Array) -> Array:
        return project_capped_simplex(eigenvalues, self.rank, 1.0)

    def _residual(self, z: Array, gradient: Array) -> float:
        values, vectors = np.linalg.eigh(symmetric_part(z))
        rotated = vectors.T @ symmetric_part(gradient) @ vectors
        # Diagonalising the gradient on the eigenspaces of 0 and of 1 leaves a capped simplex, and
        # off-diagonal entries that no normal can cancel.
        diagonal = rotated.diagonal().copy()
        margin = rounding_level(len(z))
        for bound, active in ((0.0, values <= margin), (1.0, values >= 1 - margin)):
            block = np.ix_(active, active)
            values[active] = bound
            diagonal[active] = np.linalg.eigvalsh(rotated[block])
            rotated[block] = 0.0
        np.fill_diagonal(rotated, 0.0)
        return math.hypot(norm(rotated), norm(capped_least_norm(values, diagonal, Box(0.0, 1.0))))

    def _violation(self, z: Array) -> float:
        symmetric = symmetric_part(z)
        values = np.linalg.eigvalsh(symmetric)
        outside = math.hypot(norm(z - symmetric), norm(values - values.clip(0.0, 1.0)))
        return max(relative(outside, 1.0), relative(abs(float(z.trace()) - self.rank), self.rank))

    def check_shape(self, shape: tuple[int, ...]) -> None:
        super().check_shape(shape)
        order = self._matrix_shape(shape)[0]
        if self.rank > order:
            raise InputError(f"rank must be at most {order} for a {order} × {order} matrix, not {self.rank}")
