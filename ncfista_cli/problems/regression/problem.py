"""The regression problem. Its variable is the coefficients and then any intercept; a point carries Xz + b.

With `standardize`, the variable belongs to the standardised columns, and only a stored solution is in the
user's units.
"""

import copy
import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ncfista_cli.arrays import EPS, Array, Indices, Matrix, at_entries, inner, is_sparse, is_spread, norm
from ncfista_cli.core.problem import Goal, Solution
from ncfista_cli.core.relative import DATA_FLOOR, ROUNDING_FLOOR, Terms
from ncfista_cli.core.settings import Defaults
from ncfista_cli.core.vectors import Dense
from ncfista_cli.linalg.eigen import spectrum_ends
from ncfista_cli.linalg.hessian import LARGEST_FACTORISED
from ncfista_cli.problems.base import Evaluated, stored_array
from ncfista_cli.problems.regression.design import Design
from ncfista_cli.problems.regression.hessian import Gram, Use, gram_of, positive_diagonal, prefers_whole_gram
from ncfista_cli.problems.regression.losses import Loss
from ncfista_cli.problems.regression.newton_step import newton_solver
from ncfista_cli.problems.regression.penalty import Family, Penalty
from ncfista_cli.problems.regression.samples import Samples, standardised, weighted_squares, weighted_sums
from ncfista_cli.problems.suboptimality import NewtonProblem
from ncfista_cli.prox import Product, Zero

# The share of the loss of a constant fit below which a gain means nothing.
_EXACT_FIT = 1e-10
_MOST_INTERCEPT_STEPS = 6


@dataclass(frozen=True)
class Model:
    """A regression in the user's units. `samples.y` holds the targets in the form that the loss takes."""

    samples: Samples
    loss: Loss
    penalty: Penalty
    has_intercept: bool = False
    standardize: bool = False
    # The datasets that say what the numbers of a solution mean, such as `classes` and `feature_names`.
    labels: Solution = dataclasses.field(default_factory=dict)
    # Its y holds the labels themselves.
    test: Samples | None = None
    # With `weight: auto`, `penalty` is this at the weight 1 until one is chosen.
    family: Family | None = None

    @property
    def is_from_table(self) -> bool:
        return "encoding" in self.labels


class Regression(NewtonProblem):
    defaults = Defaults(tol=1e-8)
    least_value = 0.0

    def __init__(self, model: Model) -> None:
        X, self.weights = model.samples.X, model.samples.weights
        self.scaling = None
        if model.standardize:
            X, self.scaling = standardised(model.samples, model.has_intercept, model.is_from_table)
        self.design = Design(X, model.has_intercept, math.prod(model.samples.y.shape[1:]))
        self._adopt(model)

    def _adopt(self, model: Model) -> None:
        design, terms = self.design, model.penalty
        if self.scaling is not None:
            terms = terms.with_bounds_times(np.repeat(self.scaling.scales, design.outputs))
        self.model, self.y, self.loss, self.terms = model, model.samples.y, model.loss, terms
        self._latest: Dense | None = None
        self._gram: Gram | None = None
        self.coefficient_shape = (design.features, *self.y.shape[1:])
        blocks: list[Any] = [(self.coefficient_shape, terms.h)]
        if design.has_intercept:
            blocks.append((design.outputs, Zero()))
        super().__init__((design.size,), Product(blocks) if design.size > design.features else terms.h)

    def replaced(self, **changes: Any) -> "Regression":
        """With another `loss`, `penalty` or targets. The columns are shared, and not standardised again."""
        other = copy.copy(self)
        vars(other).pop("curvature_bounds", None)
        other._adopt(dataclasses.replace(self.model, **changes))
        return other

    def on_samples(self, samples: Samples) -> "Regression":
        """The same model for other samples, which alone then decide the standardisation."""
        return Regression(dataclasses.replace(self.model, samples=samples, test=None))

    def weighted(self, by_sample: Array, power: float = 1.0) -> Array:
        if self.weights is None:
            return by_sample
        return (by_sample.T * (self.weights if power == 1.0 else self.weights**power)).T

    def linear_image(self, z: Array) -> Array:
        return self.design.forward(z)

    def predictions(self, z: Dense) -> Array:
        return self.model.samples.with_offset(self.image(z))

    def value(self, z: Dense) -> float:
        value = self.model.samples.mean(self.loss.values(self.predictions(z), self.y))
        return value + self.terms.smooth_value(z.z[: self.design.coefficients])

    def gradient(self, z: Dense) -> Dense:
        slopes = self.weighted(self.loss.slopes(self.predictions(z), self.y))
        gradient = self.design.adjoint(slopes / self.design.samples)
        if concave := self.terms.concave:
            support = (z.z[: self.design.coefficients] != 0.0).nonzero()[0]
            gradient[support] += concave.restricted(support).smooth_gradient(z.z[support])
        return Dense(gradient)

    def evaluated(self, z: Array) -> Dense:
        """With f and ∇f from z and the data alone. The latest such point is kept, for the final check."""
        if self._latest is None or not np.array_equal(self._latest.z, z):
            point = Dense(z.copy())
            point.f, point.gradient = self.value(point), self.gradient(point)
            self._latest = point
        return copy.copy(self._latest)

    def evaluate_afresh(self, z: Array) -> tuple[float, Array]:
        point = self.evaluated(z)
        assert point.f is not None and isinstance(point.gradient, Dense)
        return point.f, point.gradient.z

    def sizes_of_terms(self, at: Evaluated, goal: Goal) -> Terms:
        """The gradient in a coefficient is its column times the slopes of the loss."""
        design, loss, z = self.design, self.loss, self.design.by_feature(at.z)
        is_involved = ((at.z != 0.0) | (at.imbalance.entries != 0.0)).reshape(len(z), -1).any(axis=1)
        involved = is_involved[: design.features].nonzero()[0]
        if not is_sparse(design.X) and 8 * len(involved) > design.features:
            involved = np.arange(design.features)  # Quicker than gathering so many.
        columns, lengths = design.columns(involved), np.zeros(len(z))
        lengths[design.features :] = math.sqrt(design.samples)
        lengths[involved] = np.sqrt(weighted_squares(columns, self.weights))
        deviations, predictions = lengths.copy(), self.predictions(self.evaluated(at.z))
        if design.has_intercept:
            # The intercept takes up a column's mean, so only its deviations from the mean tell.
            offsets = weighted_sums(columns, self.weights) ** 2 / design.samples
            deviations[involved] = np.sqrt(np.maximum(lengths[involved] ** 2 - offsets, 0.0))

        def size(by_sample: Array) -> float:
            return norm(self.weighted(by_sample, 0.5)) / math.sqrt(design.outputs)

        slopes = size(loss.slopes(predictions, self.y))
        slopes += DATA_FLOOR * size(loss.slopes(self._constant_predictions(), self.y))
        deviations, lengths = np.repeat(deviations, design.outputs), np.repeat(lengths, design.outputs)
        # The size of the terms of the predictions, whose rounding errors reach every slope.
        terms, count = inner(lengths, np.abs(at.z)), design.coefficients
        if (offset := self.model.samples.offset) is not None:
            terms += size(offset)
        if self.h.spreads_rounding:
            # Such a prox leaves each coefficient with the rounding error of the largest.
            terms += norm(deviations[:count]) * float(np.abs(at.z[:count]).max())
        if loss.has_log_link:
            # An error in a prediction is then a relative error in a count.
            terms *= size(self.y) / math.sqrt(design.samples)
        gross = lengths * (terms / design.outputs + size(self.y)) / design.samples
        if self.h.spreads_rounding:
            gross += gross[:count].mean()  # Its multiplier carries the error of each slope to all.
        return Terms.of(deviations * slopes / design.samples + 0.3 * ROUNDING_FLOOR * gross, gross)

    def _constant_fit(self) -> float | Array:
        if (offset := self.model.samples.offset) is None:
            return self.loss.constant_fit(self.y, self.weights)
        return self.loss.constant_beside(offset, self.y, self.weights)

    def _constant_predictions(self) -> Array:
        return self.model.samples.with_offset(np.full(self.y.shape, self._constant_fit()))

    @property
    def is_convex(self) -> bool:
        return self.loss.is_convex and self.terms.concave is None

    def tangent(self, z: Array) -> tuple[float, Array] | None:
        """With the intercept refitted by Newton steps, since the dual problem needs its slope to be zero."""
        if not self.design.has_intercept:
            return self.evaluate_afresh(z)
        u, count = self.predictions(self.evaluated(z)), self.design.samples
        for _ in range(_MOST_INTERCEPT_STEPS):
            slopes = self.weighted(self.loss.slopes(u, self.y)).reshape(count, -1)
            curvatures = self.loss.damped_curvatures(u, self.y, EPS).reshape(count, -1)
            hessian = np.diag(self.weighted(curvatures).sum(axis=0))
            if self.design.outputs > 1:
                hessian -= curvatures.T @ self.weighted(curvatures)
            if not np.isfinite(hessian).all():
                break
            step = np.linalg.lstsq(hessian, slopes.sum(axis=0), rcond=1e-12)[0]
            is_balanced = norm(slopes.sum(axis=0)) <= 1e-13 * np.abs(slopes).sum()
            if is_balanced or norm(step) <= 4.0 * EPS * np.abs(u).max():
                gradient = self.design.adjoint(slopes.reshape(u.shape) / count)
                gradient[self.design.coefficients :] = 0.0
                return self.model.samples.mean(self.loss.values(u, self.y)), gradient
            u = u - step
        return None

    def whole_gram(self) -> Gram | None:
        """The Hessian of least squares on few features, with any ridge. It is the same at every point."""
        if self._gram is None and self.loss.is_quadratic and prefers_whole_gram(self.design.X):
            weights = self.weighted(np.ones(len(self.y))) / len(self.y)
            self._gram = gram_of(self.design.X, weights, self.design.has_intercept, self.terms.ridge)
        return self._gram

    def newton_solver(self, z: Array, face: Indices, rows: Matrix) -> Callable[[Array], Array]:
        design, entries = self.design, face[face < self.design.coefficients]
        if not len(entries):
            return np.zeros_like
        curvatures = self.loss.damped_curvatures(self.predictions(self.evaluated(z)), self.y, EPS)
        weights = self.weighted(curvatures) / len(self.y)
        gram = self.whole_gram()
        if gram is None and design.prefers_all_columns(entries):
            gram = gram_of(design.X, weights, design.has_intercept, self.terms.ridge)
        use, ridge = Use.for_many_solves(len(entries)), at_entries(self.terms.ridge, entries)
        hessian = design.hessian(entries, weights, ridge, use) if gram is None else gram.restricted(entries)
        return newton_solver(design, hessian, entries, weights, ridge, rows)

    def objective_noise(self, z: Array) -> float:
        return _EXACT_FIT * self.model.samples.mean(self.loss.values(self._constant_predictions(), self.y))

    def column_curvatures(self) -> Array:
        """About the diagonal of the loss's Hessian, with the intercept following the coefficients."""
        design, constant = self.design, self._constant_predictions()
        squares = weighted_squares(design.X, self.weights) / design.samples
        means = weighted_sums(design.X, self.weights) / design.samples
        variances = squares - means**2 if design.has_intercept else squares
        sizes: Array = np.append(positive_diagonal(variances, 100.0 * EPS * squares, 0.0), 1.0)
        curvature = float(self.loss.majorants(constant, self.y).mean())
        return np.repeat(curvature * sizes, design.outputs)[: design.size]

    def may_be_saddle(self, z: Dense) -> bool:
        """Under a convex loss, descent ends at a saddle only by symmetry, as with twin columns."""
        if not self.loss.is_convex:
            return True
        if self.terms.concave is None:
            return False
        sizes = np.abs(z.z[: self.design.coefficients])
        sizes = np.sort(sizes[(sizes > 0.0) & (self.terms.concave.derivative(sizes) > 0.0)])
        return bool((np.diff(sizes) <= 1e-6 * sizes[1:]).any())

    def quadratic_form(self, d: Dense) -> float | None:
        if not self.loss.is_quadratic or self.terms.concave:
            return None
        return inner(self.image(d), self.weighted(self.image(d))) / self.design.samples

    def curvature_pair(self) -> tuple[float, float] | None:
        if math.isinf(self.loss.curvature_range[0]):
            return None
        design = self.design if self.design.outputs == 1 else Design(self.design.X, self.design.has_intercept)

        def forward(block: Array) -> Array:
            return self.weighted(design.forward(block), 0.5)

        def adjoint(block: Array) -> Array:
            return design.adjoint(self.weighted(block, 0.5))

        if design.size <= design.samples:
            largest = spectrum_ends(lambda block: adjoint(forward(block)), design.size)[1]
        else:
            largest = spectrum_ends(lambda block: forward(adjoint(block)), design.samples)[1]
        upper, lower = (bound * largest / design.samples for bound in self.loss.curvature_range)
        return upper, lower + (self.terms.concave.concavity if self.terms.concave else 0.0)

    def _with_fitted_intercept(self, z: Array) -> Dense:
        z, design = self.feasible(z).z, self.design
        if design.has_intercept:
            z[design.coefficients :] = 0.0
            mean = np.average(design.forward(z), axis=0, weights=self.weights)
            z[design.coefficients :] = self._constant_fit() - mean
        return Dense(z)

    def null_model(self) -> Dense:
        return self._with_fitted_intercept(np.zeros(self.shape))

    def start(self, paper: bool, rng: np.random.Generator) -> Dense:
        return super().start(paper, rng) if paper else self.null_model()

    def random_start(self, rng: np.random.Generator) -> Dense:
        """Random coefficients whose predictions are about as large as the targets."""
        z = rng.standard_normal(self.shape)
        z[self.design.coefficients :] = 0.0
        size = norm(self.design.forward(z))
        wanted = math.sqrt(len(self.y)) if self.loss.has_log_link else norm(self.y)
        return self._with_fitted_intercept(z * ((wanted or 1.0) / size if size else 1.0))

    def _split(self, z: Array) -> tuple[Array, Array]:
        z = self.design.by_feature(z)
        return z[: self.design.features], z[-1] if self.design.has_intercept else np.zeros(z.shape[1:])

    def pack(self, z: Array) -> Solution:
        coefficients, intercept = self._split(z)
        exact = {}
        if self.scaling is not None:
            # Rounding on the way back would break the ties and the contacts that make a point stationary.
            exact["standardized"] = self.design.by_feature(z)
            coefficients, intercept = self.scaling.plain(coefficients, intercept)
            for given, scaled in zip(self.model.penalty.bounds or (), self.terms.bounds or (), strict=True):
                touches = z[: len(scaled)] == scaled
                coefficients = np.where(touches, given, coefficients.ravel()).reshape(coefficients.shape)
        return {"z": coefficients, "intercept": np.asarray(intercept)} | exact | self.model.labels

    def unpack(self, solution: Solution) -> Array:
        z, intercept = stored_array(solution, "z", self.coefficient_shape), np.zeros(self.y.shape[1:])
        if self.design.has_intercept and "intercept" in solution:
            intercept = stored_array(solution, "intercept", intercept.shape)
        if (order := self._order_in(solution, "feature_names")) is not None:
            z = z[order]
        if (order := self._order_in(solution, "classes")) is not None:
            z, intercept = (-z, -intercept) if z.ndim == 1 else (z[:, order], intercept[order])
        if self.scaling is not None:
            if (exact := self._exact_form(solution, z, intercept)) is not None:
                return exact
            z, intercept = self.scaling.standard(z, intercept)
        return np.append(z, intercept) if self.design.has_intercept else z.ravel()

    def _order_in(self, solution: Solution, key: str) -> Indices | None:
        """Where our names stand in the solution, if it has the same ones in another order."""
        ours, theirs = self.model.labels.get(key), solution.get(key)
        if ours is None or theirs is None or np.array_equal(ours, theirs):
            return None
        places = {name: k for k, name in enumerate(theirs.tolist())}
        is_permuted = len(places) == len(ours) == len(theirs) and places.keys() == set(ours.tolist())
        return np.array([places[name] for name in ours.tolist()]) if is_permuted else None

    def _exact_form(self, solution: Solution, z: Array, intercept: Array) -> Array | None:
        """The stored standardised point, if it is this one up to rounding."""
        assert self.scaling is not None
        exact = np.asarray(solution.get("standardized", ()), np.float64).ravel()
        if exact.shape != self.shape:
            return None
        own, own_intercept = self.scaling.plain(*self._split(exact))
        gross = np.abs(intercept) + np.abs(self.scaling.offsets) @ np.abs(z)
        is_same = (
            np.allclose(own, z, 1e3 * EPS, 0.0)
            and (abs(own_intercept - intercept) <= 1e3 * EPS * gross).all()
        )
        return exact if is_same else None

    def sizes(self) -> dict[str, int]:
        classes = {"classes": len(self.model.labels["classes"])} if self.loss.classifies else {}
        return super().sizes() | {"samples": self.design.samples, "features": self.design.features} | classes

    def workspace_bytes(self) -> int:
        design, X = self.design, self.design.X
        vectors = super().workspace_bytes() + 8 * 24 * self.y.size
        if self.terms.entrywise is None:
            return int(vectors + 24 * min(design.coefficients, LARGEST_FACTORISED) ** 2)
        if is_sparse(X) and not is_spread(X):
            return int(vectors + 3 * (X.data.nbytes + X.indices.nbytes))
        # An l1 solution has at most as many nonzeros as there are samples.
        columns = min(design.features, 2 * design.samples)
        largest = min(columns * design.outputs, LARGEST_FACTORISED)
        return int(vectors + 16 * design.samples * columns * (not is_spread(X)) + 24 * largest**2)
