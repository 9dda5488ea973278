"""Chooses the log-sum penalty μτ log(1 + σ/τ) on held-out entries.

The weight μ is the penalty's slope at zero, and decides which components enter. τ decides how far the
strong ones are shrunk: little on a dense table, and much where most rows have few entries. The path lowers
μ, and at each weight also tries twice or half the last τ, so that it follows the valley of the error.

A trial is one pair (μ, τ), fitted in each fold in turn from the last best fit. A unit of work is a few steps
of one such fit (`_step`). When a trial ends, `_conclude` keeps it if it leads at this weight, and then picks
the next τ, moves on to the next weight, or ends the path.
"""

import math
import operator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ncfista_cli.arrays import Indices, norm
from ncfista_cli.core.method import Aim, Task
from ncfista_cli.core.oracle import Oracle
from ncfista_cli.core.problem import Solution
from ncfista_cli.core.settings import Settings
from ncfista_cli.core.storable import storable
from ncfista_cli.linalg.spread import changed, first_rows, remembered, totals
from ncfista_cli.problems.completion import auto
from ncfista_cli.problems.completion.model import CompletedMatrix
from ncfista_cli.problems.completion.problem import Completion, Ratings
from ncfista_cli.problems.completion.scaling import column_counts
from ncfista_cli.problems.completion.vectors import Composite
from ncfista_cli.problems.tuner import Choice, Standing, Tuner, chosen_row, range_warnings
from ncfista_cli.prox.concave import LogSum
from ncfista_cli.specs.tuning import TuningSpec
from ncfista_cli.strategies.handover import GiveUp

_COUNT, _LEAST = 60, 1e-4
# Without validation nothing ends the path before the rank explodes.
_BLIND_COUNT, _BLIND_LEAST = 6, 0.5
# A fold holds out one part. Folds are added until so many entries are held out.
_PARTS, _MOST_FOLDS, _ENOUGH_HELD_OUT = 10, 5, 15_000
# τ is 2^power times the size of the strongest component.
_FIRST_POWER, _HIGHEST_POWER = -1, 2
# A fit ends at a residual of this share of its weight, or after so many steps.
_ACCURACY, _MOST_STEPS = 0.05, 120
_ENTRY_STEPS_A_UNIT = 2_000_000
# Near the level of the noise the rank grows without end for almost no gain. So each component must lower
# the error by this share, and a fit that falls short of that is given up beyond a modest rank.
_PRICE, _MODEST_RANK = 1e-4, 20
# With no more columns or rows than this, every rank is cheap.
_NARROW = 30
# The path ends after so many weights that gain less than this share.
_PATIENCE, _LEAST_GAIN = 3, 3e-4
# Beyond so many entries the draw of the folds repeats, so that it stays small enough to send to workers.
_LONGEST_DRAW = 2**24


class Fold(NamedTuple):
    problem: Completion
    held_out: Ratings
    # The noise's spectral norm grows as the root of the number of entries, and so must the weight.
    weight_share: float


@storable("completion-trial", renamed={"bend": "power"})
@dataclass(slots=True)
class Trial:
    """One penalty, with an item in each list for each fold that is finished."""

    weight: float
    power: int
    points: list[Composite] = field(default_factory=list)
    objectives: list[float] = field(default_factory=list)
    # Of the held-out errors: the sums of their squares and of their fourth powers, and their number.
    sums: list[tuple[float, float, int]] = field(default_factory=list)

    def error(self, folds: int | None = None) -> float:
        squares, _, count = np.sum(self.sums[:folds], axis=0)
        return math.sqrt(squares / count) if count else math.nan

    def standard_error(self) -> float:
        squares, fourths, count = np.sum(self.sums, axis=0)
        return 0.5 * math.sqrt(max(fourths / squares - squares / count, 0.0) / count) if squares else 0.0

    def cost(self, folds: int | None = None) -> float:
        """The error on the first folds, or on all, with a surcharge for each component."""
        return self.error(folds) * (1.0 + _PRICE * self.points[0].width)


@storable("completion-path", renamed={"bends": "powers"})
@dataclass(slots=True)
class Path:
    # The best trial at each finished weight. Only the last keeps the points of all folds.
    rows: list[Trial] = field(default_factory=list)
    # The spectral norm of the centred data, and the size of their strongest component.
    top: float = 1.0
    size: float = 1.0
    # At the weight at hand: the best trial, the one in progress with its fit, and the powers still to try.
    leader: Trial | None = None
    trial: Trial | None = None
    fit: auto.State | None = None
    steps: int = 0
    powers: list[int] = field(default_factory=list)
    # The weights in a row that have brought no gain.
    stale: int = 0


def _parts(rows: Indices, first: int, drawn: Indices) -> Indices:
    return drawn[np.arange(first, first + len(rows)) % len(drawn)]


class CompletionTuner(Tuner[Path]):
    def __init__(self, problem: Completion, tuning: TuningSpec, settings: Settings) -> None:
        self.problem, self.rule, self.seed = problem, tuning.rule, settings.seed
        entries = len(problem.targets)
        wanted = min(_MOST_FOLDS, math.ceil(_PARTS * _ENOUGH_HELD_OUT / entries))
        self.fold_count = min(wanted if tuning.folds is None else tuning.folds, entries - 1)
        self.count = tuning.count or (_COUNT if self.fold_count else _BLIND_COUNT)
        self.least = tuning.least or (_LEAST if self.fold_count else _BLIND_LEAST)

    @cached_property
    def folds(self) -> list[Fold]:
        seen, count = self.problem.observed, max(_PARTS, self.fold_count)
        drawn = np.random.default_rng(self.seed).permutation(min(len(seen.values), _LONGEST_DRAW)) % count
        parts = remembered(
            changed(_parts, seen.rows, first_rows(seen.rows), drawn.astype(np.min_scalar_type(count)))
        )
        if not self.fold_count:
            return [Fold(self.problem, seen.selected(changed(operator.eq, parts, count)), 1.0)]
        folds = []
        for index in range(self.fold_count):
            kept, is_held = (
                seen.selected(changed(operator.ne, parts, index)),
                changed(operator.eq, parts, index),
            )
            if self.problem.scales:
                # A column with no variance of its own would be predicted in the units of others.
                is_held &= changed(np.take, column_counts(kept.cols, self.problem.shape[1]) > 1, seen.cols)
            share = math.sqrt(len(kept.values) / len(seen.values))
            folds.append(Fold(self.problem.trained_on(kept), seen.selected(is_held), share))
        return folds

    def constants(self) -> list[object]:
        return [fold.problem.pattern for fold in self.folds]

    def start(self) -> Path:
        return Path()

    def advance(self, state: Path) -> bool:
        if not state.rows:
            return self._begin(state)
        for _ in range(min(max(1, _ENTRY_STEPS_A_UNIT // len(self.problem.targets)), _MOST_STEPS)):
            if not self._step(state):
                return False
        return True

    def _weight(self, state: Path, row: int) -> float:
        return state.top * float(self.least ** (row / max(self.count - 1, 1)))

    def _method(self, state: Path, fold: Fold, trial: Trial) -> auto.FactoredCompletion:
        weight, tau = trial.weight * fold.weight_share, state.size * 2.0**trial.power
        problem = fold.problem.penalised(LogSum(weight * tau, tau))
        task = Task(Oracle(problem), Settings(), Aim(_ACCURACY * weight))
        return auto.FactoredCompletion(task, problem, is_one_of_many=True)

    def _begin(self, state: Path) -> bool:
        """The first row is the baseline alone."""
        top, size = auto.strongest_component(self.problem)
        if top > 0.0:
            state.top, state.size = 1.02 * top, size
        row = Trial(state.top, _HIGHEST_POWER)
        for fold in self.folds:
            zero = fold.problem.start(False, np.random.default_rng(0))
            self._record(row, fold, zero, 0.5 * norm(fold.problem.targets) ** 2)
        state.rows, state.powers = [row], [_FIRST_POWER, _FIRST_POWER - 1]
        return top > 0.0 and self.count > 1 and not (self.fold_count and math.isnan(row.error()))

    def _record(self, trial: Trial, fold: Fold, point: Composite, objective: float) -> None:
        rows, cols, values = fold.held_out.rows, fold.held_out.cols, fold.held_out.values
        squares, fourths = totals(
            CompletedMatrix.of(fold.problem.export(point)).error_sums, rows, cols, values, True
        )
        trial.points.append(point)
        trial.objectives.append(objective)
        trial.sums.append((squares, fourths, len(values)))

    def _step(self, state: Path) -> bool:
        if state.trial is None:
            state.trial = Trial(self._weight(state, len(state.rows)), state.powers.pop(0))
        trial, index = state.trial, len(state.trial.points)
        method = self._method(state, self.folds[index], trial)
        if state.fit is None:
            state.fit, state.steps = method.start((state.leader or state.rows[-1]).points[index]), 0
        state.steps += 1
        try:
            step = method.step(state.fit)
        except GiveUp as end:
            point, objective = end.point, method.oracle.phi(end.point)
        else:
            point, objective = step.point(), step.objective
            if not (step.complete and step.v_norm <= method.task.tolerance) and state.steps < _MOST_STEPS:
                if index == 0 and step.complete and self._has_idle_components(state, point):
                    return self._conclude(state, None)
                return True
        assert isinstance(point, Composite)
        if index == 0 and self._has_idle_components(state, point):
            return self._conclude(state, None)
        self._record(trial, self.folds[index], Composite.of(point.pattern, point.svd()), objective)
        state.fit = None
        return len(trial.points) < len(self.folds) or self._conclude(state, trial)

    def _has_idle_components(self, state: Path, point: Any) -> bool:
        """Whether a fit in the first fold has gained many components that do not pay."""
        best = min(state.rows, key=lambda row: row.cost(1))
        is_modest = point.width <= max(_MODEST_RANK, 1.5 * best.points[0].width)
        if is_modest or min(self.problem.shape) <= _NARROW or not self.fold_count:
            return False
        self._record(probe := Trial(0.0, 0), self.folds[0], point, 0.0)
        return probe.cost() > best.cost(1)

    def _conclude(self, state: Path, trial: Trial | None) -> bool:
        """End a trial, which is None if it was given up. False if the path ends with it."""
        state.trial = state.fit = None
        leader = state.leader
        if trial is not None and (leader is None or trial.cost() < leader.cost()):
            state.leader = trial
            state.powers = state.powers if leader is None and self.fold_count else []
        if state.leader is None:
            return False
        if state.powers:
            return True
        row, last, best = state.leader, state.rows[-1], min(state.rows, key=Trial.cost)
        del last.points[1:]
        state.rows.append(row)
        way = 1 if last.power < row.power else -1
        state.leader = None
        state.powers = [
            power for power in (row.power, row.power + way, row.power - way) if power <= _HIGHEST_POWER
        ]
        if row.cost() < (1.0 - _LEAST_GAIN) * best.cost():
            state.stale = 0
        elif self.fold_count and self._has_reached_noise(row, best):
            state.stale += 1
        return len(state.rows) < self.count and state.stale < _PATIENCE

    def _has_reached_noise(self, row: Trial, best: Trial) -> bool:
        """A level stretch of the error may also be a jump in the spectrum, with more to gain beyond it."""
        point, targets = row.points[0], self.folds[0].problem.targets
        misfit = norm(point.on_pattern() - targets) / math.sqrt(len(targets))
        # With few columns the error often dips again once all components are in, and going on costs little.
        is_grown = point.width > best.points[0].width and min(self.problem.shape) > _NARROW
        return is_grown or misfit < 0.3 * row.error()

    def standing(self, state: Path) -> Standing:
        done, weight = len(state.rows), self._weight(state, len(state.rows))
        if not (state.rows and self.fold_count):
            return Standing(done, self.count, weight)
        best = min(state.rows, key=Trial.error)
        return Standing(done, self.count, weight, best.error(), best.weight)

    def choice(self, state: Path) -> Choice:
        if not state.rows:
            self._begin(state := Path())
        rows = state.rows
        errors, standard_errors = [row.error() for row in rows], [row.standard_error() for row in rows]
        chosen = rows[chosen_row(errors, standard_errors, self.rule) if self.fold_count else -1]
        columns = {
            "weight": [_rounded(row.weight) for row in rows],
            "tau": [_rounded(state.size * 2.0**row.power) for row in rows],
            "rank": [float(row.points[0].width) for row in rows],
            "objective": [float(np.mean(row.objectives)) for row in rows],
            "validation_error": errors,
            "standard_error": standard_errors,
        }
        weight, tau = _rounded(chosen.weight), _rounded(state.size * 2.0**chosen.power)
        left, values, right = chosen.points[0].svd()
        point: Solution = {"U": left, "s": values, "Vt": right.T}
        curves = np.zeros((len(rows), max(row.points[0].width for row in rows)))
        for curve, row in zip(curves, rows, strict=True):
            curve[: row.points[0].width] = row.points[0].svd().values
        measure = "RMSE in the columns' standard deviations" if self.problem.scales else "RMSE"
        # A path that ended early did so because smaller weights do not pay.
        is_at_an_end = self.fold_count and (len(rows) == self.count or np.argmin(errors) == 0)
        return Choice(
            weight,
            {"mu": weight, "beta": tau, "tau": tau, "center": self.problem.center},
            point,
            columns,
            measure if self.fold_count else None,
            {"folds": self.fold_count, "count": self.count, "least": self.least, "rule": self.rule},
            range_warnings(errors) if is_at_an_end else [],
            {"path": curves, "path_names": np.arange(1, curves.shape[1] + 1).astype(str)}
            if curves.size
            else {},
        )


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")
