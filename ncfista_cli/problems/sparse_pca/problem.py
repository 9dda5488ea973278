"""`sparse_pca`: −⟨Σ, Z⟩ plus a smoothed sparsity penalty on the entries of Z, over the Fantope."""

from dataclasses import dataclass

import numpy as np

from ncfista_cli.arrays import Array, inner, norm
from ncfista_cli.core.problem import Goal, Solution
from ncfista_cli.core.relative import Terms
from ncfista_cli.core.vectors import Dense
from ncfista_cli.linalg.krylov import probes, ritz_pairs
from ncfista_cli.problems.base import ArrayProblem, Evaluated
from ncfista_cli.prox import Fantope
from ncfista_cli.prox.concave import ConcavePenalty


@dataclass(frozen=True)
class Linear(ConcavePenalty):
    weight: float

    def value(self, t: Array) -> Array:
        return self.weight * t

    def derivative(self, t: Array) -> Array:
        return np.full_like(t, self.weight)

    @property
    def concavity(self) -> float:
        return 0.0


def _leading_eigenvectors(matrix: Array, count: int) -> Array:
    """Found by Lanczos steps, which may mix in the next eigenvector if its eigenvalue is very close."""
    if len(matrix) <= 20 * (count + 2):
        return np.linalg.eigh(matrix)[1][:, : -count - 1 : -1]
    return ritz_pairs(lambda block: (block.T @ matrix).T, probes(len(matrix), count + 2), 12, count).vectors


def _bands(z: Array) -> list[slice]:
    """Rows at a time, so that the temporary arrays stay in the processor's cache."""
    return [slice(first, first + 16) for first in range(0, len(z), 16)] if len(z) > 256 else [slice(None)]


class SparsePca(ArrayProblem):
    def __init__(self, covariance: Array, rank: int, sparsity: ConcavePenalty, smoothing: float) -> None:
        super().__init__(covariance.shape, Fantope(rank))
        self.covariance, self.rank, self.sparsity, self.smoothing = covariance, rank, sparsity, smoothing
        # The curvature of the penalty within the smoothing.
        self.stiffness = sparsity.slope / smoothing

    def _magnitudes(self, z: Array) -> tuple[Array, Array]:
        """Huber's smoothing of |z|, and its derivative."""
        slopes = np.clip(z / self.smoothing, -1.0, 1.0)
        return slopes * (z - 0.5 * self.smoothing * slopes), slopes

    def sparsity_value(self, z: Array) -> float:
        return sum(float(self.sparsity.value(self._magnitudes(z[rows])[0]).sum()) for rows in _bands(z))

    def sparsity_gradient(self, z: Array) -> Array:
        gradient = np.empty_like(z)
        for rows in _bands(z):
            magnitudes, slopes = self._magnitudes(z[rows])
            gradient[rows] = self.sparsity.derivative(magnitudes) * slopes
        return gradient

    def value(self, z: Dense) -> float:
        return self.sparsity_value(z.z) - inner(self.covariance, z.z)

    def gradient(self, z: Dense) -> Dense:
        return Dense(self.sparsity_gradient(z.z) - self.covariance)

    def sizes_of_terms(self, at: Evaluated, goal: Goal) -> Terms:
        gross = norm(self.covariance) + norm(at.gradient + self.covariance)
        return Terms.of(gross / len(at.z), gross)

    def may_be_saddle(self, z: Dense) -> bool:
        return self.sparsity.concavity > 0.0

    def curvature_pair(self) -> tuple[float, float]:
        return self.stiffness, self.sparsity.concavity

    def start(self, paper: bool, rng: np.random.Generator) -> Dense:
        basis = _leading_eigenvectors(self.covariance, self.rank)
        return Dense(basis @ basis.T, basis=basis)

    def _components(self, z: Array) -> Array:
        """The principal components of the features that the leading part of z uses beyond the smoothing.

        The penalty chooses the features, but it also shrinks the loadings. Computing them anew undoes that
        (Moghaddam, Weiss and Avidan, 2006).
        """
        leading = _leading_eigenvectors(z, self.rank)
        support = (np.abs(z @ leading @ leading.T).max(axis=0) > self.smoothing).nonzero()[0]
        if len(support) < self.rank:
            support = np.arange(len(z))
        basis = np.linalg.eigh(self.covariance[np.ix_(support, support)])[1][:, : -self.rank - 1 : -1]
        components = np.zeros((self.rank, len(z)))
        components[:, support] = (basis * np.sign(basis[np.abs(basis).argmax(axis=0), range(self.rank)])).T
        return components

    def pack(self, z: Array) -> Solution:
        return {"z": z, "components": self._components(z)}
