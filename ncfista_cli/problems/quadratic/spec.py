"""The keys of `quadratic`."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ncfista_cli.arrays import Matrix, describe, is_sparse
from ncfista_cli.core.method import Method, Task
from ncfista_cli.data.arrays.by_name import ByName
from ncfista_cli.errors import InputError
from ncfista_cli.problems.constraint_rows import Block
from ncfista_cli.problems.quadratic import auto
from ncfista_cli.problems.quadratic.fitted import FittedQuadratic
from ncfista_cli.problems.quadratic.problem import Quadratic
from ncfista_cli.problems.spec import ConstrainableSpec, Starter, named, require_shape
from ncfista_cli.prox import Box, Zero
from ncfista_cli.specs.references import ArrayRef
from ncfista_cli.specs.regularizers import AnyRegularizer

if TYPE_CHECKING:
    from ncfista_cli.data.convert.contents import Arrays
    from ncfista_cli.data.inputs import Inputs


def _symmetrised(Q: Matrix) -> Matrix:
    from scipy import sparse

    upper, lower = (
        (sparse.triu(Q, 1), sparse.tril(Q, -1)) if is_sparse(Q) else (np.triu(Q, 1), np.tril(Q, -1))
    )
    if abs(upper).sum() and abs(lower).sum():
        raise InputError("problem.Q has entries on both sides of its diagonal; remove `triangular: true`")
    whole = Q + upper.T + lower.T
    return sparse.csr_array(whole) if is_sparse(Q) else whole


class QuadraticSpec(ConstrainableSpec):
    """½ zᵀQz + cᵀz + constant + h(z), for any square Q and any h."""

    fitted_class = FittedQuadratic

    Q: ArrayRef | None = Field(
        None, description="a square matrix, dense or sparse; only its symmetric part matters"
    )
    triangular: bool = Field(False, description="Q holds one triangle of a symmetric matrix, as in OSQP")
    c: ArrayRef | None = Field(None, description="the linear term; zero if absent")
    constant: ArrayRef | None = Field(None, description="added to the objective")
    h: AnyRegularizer | None = Field(None, description="the constraint or penalty; none if absent")
    model: ArrayRef | None = Field(None, description="a QPS, MPS or LP file, in place of the keys above")

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.model is None and self.Q is None:
            raise ValueError("the key 'Q' is missing")
        if self.model is not None and (twice := [k for k in ("Q", "c", "constant", "h") if getattr(self, k)]):
            raise ValueError(f"`model` holds the objective and the bounds; remove `{twice[0]}`")
        return self

    def _from_model(self, inputs: "Inputs") -> Quadratic:
        model = inputs.model(self.model, "problem.model")
        sign = -1.0 if model.maximizes else 1.0
        Q, c, constant = _symmetrised(model.triangle), model.c, float(model.constant)
        problem = Quadratic(sign * Q, sign * c, sign * constant, Box(*model.bounds), model.variable_names)
        problem.sense = sign
        return problem

    def constraint_rows(self, inputs: "Inputs") -> list[Block]:
        if self.model is None:
            return super().constraint_rows(inputs)
        model = inputs.model(self.model, "problem.model")
        (lower, upper), quadratic = model.limits, getattr(model, "row_Q_entries", None)
        own = Block("problem.model", model.A, lower, upper, model.row_names, quadratic=quadratic)
        return [own, *super().constraint_rows(inputs)]

    def build(self, inputs: "Inputs") -> Quadratic:
        if self.model is not None:
            return self._from_model(inputs)
        given = inputs.labelled_matrix(self.Q, "problem.Q")
        size, names = given.values.shape[0], given.row_names if given.col_names is None else given.col_names
        if given.values.shape[1] != size:
            raise InputError(f"problem.Q has shape {describe(given.values.shape)}, but it must be square")
        c = np.zeros(size)
        Q = inputs.aligned(given, "problem.Q", names, "variable").values
        if self.c is not None:
            linear = inputs.labelled_vector(self.c, "problem.c")
            c = inputs.aligned(linear, "problem.c", names, "variable").values
            names = linear.row_names if names is None else names
        require_shape("problem.c", c.shape, (size,), f"problem.Q has {size} rows")
        constant = 0.0 if self.constant is None else inputs.scalar(self.constant, "problem.constant")
        h = (
            Zero()
            if self.h is None
            else self.h.build(ByName(inputs, names, "variable"), "problem.h", (size,))
        )
        return Quadratic(_symmetrised(Q) if self.triangular else Q, c, constant, h, names)

    def auto_method(self, task: Task) -> Method[Any]:
        return auto.choose(task)

    @classmethod
    def starter_for(cls, arrays: "Arrays") -> Starter | None:
        box = {"type": "box", "lower": -1, "upper": 1}
        return Starter({**named(arrays, "Q", "c"), "h": box}) if "Q" in arrays else None

    @classmethod
    def generate(
        cls, rng: np.random.Generator, n: int = 200, M: float = 100.0, m: float = 1.0
    ) -> dict[str, Any]:
        """A box-constrained problem whose eigenvalues are evenly spaced from −m to M."""
        basis = np.linalg.qr(rng.standard_normal((n, n)))[0]
        Q = (basis * np.linspace(-m, M, n)) @ basis.T
        return {"Q": Q, "c": rng.standard_normal(n), "h": {"type": "box", "lower": -1, "upper": 1}}
