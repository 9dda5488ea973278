"""A convex quadratic program: PIQP's interior-point method, and then polishing, as OSQP calls it.

An interior point only comes near its limits, while the final check asks for complementarity to nine digits.
So the active rows are guessed from it, and the stationary point of their face is computed. If that fails the
check, the guess is improved by rounds of the proximal method of multipliers with ever larger penalties.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ncfista_cli.arrays import EPS, Array, Matrix, densified, inverse_or_one, is_sparse, norm, rescaled
from ncfista_cli.problems.constrained.problem import Candidate, Constrained
from ncfista_cli.problems.constrained.rows import typical
from ncfista_cli.prox.polyhedral import Polyhedron

_MOST_NEWTON_STEPS = 15
# The inverse penalties of the rounds of polishing. The first takes the face from the interior point.
_INVERSE_PENALTIES = (1.0, 1e-5, 1e-6, 1e-7, 1e-8)
_MOST_REFINEMENTS = 20
# Keeps the Newton system regular where rows are redundant or the solution is not unique.
_REGULARISATION = 1e-9
# The error in a scaled program at which no better face is looked for, and at which a step still serves.
_EXACT, _USABLE = 1e-11, 1e-5


def _largest(matrix: Matrix, axis: int) -> Array:
    return densified(abs(matrix).max(axis=axis)).ravel()


def _geometric(H: Matrix, polyhedron: Polyhedron) -> tuple[Array, Array]:
    """Factors that centre the logarithms of the data. Unlike Ruiz's, they undo any change of units."""
    from scipy.sparse.linalg import lsqr

    A, (count, size) = sparse.coo_array(polyhedron.A), polyhedron.A.shape
    # The unknown logarithms: one for each row and variable, and for the limits, objective and bounds.
    limit, weight, bound = count + size + np.arange(3)
    rows, columns = np.arange(count), count + np.arange(size)
    entries = [
        (A.data, A.row, count + A.col),
        *((values, rows, limit) for values in (polyhedron.lower, polyhedron.upper)),
        *((1.0 / values, columns, bound) for values in (polyhedron.least, polyhedron.most)),
        (np.sqrt(np.abs(H.diagonal())), columns, weight),
    ]
    values, first, second = np.hstack([np.broadcast_arrays(*entry) for entry in entries])
    kept = np.isfinite(logarithms := np.log(np.abs(values)))
    unknowns = sparse.eye_array(bound + 1, format="csr")
    system = unknowns[first[kept].astype(int)] + unknowns[second[kept].astype(int)]
    factors = np.exp(lsqr(system, -logarithms[kept], iter_lim=300)[0])
    return factors[rows], factors[columns]


def equilibrated(
    H: Matrix, c: Array, polyhedron: Polyhedron, *, geometric: bool = False
) -> tuple[Array, Array, float]:
    """Factors for the rows, the variables and the objective that bring the data near 1."""
    rows, columns = (
        _geometric(H, polyhedron) if geometric else (np.ones(len(polyhedron.lower)), np.ones(len(c)))
    )
    for _ in range(6):
        A = rescaled(polyhedron.A, rows, columns)
        rows = rows * np.sqrt(inverse_or_one(_largest(A, 1)))
        columns = columns * np.sqrt(inverse_or_one(_largest(A, 0)))
    curvatures = _largest(rescaled(H, columns, columns), 0)
    minima = (c * columns)[curvatures > 0.0] / curvatures[curvatures > 0.0]
    limits = (
        polyhedron.lower * rows,
        polyhedron.upper * rows,
        polyhedron.least / columns,
        polyhedron.most / columns,
    )
    length = typical(*limits) or typical(minima) or 1.0
    slopes = np.maximum(curvatures * length, np.abs(c * columns)) * length
    return rows / length, columns * length, 1.0 / (typical(slopes) or 1.0)


def _interior_point(
    H: Matrix, c: Array, polyhedron: Polyhedron, accuracy: float
) -> tuple[Array, Array, Array]:
    """The point, and the multipliers of the rows and of the bounds."""
    import piqp

    solver = piqp.SparseSolver() if is_sparse(H) else piqp.DenseSolver()
    form: Callable[[Matrix], Any] = sparse.csc_matrix if is_sparse(H) else np.asfortranarray
    settings = solver.settings
    settings.eps_abs = settings.eps_duality_gap_abs = accuracy
    settings.eps_rel = settings.eps_duality_gap_rel = 1e-3 * accuracy
    is_equal = polyhedron.lower == polyhedron.upper
    is_range = ~is_equal & (np.isfinite(polyhedron.lower) | np.isfinite(polyhedron.upper))
    equalities = form(polyhedron.A[is_equal]), polyhedron.lower[is_equal]
    ranges = form(polyhedron.A[is_range]), polyhedron.lower[is_range], polyhedron.upper[is_range]
    solver.setup(form(H), c, *equalities, *ranges, polyhedron.least, polyhedron.most)
    solver.solve()
    found, y = solver.result, np.zeros(len(is_equal))
    y[is_equal], y[is_range] = found.y, found.z_u - found.z_l
    return np.array(found.x), y, found.z_bu - found.z_bl


def _newton_solver(
    H: Matrix, A: Matrix, shift: Array | float, inverse_penalty: float
) -> Callable[[Array], Array]:
    """Solves with [H + shift, Aᵀ; A, −inverse_penalty]."""
    diagonal = np.append(np.broadcast_to(shift, H.shape[0]), np.full(A.shape[0], -inverse_penalty))
    if not is_sparse(H):
        from scipy.linalg import lu_factor, lu_solve

        system = np.block([[H, A.T], [A, np.zeros((len(A), len(A)))]]) + np.diag(diagonal)
        factors = lu_factor(system, overwrite_a=True, check_finite=False)
        return lambda right: lu_solve(factors, right, check_finite=False)
    from scipy.sparse.linalg import splu

    system = sparse.csc_array(sparse.block_array([[H, A.T], [A, None]]) + sparse.diags_array(diagonal))
    solve: Callable[[Array], Array] = splu(system, diag_pivot_thresh=0.01).solve
    return solve


class _Polisher:
    """Moves a point from near a solution to exactly on its limits. Bounds count as further rows."""

    def __init__(self, H: Matrix, c: Array, polyhedron: Polyhedron) -> None:
        self.H, self.c, self.A, self.count = H, c, polyhedron.A, len(polyhedron.lower)
        self.lower, self.upper = (
            np.append(polyhedron.lower, polyhedron.least),
            np.append(polyhedron.upper, polyhedron.most),
        )

    def _values(self, z: Array) -> Array:
        return np.append(self.A @ z, z)

    def _gradient(self, z: Array, y: Array) -> Array:
        gradient: Array = self.H @ z + self.c + self.A.T @ y[: self.count] + y[self.count :]
        return gradient

    def sides(self, z: Array, y: Array) -> Array:
        """1 at an upper limit, −1 at a lower one, and 0 between them."""
        shifted = self._values(z) + y
        return np.where(
            (self.lower == self.upper) | (shifted > self.upper), 1.0, -1.0 * (shifted < self.lower)
        )

    def on_face(self, z: Array, y: Array, sides: Array, damping: float) -> tuple[Array, Array]:
        """The stationary point of the face that is nearest to (z, y), and the multipliers of its rows."""
        count, limits = self.count, np.where(sides > 0, self.upper, self.lower)
        held, free = sides[:count] != 0, sides[count:] == 0
        A, b, size, least = self.A[held], limits[:count][held], np.count_nonzero(free), math.inf
        z, w = np.where(free, z, limits[count:]), y[:count][held]
        if size:
            solve = _newton_solver(self.H[free][:, free], A[:, free], damping, _REGULARISATION)
            for _ in range(_MOST_REFINEMENTS):
                step = solve(np.append((self.H @ z + self.c + A.T @ w)[free], A @ z - b))
                if not norm(step) < 0.9 * least:
                    break
                z[free], w, least = z[free] - step[:size], w - step[size:], norm(step)
        z[np.abs(z) < EPS**2 * np.abs(z).max()] = 0.0
        y = np.zeros(count)
        y[held] = w
        return z, np.where((self.lower != self.upper)[:count] & (sides[:count] * y < 0.0), 0.0, y)

    def nearer(self, z0: Array, y0: Array, inverse_penalty: float) -> tuple[Array, Array]:
        """One round of the proximal method of multipliers, by Newton's method with exact line searches."""
        count, z = self.count, z0

        def estimate(values: Array) -> Array:
            y: Array = np.clip(
                0.0,
                y0 + (values - self.upper) / inverse_penalty,
                y0 + (values - self.lower) / inverse_penalty,
            )
            return y

        for _ in range(_MOST_NEWTON_STEPS):
            values = self._values(z)
            y = estimate(values)
            held, gradient = (
                (y != 0.0) | (self.lower == self.upper),
                self._gradient(z, y) + inverse_penalty * (z - z0),
            )
            A = self.A[held[:count]]
            solve = _newton_solver(
                self.H, A, inverse_penalty + held[count:] / inverse_penalty, inverse_penalty
            )
            d = -solve(np.append(gradient, np.zeros(A.shape[0])))[: len(z)]
            rates, curvature, low, high = self._values(d), d @ (self.H @ d + inverse_penalty * d), 0.0, 1.0
            if (np.sign(estimate(values + rates)) == np.sign(y))[self.lower != self.upper].all():
                return z + d, estimate(values + rates)
            # Bisection on the slope, which is piecewise linear.
            for _ in range(50):
                length = 0.5 * (low + high)
                slope = gradient @ d + length * curvature + (estimate(values + length * rates) - y) @ rates
                low, high = (length, high) if slope < 0.0 else (low, length)
            z = z + high * d
        return z, estimate(self._values(z))

    def rounds(self, z: Array, y: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Stationary points of ever better guesses of the face, with their multipliers and sides."""
        for inverse_penalty in _INVERSE_PENALTIES:
            if not np.isfinite(np.append(z, y)).all():
                return
            try:
                z, y = (z, y) if inverse_penalty == 1.0 else self.nearer(z, y, inverse_penalty)
                sides = self.sides(z, inverse_penalty * y)
                # On a face that is all but flat, the stationary point may lie far beyond other limits.
                for damping in (_REGULARISATION, 1.0):
                    yield *self.on_face(z, y, sides, damping), sides
            except RuntimeError:  # The system is singular to working precision.
                return

    def outside(self, z: Array) -> float:
        values = self._values(z)
        return float(
            np.maximum(self.lower - values, values - self.upper).max(initial=0.0) / (1.0 + np.abs(z).max())
        )

    def error(self, z: Array, y: Array, sides: Array) -> float:
        """How far a point on a face is from meeting the conditions of optimality."""
        slope, at_bound = self.H @ z + self.c + self.A.T @ y, sides[self.count :]
        is_held = (at_bound * slope < 0.0) | (self.lower == self.upper)[self.count :]
        apart = np.abs(self.A @ z - np.where(y > 0.0, self.upper[: self.count], self.lower[: self.count]))[
            y != 0.0
        ]
        size = 1.0 + np.abs(z).max()
        dual = np.abs(slope[~is_held]).max(initial=0.0) / (size + 1e-3 * np.abs(y).max(initial=0.0))
        error = float(np.max([self.outside(z), apart.max(initial=0.0) / size, dual]))
        return error if error >= 0.0 else math.inf


def candidates(H: Matrix, c: Array, polyhedron: Polyhedron, attempt: int) -> Iterator[tuple[Array, Array]]:
    """Points with their multipliers, each at more cost.

    Even attempts give PIQP our scaling and odd ones the user's. From attempt 2 on, it must give more digits.
    """
    rows, columns, weight = equilibrated(H, c, polyhedron, geometric=attempt == 2)
    scaled = rescaled(H, weight * columns, columns), weight * columns * c, polyhedron.scaled(rows, columns)
    accuracy, polisher = 1e-10 if attempt < 2 else 1e-13, _Polisher(*scaled)
    if attempt % 2:
        z, y, of_bounds = _interior_point(H, c, polyhedron, accuracy)
        z, y, of_bounds = z / columns, y * weight / rows, of_bounds * weight * columns
    else:
        z, y, of_bounds = _interior_point(*scaled, accuracy)
    yield np.clip(z * columns, polyhedron.least, polyhedron.most), y * rows / weight
    for x, w, sides in polisher.rounds(z, np.append(y, of_bounds)):
        at_bound = sides[len(rows) :]
        x = np.where(at_bound == 0, x * columns, np.where(at_bound > 0, polyhedron.most, polyhedron.least))
        yield np.clip(x, polyhedron.least, polyhedron.most), w * rows / weight


def solution(
    H: Matrix, c: Array, polyhedron: Polyhedron, guess: tuple[Array, Array] | None
) -> tuple[Array, Array, Array] | None:
    """The point, multipliers and active limits of a scaled program. None if it seems to have no solution.

    `guess` holds the last two for a similar program. If its face is still the right one, one solve is enough.
    """
    polisher, tried = _Polisher(H, c, polyhedron), []

    def faces() -> Iterator[tuple[Array, Array, Array]]:
        if guess is not None:
            with contextlib.suppress(RuntimeError):
                yield *polisher.on_face(np.zeros(len(c)), *guess, _REGULARISATION), guess[1]
        z, y, of_bounds = _interior_point(H, c, polyhedron, 1e-10)
        sides = polisher.sides(z, np.append(y, of_bounds))
        rough = z, y * (sides[: len(y)] != 0), sides
        if polisher.error(*rough[:2], 0 * sides) < math.inf and polisher.outside(z) < 1e-4:
            yield from polisher.rounds(z, np.append(y, of_bounds))
            yield rough

    for found in faces():
        tried.append((polisher.error(*found), found))
        if tried[-1][0] <= _EXACT:
            return found
    error, best = min(tried, key=lambda pair: pair[0], default=(math.inf, None))
    return best if error <= _USABLE else None


def solved(problem: Constrained, H: Matrix, c: Array, polyhedron: Polyhedron, attempt: int) -> Candidate:
    with np.errstate(all="ignore"):
        return problem.best_of(candidates(H, c, polyhedron, attempt))
