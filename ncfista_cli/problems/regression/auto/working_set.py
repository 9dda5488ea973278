"""Minimising the model for a penalty on single coefficients or on groups, such as the lasso's.

Most coefficients are then zero. An iteration picks a working set, of the columns in use and those most likely
to join them, minimises the model over these, and passes over X once for the new gradient, as celer does.

A concave penalty has many local minima. Its weight is lowered in stages to the one that was asked for
(continuation, as in Breheny and Huang's ncvreg), so that the strongest features enter first.

For least squares on few features, the model is exact and one Gram matrix serves all iterations.
"""

import math

import numpy as np

from ncfista_cli.arrays import EPS, Array, Indices, at_entries, inner, is_sparse, norm
from ncfista_cli.core.method import Task
from ncfista_cli.core.oracle import ROUNDING_LEVEL
from ncfista_cli.core.vectors import Dense
from ncfista_cli.problems.regression.auto.proximal_newton import PenaltyRows, ProximalNewton
from ncfista_cli.problems.regression.auto.working_model import Candidates, minimiser
from ncfista_cli.problems.regression.hessian import Use, prefers_whole_gram
from ncfista_cli.problems.regression.problem import Regression
from ncfista_cli.prox import Zero
from ncfista_cli.prox.entrywise import Entrywise

# The share of violators, against the support, below which the working set counts as complete.
_FEW_VIOLATORS = 0.02
# How much the residual of a model must shrink while the working set is still changing. On few entries of X
# an iteration costs more than its products, so models are solved further.
_LOOSE, _LOOSE_IF_SMALL, _SMALL_PROBLEM = 0.1, 0.05, 500_000
# A stage of the continuation must lower φ by this share.
_LEAST_GAIN = 1e-4
# The next stage's weight is this share of the largest slope among the entries that are still zero.
_CONTINUATION_RATIO = 0.6
_MOST_REFINEMENTS, _LAST_DIGITS = 6, 1e-14


class WorkingSet(ProximalNewton):
    strategy = "proximal Newton steps on a working set"

    def __init__(self, task: Task, problem: Regression, rows: PenaltyRows | None, penalty: Entrywise) -> None:
        super().__init__(task, problem, rows)
        self.penalty = penalty
        self._keeps_gram = rows is None and problem.loss.is_quadratic and prefers_whole_gram(self.design.X)
        is_tall = self.design.samples > self.design.features and rows is None
        self._is_least_squares = is_tall and problem.loss.is_quadratic and isinstance(problem.terms.h, Zero)
        # With a concave penalty the steps decide which minimum is reached, so no size may change them.
        self._is_convex = penalty.concave is None
        is_large = self._is_convex and self.design.X.size > _SMALL_PROBLEM
        self._loose = _LOOSE if is_large else _LOOSE_IF_SMALL
        self._latest: tuple[Dense, Candidates, Array] | None = None

    def _candidates(self, z: Dense) -> tuple[Candidates, Array]:
        """With the gradient, less the part that a concave penalty has in it."""
        if self._latest is None or self._latest[0] is not z:
            gradient, count = self.gradient(z), self.design.coefficients
            if self.penalty.concave is not None:
                gradient, support = gradient.copy(), np.flatnonzero(z.z[:count] != 0.0)
                gradient[support] -= self.penalty.concave.restricted(support).smooth_gradient(z.z[support])
            self._latest = z, Candidates.at(self.penalty, z.z[:count], gradient[:count]), gradient
        return self._latest[1:]

    def residual(self, z: Dense) -> float:
        candidates, gradient = self._candidates(z)
        return float(np.hypot(candidates.residual, norm(self.design.intercept_slope(gradient))))

    def minimise_model(self, z: Dense, weights: Array) -> Dense:
        if (y := self._stage(z, weights)) is not None:
            if not self._keeps_gram:
                return y
            # The Gram matrix serves all the stages, so X is read only once they are done.
            while (later := self._stage(y, weights)) is not None:
                y = later
            return self._evaluated(y.z)
        y = self._step(z, weights, self.penalty, self._candidates(z)[0], self.reduction(z, self._loose))
        return self._refined(y.z) if self._is_least_squares else y

    def _refined(self, z: Array) -> Dense:
        """Iterative refinement, which gives plain least squares the digits of a QR factorisation."""
        solve = self.problem.newton_solver(z, np.arange(len(z)), np.zeros((0, len(z))))
        y, previous = self._evaluated(z), math.inf
        for _ in range(_MOST_REFINEMENTS):
            step = solve(self.gradient(y))
            decrease = -inner(step, self.gradient(y))
            if not 0.0 < decrease < 0.25 * previous or (np.abs(step) <= _LAST_DIGITS * np.abs(y.z)).all():
                break
            y, previous = self._evaluated(y.z + step), decrease
        return y

    def _stage(self, z: Dense, weights: Array) -> Dense | None:
        """A step of the continuation, at a weight that lets only the steepest entries leave zero.

        None if the penalty is convex, its own weight is reached, or the step does not lower φ. There is no
        continuation under constraints, where a step may lower φ merely by meeting them.
        """
        if (concave := self.penalty.concave) is None or self.rows is not None:
            return None
        (candidates, gradient), count = self._candidates(z), self.design.coefficients
        held = candidates.entries[(z.z[candidates.entries] == 0.0) & (candidates.penalty.weight > 0.0)]
        steepest = (np.abs(gradient[held]) / self.penalty.weight[held]).max(initial=0.0)
        if (factor := _CONTINUATION_RATIO * float(steepest)) <= 1.0:
            return None
        heavier = Entrywise(factor * self.penalty.weight, concave=concave.heavier(factor))
        y = self._step(
            z, weights, heavier, Candidates.at(heavier, z.z[:count], gradient[:count]), self._loose
        )
        before = self.oracle.phi(z)
        return y if self.oracle.phi(y) < before - _LEAST_GAIN * abs(before) else None

    def _step(
        self, z: Dense, weights: Array, penalty: Entrywise, candidates: Candidates, reduction: float
    ) -> Dense:
        """Shrink the model's residual by `reduction`, or by less while the working set is still changing."""
        design, gradient = self.design, self._candidates(z)[1]
        if self._keeps_gram and self._is_convex:
            return self._by_gram(z, penalty, np.arange(design.features), 1e-3 * reduction)
        entries, violators = candidates.working_set(design)
        if self._is_convex and design.prefers_all_columns(entries):
            entries = np.arange(design.features)
        is_rough = violators > _FEW_VIOLATORS * len(candidates.free) and len(entries) < design.coefficients
        reduction = self._loose if is_rough else reduction
        if self._keeps_gram:
            return self._by_gram(z, penalty, entries, reduction)
        use = Use.ROUGH_STEP if is_rough else Use.STEP
        hessian = self.hessian(z, entries, weights, at_entries(penalty.ridge, entries), use)
        y = minimiser(design, hessian, penalty, entries, z.z, gradient, reduction)
        if is_sparse(design.X) or len(entries) == design.coefficients:
            return self._evaluated(y)
        if design.outputs > 1 or np.count_nonzero(y[entries]) < np.count_nonzero(y[: design.features]):
            return Dense(y)
        # The working set holds every column in use, and has just been gathered.
        return Dense(y, image=design.columns(entries) @ y[entries] + (y[-1] if design.has_intercept else 0.0))

    def _evaluated(self, y: Array) -> Dense:
        """With f and ∇f from X itself. The final check then has nothing to repeat."""
        if self.rows is not None:
            return Dense(y)
        self.oracle.counts.f += 1
        self.oracle.counts.grad += 1
        return self.problem.evaluated(y)

    def _by_gram(self, z: Dense, penalty: Entrywise, entries: Indices, reduction: float) -> Dense:
        """A step for least squares. The Gram matrix also gives the new f and ∇f, if its digits suffice."""
        design, count, gradient = self.design, self.design.features, self._candidates(z)[1]
        gram = self.problem.whole_gram()
        assert gram is not None
        reduction = max(reduction, 0.01 * gram.error)
        y = minimiser(design, gram.restricted(entries), penalty, entries, z.z, gradient, reduction)
        move, intercept_slope = (y - z.z)[:count], design.intercept_slope(gradient)
        slope = gram.intercepts.reduced(gradient[:count], intercept_slope)
        product = gram.times(move) - penalty.ridge * move
        # The weights of least squares sum to 1, which is therefore the curvature in the intercept.
        before, new_gradient = self.oracle.f(z), np.zeros_like(y)
        value = before + inner(move, slope + 0.5 * product) - 0.5 * inner(intercept_slope, intercept_slope)
        new_gradient[:count] = slope + product
        if (concave := self.penalty.concave) is not None:
            value += concave.smooth_value(y[:count]) - concave.smooth_value(z.z[:count])
            new_gradient[:count] += concave.smooth_gradient(y[:count])
        # Entry (i, j) of the Gram matrix is off by error · lengthᵢ · lengthⱼ. That puts the new gradient
        # off by error · distance · ‖lengths‖, and the new value by error · distance².
        lengths = np.sqrt(gram.diagonal + gram.intercepts.means[0] ** 2)
        distance, objective = norm(lengths * move), value + self.problem.h.value(y)
        is_accurate = (
            gram.error * distance * norm(lengths) < 0.1 * self.task.tolerance
            and gram.error * distance**2 + EPS * abs(before) < 0.1 * ROUNDING_LEVEL * objective
        )
        # After the last stage f and ∇f are computed from X, so until then rough values are enough.
        is_stage = penalty is not self.penalty
        if not is_stage and (not is_accurate or self.task.aim.failed_checks):
            return self._evaluated(y)
        return Dense(y, f=value, gradient=Dense(new_gradient))
