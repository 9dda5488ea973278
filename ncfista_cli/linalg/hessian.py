"""A symmetric matrix as an active-set method uses it: products, and Newton steps on a face."""

import math
from abc import ABC, abstractmethod
from itertools import islice

import numpy as np

from ncfista_cli.arrays import Array, Indices, Matrix, dense_columns, is_sparse
from ncfista_cli.linalg.conjugate_gradients import conjugate_gradients
from ncfista_cli.linalg.eigen import is_positive_definite
from ncfista_cli.linalg.parallel import times

# Relative to the diagonal. It makes a singular system solvable, with a long step along its null space.
_JITTER = 1e-13
# With more jitter than a solve needs, an inverse keeps some digits when entries are eliminated.
INVERSE_JITTER = 1e3 * _JITTER
# A factorisation of this order takes about a second. Beyond it, conjugate gradients take over.
LARGEST_FACTORISED = 2500


class Hessian(ABC):
    # A positive scale for each entry: the diagonal itself wherever that serves.
    diagonal: Array
    # Multiplications for one product.
    work: float
    most_cg_steps = 60
    # Whether conjugate gradients are so quick that they should begin as soon as the signs hold still.
    favours_newton = False

    @abstractmethod
    def times(self, d: Array) -> Array: ...

    def newton(self, face: Indices, descent: Array, concavities: Array | None, accuracy: float) -> Array:
        """A descent direction that solves (H − concavities) d = descent on the face, if that is definite.

        By default, preconditioned conjugate gradients, stopped at the first sign of negative curvature.
        """
        inverse, side, lowering, solution = np.zeros((4, len(self.diagonal)))
        inverse[face], side[face] = 1.0 / self.diagonal[face], descent
        if concavities is not None:
            lowering[face] = concavities
        times = self.times if concavities is None else lambda d: self.times(d) - lowering * d
        for step in islice(conjugate_gradients(times, side, inverse, _JITTER), self.most_cg_steps):
            solution += step.move
            if step.remainder <= accuracy:
                break
        on_face: Array = solution[face]
        return on_face

    def solves_directly(self, face_size: int) -> bool:
        """Whether `newton` is exact."""
        return False

    def newton_price(self, face_size: int) -> float:
        """What `newton` costs, in products."""
        return 0.5 * self.most_cg_steps

    def block(self, face: Indices, jitter: float = _JITTER) -> Array | None:
        """The matrix on the face, or None if that is indefinite or too costly to factorise."""
        return None

    def inverse(self, face: Indices) -> Array | None:
        block = self.block(face, INVERSE_JITTER)
        return None if block is None else np.linalg.inv(block)


def _scales(matrix: Matrix) -> Array:
    """The diagonal, unless it is so small beside the rest that the matrix is plainly indefinite."""
    diagonal: Array = matrix.diagonal()
    largest = max(matrix.max(), -matrix.min())
    diagonal = np.where(diagonal > 0.0, diagonal, largest or 1.0)
    inverse_roots = diagonal**-0.5
    if is_sparse(matrix):
        rows = np.repeat(inverse_roots, np.diff(matrix.indptr))
        coupling = np.abs(matrix.data * rows * inverse_roots[matrix.indices]).max(initial=0.0)
    else:
        coupling = max(
            np.abs(row * inverse_roots).max() * own for row, own in zip(matrix, inverse_roots, strict=True)
        )
    return diagonal if coupling <= 2.0 else np.full(len(diagonal), largest)


class Stored(Hessian):
    """A dense or CSR matrix, which need not be definite, plus ridge·I."""

    def __init__(self, matrix: Matrix, ridge: float, diagonal: Array | None = None) -> None:
        """Giving `diagonal` vouches that the matrix is dense, semidefinite and small enough to factorise."""
        self.matrix, self.ridge, self._always_factorises = matrix, ridge, diagonal is not None
        self.diagonal = _scales(matrix) + ridge if diagonal is None else diagonal
        self.work = 3.0 * matrix.nnz + 30.0 * len(self.diagonal) if is_sparse(matrix) else matrix.size

    def times(self, d: Array) -> Array:
        product: Array = self.matrix.dot(d) if isinstance(self.matrix, np.ndarray) else times(self.matrix, d)
        return product + self.ridge * d if self.ridge else product

    def solves_directly(self, face_size: int) -> bool:
        return self._always_factorises

    def _direct_price(self, face_size: int) -> float:
        """What a direct solve costs, in products."""
        if face_size > LARGEST_FACTORISED:
            return math.inf
        return (face_size**3 / 25.0 + 20.0 * face_size**2) / (self.work + 1e5)

    def block(self, face: Indices, jitter: float = _JITTER) -> Array | None:
        if not self._always_factorises and self._direct_price(len(face)) > self.most_cg_steps:
            return None
        block = dense_columns(self.matrix[face], face)
        if self._always_factorises:
            block.flat[:: len(face) + 1] = (1.0 + jitter * len(face)) * self.diagonal[face]
            return block
        block.flat[:: len(face) + 1] += self.ridge + jitter * len(face) * self.diagonal[face]
        return block if is_positive_definite(block) else None

    def newton(self, face: Indices, descent: Array, concavities: Array | None, accuracy: float) -> Array:
        block = self.block(face)
        if block is None:
            return super().newton(face, descent, concavities, accuracy)
        if concavities is not None and concavities.any():
            lowered = block.copy()
            lowered.flat[:: len(face) + 1] -= concavities
            block = lowered if is_positive_definite(lowered) else block
        return np.linalg.solve(block, descent)

    def newton_price(self, face_size: int) -> float:
        direct = self._direct_price(face_size)
        return direct if self._always_factorises else min(direct, super().newton_price(face_size))
