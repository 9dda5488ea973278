"""Constraints as the user gave them."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ncfista_cli.arrays import Array, Mask, Matrix, describe
from ncfista_cli.data.arrays.by_name import ByName
from ncfista_cli.errors import InputError
from ncfista_cli.problems.functions.constraint import UsersConstraint
from ncfista_cli.specs.constraints import ConstraintSpec

if TYPE_CHECKING:
    from ncfista_cli.data.inputs import Inputs


class Block(NamedTuple):
    """Some rows, lower ≤ Az + c(z) ≤ upper. `key` is what a message calls them."""

    key: str
    A: Matrix
    lower: Array
    upper: Array
    names: Any = None
    # The same block with its columns in the order of the variables' names, if its files may have named them.
    ordered: "Callable[[Any], Block] | None" = None
    # Where c is ½ zᵀQₖz in row k: the k, i, j and value of each entry of the symmetric Qₖ.
    quadratic: Array | None = None
    function: UsersConstraint | None = None
    # The rows outside which f must not be evaluated.
    is_kept: Mask | bool = False


def no_entries(rows: int, columns: int) -> Matrix:
    from scipy import sparse

    return sparse.csr_array((rows, columns))


def _quadratic_entries(Q: Matrix, inputs: "Inputs", key: str) -> Array:
    from scipy import sparse

    Q = sparse.coo_array(Q)
    if (Q.row < Q.col).any() != (Q.row > Q.col).any():
        inputs.about(key).warn(
            "it is triangular, so ½ zᵀQz counts each entry off the diagonal at half its value"
        )
    Q = sparse.coo_array(0.5 * (Q + Q.T))
    return np.array([np.zeros(Q.nnz), Q.row, Q.col, Q.data])


def read_block(spec: ConstraintSpec, inputs: "Inputs", key: str) -> Block:
    Q = None if spec.Q is None else inputs.labelled_matrix(spec.Q, f"{key}.Q")
    if Q is not None and Q.values.shape[0] != Q.values.shape[1]:
        raise InputError(f"{key}.Q has shape {describe(Q.values.shape)}, but it must be square")
    A = None if spec.A is None else inputs.labelled_array(spec.A, f"{key}.A")
    if Q is not None and A is not None and A.values.shape not in ((size := Q.values.shape[0],), (1, size)):
        raise InputError(
            f"{key}.A has shape {describe(A.values.shape)}, but beside Q it must be one row of {size}"
        )
    names = (
        None
        if A is None or A.row_names is None or A.values.ndim != 2
        else np.asarray(A.row_names).astype(str)
    )
    limits = ByName(inputs, names, "constraint")
    if spec.equals is not None:
        lower = upper = limits.dense(spec.equals, f"{key}.equals")
    else:
        lower, upper = (
            np.array(absent) if given is None else limits.dense(given, f"{key}.{side}", allow_inf=True)
            for side, given, absent in (("lower", spec.lower, -math.inf), ("upper", spec.upper, math.inf))
        )

    def ordered(variables: Any) -> Block:
        block = Block(key, None, lower, upper, names)
        if Q is not None:
            columns = inputs.aligned(Q, f"{key}.Q", variables, "variable", axis=1)
            square = inputs.aligned(
                columns, f"{key}.Q", columns.col_names if variables is None else variables, "variable"
            ).values
            block = block._replace(
                A=no_entries(1, square.shape[1]), quadratic=_quadratic_entries(square, inputs, f"{key}.Q")
            )
        if A is not None:
            block = block._replace(
                A=inputs.aligned(A, f"{key}.A", variables, "variable", axis=int(A.values.ndim != 1)).values
            )
        return block

    return Block(key, None, lower, upper, names, ordered)
