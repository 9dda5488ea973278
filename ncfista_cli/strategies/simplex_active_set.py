"""`auto` for a quadratic on the simplex, whose solutions have few nonzeros.

An iteration solves the problem on a small working set by an active-set method, then passes over
the data once to find the coordinates that should join it.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ncfista_cli.arrays import EPS, Array, Indices
from ncfista_cli.core.method import Step, Task
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Dense, Vector
from ncfista_cli.linalg.eigen import is_positive_definite
from ncfista_cli.prox.simplex import simplex_residual
from ncfista_cli.strategies.handover import GiveUp, Specialised

_NEWCOMERS = 48
# A pivot costs the cube of the support, so beyond this size gradient steps are cheaper.
_LARGEST_SUPPORT = 120
# A start near a solution needs only a few pivots, which are affordable on a larger support.
_LARGEST_WARM_SUPPORT, _FEW_PIVOTS = 250, 10


class QuadraticBlocks(Protocol):
    """f(z) = ½ zᵀHz + cᵀz + constant, of which only a few rows are needed at a time."""

    c: Array
    constant: float

    def hessian_block(self, indices: Indices) -> Array: ...

    def gradient_on_support(self, indices: Indices, values: Array) -> Array: ...


@storable("simplex-active-set")
@dataclass(slots=True)
class State:
    z: Dense


class SimplexActiveSet(Specialised[State]):
    strategy = "active-set steps on a working set"

    def __init__(self, task: Task, problem: QuadraticBlocks, total: float) -> None:
        super().__init__(task)
        self.problem, self.total = problem, total

    def start(self, z0: Vector) -> State:
        assert isinstance(z0, Dense)
        return State(z0)

    def step(self, state: State) -> Step:
        oracle, problem, z = self.oracle, self.problem, state.z.z
        gradient = oracle.grad(state.z)
        assert isinstance(gradient, Dense)
        support = z.nonzero()[0]
        # From the centroid, or any dense start, the search begins again at the best vertex.
        kept = (
            support
            if len(support) <= min(_LARGEST_WARM_SUPPORT, max(_LARGEST_SUPPORT, len(z) // 2))
            and np.ptp(z) > 0.0
            else support[:0]
        )
        priority = gradient.z.copy()
        priority[kept] = -np.inf
        size = min(len(z), len(kept) + _NEWCOMERS)
        indices = np.sort(np.argpartition(priority, size - 1)[:size])
        H, c = problem.hessian_block(indices), problem.c[indices]
        local = z[indices] if len(kept) else np.zeros(size)
        if not len(kept):
            local[np.argmin(0.5 * self.total * H.diagonal() + c)] = self.total
        _descend(H, c, local, 0.1 * self.task.tolerance / np.sqrt(size))
        local *= self.total / local.sum()
        value = float(local @ (0.5 * (H @ local) + c)) + problem.constant
        oracle.counts.f += 1
        support, values = indices[local > 0.0], local[local > 0.0]
        if len(support) > max(_LARGEST_SUPPORT, len(kept) + _FEW_PIVOTS) or not np.isfinite(value):
            raise GiveUp(state.z)
        oracle.counts.grad += 1
        full_gradient = problem.gradient_on_support(support, values)
        y = Dense(np.zeros(len(z)), full_gradient - problem.c, f=value, h=0.0, gradient=Dense(full_gradient))
        y.z[support] = values
        residual = simplex_residual(full_gradient[support], full_gradient[y.z == 0.0])
        if not value < oracle.f(state.z) and not self._is_worth_following(state.z, y, residual):
            raise GiveUp(state.z)
        state.z = y
        return Step(y, value, residual)

    def rules_out_saddle(self, state: State) -> bool:
        """A step ends with a definite Hessian on the support, so only a zero multiplier can hide a saddle."""
        gradient = self.oracle.grad(state.z)
        assert isinstance(gradient, Dense)
        inside = state.z.z > 0.0
        multipliers = gradient.z[~inside] - gradient.z[inside].mean()
        return bool((multipliers > 1e-7 * np.abs(gradient.z).max()).all())

    def _is_worth_following(self, z: Dense, y: Dense, residual: float) -> bool:
        """Whether to accept a step that did not lower f: it may solve the problem, or leave the centroid."""
        is_solved = residual <= self.task.tolerance
        if np.array_equal(z.z, y.z):
            # The start may be a solution already, but not once the final check has refused it.
            return is_solved and not self.task.aim.failed_checks
        return is_solved or bool(np.ptp(z.z) == 0.0)


def _descend(H: Array, c: Array, z: Array, slack: float) -> None:
    """Move z, in place, to a local minimum of ½ zᵀHz + cᵀz on its simplex."""
    at_face_minimum = np.count_nonzero(z) == 1
    for _ in range(8 * len(z)):
        gradient = H @ z + c
        face = z.nonzero()[0]
        if at_face_minimum:
            outside = np.where(z > 0.0, np.inf, gradient)
            entering = int(outside.argmin())
            if not outside[entering] < gradient[face].mean() - slack:
                return
            face = np.append(face, entering)
        direction, length = _face_direction(H, gradient, face)
        falling = (direction < 0.0).nonzero()[0]
        limits = z[face[falling]] / -direction[falling]
        at_face_minimum = not len(falling) or length < limits.min()
        if at_face_minimum:
            z[face] += min(length, 1.0 / EPS) * direction
        else:
            blocking = limits.argmin()
            if limits[blocking] == 0.0:
                return
            z[face] = np.maximum(z[face] + limits[blocking] * direction, 0.0)
            z[face[falling[blocking]]] = 0.0
            at_face_minimum = np.count_nonzero(z) == 1


def _face_direction(H: Array, gradient: Array, face: Indices) -> tuple[Array, float]:
    """A descent direction within the face, and the length at which f is least along it."""
    # The first coordinate takes up the sum, which leaves the others free.
    block = H[face[:, None], face]
    edges = block[1:] - block[0]
    reduced = edges[:, 1:] - edges[:, :1]
    slope = gradient[face[1:]] - gradient[face[0]]
    if is_positive_definite(reduced):
        free, length = np.linalg.solve(reduced, -slope), 1.0
    else:
        free, length = np.linalg.eigh(reduced)[1][:, 0], np.inf
        if free @ slope > 0.0:
            free = -free
    return np.concatenate([[-free.sum()], free]), length
