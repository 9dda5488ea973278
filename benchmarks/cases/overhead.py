"""Problems so small that the interpreter takes the time, beside plain NumPy and L-BFGS-B."""

import itertools

import numpy as np
from scipy import optimize

import ncfista_cli
from benchmarks import transcription
from benchmarks.dense_problems import SimplexQp
from benchmarks.report import Row, duration, median_ratio, speed_up
from benchmarks.timing import timed
from ncfista_cli import prox
from ncfista_cli.problems import PROBLEMS

UPPER, LOWER = 2.0**24, 2.0**4
TRANSCRIBED = {
    "nc": lambda qp, i: transcription.nc_fista(qp, qp.start, i["M"], i["m"], i["A0"]),
    "ad": lambda qp, i: transcription.adap_nc_fista(qp, qp.start, i["M0"], i["m0"]),
    "ra": lambda qp, i: transcription.adap_nc_fista(qp, qp.start, i["M0"], i["m0"], restart=True),
    "rab": lambda qp, i: transcription.adap_nc_fista(qp, qp.start, i["M0"], i["m0"], restart=True, bb="long"),
}
REPEATS = 5


def _named(setup, method, seed, is_users):
    """The seconds of an iteration: ours without the set-up and the final check, and the transcription's."""
    keys = PROBLEMS["qp_simplex"].generate(np.random.default_rng(seed), 10, 50, UPPER, LOWER)
    path, qp, own, theirs = setup.write("qp_simplex", keys), SimplexQp(**keys), [], []
    settings = {"method": method, "tol": 1e-7, "max_iter": 1000, "M": UPPER, "m": LOWER}
    for _ in range(REPEATS):
        if is_users:
            result = ncfista_cli.minimize(qp.f, qp.grad, qp.start, prox.Simplex(), **settings)
        else:
            result = ncfista_cli.solve_file(path, threads=1, **settings)
        clock, count = result.history["seconds"], result.iterations
        own.append((clock[-1] - clock[0]) / (count - 1))
        iterates = itertools.islice(TRANSCRIBED[method](qp, result.inputs), count)
        theirs.append(timed(lambda iterates=iterates: list(iterates))[0] / count)
    return min(own), min(theirs)


def _rosenbrock(seed):
    x0 = np.tile([-1.2, 1.0], 50) + 0.01 * np.random.default_rng(seed).standard_normal(100)
    f, grad, own, theirs = optimize.rosen, optimize.rosen_der, [], []
    for _ in range(REPEATS):
        result = ncfista_cli.minimize(f, grad, x0)
        own.append(result.seconds)
        # Its test is on the largest entry of the gradient, which is at most our norm.
        options = {"ftol": 0.0, "gtol": result.residual}
        theirs.append(
            timed(lambda o=options: optimize.minimize(f, x0, jac=grad, method="L-BFGS-B", options=o))[0]
        )
    return min(own), min(theirs)


def _row(work, peer, pairs):
    own, theirs = zip(*pairs, strict=True)
    return Row(work, duration(own), f"{duration(theirs)}: {peer}", speed_up(median_ratio(theirs, own)))


def measure(setup):
    for is_users, method in itertools.product((False, True), TRANSCRIBED):
        pairs = (_named(setup, method, seed, is_users) for seed in setup.seeds)
        source = "`minimize`" if is_users else "a problem file"
        yield _row(f"An iteration of `{method}`, from {source}", "the same in NumPy", pairs)
    yield _row("`minimize`, Rosenbrock, n = 100", "L-BFGS-B", map(_rosenbrock, setup.seeds))
