"""Least squares with SCAD on short columns, where an entry can gain by a jump over the penalty's hump.

Coordinate descent makes such jumps one at a time. Here the best of them are made together, and all
entries in use then follow with a rough Newton step.
"""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ncfista_cli.arrays import EPS, Array, norm
from ncfista_cli.core.method import Step
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Dense, Vector
from ncfista_cli.problems.regression.auto.working_model import hessian_on
from ncfista_cli.problems.regression.auto.working_set import WorkingSet
from ncfista_cli.problems.regression.samples import weighted_squares, weighted_sums
from ncfista_cli.strategies.handover import Specialised

# The fall of the residual after which the jumps begin.
_SETTLED = 1e-2
# Jumps can go on until the fit is all but exact, which takes many times as long as the rest. They do so
# only if that promises to divide φ by this much. Otherwise there is one batch, as large as the support.
_GREAT_GAIN = 20.0
# Larger batches bring in columns that repeat each other.
_SAMPLES_PER_JUMP = 20
_ROUGHLY, _LEAST_GAIN = 0.2, 0.01


@storable("jumps")
@dataclass(slots=True)
class State:
    # The state of the strategy before the jumps, and then of the one after them.
    inner: Any
    # The residual at which they begin; None once they have, or if there are to be none.
    threshold: float | None
    # The point from which the next batch jumps, while they last.
    z: Dense | None = None
    is_thorough: bool = False
    has_jumped: bool = False


class Jumps(Specialised[State]):
    def __init__(self, before: Specialised[Any], after: WorkingSet) -> None:
        super().__init__(before.task)
        assert after.penalty.concave is not None
        self.before, self.after, self.strategy = before, after, before.strategy
        self.problem, self.design, self.concave = after.problem, after.design, after.penalty.concave

    def start(self, z0: Vector) -> State:
        """Any start but zero asks for the minimum nearby."""
        assert isinstance(z0, Dense)
        is_cold = not z0.z[: self.design.features].any()
        return State(self.before.start(z0), _SETTLED * self.oracle.grad(z0).norm() if is_cold else None)

    def recognises(self, state: object) -> bool:
        return isinstance(state, State) and self._strategy_of(state).recognises(state.inner)

    def _strategy_of(self, state: State) -> Specialised[Any]:
        return self.after if state.has_jumped else self.before

    def step(self, state: State) -> Step:
        if state.z is not None and (step := self._jump(state, state.z)) is not None:
            return step
        step = self._strategy_of(state).step(state.inner)
        if state.threshold is None or not step.complete:
            return step
        if step.v_norm > max(state.threshold, self.task.tolerance):
            return step
        state.threshold, z = None, step.point()
        assert isinstance(z, Dense)
        if not (z.z[: self.design.features].any() and (self._gains(z) > 0.0).any()):
            return step
        price = float(self.concave.value(np.array([math.inf]))[0])
        state.z, state.is_thorough = z, step.objective > _GREAT_GAIN * self.design.samples * price
        return dataclasses.replace(step, complete=False)

    @cached_property
    def _curvatures(self) -> Array:
        """Of the loss in each entry, with any intercept following. Infinite where no jump can gain."""
        design, weights = self.design, self.problem.weights
        curvatures = squares = weighted_squares(design.X, weights) / design.samples
        if design.has_intercept:
            curvatures = squares - (weighted_sums(design.X, weights) / design.samples) ** 2
        is_short = (curvatures > math.sqrt(EPS) * squares) & (curvatures < self.concave.concavity)
        return np.where(is_short, curvatures, np.inf)

    def _gains(self, z: Dense) -> Array:
        """How far φ falls if one entry alone jumps: from zero to the least loss, or else to zero."""
        count, curvatures = self.design.features, self._curvatures
        entries, slopes = z.z[:count], self.after.loss_gradient(z)[:count]
        moves = np.where(entries == 0.0, -slopes / curvatures, -entries)
        rises = self.concave.value(np.abs(entries + moves)) - self.concave.value(np.abs(entries))
        return np.where(np.isinf(curvatures), 0.0, -moves * (slopes + 0.5 * curvatures * moves) - rises)

    def _jump(self, state: State, z: Dense) -> Step | None:
        """None if the batch does not lower φ."""
        state.z, before = None, self.oracle.phi(z)
        support = int(np.count_nonzero(z.z[: self.design.features]))
        try:
            y = self._landing(
                z, self.design.samples // _SAMPLES_PER_JUMP + 1 if state.is_thorough else support
            )
        except np.linalg.LinAlgError:
            return None
        self.oracle.counts.prox += 1
        if not (objective := self.oracle.phi(y)) < before:
            return None
        state.inner, state.has_jumped = self.after.start(y), True
        if state.is_thorough and objective < (1.0 - _LEAST_GAIN) * before:
            state.z = y
        return Step(y, objective, self.after.residual(y), complete=False)

    def _landing(self, z: Dense, most: int) -> Dense:
        """Up to so many entries leave zero, and all that gain by it go there."""
        design, gains, y = self.design, self._gains(z), z.z.copy()
        is_used = z.z[: design.features] != 0.0
        newcomers = np.flatnonzero(~is_used & (gains > 0.0))
        if len(newcomers) > most:
            newcomers = newcomers[np.argpartition(gains[newcomers], -most)[-most:]]
        is_leaving = is_used & (gains > 0.0)
        is_used[newcomers] = True
        entries = np.flatnonzero(is_used)
        old, face = z.z[entries], np.flatnonzero(~is_leaving[entries])
        if not len(face):
            return z
        weights = self.problem.weighted(np.ones(design.samples)) / design.samples
        hessian, pull = hessian_on(design, entries, weights, 0.0, True), self.after.pull(z)
        move = -old * is_leaving[entries]
        slope = hessian.reduced(self.after.loss_gradient(z)[entries], pull) + hessian.times(move)
        descent = -(slope + np.sign(old) * self.concave.derivative(np.abs(old)))[face]
        accuracy = _ROUGHLY * norm(descent / np.sqrt(hessian.diagonal[face]))
        move[face] = hessian.newton(face, descent, None, accuracy)
        y[entries] += move
        if design.has_intercept:
            y[design.features :] += hessian.intercept_move(pull, move)
        return Dense(y)
