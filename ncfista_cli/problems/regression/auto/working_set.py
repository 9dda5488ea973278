"""`auto` for regression with a penalty on single entries or on groups.

An iteration picks the columns in use and those most likely to join them, minimises the model over
these, and passes over the data once for the new gradient.

A concave penalty has many local minima. Its weight is lowered in stages to the one that was asked for
(continuation, as in Breheny and Huang's ncvreg), so that the strongest features enter first.
"""

import numpy as np

from ncfista_cli.arrays import EPS, Array, Indices, inner, is_sparse, norm
from ncfista_cli.core.method import Task
from ncfista_cli.core.oracle import ROUNDING_LEVEL
from ncfista_cli.core.vectors import Dense
from ncfista_cli.problems.regression.auto.hessian import Gram, prefers_whole_gram
from ncfista_cli.problems.regression.auto.proximal_newton import ProximalNewton
from ncfista_cli.problems.regression.auto.working_model import Survey, hessian_on, minimiser
from ncfista_cli.problems.regression.losses import Squares
from ncfista_cli.problems.regression.problem import Regression
from ncfista_cli.prox.entrywise import Entrywise

# The share of violators, against the support, below which the working set counts as complete.
_FEW_VIOLATORS = 0.02
# How much the residual of a model must shrink while the working set is still changing. On few entries
# an iteration costs more than its products, so models are solved further.
_LOOSE, _LOOSE_IF_SMALL, _SMALL_PROBLEM = 0.1, 0.05, 500_000
_LEAST_GAIN = 1e-4
# The next stage's weight is this share of the largest slope among the entries that are still zero.
_CONTINUATION_RATIO = 0.6


class WorkingSet(ProximalNewton):
    strategy = "proximal Newton steps on a working set"

    def __init__(self, task: Task, problem: Regression, penalty: Entrywise) -> None:
        super().__init__(task, problem)
        self.penalty = penalty
        self._keeps_gram = isinstance(problem.loss, Squares) and prefers_whole_gram(self.design.X)
        # With a concave penalty the steps decide which minimum is reached, so no size may change them.
        self._is_convex = penalty.concave is None
        is_large = self._is_convex and self.design.X.size > _SMALL_PROBLEM
        self._loose = _LOOSE if is_large else _LOOSE_IF_SMALL
        self._gram: Gram | None = None
        self._latest: tuple[Dense, Survey, Array] | None = None

    def _survey(self, z: Dense) -> tuple[Survey, Array]:
        """With the gradient of the loss alone."""
        if self._latest is not None and self._latest[0] is z:
            return self._latest[1:]
        gradient, count = self.gradient(z), self.design.coefficients
        if self.penalty.concave is not None:
            gradient, support = gradient.copy(), np.flatnonzero(z.z[:count] != 0.0)
            gradient[support] -= self.penalty.concave.smooth_gradient(z.z[support])
        self._latest = z, Survey.at(self.penalty, z.z[:count], gradient[:count]), gradient
        return self._latest[1:]

    def residual(self, z: Dense) -> float:
        return float(np.hypot(self._survey(z)[0].residual, norm(self.pull(z))))

    def minimise_model(self, z: Dense, weights: Array) -> Dense:
        if (y := self._stage(z, weights)) is not None:
            if not self._keeps_gram:
                return y
            # The Gram matrix serves all the stages, so X is read only once they are done.
            while (later := self._stage(y, weights)) is not None:
                y = later
            return self._evaluated(y.z)
        survey, gradient = self._survey(z)
        reduction = min(self._loose, max(self.tightest, 0.3 * self.task.tolerance / (survey.residual or 1.0)))
        return self._step(z, weights, self.penalty, survey, gradient, reduction)

    def _stage(self, z: Dense, weights: Array) -> Dense | None:
        """A step at a higher weight. None if the continuation has ended, or the step does not lower φ."""
        (survey, gradient), count = self._survey(z), self.design.coefficients
        if (heavier := self._heavier(z.z, survey, gradient)) is None:
            return None
        survey = Survey.at(heavier, z.z[:count], gradient[:count])
        y = self._step(z, weights, heavier, survey, gradient, self._loose)
        return y if self.oracle.phi(y) < (1.0 - _LEAST_GAIN) * self.oracle.phi(z) else None

    def _heavier(self, z: Array, survey: Survey, gradient: Array) -> Entrywise | None:
        """A concave penalty at a weight that lets only the steepest entries leave zero."""
        concave = self.penalty.concave
        if concave is None:
            return None
        steepest = np.abs(gradient[survey.near][z[survey.near] == 0.0]).max(initial=0.0)
        if (factor := _CONTINUATION_RATIO * float(steepest) / concave.slope) <= 1.0:
            return None
        return Entrywise(factor * self.penalty.weight, concave=concave.heavier(factor))

    def _step(
        self, z: Dense, weights: Array, penalty: Entrywise, survey: Survey, gradient: Array, reduction: float
    ) -> Dense:
        design = self.design
        if self._keeps_gram and self._is_convex:
            return self._by_gram(z, weights, penalty, np.arange(design.features), gradient, 1e-3 * reduction)
        entries, violators = survey.working_set(design)
        is_large_share = design.outputs == 1 and 8 * len(entries) > design.features
        if self._is_convex and is_large_share and prefers_whole_gram(design.X):
            entries = np.arange(design.features)
        is_rough = violators > _FEW_VIOLATORS * len(survey.free) and len(entries) < design.coefficients
        reduction = self._loose if is_rough else reduction
        if self._keeps_gram:
            return self._by_gram(z, weights, penalty, entries, gradient, reduction)
        hessian = hessian_on(design, entries, weights, penalty.ridge, is_rough)
        y = minimiser(design, hessian, penalty, entries, z.z, gradient, reduction)
        if is_sparse(design.X) or len(entries) == design.coefficients:
            return self._evaluated(y)
        if design.outputs > 1 or np.count_nonzero(y[entries]) < np.count_nonzero(y[: design.features]):
            return Dense(y)
        return Dense(y, image=hessian.columns @ y[entries] + (y[-1] if design.has_intercept else 0.0))

    def _evaluated(self, y: Array) -> Dense:
        """Where the model offers no cheaper predictions. The final check then has nothing to repeat."""
        self.oracle.counts.f += 1
        self.oracle.counts.grad += 1
        return self.problem.evaluated(y)

    def _by_gram(
        self,
        z: Dense,
        weights: Array,
        penalty: Entrywise,
        entries: Indices,
        gradient: Array,
        reduction: float,
    ) -> Dense:
        """Least squares. The Gram matrix also gives f and ∇f at the new point, if its digits suffice."""
        design, count, ridge = self.design, self.design.features, penalty.ridge
        gram = self._gram = self._gram or Gram(design.X, weights, design.has_intercept, ridge, may_round=True)
        y = minimiser(
            design,
            gram.restricted(entries),
            penalty,
            entries,
            z.z,
            gradient,
            max(reduction, 0.01 * gram.error),
        )
        move, pull = (y - z.z)[:count], self.pull(z)
        slope, product = gram.reduced(gradient[:count], pull), gram.times(move) - ridge * move
        before, new_gradient = self.oracle.f(z), np.zeros_like(y)
        value = before + inner(move, slope + 0.5 * product) - 0.5 * inner(pull, pull) / gram.total
        new_gradient[:count] = slope + product
        if (concave := self.penalty.concave) is not None:
            value += concave.smooth_value(y[:count]) - concave.smooth_value(z.z[:count])
            new_gradient[:count] += concave.smooth_gradient(y[:count])
        lengths = np.sqrt(gram.diagonal + gram.total * gram.means**2)
        reach, objective = norm(lengths * move), value + self.problem.h.value(y)
        is_accurate = (
            gram.error * reach * norm(lengths) < 0.1 * self.task.tolerance
            and gram.error * reach**2 + EPS * abs(before) < 0.1 * ROUNDING_LEVEL * objective
        )
        # After the last stage f and ∇f are computed from X, so until then rough values are enough.
        is_stage = penalty is not self.penalty
        if not is_stage and (not is_accurate or self.task.aim.failed_checks):
            return self._evaluated(y)
        return Dense(y, f=value, gradient=Dense(new_gradient))
