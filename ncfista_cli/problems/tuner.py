"""What a problem type offers in order to choose its own penalty."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ncfista_cli.core.problem import Solution
from ncfista_cli.core.storable import storable

S = TypeVar("S")

# The dataset of solution.h5 that holds the chosen keys as JSON, so that the file can be verified alone.
CHOSEN = "chosen_penalty"


class Standing(NamedTuple):
    """How far a path has come."""

    # The weights that are finished, and the most that there will be.
    done: int
    most: int
    # The weight at hand.
    weight: float
    # The least validation error so far, and its weight.
    best_error: float = math.nan
    best_weight: float = math.nan


@storable("choice")
@dataclass(frozen=True)
class Choice:
    """A chosen penalty, and the evidence for it."""

    weight: float
    # The keys that state it under `problem`, such as {"penalty": {"type": "l1", "weight": 0.1}}.
    keys: dict[str, Any]
    # Where the final fit starts, as `restore` takes it. None is the problem file's start.
    point: Solution | None
    # A row for each finished weight: `weight`, `objective`, `validation_error`, and any others.
    columns: dict[str, list[float]]
    # What the validation error is, such as "mean squared error"; None without validation.
    measure: str | None
    # The `tuning` keys, with the type's defaults filled in.
    settings: dict[str, Any]
    warnings: list[str] = field(default_factory=list)
    # More datasets for solution.h5. `plot` draws /path, rows × curves, and labels it with /path_names.
    arrays: Solution = field(default_factory=dict)


class Tuner(ABC, Generic[S]):
    """A path of penalties, as a step from state to state.

    All that decides the result lives in the storable state S. A tuner may keep on itself what it can
    compute again, bit for bit, from the data and the state.
    """

    @abstractmethod
    def start(self) -> S:
        """It must be quick: the work belongs in `advance`."""

    @abstractmethod
    def advance(self, state: S) -> bool:
        """Do a second or two of work at most, in place. False once the path is finished.

        The clock must not decide where a unit ends, or a resumed run would take other steps.
        """

    @abstractmethod
    def standing(self, state: S) -> Standing: ...

    @abstractmethod
    def choice(self, state: S) -> Choice:
        """The best penalty so far. A run may stop after any unit, or before the first."""

    def constants(self) -> list[object]:
        """Data that the state refers to, and that a checkpoint need not repeat."""
        return []


def chosen_row(errors: ArrayLike, standard_errors: ArrayLike, rule: str) -> int:
    """The row that `rule` picks from a path whose weights fall."""
    known = np.nan_to_num(np.asarray(errors, dtype=float), nan=np.inf, posinf=np.inf)
    best = int(known.argmin())
    if rule == "best":
        return best
    return int((known <= known[best] + np.nan_to_num(np.asarray(standard_errors)[best])).argmax())


def range_warnings(errors: ArrayLike) -> list[str]:
    """A best weight at an end of a finished path may not be the best there is."""
    known = np.asarray(errors, dtype=float)
    best = chosen_row(known, known, "best")
    if len(known) < 2 or 0 < best < len(known) - 1:
        return []
    if best == 0:
        return ["the best weight is the largest of the range: no fit predicts held-out data better than none"]
    return ["the best weight is the smallest of the range, and a smaller may be better; lower tuning.least"]
