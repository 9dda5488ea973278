"""Proximal Newton steps for all the fits of a cross-validation: a model for each, then one pass over X."""

import dataclasses
import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ncfista_cli.arrays import Array, at_entries, column_squares, norm
from ncfista_cli.core.oracle import ROUNDING_LEVEL
from ncfista_cli.core.storable import storable
from ncfista_cli.problems.regression.auto.proximal_newton import MOST_DAMPING, next_damping
from ncfista_cli.problems.regression.auto.working_model import Candidates, minimiser
from ncfista_cli.problems.regression.hessian import Use
from ncfista_cli.problems.regression.path.batch import HessianRequest, batch_of
from ncfista_cli.problems.regression.path.fits import Fits
from ncfista_cli.problems.regression.path.folds import Folds
from ncfista_cli.problems.regression.penalty import Penalty
from ncfista_cli.problems.regression.problem import Regression
from ncfista_cli.prox.entrywise import Entrywise

# Models for one weight. The first few are solved roughly, which nearly always does.
_ROUGH_ROUNDS, _MOST_ROUNDS = 4, 40
# About the share by which the curvatures may differ from those of a shared Hessian.
_MOST_DRIFT = 0.1


@storable("lane")
@dataclass(eq=False, slots=True)
class Fit:
    z: Array
    # The point that is to be evaluated next, and the loss below which it is better than z.
    trial: Array | None
    ceiling: float = math.inf
    # The solution at the last weight, and where the path seemed to lead from there.
    earlier: Array | None = None
    guess: Array | None = None
    # The loss at z: its value, gradient, mean on the held-out samples, and predictions.
    value: float = math.inf
    gradient: Array | None = None
    held_out: float = math.nan
    predictions: Array | None = None
    damping: float = 1.0
    rounds: int = 0
    is_solved: bool = False


@storable("lockstep", renamed={"lanes": "fits"})
@dataclass(eq=False, slots=True)
class State:
    fits: list[Fit] = field(default_factory=list)
    # The predictions and the damping of a Hessian that all fits share.
    shared: tuple[Array, float] | None = None


class Together(Fits[State]):
    """All the fits at once, for a penalty on single coefficients or on groups."""

    def __init__(self, problem: Regression, folds: Folds) -> None:
        self.batch, self.design = batch_of(problem, folds), problem.design

    @cached_property
    def _column_size(self) -> float:
        """That of a middling column. It gives the intercept's slope the units of the others."""
        squares = np.sort(column_squares(self.design.X))
        return math.sqrt(squares[-1 - np.count_nonzero(squares) // 2] / self.design.samples)

    def start(self, z: Array) -> State:
        return State([Fit(z, z) for _ in range(self.batch.count)])

    def next_weight(self, state: State, stride: float) -> None:
        for fit in state.fits:
            fit.guess = None if fit.earlier is None else fit.z + stride * (fit.z - fit.earlier)
            fit.earlier, fit.rounds, fit.is_solved = fit.z, 0, False

    def outcome(self, state: State) -> tuple[Array, float, list[float]]:
        whole, *others = state.fits
        return whole.z, whole.value, [fit.held_out for fit in others]

    def advance(self, state: State, penalty: Penalty, accuracy: float) -> bool:
        """Solve one fit's model, or evaluate all the trial points.

        A fit is solved when its residual is within `accuracy` of the penalty's slopes.
        """
        form = penalty.entrywise
        assert form is not None
        for index, fit in enumerate(state.fits):
            if fit.trial is None and not fit.is_solved:
                fit.trial = self._improved(state, index, self._penalty_of(index, form), accuracy)
                fit.is_solved, fit.rounds = fit.trial is None, fit.rounds + 1
                if not fit.is_solved:
                    return True
        waiting = {index: fit.trial for index, fit in enumerate(state.fits) if fit.trial is not None}
        if not waiting:
            return False
        evaluations = self.batch.evaluate(list(waiting), np.array(list(waiting.values())))
        for (index, trial), evaluation in zip(waiting.items(), evaluations, strict=True):
            fit = state.fits[index]
            if fit.gradient is None or evaluation.value <= fit.ceiling:
                fit.z, fit.damping = trial, next_damping(fit.damping, True)
                fit.value, fit.gradient, fit.held_out, fit.predictions = evaluation
            else:
                fit.is_solved, fit.damping = fit.damping >= MOST_DAMPING, next_damping(fit.damping, False)
            fit.trial = fit.guess = None
        return True

    def _penalty_of(self, index: int, penalty: Entrywise) -> Entrywise:
        """The penalty for one fit. Its bounds are rescaled, since they hold in the user's units."""
        if penalty.bounds is None or self.batch.factors is None:
            return penalty
        factors = np.repeat(self.batch.factors[index], self.design.outputs)
        return dataclasses.replace(penalty, bounds=(penalty.bounds[0] / factors, penalty.bounds[1] / factors))

    def _shared(self, state: State) -> tuple[Array, float]:
        """A Hessian serves until the predictions, and with them the curvatures, have moved too far."""
        predictions, damping = state.fits[0].predictions, state.fits[0].damping
        assert predictions is not None
        if state.shared is not None:
            drift = norm(predictions - state.shared[0]) / math.sqrt(predictions.size)
            if drift / self.batch.problem.loss.scale + abs(damping - state.shared[1]) <= _MOST_DRIFT:
                return state.shared
        state.shared = predictions, damping
        return state.shared

    def _improved(self, state: State, index: int, penalty: Entrywise, accuracy: float) -> Array | None:
        """A better point, unless this one will do."""
        fit = state.fits[index]
        assert fit.gradient is not None
        design, count = self.batch.design, self.design.coefficients
        if penalty.bounds is not None:
            inside = np.clip(fit.z[:count], *penalty.bounds)
            if (inside != fit.z[:count]).any():
                fit.gradient = None
                return np.append(inside, fit.z[count:])
        candidates = Candidates.at(penalty, fit.z[:count], fit.gradient[:count])
        weights, free = candidates.penalty.weight, candidates.entries[candidates.free]
        slopes = norm(weights[candidates.free]) + norm(at_entries(penalty.ridge, free) * fit.z[free])
        target = accuracy * (slopes or float(penalty.weight.max()))
        residual = candidates.residual + norm(fit.gradient[count:]) * self._column_size
        if not residual > target or fit.rounds >= _MOST_ROUNDS:
            return None
        entries, is_rough = candidates.working_set(design)[0], fit.rounds < _ROUGH_ROUNDS
        at = self._shared(state) if is_rough and self.batch.shares_hessian else (fit.predictions, fit.damping)
        predictions, damping = at
        use = Use.ROUGH_STEP if is_rough else Use.STEP
        own = penalty.restricted(entries)
        try:
            hessian = self.batch.hessian(index, HessianRequest(entries, predictions, damping, own.ridge, use))
            reduction = min(max(0.6 * target / residual, 1e-6), 0.5)
            trial = minimiser(design, hessian, penalty, entries, fit.z, fit.gradient, reduction, fit.guess)
        except np.linalg.LinAlgError:
            return None
        old, new = fit.z[entries], trial[entries]
        rise = own.change(old, new) + 0.5 * own.ridge * (new - old) @ (new + old)
        fit.ceiling = fit.value + ROUNDING_LEVEL * abs(fit.value) - float(rise)
        return trial
