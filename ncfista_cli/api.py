"""The Python interface."""

import os
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ncfista_cli.arrays import Array
from ncfista_cli.core.driver import Driver
from ncfista_cli.core.method import Step
from ncfista_cli.core.progress import Observer, Progress
from ncfista_cli.core.result import Result
from ncfista_cli.core.settings import AUTO
from ncfista_cli.core.status import Halt, Status
from ncfista_cli.core.vectors import Dense
from ncfista_cli.errors import InputError
from ncfista_cli.methods import named_method
from ncfista_cli.problems.constrained.spec import constrained, constrained_method
from ncfista_cli.problems.fitted import Fitted
from ncfista_cli.problems.functions.problem import SmoothProblem
from ncfista_cli.prox.base import Regularizer
from ncfista_cli.specs.solver import SolverSpec
from ncfista_cli.specs.validation import validate
from ncfista_cli.strategies.general import general_method
from ncfista_cli.strategies.saddles import leaving_saddles
from ncfista_cli.strategies.search import run_and_search

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Iterate:
    """What a callback is told after an iteration."""

    k: int
    x: Array
    objective: float
    v_norm: float
    m: float | None
    step_size: float | None
    seconds: float


def minimize(
    f: Callable[[Array], Any],
    grad: Callable[[Array], ArrayLike] | Literal[True],
    x0: ArrayLike,
    h: Regularizer | None = None,
    method: str = "auto",
    tol: float | None = None,
    *,
    constraints: Any = None,
    callback: Callable[[Iterate], Any] | None = None,
    **settings: Any,
) -> Result:
    """Find a stationary point of f + h from x0, which may have any shape.

    With `grad=True`, f returns the value and the gradient together. `constraints` takes scipy's forms:
    a LinearConstraint on the flattened variable, a NonlinearConstraint, a dict, or a list of these.
    `settings` are the other `solver` keys of a problem file, such as `max_iter` or `M0`. The run
    ends as "interrupted" if `callback` returns True or raises StopIteration. Bad input, and an
    exception from `f` or `grad`, raise InputError.
    """
    began = time.perf_counter()
    solver = validate(SolverSpec, {"method": method, "tol": tol, **settings}, lambda keys: "minimize")
    problem = SmoothProblem(f, grad, x0, h, constraints=constraints)
    posed = constrained(problem, [])
    start = problem.start(False, np.random.default_rng(solver.seed))
    factory = leaving_saddles(general_method) if solver.method == AUTO else named_method(solver.method)
    if posed is not problem:
        factory = constrained_method(solver.method)
    driver = Driver(posed, solver.settings(), factory, start, began)
    result = run_and_search(driver, [] if callback is None else [_calling(callback, problem)])
    return Fitted(result.solution).assessed(result, problem)


def _calling(callback: Callable[[Iterate], Any], problem: SmoothProblem) -> Observer:
    def observe(progress: Progress, step: Step) -> None:
        point = step.point()
        assert isinstance(point, Dense)
        x = problem.as_given(point.z)
        iterate = Iterate(
            progress.k, x, step.objective, step.v_norm, step.m, step.step_size, progress.seconds
        )
        try:
            answer = callback(iterate)
        except StopIteration:
            answer = True
        if isinstance(answer, bool | np.bool_) and answer:
            raise Halt(Status.INTERRUPTED, "the callback asked to stop")

    return observe


def solve_file(
    path: PathLike,
    output: PathLike | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    resume: bool = False,
    force: bool = False,
    threads: int | None = None,
    plugins: PathLike | Iterable[PathLike] = (),
    **settings: Any,
) -> Result:
    """Solve a problem file as `ncfista solve` does. Files are written only if `output` names a directory.

    `overrides` maps dotted keys to values, like --set, and `settings` are `solver` keys.
    """
    from ncfista_cli.plugins import load_plugins
    from ncfista_cli.runs.instance import load_instance
    from ncfista_cli.runs.solve import RunOptions, solve_in_memory, solve_to_directory, stored_result

    if resume and output is None:
        raise InputError("resume needs `output`, the directory that holds the checkpoint")
    load_plugins(map(Path, [plugins] if isinstance(plugins, str | os.PathLike) else plugins))
    solver = {f"solver.{key}": value for key, value in settings.items()}
    instance = load_instance(
        Path(path), {**(overrides or {}), **solver}, Path(output) if output and resume else None
    )
    if output is None:
        return solve_in_memory(instance, threads)
    outcome = solve_to_directory(instance, Path(output), RunOptions(resume, force, threads))
    return outcome.result or stored_result(Path(output), outcome.log)
