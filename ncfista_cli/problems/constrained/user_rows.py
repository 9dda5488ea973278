"""The `constraints` of `minimize` and of a plugin: scipy's constraint classes and dicts."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, is_sparse
from ncfista_cli.errors import InputError
from ncfista_cli.problems.constraint_rows import Block, no_entries
from ncfista_cli.problems.functions.constraint import UsersConstraint
from ncfista_cli.problems.functions.problem import SmoothProblem
from ncfista_cli.problems.functions.user_code import real_array, real_matrix


def scipy_blocks(problem: SmoothProblem) -> list[Block]:
    given = problem.constraints
    if not isinstance(given, list | tuple):
        return [] if given is None else [_block("constraints", given, problem)]
    return [_block(f"constraints[{index}]", one, problem) for index, one in enumerate(given)]


def _block(key: str, given: Any, problem: SmoothProblem) -> Block:
    if isinstance(given, dict):
        return _from_dict(key, given, problem)
    if not (hasattr(given, "lb") and hasattr(given, "ub") and (hasattr(given, "A") or hasattr(given, "fun"))):
        raise InputError(
            f"{key} must be scipy's LinearConstraint, NonlinearConstraint or a dict, not "
            f"{type(given).__name__}; bounds go in h, as prox.Box(lower, upper)"
        )
    lower, upper = (real_array(limit, f"{key}: a limit") for limit in (given.lb, given.ub))
    is_kept = np.asarray(getattr(given, "keep_feasible", False), dtype=bool)
    if not hasattr(given, "A"):
        if is_kept.any():
            raise InputError(f"{key}: keep_feasible is only for a LinearConstraint; let f return NaN instead")
        return _nonlinear(key, given.fun, getattr(given, "jac", None), lower, upper, problem)
    A = real_matrix(given.A, f"{key}: A")
    if not np.isfinite(A.data if is_sparse(A) else A).all():
        raise InputError(f"{key}: A holds NaN or infinity")
    return Block(key, A, lower, upper, is_kept=is_kept)


def _from_dict(key: str, given: dict[str, Any], problem: SmoothProblem) -> Block:
    if unknown := sorted(map(str, given.keys() - {"type", "fun", "jac", "args"})):
        raise InputError(f"{key} has the unknown key {unknown[0]!r}; use type, fun, jac and args")
    if (kind := str(given.get("type")).lower()) not in ("eq", "ineq"):
        raise InputError(f"{key} needs the type 'eq' for fun(z) = 0, or 'ineq' for fun(z) ≥ 0")

    def with_arguments(function: Any) -> Any:
        return (lambda z: function(z, *given.get("args", ()))) if callable(function) else function

    fun, jac = with_arguments(given.get("fun")), with_arguments(given.get("jac"))
    return _nonlinear(key, fun, jac, np.zeros(1), np.full(1, 0.0 if kind == "eq" else math.inf), problem)


def _nonlinear(
    key: str, fun: Callable[[Array], Any], jac: Any, lower: Array, upper: Array, problem: SmoothProblem
) -> Block:
    if not callable(fun):
        raise InputError(f"{key}: fun must be a function of the variable, not {type(fun).__name__}")
    # scipy names a scheme of differences by a text, such as "2-point".
    if not (callable(jac) or jac is None or isinstance(jac, str)):
        raise InputError(f"{key}: jac must be a function of the variable, not {type(jac).__name__}")
    function = UsersConstraint(key, fun, jac if callable(jac) else None, problem)
    return Block(key, no_entries(function.count, problem.x0.size), lower, upper, function=function)
