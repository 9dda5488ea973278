"""The linear programs that look at the feasible set: for a conflict, a nearest point or an endless ray."""

import math

import numpy as np

from ncfista_cli.arrays import Array, Indices, Matrix, inner, inverse_or_one, rescaled, stacked
from ncfista_cli.linalg.highs import LinearProgram
from ncfista_cli.problems.constrained.rows import typical
from ncfista_cli.prox.polyhedral import Polyhedron

_TOLERANCE = 1e-9


def _program(cost: Array, G: Matrix, g: Array, least: Array, most: Array) -> LinearProgram:
    return LinearProgram(cost, G, np.full(len(g), -math.inf), g, least, most)


class LinearPrograms:
    """They see the polyhedron as Gx ≤ g for x = z / units, with every row scaled to about 1."""

    def __init__(self, polyhedron: Polyhedron, units: Array, own_rows: int) -> None:
        """The first rows are the problem's own, and the rest are those of h."""
        from scipy import sparse

        factors = inverse_or_one(abs(polyhedron.A) @ units)
        scaled, self._units = polyhedron.scaled(factors, units), units
        above, below = np.flatnonzero(scaled.upper < math.inf), np.flatnonzero(scaled.lower > -math.inf)
        identity = sparse.eye_array(len(factors), format="csr")
        signs = stacked([identity[above], -identity[below]])
        self._G, self._g = (
            signs @ sparse.csr_array(scaled.A),
            np.append(scaled.upper[above], -scaled.lower[below]),
        )
        self._least, self._most = scaled.least, scaled.most
        # From multipliers of Gx ≤ g to those of the rows, and which row each inequality came from.
        self._to_rows = rescaled(signs.T, factors, np.ones(len(self._g)))
        self._source, self._own_rows = np.append(above, below), own_rows

    def _elastic(self, inequalities: Indices, unit: float) -> LinearProgram:
        """Minimise the largest violation of the own rows among these. It is the last variable."""
        G, is_own = self._G[inequalities], self._source[inequalities] < self._own_rows
        used = np.unique(G.indices)
        least, most = np.append(self._least[used] / unit, 0.0), np.append(self._most[used] / unit, math.inf)
        elastic = stacked([G[:, used].T, -1.0 * is_own[None, :]]).T
        return _program(
            np.append(np.zeros(len(used)), 1.0), elastic, self._g[inequalities] / unit, least, most
        )

    def conflict(self) -> Array | None:
        """The multipliers of an irreducible set of rows that no point meets, if there is one.

        The elastic program names a set. Chinneck's deletion filter then tries to do without each of its rows.
        """
        if not (self._g.size and (unit := typical(self._g, self._least, self._most))):
            return None

        def weights_of(program: LinearProgram, g: Array) -> Array | None:
            if (found := program.solve(_TOLERANCE)) is None:
                return None
            violation, weights = found[0][-1], np.abs(found[1])
            is_met = not violation > _TOLERANCE * max(inner(weights, np.abs(g)), 1.0)
            return None if is_met else np.where(weights > 1e-14 * weights.max(), weights, 0.0)

        if (weights := weights_of(self._elastic(np.arange(len(self._g)), unit), self._g / unit)) is None:
            return None
        named = np.unique(self._source[(weights > 0.0) & (self._source < self._own_rows)])
        kept = np.flatnonzero(np.isin(self._source, named) | (self._source >= self._own_rows))
        program, g, weights = self._elastic(kept, unit), self._g[kept] / unit, weights[kept]
        for row in named:
            sides = np.flatnonzero(self._source[kept] == row)
            no_limit = np.full(len(sides), math.inf)
            program.set_limits(sides, -no_limit, no_limit)
            if weights[sides].any() and (without := weights_of(program, g)) is None:
                program.set_limits(sides, -no_limit, g[sides])
            elif weights[sides].any():
                assert without is not None
                weights = without
        multipliers: Array = self._to_rows[:, kept] @ weights
        return multipliers

    def nearest(self, z: Array) -> Array | None:
        """The point that is nearest in the 1-norm."""
        from scipy import sparse

        x, G = z / self._units, self._G
        unit = float(np.abs(x).max()) or typical(self._g) or 1.0
        # The point is x + up − down.
        low, high = (self._least - x) / unit, (self._most - x) / unit
        least, most = np.maximum(np.append(low, -high), 0.0), np.maximum(np.append(high, -low), 0.0)
        program = _program(np.ones(2 * x.size), sparse.hstack([G, -G]), (self._g - G @ x) / unit, least, most)
        if (found := program.solve(_TOLERANCE)) is None:
            return None
        x = x + unit * (found[0][: x.size] - found[0][x.size :])
        return np.where(np.abs(x) > 1e-3 * _TOLERANCE * unit, x * self._units, 0.0)

    def steepest_flat(self, H: Matrix, c: Array) -> Array | None:
        """In a cone, the direction with Hd = 0 along which cᵀd falls fastest."""
        units = self._units
        curved = rescaled(H, inverse_or_one(abs(H) @ units), units)
        G, cost = stacked([self._G, curved, -curved]), c * units / (typical(c * units) or 1.0)
        least, most = np.maximum(self._least, -1.0), np.minimum(self._most, 1.0)
        found = _program(cost, G, np.zeros(G.shape[0]), least, most).solve(_TOLERANCE)
        return found[0] * units if found is not None and cost @ found[0] < -1e-6 else None
