"""Checks of the numbers and arrays that define an h."""

import math
import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ncfista_cli.arrays import Array
from ncfista_cli.errors import InputError


def real_array(name: str, given: ArrayLike, *, allow_inf: bool = False) -> Array:
    """A private float64 copy, so later changes by the caller do not reach h."""
    try:
        found = np.asarray(given)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths; give a rectangular array") from None
    if found.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold real numbers, not {given!r:.40}")
    values = np.array(found, dtype=np.float64, order="C")
    if values.size == 0:
        raise InputError(f"{name} is empty; give at least one number")
    if np.isnan(values).any() or not (allow_inf or np.isfinite(values).all()):
        raise InputError(f"{name} must not contain NaN" + ("" if allow_inf else " or infinity"))
    return values


def number(name: str, given: float) -> float:
    values = real_array(name, given)
    if values.size != 1:
        raise InputError(f"{name} must be one number, not an array of shape {values.shape}")
    return float(values.item())


def nonnegative(name: str, given: float) -> float:
    value = number(name, given)
    if value < 0:
        raise InputError(f"{name} must be at least 0, not {value:g}")
    return value


def positive(name: str, given: float) -> float:
    value = number(name, given)
    if value <= 0:
        raise InputError(f"{name} must be greater than 0, not {value:g}")
    return value


def count(name: str, given: Any) -> int:
    if isinstance(given, bool) or not isinstance(given, int | np.integer) or given < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {given!r}")
    return operator.index(given)


def check_fits(name: str, own: tuple[int, ...], shape: tuple[int, ...]) -> None:
    """An array fits a variable of its own shape, or of its size if either is a plain list."""
    own_axes, axes = ([length for length in each if length != 1] for each in (own, shape))
    if math.prod(own) != math.prod(shape) or (min(len(own_axes), len(axes)) > 1 and own_axes != axes):
        raise InputError(f"{name} has shape {own} but the variable has shape {shape}; make them agree")


class PerEntry:
    """A parameter that is either one number or one number for each entry of the variable."""

    def __init__(self, name: str, given: ArrayLike, *, allow_inf: bool = False, signed: bool = True) -> None:
        values = real_array(name, given, allow_inf=allow_inf)
        if not signed and values.min() < 0:
            raise InputError(f"{name} must be at least 0, not {values.min():g}")
        self.name = name
        self.shape = values.shape
        self.flat: float | Array = float(values.item()) if values.size == 1 else values.ravel()

    def like(self, z: Array) -> float | Array:
        return self.flat if isinstance(self.flat, float) else self.flat.reshape(z.shape)

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if not isinstance(self.flat, float):
            check_fits(self.name, self.shape, shape)
