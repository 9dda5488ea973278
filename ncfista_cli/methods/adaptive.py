"""ADAP-NC-FISTA (Section 3 of the paper), with restarts and Barzilai-Borwein steps as two switches."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from ncfista_cli.arrays import EPS
from ncfista_cli.core.method import Method, Step, Task
from ncfista_cli.core.oracle import ROUNDING_LEVEL
from ncfista_cli.core.settings import chosen
from ncfista_cli.core.status import stalled
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Vector
from ncfista_cli.methods.shared.momentum import extrapolate, next_weight, weighted_mean

_A0 = 2.0
_MOST_TRIALS = 200
_SHORT_MOVE = 1e-8


@storable("adaptive")
@dataclass(slots=True)
class State:
    x: Vector
    y: Vector
    # y₀ of (30): the start, or the point of the last restart.
    anchor: Vector
    # The step that SUB is next called with.
    lam: float
    m: float
    A: float = _A0


class Accepted(NamedTuple):
    y: Vector
    lam: float
    m: float
    # The prox step 1/(1/λ + 2m/a) of (36).
    t: float


class Adaptive(Method[State]):
    def __init__(self, task: Task, *, restart: bool, bb: bool) -> None:
        super().__init__(task)
        self.restart, self.bb = restart, bb
        defaults = task.oracle.problem.defaults
        self.M0 = chosen(task.settings.M0, defaults.M0)
        self.m0 = chosen(task.settings.m0, defaults.m0)
        self.theta = task.settings.theta

    def inputs(self) -> dict[str, Any]:
        return {"M0": self.M0, "m0": self.m0, "theta": self.theta}

    def start(self, z0: Vector) -> State:
        return State(z0, z0, z0, 1.0 / self.M0, self.m0)

    def step(self, state: State) -> Step:
        oracle = self.oracle
        a = next_weight(state.A)  # (8)
        x_tilde = weighted_mean(state.A, state.y, a, state.x)  # (9)
        if x_tilde is not state.y:
            if (evaluable := self._evaluable(x_tilde)) is None:
                # Momentum has left the domain of f, which the paper takes to be all of Ω.
                state.x = state.anchor = evaluable = state.y
            x_tilde = evaluable
        y, lam, m, t = self._sub(x_tilde, a, state.lam, state.m, self._lower_curvature(state, a, x_tilde))
        v_norm = self._residual(x_tilde, y, t)  # (38)
        rejected = self.restart and self._rises(x_tilde, y, state.y)
        if rejected:
            state.x = state.anchor = state.y
            state.A = _A0
        else:
            state.x = extrapolate(self.task, a, 2.0 * m * lam, y, state.y)  # (37)
            state.y = y
            state.A += a
        state.lam, state.m = self._next_step(x_tilde, y, lam, rejected), m
        return Step(y, oracle.phi(y), v_norm, m, lam, rejected)

    def _evaluable(self, x_tilde: Vector) -> Vector | None:
        return x_tilde if self.oracle.is_defined_at(x_tilde) else None

    def _lower_curvature(self, state: State, a: float, x_tilde: Vector) -> float:
        # With m = 0 the user declares f convex, and doubling could never raise m anyway.
        if state.m == 0.0 or state.x is state.anchor:
            return 0.0
        y_tilde = weighted_mean(state.A, state.y, a, state.anchor)  # (30)
        return max(0.0, -self.oracle.curvature(y_tilde, x_tilde))  # (31)

    def _sub(self, x_tilde: Vector, a: float, lam_k: float, m: float, m_lower: float) -> Accepted:
        """Subroutine SUB: the first pair (λ, m) that satisfies (33) and (34)."""
        lam = lam_k
        for _ in range(_MOST_TRIALS):
            t = 1.0 / (1.0 / lam + 2.0 * m / a)
            y = self.oracle.prox_gradient(x_tilde, t)  # (36)
            C = self.oracle.curvature(y, x_tilde)  # (35)
            # (33), with room for the rounding of (39), whose λ = 0.9/C must pass if C stays the same.
            step_fits = lam * C <= 0.9 * (1.0 + 1e-6)
            m_fits = 2.0 * m * (lam_k - lam / a) >= m_lower * lam  # (34)
            if step_fits and m_fits:
                if self.oracle.is_defined_at(y):
                    return Accepted(y, lam, m, t)
                step_fits, C = False, math.nan
            if not step_fits:
                lam = min(lam / self.theta, 0.9 / C) if math.isfinite(C) else lam / 10.0  # (39)
            if not m_fits:
                m *= 2.0  # (40)
            if lam < 1e-300:
                break
        if math.isfinite(C):
            raise stalled("no step passes the line search; check that the gradient is that of f")
        raise stalled("f is NaN or infinite at every trial point; check f near the returned point")

    def _rises(self, x_tilde: Vector, y_next: Vector, y: Vector) -> bool:
        # Rejecting a step without momentum would only repeat it.
        if x_tilde is y:
            return False
        before, after = self.oracle.phi(y), self.oracle.phi(y_next)
        if abs(after - before) <= ROUNDING_LEVEL * abs(before):
            return (x_tilde - y_next).dot(y_next - y) > 0.0
        return after >= before

    def _residual(self, x_tilde: Vector, y: Vector, t: float) -> float:
        return self.oracle.residual_norm(x_tilde, y, t)

    def _next_step(self, x_tilde: Vector, y: Vector, lam: float, restarted: bool) -> float:
        if restarted:
            return 1.0 / self.M0
        if not self.bb:
            return lam
        return self._quotient(x_tilde, y) or 1.0 / self.M0

    def _quotient(self, x_tilde: Vector, y: Vector) -> float | None:
        """The Barzilai-Borwein step, or None where the curvature along the last step is not positive."""
        oracle, s = self.oracle, x_tilde - y
        if s.norm() < EPS * x_tilde.norm() and 0.0 < oracle.grad(x_tilde).norm() < math.inf:
            # The step was lost in rounding. Its quotient is the limit of those of short steps.
            y = oracle.prox_gradient(x_tilde, _SHORT_MOVE * x_tilde.norm() / oracle.grad(x_tilde).norm())
            s = x_tilde - y
        g = oracle.grad(x_tilde) - oracle.grad(y)
        product = s.dot(g)
        if not product > 0.0:
            return None
        above, below = (s.dot(s), product) if self.task.settings.bb == "long" else (product, g.dot(g))
        return above / below if 0.0 < below < math.inf and above / below < math.inf else None


plain = partial(Adaptive, restart=False, bb=False)
restarting = partial(Adaptive, restart=True, bb=False)
spectral = partial(Adaptive, restart=False, bb=True)
restarting_spectral = partial(Adaptive, restart=True, bb=True)
