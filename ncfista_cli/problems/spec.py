"""The base class of a problem type: its keys, and the methods that build, tune and solve its problem."""

import builtins
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from pydantic import Field

from ncfista_cli.arrays import describe
from ncfista_cli.core.method import Method, Task
from ncfista_cli.core.settings import Settings
from ncfista_cli.core.vectors import Vector
from ncfista_cli.errors import InputError
from ncfista_cli.problems.base import PosedProblem
from ncfista_cli.problems.constraint_rows import Block, read_block
from ncfista_cli.problems.fitted import Fitted
from ncfista_cli.problems.tuner import Tuner
from ncfista_cli.specs.base import Spec
from ncfista_cli.specs.constraints import Constraints, ConstraintSpec
from ncfista_cli.specs.tuning import TuningSpec
from ncfista_cli.strategies.general import general_method

if TYPE_CHECKING:
    import numpy as np

    from ncfista_cli.data.convert.contents import ArrayInfo, Arrays
    from ncfista_cli.data.inputs import Inputs


class Evidence(IntEnum):
    """What suggests a type for some arrays, from the weakest sign to the strongest."""

    NONE = 0
    VALUES = 1
    SHAPES = 2
    MISSING_VALUES = 3
    NAMES = 4


class Starter(NamedTuple):
    """The keys of a problem file to start from. An array stands for the reference to it."""

    keys: dict[str, Any]
    evidence: Evidence = Evidence.NAMES
    # A remark beside a key, by its name.
    comments: Mapping[str, str] = {}
    # Lines of comment above the keys, such as what became of each column.
    notes: Sequence[str] = ()
    # Keys of `tuning` that may suit, each with its value and when to use it. They are written as comments.
    tuning: Sequence[tuple[str, str, str]] = ()


class ProblemSpec(Spec):
    """The `problem` mapping of a problem file. A subclass's docstring is its line in `ncfista list`."""

    # What a solution is good for.
    fitted_class: ClassVar[builtins.type[Fitted]] = Fitted

    # The keys whose rows can be spread over workers.
    spread_keys: ClassVar[tuple[str, ...]] = ()

    # Whether it takes tables whose columns have several types.
    reads_tables: ClassVar[bool] = False

    type: str

    @abstractmethod
    def build(self, inputs: "Inputs") -> PosedProblem[Any]:
        """Read the arrays, check that they fit together, and make the problem."""

    def build_for(self, inputs: "Inputs", tuning: TuningSpec) -> PosedProblem[Any]:
        """`build`, for a type that also reads the groups or the order of its rows."""
        for key in (key for key in ("groups", "order") if getattr(tuning, key) is not None):
            raise InputError(f"tuning.{key} is for regression, and {self.type} cannot use it; remove it")
        return self.build(inputs)

    def constraint_rows(self, inputs: "Inputs") -> list[Block]:
        """The constraints to put around what `build` returns."""
        return []

    def auto_method(self, task: Task) -> Method[Any]:
        """What `method: auto` runs."""
        return general_method(task)

    @property
    def is_tuned(self) -> bool:
        """Whether the keys leave the penalty open. `build` then puts any valid one in its place."""
        return False

    def tuner(self, problem: Any, tuning: TuningSpec, settings: Settings) -> Tuner[Any]:
        """What chooses an open penalty. It must be quick to make."""
        raise InputError("this problem type cannot choose its penalty")

    def with_penalty(self, problem: Any, keys: dict[str, Any]) -> PosedProblem[Any]:
        """`problem` with a choice's keys. They may come from a stored solution, so they are validated."""
        raise InputError("this problem type cannot choose its penalty")

    def default_start(self, problem: Any, rng: "np.random.Generator") -> Vector:
        """`start: default`. A type overrides it if finding the start takes a solve of its own."""
        start: Vector = problem.start(False, rng)
        return start

    @classmethod
    def starter_for(cls, arrays: "Arrays") -> Starter | None:
        """A problem on these arrays, for `init` and `convert`. None or an InputError if they do not suit."""
        return None

    @classmethod
    def generate(cls, rng: "np.random.Generator") -> dict[str, Any]:
        """The keys of a random instance, with arrays as values.

        An override adds keyword parameters, with defaults, for the options of `ncfista generate`
        that it honours: l, n, M, m, density, rank and noise.
        """
        raise InputError("this problem type has no generator")


class ConstrainableSpec(ProblemSpec):
    """The keys of a type whose variable is one array, stored as /z."""

    constraints: Constraints = Field(
        None,
        description="{A, lower, upper} for lower ≤ Az ≤ upper, {A, equals}, {Q, upper}, or a list of these",
    )

    def constraint_rows(self, inputs: "Inputs") -> list[Block]:
        # A plugin may have given this key a meaning of its own.
        parts = self.constraints if isinstance(self.constraints, list) else []
        return [
            read_block(
                part, inputs, f"problem.constraints.{index}" if len(parts) > 1 else "problem.constraints"
            )
            for index, part in enumerate(parts)
            if isinstance(part, ConstraintSpec)
        ]


def named(arrays: "dict[str, ArrayInfo]", *keys: str) -> "dict[str, ArrayInfo]":
    """The arrays that are named like these keys."""
    return {key: arrays[key] for key in keys if key in arrays}


def main_matrix(arrays: "dict[str, ArrayInfo]") -> "ArrayInfo | None":
    """The matrix that is named X, or else the first."""
    return next(
        (array for array in (*named(arrays, "X").values(), *arrays.values()) if array.is_matrix), None
    )


def require_shape(key: str, found: tuple[int, ...], expected: tuple[int, ...], reason: str) -> None:
    if tuple(found) != tuple(expected):
        raise InputError(
            f"{key} has shape {describe(found)}, but {reason}, so it must be {describe(expected)}"
        )
