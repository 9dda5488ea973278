"""Limited-memory BFGS on the free entries, with a diagonal scaling that it learns."""

import math
from dataclasses import dataclass

import numpy as np

from ncfista_cli.arrays import Array, Mask
from ncfista_cli.core.storable import storable

# A pair that keeps less of its curvature on the free entries was made on another face.
_LEAST_SHARE = 0.1
_MOST_PAIRS = 30
_UPPER = np.tri(_MOST_PAIRS).T


def memory_for(size: int) -> int:
    """More pairs save gradients, but on many entries their own products outweigh a cheap f."""
    return min(_MOST_PAIRS, max(6, 200_000 // size))


@storable("secants")
@dataclass(frozen=True, eq=False, slots=True)
class Secants:
    """Steps and the changes that they made in the gradient: a row each, oldest first, with ⟨s, y⟩ = 1."""

    steps: Array
    changes: Array

    @classmethod
    def none(cls, size: int) -> "Secants":
        return cls(np.zeros((0, size)), np.zeros((0, size)))

    def with_pair(self, step: Array, change: Array) -> "Secants":
        """A pair without positive curvature is left out."""
        curvature = float(step @ change)
        if not 1e-14 * float(np.abs(step) @ np.abs(change)) < curvature < math.inf:
            return self
        first, root = max(0, len(self.steps) + 1 - memory_for(len(step))), math.sqrt(curvature)
        steps = np.concatenate([self.steps[first:], step[None] / root])
        return Secants(steps, np.concatenate([self.changes[first:], change[None] / root]))

    def step_size(self) -> float:
        """The inverse of the curvature that the latest pair saw."""
        return 1.0 / float(self.changes[-1] @ self.changes[-1])

    def energy(self, z: Array) -> float:
        """Roughly Σ Hᵢᵢ zᵢ²: the size of the terms that would cancel in a quadratic model about 0."""
        return float(np.square(self.changes[-1:] * z).sum())

    def spans(self, free: Mask) -> bool:
        """Whether the steps that moved only the free entries have met every direction among them."""
        steps = self.steps[~self.steps[:, ~free].any(axis=1)][:, free]
        lengths = np.linalg.norm(steps, axis=0)
        if len(steps) < len(lengths) or not lengths.all():
            return False
        return not len(lengths) or bool(np.linalg.svd(steps / lengths, compute_uv=False)[-1] > 1e-6)

    def solve(self, residual: Array, free: Mask, by_entry: bool) -> Array | None:
        """The inverse Hessian on the free entries times the residual, or None if no pair tells of them."""
        S, Y, places = self.steps, self.changes, slice(None) if free.all() else free
        if places is free:
            S, Y = S.compress(free, axis=1), Y.compress(free, axis=1)
            is_kept = np.einsum("ij,ij->i", S, Y) > _LEAST_SHARE
            S, Y = S[is_kept], Y[is_kept]
        if not len(S):
            return None
        if by_entry:
            diagonal = _diagonal(S, Y)
            # Between the two quotients of Barzilai and Borwein.
            diagonal *= np.sqrt((S[-1] @ (S[-1] / diagonal)) / (Y[-1] @ (Y[-1] * diagonal)))
        else:
            diagonal = np.full(S.shape[1], (S[-1] @ Y[-1]) / (Y[-1] @ Y[-1]))
        # The two loops of the usual recursion, each as one triangular system.
        products, r = (S @ Y.T) * _UPPER[: len(S), : len(S)], residual[places]
        try:
            inverse = np.linalg.inv(products)
        except np.linalg.LinAlgError:
            return None
        weights = inverse @ (S @ r)
        scaled = diagonal * (r - weights @ Y)
        scaled += (products.diagonal() * weights - Y @ scaled) @ inverse @ S
        solution = np.zeros(len(residual))
        solution[places] = scaled
        return solution


def _diagonal(S: Array, Y: Array) -> Array:
    """The diagonal D for which √D⁻¹s and √Dy are nearest. It follows any change of the entries' units."""
    above, below = np.einsum("ij,ij->j", S, S), np.einsum("ij,ij->j", Y, Y)
    diagonal: Array = np.sqrt(above / below)
    if not 0.0 < diagonal.min() <= diagonal.max() < math.inf:
        # An entry that has not moved may be one whose steps were lost in its rounding.
        is_known = (above > 0.0) & (below > 0.0)
        diagonal[~is_known] = np.exp(np.log(diagonal[is_known]).mean()) if is_known.any() else 1.0
    return diagonal
