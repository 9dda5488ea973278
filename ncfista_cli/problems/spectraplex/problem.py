"""The quadratic program on the spectraplex. A point carries 𝒜(Z), Dℬ(Z) and its eigenvectors."""

import math
from functools import cached_property

import numpy as np

from ncfista_cli.arrays import EPS, Array, Matrix, is_sparse, norm
from ncfista_cli.core.problem import Goal, Solution
from ncfista_cli.core.relative import DATA_FLOOR, Terms
from ncfista_cli.core.settings import Defaults
from ncfista_cli.core.vectors import Dense
from ncfista_cli.linalg.dense import symmetric_part
from ncfista_cli.linalg.eigen import eigenpairs_above
from ncfista_cli.linalg.refine import low_rank_pairs
from ncfista_cli.problems.base import ArrayProblem, Evaluated
from ncfista_cli.problems.simplex.signed_spectrum import SignedSpectrum
from ncfista_cli.problems.simplex.signed_squares import SignedSquares
from ncfista_cli.problems.spectraplex.banded import Banded
from ncfista_cli.prox import Spectraplex
from ncfista_cli.prox.simplex import project_simplex


def from_eigenpairs(values: Array, vectors: Array) -> Dense:
    root = vectors * np.sqrt(values)
    return Dense(root @ root.T, basis=vectors, h=0.0)


def _simplex_level(values: Array) -> float:
    return float(values[0] - project_simplex(values)[0])


def symmetric_rows(A: Matrix, B: Matrix) -> Matrix:
    """The rows of A and then of B as they act on symmetric matrices: by their symmetric parts."""
    order = math.isqrt(A.shape[1])
    if is_sparse(A) or is_sparse(B):
        from scipy import sparse

        rows = sparse.vstack([sparse.csr_array(A), sparse.csr_array(B)], format="csr")
    else:
        rows = np.vstack([A, B])
    return 0.5 * (rows + rows[:, np.arange(order**2).reshape(order, order).T.ravel()])


class QpSpectraplex(ArrayProblem):
    defaults = Defaults(m0=1000.0)

    def __init__(self, squares: SignedSquares) -> None:
        self.order = math.isqrt(squares.A.shape[1])
        super().__init__((self.order, self.order), Spectraplex())
        self.squares = squares

    @cached_property
    def data(self) -> Banded:
        return Banded(self.squares, self.order)

    def linear_image(self, z: Array) -> Array:
        return self.data.image(z)

    def value(self, z: Dense) -> float:
        return self.squares.value(self.image(z))

    def gradient(self, z: Dense) -> Dense:
        return Dense(self.data.adjoint(self.squares.signed(self.squares.misfit(self.image(z)))))

    def sizes_of_terms(self, at: Evaluated, goal: Goal) -> Terms:
        # The convex part of the gradient as it would be if nothing cancelled in 𝒜(Z) − b, or in 𝒜(Z).
        squares = self.squares
        typical = norm(squares.A.data if is_sparse(squares.A) else squares.A) / self.order
        misfit = np.abs(squares.A @ at.z.ravel()) + np.abs(squares.b) + DATA_FLOOR * typical
        gross = norm(at.gradient) + squares.alpha2 * norm(squares.A.T @ misfit)
        return Terms.of(gross / self.order, gross)

    def quadratic_form(self, d: Dense) -> float:
        return self.squares.quadratic_form(self.image(d))

    def prox(self, w: Dense, step: float) -> Dense:
        if not np.isfinite(w.z).all():
            return Dense(np.full(self.shape, np.nan))
        values, vectors = eigenpairs_above(w.z, _simplex_level, w.basis)
        if not len(values):
            # So large that the 1 of the trace was lost in the cutoff.
            return Dense(self.h.prox(w.z, step))
        return from_eigenpairs(project_simplex(values), vectors)

    def project_omega(self, x: Dense) -> Dense:
        level = self.order * EPS * norm(x.z)
        # x combines two iterates, so its rank is about twice theirs.
        most = self.order if x.basis is None else 2 * x.basis.shape[1] + 8
        pairs = low_rank_pairs(x.z, most, level) if 3 * most <= self.order else None
        values, vectors = pairs or np.linalg.eigh(x.z)
        return from_eigenpairs(values[values > level], vectors[:, values > level])

    def start(self, paper: bool, rng: np.random.Generator) -> Dense:
        return Dense(np.diag(np.full(self.order, 1.0 / self.order)))

    def export(self, z: Dense) -> Solution:
        return self.pack(z.z)

    def restore(self, solution: Solution) -> Dense:
        return self.feasible(symmetric_part(self.unpack(solution)))

    def curvature_pair(self) -> tuple[float, float]:
        squares = self.squares
        spectrum = SignedSpectrum.of(symmetric_rows(squares.A, squares.B), squares.diagonal)
        return spectrum.pair(squares.alpha1, squares.alpha2)

    def random_vector(self, rng: np.random.Generator) -> Dense:
        return Dense(symmetric_part(rng.standard_normal(self.shape)))

    def sizes(self) -> dict[str, int]:
        squares = self.squares
        return {
            "order of Z": self.order,
            "matrices in A": len(squares.b),
            "matrices in B": squares.B.shape[0],
        }
