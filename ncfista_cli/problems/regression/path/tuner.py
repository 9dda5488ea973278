"""Cross-validation of a regression's weight."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, Indices, is_spread
from ncfista_cli.core.problem import Solution
from ncfista_cli.core.storable import storable
from ncfista_cli.data import memory
from ncfista_cli.problems.regression.classes import shown
from ncfista_cli.problems.regression.path.batch_newton import Together
from ncfista_cli.problems.regression.path.fits import Fits, InTurn
from ncfista_cli.problems.regression.path.folds import drawn_folds
from ncfista_cli.problems.regression.path.grid import is_ridge, path_start
from ncfista_cli.problems.regression.path.repeats import repeats_warning
from ncfista_cli.problems.regression.penalty import Penalty
from ncfista_cli.problems.regression.problem import Regression
from ncfista_cli.problems.tuner import Choice, Standing, Tuner, chosen_row, range_warnings
from ncfista_cli.specs.tuning import TuningSpec

_COUNT, _LEAST, _LEAST_FOR_RIDGE = 100, 1e-3, 1e-6
# The residual of a fit on the path, as a share of the penalty's slopes. A small, convex one can afford more
# digits, and a weight that is plainly worse than the best needs few.
_ACCURACY, _FINE, _COARSE = 3e-3, 1e-5, 3e-2
_SMALL_PROBLEM = 50_000
# By default, weights are skipped from so many past the best, and so many at a time.
_PATIENCE, _SKIPPED = 7, 7


@storable("regression-path")
@dataclass(eq=False, slots=True)
class State:
    weights: list[float] = field(default_factory=list)
    fits: Any = None
    # A row for each finished weight. A point is kept as its nonzeros and their places.
    objectives: list[float] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    standard_errors: list[float] = field(default_factory=list)
    points: list[tuple[Indices, Array]] = field(default_factory=list)


class RegressionTuner(Tuner[State]):
    def __init__(
        self, problem: Regression, keys_at: Callable[[float], dict[str, Any]], tuning: TuningSpec, seed: int
    ) -> None:
        """`keys_at` gives the `penalty` mapping for a weight."""
        assert problem.model.family is not None
        self.problem, self.family, self.keys_at = problem, problem.model.family, keys_at
        self.folds, self.rule = drawn_folds(problem, tuning.folds, seed), tuning.rule
        self.count = tuning.count or _COUNT
        self.least = tuning.least or (_LEAST_FOR_RIDGE if is_ridge(self.family) else _LEAST)
        self.tuning, self.may_skip = tuning, tuning.count is None and tuning.least is None
        weights = problem.weighted(np.ones(len(problem.y)))
        self.fold_weights = np.array(
            [weights[self.folds.held_out(k + 1)].sum() for k in range(self.folds.count)]
        )
        self._penalties: dict[float, Penalty] = {}
        X, fits = problem.design.X, len(self.fold_weights) + 1
        copies = 0 if is_spread(X) else 1 if problem.terms.entrywise is not None else fits
        numbers = copies * 1.5 * X.size + 6 * fits * (problem.y.size + problem.design.size)
        memory.require(int(8 * numbers), f"cross-validation with {fits - 1} folds")

    @cached_property
    def fits(self) -> Fits[Any]:
        return (InTurn if self.problem.terms.entrywise is None else Together)(self.problem, self.folds)

    def _penalty(self, weight: float) -> Penalty:
        """The penalty as it acts on the problem's variable, which may be standardised."""
        if weight not in self._penalties:
            penalty = self.family(weight)
            has_bounds = penalty.bounds is not None
            self._penalties = {
                weight: self.problem.replaced(penalty=penalty).terms if has_bounds else penalty
            }
        return self._penalties[weight]

    def start(self) -> State:
        return State()

    def advance(self, state: State) -> bool:
        if state.fits is None:
            z, top, ordinary_share = path_start(self.problem, self.family)
            # A feature with a small factor enters long before the rest, and must not use up the whole path.
            least = self.tuning.least or self.least * ordinary_share
            count = self.tuning.count or round(self.count * math.log(least) / math.log(self.least))
            state.weights = (top * np.geomspace(1.0, least, count)).tolist()
            state.fits = self.fits.start(z)
            return True
        row, weights = len(state.points), state.weights
        if self.fits.advance(state.fits, self._penalty(weights[row]), self._accuracy(state)):
            return True
        self._record(state, self._penalty(weights[row]))
        if self.may_skip and len(self.fold_weights):
            self._skip_weights(state)
        if row + 1 == len(weights):
            return False
        if self.problem.loss.has_infinite_constant:
            # At a large weight the intercept runs off, and would never return.
            state.fits = self.fits.start(self.problem.start(False, np.random.default_rng(0)).z)
        else:
            before, now, after = weights[max(row - 1, 0)], weights[row], weights[row + 1]
            self.fits.next_weight(state.fits, (after - now) / (now - before) if row else 1.0)
        return True

    def _skip_weights(self, state: State) -> None:
        """Past the least validation error, the weights cost most and are seldom chosen.

        With more samples than features, the error can still fall again, as when a column in small units
        enters, so the path goes on in longer strides. With fewer, the fits near interpolation, and it ends.
        """
        errors, design, done = state.errors, self.problem.design, len(state.errors)
        best = errors.index(min(errors))
        if done - best <= _PATIENCE or errors[-1] < errors[-2]:
            return
        is_far_worse = errors[-1] > errors[best] + state.standard_errors[best]
        if is_far_worse and design.features > design.samples:
            del state.weights[done:]
        else:
            del state.weights[done : min(done + _SKIPPED, len(state.weights) - 1)]

    def _accuracy(self, state: State) -> float:
        design, is_convex = self.problem.design, self.problem.loss.is_convex
        if is_convex and design.samples * design.coefficients <= _SMALL_PROBLEM:
            return _FINE
        if len(self.fold_weights) and state.errors:
            best = state.errors.index(min(state.errors))
            if state.errors[-1] > state.errors[best] + 0.5 * state.standard_errors[best]:
                return _COARSE
        return _ACCURACY

    def _record(self, state: State, penalty: Penalty) -> None:
        problem, (z, value, held_out) = self.problem, self.fits.outcome(state.fits)
        coefficients, places = z[: problem.design.coefficients], np.flatnonzero(z != 0.0)
        value += penalty.h.value(coefficients.reshape(problem.coefficient_shape))
        value += penalty.smooth_value(coefficients)
        error = standard_error = math.nan
        if held_out:
            errors = np.array(held_out) * (2.0 if problem.loss.is_quadratic else 1.0)
            shares = self.fold_weights / self.fold_weights.sum()
            error = float(errors @ shares)
            standard_error = math.sqrt((errors - error) ** 2 @ shares / (len(errors) - 1))
        state.objectives.append(value)
        state.errors.append(error)
        state.standard_errors.append(standard_error)
        state.points.append((places, z[places]))

    def standing(self, state: State) -> Standing:
        done = len(state.points)
        standing = Standing(
            done,
            len(state.weights) or self.count,
            state.weights[done] if done < len(state.weights) else math.nan,
        )
        if not (done and len(self.fold_weights)):
            return standing
        best = state.errors.index(min(state.errors))
        return standing._replace(best_error=state.errors[best], best_weight=state.weights[best])

    def choice(self, state: State) -> Choice:
        done, validates = len(state.points), bool(len(self.fold_weights))
        z: Array
        if done:
            row = chosen_row(state.errors, state.standard_errors, self.rule) if validates else done - 1
            z, weight = np.zeros(self.problem.shape), state.weights[row]
            z[state.points[row][0]] = state.points[row][1]
        else:
            z, weight, _ = path_start(self.problem, self.family)
        count = self.problem.design.coefficients
        columns: dict[str, list[Any]] = {
            "weight": state.weights[:done],
            "objective": state.objectives,
            "validation_error": state.errors,
            "standard_error": state.standard_errors,
            "support_size": [int(np.count_nonzero(places < count)) for places, _ in state.points],
        }
        loss = type(self.problem.loss).__name__.lower()
        measure = "mean squared error" if loss == "squares" else f"mean {loss} loss"
        settings = {"folds": self.folds.count, "count": self.count, "least": self.least, "rule": self.rule}
        warnings = range_warnings(state.errors) if done and validates else []
        if validates and self.folds.split == "random":
            warnings += repeats_warning(self.problem)
        return Choice(
            weight,
            {"penalty": self.keys_at(weight)},
            self.problem.pack(z),
            columns,
            measure if validates else None,
            settings | {"split": self.folds.split},
            warnings,
            self._path(state) if done else {},
        )

    def _path(self, state: State) -> Solution:
        """The coefficients along the path in the user's units, for the features that are ever in use."""
        problem, design = self.problem, self.problem.design
        used = np.bincount(
            np.concatenate([places for places, _ in state.points]) // design.outputs
        ).nonzero()[0]
        features = used[used < design.features]
        rows = np.append(features, design.features)
        path = np.zeros((len(state.points), len(rows), design.outputs))
        for row, (places, values) in zip(path, state.points, strict=True):
            row[np.searchsorted(rows, places // design.outputs), places % design.outputs] = values
        coefficients, intercepts = path[:, :-1], path[:, -1]
        if problem.scaling is not None:
            coefficients = coefficients / problem.scaling.scales[features, None]
            intercepts = intercepts - problem.scaling.offsets[features] @ coefficients
        labels = problem.model.labels
        names = labels["feature_names"][features] if "feature_names" in labels else features
        if design.outputs == 1:
            coefficients, intercepts, texts = coefficients[..., 0], intercepts[:, 0], list(map(str, names))
        else:
            texts = [f"{name}: {label}" for name in names for label in shown(labels["classes"])]
        return {
            "path": coefficients,
            "path_intercept": intercepts,
            "path_features": features,
            "path_names": np.array(texts, dtype=str),
        }
