"""Linear constraints as the user gave them."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ncfista_cli.arrays import Array, Matrix
from ncfista_cli.data.arrays.by_name import ByName
from ncfista_cli.specs.constraints import ConstraintSpec

if TYPE_CHECKING:
    from ncfista_cli.data.inputs import Inputs


class Block(NamedTuple):
    """Some rows. `key` is what a message calls them."""

    key: str
    A: Matrix
    lower: Array
    upper: Array
    names: Any = None
    # A with its columns in the order of the variables' names, if its file may have named them.
    ordered: Callable[[Any], Matrix] | None = None


def read_block(spec: ConstraintSpec, inputs: "Inputs", key: str) -> Block:
    A = inputs.labelled_array(spec.A, f"{key}.A")
    names = None if A.row_names is None or A.values.ndim != 2 else np.asarray(A.row_names).astype(str)
    limits = ByName(inputs, names, "constraint")
    if spec.equals is not None:
        lower = upper = limits.dense(spec.equals, f"{key}.equals")
    else:
        lower, upper = (
            np.array(absent) if given is None else limits.dense(given, f"{key}.{side}", allow_inf=True)
            for side, given, absent in (("lower", spec.lower, -math.inf), ("upper", spec.upper, math.inf))
        )

    def ordered(variables: Any) -> Matrix:
        is_vector = A.values.ndim == 1
        return inputs.aligned(A, f"{key}.A", variables, "variable", axis=int(not is_vector)).values

    return Block(key, A.values, lower, upper, names, ordered)
