"""Minimising the model for a penalty that ties the coefficients together, such as a ball or total variation.

Such a penalty forbids rescaling the columns. Douglas-Rachford splitting does without that: it alternates the
prox of h with a solve with the Hessian plus ρI, so the scale and correlation of the columns hardly matter.
Anderson's acceleration speeds it up, and ρ is adapted as in Xu, Figueiredo and Goldstein's adaptive ADMM.
Where the solutions are sparse, as with SLOPE, a model covers only a working set of the coefficients.
"""

import math
from typing import NamedTuple

import numpy as np

from ncfista_cli.arrays import EPS, Array, Indices, norm
from ncfista_cli.core.vectors import Dense
from ncfista_cli.linalg.breaks import take_break
from ncfista_cli.linalg.hessian import Hessian
from ncfista_cli.linalg.shifted_solver import ShiftedSolver
from ncfista_cli.problems.regression.auto.proximal_newton import ProximalNewton
from ncfista_cli.problems.regression.hessian import Use
from ncfista_cli.prox.base import Regularizer
from ncfista_cli.prox.product import Product
from ncfista_cli.prox.restriction import restricted

# ρ stays the same within a round, which is also the memory of Anderson's acceleration.
_STEPS_PER_ROUND = 30
_MOST_ROUNDS = 30
_MEMORY = 20
# Multiplications after which any point of descent will do, so that the run can be watched and saved.
_WORK = 2e9
# The least that solving a model must shrink its residual, and the same while the working set is changing.
_LOOSE, _ROUGH = 1e-2, 0.1
_FEWEST_NEWCOMERS = 100
# Relative to the smallest diagonal entry. Below it, ρ would be lost in the rounding of the Hessian.
_LEAST_RHO = 1e-10


class _Point(NamedTuple):
    # z is the prox of w with step 1/ρ, so `normal` = ρ(w − z) lies in ∂h(z).
    w: Array
    z: Array
    normal: Array
    # An element of the model's subdifferential at z, and the plain step in w that it calls for.
    residual: Array
    move: Array


class _Model:
    """min ⟨slope, z − origin⟩ + ½⟨z − origin, H(z − origin)⟩ + h(z)."""

    def __init__(self, hessian: Hessian, origin: Array, slope: Array, h: Regularizer, rho: float) -> None:
        self.hessian, self.origin, self.slope, self.h = hessian, origin, slope, h
        self.rho, self._solve = rho, ShiftedSolver(hessian, rho)

    def at(self, w: Array) -> _Point:
        take_break()
        z = self.h.prox(w, 1.0 / self.rho)
        normal = self.rho * (w - z)
        residual = self.slope + self.hessian.times(z - self.origin) + normal
        return _Point(w, z, normal, residual, -self._solve(residual))

    def size(self, residual: Array) -> float:
        """The norm for columns of unit length."""
        return math.sqrt(residual / self.hessian.diagonal @ residual)

    def _descends(self, point: _Point) -> bool:
        d, before = point.z - self.origin, self.h.value(self.origin)
        change = d @ (self.slope + 0.5 * self.hessian.times(d)) + self.h.value(point.z) - before
        return bool(change <= 100.0 * EPS * (abs(before) + np.abs(self.slope) @ np.abs(self.origin)))

    def solve(self, normal: Array, reduction: float) -> _Point:
        """Minimise the model, from the origin and a guess of the subgradient there."""
        target, diagonal = reduction * self.size(self.slope + normal), self.hessian.diagonal
        point = self.at(self.origin + normal / self.rho)
        for rounds in range(_MOST_ROUNDS):
            if rounds * _STEPS_PER_ROUND * self.hessian.work > _WORK:
                target = math.inf
            first = point
            secants: list[tuple[Array, Array]] = []
            for _ in range(_STEPS_PER_ROUND):
                is_close = self.size(point.residual) <= target and self._descends(point)
                if is_close or not norm(point.move) > EPS * norm(point.w):
                    return point
                point = self._step(point, secants)
            # The best ρ is the ratio at which the subgradient and the point are changing.
            ratio = norm(point.normal - first.normal) / (norm(point.z - first.z) or 1e-300)
            ratio = min(max(ratio, 0.1 * self.rho), 10.0 * self.rho)
            self.rho = float(np.clip(ratio, _LEAST_RHO * diagonal.min(), diagonal.sum()))
            self._solve.set_shift(self.rho)
            point = self.at(point.z + point.normal / self.rho)
        return point

    def _step(self, point: _Point, secants: list[tuple[Array, Array]]) -> _Point:
        """Anderson's extrapolation if it shortens the move, else the plain step."""
        if secants:
            in_w, in_move = (np.array(part) for part in zip(*secants[-_MEMORY:], strict=True))
            shares = np.linalg.lstsq(in_move.T, point.move, rcond=1e-10)[0]
            trial = self.at(point.w + point.move - shares @ (in_w + in_move))
            secants.append((trial.w - point.w, trial.move - point.move))
            if norm(trial.move) <= norm(point.move):
                return trial
        trial = self.at(point.w + point.move)
        secants.append((point.move, trial.move - point.move))
        return trial


class Splitting(ProximalNewton):
    strategy = "proximal Newton steps by Douglas-Rachford splitting"

    def _subgradient(self, z: Dense) -> Array:
        """A subgradient of h at z: that of the prox step which gave z, or else the best one."""
        if z.source is not None:
            return (z.source[0] - z.z) / z.source[1]
        least = self.problem.h.least_norm(z.z, self.gradient(z))
        return np.zeros_like(z.z) if least is None else least - self.gradient(z)

    def residual(self, z: Dense) -> float:
        return norm(self.gradient(z) + self._subgradient(z))

    def _working_set(self, z: Dense) -> Indices:
        """The coefficients in use and those that violate optimality most, if h keeps the rest at zero."""
        count = self.design.coefficients
        is_used = z.z[:count] != 0.0
        used = int(np.count_nonzero(is_used))
        size = used + max(_FEWEST_NEWCOMERS, used // 2)
        if size >= count or restricted(self.problem.terms.h, 1) is None:
            return np.arange(count)
        gradient = self.gradient(z)[:count]
        violations = np.abs(gradient + self._subgradient(z)[:count])
        # Spare places go to the steepest entries, which are the next to become violators.
        ranks = np.where(violations > 0.0, violations, np.abs(gradient) - np.abs(gradient).max())
        ranks[is_used] = math.inf
        return np.sort(np.argpartition(ranks, -size)[-size:])

    def minimise_model(self, z: Dense, weights: Array) -> Dense:
        design, count, entries = self.design, self.design.coefficients, self._working_set(z)
        h: Regularizer | None = self.problem.terms.h
        if is_partial := len(entries) < count:
            h = restricted(self.problem.terms.h, len(entries))
        elif design.outputs > 1:
            h = Product([(self.problem.coefficient_shape, self.problem.terms.h)])
        assert h is not None
        hessian = self.hessian(z, entries, weights, 0.0, Use.for_many_solves(len(entries)))
        old, subgradient = z.z[entries], self._subgradient(z)
        intercept_slope = design.intercept_slope(self.gradient(z))
        slope = hessian.intercepts.reduced(self.gradient(z)[entries], intercept_slope)
        rho = math.exp(np.log(hessian.diagonal).mean()) if z.source is None else 1.0 / z.source[1]
        # While the working set is still changing, more digits would be wasted.
        is_rough = is_partial and (self.gradient(z) + subgradient)[:count][z.z[:count] == 0.0].any()
        model = _Model(hessian, old, slope, h, rho)
        point = model.solve(subgradient[entries], _ROUGH if is_rough else self.reduction(z, _LOOSE))
        y = Dense(z.z.copy())
        y.z[entries] = point.z
        if design.has_intercept:
            y.z[count:] += hessian.intercepts.move(intercept_slope, point.z - old)
        # The prox step that gives y carries the subgradient and ρ to the next model.
        w = y.z + self._subgradient(y) / model.rho if is_partial else np.append(point.w, y.z[count:])
        y.source = w, 1.0 / model.rho
        return y
