"""Proof that no point meets the constraints: a Farkas vector y, with an entry for each row of the polyhedron.

Any point that meets the rows has yᵀAz ≤ yᵀb, where b holds the limits on the sides that y's signs pick.
The proof is that yᵀAz exceeds this everywhere in dom h.

Quadratic rows may take part if their sum with the weights y is convex. That sum lies above its tangent at any
point, so the proof is one for the rows linearised there, and the point is stored with it.
"""

import contextlib
import math

import numpy as np

from ncfista_cli.arrays import Array, inner
from ncfista_cli.core.status import Halt, Status
from ncfista_cli.errors import InputError
from ncfista_cli.problems.constrained.rows import Rows
from ncfista_cli.prox import Regularizer
from ncfista_cli.prox.asymptotic import support
from ncfista_cli.prox.polyhedral import Polyhedron, elastic_net_weights

# A sum that is this small beside its own terms has cancelled. Nothing else is taken for zero.
_CANCELLED = 1e-11


def _combined_row(polyhedron: Polyhedron, y: Array) -> Array:
    row: Array = polyhedron.A.T @ y
    return np.where(np.abs(row) > _CANCELLED * (abs(polyhedron.A).T @ np.abs(y)), row, 0.0)


def is_proof(y: Array, polyhedron: Polyhedron, h: Regularizer, shape: tuple[int, ...]) -> bool:
    if ((polyhedron.lower > polyhedron.upper) & (y != 0.0)).any():
        return True
    row, limits = (
        _combined_row(polyhedron, y),
        Rows(polyhedron.A, polyhedron.lower, polyhedron.upper).claimed(y),
    )
    lowest = inner(row, np.where(row > 0.0, polyhedron.least, np.where(row < 0.0, polyhedron.most, 0.0)))
    if row.any() and elastic_net_weights(h, len(row)) is None:
        with contextlib.suppress(InputError):  # A user's prox need not work far from the data.
            lowest = max(lowest, -support(h, -row.reshape(shape)))
    rounding = _CANCELLED * (inner(np.abs(y), np.abs(limits)) + abs(lowest))
    return math.isfinite(lowest) and lowest - inner(y, limits) > rounding


def infeasible(y: Array, polyhedron: Polyhedron, rows: Rows, is_irreducible: bool) -> Halt:
    culprits = np.flatnonzero(y[: len(rows)])
    reason = f"no point meets {rows.listed(culprits)}"
    if len(culprits) > 1:
        reason += " together"
    is_crossed = (rows.lower > rows.upper)[culprits].any()
    if not is_crossed and (y[len(rows) :].any() or _combined_row(polyhedron, y).any()):
        reason += " within the bounds or the set of h"
    if is_irreducible and len(culprits) > 1:
        reason += "; the set is irreducible, so without any one of them the others can be met"
    return Halt(Status.INFEASIBLE, reason, {"farkas": y})
