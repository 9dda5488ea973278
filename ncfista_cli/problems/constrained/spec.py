"""From the user's constraints, in a problem file or in scipy's form, to the constrained problem."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, describe, is_sparse, rescaled, stacked
from ncfista_cli.core.method import MethodFactory
from ncfista_cli.core.settings import AUTO
from ncfista_cli.errors import InputError
from ncfista_cli.methods import named_method
from ncfista_cli.problems.base import ArrayProblem, PosedProblem
from ncfista_cli.problems.constrained.problem import Constrained
from ncfista_cli.problems.constrained.rows import Rows, without_huge
from ncfista_cli.problems.constraint_rows import Block
from ncfista_cli.problems.functions.user_code import real_array


def _limits(block: Block, given: Array, shape: tuple[int, int]) -> Array:
    count = shape[0]
    if given.size not in (1, count):
        raise InputError(f"{block.key}: a limit has {given.size} entries, but A has shape {describe(shape)}")
    if np.isnan(given).any():
        raise InputError(f"{block.key}: a limit is NaN; for no limit, write inf or -inf")
    return without_huge(np.broadcast_to(given.ravel(), count))


def _checked(block: Block, size: int, variables: Any) -> Block:
    if block.ordered is not None:
        block = block._replace(A=block.ordered(variables))
    A = block.A if block.A.ndim == 2 else block.A.reshape(1, -1)
    if A.shape[1] != size or block.A.ndim > 2:
        raise InputError(
            f"{block.key}: A has shape {describe(A.shape)}, but it needs one column for each of "
            f"the {size} entries of z"
        )
    lower, upper = (_limits(block, given, A.shape) for given in (block.lower, block.upper))
    if (wrong := (lower == math.inf) | (upper == -math.inf)).any():
        raise InputError(f"{block.key}: row {wrong.argmax()} has an infinite limit of the wrong sign")
    return block._replace(A=A, lower=lower, upper=upper)


def constrained(problem: PosedProblem[Any], blocks: Sequence[Block]) -> PosedProblem[Any]:
    """The rows act on /z as it is stored: entries of the variable, each in the user's own unit."""
    if not blocks:
        return problem
    if not isinstance(problem, ArrayProblem) or "z" not in (ones := problem.pack(np.ones(problem.shape))):
        raise InputError("constraints need a problem whose variable is one array, z")
    size, factors = math.prod(problem.shape), ones["z"].ravel()
    variables = problem.entry_names()
    blocks = [_checked(block, factors.size, variables) for block in blocks]
    A = stacked([block.A for block in blocks])
    if not A.shape[0]:
        return problem
    numbered = problem.pack(np.arange(float(size)).reshape(problem.shape))["z"].ravel()
    if not np.array_equal(numbered + factors, np.arange(size) + 1.0):
        from scipy import sparse

        places = np.rint(numbered / np.where(factors == 0.0, 1.0, factors)).astype(int)
        A = rescaled(A, np.ones(A.shape[0]), factors) @ sparse.eye_array(size, format="csr")[places]
    names = None
    if any(block.names is not None for block in blocks):
        numbers = np.split(np.arange(A.shape[0]).astype(str), np.cumsum([len(b.lower) for b in blocks]))
        names = np.concatenate([numbers[i] if b.names is None else b.names for i, b in enumerate(blocks)])
    lower, upper = np.concatenate([b.lower for b in blocks]), np.concatenate([b.upper for b in blocks])
    return Constrained(problem, Rows(A, lower, upper, names))


def scipy_blocks(constraints: Any) -> list[Block]:
    """From one scipy.optimize.LinearConstraint, or several."""
    blocks = []
    for given in constraints if isinstance(constraints, list | tuple) else [constraints]:
        if not all(hasattr(given, name) for name in ("A", "lb", "ub")):
            raise InputError(
                f"constraints must be a scipy.optimize.LinearConstraint or a list of them, not "
                f"{type(given).__name__}; bounds go in h, as prox.Box(lower, upper)"
            )
        if np.any(getattr(given, "keep_feasible", False)):
            raise InputError("constraints: keep_feasible is not offered; only h holds at every iterate")
        if is_sparse(A := given.A if hasattr(given.A, "tocsr") else real_array(given.A, "constraints: A")):
            from scipy import sparse

            A = sparse.csr_array(A, dtype=np.float64)
        if not np.isfinite(A.data if is_sparse(A) else A).all():
            raise InputError("constraints: A holds NaN or infinity")
        lower, upper = (real_array(limit, "constraints: a limit") for limit in (given.lb, given.ub))
        blocks.append(Block("constraints", A, lower, upper))
    return blocks


def constrained_method(name: str) -> MethodFactory:
    """Imports the method, and with it the classes that its checkpoints hold."""
    from ncfista_cli.problems.constrained import auto

    if name == AUTO:
        return auto.choose
    inner = named_method(name)
    return lambda task: auto.AugmentedLagrangian(task, inner)
