"""The penalty of a regression, in the forms that the final check and the strategies take."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ncfista_cli.arrays import Array
from ncfista_cli.errors import InputError
from ncfista_cli.prox import L1, L1Box, Regularizer
from ncfista_cli.prox.concave import ConcavePenalty
from ncfista_cli.prox.entrywise import Entrywise, Ridge
from ncfista_cli.prox.groups import GroupL1, groupwise_form
from ncfista_cli.prox.groupwise import Groupwise
from ncfista_cli.prox.separable import ElasticNetBox


@dataclass(frozen=True)
class Penalty:
    """What acts on the coefficients: h, and for a concave penalty the smooth rest that goes to f."""

    h: Regularizer
    # The same penalty, if it is one that the working-set method knows.
    entrywise: Entrywise | None = None

    @property
    def concave(self) -> ConcavePenalty | None:
        return None if self.entrywise is None else self.entrywise.concave

    @property
    def ridge(self) -> Ridge:
        return 0.0 if self.entrywise is None else self.entrywise.ridge

    @property
    def bounds(self) -> tuple[Array, Array] | None:
        return None if self.entrywise is None else self.entrywise.bounds

    def smooth_value(self, coefficients: Array) -> float:
        if self.concave is None:
            return 0.0
        support = np.flatnonzero(coefficients != 0.0)
        return self.concave.restricted(support).smooth_value(coefficients[support])

    def with_factors(self, factors: Array, shape: tuple[int, ...]) -> "Penalty":
        """With the weight of each coefficient multiplied by its factor."""
        form = self.entrywise
        assert form is not None
        weight, ridge = form.weight * factors, form.ridge * factors if form.ridge else 0.0
        concave = form.concave and form.concave.heavier(factors)
        h: Regularizer
        if isinstance(form, Groupwise):
            _, firsts, labels = np.unique(form.labels, return_index=True, return_inverse=True)
            if (weight != weight[firsts][labels]).any():
                raise InputError("problem.penalty.factors: the features of one group must have one factor")
            h = GroupL1(labels, weight[firsts])
            return Penalty(h, groupwise_form(h, len(weight)))
        if form.ridge:
            h = ElasticNetBox(weight, np.reshape(ridge, shape))
        else:
            h = L1Box(weight, *form.bounds) if form.bounds else L1(weight)
        return Penalty(h, Entrywise(weight, ridge, form.bounds, concave))

    def with_bounds_times(self, scales: Array) -> "Penalty":
        if self.entrywise is None or self.bounds is None:
            return self
        bounds = self.bounds[0] * scales, self.bounds[1] * scales
        return Penalty(
            L1Box(self.entrywise.weight, *bounds), dataclasses.replace(self.entrywise, bounds=bounds)
        )


# A penalty whose weight is open.
Family = Callable[[float], Penalty]
