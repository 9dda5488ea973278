"""From the user's constraints, in a problem file or in scipy's form, to the constrained problem."""

import copy
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ncfista_cli.arrays import Array, Indices, densified, describe, rescaled, stacked
from ncfista_cli.core.method import MethodFactory
from ncfista_cli.core.settings import AUTO
from ncfista_cli.errors import InputError
from ncfista_cli.methods import named_method
from ncfista_cli.problems.base import ArrayProblem, PosedProblem
from ncfista_cli.problems.constrained.problem import Constrained
from ncfista_cli.problems.constrained.rows import Rows
from ncfista_cli.problems.constrained.user_rows import scipy_blocks
from ncfista_cli.problems.constraint_rows import Block
from ncfista_cli.problems.functions.problem import SmoothProblem
from ncfista_cli.prox import Simplex
from ncfista_cli.prox.polyhedral import without_huge

if TYPE_CHECKING:
    from ncfista_cli.problems.constrained.nonlinear import NonlinearRows


def _limits(block: Block, given: Array, shape: tuple[int, int]) -> Array:
    count = shape[0]
    if given.size not in (1, count):
        found = f"the function has {count} values" if block.function else f"A has shape {describe(shape)}"
        raise InputError(f"{block.key}: a limit has {given.size} entries, but {found}")
    if np.isnan(given).any():
        raise InputError(f"{block.key}: a limit is NaN; for no limit, write inf or -inf")
    return without_huge(np.broadcast_to(given.ravel(), count))


def _checked(block: Block, size: int, variables: Any) -> Block:
    if block.ordered is not None:
        block = block.ordered(variables)
    A = block.A if block.A.ndim == 2 else block.A.reshape(1, -1)
    if A.shape[1] != size and block.quadratic is not None:
        raise InputError(f"{block.key}: Q has {A.shape[1]} rows and columns, but z has {size} entries")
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
    blocks = [*(scipy_blocks(problem) if isinstance(problem, SmoothProblem) else ()), *blocks]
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
    numbered, places = (
        problem.pack(np.arange(float(size)).reshape(problem.shape))["z"].ravel(),
        np.arange(size),
    )
    if not np.array_equal(numbered + factors, places + 1.0):
        from scipy import sparse

        places = np.rint(numbered / np.where(factors == 0.0, 1.0, factors)).astype(int)
        A = rescaled(A, np.ones(A.shape[0]), factors) @ sparse.eye_array(size, format="csr")[places]
    numbers, names = (
        np.split(np.arange(A.shape[0]), np.cumsum([len(b.lower) for b in blocks[:-1]], dtype=int)),
        None,
    )
    if any(block.names is not None for block in blocks):
        names = np.concatenate(
            [numbers[i].astype(str) if b.names is None else b.names for i, b in enumerate(blocks)]
        )
    lower, upper = np.concatenate([b.lower for b in blocks]), np.concatenate([b.upper for b in blocks])
    rows = Rows(A, lower, upper, names)
    posed = Constrained(problem, _with_nonlinear_parts(rows, blocks, numbers, places, factors))
    posed.users_functions = [block.function for block in blocks if block.function]
    posed.cautions = [
        f"{function.key} has no `jac`, so differences stand in for it, which is slower and less accurate"
        for function in posed.users_functions
        if not function.has_jacobian
    ]
    posed.is_kept = np.concatenate([np.broadcast_to(block.is_kept, len(block.lower)) for block in blocks])
    if posed.is_kept.any():
        _keep_feasible(posed)
    posed.on_simplex = _on_simplex(posed)
    return posed


def _with_nonlinear_parts(
    rows: Rows, blocks: list[Block], numbers: list[Indices], places: Indices, factors: Array
) -> "Rows | NonlinearRows":
    """Entry i of /z is factors[i] times the entry places[i] of the variable."""
    if all(block.quadratic is None and block.function is None for block in blocks):
        return rows
    from ncfista_cli.problems.constrained.nonlinear import Function, NonlinearRows, QuadraticForms

    parts: list[tuple[Indices, Function]] = []
    for block, own in zip(blocks, numbers, strict=True):
        if block.function is not None:
            parts.append((own, block.function))
        elif block.quadratic is not None:
            (k, i, j), values = block.quadratic[:3].astype(int), block.quadratic[3]
            used, k = np.unique(k, return_inverse=True)
            entries = np.array([k, places[i], places[j], values * factors[i] * factors[j]])
            parts.append((own[used], QuadraticForms(entries, (len(used), rows.A.shape[1]))))
    return NonlinearRows(rows, parts)


def _keep_feasible(problem: Constrained) -> None:
    from ncfista_cli.problems.constrained.kept_rows import KeptRows

    if problem.weights_of_h is None:
        raise InputError(
            "constraints: keep_feasible needs an h that is a box, a simplex, an affine set, l1 "
            "or an elastic net"
        )
    assert isinstance(problem.base, SmoothProblem)
    problem.base.kept_rows = KeptRows(problem.rows.linear, problem.is_kept, problem.domain)


def _on_simplex(problem: Constrained) -> ArrayProblem | None:
    """The base problem with the simplex as its h, if z ≥ 0 and the only row fixes the sum of z."""
    rows, domain, weights = problem.rows.linear, problem.domain, problem.weights_of_h
    if len(rows) > 1 or len(domain.lower) or weights is None or weights.any() or domain.least.any():
        return None
    row = densified(rows.A)[0]
    if rows.lower[0] != rows.upper[0] or not row[0] or np.ptp(row):
        return None
    if not 0.0 < (total := rows.lower[0] / row[0]) <= domain.most.min():
        return None
    twin = copy.copy(problem.base)
    twin.h = Simplex(total)
    return twin


def constrained_method(name: str) -> MethodFactory:
    """Imports the method, and with it the classes that its checkpoints hold."""
    from ncfista_cli.problems.constrained import auto

    if name == AUTO:
        return auto.choose
    inner = named_method(name)
    return lambda task: auto.AugmentedLagrangian(task, inner)
