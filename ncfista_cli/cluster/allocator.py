"""When glibc's allocator gives freed memory back to the system. Elsewhere these do nothing.

Under Dask's nanny that is at once. Each temporary array is then mapped anew, and a solve takes half as long
again.
"""

import ctypes
import os
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
_NANNY_TRIM = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")


def reuse_freed_memory() -> None:
    """With the thresholds that glibc reaches by itself when none is set."""
    if _GLIBC and _NANNY_TRIM.isdecimal():
        _GLIBC.mallopt(_MMAP_THRESHOLD, 2**25)
        _GLIBC.mallopt(_TRIM_THRESHOLD, 2**26)


def restore() -> None:
    if _GLIBC and _NANNY_TRIM.isdecimal():
        _GLIBC.mallopt(_MMAP_THRESHOLD, 2**17)
        _GLIBC.mallopt(_TRIM_THRESHOLD, int(_NANNY_TRIM))


def give_back() -> None:
    if _GLIBC:
        _GLIBC.malloc_trim(0)
