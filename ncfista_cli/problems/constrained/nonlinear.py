"""The constraints lower ≤ Az + c(z) ≤ upper. A point is judged by their linearisation, which is `Rows`."""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from ncfista_cli.arrays import Array, Indices, Matrix, densified, is_sparse
from ncfista_cli.problems.constrained.rows import Rows

# A Jacobian with so few entries is quicker dense.
_SMALL = 10_000


class Function(Protocol):
    """The c of some rows, on the flattened variable."""

    def values(self, z: Array) -> Array: ...

    def jacobian(self, z: Array) -> Matrix: ...


class QuadraticForms:
    """½ zᵀQₖz for each k, from the entries (k, i, j, value) of the symmetric Qₖ."""

    def __init__(self, entries: Array, shape: tuple[int, int]) -> None:
        (k, i, j), self._shape = entries[:3].astype(np.int64), shape
        # The rows of all the Qₖ that are not empty, one below another.
        places, rows = np.unique(k * shape[1] + i, return_inverse=True)
        self._stack = sparse.csr_array((entries[3], (rows, j)), shape=(len(places), shape[1]))
        self._k, self._i = np.divmod(places, shape[1])

    def values(self, z: Array) -> Array:
        return 0.5 * np.bincount(self._k, z[self._i] * (self._stack @ z), self._shape[0])

    def jacobian(self, z: Array) -> Matrix:
        return sparse.csr_array((self._stack @ z, (self._k, self._i)), shape=self._shape)

    def hessian(self, y: Array) -> Matrix:
        """Σ yₖQₖ."""
        places = self._i, np.arange(len(self._i))
        return sparse.csr_array((y[self._k], places), shape=self._stack.shape[::-1]) @ self._stack


class NonlinearRows:
    def __init__(self, terms: Rows, parts: list[tuple[Indices, Function]]) -> None:
        """`terms` has the A, the limits and the names. Each part adds its function to some of the rows."""
        self.lower, self.upper, self.parts, self._terms = terms.lower, terms.upper, parts, terms
        self.is_linear = np.ones(len(terms), dtype=bool)
        self.is_linear[np.concatenate([rows for rows, _ in parts])] = False
        lower, upper = (
            np.where(self.is_linear, terms.lower, -np.inf),
            np.where(self.is_linear, terms.upper, np.inf),
        )
        # The same rows, with no limits on those that are not linear.
        self.linear = replace(terms, lower=lower, upper=upper)
        self._latest: tuple[bytes, Rows] | None = None

    def __len__(self) -> int:
        return len(self.lower)

    def values(self, z: Array) -> Array:
        values = self._terms.values(z)
        for rows, function in self.parts:
            values[rows] += function.values(z)
        return values

    def at(self, z: Array) -> Rows:
        """The linearisation."""
        if self._latest is None or self._latest[0] != z.tobytes():
            values, J = self.values(z), self._jacobian(z)
            self._latest = z.tobytes(), replace(self._terms, A=J, offset=values - J @ z)
        return self._latest[1]

    def _jacobian(self, z: Array) -> Matrix:
        A, parts = self._terms.A, [(rows, function.jacobian(z)) for rows, function in self.parts]
        filled = sum(part.size for part in (A, *(J for _, J in parts)))
        if len(self) * len(z) > max(_SMALL, 2 * filled):
            identity = sparse.eye_array(len(self), format="csc")
            return sum((identity[:, rows] @ sparse.csr_array(J) for rows, J in parts), sparse.csr_array(A))
        whole = A.toarray() if is_sparse(A) else A.copy()
        for rows, J in parts:
            whole[rows] += densified(J)
        return whole

    def hessian(self, y: Array) -> Any:
        """That of yᵀc, or None if y involves a function that is not known to be quadratic."""
        total = sparse.csr_array((self._terms.A.shape[1],) * 2)
        for rows, function in self.parts:
            if isinstance(function, QuadraticForms):
                total = total + function.hessian(y[rows])
            elif y[rows].any():
                return None
        return total
