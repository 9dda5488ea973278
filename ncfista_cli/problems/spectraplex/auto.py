"""`auto` on the spectraplex: L-BFGS on a thin Y with Z = YYᵀ/‖Y‖², which needs no eigen-solve.

Between runs of L-BFGS the rank is revised: eigenvectors of Z that only raise f go, and the
gradient's lowest eigenvectors come in if f falls towards them.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, inner, norm
from ncfista_cli.core.method import Deferred, Method, Step, Task
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Dense, Vector
from ncfista_cli.linalg.dense import svd
from ncfista_cli.linalg.eigen import eigenpairs_above
from ncfista_cli.linalg.krylov import probes, ritz_pairs
from ncfista_cli.problems.spectraplex.problem import QpSpectraplex
from ncfista_cli.strategies.descent import Descent
from ncfista_cli.strategies.handover import GiveUp, Handover, Specialised

_MEMORY = 20
# Each run of L-BFGS may take this many steps more than the one before, up to the most.
_FIRST_STEPS, _MOST_STEPS = 15, 240
_MOST_REVISIONS = 40


@storable("spectraplex-root")
@dataclass(eq=False, slots=True)
class Root(Deferred):
    """Z = factor · factorᵀ."""

    factor: Array

    def expanded(self) -> Dense:
        return Dense(self.factor @ self.factor.T, basis=self.factor, h=0.0)


@storable("spectraplex-factored")
@dataclass(eq=False, slots=True)
class State:
    point: Dense | Root
    descent: Descent | None = None
    revisions: int = 0


class FactoredSpectraplex(Specialised[State]):
    strategy = "L-BFGS on a low-rank factor of Z"

    def __init__(self, task: Task, problem: QpSpectraplex) -> None:
        super().__init__(task)
        self.problem, self.squares, self.data = problem, problem.squares, problem.data

    def start(self, z0: Vector) -> State:
        assert isinstance(z0, Dense)
        return State(z0)

    def step(self, state: State) -> Step:
        if isinstance(state.point, Dense) and _is_centroid(state.point.z):
            return self._leave_centroid(state, state.point)
        descent = state.descent
        if descent is None or not descent.advance(self._evaluate):
            return self._revise(state)
        root = descent.x
        state.point = Root(root / norm(root))
        # Each column of the gradient is 2(G − ν)y/‖Y‖², and (G − ν)u appears twice in the residual.
        tangent = norm(descent.gradient / np.linalg.norm(root, axis=0)) * inner(root, root) / math.sqrt(2.0)
        allowed = min(_FIRST_STEPS * state.revisions, _MOST_STEPS)
        if tangent <= 0.8 * self.task.tolerance or descent.steps >= allowed:
            state.descent = None
        return Step(state.point, descent.value, tangent, complete=False)

    def _slopes(self, image: Array) -> Array:
        """The weights whose adjoint is ∇f."""
        self.oracle.counts.f += 1
        self.oracle.counts.grad += 1
        return self.squares.signed(self.squares.misfit(image))

    def _evaluate(self, root: Array) -> tuple[float, Array]:
        trace = inner(root, root)
        image = self.data.image_of_root(root) / trace
        doubled = 2.0 * self.data.adjoint_times(self._slopes(image), root)
        return self.squares.value(image), (doubled - inner(doubled, root) / trace * root) / trace

    def _leave_centroid(self, state: State, centroid: Dense) -> Step:
        """It favours no direction, so take the one in which f falls fastest from it."""
        gradient = self.oracle.grad(centroid)
        assert isinstance(gradient, Dense)
        slopes = gradient.z
        lowest = ritz_pairs(lambda block: -_times(slopes, block), probes(len(slopes), 1), 8, 1)
        stiffness = abs(lowest.values[0]) + lowest.residuals[0] + self.task.tolerance
        root = lowest.vectors
        descent = Descent.begin(root, np.full(root.shape, stiffness**-0.5), self._evaluate, _MEMORY)
        state.point, state.descent, state.revisions = Root(root), descent, 1
        return Step(state.point, descent.value, norm(descent.gradient) / math.sqrt(2.0), complete=False)

    def _revise(self, state: State) -> Step:
        """Report the whole residual, change the rank, and begin a new run of L-BFGS."""
        self.oracle.counts.prox += 1
        state.revisions += 1
        root = _root_of(state.point.z) if isinstance(state.point, Dense) else state.point.factor
        if state.revisions > _MOST_REVISIONS or not np.isfinite(root).all():
            raise GiveUp(state.point.expanded() if isinstance(state.point, Root) else state.point)
        basis, weights, image = self._pruned(root)
        gradient = self.data.adjoint(self._slopes(image))
        along = _times(gradient, basis)
        core = basis.T @ along
        level = inner(core.diagonal(), weights)
        gains, newcomers = self._steepest(gradient, basis, level, state.revisions)
        tangent = math.hypot(
            norm(core - level * np.eye(len(core))), math.sqrt(2.0) * norm(along - basis @ core)
        )
        state.point = Root(basis * np.sqrt(weights))
        step = Step(state.point, self.squares.value(image), math.hypot(tangent, norm(gains)))
        if norm(gains) > 0.3 * max(tangent, self.task.tolerance):
            shares = gains / gains.sum()
            # An exact line search towards the newcomers, as in the Frank-Wolfe method.
            curvature = self.squares.quadratic_form(
                self.data.image_of_root(newcomers * np.sqrt(shares)) - image
            )
            length = min(inner(gains, shares) / curvature, 0.5) if curvature > 0.0 else 0.5
            basis, weights = (
                np.hstack([basis, newcomers]),
                np.hstack([(1.0 - length) * weights, length * shares]),
            )
        scale = np.broadcast_to((weights + 1e-2 * weights.max()) ** -0.5, basis.shape) / math.sqrt(
            norm(along) + abs(level) + self.task.tolerance
        )
        state.descent = Descent.begin(basis * np.sqrt(weights), scale, self._evaluate, _MEMORY)
        return step

    def _pruned(self, root: Array) -> tuple[Array, Array, Array]:
        """The eigenvectors, eigenvalues and image of Z, without the small components that only raise f."""
        basis, lengths, _ = svd(root)
        weights = lengths**2 / inner(lengths, lengths)
        image = self.data.image_of_root(basis * np.sqrt(weights))
        while len(weights) > 1:
            change = (image - self.data.image_of_root(basis[:, -1:])) * (weights[-1] / (1.0 - weights[-1]))
            rise = inner(change, self.squares.signed(self.squares.misfit(image) + 0.5 * change))
            if rise > 0.0 and weights[-1] > 1e-12:
                break
            basis, weights, image = basis[:, :-1], weights[:-1] / (1.0 - weights[-1]), image + change
        return basis, weights, image

    def _steepest(self, gradient: Array, basis: Array, level: float, salt: int) -> tuple[Array, Array]:
        """Roughly the eigenpairs of level − ∇f that are positive and orthogonal to the basis."""

        def outside(block: Array) -> Array:
            return block - basis @ (basis.T @ block)

        def apply(block: Array) -> Array:
            block = outside(block)
            return outside(level * block - _times(gradient, block))

        order, rank = basis.shape
        count = min(max(2, rank // 2), order - rank)
        if count == 0:
            return np.zeros(0), basis[:, :0]
        ritz = ritz_pairs(apply, outside(probes(order, count, salt)), min(6 + 2 * salt, 30), count)
        kept = ritz.values > 1e-13 * norm(ritz.values) + 1e-3 * self.task.tolerance
        return ritz.values[kept], ritz.vectors[:, kept]


def _is_centroid(z: Array) -> bool:
    return bool((z.diagonal() == 1.0 / len(z)).all() and np.count_nonzero(z) == len(z))


def _root_of(z: Array) -> Array:
    values, vectors = eigenpairs_above(z, lambda top: 1e-12 * top[0], None)
    return vectors * np.sqrt(values)


def _times(symmetric: Array, block: Array) -> Array:
    # The BLAS is twice as fast with the thin factor on the left.
    return (block.T @ symmetric).T


def choose(task: Task) -> Method[Any]:
    problem = task.oracle.problem
    assert isinstance(problem, QpSpectraplex)
    return Handover(FactoredSpectraplex(task, problem))
