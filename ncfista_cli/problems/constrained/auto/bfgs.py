"""Powell's damped BFGS approximation of the Lagrangian's Hessian, from the latest steps."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ncfista_cli.arrays import Array, Matrix, inverse_or_one
from ncfista_cli.core.storable import storable
from ncfista_cli.problems.constrained.auto.subproblem import LARGEST_DENSE

# In a sparse program, each pair adds two dense rows.
_PAIRS_IF_DENSE, _PAIRS_IF_SPARSE = 50, 6
# A pair may lower the curvature along its step to this share, and no further.
_LEAST_SHARE = 0.2


def _curvatures(steps: Array, changes: Array, otherwise: Array) -> Array:
    """How much each entry of the gradient changes beside that of the step. It follows any change of units."""
    weights = inverse_or_one(np.einsum("ij,ij->i", np.abs(steps), np.abs(changes))) * changes.any(axis=1)
    moved, changed = weights @ steps**2, weights @ changes**2
    if not (is_known := (moved > 0.0) & (changed > 0.0)).any():
        return otherwise
    curvatures = np.sqrt(changed * inverse_or_one(moved))
    middle = np.exp(np.median(np.log(curvatures[is_known])))
    return np.where(is_known, np.clip(curvatures, 1e-6 * middle, 1e6 * middle), middle)


@storable("damped-bfgs")
@dataclass(frozen=True, eq=False, slots=True)
class Bfgs:
    """The matrix that the updates begin with, and a row for each step and for its change of the gradient."""

    diagonal: Array
    steps: Array
    changes: Array

    @classmethod
    def first(cls, diagonal: Array) -> "Bfgs":
        return cls(diagonal, *np.zeros((2, 0, len(diagonal))))

    def with_pair(self, step: Array, change: Array) -> "Bfgs":
        """The diagonal takes its shape from all the pairs, and its size from the latest."""
        earlier = (_PAIRS_IF_DENSE if len(step) <= LARGEST_DENSE else _PAIRS_IF_SPARSE) - 1
        steps, changes = (
            np.vstack([self.steps[-earlier:], step]),
            np.vstack([self.changes[-earlier:], change]),
        )
        shape = _curvatures(steps, changes, self.diagonal)
        modelled, seen = step @ (self.diagonal * step), step @ change
        # The first diagonal is only a guess, so the first pair may lower it by more.
        least = _LEAST_SHARE if len(self.steps) or seen <= 0.0 else 1e-3
        return Bfgs(shape * max(seen, least * modelled) / (step @ (shape * step)), steps, changes)

    def _factors(self) -> tuple[Array, Array, Array]:
        """r, U and V for which the matrix is FFᵀ with F = diag(r) + UᵀV. In this form it stays definite."""
        root, (U, V) = np.sqrt(self.diagonal), np.zeros((2, *self.steps.shape))
        for k, (step, change) in enumerate(zip(self.steps, self.changes, strict=True)):
            v = root * step + (U[:k] @ step) @ V[:k]
            image, modelled, seen = root * v + (V[:k] @ v) @ U[:k], v @ v, step @ change
            if not modelled > 0.0:
                continue
            if seen < _LEAST_SHARE * modelled:
                share = (1.0 - _LEAST_SHARE) * modelled / (modelled - seen)
                change, seen = share * change + (1.0 - share) * image, _LEAST_SHARE * modelled
            U[k], V[k] = change / np.sqrt(seen) - image / np.sqrt(modelled), v / np.sqrt(modelled)
        return root, U, V

    def matrices(self) -> tuple[Matrix, Array]:
        """H and U for which dᵀBd = xᵀHx, where x is d followed by Ud. For a dense H, U has no rows."""
        root, U, V = self._factors()
        if len(root) <= LARGEST_DENSE:
            factor = np.diag(root) + U.T @ V
            return factor @ factor.T, U[:0]
        border = sparse.csr_array(V * root)
        blocks = [[sparse.diags_array(self.diagonal), border.T], [border, V @ V.T]]
        return sparse.block_array(blocks, format="csr"), U
