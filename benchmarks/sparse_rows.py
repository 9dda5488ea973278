"""One large problem with sparse nonlinear rows, in a process of its own. It prints seconds and peak bytes."""

import re
import sys
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import NonlinearConstraint

from ncfista_cli import minimize, prox


def main(size, seed):
    """A smooth curve near noisy targets, of which overlapping sets of entries must lie in balls."""
    rng = np.random.default_rng(seed)
    targets, weights, count = rng.standard_normal(size), rng.lognormal(0, 1, size), size // 10
    sets = sparse.csr_array(
        (np.ones(15 * count), (np.repeat(np.arange(count), 15), rng.integers(0, size, 15 * count))),
        (count, size),
    )

    def f(z):
        errors, steps = z - targets, np.diff(z)
        value = weights @ np.sqrt(1 + errors**2) + steps @ steps / 2
        return value, weights * errors / np.sqrt(1 + errors**2) - np.diff(steps, prepend=0, append=0)

    rows = NonlinearConstraint(lambda z: sets @ z**2, -np.inf, 4, lambda z: sets.multiply(2 * z).tocsr())
    result = minimize(f, True, np.zeros(size), prox.Box(-1.5, 1.5), constraints=rows)
    z, y = result.x, result.solution["multipliers"]
    slope, slack = f(z)[1] + y @ rows.jac(z), 4 - rows.fun(z)
    errors = z - np.clip(z - slope, -1.5, 1.5), np.minimum(y, slack)
    if not (result.converged and max(np.abs(error).max() for error in errors) <= 1e-5):
        raise RuntimeError(f"it is not solved: {result.message}")
    # Unlike ru_maxrss, this does not begin at the parent's size.
    print(result.seconds, 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
