"""A problem given by Python functions."""

import traceback
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ncfista_cli.arrays import Array
from ncfista_cli.core.vectors import Dense
from ncfista_cli.errors import InputError
from ncfista_cli.problems.array_problem import ArrayProblem
from ncfista_cli.problems.spec import describe
from ncfista_cli.prox import Zero
from ncfista_cli.prox.base import Regularizer


def failure_report(what: str, error: BaseException) -> InputError:
    """For an exception from a user's code: what it was, and the innermost line outside of libraries."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if "site-packages" not in frame.filename and frame.filename[0] != "<"]
    place = "".join(f" ({frame.filename}, line {frame.lineno})" for frame in (own or frames)[-1:])
    return InputError(f"{what} raised {type(error).__name__}: {error}{place}")


def _real_array(value: Any, what: str) -> Array:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        found = "complex numbers" if array.dtype.kind == "c" else type(value).__name__
        raise InputError(f"{what} must be real numbers, not {found}")
    # A copy, because the user's function may reuse its buffer.
    return np.array(array, dtype=np.float64, order="C")


class SmoothProblem(ArrayProblem):
    """min f + h from f, its gradient and a start of any shape.

    `curvature` is a pair (M, m) with −m ≤ ∇²f ≤ M. Only the methods with a fixed step need it.
    """

    defined_everywhere = False

    def __init__(
        self,
        f: Callable[[Array], Any],
        grad: Callable[[Array], ArrayLike],
        x0: ArrayLike,
        h: Regularizer | None = None,
        curvature: tuple[float, float] | None = None,
    ) -> None:
        if h is not None and not isinstance(h, Regularizer):
            raise InputError(f"h must be an instance such as prox.Simplex(), not {h!r}")
        self.x0 = _real_array(x0, "x0")
        if not self.x0.size or not np.isfinite(self.x0).all():
            raise InputError("x0 must hold at least one number, and no NaN or infinity")
        # Arithmetic on an array without axes gives scalars, so a scalar variable gets one axis.
        self.is_scalar, self.x0 = self.x0.ndim == 0, np.atleast_1d(self.x0)
        super().__init__(self.x0.shape, Zero() if h is None else h)
        self.h.check_shape(self.shape)
        self._f, self._grad, self._curvature = f, grad, curvature

    def _call(self, name: str, function: Callable[[Array], Any], z: Dense) -> Array:
        try:
            # A copy, so that a function that works in place cannot move the iterate.
            value = function(self.pack(z.z)["z"].copy())
        except MemoryError:
            raise
        except Exception as error:
            raise failure_report(name, error) from error
        return _real_array(value, f"the result of {name}")

    def value(self, z: Dense) -> float:
        value = self._call("f", self._f, z)
        if value.size != 1:
            raise InputError(f"f must return one number, but returned an array of {describe(value.shape)}")
        return float(value.item())

    def gradient(self, z: Dense) -> Dense:
        gradient = np.atleast_1d(self._call("grad", self._grad, z))
        if gradient.shape != self.shape:
            raise InputError(
                f"grad returned shape {describe(gradient.shape)}, but x0 has {describe(self.shape)}"
            )
        return Dense(gradient)

    def prox(self, w: Dense, step: float) -> Dense:
        try:
            y = super().prox(w, step)
        except (InputError, MemoryError):
            raise
        except Exception as error:
            raise failure_report("the prox of h", error) from error
        if np.shape(y.z) != self.shape:
            raise InputError(
                f"the prox of h returned shape {describe(np.shape(y.z))}, not {describe(self.shape)}"
            )
        return y

    def pack(self, z: Array) -> dict[str, Any]:
        return {"z": z.reshape(()) if self.is_scalar else z}

    def start(self, paper: bool, rng: np.random.Generator) -> Dense:
        return self.feasible(self.x0)

    def curvature_pair(self) -> tuple[float, float] | None:
        return self._curvature
