"""`auto` for sparse PCA: a solve on a working set of features, and then one prox step on all of them.

Outside the support, the entries of Z lie where the smoothed penalty is a quadratic. That part is stiff, but
a prox step solves it at once, and it looks the same in any orthonormal basis. So the slow part, the support,
can be solved in a small basis: the working set, and what the eigenvectors of Z add to it.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, Indices, norm
from ncfista_cli.core.method import Method, Step, Task
from ncfista_cli.core.oracle import Oracle
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Dense, Vector
from ncfista_cli.linalg.breaks import take_break
from ncfista_cli.linalg.eigen import eigenpairs_above
from ncfista_cli.linalg.krylov import orthonormal_extension
from ncfista_cli.methods.panoc import Panoc
from ncfista_cli.problems.sparse_pca.problem import SparsePca
from ncfista_cli.prox.capped_simplex import project_capped_simplex
from ncfista_cli.strategies.handover import Handover, Specialised
from ncfista_cli.strategies.saddles import lower_point

_FIRST_FEATURES = 64
# A solve on the working set ends at this share of its first residual, or after so many steps.
_REDUCTION, _MOST_STEPS = 0.003, 300


class _Panoc(Panoc):
    """The prox is nearly all of the cost here, and of all the methods PANOC calls it least."""

    least_scale = 0.0

    def inputs(self) -> dict[str, Any]:
        return {"strategy": "panoc", **super().inputs()}


@storable("sparse-pca-working-set")
@dataclass(eq=False, slots=True)
class State:
    # Z, with a factor F of Z = FFᵀ as its basis.
    point: Dense
    most_features: int = _FIRST_FEATURES


def _point(factor: Array) -> Dense:
    return Dense(factor @ factor.T, basis=factor, h=0.0)


def _factored(z: Dense) -> Array:
    values, vectors = eigenpairs_above(z.z, lambda top: 1e-13 * top[0], z.basis)
    return vectors * np.sqrt(values)


class WorkingSet(Specialised[State]):
    strategy = "panoc on a working set of features"

    def __init__(self, task: Task, problem: SparsePca) -> None:
        super().__init__(task)
        self.problem = problem
        # The second term keeps the 1 of Z's eigenvalues from drowning where the weight is next to nothing.
        self.step_size = 1.0 / (problem.stiffness + 1e-9 * norm(problem.covariance))

    def start(self, z0: Vector) -> State:
        assert isinstance(z0, Dense)
        return State(replace(z0, basis=_factored(z0)))

    def step(self, state: State) -> Step:
        oracle, (basis, reduced, start) = self.oracle, self._reduced(state)
        x = _point(basis @ _factored(self._solved(reduced, start)))
        oracle.counts.prox += 1
        w = x.z - self.step_size * self._gradient(x)
        values, vectors = eigenpairs_above(w, self._cutoff, x.basis)
        y = state.point = _point(vectors * np.sqrt(project_capped_simplex(values, self.problem.rank, 1.0)))
        state.most_features = min(2 * state.most_features, len(w))
        return Step(y, oracle.phi(y), oracle.residual_norm(x, y, self.step_size))

    def rules_out_saddle(self, state: State) -> bool:
        """The penalty is concave only beyond the smoothing, so a way down would show on the working set."""
        _, reduced, point = self._reduced(state)
        return lower_point(Oracle(reduced), point, self.task.tolerance, 0) is None

    def _gradient(self, z: Dense) -> Array:
        gradient = self.oracle.grad(z)
        assert isinstance(gradient, Dense)
        return gradient.z

    def _cutoff(self, values: Array) -> float:
        """The level that the projection on the Fantope subtracts from the eigenvalues."""
        weights = project_capped_simplex(values, self.problem.rank, 1.0)
        last = np.count_nonzero(weights) - 1
        return float(values[last] - weights[last])

    def _reduced(self, state: State) -> tuple[Array, SparsePca, Dense]:
        """The small basis, and the problem and the point in it."""
        problem, z, factor = self.problem, state.point.z, state.point.basis
        assert factor is not None
        sizes = np.abs(z) / problem.smoothing
        # The diagonal is one entry of a row, so it matters only once it is well beyond the smoothing.
        sizes.flat[:: len(z) + 1] *= 0.1
        peaks = sizes.max(axis=0)
        features: Indices = np.argsort(-peaks)[: min(np.count_nonzero(peaks > 0.95), state.most_features)]
        axes, outside = np.zeros((len(z), len(features))), factor.copy()
        axes[features, np.arange(len(features))], outside[features] = 1.0, 0.0
        basis = np.hstack([axes, orthonormal_extension(None, outside)])
        # Outside the working set the quadratic has the true slope at the small entries. It pulls the large
        # ones to zero, and the next prox step shows which of them must come back.
        linear = np.where(
            sizes <= 1.0, problem.stiffness * z - self._gradient(state.point), problem.covariance
        )
        linear[np.ix_(features, features)] = problem.covariance[np.ix_(features, features)]
        reduced = _Reduced(basis.T @ linear @ basis, problem.rank, problem.sparsity, problem.smoothing)
        reduced.features = np.s_[: len(features), : len(features)]
        return basis, reduced, _point(basis.T @ factor)

    def _solved(self, reduced: SparsePca, start: Dense) -> Dense:
        method = _Panoc(replace(self.task, oracle=Oracle(reduced)))
        step = method.step(state := method.start(start))
        enough = max(_REDUCTION * step.v_norm, 0.3 * self.task.tolerance)
        for _ in range(_MOST_STEPS):
            if not step.v_norm > enough:
                break
            take_break()
            step = method.step(state)
        assert isinstance(step.y, Dense)
        return step.y


class _Reduced(SparsePca):
    """The problem in a basis that begins with some features. All other entries have a quadratic penalty."""

    features: tuple[slice, slice]

    def sparsity_value(self, z: Array) -> float:
        rest = z.copy()
        rest[self.features] = 0.0
        return super().sparsity_value(z[self.features]) + 0.5 * self.stiffness * norm(rest) ** 2

    def sparsity_gradient(self, z: Array) -> Array:
        gradient = self.stiffness * z
        gradient[self.features] = super().sparsity_gradient(z[self.features])
        return gradient


def choose(task: Task) -> Method[Any]:
    problem = task.oracle.problem
    assert isinstance(problem, SparsePca)
    return Handover(WorkingSet(task, problem), _Panoc(task))
