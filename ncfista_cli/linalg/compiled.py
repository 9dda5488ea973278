"""Inner loops that NumPy cannot vectorise, compiled by numba at their first call.

Importing numba and loading a cached kernel takes about 0.2 s, and compiling one takes seconds.
That is more than most solves, so a caller turns to a kernel only where the work repays it. Whether it
does must follow from the problem's size, never from what is loaded already: results must repeat.
"""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
# The last numba whose internals `_load_directly` is known to fit.
_LAST_KNOWN = (0, 68)


def compiled(function: Callable[P, R]) -> Callable[P, R]:
    """A decorator. The kernel releases the GIL, checks no index, and cannot call another kernel."""
    kernel: Any = None

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        nonlocal kernel
        if kernel is None:
            kernel = _jit(function, cache=True)
        try:
            result: R = kernel(*args, **kwargs)
        except OSError:
            # Only the cache touches files, and it does so before the kernel runs. A disk may be full.
            kernel = _jit(function, cache=False)
            result = kernel(*args, **kwargs)
        return result

    return call


def _jit(function: Callable[..., Any], *, cache: bool) -> Any:
    import numba

    try:
        kernel = numba.njit(cache=cache, **_OPTIONS)(function)
    except RuntimeError:  # Neither the package's folder nor the home directory can hold a cache.
        return numba.njit(**_OPTIONS)(function)
    if cache and not numba.config.DISABLE_JIT:
        if numba.version_info.short <= _LAST_KNOWN:
            _load_directly(kernel._cache)
        _rebuild_if_damaged(kernel._cache)
    return kernel


def _load_directly(cache: Any) -> None:
    """numba sets up its whole compiler before it reads its cache, which takes two thirds of a first call.

    Cached code needs only the runtime. If none is found, compiling sets up the rest.
    """
    from numba.core.runtime import rtsys

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        return cache._load_overload(signature, context)

    cache.load_overload = load


def _rebuild_if_damaged(cache: Any) -> None:
    """A full disk or a killed job may cut the cache's files short. Unpickling those can raise anything."""
    load_overload = cache.load_overload

    def load(signature: Any, context: Any) -> Any:
        try:
            return load_overload(signature, context)
        except Exception:
            # With an empty index, numba compiles the kernel and stores it again.
            cache.flush()
            return None

    cache.load_overload = load
