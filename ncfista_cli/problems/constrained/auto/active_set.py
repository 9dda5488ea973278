"""A primal active-set method (Nocedal and Wright, chapter 16) for a small quadratic program, convex or not.

The equalities are eliminated first. From the feasible point nearest to the start, each move stays on the face
of the rows in the working set, until it reaches the face's minimum or meets another row, which joins the set.
At a face's minimum, a nonnegative least-squares problem gives either multipliers or a direction that lets go
of some rows. With multipliers, the point is a local minimum unless there is a way off a saddle.
"""

import math

import numpy as np
from scipy.linalg import lapack

from ncfista_cli.arrays import Array, Indices, Mask, Matrix, densified, inverse_or_one, norm
from ncfista_cli.core.status import Ray
from ncfista_cli.linalg.dense import null_space
from ncfista_cli.problems.constrained.polyhedron import Polyhedron

# Rows and variables are scaled to about 1, so that one threshold for rounding serves throughout.
_NEGLIGIBLE = 1e-11
_CONE_STEPS = 12


class UnboundedDescent(Exception):
    """Nothing stops the descent along a ray."""

    def __init__(self, ray: Ray) -> None:
        self.ray = ray


def _narrowed(basis: Array, row: Array) -> Array:
    """The part of a subspace that is orthogonal to one more row, by a reflection."""
    v = row @ basis
    v[0] += math.copysign(norm(v), v[0])
    return basis[:, 1:] - np.outer(basis @ v, v[1:] * (2.0 / (v @ v)))


def _in_cone(rows: Array, direction: Array) -> tuple[Array, Array]:
    """The nearest d with rows·d ≤ 0, and the multipliers of the rows."""
    from scipy.optimize import nnls

    weights = nnls(rows.T, direction, maxiter=30 * len(rows))[0] if rows.size else np.zeros(len(rows))
    return direction - weights @ rows, weights


class Faces:
    """min ½ uᵀHu + cᵀu with Gu ≤ g. Every z = units · (origin + basis u) meets the equalities."""

    def __init__(self, H: Matrix, c: Array, polyhedron: Polyhedron, units: Array) -> None:
        self.polyhedron, self.units = polyhedron, units
        every = np.vstack([densified(polyhedron.A), np.eye(len(c))]) * units
        self.scales = inverse_or_one(np.linalg.norm(every, axis=1))
        self.every = every = every * self.scales[:, None]
        lower = np.append(polyhedron.lower, polyhedron.least) * self.scales
        upper = np.append(polyhedron.upper, polyhedron.most) * self.scales
        self.is_equal = is_equal = lower == upper
        self.inverse = np.linalg.pinv(every[is_equal], rcond=_NEGLIGIBLE)
        self.origin, self.basis = self.inverse @ lower[is_equal], null_space(every[is_equal])
        moves = np.linalg.norm(every @ self.basis, axis=1) > _NEGLIGIBLE
        above, below = (np.flatnonzero(moves & np.isfinite(limit)) for limit in (upper, lower))
        self.source, self.signs = np.append(above, below), np.repeat([1.0, -1.0], [len(above), len(below)])
        sided = self.signs[:, None] * every[self.source]
        self.G, self.g = sided @ self.basis, np.append(upper[above], -lower[below]) - sided @ self.origin
        self.full_H, self.full_c = units[:, None] * densified(H) * units, units * c
        self.H = self.basis.T @ self.full_H @ self.basis
        self.c = (self.full_H @ self.origin + self.full_c) @ self.basis
        self.flat = _NEGLIGIBLE * float(np.abs(self.full_H).max())

    def _point(self, u: Array) -> Array:
        z: Array = self.units * (self.origin + self.basis @ u)
        return z

    def _nearest(self, u: Array) -> Array | None:
        """Lawson and Hanson's least-distance problem. None if there seems to be no feasible point."""
        excess = self.G @ u - self.g
        if not (worst := excess.max(initial=0.0)) > _NEGLIGIBLE * 1e-3 * norm(u):
            return u
        system, last = np.column_stack([-self.G, excess / worst]), np.append(np.zeros(len(u)), 1.0)
        rest = _in_cone(system, last)[0]
        return u - worst * rest[:-1] / rest[-1] if rest[-1] > 1e-13 else None

    def _active(self, u: Array) -> Mask:
        is_active: Mask = self.g - self.G @ u <= _NEGLIGIBLE * (norm(u) + norm(self.origin))
        return is_active

    def _on_face(self, basis: Array, gradient: Array, noise: float) -> Array | None:
        """Newton's direction where the face is convex, and else one of descent. None at its minimum."""
        slope = gradient @ basis
        if not norm(slope) > noise:
            return None
        curvature = basis.T @ self.H @ basis
        factor, failed = lapack.dpotrf(curvature)
        move: Array = slope
        if not failed and factor.diagonal().min() ** 2 > self.flat:
            move = lapack.dpotrs(factor, slope)[0]
        elif slope @ curvature @ slope > 0.0:
            values, vectors = np.linalg.eigh(curvature)
            parts, is_curved = slope @ vectors, values > self.flat
            falls = norm(parts[~is_curved]) > noise
            move = vectors @ (parts * ~is_curved if falls else parts / np.where(is_curved, values, math.inf))
        return -(basis @ move)

    def _off_saddle(self, strongly_active: Array, weakly_active: Array) -> Array | None:
        """Negative curvature that keeps the rows with a multiplier, and respects the other active ones."""
        basis = null_space(strongly_active)
        curvature, cone = basis.T @ self.H @ basis, weakly_active @ basis
        values, vectors = np.linalg.eigh(curvature)
        falling = vectors.T[values < -self.flat][:3]
        if not len(falling):
            return None
        # Projected power iterations look for negative curvature within the cone, from each of these starts.
        for d in (*falling, *-falling, *-cone[:_CONE_STEPS]):
            for _ in range(_CONE_STEPS):
                d = _in_cone(cone, d)[0]
                if not norm(d) > 1e-8:
                    break
                d /= norm(d)
                if d @ curvature @ d < -self.flat:
                    return basis @ d
                d = d - curvature @ d / np.abs(values).max()
        return None

    def descend(self, z: Array, most_moves: int) -> tuple[Array, Array | None] | None:
        """The point that is reached, with its multipliers if it is a local minimum. None if it fails."""
        G, H = self.G, self.H
        if (u := self._nearest((z / self.units - self.origin) @ self.basis)) is None:
            return None
        working = self._active(u)
        basis, newton_steps = null_space(G[working]), 0
        for _ in range(most_moves):
            # A second Newton step on a face removes the rounding of the first. More would gain nothing.
            product = H @ u
            gradient, noise = product + self.c, 1e-13 * (norm(product) + norm(self.c))
            d = self._on_face(basis, gradient, noise) if newton_steps < 2 else None
            if d is None:
                active = np.flatnonzero(working | self._active(u))
                d, weights = _in_cone(G[active], -gradient)
                is_strong = weights > 1e2 * noise
                if not norm(d) > 1e2 * noise:
                    d = self._off_saddle(G[active[is_strong]], G[active[~is_strong]])
                    if d is None:
                        return self._solution(u, active, weights)
                working = np.zeros_like(working)
                working[active[is_strong | (G[active] @ d >= -_NEGLIGIBLE * norm(d))]] = True
                basis, newton_steps = null_space(G[working]), 0
                d = basis @ (d @ basis)
            if not (size := norm(d)) > 0.0:
                return None
            d = d / size
            rates, curvature = G @ d, d @ H @ d
            ahead = np.flatnonzero((rates > _NEGLIGIBLE) & ~working)
            room = np.maximum(self.g - G @ u, 0.0)[ahead] / rates[ahead]
            length = -(gradient @ d) / curvature if curvature > 1e-3 * self.flat else math.inf
            if room.min(initial=math.inf) < length:
                first = ahead[room.argmin()]
                length, working[first], basis, newton_steps = room.min(), True, _narrowed(basis, G[first]), 0
            else:
                newton_steps += 1
            if length == math.inf:
                raise UnboundedDescent(Ray(self._point(u), self.units * (self.basis @ d)))
            u = u + length * d
        return self._point(u), None

    def _solution(self, u: Array, active: Indices, weights: Array) -> tuple[Array, Array]:
        """The point exactly on its limits, and the multipliers of the original rows."""
        if active.size and np.abs(slack := self.g[active] - self.G[active] @ u).max() > 1e-15 * norm(u):
            u = u + np.linalg.lstsq(self.G[active], slack, rcond=_NEGLIGIBLE)[0]
        polyhedron, z, y = self.polyhedron, self._point(u), np.zeros(len(self.every))
        np.add.at(y, self.source[active], self.signs[active] * weights)
        y[self.is_equal] = -(self.full_H @ (z / self.units) + self.full_c + y @ self.every) @ self.inverse
        near = 0.1 * _NEGLIGIBLE * norm(z / self.units) * self.units
        z = np.where(
            z <= polyhedron.least + near,
            polyhedron.least,
            np.where(z >= polyhedron.most - near, polyhedron.most, z),
        )
        return z, (y * self.scales)[: len(polyhedron.lower)]
