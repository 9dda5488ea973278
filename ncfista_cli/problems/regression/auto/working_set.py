"""`auto` for regression with a penalty on single entries or on groups.

An iteration picks the columns in use and those most likely to join them, minimises the model over
these, and passes over the data once for the new gradient.
"""

import numpy as np

from ncfista_cli.arrays import EPS, Array, inner, is_sparse, norm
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
_LOOSE, _LOOSE_IF_SMALL, SMALL_PROBLEM = 0.1, 0.05, 500_000
_LEAST_GAIN = 1e-4


class WorkingSet(ProximalNewton):
    strategy = "proximal Newton steps on a working set"

    def __init__(self, task: Task, problem: Regression, penalty: Entrywise, stage: float = 0.0) -> None:
        """A concave penalty's weight comes down in stages with the ratio `stage`, or for 0 in one leap."""
        super().__init__(task, problem)
        self.penalty, self._stage = penalty, stage
        self._takes_all = isinstance(problem.loss, Squares) and prefers_whole_gram(self.design.X)
        self._loose = _LOOSE_IF_SMALL if self.design.X.size <= SMALL_PROBLEM else _LOOSE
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

    def loss_gradient(self, z: Dense) -> Array:
        return self._survey(z)[1]

    def residual(self, z: Dense) -> float:
        return float(np.hypot(self._survey(z)[0].residual, norm(self.pull(z))))

    def minimise_model(self, z: Dense, weights: Array) -> Dense:
        survey, gradient = self._survey(z)
        if (heavier := self._heavier(z.z, survey, gradient)) is not None:
            count = self.design.coefficients
            y = self._step(
                z, weights, heavier, Survey.at(heavier, z.z[:count], gradient[:count]), gradient, self._loose
            )
            if self.oracle.phi(y) < (1.0 - _LEAST_GAIN) * self.oracle.phi(z):
                return y
        reduction = min(self._loose, max(self.tightest, 0.3 * self.task.tolerance / (survey.residual or 1.0)))
        return self._step(z, weights, self.penalty, survey, gradient, reduction)

    def _heavier(self, z: Array, survey: Survey, gradient: Array) -> Entrywise | None:
        """A concave penalty at a weight that lets only the steepest entries leave zero."""
        concave = self.penalty.concave
        if concave is None or not self._stage:
            return None
        steepest = np.abs(gradient[survey.near][z[survey.near] == 0.0]).max(initial=0.0)
        if (factor := self._stage * float(steepest) / concave.slope) <= 1.0:
            return None
        return Entrywise(factor * self.penalty.weight, concave=concave.heavier(factor))

    def _step(
        self, z: Dense, weights: Array, penalty: Entrywise, survey: Survey, gradient: Array, reduction: float
    ) -> Dense:
        design = self.design
        if self._takes_all:
            return self._on_all_columns(z, weights, penalty, gradient, 1e-3 * reduction)
        entries, violators = survey.working_set(design)
        if design.outputs == 1 and 8 * len(entries) > design.features and prefers_whole_gram(design.X):
            entries = np.arange(design.features)
        is_rough = violators > _FEW_VIOLATORS * len(survey.free) and len(entries) < design.coefficients
        hessian = hessian_on(design, entries, weights, penalty.ridge, is_rough)
        y = minimiser(
            design, hessian, penalty, entries, z.z, gradient, self._loose if is_rough else reduction
        )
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

    def _on_all_columns(
        self, z: Dense, weights: Array, penalty: Entrywise, gradient: Array, reduction: float
    ) -> Dense:
        """Least squares. The Gram matrix also gives f and ∇f at the new point, if its digits suffice."""
        design, count, ridge = self.design, self.design.features, penalty.ridge
        gram = self._gram = self._gram or Gram(design.X, weights, design.has_intercept, ridge, may_round=True)
        y = minimiser(
            design, gram, penalty, np.arange(count), z.z, gradient, max(reduction, 0.01 * gram.error)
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
        if not is_accurate or self.task.aim.failed_checks:
            return self._evaluated(y)
        return Dense(y, f=value, gradient=Dense(new_gradient))
