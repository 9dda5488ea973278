"""Leaving a saddle: a feasible direction of negative curvature, from differences of gradients.

The prox of h does the geometry. It keeps every probe in dom h and on the constraints that have a
multiplier, and its normal carries the curvature of a ball.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, norm
from ncfista_cli.core.method import Method, MethodFactory, Task
from ncfista_cli.core.oracle import ROUNDING_LEVEL, Oracle
from ncfista_cli.core.vectors import Dense, Vector
from ncfista_cli.errors import InputError
from ncfista_cli.prox.base import VANISHING_STEP

# Relative to z: the move off the bounds that have no multiplier, and the probes around that point.
_LIFT, _PROBE = 1e-4, 1e-6
_MOST_DIRECTIONS = 3


def _most_probes(size: int, iterations: int, is_quadratic: bool) -> int:
    """Few beside the gradients that the solve took. A strategy for a quadratic takes many in an iteration."""
    wanted = 40 if is_quadratic else min(max(8, iterations // 4), 40)
    return min(size, wanted, max(8, 2_000_000 // size))


@dataclass
class _Surroundings:
    oracle: Oracle
    centre: Dense
    # A subgradient of h there, the typical length of a move, and the prox step that suits f.
    normal: Array
    length: float
    step: float
    most_probes: int

    def on_face(self, move: Array) -> Dense:
        point = self.oracle.prox(Dense(self.centre.z + move + self.step * self.normal), self.step)
        assert isinstance(point, Dense)
        return point

    def slope(self, point: Dense) -> Array:
        """An element of ∇f + ∂h at a point that `on_face` gave."""
        gradient = self.oracle.grad(point)
        assert isinstance(gradient, Dense) and point.source is not None
        return gradient.z + (point.source[0] - point.z) / self.step

    def lifted(self, *directions: Array) -> Array:
        """A short move that frees every bound without a multiplier which one of the directions leaves."""
        ends = [self.on_face(_LIFT * self.length / norm(d) * d).z for d in directions]
        return sum(ends, np.zeros_like(self.normal)) / len(ends) - self.centre.z

    def downhill(self, lift: Array, direction: Array) -> list[Array]:
        """Lanczos steps around the lifted point: its directions of negative curvature, the steepest first."""
        base, probe = self.on_face(lift), _PROBE * self.length
        if norm(base.z - self.centre.z) <= 1e-14 * self.length:
            base.gradient = self.oracle.grad(self.centre)
        basis, images = np.zeros((2, 0, lift.size))
        values, mixtures = np.zeros(0), np.zeros((0, 0))
        for count in range(self.most_probes):
            size = norm(direction) or 1.0
            tangent = (self.on_face(lift + probe / size * direction).z - base.z).ravel()
            fresh = tangent - (basis @ tangent) @ basis
            fresh -= (basis @ fresh) @ basis
            if not norm(fresh) > max(1e-4 * norm(tangent), 1e-7 * probe):
                break
            # The error of the lowest Ritz value, which is all but certain once that is small beside it.
            if count > 1 and norm(fresh) * size / probe * abs(mixtures[-1, 0]) < 0.05 * values[0]:
                break
            point = self.on_face(lift + probe / norm(fresh) * fresh.reshape(lift.shape))
            length = norm(point.z - base.z)
            if (
                not length
                or not np.isfinite(direction := (self.slope(point) - self.slope(base)) / length).all()
            ):
                break
            basis = np.vstack([basis, (point.z - base.z).ravel() / length])
            images = np.vstack([images, direction.ravel()])
            form = basis @ images.T
            values, mixtures = np.linalg.eigh(0.5 * (form + form.T))
        negative = mixtures.T[values < -1e-9 * np.abs(values).max(initial=0.0)][:_MOST_DIRECTIONS]
        return [(mixture @ basis).reshape(lift.shape) for mixture in negative]

    def lowest_along(self, direction: Array, residual: float) -> Dense | None:
        """The best of ever longer moves, if it gains more than rounding and the residual explain."""
        objective = lowest = self.oracle.phi(self.centre)
        best, noise = None, 10.0 * ROUNDING_LEVEL * abs(objective)
        for stride in _LIFT * self.length * 4.0 ** np.arange(14):
            point = self.on_face(stride * direction)
            value = self.oracle.phi(point)
            if not value <= lowest + noise:
                break
            lowest = min(lowest, value)
            if value < objective - noise - 3.0 * residual * norm(point.z - self.centre.z):
                best = point
        return best


def _stiffness(oracle: Oracle, centre: Dense, move: Array) -> float:
    """How fast the gradient changes along the move or, where a corner blocks that, against it."""
    for sign in (1.0, -1.0):
        point = oracle.prox(Dense(centre.z + sign * move), VANISHING_STEP)
        if (length := (point - centre).norm()) > 1e-3 * norm(move):
            return (oracle.grad(point) - oracle.grad(centre)).norm() / length
    return 0.0


def _scale(oracle: Oracle, centre: Dense, direction: Array) -> tuple[float, float]:
    """A length over which f changes, and its curvature."""
    length = centre.norm()
    if length and (stiffness := _stiffness(oracle, centre, _LIFT * length * direction)):
        # A point that has come to rest beside zero is far smaller than the features of f.
        return max(length, 1e-2 * math.sqrt(abs(oracle.phi(centre)) / stiffness)), stiffness
    # Zero has no size, so shorter probes are tried until f looks quadratic.
    length = max(length, 1.0)
    stiffness = _stiffness(oracle, centre, _LIFT * length * direction)
    for _ in range(5 if stiffness else 0):
        closer = _stiffness(oracle, centre, 1e-3 * _LIFT * length * direction)
        if not closer or 0.5 * stiffness < closer < 2.0 * stiffness:
            break
        length, stiffness = 1e-3 * length, closer
    return length, stiffness


def _lower_point(oracle: Oracle, centre: Dense, residual: float, iterations: int) -> Dense | None:
    form, gradient = oracle.problem.array_form(), oracle.grad(centre)
    assert form is not None and isinstance(gradient, Dense)
    random = np.random.default_rng(0).standard_normal(centre.z.shape)
    random /= norm(random)
    length, stiffness = _scale(oracle, centre, random)
    if not 0.0 < stiffness < math.inf:
        return None
    least = form[0].least_norm(centre.z, gradient.z)
    normal = -gradient.z if least is None else least - gradient.z
    probes = _most_probes(random.size, iterations, oracle.problem.quadratic_form(centre) is not None)
    near = _Surroundings(oracle, centre, normal, length, 1.0 / stiffness, probes)
    directions = near.downhill(near.lifted(random, -random), random)
    for is_retry in (False, True):
        signed = [sign * direction for direction in directions for sign in (1.0, -1.0)]
        if found := [point for d in signed if (point := near.lowest_along(d, residual)) is not None]:
            return min(found, key=oracle.phi)
        # At a corner a direction may be blocked either way. Look again where each sign leaves room.
        directions = (
            [] if is_retry else [d for side in signed[:2] for d in near.downhill(near.lifted(side), random)]
        )
    return None


def lower_point(oracle: Oracle, centre: Vector, residual: float, iterations: int) -> Dense | None:
    """A point below a stationary one, if that is a saddle or a maximum."""
    assert isinstance(centre, Dense)
    try:
        return _lower_point(oracle, centre, residual, iterations)
    except InputError:
        # No method asked for these points, so a failure there says nothing against the user's code.
        return None


def leaving_saddles(make_strategy: MethodFactory) -> MethodFactory:
    """`auto`: the strategy, and a look for a way down before it stops on a problem that may be nonconvex."""

    def make(task: Task) -> Method[Any]:
        strategy = make_strategy(task)
        strategy.off_saddle = None if task.settings.declares_convex else lower_point
        return strategy

    return make
