"""ncfista as users run it: a fresh process on a problem file, timed by its own `seconds.solve`."""

import cProfile
import json
import pstats
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import h5py

from ncfista_cli.runs.instance import load_instance
from ncfista_cli.runs.solve import solve_in_memory

COMMAND = [sys.executable, "-m", "ncfista_cli"]
# The functions that do nothing but multiply by the problem's data, by file.
_PRODUCTS = {
    "parallel.py": {"times", "rows_times"},
    "pattern.py": {"sample"},
    "misfit.py": {"fused_misfit"},
    "signed_squares.py": {"forward", "adjoint"},
    "banded.py": {"image", "image_of_root", "adjoint", "adjoint_times"},
    "design.py": {"forward", "adjoint"},
    "quadratic/problem.py": {"linear_image", "evaluate_afresh"},
}
# A child's peak starts at its parent's size, so a small process stands between the benchmark and the solver.
_MEASURED = (
    "import resource, subprocess, sys; code = subprocess.call(sys.argv[1:]);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss); sys.exit(code)"
)


class Solved(NamedTuple):
    log: dict
    arrays: dict
    peak_bytes: int

    @property
    def seconds(self) -> float:
        return self.log["seconds"]["solve"]


def solve(problem: Path, threads: int, *flags, must_converge: bool = True) -> Solved:
    output = problem.parent / "out"
    arguments = ["solve", problem, "-o", output, "--force", "--quiet", "--threads", threads, *flags]
    done = subprocess.run(
        [sys.executable, "-c", _MEASURED, *COMMAND, *map(str, arguments)], capture_output=True, text=True
    )
    if done.returncode not in ((0,) if must_converge else (0, 3)):
        raise RuntimeError(f"ncfista ended with {done.returncode}:\n{done.stdout}{done.stderr}")
    with h5py.File(output / "solution.h5") as file:
        arrays = {name: file[name][()] for name in file}
    peak = int(done.stdout.split()[-1]) * (1 if sys.platform == "darwin" else 1024)
    return Solved(json.loads((output / "run.json").read_text()), arrays, peak)


def require_residual(residual: float, solved: Solved) -> None:
    """Hold a claim of convergence to a residual that was computed without ncfista."""
    if not residual <= solved.log["tolerance"] * (1 + 1e-6):
        raise RuntimeError(f"the residual is {residual}, above the tolerance {solved.log['tolerance']}")


def product_share(problem: Path, threads: int, overrides: dict | None = None) -> float:
    """The share of a solve that goes into products with the data, from one more run under the profiler."""

    def is_product(function):
        return any(
            Path(function[0]).match(file) and function[2] in names for file, names in _PRODUCTS.items()
        )

    profile, instance = cProfile.Profile(), load_instance(problem, overrides)
    result = profile.runcall(solve_in_memory, instance, threads)
    stats = pstats.Stats(profile).stats
    # The metrics come after the solve, and take products too.
    metrics = max(cumulative for function, (*_, cumulative, _) in stats.items() if function[2] == "assessed")
    seconds = sum(
        cumulative
        for function, (*_, callers) in stats.items()
        for caller, (*_, cumulative) in callers.items()
        if is_product(function) and not (is_product(caller) or Path(caller[0]).match("parallel.py"))
    )
    return seconds / (result.seconds + metrics)
