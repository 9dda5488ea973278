"""NMF as f + h. A point carries the two products with X, so the residual X − VW is never formed."""

import math
from functools import cached_property

import numpy as np

from ncfista_cli.arrays import (
    Array,
    Matrix,
    column_squares,
    inner,
    inverse_or_one,
    is_sparse,
    is_spread,
    norm,
    squared_norm,
)
from ncfista_cli.core.problem import Goal, Solution
from ncfista_cli.core.relative import Terms
from ncfista_cli.core.settings import Defaults
from ncfista_cli.core.vectors import Dense
from ncfista_cli.linalg.nnls import nonnegative_minimisers
from ncfista_cli.linalg.parallel import rows_times
from ncfista_cli.linalg.spread import ByRow, totals
from ncfista_cli.problems.base import ArrayProblem, Evaluated, stored_array
from ncfista_cli.problems.nmf.nndsvd import leading_triplets, nonnegative_parts, rotated
from ncfista_cli.problems.nmf.penalty import Penalty

# Below this share of ‖X‖², the expanded square has lost half its digits.
_CLOSE_FIT = 1e-6
_ENTRIES_AT_ONCE = 1 << 20
# The least misfit that the residual is measured against, as a share of X; and the least length of a line.
_EXACT_FIT, _EMPTY_LINE = 1e-2, 1e-6
_MANY_COMPONENTS, _WIDENING = 10, 1.4


def _squared_misfit(X: Array, Vt: Array, W: Array) -> float:
    height = max(1, _ENTRIES_AT_ONCE // W.shape[1])
    bands = (slice(top, top + height) for top in range(0, len(X), height))
    return sum(norm(X[band] - Vt[:, band].T @ W) ** 2 for band in bands)


class Nmf(ArrayProblem):
    """The variable is Vᵀ followed by W, flattened, so that each component of each is one contiguous row."""

    defaults = Defaults(tol=1e-4, m0=1000.0)

    def __init__(self, X: Matrix, rank: int, terms: Penalty) -> None:
        super().__init__((rank * sum(X.shape),), terms.h())
        self.X, self.rank, self.terms = X, rank, terms
        # /row_ids and /col_ids, where the input has names.
        self.names: Solution = {}
        # The last default start, and a start for `auto` with spare components.
        self.wider_start: tuple[Dense, Array, Array] | None = None

    @cached_property
    def squared_norm(self) -> float:
        return squared_norm(self.X)

    def factors(self, z: Array) -> tuple[Array, Array]:
        """Views of Vᵀ and W."""
        cut = self.rank * self.X.shape[0]
        return z[:cut].reshape(self.rank, -1), z[cut:].reshape(self.rank, -1)

    def joined(self, Vt: Array, W: Array) -> Array:
        return np.concatenate([Vt.ravel(), W.ravel()], dtype=np.float64)

    def linear_image(self, z: Array) -> Array:
        Vt, W = self.factors(z)
        return self.joined(rows_times(W, self.X.T), rows_times(Vt, self.X))

    def value(self, z: Dense) -> float:
        (Vt, W), (_, VtX) = self.factors(z.z), self.factors(self.image(z))
        value = 0.5 * self.squared_norm - inner(VtX, W) + 0.5 * inner(Vt @ Vt.T, W @ W.T)
        if value > _CLOSE_FIT * self.squared_norm or is_sparse(self.X) or np.isnan(value):
            return max(value, 0.0)
        return 0.5 * float(totals(_squared_misfit, self.X, ByRow(Vt, axis=1), W))

    def gradient(self, z: Dense) -> Dense:
        Vt, W = self.factors(z.z)
        gradient = self.joined((W @ W.T) @ Vt, (Vt @ Vt.T) @ W)
        gradient -= self.image(z)
        return Dense(gradient)

    def best_factor(self, side: int, other: Array, image: Array, previous: Array) -> Array:
        """The best Vᵀ (side 0) or W (side 1), from the other factor and its product with X."""
        gram = other @ other.T + self.terms.ridge * np.eye(len(other))
        # With a unit diagonal, a short component does not pass for a dependent one.
        scales = inverse_or_one(np.sqrt(gram.diagonal()))
        sides = np.ascontiguousarray((image.T - self.terms.l1) * scales)
        best = nonnegative_minimisers(gram * scales * scales[:, None], sides, previous.T > 0.0)
        return np.ascontiguousarray((best * scales).T)

    def component_lengths(self, side: int, other: Array) -> Array:
        """The lengths of the other factor's components, as the lines of this side see them."""
        lengths: Array = np.linalg.norm(other, axis=1, keepdims=True)
        return lengths

    def sizes_of_terms(self, at: Evaluated, goal: Goal) -> Terms:
        """The gradient in an entry is a component times the misfit of a row or a column of X."""
        share = math.sqrt(2.0 * at.objective / (self.squared_norm or 1.0)) + _EXACT_FIT
        lengths = []
        for side, other in enumerate(self.factors(at.z)[::-1]):
            lines = np.sqrt(column_squares(self.X if side else self.X.T))
            lengths.append(self.component_lengths(side, other) * (lines + _EMPTY_LINE * lines.mean()))
        gross = self.joined(*lengths)
        return Terms.of(share * gross, gross)

    def start(self, paper: bool, rng: np.random.Generator) -> Dense:
        if not paper:
            has_spares = is_sparse(self.X) and self.rank >= _MANY_COMPONENTS
            width = min(round(_WIDENING * self.rank), *self.X.shape) if has_spares else self.rank
            triplets = leading_triplets(self.X, width, rng)
            start = Dense(self.joined(*nonnegative_parts(triplets, self.rank)))
            self.wider_start = (start, *rotated(triplets)) if len(triplets.values) > self.rank else None
            return start
        Vt, W = (np.full((self.rank, size), 1.0 / (self.rank * size)) for size in self.X.shape)
        return Dense(self.joined(Vt, W))

    def may_be_saddle(self, z: Dense) -> bool:
        """The saddles that descent reaches are those with a component that is empty or repeats others."""
        for factor in self.factors(z.z):
            gram = factor @ factor.T
            lengths = np.sqrt(gram.diagonal())
            if not lengths.all() or np.linalg.eigvalsh(gram / np.outer(lengths, lengths))[0] < 1e-6:
                return True
        return False

    def perturbed(self, z: Dense, rng: np.random.Generator) -> Dense:
        """A few components begin again, at random and small beside the rest."""
        moved, fresh = z.z.copy(), self.random_start(rng).z
        chosen = rng.permutation(self.rank)[: 1 + rng.integers(max(1, self.rank // 4))]
        for factor, random in zip(self.factors(moved), self.factors(fresh), strict=True):
            factor[chosen] = 0.5 * random[chosen] ** 2 / (random.max() or 1.0)
        return Dense(moved)

    def random_start(self, rng: np.random.Generator) -> Dense:
        # Uniform entries, scaled so that VW has the mean of X.
        mean = self.X.sum() / (self.X.shape[0] * self.X.shape[1])
        return Dense(2.0 * np.sqrt(mean / self.rank) * rng.random(self.shape))

    def pack(self, z: Array) -> Solution:
        Vt, W = self.factors(z)
        return {"V": Vt.T, "W": W, **self.names}

    def unpack(self, solution: Solution) -> Array:
        rows, cols = self.X.shape
        V, W = stored_array(solution, "V", (rows, self.rank)), stored_array(solution, "W", (self.rank, cols))
        return self.joined(V.T, W)

    def sizes(self) -> dict[str, int]:
        return {"rows": self.X.shape[0], "columns": self.X.shape[1], "rank": self.rank}

    def workspace_bytes(self) -> int:
        copies = 0 if is_spread(self.X) else int(self.X.size) * (8 if is_sparse(self.X) else 4)
        return 2 * super().workspace_bytes() + copies
