"""The linear rows with `keep_feasible`, outside which a user's f is never called."""

import numpy as np

from ncfista_cli.arrays import Array, Mask
from ncfista_cli.errors import InputError
from ncfista_cli.problems.constrained.auto import subproblem
from ncfista_cli.problems.constrained.rows import Rows
from ncfista_cli.prox.polyhedral import Polyhedron


class KeptRows:
    def __init__(self, rows: Rows, is_kept: Mask, domain: Polyhedron) -> None:
        self._rows, self._domain = Rows(rows.A[is_kept], rows.lower[is_kept], rows.upper[is_kept]), domain

    def hold_at(self, z: Array) -> bool:
        """An inequality must hold exactly. An equality can only hold to within rounding."""
        rows = self._rows
        allowed = (
            (rows.lower == rows.upper)
            * 1e3
            * (rows.rounding(z) + 1e-16 * rows.magnitudes @ np.full(len(z), np.abs(z).max()))
        )
        return bool((np.abs(rows.excess(rows.values(z))) <= allowed).all())

    def nearest(self, z: Array) -> Array:
        """The nearest point in dom h. Its margin for rounding depends on it, so it may take two solves."""
        from scipy import sparse

        rows, zeros = self._rows, np.zeros(len(z))
        identity = (
            sparse.eye_array(len(z), format="csr") if len(z) > subproblem.LARGEST_DENSE else np.eye(len(z))
        )
        model = subproblem.Model(zeros, identity, np.zeros((0, len(z))), zeros)
        for _ in range(3):
            found = subproblem.solve(model, z, self._domain.with_rows(rows.A, *rows.inner_limits(z, True)))
            if found is None:
                break
            if self.hold_at(z := found.target):
                return z
        raise InputError("constraints: found no point that meets the rows with keep_feasible; start at one")
