"""The keys of `nmf`."""

from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from ncfista_cli.arrays import describe
from ncfista_cli.core.method import Method, Task
from ncfista_cli.errors import InputError
from ncfista_cli.problems.nmf import auto
from ncfista_cli.problems.nmf.fitted import FittedNmf
from ncfista_cli.problems.nmf.incomplete import factorisation
from ncfista_cli.problems.nmf.penalty import Penalty
from ncfista_cli.problems.nmf.problem import Nmf
from ncfista_cli.problems.spec import Evidence, ProblemSpec, Starter, main_matrix
from ncfista_cli.specs.base import Count
from ncfista_cli.specs.penalties import NmfPenaltySpec
from ncfista_cli.specs.references import ArrayRef

if TYPE_CHECKING:
    from ncfista_cli.data.convert.contents import Arrays
    from ncfista_cli.data.inputs import Inputs


class NmfSpec(ProblemSpec):
    """½ ‖X − VW‖² over V ≥ 0 and W ≥ 0, with any penalty on both."""

    fitted_class = FittedNmf
    spread_keys = ("problem.X",)

    X: ArrayRef = Field(description="the nonnegative matrix, dense or sparse; missing entries are left out")
    rank: Count = Field(description="the number of columns of V and of rows of W")
    penalty: NmfPenaltySpec | None = Field(None, description="l1 or elastic_net with a weight, on V and W")

    def build(self, inputs: "Inputs") -> Nmf:
        table = inputs.labelled_matrix(self.X, "problem.X", nonnegative=True, allow_missing=True)
        X = table.values
        if self.rank > min(X.shape):
            raise InputError(
                f"problem.rank is {self.rank}, but problem.X is {describe(X.shape)}, "
                f"so the rank must be at most {min(X.shape)}"
            )
        problem = factorisation(X, self.rank, Penalty(*self.penalty.weights()) if self.penalty else Penalty())
        if problem.sizes().get("missing") == X.shape[0] * X.shape[1]:
            raise InputError("problem.X: every entry is missing")
        names = {"row_ids": table.row_names, "col_ids": table.col_names}
        problem.names = {key: ids for key, ids in names.items() if ids is not None}
        return problem

    def auto_method(self, task: Task) -> Method[Any]:
        return auto.choose(task)

    @classmethod
    def starter_for(cls, arrays: "Arrays") -> Starter | None:
        X = main_matrix(arrays)
        if X is None or not (X.is_nonnegative or arrays.is_asked):
            return None
        shape = X.shape
        if arrays.is_asked:
            shape = arrays.inputs.labelled_matrix(
                X.ref, "X", nonnegative=True, allow_missing=True
            ).values.shape
        return Starter(
            {"X": X, "rank": max(1, min(10, min(shape) // 2))},
            Evidence.VALUES,
            comments={"rank": "the number of components; adjust it"},
        )

    @classmethod
    def generate(
        cls, rng: np.random.Generator, l: int = 200, n: int = 100, rank: int = 5, noise: float = 0.1
    ) -> dict[str, Any]:
        """An l × n product of half-empty nonnegative factors, with uniform noise."""
        V, W = (np.maximum(rng.standard_normal(shape), 0.0) for shape in ((l, rank), (rank, n)))
        return {"X": V @ W + noise * rng.random((l, n)), "rank": rank}
