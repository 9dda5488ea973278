"""The keys of `qp_simplex`, which `qp_spectraplex` shares."""

from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from ncfista_cli.arrays import Array, Matrix, densified, describe, is_sparse
from ncfista_cli.core.method import Method, Task
from ncfista_cli.data.arrays.by_name import ByName
from ncfista_cli.errors import InputError
from ncfista_cli.problems.simplex import auto
from ncfista_cli.problems.simplex.problem import QpSimplex
from ncfista_cli.problems.simplex.signed_spectrum import calibrated_instance
from ncfista_cli.problems.simplex.signed_squares import SignedSquares
from ncfista_cli.problems.spec import ProblemSpec, Starter, named, require_shape
from ncfista_cli.specs.references import ArrayRef

if TYPE_CHECKING:
    from ncfista_cli.data.convert.contents import ArrayInfo, Arrays
    from ncfista_cli.data.inputs import Inputs


class SignedSquaresSpec(ProblemSpec):
    A: ArrayRef = Field(description="the operator of the convex term")
    b: ArrayRef = Field(description="the target of A")
    B: ArrayRef = Field(description="the operator of the concave term")
    D: ArrayRef = Field(description="the scaling of B: its diagonal, or a matrix")
    alpha1: ArrayRef = Field(description="the weight of the concave term, at least 0")
    alpha2: ArrayRef = Field(description="the weight of the convex term, at least 0")

    @classmethod
    def _starter(cls, arrays: "dict[str, ArrayInfo]", is_stack: bool) -> Starter | None:
        if not arrays.keys() >= {"A", "b", "B", "D"} or (len(arrays["A"].shape) == 3) != is_stack:
            return None
        weights: dict[str, Any] = {"alpha1": 1, "alpha2": 1, **named(arrays, "alpha1", "alpha2")}
        return Starter(named(arrays, *"AbBD") | weights)

    def squares(self, inputs: "Inputs", A: Matrix, B: Matrix, rows: tuple[Any, Any]) -> SignedSquares:
        """`rows` are the names of the rows of A and of B, or None."""
        if A.shape[1] != B.shape[1]:
            raise InputError(
                f"problem.A ({describe(A.shape)}) and problem.B ({describe(B.shape)}) must have the same "
                "number of columns; if one is stored transposed, add `transpose: true` to its reference"
            )
        b = inputs.aligned(inputs.labelled_vector(self.b, "problem.b"), "problem.b", rows[0], "row").values
        require_shape("problem.b", b.shape, A.shape[:1], f"problem.A has {A.shape[0]} rows")
        D = ByName(inputs, rows[1], "row").ordered(inputs.labelled_array(self.D, "problem.D"), "problem.D")
        B, diagonal = _scaled(D.values, B)
        weights = {key: inputs.scalar(getattr(self, key), f"problem.{key}") for key in ("alpha1", "alpha2")}
        for key, weight in weights.items():
            if weight < 0.0:
                raise InputError(f"problem.{key} is {weight:g}, but it must be at least 0")
        return SignedSquares(A, b, B, diagonal, **weights)


def _scaled(D: Matrix, B: Matrix) -> tuple[Matrix, Array]:
    count = B.shape[0]
    if D.shape in {(count,), (count, 1), (1, count)} or (D.shape == () and count == 1):
        return B, densified(D).reshape(count)
    if D.shape != (count, count):
        raise InputError(
            f"problem.D has shape {describe(D.shape)}, but problem.B has {count} rows, "
            f"so it must be a diagonal of {count} entries or a {count} × {count} matrix"
        )
    diagonal = np.array(D.diagonal())
    if (D.count_nonzero() if is_sparse(D) else np.count_nonzero(D)) == np.count_nonzero(diagonal):
        return B, diagonal
    return D @ B, np.ones(count)


class QpSimplexSpec(SignedSquaresSpec):
    """α₂/2 ‖Az − b‖² − α₁/2 ‖DBz‖² on the unit simplex."""

    def build(self, inputs: "Inputs") -> QpSimplex:
        A, B = inputs.labelled_matrix(self.A, "problem.A"), inputs.labelled_matrix(self.B, "problem.B")
        B = inputs.aligned(B, "problem.B", A.col_names, "variable", axis=1)
        problem = QpSimplex(self.squares(inputs, A.values, B.values, (A.row_names, B.row_names)))
        problem.names = B.col_names if A.col_names is None else A.col_names
        return problem

    def auto_method(self, task: Task) -> Method[Any]:
        return auto.choose(task)

    @classmethod
    def starter_for(cls, arrays: "Arrays") -> Starter | None:
        return cls._starter(arrays, is_stack=False)

    @classmethod
    def generate(
        cls, rng: np.random.Generator, l: int = 20, n: int = 1200, M: float = 2.0**24, m: float = 2.0**16
    ) -> dict[str, Any]:
        return calibrated_instance(
            rng, rng.random((l, n)), rng.random((n, n)), lambda *parts: np.vstack(parts), (M, m)
        )
