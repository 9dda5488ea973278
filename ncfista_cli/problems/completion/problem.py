"""Problem (59): f is the misfit plus the smooth part of the penalty, h a nuclear norm and a ball."""

import copy
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ncfista_cli.arrays import Array, Indices, Mask, describe, inner, is_spread, norm
from ncfista_cli.core.problem import LEAST_NORM, UPPER_BOUND, Certificate, Goal, Solution
from ncfista_cli.core.relative import Terms
from ncfista_cli.core.settings import Defaults
from ncfista_cli.core.status import Halt, Status
from ncfista_cli.errors import InputError
from ncfista_cli.linalg.dense import svd
from ncfista_cli.linalg.low_rank import Triplets, dense_triplets_above, product_svd
from ncfista_cli.linalg.spread import changed, remembered
from ncfista_cli.linalg.spread_pattern import pattern_of
from ncfista_cli.problems.base import PosedProblem, stored_array
from ncfista_cli.problems.completion.baseline import fit_baseline
from ncfista_cli.problems.completion.misfit import targets_on
from ncfista_cli.problems.completion.scaling import ColumnScales
from ncfista_cli.problems.completion.stationarity import normal_block, normal_residual, tangent_residual
from ncfista_cli.problems.completion.vectors import Composite, Term
from ncfista_cli.prox.concave import ConcavePenalty

_ON_SPHERE = 1.0 - 1e-12
# The residual is measured against the data, but at most so many misfits, or this share of the data.
_MISFITS, _EXACT_FIT = 200.0, 1e-3
# A quick check of a point whose relative residual is above this anyway settles for a bound on the rest.
_FAR = 1e-3
# Factors with more numbers than this are no longer a low-rank matrix that can be worked with.
_MOST_FACTOR_ENTRIES = 50_000_000


@dataclass(frozen=True)
class Ratings:
    """Entries by index. In a test set, −1 marks an id that training never saw."""

    rows: Indices
    cols: Indices
    values: Array

    def selected(self, kept: Mask) -> "Ratings":
        return Ratings(*(remembered(part[kept]) for part in (self.rows, self.cols, self.values)))


class Completion(PosedProblem[Composite]):
    defaults = Defaults(tol=5e-4, A0=2.0, m0=0.5, nc_pair=(1.0, 1.0))

    def __init__(
        self,
        observed: Ratings,
        ids: tuple[NDArray[Any], NDArray[Any]],
        concave: ConcavePenalty,
        radius: float | None = None,
        center: str = "none",
        test: Ratings | None = None,
        scale: str = "none",
        clip: bool = True,
    ) -> None:
        self.shape = (len(ids[0]), len(ids[1]))
        self.pattern = pattern_of(observed.rows, observed.cols, self.shape)
        self.holds_long_sums = self.pattern.fits_dense
        self.ids, self.concave, self.test = ids, concave, test
        self.center, self.scale, self.clip, self._given_radius = center, scale, clip, radius
        self.value_range = np.array([observed.values.min(), observed.values.max()])
        self.observed, self.targets, self.scales = observed, observed.values, None
        if scale == "columns":
            self.scales = ColumnScales.fit(observed.cols, observed.values, self.shape[1], center != "none")
            # A bias of a row would add unlike quantities, so the columns' own means are all the baseline.
            self.targets, center = (
                remembered(changed(self.scales.scaled, observed.cols, observed.values)),
                "none",
            )
        self.baseline = fit_baseline(self.pattern, self.targets, center)
        if center != "none":
            self.targets = remembered(
                changed(self.baseline.removed_from, observed.rows, observed.cols, observed.values)
            )
        self.data = targets_on(self.pattern, self.targets)
        missing = self.pattern.entry_count - len(self.targets)
        largest = float(max(self.targets.max(), -self.targets.min()))
        filled = math.sqrt(norm(self.targets) ** 2 + missing * largest**2)
        self.radius = radius or (filled if clip else math.inf)
        self.most_rank = min(*self.shape, _MOST_FACTOR_ENTRIES // sum(self.shape))

    def penalised(self, concave: ConcavePenalty) -> "Completion":
        """The same data with another penalty."""
        other = copy.copy(self)
        other.concave = concave
        vars(other).pop("curvature_bounds", None)
        return other

    def trained_on(self, part: Ratings) -> "Completion":
        """The problem on some of the entries. Its baseline and its scales know no others."""
        radius = self._given_radius
        return Completion(part, self.ids, self.concave, radius, self.center, None, self.scale, self.clip)

    def value(self, z: Composite) -> float:
        return 0.5 * norm(z.on_pattern() - self.targets) ** 2 + self.concave.smooth_value(z.svd().values)

    def gradient(self, z: Composite) -> Composite:
        left, values, right = z.svd()
        # The smooth part is flat at 0, so its gradient lives on the singular vectors of z alone.
        smooth = Term(left, self.concave.smooth_gradient(values), right)
        return Composite(self.pattern, [(1.0, smooth)], sparse=z.on_pattern() - self.targets)

    def penalty(self, z: Composite) -> float:
        return self.concave.slope * float(z.svd().values.sum())

    def prox(self, w: Composite, step: float) -> Composite:
        level, guess = step * self.concave.slope, w.leading_subspaces()
        is_narrow = w.dense is None and 24 * (w.width + 16) < min(self.shape)
        found = None
        if is_narrow or not self.pattern.fits_dense:
            most = min(self.shape) // 12 if self.pattern.fits_dense else self.most_rank
            found = w.operator().triplets_above(level, guess, most, 1e-13)
            if len(found.values) >= most and most < min(self.shape):
                found = None
        if found is None:
            if not self.pattern.fits_dense:
                raise Halt(
                    Status.STALLED, f"a step would have rank above {self.most_rank}; raise the penalty"
                )
            found = dense_triplets_above(w.array(), level, guess)
        return self.in_ball(found._replace(values=found.values - level))

    def in_ball(self, point: Triplets) -> Composite:
        length = norm(point.values)
        if length > self.radius:
            point = point._replace(values=point.values * (self.radius / length)).above(0.0)
        return Composite.of(self.pattern, point)

    def start(self, paper: bool, rng: np.random.Generator) -> Composite:
        if not paper:
            return self.in_ball(product_svd(np.zeros((self.shape[0], 0)), np.zeros((self.shape[1], 0))))
        if not self.pattern.fits_dense:
            raise InputError(
                f"`start: paper` is a dense random {describe(self.shape)} matrix, which is too large "
                "or would have to be spread; use `start: default`"
            )
        gaussian = rng.standard_normal(self.shape)
        return Composite(self.pattern, [], gaussian * min(1.0, self.radius / norm(gaussian)))

    def curvature_pair(self) -> tuple[float, float]:
        lower = 2.0 * self.concave.concavity
        return max(1.0, lower), lower  # (60)

    def export(self, z: Composite) -> Solution:
        left, values, right = z.svd()
        return {
            "U": left,
            "s": values,
            "Vt": right.T,
            "row_ids": self.ids[0],
            "col_ids": self.ids[1],
            "mean": np.asarray(self.baseline.mean),
            "row_bias": self.baseline.row_bias,
            "col_bias": self.baseline.col_bias,
            "value_range": self.value_range,
            **({} if self.clip else {"clip": np.asarray(0)}),
            **(self.scales.arrays() if self.scales else {}),
        }

    def _stored_point(self, solution: Solution) -> Triplets:
        """The SVD of what is stored, whether or not the stored factors are orthonormal."""
        values = stored_array(solution, "s").ravel()
        left = stored_array(solution, "U", (self.shape[0], len(values)))
        right = stored_array(solution, "Vt", (len(values), self.shape[1])).T
        for name, ids in zip(("row_ids", "col_ids"), self.ids, strict=True):
            if name in solution and not np.array_equal(solution[name], ids):
                raise InputError(f"the stored point has other {name} than problem.observed")
        return product_svd(left * values, right)

    def restore(self, solution: Solution) -> Composite:
        if "z" not in solution:
            return self.in_ball(self._stored_point(solution))
        left, values, right = svd(stored_array(solution, "z", self.shape))
        return self.in_ball(Triplets(left, values, right.T).above(1e-13 * values[0]))

    def certify(self, solution: Solution, goal: Goal) -> Certificate:
        point = self._stored_point(solution)
        fit = self.data.misfit(point.left * point.values, point.right)
        errors, along = fit.errors, (fit.left_slope, fit.right_slope / point.values)
        objective = 0.5 * inner(errors, errors) + float(self.concave.value(point.values).sum())
        misfit, length = self.pattern.matrix(errors), norm(point.values)
        on_sphere = length > 0.0 and length >= _ON_SPHERE * self.radius
        tangent = tangent_residual(along, point, self.concave.derivative(point.values), on_sphere)
        violation = max(length - self.radius, 0.0) / (self.radius or 1.0)
        data = norm(self.targets)
        # Under a light penalty any close fit has a residual that is small beside the data.
        size = min(data, _MISFITS * norm(errors) + _EXACT_FIT * data)
        is_hopeless = goal == Goal() and tangent > _FAR * size
        normal, is_exact = normal_residual(
            normal_block(misfit, along, point), self.concave.slope, tangent, is_hopeless
        )
        residual = math.hypot(tangent, normal)
        relative = residual / (size + residual) if residual else 0.0
        kind = LEAST_NORM if is_exact else UPPER_BOUND
        return Certificate(objective, residual, violation, kind, relative, Terms.of(size, data).noise)

    def random_vector(self, rng: np.random.Generator) -> Composite:
        left, right = (rng.standard_normal((size, min(3, *self.shape))) for size in self.shape)
        return Composite.of(self.pattern, product_svd(left, right))

    def constants(self) -> list[object]:
        return [self.pattern]

    def sizes(self) -> dict[str, int]:
        sizes = {"rows": self.shape[0], "columns": self.shape[1], "observed": len(self.targets)}
        return sizes if self.test is None else sizes | {"test entries": len(self.test.values)}

    def workspace_bytes(self) -> int:
        dense = 4 * self.pattern.entry_count if self.pattern.fits_dense else 0
        # The rank is not known beforehand; this allows for 20, with the memory of L-BFGS.
        entries = 0 if is_spread(self.targets) else len(self.targets)
        return 8 * (8 * entries + 40 * 20 * sum(self.shape) + dense)
