"""The `solver` mapping of a problem file."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from ncfista_cli.core.settings import AUTO, Settings
from ncfista_cli.errors import InputError, suggestion
from ncfista_cli.methods import NAMED_METHODS, Entry
from ncfista_cli.specs.base import AnyCase, Natural, NonNegative, Number, Positive, Spec

# The problem type, not the registry, makes `auto`.
METHODS = {AUTO: Entry("", "the fastest route to a certified solution"), **NAMED_METHODS}

_CLOCK = re.compile(r"(?:(\d+)-)?(\d+):([0-5]?\d)(?::([0-5]?\d(?:\.\d+)?))?")
_WITH_UNIT = re.compile(r"(\d+(?:\.\d+)?) ?(s|m|min|h|d)")
_UNITS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def method_name(name: str) -> str:
    """The full name of a method given by any of its spellings."""
    spellings = {full: full for full in METHODS} | {e.short: full for full, e in METHODS.items() if e.short}
    key = name.strip().lower().replace("_", "-")
    if key not in spellings:
        raise InputError(f"unknown method '{name}'; {suggestion(key, spellings)}")
    return spellings[key]


def method_names(text: str) -> list[str]:
    """The distinct methods in a list with commas."""
    names = [method_name(word) for word in text.replace(",", " ").split()]
    if not names:
        raise InputError("no method is named; list some, as in --methods ad,ra,auto")
    return list(dict.fromkeys(names))


def seconds_of(value: Any) -> Any:
    """Seconds from a number, from `90s`, `5m` or `2h`, or from a clock time as Slurm reads it."""
    if not isinstance(value, str):
        return value
    if found := _WITH_UNIT.fullmatch(value.strip().lower()):
        return float(found[1]) * _UNITS[found[2]]
    if found := _CLOCK.fullmatch(value.strip()):
        days, first, second, third = found.groups()
        if days is None and third is None:
            return 60.0 * int(first) + int(second)
        return 86400.0 * int(days or 0) + 3600 * int(first) + 60 * int(second) + float(third or 0)
    try:
        return float(value)
    except ValueError:
        raise ValueError(f"'{value}' is not a time; write seconds, or 1:30:00, 90s, 5m or 2h") from None


Duration = Annotated[Positive, BeforeValidator(seconds_of, json_schema_input_type=float | str)]


class SolverSpec(Spec):
    """How to solve. Every key is optional."""

    method: Annotated[str, AfterValidator(method_name)] = Field("auto", description="see `ncfista list`")
    M: Positive | None = Field(None, description="the upper curvature; computed where the type can")
    m: NonNegative | None = Field(None, description="NC-FISTA's lower curvature; 0 for a convex f")
    A0: Positive | None = Field(None, description="NC-FISTA's first weight; 1000, or 2 in completion")
    M0: Positive | None = Field(None, description="the adaptive methods' first step is 1/M0; 1 by default")
    m0: NonNegative | None = Field(
        None,
        description="their first m_k; by default 1, but 1000 for the spectraplex and NMF, 0.5 for completion",
    )
    theta: Number = Field(Settings.theta, gt=1, description="their least factor of step reduction")
    bb: Annotated[Literal["long", "short"], AnyCase] = Field(
        "long", description="the Barzilai-Borwein quotient of adb and rab: long or short"
    )
    omega: Annotated[Literal["whole", "paper"], AnyCase] = Field(
        "whole", description="the set Ω; `paper` is the semidefinite cone on the spectraplex"
    )
    tol: Positive | None = Field(
        None, description="the relative tolerance; each problem type has its default"
    )
    abs_tol: Positive | None = Field(None, description="stop at residual ≤ abs_tol; replaces tol")
    max_iter: Natural = Field(Settings.max_iter, description="the most iterations, over all resumptions")
    time_limit: Duration | None = Field(
        None, description="for each invocation: seconds, 5m, 2h, or as Slurm writes it, such as 1:30:00"
    )
    seed: Natural = Field(
        Settings.seed, description="the seed of a random start, of the folds and of the search"
    )
    search: Natural = Field(Settings.search, description="further solves, from perturbed local minima")

    def settings(self) -> Settings:
        return Settings(**dict(self))
