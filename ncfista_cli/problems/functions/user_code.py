"""Calling a user's code, so that whatever goes wrong in it comes out as one clear message."""

import math
import os
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ncfista_cli.arrays import Array, Matrix, describe, norm
from ncfista_cli.errors import InputError
from ncfista_cli.prox.base import VANISHING_STEP, Regularizer
from ncfista_cli.prox.product import Product
from ncfista_cli.prox.separable import Separable

_PACKAGE = f"{Path(__file__).parents[2]}{os.sep}"


def failure_report(what: str, error: BaseException) -> InputError:
    """What the exception was, and the innermost line outside of libraries."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((_PACKAGE, "<frozen"))
    ]
    own = [frame for frame in frames if "site-packages" not in frame.filename]
    place = "".join(f" ({frame.filename}, line {frame.lineno})" for frame in (own or frames)[-1:])
    return InputError(f"{what} raised {type(error).__name__}: {error}{place}")


def call(what: str, function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    try:
        return function(*arguments, **keywords)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise failure_report(what, error) from error


def real_array(value: Any, what: str) -> Array:
    if hasattr(value, "detach"):
        # A PyTorch tensor gives no array while it tracks gradients or lies on another device.
        value = value.detach().cpu().double() if value.is_floating_point() else value.detach().cpu()
    try:
        array = np.asarray(value)
        if array.dtype.kind == "V" and array.dtype.names is None:
            array = array.astype(np.float64)  # JAX's bfloat16.
    except (ValueError, TypeError, RuntimeError):
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        found = "complex numbers" if array.dtype.kind == "c" else type(value).__name__
        raise InputError(f"{what} must be real numbers, not {found}")
    # A copy, because the user's function may reuse its buffer.
    return np.array(array, dtype=np.float64, order="C")


def real_matrix(value: Any, what: str) -> Matrix:
    """The same, but a sparse matrix stays sparse."""
    if not hasattr(value, "tocsr"):
        return real_array(value, what)
    from scipy import sparse

    return sparse.csr_array(value.reshape(-1, value.shape[-1]), dtype=np.float64, copy=True)


def one_number(value: Any, what: str) -> float:
    if isinstance(value, float):
        return float(value)
    array = real_array(value, f"the result of {what}")
    if array.size != 1:
        raise InputError(f"{what} must return one number, but returned an array of {describe(array.shape)}")
    return float(array.item())


def shaped_like(z: Array, value: Any, what: str) -> Array:
    if type(value) is np.ndarray and value.dtype == z.dtype and value.shape == z.shape:
        return value.copy()
    array = real_array(value, f"the result of {what}")
    if np.atleast_1d(array).shape != z.shape:
        raise InputError(
            f"{what} returned shape {describe(array.shape)}, but the variable has shape {describe(z.shape)}"
        )
    return array.reshape(z.shape)


def tolerant(function: Callable[[Array], Any], x: Array, overflow: Any) -> Any:
    try:
        return function(x)
    except OverflowError:
        # Where numpy gives infinity the math module raises, and a long trial step is no fault.
        return overflow


class UsersFunction:
    """f and its gradient, which are asked only once for the latest point. Each call gets its own copy."""

    def __init__(
        self, f: Callable[[Array], Any], grad: Callable[[Array], Any] | Literal[True], shape: tuple[int, ...]
    ) -> None:
        self._f, self._grad, self._shape = f, grad, shape
        self._point: bytes | None = None
        self._value: float | None = None
        self._gradient: Array | None = None
        self._nan = np.broadcast_to(math.nan, shape)

    def _call(self, name: str, function: Callable[[Array], Any], z: Array, overflow: Any) -> Any:
        return call(name, tolerant, function, z.reshape(self._shape).copy(), overflow)

    def _visit(self, z: Array) -> None:
        if (point := z.tobytes()) == self._point:
            return
        self._point, self._value, self._gradient = None, None, None
        if self._grad is True:
            pair = self._call("f", self._f, z, (math.inf, self._nan))
            if not (isinstance(pair, tuple | list) and len(pair) == 2):
                raise InputError("with grad=True, f must return a pair: the value and the gradient")
            self._value, self._gradient = one_number(pair[0], "f"), shaped_like(z, pair[1], "f's gradient")
        self._point = point

    def value(self, z: Array) -> float:
        self._visit(z)
        if self._value is None:
            self._value = one_number(self._call("f", self._f, z, math.inf), "f")
        return self._value

    def gradient(self, z: Array) -> Array:
        self._visit(z)
        if self._gradient is None:
            assert self._grad is not True
            self._gradient = shaped_like(z, self._call("grad", self._grad, z, self._nan), "grad")
        return self._gradient


class _UsersRegularizer(Regularizer):
    """It hands out copies, so that code that works in place cannot move an iterate."""

    def __init__(self, h: Regularizer) -> None:
        self._h, self.spreads_rounding = h, not isinstance(h, Separable)
        # What was written for the prox or the value of a base class may not hold once they are overridden.
        self._offers: set[str] = set()
        for cls in type(h).__mro__:
            self._offers |= vars(cls).keys()
            if vars(cls).keys() & {"prox", "value"}:
                break

    def value(self, z: Array) -> float:
        return one_number(call("h.value", self._h.value, z.copy()), "h.value")

    def prox(self, w: Array, step: float) -> Array:
        return shaped_like(w, call("h.prox", self._h.prox, w.copy(), step), "h.prox")

    def prox_with_value(self, w: Array, step: float) -> tuple[Array, float]:
        if "prox_with_value" not in self._offers:
            y, value = super().prox_with_value(w, step)
        else:
            y, value = call("h.prox_with_value", self._h.prox_with_value, w.copy(), step)
            y = shaped_like(w, y, "h.prox_with_value")
        # A trial step that overflows is no fault of h.
        if norm(w) < 1e30 and not np.isfinite(y).all():
            raise InputError("h.prox returned NaN or infinity for a finite point; check it for 0/0")
        if norm(w) < 1e30 and not math.isfinite(value):
            raise InputError(
                f"h.value is {value} at a point that h.prox returned; for a set, return 0 always"
            )
        return y, value

    def least_norm(self, z: Array, gradient: Array) -> Array | None:
        # What a subclass inherits from a built-in h may not hold for the function that it defines.
        if "least_norm" not in vars(type(self._h)):
            return None
        least = call("h.least_norm", self._h.least_norm, z.copy(), gradient.copy())
        return None if least is None else shaped_like(z, least, "h.least_norm")

    def residual(self, z: Array, gradient: Array) -> float | None:
        if not self._offers & {"residual", "least_norm"}:
            return None
        residual = call("h.residual", self._h.residual, z.copy(), gradient.copy())
        return None if residual is None else one_number(residual, "h.residual")

    def violation(self, z: Array) -> float:
        if "violation" in self._offers:
            return one_number(call("h.violation", self._h.violation, z.copy()), "h.violation")
        nearest = self.prox(z, VANISHING_STEP)
        distance = norm(nearest - z)
        # The prox of a finite h, too, moves a point by about its step.
        return distance / max(norm(z), norm(nearest)) if distance > math.sqrt(VANISHING_STEP) else 0.0

    def check_shape(self, shape: tuple[int, ...]) -> None:
        call("h.check_shape", self._h.check_shape, shape)


def guarded(h: Any) -> Regularizer:
    """A built-in h as it is, and any other behind checks of what it returns."""
    if not isinstance(h, Regularizer):
        raise InputError(f"h must be an instance of prox.Regularizer, such as prox.Simplex(), not {h!r}")
    if type(h) is Product:
        return Product([(shape, guarded(part)) for shape, part in h.blocks])
    return h if type(h).__module__.startswith("ncfista_cli.") else _UsersRegularizer(h)
