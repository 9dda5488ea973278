"""The general solvers of f + h, each in every setting that might be its best."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks.timing import Run


class Composite(NamedTuple):
    value: Callable[[Any], float]
    value_and_gradient: Callable[[Any], tuple[float, Any]]
    prox: Callable[[Any, float], Any]
    start: Any
    # A gift to the peers: finding it is not timed.
    lipschitz: float


def copt_runs(problem: Composite) -> dict[str, Run]:
    import copt

    def run(accelerated, count, watch):
        return copt.minimize_proximal_gradient(
            problem.value_and_gradient,
            problem.start.copy(),
            problem.prox,
            jac=True,
            tol=0.0,
            # Its callback sees the start too, and it takes one step more than it is asked to.
            max_iter=count - 2,
            accelerated=accelerated,
            callback=watch and (lambda state: watch(state["x"])),
        ).x

    return {"copt, backtracking": partial(run, False), "copt, accelerated": partial(run, True)}


def pyproximal_runs(problem: Composite) -> dict[str, Run]:
    from pyproximal import ProxOperator
    from pyproximal.optimization.primal import AndersonProximalGradient, ProximalGradient

    class Smooth(ProxOperator):
        def __call__(self, z):
            return problem.value(z)

        def grad(self, z):
            return problem.value_and_gradient(z)[1]

    class Penalty(ProxOperator):
        def __call__(self, z):
            return 0.0  # Without a tolerance or a safeguard, no step depends on this value.

        def prox(self, w, step):
            return problem.prox(w, float(np.ravel(step)[0]))

    def run(solver, count, watch, **options):
        return solver(
            Smooth(None, True), Penalty(), problem.start.copy(), niter=count, callback=watch, **options
        )

    step = 1.0 / problem.lipschitz
    return {
        "pyproximal, FISTA": partial(run, ProximalGradient, tau=step, acceleration="fista"),
        "pyproximal, Anderson": partial(run, AndersonProximalGradient, tau=step),
        "pyproximal, backtracking": partial(run, ProximalGradient, tau=8.0 * step, backtracking=True),
    }


def alpaqa_runs(problem: Composite) -> dict[str, Run]:
    """For an h that is an indicator."""
    import alpaqa

    class Adapter:
        num_variables, num_constraints = len(problem.start), 0

        def eval_objective(self, x):
            return problem.value(x)

        def eval_objective_gradient(self, x, gradient):
            self.eval_objective_and_gradient(x, gradient)

        def eval_objective_and_gradient(self, x, gradient):
            value, gradient[:] = problem.value_and_gradient(x)
            return value

        def eval_proximal_gradient_step(self, step, x, gradient, x_hat, p):
            x_hat[:] = problem.prox(x - step * gradient, step)
            p[:] = x_hat - x
            return 0.0

    def run(solver_type, memory, count, watch):
        settings = {"max_iter": count - 1, "max_no_progress": count}
        solver = solver_type(settings, alpaqa.LBFGSDirection({"memory": memory}))
        latest = problem.start.copy()

        def keep(info):
            latest[:] = info.x_hat
            if watch:
                watch(latest)

        solver.set_progress_callback(keep)
        solver(alpaqa.Problem(Adapter()), {"tolerance": 1e-300}, problem.start.copy(), asynchronous=False)
        return latest

    solvers = {"PANOC": alpaqa.PANOCSolver, "ZeroFPR": alpaqa.ZeroFPRSolver}
    return {
        f"alpaqa, {name}, memory {memory}": partial(run, solver, memory)
        for name, solver in solvers.items()
        for memory in (5, 20)
    }
