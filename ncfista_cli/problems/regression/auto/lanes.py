"""Several fits to one X, each with its own weights on the samples, so that they share the passes over it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ncfista_cli.arrays import Array, Indices, is_sparse
from ncfista_cli.problems.regression.auto.hessian import FitHessian, Gram, GramPart, Moments
from ncfista_cli.problems.regression.auto.proximal_newton import damped_curvatures
from ncfista_cli.problems.regression.auto.working_model import hessian_on
from ncfista_cli.problems.regression.design import ColumnDesign, Design
from ncfista_cli.problems.regression.losses import Squares
from ncfista_cli.problems.regression.problem import Regression

# A variance below this share of a column's mean square is rounding error.
_CONSTANT = 1e-12
# Numbers in the Gram matrices of all lanes, and multiplications to make them.
_MOST_KEPT, _MOST_WORK = 2e7, 1e11
_MOST_LANES = 30
# The samples a feature, and the entries of X, from which sharing a Hessian pays.
_TALL, _LARGE = 30, 200_000


class Reading(NamedTuple):
    """The loss at a lane's point."""

    value: float
    gradient: Array
    # Its mean over the samples that the lane leaves out.
    held_out: float
    predictions: Array | None


class Lanes:
    """Lane 0 fits all the samples, and lane k leaves out those of fold k.

    With `standardize`, a lane's variable belongs to the columns as its own samples standardise them.
    """

    # Whether rough models are all to be made at the predictions of lane 0.
    shares_hessian = False

    def __init__(self, problem: Regression, folds: Indices) -> None:
        """`folds` has a number for each sample; 0 is for those that no lane leaves out."""
        self.problem, self.folds, self.count = problem, folds, int(folds.max()) + 1
        self.weights = np.ones(len(folds)) if problem.weights is None else problem.weights
        self.held = [np.flatnonzero(folds == lane) for lane in range(self.count)]

    @cached_property
    def design(self) -> Design:
        design = self.problem.design
        return ColumnDesign(design.X, design.has_intercept, design.outputs) if self.count > 1 else design

    @cached_property
    def shares(self) -> Array:
        """Lanes × samples. Each row sums to 1."""
        shares: Array = np.tile(self.weights, (self.count, 1))
        shares[self.folds, np.arange(len(self.folds))] = 0.0
        shares[0] = self.weights
        shares /= shares.sum(axis=1, keepdims=True)
        return shares

    def _means_and_squares(self) -> tuple[Array, Array]:
        X = self.problem.design.X
        return self.shares @ X, self.shares @ X**2

    @cached_property
    def factors(self) -> Array | None:
        """Lanes × features: what turns the problem's standardised columns into those of a lane."""
        if self.problem.scaling is None or self.count == 1:
            return None
        means, squares = self._means_and_squares()
        variances = squares - means**2
        # A constant column is scaled as `standardised` does it. With an intercept it plays no part.
        constants = np.where((squares == 0.0) | self.problem.design.has_intercept, 1.0, squares)
        factors: Array = np.where(variances > _CONSTANT * squares, variances, constants) ** -0.5
        factors[0] = 1.0
        return factors

    def _factors_of(self, lane: int) -> Array | None:
        return None if self.factors is None else self.factors[lane]

    def _rescaled(self, lanes: list[int], rows: Array) -> Array:
        """Coefficients for the problem's own columns, or slopes for those of the lanes."""
        if self.factors is not None:
            design, rows = self.problem.design, rows.copy()
            rows[:, : design.coefficients] *= np.repeat(self.factors[lanes], design.outputs, axis=1)
        return rows

    def read(self, lanes: list[int], points: Array) -> list[Reading]:
        design, loss, y = self.design, self.problem.loss, self.problem.y
        predictions = design.forward_all(self._rescaled(lanes, points))
        slopes = [(loss.slopes(u, y).T * self.shares[k]).T for k, u in zip(lanes, predictions, strict=True)]
        gradients, readings = self._rescaled(lanes, design.adjoint_all(slopes)), []
        for lane, u, gradient in zip(lanes, predictions, gradients, strict=True):
            values, weights = loss.values(u, y), self.weights[self.held[lane]]
            held_out = values[self.held[lane]] @ weights / weights.sum() if lane else np.nan
            readings.append(Reading(float(values @ self.shares[lane]), gradient, float(held_out), u))
        return readings

    def hessian(
        self,
        lane: int,
        entries: Indices,
        predictions: Array | None,
        damping: float,
        ridge: float,
        rough: bool,
    ) -> FitHessian:
        assert predictions is not None
        curvatures = damped_curvatures(self.problem.loss, predictions, self.problem.y, damping)
        # The multinomial's Hessian divides by a sample's weight.
        shares = self.shares[lane] if self.design.outputs == 1 else np.maximum(self.shares[lane], 1e-100)
        return hessian_on(
            self.design, entries, (curvatures.T * shares).T, ridge, rough, self._factors_of(lane)
        )


class MomentLanes(Lanes):
    """Least squares on few features. One pass gives the moments of each fold, and they serve for all else."""

    @cached_property
    def _moments(self) -> tuple[list[Moments], list[Moments]]:
        """Of the samples that each lane fits, and of those that it leaves out."""
        X, y = self.problem.design.X, self.problem.y
        parts = [Moments.of(X, y, self.weights * (self.folds == lane)) for lane in range(self.count)]
        fitted = [
            [part for k, part in enumerate(parts) if k != lane or not lane] for lane in range(len(parts))
        ]
        return [Moments.pooled(own) for own in fitted], parts

    @cached_property
    def design(self) -> Design:
        return self.problem.design

    def _means_and_squares(self) -> tuple[Array, Array]:
        means = np.array([moments.means[:-1] for moments in self._moments[0]])
        return means, means**2 + [moments.covariance.diagonal()[:-1] for moments in self._moments[0]]

    def read(self, lanes: list[int], points: Array) -> list[Reading]:
        (fitted, held), features, readings = self._moments, self.design.features, []
        for lane, z in zip(lanes, self._rescaled(lanes, points), strict=True):
            intercept = z[-1] if self.design.has_intercept else 0.0
            value, gradient = fitted[lane].squared_error(z[:features], intercept)
            held_out = held[lane].squared_error(z[:features], intercept)[0] if lane else np.nan
            readings.append(
                Reading(value, self._rescaled([lane], gradient[None, : len(z)])[0], held_out, None)
            )
        return readings

    def hessian(
        self,
        lane: int,
        entries: Indices,
        predictions: Array | None,
        damping: float,
        ridge: float,
        rough: bool,
    ) -> FitHessian:
        return GramPart(
            self._moments[0][lane], 1.0, entries, self._factors_of(lane), self.design.has_intercept, ridge
        )


class TallLanes(Lanes):
    """With many samples a feature, the lanes' Hessians are so alike that one serves all rough models."""

    shares_hessian = True
    _latest: tuple[Array, float, Moments] | None = None

    def hessian(
        self,
        lane: int,
        entries: Indices,
        predictions: Array | None,
        damping: float,
        ridge: float,
        rough: bool,
    ) -> FitHessian:
        if not rough:
            return super().hessian(lane, entries, predictions, damping, ridge, rough)
        assert predictions is not None
        problem = self.problem
        if self._latest is None or self._latest[0] is not predictions or self._latest[1] != damping:
            weights = damped_curvatures(problem.loss, predictions, problem.y, damping) * self.shares[0]
            gram = Gram(problem.design.X, weights, centred=True, ridge=0.0, may_round=True)
            self._latest = predictions, damping, Moments(gram.total, gram.means, gram.matrix / gram.total)
        moments = self._latest[2]
        return GramPart(
            moments, moments.total, entries, self._factors_of(lane), self.design.has_intercept, ridge
        )


def lanes_of(problem: Regression, folds: Indices) -> Lanes:
    X, count = problem.design.X, int(folds.max()) + 1
    samples, features = X.shape
    if is_sparse(X) or features >= samples or X.size * features > _MOST_WORK:
        return Lanes(problem, folds)
    if isinstance(problem.loss, Squares) and count <= _MOST_LANES and count * features**2 <= _MOST_KEPT:
        return MomentLanes(problem, folds)
    is_tall = samples >= _TALL * features and X.size >= _LARGE and problem.design.outputs == 1
    return (TallLanes if is_tall and count > 1 else Lanes)(problem, folds)
