"""The keys of `qp_spectraplex`."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ncfista_cli.arrays import Matrix, describe
from ncfista_cli.core.method import Method, Task
from ncfista_cli.errors import InputError
from ncfista_cli.problems.simplex.signed_spectrum import calibrated_instance
from ncfista_cli.problems.simplex.spec import SignedSquaresSpec
from ncfista_cli.problems.spec import Starter
from ncfista_cli.problems.spectraplex import auto
from ncfista_cli.problems.spectraplex.fitted import FittedSpectraplex
from ncfista_cli.problems.spectraplex.problem import QpSpectraplex, symmetric_rows

if TYPE_CHECKING:
    from ncfista_cli.data.convert.contents import Arrays
    from ncfista_cli.data.inputs import Inputs


def _flattened(stack: Matrix, key: str) -> Matrix:
    shape = stack.shape
    if len(shape) == 3 and shape[1] == shape[2]:
        return stack.reshape(shape[0], -1)
    if len(shape) == 2 and math.isqrt(shape[1]) ** 2 == shape[1]:
        return stack
    raise InputError(
        f"{key} has shape {describe(shape)}, but it must be a stack (count × n × n) "
        "or a matrix (count × n²) with one flattened matrix a row"
    )


class QpSpectraplexSpec(SignedSquaresSpec):
    """α₂/2 ‖𝒜(Z) − b‖² − α₁/2 ‖Dℬ(Z)‖² over Z ⪰ 0 with trace 1; A and B are stacks of matrices."""

    fitted_class = FittedSpectraplex

    def build(self, inputs: "Inputs") -> QpSpectraplex:
        A, B = inputs.labelled_array(self.A, "problem.A"), inputs.labelled_array(self.B, "problem.B")
        stacks = _flattened(A.values, "problem.A"), _flattened(B.values, "problem.B")
        return QpSpectraplex(self.squares(inputs, *stacks, (A.row_names, B.row_names)))

    def auto_method(self, task: Task) -> Method[Any]:
        return auto.choose(task)

    @classmethod
    def starter_for(cls, arrays: "Arrays") -> Starter | None:
        return cls._starter(arrays, is_stack=True)

    @classmethod
    def generate(
        cls,
        rng: np.random.Generator,
        l: int = 50,
        n: int = 200,
        M: float = 1e6,
        m: float = 1e4,
        density: float = 0.025,
    ) -> dict[str, Any]:
        from scipy.sparse import random_array

        A, B = (random_array((count, n * n), density=density, format="csr", rng=rng) for count in (l, n))
        return calibrated_instance(rng, A, B, symmetric_rows, (M, m))
