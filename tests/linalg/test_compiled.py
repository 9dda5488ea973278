"""Kernels run wherever the package is installed, and cost nothing until one is called."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT, sample

KERNEL = """
import numpy as np
from ncfista_cli.linalg.compiled import compiled

@compiled
def total(x):
    s = 0.0
    for value in x:
        s += value
    return s

print(total(np.arange(5.0)))
"""


def python(*arguments, **variables):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | variables
    environment.pop("NUMBA_CACHE_DIR", None)
    return subprocess.run(
        [sys.executable, *map(str, arguments)], env=environment, capture_output=True, text=True, check=True
    ).stdout


def test_a_kernel_runs_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    # A file in place of each folder refuses even the superuser.
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    home = str(tmp_path / "home")
    assert python(tmp_path / "kernel.py", HOME=home, XDG_CACHE_HOME=home) == "10.0\n"


def test_a_cached_kernel_gives_the_same_and_another_type_still_compiles(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL + "import sys\nif sys.argv[1:]: print(total(np.arange(4)))")
    assert python(tmp_path / "kernel.py") == "10.0\n"
    assert list(tmp_path.glob("__pycache__/*.nbc"))
    assert python(tmp_path / "kernel.py", "integers") == "10.0\n6.0\n"


@pytest.mark.parametrize(("pattern", "kept"), [("*.nb[ic]", 0), ("*.nbc", 100)])
def test_a_damaged_cache_is_rebuilt(pattern, kept, tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    python(tmp_path / "kernel.py")
    damaged = list(tmp_path.glob(f"__pycache__/{pattern}"))
    for file in damaged:
        file.write_bytes(file.read_bytes()[:kept])
    assert python(tmp_path / "kernel.py") == "10.0\n"
    assert min(file.stat().st_size for file in damaged) > kept


def test_a_small_solve_does_not_import_numba():
    code = f"import sys, ncfista_cli; ncfista_cli.solve_file({str(sample('lasso'))!r}); print(*sys.modules)"
    assert "numba" not in python("-c", code).split()
