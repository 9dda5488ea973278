"""`minimize` beside SLSQP and Ipopt on small CUTEst problems with constraints, and one large sparse problem.

One test of the KKT conditions judges all. It finds its own multipliers, and shares no code with any solver.
"""

import contextlib
import cProfile
import logging
import pstats
import subprocess
import sys
import warnings
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np
from optiprofiler.problem_libs.s2mpj import s2mpj_load, s2mpj_select
from scipy import optimize

from benchmarks.cases.cutest import BUDGET, MOST_CALLS, MOST_VARIABLES
from benchmarks.report import Row, duration
from ncfista_cli import InputError, minimize, prox

MOST_ROWS = 100
FEASIBLE, STATIONARY = 1e-6, 1e-5


class _Ended(Exception):
    pass


def is_kkt_point(problem, x):
    """The slope that is left, and each multiplier times its row's slack, are small beside the gradient."""
    identity, equalities = np.eye(problem.n), np.append(problem.aeq @ x - problem.beq, problem.ceq(x))
    parts = problem.aub @ x - problem.bub, problem.cub(x), problem.xl - x, x - problem.xu
    values = np.concatenate([equalities, -equalities, *parts])
    if not values.max() <= FEASIBLE:
        return False
    both, gradient = np.vstack([problem.aeq, problem.jceq(x)]), problem.grad(x)
    normals = np.vstack([both, -both, problem.aub, problem.jcub(x), -identity, identity])[np.isfinite(values)]
    slacks = np.maximum(-values[np.isfinite(values)] - FEASIBLE, 0) / max(1, np.abs(x).max())
    system = np.vstack([normals.T, slacks])
    if not (np.isfinite(system).all() and np.isfinite(gradient).all()):
        return False
    system /= np.linalg.norm(system, axis=0) + 1e-300
    left = optimize.nnls(system, np.append(-gradient, 0), maxiter=10**4)[1]
    return left <= STATIONARY * max(1, np.linalg.norm(gradient))


class Watched:
    """Counts the gradients, and notes the first that is taken at a KKT point."""

    def __init__(self, problem, ends_there):
        self.problem, self.ends_there, self.calls, self.first_good = problem, ends_there, 0, None
        self.start = np.clip(problem.x0, problem.xl, problem.xu)

    def grad(self, x):
        self.calls += 1
        if self.first_good is None and is_kkt_point(self.problem, x):
            self.first_good = self.calls
        if self.ends_there and (self.first_good or self.calls > BUDGET):
            raise _Ended
        return self.problem.grad(x)


def rows_of(p):
    linear = [(p.aub, -np.inf, p.bub), (p.aeq, p.beq, p.beq)]
    others = [(p.m_nonlinear_ub, p.cub, -np.inf, p.jcub), (p.m_nonlinear_eq, p.ceq, 0, p.jceq)]
    return [optimize.LinearConstraint(*row) for row in linear if len(row[0])] + [
        optimize.NonlinearConstraint(c, lower, 0, J) for count, c, lower, J in others if count
    ]


class Outcome(NamedTuple):
    # Gradients up to the first KKT point, and up to a certified one. None if it is not reached.
    first_good: int | None
    certified: int | None = None
    is_false_claim: bool = False


def ours(problem):
    f, h = Watched(problem, ends_there=False), prox.Box(problem.xl, problem.xu)
    try:
        result = minimize(
            problem.fun,
            f.grad,
            f.start,
            h,
            constraints=rows_of(problem),
            callback=lambda it: max(f.calls, it.k) > BUDGET,
        )
    except InputError:
        return Outcome(None)
    is_right = is_kkt_point(problem, result.x)
    return Outcome(
        f.first_good, f.calls if result.converged and is_right else None, result.converged and not is_right
    )


def slsqp(problem):
    f, bounds = Watched(problem, ends_there=True), optimize.Bounds(problem.xl, problem.xu)
    with contextlib.suppress(_Ended):
        settings = {"method": "SLSQP", "options": {"ftol": 1e-16, "maxiter": BUDGET}}
        optimize.minimize(
            problem.fun, f.start, jac=f.grad, bounds=bounds, constraints=rows_of(problem), **settings
        )
    return f.first_good


def ipopt(problem):
    import cyipopt

    f, p = Watched(problem, ends_there=False), problem

    class Callbacks:
        objective, gradient = staticmethod(p.fun), staticmethod(f.grad)

        def constraints(self, x):
            return np.concatenate([p.aub @ x - p.bub, p.cub(x), p.aeq @ x - p.beq, p.ceq(x)])

        def jacobian(self, x):
            return np.vstack([p.aub, p.jcub(x), p.aeq, p.jceq(x)]).ravel()

        def intermediate(self, *_):
            return f.first_good is None

    lower = np.repeat([-np.inf, 0], [len(p.bub) + p.m_nonlinear_ub, len(p.beq) + p.m_nonlinear_eq])
    solver = cyipopt.Problem(p.n, len(lower), Callbacks(), p.xl, p.xu, lower, np.zeros(len(lower)))
    settings = {"hessian_approximation": "limited-memory", "limited_memory_max_history": 50, "tol": 1e-12}
    for option in (
        settings | {"acceptable_iter": 0, "max_iter": BUDGET, "print_level": 0, "sb": "yes"}
    ).items():
        solver.add_option(*option)
    solver.solve(f.start)
    return f.first_good


def problems(kind, quick):
    names = sorted(
        s2mpj_select({"ptype": kind, "maxdim": 2 if quick else MOST_VARIABLES, "maxcon": MOST_ROWS})
    )
    for problem in map(s2mpj_load, names[:5] if quick else names):
        with cProfile.Profile() as profile:
            problem.grad(problem.x0), problem.jcub(problem.x0), problem.jceq(problem.x0)
        if pstats.Stats(profile).total_calls <= MOST_CALLS:
            yield problem


def _small(kind, label, quick):
    chosen, peers = list(problems(kind, quick)), {"SLSQP": slsqp}
    with contextlib.suppress(ImportError):
        import cyipopt  # noqa: F401

        peers["Ipopt"] = ipopt
    mine = [ours(problem) for problem in chosen]
    reached, certified, false = (sum(map(bool, column)) for column in zip(*mine, strict=True))
    for name, peer in peers.items():
        theirs = [peer(problem) for problem in chosen]
        both = [
            (own, count)
            for own, count in zip(mine, theirs, strict=True)
            if own.first_good and own.certified and count
        ]
        first, whole = (geometric_mean(own[k] / count for own, count in both) for k in (0, 1))
        yield Row(
            f"CUTEst, {len(chosen)} small problems with {label} rows",
            f"{reached} reached, {certified} certified, {false} wrongly",
            f"{sum(map(bool, theirs))} reached: {name}",
            f"{first:.2f}× its gradients; {whole:.2f}× up to the certificate",
        )


def measure(setup):
    logging.disable(logging.WARNING)  # The collection logs every overflow at a trial point.
    with warnings.catch_warnings(action="ignore"):
        yield from _small("l", "linear", setup.quick)
        yield from _small("n", "nonlinear", setup.quick)
    size = 1000 if setup.quick else 10_000
    command = [sys.executable, "-m", "benchmarks.sparse_rows", str(size), str(setup.seeds[0])]
    seconds, peak = map(float, subprocess.run(command, check=True, capture_output=True).stdout.split())
    work = f"{size:,} variables, {size // 10:,} sparse nonlinear rows"
    yield Row(work, duration([seconds]), result=f"{peak / 1e9:.2f} GB")
