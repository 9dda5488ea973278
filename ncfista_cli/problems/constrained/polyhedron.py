"""The rows together with the linear part of dom h, and the linear programs that look at that set."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ncfista_cli.arrays import Array, Matrix, inner, inverse_or_one, rescaled, stacked
from ncfista_cli.problems.constrained.rows import Rows, typical, without_huge
from ncfista_cli.prox import Regularizer
from ncfista_cli.prox.polyhedral import linear_part

# A linear program takes no signal, so it gets this long. The multipliers can still show a conflict later.
_LP_SECONDS = 5.0
_LP_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """lower ≤ Az ≤ upper and least ≤ z ≤ most. The problem's own rows come first."""

    A: Matrix
    lower: Array
    upper: Array
    least: Array
    most: Array
    # Whether h is the indicator of its part of this set, and no more.
    is_all_of_h: bool

    @classmethod
    def of(cls, rows: Rows, h: Regularizer) -> Self:
        part = linear_part(h, rows.A.shape[1])
        A = stacked([rows.A, part.A]) if len(part.A) else rows.A
        limits = np.append(rows.lower, part.lower), np.append(rows.upper, part.upper)
        return cls(A, *limits, without_huge(part.least), without_huge(part.most), part.is_all_of_h)

    def scaled(self, rows: Array, columns: Array) -> Self:
        """For the variable z / columns."""
        limits = self.lower * rows, self.upper * rows, self.least / columns, self.most / columns
        return type(self)(rescaled(self.A, rows, columns), *limits, self.is_all_of_h)

    def recession_cone(self) -> Self:
        """The directions in which it has no end."""
        limits = (
            np.where(np.isinf(side), side, 0.0) for side in (self.lower, self.upper, self.least, self.most)
        )
        lower, upper, least, most = limits
        return type(self)(self.A, lower, upper, least, most, self.is_all_of_h)


class LinearPrograms:
    """They see the polyhedron as Gx ≤ g for x = z / units, with every row scaled to about 1."""

    def __init__(self, polyhedron: Polyhedron, units: Array) -> None:
        from scipy import sparse

        factors = inverse_or_one(abs(polyhedron.A) @ units)
        scaled, self._units = polyhedron.scaled(factors, units), units
        above, below = (
            np.flatnonzero(polyhedron.upper < math.inf),
            np.flatnonzero(polyhedron.lower > -math.inf),
        )
        identity = sparse.eye_array(len(factors), format="csr")
        signs = stacked([identity[above], -identity[below]])
        self._G, self._g = (
            signs @ sparse.csr_array(scaled.A),
            np.append(scaled.upper[above], -scaled.lower[below]),
        )
        self._least, self._most = scaled.least, scaled.most
        # From multipliers of Gx ≤ g to those of the rows, and which row each inequality came from.
        self._to_rows, self._source = (
            rescaled(signs.T, factors, np.ones(len(self._g))),
            np.append(above, below),
        )

    @staticmethod
    def _solved(cost: Array, G: Matrix, g: Array, least: Array, most: Array) -> Any:
        from scipy.optimize import linprog

        options = {f"{side}_feasibility_tolerance": _LP_TOLERANCE for side in ("primal", "dual")}
        bounds = np.column_stack([least, most])
        found = linprog(cost, G, g, bounds=bounds, options=options | {"time_limit": _LP_SECONDS})
        return found if found.status == 0 else None

    def conflict(self, own_rows: int) -> Array | None:
        """Minimise the largest violation of the first rows. If that is positive, give the multipliers.

        At a vertex, they name rows of which none can be spared.
        """
        G, g = self._G, self._g
        if not (g.size and (unit := typical(g, self._least, self._most))):
            return None
        elastic = stacked([G.T, -1.0 * (self._source < own_rows)[None, :]]).T
        least, most = np.append(self._least / unit, 0.0), np.append(self._most / unit, math.inf)
        found = self._solved(np.append(np.zeros(G.shape[1]), 1.0), elastic, g / unit, least, most)
        if found is None:
            return None
        weights = np.abs(found.ineqlin.marginals)
        if not found.fun > _LP_TOLERANCE * max(inner(weights, np.abs(g)) / unit, 1.0):
            return None
        multipliers: Array = self._to_rows @ np.where(weights > 1e-14 * weights.max(), weights, 0.0)
        return multipliers

    def nearest(self, z: Array) -> Array | None:
        """The point that is nearest in the 1-norm."""
        from scipy import sparse

        x, G = z / self._units, self._G
        unit = float(np.abs(x).max()) or typical(self._g) or 1.0
        # The point is x + up − down.
        low, high = (self._least - x) / unit, (self._most - x) / unit
        least, most = np.maximum(np.append(low, -high), 0.0), np.maximum(np.append(high, -low), 0.0)
        found = self._solved(
            np.ones(2 * x.size), sparse.hstack([G, -G]), (self._g - G @ x) / unit, least, most
        )
        if found is None:
            return None
        x = x + unit * (found.x[: x.size] - found.x[x.size :])
        return np.where(np.abs(x) > 1e-3 * _LP_TOLERANCE * unit, x * self._units, 0.0)

    def steepest_flat(self, H: Matrix, c: Array) -> Array | None:
        """In a cone, the direction with Hd = 0 along which cᵀd falls fastest."""
        units = self._units
        curved = rescaled(H, inverse_or_one(abs(H) @ units), units)
        G, cost = stacked([self._G, curved, -curved]), c * units / (typical(c * units) or 1.0)
        least, most = np.maximum(self._least, -1.0), np.minimum(self._most, 1.0)
        found = self._solved(cost, G, np.zeros(G.shape[0]), least, most)
        return found.x * units if found is not None and found.fun < -1e-6 else None
