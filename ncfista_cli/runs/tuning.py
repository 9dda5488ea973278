"""Choosing the penalty: the loop over a type's tuner, and the problem that it leaves to the driver."""

import dataclasses
import json
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ncfista_cli.core.problem import Solution
from ncfista_cli.core.result import Result
from ncfista_cli.core.status import Halt, Status
from ncfista_cli.core.storable import storable
from ncfista_cli.errors import InputError
from ncfista_cli.problems.tuner import CHOSEN, Choice, Standing, Tuner
from ncfista_cli.runs.instance import Instance
from ncfista_cli.specs.tuning import TuningSpec


@storable("tuning")
@dataclass(slots=True)
class Tuning:
    """All that a run knows of its path between two units of work."""

    # The tuner's own, until there is a choice.
    state: Any = None
    choice: Choice | None = None
    # Spent on the path over all invocations, and the part of that which the driver's clock has missed.
    seconds: float = 0.0
    earlier_seconds: float = 0.0


@dataclass(frozen=True, kw_only=True)
class TunedResult(Result):
    # As in run.json.
    tuning: dict[str, Any] = dataclasses.field(repr=False)


# Called after every unit of work. It may raise Halt to end the run, and must change nothing.
PathObserver = Callable[[Standing], None]


def tuner_of(instance: Instance) -> Tuner[Any] | None:
    spec = instance.spec
    if not spec.problem.is_tuned:
        return None
    try:
        return spec.problem.tuner(
            instance.problem, spec.tuning or TuningSpec.model_construct(), instance.settings
        )
    except InputError as error:
        raise InputError(f"{instance.path}: {error}") from None


def follow_path(
    tuner: Tuner[Any], tuning: Tuning, limit: float | None, began: float, observers: Sequence[PathObserver]
) -> None:
    """Advance to the choice, or raise Halt. `began` is the perf_counter time from which `limit` counts."""
    with np.errstate(all="ignore"):
        while True:
            if limit is not None and time.perf_counter() - began >= limit:
                raise Halt(Status.TIME_LIMIT, f"the limit of {limit:g} seconds was reached")
            goes_on = tuner.advance(tuning.state)
            tuning.seconds = tuning.earlier_seconds + time.perf_counter() - began
            if not goes_on:
                tuning.choice, tuning.state = tuner.choice(tuning.state), None
                return
            standing = tuner.standing(tuning.state)
            for observer in observers:
                observer(standing)


def at_choice(instance: Instance, choice: Choice) -> Instance:
    """The instance with the chosen penalty, which starts from the path's point."""
    start = instance.given_start if choice.point is None else choice.point
    problem = instance.spec.problem.with_penalty(instance.problem, choice.keys)
    return dataclasses.replace(instance, problem=problem, given_start=start)


def as_solved(instance: Instance, solution: Solution) -> Instance:
    """The instance with the penalty that was chosen for a stored solution, if it leaves its own open."""
    if not instance.spec.problem.is_tuned:
        return instance
    try:
        keys = dict(json.loads(solution[CHOSEN][0]))
    except (KeyError, IndexError, TypeError, ValueError):
        raise InputError("the problem leaves its penalty open, but the solution names none") from None
    return dataclasses.replace(instance, problem=instance.spec.problem.with_penalty(instance.problem, keys))


def with_tuning(result: Result, choice: Choice, tuning: Tuning) -> TunedResult:
    is_finished = tuning.choice is not None
    record = {
        "chosen": choice.keys,
        "finished": is_finished,
        **choice.settings,
        "measure": choice.measure,
        "seconds": tuning.seconds,
        **choice.columns,
    }
    changes: dict[str, Any] = {
        "seconds": result.seconds + tuning.earlier_seconds,
        "metrics": {"weight": choice.weight} | result.metrics,
        "warnings": [*(choice.warnings if is_finished else []), *result.warnings],
        "solution": result.solution | choice.arrays | {CHOSEN: np.array([json.dumps(choice.keys)])},
    }
    return TunedResult(**(vars(result) | changes), tuning=record)
