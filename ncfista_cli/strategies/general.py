"""The strategy for any f and any h: quasi-Newton steps, with the paper's adaptive method as a safeguard."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, norm
from ncfista_cli.core.method import Method, Step, Task
from ncfista_cli.core.oracle import ROUNDING_LEVEL
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Dense, Vector
from ncfista_cli.methods import adaptive
from ncfista_cli.prox.base import Regularizer
from ncfista_cli.strategies.faces import Located, faces_of
from ncfista_cli.strategies.line_search import Accepted, Noise, Trial, search
from ncfista_cli.strategies.secants import Secants
from ncfista_cli.strategies.self_scaling import SelfScaling, first_step

_FEWEST_SAFE_STEPS, _MOST_SAFE_STEPS = 2.0, 200.0
# A step that had to be cut to this share has run into the edge of its face.
_CUT_SHORT = 0.02
_SINGLE_NOISE = 1e-5


@storable("quasi-newton")
@dataclass(eq=False, slots=True)
class State:
    here: Located
    secants: Secants
    # The inverse of the curvature that was last seen.
    step_size: float
    # The adaptive method while it has the turn, its steps to go, and the length of its next turn.
    safeguard: adaptive.State | None = None
    safe_steps: int = 0
    next_turn: float = _FEWEST_SAFE_STEPS


class QuasiNewton(Method[State]):
    """L-BFGS on the face of h that the point lies on. f is evaluated only in dom h.

    The adaptive method takes over whenever the line search fails, for longer each time, so the run
    converges wherever that method does.
    """

    def __init__(self, task: Task, h: Regularizer, shape: tuple[int, ...]) -> None:
        super().__init__(task)
        self.h, self.faces, self.adaptive = h, faces_of(task.oracle, h, shape), SelfScaling(task)

    def inputs(self) -> dict[str, Any]:
        return self.adaptive.inputs() | {"strategy": "quasi-Newton steps, safeguarded by r-adap-nc-fista-bb"}

    def start(self, z0: Vector) -> State:
        assert isinstance(z0, Dense)
        M0 = self.task.settings.M0
        step_size = first_step(self.oracle, z0) if M0 is None else 1.0 / M0
        state = State(self.faces.locate(z0, step_size), Secants.none(z0.z.size), step_size)
        if not self.faces.is_exact:
            # Whole prox steps find the face of such an h far sooner.
            self._call_safeguard(state)
        return state

    def start_warm(self, z0: Vector, earlier: State) -> State:
        return replace(self.start(z0), secants=earlier.secants, step_size=earlier.step_size, safeguard=None)

    def step(self, state: State) -> Step:
        if state.safeguard is None:
            if found := self._search(state, self._direction(state)):
                return self._accept(state, *found)
            state.secants = Secants.none(state.here.z.size)
            if not self.h.spreads_rounding and (found := self._search(state, _proportional(state.here))):
                return self._accept(state, *found)
            self._call_safeguard(state)
        return self._safe_step(state)

    def rules_out_saddle(self, state: State) -> bool:
        """Descent reaches a saddle only within a subspace, so steps that span the face rule one out."""
        here, free = state.here, state.here.free
        if state.safeguard is not None or not self.faces.is_firmly_held(here):
            return False
        return state.secants.spans(free)

    def _direction(self, state: State) -> Array:
        here = state.here
        solved = state.secants.solve(here.residual, here.free, by_entry=not self.h.spreads_rounding)
        if solved is not None and 0.0 < here.residual @ solved < math.inf:
            return -solved
        return -state.step_size * here.residual

    def _search(self, state: State, direction: Array) -> Accepted[Located] | None:
        oracle, faces, here = self.oracle, self.faces, state.here
        objective, slope = oracle.phi(here.point), float(here.residual @ direction)

        def along(length: float) -> Trial[Located] | None:
            point = faces.moved(here, length * direction, state.step_size)
            move = point.z.ravel() - here.z
            if not move.any():
                return None
            first = float(here.residual @ move)
            if not (first < 0.0 and math.isfinite(oracle.phi(point))):
                return Trial(here, math.nan, first, math.nan, math.nan)
            there = faces.locate(point, state.step_size)
            last = first + float(faces.change(here, there) @ move)
            # A kink that has caught an entry ends its part in the slope.
            onward = float((there.residual * (there.z != 0.0) * there.free) @ move) / length
            return Trial(there, oracle.phi(point) - objective, first, last, onward)

        if not slope < 0.0:
            return None
        # f may be a small difference of large terms, and a user's may be in single precision.
        worst = ROUNDING_LEVEL * state.secants.energy(here.z)
        if not oracle.problem.defined_everywhere:
            worst += _SINGLE_NOISE * abs(objective)
        noise = Noise(ROUNDING_LEVEL * abs(objective), worst)
        # A step of a guessed length that gains little has probably jumped over a valley, on to a plateau.
        return search(along, slope, noise, 1e-4 if len(state.secants.steps) else 0.05)

    def _accept(self, state: State, trial: Trial[Located], length: float) -> Step:
        here, there = state.here, trial.point
        change, objective = self.faces.change(here, there), self.oracle.phi(there.point)
        curvature = trial.by_last_slope - trial.by_first_slope
        if self.faces.is_exact and curvature > 0.0 and -trial.change > 1e2 * _SINGLE_NOISE * abs(objective):
            # The values tell how the curvature at the end of the move differs from its mean.
            excess = trial.by_first_slope + trial.by_last_slope - 2.0 * trial.change
            change = change * min(max(1.0 + 2.0 * excess / curvature, 0.3), 3.0)
        had_model, secants = len(state.secants.steps), state.secants.with_pair(there.z - here.z, change)
        if secants is not state.secants:
            state.step_size = secants.step_size()
        elif not had_model:
            state.step_size *= length
        state.here, state.secants = there, secants
        if length < _CUT_SHORT and had_model and not self.faces.is_exact:
            self._call_safeguard(state)
        else:
            state.next_turn = max(_FEWEST_SAFE_STEPS, 0.9 * state.next_turn)
        return Step(there.point, objective, norm(there.residual), step_size=state.step_size)

    def _call_safeguard(self, state: State) -> None:
        state.safeguard = self.adaptive.start(self.oracle.settled(state.here.point))
        state.safeguard.lam = state.step_size
        state.safe_steps = round(state.next_turn)
        state.next_turn = min(2.0 * state.next_turn, _MOST_SAFE_STEPS)

    def _safe_step(self, state: State) -> Step:
        assert state.safeguard is not None
        step = self.adaptive.step(state.safeguard)
        state.safe_steps -= 1
        if state.safe_steps <= 0:
            point, state.step_size = state.safeguard.y, step.step_size or state.step_size
            assert isinstance(point, Dense)
            state.here, state.safeguard = self.faces.locate(point, state.step_size), None
        return step


def _proportional(here: Located) -> Array:
    """Steepest descent in relative terms. It moves an entry whose own steps are lost in its rounding."""
    gains = here.z * here.residual
    return -1e-3 * here.z * gains / (np.abs(gains).max() or 1.0)


def general_method(task: Task) -> Method[Any]:
    """What `auto` runs where a type has nothing better, and what every special strategy falls back on."""
    form = task.oracle.problem.array_form()
    return SelfScaling(task) if form is None else QuasiNewton(task, *form)
