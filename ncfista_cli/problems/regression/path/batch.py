"""The losses of all the fits of a cross-validation, evaluated together so that they share each pass over X.

Each fit standardises and imputes by its own samples. That is a factor for each column of X, and a change of
its imputed entries, so no fit needs a copy of X.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ncfista_cli.arrays import Array, Indices, Matrix, is_sparse
from ncfista_cli.linalg.spread import remembered
from ncfista_cli.problems.regression.design import ColumnDesign, Design
from ncfista_cli.problems.regression.hessian import FitHessian, Gram, Use
from ncfista_cli.problems.regression.path.folds import Folds
from ncfista_cli.problems.regression.path.imputation import fill_changes, refilled
from ncfista_cli.problems.regression.path.moments import Moments
from ncfista_cli.problems.regression.problem import Regression
from ncfista_cli.problems.regression.samples import weighted_squares
from ncfista_cli.prox.entrywise import Ridge

# A variance below this share of a column's mean square is rounding error.
_CONSTANT = 1e-12
# Limits on the memory and the time of `MomentBatch`: numbers in all its matrices, multiplications, and fits.
_MOST_KEPT, _MOST_WORK, _MOST_FITS = 2e7, 1e11, 30
# The samples a feature, and the entries of X, from which sharing a Hessian pays.
_TALL, _LARGE = 30, 200_000
# With more coefficients, a Hessian of them all costs more than those of the working sets.
_MOST_SHARED = 1500


class Evaluation(NamedTuple):
    """The loss at one fit's point."""

    value: float
    gradient: Array
    # Its mean over the samples that the fit leaves out.
    held_out: float
    predictions: Array | None


class HessianRequest(NamedTuple):
    entries: Indices
    predictions: Array | None
    damping: float
    ridge: Ridge
    use: Use


class Batch:
    """With `standardize`, a fit's variable belongs to the columns as its own samples standardise them."""

    # Whether rough models are all to be made at the same predictions, earlier ones of fit 0.
    shares_hessian = False

    def __init__(self, problem: Regression, folds: Folds) -> None:
        self.problem, self.folds, self.count = problem, folds, folds.count + 1
        self.weights = problem.weighted(np.ones(len(problem.y)))
        self.held = [folds.held_out(fit) for fit in range(self.count)]
        imputed = problem.model.samples.imputed
        self._imputed = None if imputed is None else Design(imputed, False, problem.design.outputs)

    @cached_property
    def design(self) -> Design:
        design = self.problem.design
        if self.count == 1:
            return design
        # With a shared Hessian, hardly any working set is gathered.
        return ColumnDesign(design.X, design.has_intercept, design.outputs, copies=not self.shares_hessian)

    @cached_property
    def shares(self) -> Array:
        """Fits × samples. Each row sums to 1."""
        shares: Array = self.weights * [self.folds.training(fit) for fit in range(self.count)]
        shares /= shares.sum(axis=1, keepdims=True)
        return shares

    @cached_property
    def _fill_changes(self) -> Array:
        """For each fit and feature, how far the fit's own mean lies from the one that fills X."""
        X, imputed = self.problem.design.X, self.problem.model.samples.imputed
        return np.array([fill_changes(X, imputed, self.folds.training(fit)) for fit in range(self.count)])

    def _refilled(self, fit: int) -> Matrix:
        X = self.problem.design.X
        return X if self._imputed is None else refilled(X, self._imputed.X, self._fill_changes[fit])

    def _means_and_squares(self) -> tuple[Array, Array]:
        fits = zip(map(self._refilled, range(self.count)), self.shares, strict=True)
        means, squares = zip(*((X.T @ own, weighted_squares(X, own)) for X, own in fits), strict=True)
        return np.array(means), np.array(squares)

    @cached_property
    def factors(self) -> Array | None:
        """Fits × features: what turns the problem's standardised columns into those of a fit."""
        if self.problem.scaling is None or self.count == 1:
            return None
        means, squares = self._means_and_squares()
        variances = squares - means**2
        # A constant column is scaled as `standardised` does it. With an intercept it plays no part.
        constants = np.where((squares == 0.0) | self.problem.design.has_intercept, 1.0, squares)
        factors: Array = np.where(variances > _CONSTANT * squares, variances, constants) ** -0.5
        factors[0] = 1.0
        return factors

    @cached_property
    def _targets(self) -> Array:
        """Stored by classes, as the predictions are. Arithmetic on arrays in different orders is slow."""
        return np.asfortranarray(self.problem.y)

    def _columns(self, fit: int, features: Indices) -> Matrix:
        columns = self.design.columns(features)
        if fit and self._imputed is not None:
            columns = refilled(columns, self._imputed.columns(features), self._fill_changes[fit, features])
        if fit and self.factors is not None:
            factors = self.factors[fit, features]
            columns = columns.multiply(factors).tocsc() if is_sparse(columns) else columns * factors
        return remembered(columns)

    def _rescaled(self, fits: list[int], rows: Array) -> Array:
        """Coefficients for the problem's own columns, or slopes for those of the fits."""
        if self.factors is not None:
            design, rows = self.problem.design, rows.copy()
            rows[:, : design.coefficients] *= np.repeat(self.factors[fits], design.outputs, axis=1)
        return rows

    def evaluate(self, fits: list[int], points: Array) -> list[Evaluation]:
        design, loss, y = self.design, self.problem.loss, self._targets
        points, count = self._rescaled(fits, points), design.coefficients
        predictions = list(map(self.problem.model.samples.with_offset, design.forward_all(points)))
        if imputed := self._imputed:
            changes = np.repeat(self._fill_changes[fits], design.outputs, axis=1)
            predictions = list(map(np.add, predictions, imputed.forward_all(points[:, :count] * changes)))
        slopes = [(loss.slopes(u, y).T * self.shares[k]).T for k, u in zip(fits, predictions, strict=True)]
        gradients, evaluations = design.adjoint_all(slopes), []
        if imputed:
            gradients[:, :count] += changes * imputed.adjoint_all(slopes)
        for fit, u, gradient in zip(fits, predictions, self._rescaled(fits, gradients), strict=True):
            values, weights = loss.values(u, y), self.weights[self.held[fit]]
            held_out = values[self.held[fit]] @ weights / weights.sum() if fit else np.nan
            evaluations.append(Evaluation(float(values @ self.shares[fit]), gradient, float(held_out), u))
        return evaluations

    def hessian(self, fit: int, asked: HessianRequest) -> FitHessian:
        assert asked.predictions is not None
        curvatures = self.problem.loss.damped_curvatures(asked.predictions, self.problem.y, asked.damping)
        # The multinomial's Hessian divides by a sample's weight.
        shares = self.shares[fit] if self.design.outputs == 1 else np.maximum(self.shares[fit], 1e-100)
        weights = (curvatures.T * shares).T
        return self.design.hessian(
            asked.entries, weights, asked.ridge, asked.use, partial(self._columns, fit)
        )

    def _part(self, whole: Gram, fit: int, asked: HessianRequest) -> Gram:
        features = asked.entries // self.design.outputs
        return whole.part(
            asked.entries, None if self.factors is None else self.factors[fit, features], asked.ridge
        )


class MomentBatch(Batch):
    """Least squares on few features. One pass gives the moments of each fold, and they serve for all else."""

    @cached_property
    def _moments(self) -> tuple[list[Moments], list[Moments]]:
        """For each fit, the moments of its training samples, and those of its held-out ones."""
        offset, folds, fits = self.problem.model.samples.offset, self.folds, range(self.count)
        y = self.problem.y if offset is None else self.problem.y - offset
        parts = [Moments.of(self._refilled(fit), y, self.weights * (folds.parts == fit)) for fit in fits]
        if self._imputed is not None:
            return [Moments.of(self._refilled(k), y, self.weights * folds.training(k)) for k in fits], parts
        return [
            Moments.pooled([parts[k] for k in fits if folds.is_trained_on(fit, k)]) for fit in fits
        ], parts

    @cached_property
    def design(self) -> Design:
        return self.problem.design

    def _means_and_squares(self) -> tuple[Array, Array]:
        means = np.array([moments.means[:-1] for moments in self._moments[0]])
        return means, means**2 + [moments.covariance.diagonal()[:-1] for moments in self._moments[0]]

    def evaluate(self, fits: list[int], points: Array) -> list[Evaluation]:
        (fitted, held), features, evaluations = self._moments, self.design.features, []
        for fit, z in zip(fits, self._rescaled(fits, points), strict=True):
            intercept = z[-1] if self.design.has_intercept else 0.0
            value, gradient = fitted[fit].squared_error(z[:features], intercept)
            held_out = held[fit].squared_error(z[:features], intercept)[0] if fit else np.nan
            evaluations.append(
                Evaluation(value, self._rescaled([fit], gradient[None, : len(z)])[0], held_out, None)
            )
        return evaluations

    def hessian(self, fit: int, asked: HessianRequest) -> FitHessian:
        return self._part(self._grams[fit], fit, asked)

    @cached_property
    def _grams(self) -> list[Gram]:
        return [moments.gram(self.design.has_intercept) for moments in self._moments[0]]


class TallBatch(Batch):
    """With many samples a feature, the fits' Hessians are so alike that one serves all rough models."""

    shares_hessian = True
    _latest: tuple[Array, float, FitHessian] | None = None

    def hessian(self, fit: int, asked: HessianRequest) -> FitHessian:
        if asked.use is not Use.ROUGH_STEP:
            return super().hessian(fit, asked)
        if (
            self._latest is None
            or self._latest[0] is not asked.predictions
            or self._latest[1] != asked.damping
        ):
            assert asked.predictions is not None
            every = asked._replace(entries=np.arange(self.design.coefficients), ridge=0.0, use=Use.EXACT_STEP)
            self._latest = asked.predictions, asked.damping, super().hessian(0, every)
        whole = self._latest[2]
        return self._part(whole, fit, asked) if isinstance(whole, Gram) else super().hessian(fit, asked)


def batch_of(problem: Regression, folds: Folds) -> Batch:
    X, count = problem.design.X, folds.count + 1
    samples, features = X.shape
    if is_sparse(X) or features >= samples or X.size * features > _MOST_WORK:
        return Batch(problem, folds)
    if problem.loss.is_quadratic and count <= _MOST_FITS and count * features**2 <= _MOST_KEPT:
        return MomentBatch(problem, folds)
    is_tall = samples >= _TALL * features and X.size >= _LARGE and problem.design.coefficients <= _MOST_SHARED
    # Fits in order of time cannot share a Hessian, since early rows may be unlike the later ones.
    return (TallBatch if is_tall and count > 1 and folds.split != "order" else Batch)(problem, folds)
