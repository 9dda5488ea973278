"""`auto` for completion: L-BFGS on the factors of X = LRᵀ, while the penalty is lowered in stages.

For a concave p, Σ p(σᵢ(X)) is the least value of tr p((LᵀL + RᵀR)/2) over the factorisations of X,
which makes φ a smooth function of the factors. Between runs of L-BFGS the rank is revised:
components that do not pay for themselves go, and directions in which φ still falls come in.
A heavy penalty admits only the strongest components, so lowering it slowly ends at a lower rank,
and a lower φ, than solving the user's problem at once.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, inner, norm
from ncfista_cli.core.method import Method, Step, Task
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Vector
from ncfista_cli.linalg.krylov import probes, ritz_pairs
from ncfista_cli.linalg.low_rank import SparsePlusLowRank, Triplets, product_svd, product_values
from ncfista_cli.linalg.parallel import times
from ncfista_cli.problems.completion.misfit import Misfit
from ncfista_cli.problems.completion.problem import Completion
from ncfista_cli.problems.completion.stationarity import Along, normal_block, tangent_residual
from ncfista_cli.problems.completion.vectors import Composite, Term
from ncfista_cli.strategies.descent import Descent
from ncfista_cli.strategies.handover import GiveUp, Handover, Specialised

_MEMORY = 5
# A stage's penalty is this share of the one at which the best newcomer would just break even.
_STAGE_RATIO = 0.75
_STAGE_ACCURACY = 0.1
# L-BFGS steps between revisions: the fewest, while the rank changes, and the most.
_FEWEST_STEPS, _MOST_STEPS = 20, 160
_MOST_IDLE_REVISIONS, _MOST_SEARCHES = 8, 8
# Loading the compiled kernel is repaid from this many entries × (rank + 6), or entries on a path.
_KERNEL_WORK, _KERNEL_ENTRIES = 6_000_000, 50_000
# Single precision resolves the gain of a step down to about this residual, as a share of the data.
_SINGLE_FLOOR = 2e-4
# Shares of the size at which a new component lowers the misfit most.
_TRIAL_SHARES = np.concatenate([np.geomspace(1e-9, 0.1, 33), np.linspace(0.15, 1.0, 18)])


@storable("completion-factored")
@dataclass(eq=False, slots=True)
class State:
    point: Composite
    # The factor on the user's penalty: 1 in the last stage, and infinite before the first.
    multiplier: float
    descent: Descent | None = None
    revisions: int = 0
    allowed_steps: int = _FEWEST_STEPS
    # Revisions of the last stage since φ last fell by more than rounding, and φ then.
    idle: int = 0
    objective: float = math.inf
    # The right vectors of the candidates that were last turned away, from which the next search starts.
    rejected: Array | None = None


class FactoredCompletion(Specialised[State]):
    strategy = "L-BFGS on low-rank factors, with the penalty lowered in stages"

    def __init__(self, task: Task, problem: Completion, is_one_of_many: bool = False) -> None:
        super().__init__(task)
        self.is_one_of_many = is_one_of_many
        self.problem, self.pattern, self.concave = problem, problem.pattern, problem.concave

    def start(self, z0: Vector) -> State:
        assert isinstance(z0, Composite)
        if z0.dense is not None:
            # A random full-rank start holds nothing worth keeping, and its factors would be huge.
            z0 = self.problem.start(False, np.random.default_rng(0))
        return State(z0, 1.0 if z0.width else math.inf)

    def step(self, state: State) -> Step:
        descent = state.descent
        if descent is None or not descent.advance(partial(self._evaluate, state)):
            return self._revise(state)
        left, right = self._split(descent.x)
        state.point = Composite(self.pattern, [(1.0, Term(left, np.ones(left.shape[1]), right))])
        left_gram, right_gram = left.T @ left, right.T @ right
        if inner(left_gram, right_gram) > self.problem.radius**2:
            raise GiveUp(self.problem.in_ball(state.point.svd()))
        # Dividing a factor's gradient by the other factor's lengths gives the residual along it.
        left_slope, right_slope = self._split(descent.gradient)
        tangent = math.hypot(
            norm(left_slope / np.sqrt(right_gram.diagonal())),
            norm(right_slope / np.sqrt(left_gram.diagonal())),
        )
        if tangent <= 0.9 * self._enough(state) or descent.steps >= state.allowed_steps:
            state.descent = None
        balanced = np.maximum(np.linalg.eigvalsh(0.5 * (left_gram + right_gram)), 0.0)
        loss = descent.value - state.multiplier * float(self.concave.value(balanced).sum())
        objective = loss + float(self.concave.value(product_values(left_gram, right_gram)).sum())
        return Step(state.point, objective, tangent, complete=False)

    def _split(self, x: Array) -> tuple[Array, Array]:
        return x[: self.pattern.shape[0]], x[self.pattern.shape[0] :]

    def _misfit(self, left: Array, right: Array, in_single: bool = False) -> Misfit:
        data, entries, rank = self.problem.data, len(self.problem.targets), left.shape[1]
        pays = entries * (rank + 6) >= _KERNEL_WORK or (self.is_one_of_many and entries >= _KERNEL_ENTRIES)
        return data.fused_misfit(left, right, in_single) if pays and rank else data.misfit(left, right)

    def _enough(self, state: State) -> float:
        """The residual at which the present stage ends."""
        rough = _STAGE_ACCURACY * state.multiplier * self.concave.slope
        if state.multiplier > 1.0:
            return rough
        # While every candidate is let in, more will follow, and an accurate fit would be wasted.
        is_growing = (
            state.rejected is not None
            and state.rejected.shape[1] == 0
            and state.allowed_steps == _FEWEST_STEPS
        )
        return max(self.task.tolerance, rough) if is_growing else self.task.tolerance

    def _evaluate(self, state: State, x: Array) -> tuple[float, Array]:
        multiplier = state.multiplier
        self.oracle.counts.f += 1
        self.oracle.counts.grad += 1
        gram = 0.5 * (x.T @ x)
        if not np.isfinite(gram).all():
            return math.inf, x
        in_single = state.idle == 0 and self._enough(state) >= _SINGLE_FLOOR * self.problem.data.length
        errors, along_right, along_left = self._misfit(*self._split(x), in_single)
        values, vectors = np.linalg.eigh(gram)
        values = np.maximum(values, 0.0)
        gradient = x @ ((vectors * (multiplier * self.concave.derivative(values))) @ vectors.T)
        left_slope, right_slope = self._split(gradient)
        left_slope += along_right
        right_slope += along_left
        return 0.5 * inner(errors, errors) + multiplier * float(self.concave.value(values).sum()), gradient

    def _errors(self, point: Triplets) -> tuple[Array, Along]:
        misfit = self._misfit(point.left * point.values, point.right)
        return misfit.errors, (misfit.left_slope, misfit.right_slope / point.values)

    def _coverage(self, point: Triplets) -> Array:
        """‖Π(uvᵀ)‖² of each component: the curvature of the misfit along it."""
        coverage: Array = np.einsum("ij,ij->j", point.left**2, times(self.pattern.ones, point.right**2))
        return coverage

    def _revise(self, state: State) -> Step:
        """Report the whole residual, change the rank and the stage, and begin a new run of L-BFGS."""
        self.oracle.counts.prox += 1
        state.revisions += 1
        point, errors, along = self._pruned(state.point.svd(), state.multiplier)
        if norm(point.values) > self.problem.radius or state.idle > _MOST_IDLE_REVISIONS:
            raise GiveUp(self.problem.in_ball(point))
        misfit, slope = self.pattern.matrix(errors), self.concave.slope
        tangent = tangent_residual(along, point, self.concave.derivative(point.values), on_sphere=False)
        may_end = state.multiplier == 1.0 and tangent <= self.task.tolerance and not self.is_one_of_many
        candidates = self._steepest(normal_block(misfit, along, point), len(point.values), state, may_end)
        residual = math.hypot(tangent, norm(np.maximum(candidates.values - slope, 0.0)))
        objective = 0.5 * inner(errors, errors) + float(self.concave.value(point.values).sum())
        state.point = Composite.of(self.pattern, point)
        if state.multiplier == 1.0:
            has_fallen = objective < state.objective - 1e-13 * abs(objective)
            state.idle, state.objective = 0 if has_fallen else state.idle + 1, min(objective, state.objective)
        was_last = state.multiplier == 1.0
        coverage = self._coverage(candidates)
        worth = self._break_even(candidates.values, coverage)
        state.multiplier = max(1.0, min(state.multiplier, _STAGE_RATIO * float(worth.max(initial=0.0))))
        paying = worth > state.multiplier
        state.rejected = candidates.right[:, ~paying]
        longer = min(state.allowed_steps * 3 // 2, _MOST_STEPS)
        state.allowed_steps = _FEWEST_STEPS if paying.any() else longer
        grown = self._grown(point, candidates.selected(paying), coverage[paying], state.multiplier)
        state.descent = self._new_descent(grown, state) if len(grown.values) else None
        # A newcomer that pays only at full size leaves no trace in the residual.
        is_settled = state.idle > 0 or not (paying & (candidates.values < slope)).any()
        return Step(state.point, objective, residual, complete=is_settled and (was_last or residual == 0.0))

    def _sizes(self, slopes: Array, coverage: Array) -> tuple[Array, Array]:
        """Trial sizes of each candidate, a row each, and the fall of the misfit at them."""
        sizes = np.outer(slopes / coverage, _TRIAL_SHARES)
        return sizes, sizes * (slopes[:, None] - 0.5 * coverage[:, None] * sizes)

    def _break_even(self, slopes: Array, coverage: Array) -> Array:
        """The largest multiplier at which each candidate, at some size, gains more than it is charged."""
        sizes, gains = self._sizes(slopes, coverage)
        worth: Array = (gains / self.concave.value(sizes)).max(axis=1)
        return worth

    def _pruned(self, point: Triplets, multiplier: float) -> tuple[Triplets, Array, Along]:
        """The point without the components whose removal lowers this stage's objective."""
        errors, along = self._errors(point)
        slope = np.einsum("ij,ij->j", point.left, along[0])
        misfit_rise = point.values * (0.5 * point.values * self._coverage(point) - slope)
        kept = misfit_rise > multiplier * self.concave.value(point.values)
        if kept.all():
            return point, errors, along
        point = point.selected(kept)
        return point, *self._errors(point)

    def _steepest(self, block: SparsePlusLowRank, rank: int, state: State, may_end: bool) -> Triplets:
        """The leading triplets of −misfit that are orthogonal to the point; roughly, unless `may_end`."""
        other, level = block.transposed(), self.concave.slope**2
        count = min(max(6, rank // 6), self.problem.most_rank - rank)
        if count <= 0:
            return product_svd(block.left[:, :0], block.right[:, :0])
        start = probes(len(block.right), min(count + 2, len(block.right)), state.revisions)
        if state.rejected is not None and state.multiplier == 1.0:
            kept = state.rejected[:, : start.shape[1] - 1]
            start[:, : kept.shape[1]] = kept
        for _ in range(_MOST_SEARCHES if may_end else 1):
            ritz = ritz_pairs(lambda columns: other.times(block.times(columns)), start, 4, start.shape[1])
            start, top, error = ritz.vectors, ritz.values[0], ritz.residuals[0]
            # At the edge of the noise the values crowd, and a rough search misses those that the check finds.
            if top + 3.0 * error <= level or error <= 0.1 * self.task.tolerance * self.concave.slope:
                break
            if top > (self.concave.slope + self.task.tolerance) ** 2:
                break
        right = start[:, :count]
        return product_svd(-block.times(right), right)

    def _grown(self, point: Triplets, newcomers: Triplets, coverage: Array, multiplier: float) -> Triplets:
        """With each newcomer at its best size, shrunk together as far as they overlap on the pattern."""
        if not len(newcomers.values):
            return point
        trials, gains = self._sizes(newcomers.values, coverage)
        best = (gains - multiplier * self.concave.value(trials)).argmax(axis=1)
        sizes = trials[np.arange(len(best)), best]
        together = norm(self.pattern.sample(newcomers.left * sizes, newcomers.right)) ** 2
        sizes *= min(1.0, inner(coverage, sizes**2) / together)
        parts = zip(point, newcomers._replace(values=sizes), strict=True)
        return Triplets(*(np.hstack(pair) for pair in parts))

    def _new_descent(self, point: Triplets, state: State) -> Descent:
        x = np.vstack([point.left, point.right]) * np.sqrt(point.values)
        left, right = self._split(x)
        diagonal = np.vstack([times(self.pattern.ones, right**2), times(self.pattern.ones.T, left**2)])
        diagonal += state.multiplier * self.concave.derivative(point.values) + 1e-3 * diagonal.mean(axis=0)
        return Descent.begin(x, diagonal**-0.5, partial(self._evaluate, state), _MEMORY)


def strongest_component(problem: Completion) -> tuple[float, float]:
    """The spectral norm of the targets, and the size at which their leading component fits them best."""
    data = problem.pattern.matrix(problem.targets)
    start = probes(data.shape[1], min(2, data.shape[1]))
    right = ritz_pairs(lambda columns: times(data.T, times(data, columns)), start, 7, 1).vectors
    image = times(data, right)
    if (slope := norm(image)) == 0.0:
        return 0.0, 0.0
    return slope, slope / inner((image / slope) ** 2, times(problem.pattern.ones, right**2))


def choose(task: Task) -> Method[Any]:
    problem = task.oracle.problem
    assert isinstance(problem, Completion)
    return Handover(FactoredCompletion(task, problem))
