"""`auto` for NMF: hierarchical alternating least squares, extrapolated as by Ang and Gillis (2019).

Each component of each factor gets its exact step, which no single step length λ can match. The
work is done in single precision for as long as that can resolve the residual.

A sparse X, such as word counts, has many local minima, which differ in the topics that get a component.
So the default start gives way to a rotated one with spare components. The least useful are soon dropped.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, Matrix, inner, is_sparse, norm
from ncfista_cli.core.method import Deferred, Method, Step, Task
from ncfista_cli.core.oracle import ROUNDING_LEVEL
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Dense, Vector, mix_arrays
from ncfista_cli.linalg.parallel import rows_times
from ncfista_cli.linalg.spread import remembered
from ncfista_cli.problems.nmf.incomplete import IncompleteNmf
from ncfista_cli.problems.nmf.penalty import Penalty
from ncfista_cli.problems.nmf.problem import Nmf
from ncfista_cli.strategies.handover import GiveUp, Handover, Specialised

# A sweep costs a small part of a product with X, so several follow each product.
_LONG_SWEEPS, _SHORT_SWEEPS = 4, 6
# With fewer entries of X than this for each one of the factors, a sweep costs about as much as a product.
_THIN, _THIN_SWEEPS = 2.0, 2
# The range of ‖X‖² in which no square of a single-precision intermediate overflows or underflows.
_SINGLE_RANGE = (1e-10, 1e20)
# Single precision serves until the residual is this small beside the terms of the gradient.
_SINGLE_FLOOR = 1e-6
_WORST_BALANCE = 30.0
_GROUP = 10
# The first steps from a start with spare components, and the share of those that stays with so many to go.
_WIDE_STEPS, _SPARES_LEFT = 5, {2: 0.5, 1: 0.0, 0: 0.0}
# Below this share of ‖X‖², a single-precision image no longer gives f.
_CLOSE_FIT = 1e-2


@storable("nmf-factors")
@dataclass(eq=False, slots=True)
class Factors(Deferred):
    Vt: Array
    W: Array

    def expanded(self) -> Dense:
        return Dense(np.concatenate([self.Vt.ravel(), self.W.ravel()], dtype=np.float64))


@storable("nmf-hals")
@dataclass(eq=False, slots=True)
class State:
    """`long` is the factor on the longer side of X, and `short` the other. Each row is a component."""

    long: Array
    short: Array
    # X times the short factor, and the gradient in the long one.
    image: Array
    slope: Array
    # The last solve for the long factor before it was extrapolated, and the short side a step ago.
    solved: Array
    earlier_short: Array
    earlier_image: Array
    objective: float
    beta: float = 0.5
    beta_cap: float = 1.0
    needs_double: bool = False
    # The steps to go until the spare components are gone, and the rest have made up for them.
    wide_steps: int = 0


class ExtrapolatedHals(Specialised[State]):
    strategy = "extrapolated hierarchical alternating least squares"

    def __init__(self, task: Task, problem: Nmf) -> None:
        super().__init__(task)
        self.problem, self.terms = problem, problem.terms
        self.is_tall = problem.X.shape[0] >= problem.X.shape[1]
        is_thin = is_sparse(problem.X) and problem.X.nnz < _THIN * problem.shape[0]
        self.sweeps = (_THIN_SWEEPS, _THIN_SWEEPS) if is_thin else (_LONG_SWEEPS, _SHORT_SWEEPS)

    @cached_property
    def _single_data(self) -> Matrix:
        return remembered(self.problem.X.astype(np.float32))

    def _tall_data(self, dtype: np.dtype[Any]) -> Matrix:
        X = self._single_data if dtype == np.float32 else self.problem.X
        return X if self.is_tall else X.T

    def _image(self, short: Array) -> Array:
        return rows_times(short, self._tall_data(short.dtype).T)

    def _factors(self, long: Array, short: Array) -> Factors:
        return Factors(long, short) if self.is_tall else Factors(short, long)

    def start(self, z0: Vector) -> State:
        assert isinstance(z0, Dense)
        dtype = np.float32 if _SINGLE_RANGE[0] < self.problem.squared_norm < _SINGLE_RANGE[1] else np.float64
        wider = self.problem.wider_start
        factors = wider[1:] if wider is not None and wider[0] is z0 else self.problem.factors(z0.z)
        long, short = factors[:: 1 if self.is_tall else -1]
        state = self._at_rest(long.astype(dtype), short.astype(dtype), self.oracle.phi(z0))
        if len(long) > self.problem.rank:
            # Such a start is close to a minimum, which the usual momentum would overshoot.
            state.wide_steps, state.beta = _WIDE_STEPS, 0.2
        return state

    def _at_rest(self, long: Array, short: Array, objective: float) -> State:
        image = self._image(short)
        return State(long, short, image, (short @ short.T) @ long - image, long, short, image, objective)

    def _restart(self, state: State) -> None:
        """Balance each component's two lengths, change the precision if due, and drop the momentum."""
        dtype = np.float64 if state.needs_double else state.long.dtype
        scale = np.sqrt(self.terms.imbalance(state.long, state.short)).astype(dtype)[:, None]
        long, short = state.long / scale, state.short * scale
        rested = self._at_rest(long, short, self.oracle.phi(self._factors(long, short).expanded()))
        for name in State.__slots__:
            setattr(state, name, getattr(rested, name))

    def step(self, state: State) -> Step:
        if state.wide_steps:
            return self._wide_step(state)
        imbalance = self.terms.imbalance(state.long, state.short)
        if state.needs_double or np.abs(np.log(imbalance)).max() > math.log(_WORST_BALANCE):
            self._restart(state)
        elif self.terms:
            self._rescale(state, np.sqrt(imbalance)[:, None])
        return self._step(state, state.beta)

    def _rescale(self, state: State, scale: Array) -> None:
        """Scale each component up in one factor and down in the other, which sweeps would do only slowly."""
        long, short = state.long / scale, state.short * scale
        state.objective += self.terms.change(state.long, long) + self.terms.change(state.short, short)
        state.long, state.short, state.solved = long, short, state.solved / scale
        for name in ("image", "slope", "earlier_short", "earlier_image"):
            setattr(state, name, getattr(state, name) * scale)

    def _wide_step(self, state: State) -> Step:
        """It reports the point without the spare components. Its moves are jumps, not to be extrapolated."""
        rank = self.problem.rank
        try:
            residual = self._step(state, 0.0).v_norm
        except GiveUp:
            raise GiveUp(self._factors(state.long[:rank], state.short[:rank]).expanded()) from None
        state.wide_steps -= 1
        order = _by_use(state.long, state.short, rank)
        long, short, image = (array[order[:rank]] for array in (state.long, state.short, state.image))
        point, state.objective = self._factors(long, short), self._objective(long, short, image)
        spares = int((len(order) - rank) * _SPARES_LEFT.get(state.wide_steps, 1.0))
        if len(stay := order[: rank + spares]) < len(order):
            state.long = state.solved = state.long[stay]
            state.short = state.earlier_short = state.short[stay]
            state.image = state.earlier_image = state.image[stay]
            state.slope = (state.short @ state.short.T) @ state.long - state.image
        return Step(point, state.objective, residual, complete=False)

    def _objective(self, long: Array, short: Array, image: Array) -> float:
        square = inner(long @ long.T, short @ short.T)
        objective = 0.5 * (self.problem.squared_norm + square) - float(np.sum(long * image, dtype=np.float64))
        if objective > _CLOSE_FIT * self.problem.squared_norm:
            return objective + self.problem.h.value(long) + self.problem.h.value(short)
        return self.oracle.phi(self._factors(long, short).expanded())

    def _step(self, state: State, beta: float) -> Step:
        # X is linear in the short factor, so its extrapolation needs no product.
        ahead = mix_arrays(1.0 + beta, state.short, -beta, state.earlier_short)
        ahead_image = mix_arrays(1.0 + beta, state.image, -beta, state.earlier_image)
        solved = _sweep(state.long, ahead @ ahead.T, ahead_image, self.terms, self.sweeps[0])
        long = np.maximum(mix_arrays(1.0 + beta, solved, -beta, state.solved), 0.0)
        long_gram, long_image = long @ long.T, rows_times(long, self._tall_data(long.dtype))
        short = _sweep(np.maximum(ahead, 0.0), long_gram, long_image, self.terms, self.sweeps[1])
        image = self._image(short)
        slope, short_slope = (short @ short.T) @ long - image, long_gram @ short - long_image
        self.oracle.counts.f += 1
        self.oracle.counts.grad += 1
        self.oracle.counts.prox += 1

        # f is quadratic in each factor, so the change follows from the steps, free of cancellation.
        moved, short_moved = long - state.long, short - state.short
        change = inner(state.slope, moved) + 0.5 * inner(state.short @ state.short.T, moved @ moved.T)
        change += inner(short_slope, short_moved) - 0.5 * inner(long_gram, short_moved @ short_moved.T)
        change += self.terms.change(state.long, long) + self.terms.change(state.short, short)
        residual = math.hypot(_residual(long, slope, self.terms), _residual(short, short_slope, self.terms))
        if not (math.isfinite(change) and math.isfinite(residual)):
            raise GiveUp(self._factors(state.long, state.short).expanded())

        has_risen = change > 0.0
        state.beta, state.beta_cap = _next_momentum(state.beta, state.beta_cap, has_risen)
        if has_risen:
            state.earlier_short, state.earlier_image, state.solved = short, image, long
        else:
            state.earlier_short, state.earlier_image, state.solved = state.short, state.image, solved
        state.long, state.short, state.image, state.slope = long, short, image, slope
        state.objective += change
        # If the run goes on after a residual within the tolerance, the check in double precision failed.
        floor = max(self.task.tolerance, _SINGLE_FLOOR * norm(long_image))
        state.needs_double = long.dtype == np.float32 and residual <= floor
        return Step(self._factors(long, short), state.objective, residual, restarted=has_risen)


@storable("nmf-gapped-hals")
@dataclass(eq=False, slots=True)
class IncompleteState:
    z: Dense
    objective: float
    # The last solve for Vᵀ before it was extrapolated, and W a step ago.
    solved: Array
    earlier: Array
    beta: float = 0.5
    beta_cap: float = 1.0


class IncompleteHals(Specialised[IncompleteState]):
    """The same steps, where each row and each column of X has a Gram matrix of its own."""

    strategy = "extrapolated hierarchical alternating least squares on the known entries"

    def __init__(self, task: Task, problem: IncompleteNmf) -> None:
        super().__init__(task)
        self.problem = problem

    def start(self, z0: Vector) -> IncompleteState:
        assert isinstance(z0, Dense)
        return IncompleteState(z0, self.oracle.phi(z0), *self.problem.factors(z0.z))

    def _swept(self, side: int, factor: Array, other: Array) -> Array:
        X = self.problem.X
        return self.problem.updated(
            side, _incomplete_sweeps, other, rows_times(other, X if side else X.T), factor
        )

    def step(self, state: IncompleteState) -> Step:
        problem, beta = self.problem, state.beta
        Vt, W = problem.factors(state.z.z)
        ahead = np.maximum(mix_arrays(1.0 + beta, W, -beta, state.earlier), 0.0)
        solved = self._swept(0, Vt, ahead)
        Vt = np.maximum(mix_arrays(1.0 + beta, solved, -beta, state.solved), 0.0)
        earlier, W = W, self._swept(1, ahead, Vt)
        scale = np.sqrt(problem.terms.imbalance(Vt, W))[:, None]
        Vt, solved, W, earlier = Vt / scale, solved / scale, W * scale, earlier * scale
        z = Dense(problem.joined(Vt, W))
        self.oracle.counts.prox += 1
        objective, residual = self.oracle.phi(z), _residual(z.z, problem.gradient(z).z, problem.terms)
        self.oracle.counts.grad += 1
        if not (math.isfinite(objective) and math.isfinite(residual)):
            raise GiveUp(state.z)
        has_risen = objective > state.objective * (1.0 + ROUNDING_LEVEL)
        state.beta, state.beta_cap = _next_momentum(beta, state.beta_cap, has_risen)
        state.solved, state.earlier = (Vt, W) if has_risen else (solved, earlier)
        state.z, state.objective = z, objective
        return Step(z, objective, residual, restarted=has_risen)


def _incomplete_sweeps(grams: Array, image: Array, factor: Array) -> Array:
    factor, diagonal = factor.copy(), np.einsum("iij->ij", grams)
    steps = np.divide(1.0, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0.0)
    for _ in range(_LONG_SWEEPS):
        for index, gram in enumerate(grams):
            descent = image[index] - np.einsum("ij,ij->j", gram, factor)
            np.maximum(factor[index] + steps[index] * descent, 0.0, out=factor[index])
    return factor


def _next_momentum(beta: float, cap: float, has_risen: bool) -> tuple[float, float]:
    return (beta / 1.5, beta) if has_risen else (min(cap, 1.05 * beta), min(1.0, 1.01 * cap))


def _by_use(long: Array, short: Array, count: int) -> list[int]:
    """The `count` most useful components, and then the others, the least useful last.

    Each in turn is the one whose loss a least-squares fit of one factor would best make up for.
    """
    grams = [np.asarray(factor @ factor.T, dtype=np.float64) for factor in (long, short)]
    sizes, kept = grams[0].diagonal() * grams[1].diagonal(), list(range(len(long)))
    inverses, dropped = [], []
    for gram in grams:
        lengths = np.sqrt(np.where(gram.diagonal() > 0.0, gram.diagonal(), 1.0))
        inverses.append(np.linalg.inv(gram / lengths / lengths[:, None] + 1e-4 * np.eye(len(gram))))
    while len(kept) > count:
        losses = sizes[kept] / np.maximum(*(inverse.diagonal()[kept] for inverse in inverses))
        dropped.append(gone := kept.pop(int(losses.argmin())))
        for inverse in inverses:
            inverse -= np.outer(inverse[gone], inverse[gone] / inverse[gone, gone])
    return kept + dropped[::-1]


def _sweep(factor: Array, gram: Array, image: Array, terms: Penalty, sweeps: int) -> Array:
    """Minimise ½⟨F, gram·F⟩ − ⟨image, F⟩ plus the penalty over F ≥ 0, one row at a time."""
    factor, diagonal = factor.copy(), gram.diagonal() + terms.ridge
    if terms.l1:
        image, factor[diagonal == 0.0] = image - terms.l1, 0.0
    steps = np.divide(1.0, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0.0)[:, None]
    # A row becomes aims − weights · factor. One that the other factor does not see stays as it is.
    weights, aims = gram * steps, image * steps
    np.fill_diagonal(weights, np.where(diagonal > 0.0, 0.0, -1.0))
    # The rows outside a group act on it in one matrix product, which reads the factor far less often.
    groups = [slice(top, top + _GROUP) for top in range(0, len(factor), _GROUP)]
    outside = weights.copy()
    for group in groups:
        outside[group, group] = 0.0
    for _ in range(sweeps):
        for group in groups:
            part, rests = factor[group], aims[group] - outside[group] @ factor
            for row, rest, inside in zip(part, rests, weights[group, group], strict=True):
                rest -= inside @ part
                np.maximum(rest, 0.0, out=row)
    return factor


def _residual(factor: Array, slope: Array, terms: Penalty) -> float:
    slope = slope + terms.slope(factor) if terms else slope
    return norm(slope * ((factor > 0.0) | (slope < 0.0)))


def choose(task: Task) -> Method[Any]:
    problem = task.oracle.problem
    assert isinstance(problem, Nmf)
    if isinstance(problem, IncompleteNmf):
        return Handover(IncompleteHals(task, problem))
    return Handover(ExtrapolatedHals(task, problem))
