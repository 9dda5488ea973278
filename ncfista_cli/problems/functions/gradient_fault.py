"""Whether a user's gradient disagrees with f at the point where a run has ended or makes no progress."""

import math
from typing import NamedTuple

import numpy as np

from ncfista_cli.arrays import EPS, Array, inner, norm
from ncfista_cli.problems.functions.probing import Neighbourhood

_STEPS = 10.0 ** -np.arange(1, 11)
_FIRST_STEP = 1e-6
# An error that so small a relative move of z would explain is that of, say, forward differences.
_HARMLESS = 1e-6


class _Slopes(NamedTuple):
    """Along one move: from differences of f, and from the gradient."""

    found: float
    stated: float
    # The error that is of no account.
    allowance: float

    @property
    def error(self) -> float:
        return self.found - self.stated

    @property
    def disagree(self) -> bool:
        return abs(self.error) > self.allowance


def _slopes(near: Neighbourhood, value: float, direction: Array, step: float) -> _Slopes:
    move, change = near.probe(direction * (step * (norm(near.z) or 1.0) / norm(direction)))
    if not (length := norm(move)):
        return _Slopes(0.0, 0.0, 0.0)
    found = (near.value_at(near.nearest(near.z + move)) - value) / length
    stated = inner(near.gradient + 0.5 * change, move) / length
    curvature = inner(np.abs(change), np.abs(move)) / (length * step)
    return _Slopes(
        found, stated, 1e-3 * abs(stated) + _HARMLESS * curvature + 1e3 * EPS * abs(value) / length
    )


def _steady_disagreement(near: Neighbourhood, value: float, direction: Array) -> _Slopes | None:
    """An error that stays the same over three decades of the step.

    With a right gradient it shrinks with the step, and rounding makes it grow.
    """
    errors: list[float] = []
    for step in map(float, _STEPS):
        slopes = _slopes(near, value, direction, step)
        errors.append(error := slopes.error)
        is_steady = len(errors) > 2 and all(abs(other - error) <= 0.1 * abs(error) for other in errors[-3:])
        # A difference of exactly zero may only mean that f has lost the digits inside.
        if is_steady and slopes.disagree and slopes.found != 0.0:
            return None if any(abs(other) < 0.1 * abs(error) for other in errors) else slopes
    return None


def gradient_fault(near: Neighbourhood, value: float, names: tuple[str, str]) -> str | None:
    """What was found, if the disagreement is clear. A right gradient costs one more evaluation.

    `names` are what the message calls the derivative and the function.
    """
    scattered = near.scatter() * (np.abs(near.z) + 1e-3 * norm(near.z) if norm(near.z) else 1.0)
    if not _slopes(near, value, scattered, _FIRST_STEP).disagree:
        return None
    for name, direction in (("against the gradient", -near.gradient), ("in a random direction", scattered)):
        if 0.0 < norm(direction) < math.inf and (slopes := _steady_disagreement(near, value, direction)):
            is_opposite = abs(slopes.found + slopes.stated) < 0.01 * abs(slopes.stated)
            derivative, function = names
            cause = "has the wrong sign" if is_opposite else f"is not that of {function}"
            return (
                f"{derivative} {cause}: {name}, differences of {function} give the slope {slopes.found:.4g}, "
                f"but {derivative} gives {slopes.stated:.4g}"
            )
    return None
