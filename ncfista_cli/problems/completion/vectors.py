"""Points and gradients of matrix completion: sums of low-rank matrices, plus values on the pattern."""

from dataclasses import dataclass, field

import numpy as np

from ncfista_cli.arrays import Array, inner, is_spread
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Vector, mix_arrays
from ncfista_cli.linalg.dense import svd
from ncfista_cli.linalg.low_rank import SparsePlusLowRank, Triplets, dense_svd, product_svd
from ncfista_cli.linalg.pattern import Pattern

_ALWAYS_DENSE = 10_000
# From this rank on, adding up the terms' own arrays beats multiplying their factors again.
_KEPT_ARRAY_RANK = 32


@storable("completion-term")
@dataclass(eq=False, slots=True)
class Term:
    """left · diag(weights) · rightᵀ. Many combinations share one term, and so its entries."""

    left: Array
    weights: Array
    right: Array
    # Whether the three are a singular value decomposition.
    is_svd: bool = False
    # As many as the observed entries, so no checkpoint holds them.
    sampled: Array | None = field(default=None, init=False)
    multiplied: Array | None = None

    @classmethod
    def of(cls, triplets: Triplets) -> "Term":
        left, values, right = (np.ascontiguousarray(part) for part in triplets)
        return cls(left, values, right, is_svd=True)

    def triplets(self) -> Triplets:
        return Triplets(self.left, self.weights, self.right)

    def on(self, pattern: Pattern) -> Array:
        if self.sampled is None:
            self.sampled = pattern.sample(self.left * self.weights, self.right)
        return self.sampled

    def array(self) -> Array:
        if self.multiplied is None:
            self.multiplied = (self.left * self.weights) @ self.right.T
        return self.multiplied


def _mix_optional(a: float, first: Array | None, b: float, second: Array | None) -> Array | None:
    if first is None:
        return None if second is None else b * second
    return a * first if second is None else mix_arrays(a, first, b, second)


@storable("completion-vector")
@dataclass(eq=False, slots=True)
class Composite(Vector):
    """Σ coefficient · term + dense + the matrix with the values `sparse` on the pattern."""

    pattern: Pattern
    terms: list[tuple[float, Term]]
    dense: Array | None = None
    sparse: Array | None = None
    # Caches of the body, which is all but the sparse part.
    body_array: Array | None = None
    body_factors: tuple[Array, Array] | None = None
    body_svd: Term | None = None

    def __post_init__(self) -> None:
        if self.sparse is not None:
            self.sparse = self.pattern.adopted(self.sparse)

    @property
    def is_unstorable(self) -> bool:
        """A gradient that lies with the workers. A point that has lost its gradient computes it again."""
        return is_spread(self.sparse)

    @classmethod
    def of(cls, pattern: Pattern, triplets: Triplets) -> "Composite":
        term = Term.of(triplets)
        return cls(pattern, [(1.0, term)], body_svd=term)

    @property
    def width(self) -> int:
        return sum(len(term.weights) for _, term in self.terms)

    def mixed(self, a: float, b: float, other: "Composite") -> "Composite":
        coefficients = {term: a * coefficient for coefficient, term in self.terms}
        for coefficient, term in other.terms:
            coefficients[term] = coefficients.get(term, 0.0) + b * coefficient
        return Composite(
            self.pattern,
            [(coefficient, term) for term, coefficient in coefficients.items() if coefficient != 0.0],
            _mix_optional(a, self.dense, b, other.dense),
            _mix_optional(a, self.sparse, b, other.sparse),
        )

    def dot(self, other: "Composite") -> float:
        if self._is_cheaper_dense() or other._is_cheaper_dense():
            total = inner(self.body(), other.body())
        else:
            (left, right), (other_left, other_right) = self._packed(), other._packed()
            total = inner(left.T @ other_left, right.T @ other_right)
        if self.sparse is not None:
            total += inner(self.sparse, other.on_pattern())
        if other.sparse is not None:
            total += inner(self._body_on_pattern(), other.sparse)
        return total

    def settled(self) -> "Composite":
        if len(self.terms) + (self.dense is not None) <= 1:
            return self
        if self._is_cheaper_dense():
            return Composite(self.pattern, [], self.body(), self.sparse)
        return Composite(self.pattern, [(1.0, Term.of(product_svd(*self._stacked())))], None, self.sparse)

    def on_pattern(self) -> Array:
        values = self._body_on_pattern()
        return values if self.sparse is None else values + self.sparse

    def body(self) -> Array:
        if self.body_array is None:
            if self.terms and self.width >= _KEPT_ARRAY_RANK * len(self.terms):
                self.body_array = self.terms[0][0] * self.terms[0][1].array()
                for coefficient, term in self.terms[1:]:
                    self.body_array += coefficient * term.array()
            else:
                left, right = self._stacked()
                self.body_array = left @ right.T
            if self.dense is not None:
                self.body_array += self.dense
        return self.body_array

    def array(self) -> Array:
        if self.sparse is None:
            return self.body()
        array = self.body().copy()
        array.ravel()[self.pattern.flat] += self.sparse
        return array

    def operator(self) -> SparsePlusLowRank:
        sparse = self.pattern.zeros() if self.sparse is None else self.sparse
        if self.dense is None:
            return SparsePlusLowRank(self.pattern.matrix(sparse), *self._stacked())
        # Only where a small local run goes on over workers.
        left, values, right = svd(self.body())
        return SparsePlusLowRank(self.pattern.matrix(sparse), left * values, right.T)

    def svd(self) -> Triplets:
        if self.sparse is not None:
            return dense_svd(self.array())
        if self.body_svd is None:
            is_wide = self.pattern.fits_dense and 3 * self.width > min(self.pattern.shape)
            from_array = self.dense is not None or (is_wide and len(self.terms) > 1)
            self.body_svd = Term.of(dense_svd(self.body()) if from_array else product_svd(*self._stacked()))
        return self.body_svd.triplets()

    def leading_subspaces(self) -> Triplets | None:
        """The singular vectors of the latest prox output among the terms."""
        return next((term.triplets() for _, term in self.terms if term.is_svd), None)

    def _is_cheaper_dense(self) -> bool:
        pattern = self.pattern
        if self.dense is not None or pattern.entry_count <= _ALWAYS_DENSE:
            return True
        return pattern.fits_dense and 8 * self.width > min(pattern.shape)

    def _stacked(self) -> tuple[Array, Array]:
        rows, cols = self.pattern.shape
        lefts = [term.left * (coefficient * term.weights) for coefficient, term in self.terms]
        rights = [term.right for _, term in self.terms]
        return np.hstack([np.zeros((rows, 0)), *lefts]), np.hstack([np.zeros((cols, 0)), *rights])

    def _packed(self) -> tuple[Array, Array]:
        """Factors of which one is orthonormal, so that near-equal terms cancel before anything is squared."""
        if self.body_factors is None:
            left, right = self._stacked()
            if len(self.terms) > 1 and len(right) <= len(left):
                right, core = np.linalg.qr(right)
                left = left @ core.T
            elif len(self.terms) > 1:
                left, core = np.linalg.qr(left)
                right = right @ core.T
            self.body_factors = (left, right)
        return self.body_factors

    def _body_on_pattern(self) -> Array:
        pattern = self.pattern
        if self.dense is not None or (self._is_cheaper_dense() and len(self.terms) > 2):
            return pattern.take(self.body())
        values = pattern.zeros()
        for coefficient, term in self.terms:
            values += coefficient * term.on(pattern)
        return values
