"""`--search`: perturb the current local minimum, solve again, and keep the best certified point."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ncfista_cli.core.driver import Driver
from ncfista_cli.core.method import Step
from ncfista_cli.core.oracle import ROUNDING_LEVEL
from ncfista_cli.core.progress import Observer, Progress
from ncfista_cli.core.result import Result
from ncfista_cli.core.status import Halt, Status
from ncfista_cli.core.storable import storable
from ncfista_cli.core.vectors import Vector

# Solves without a gain on the current point, after which the search moves far away.
_PATIENCE, _FAR_MOVES = 60, 12
# A solve that takes so many times the iterations of the first, or these few, is given up.
_SLOW, _FEW_ITERATIONS = 20, 500


@storable("search")
@dataclass(eq=False, slots=True)
class Search:
    """It travels in the driver's Progress, so a checkpoint resumes within a local solve."""

    # The first solve, whose history the result keeps.
    first: Progress
    best: Step
    current: Step | None
    solves: int = 0
    failures: int = 0
    iterations: int = 0
    is_unbounded: bool = False
    # The solve, objective and seconds of the first minimum and of each better one.
    improvements: list[tuple[int, float, float]] = field(default_factory=list)


def run_and_search(
    driver: Driver, observers: Sequence[Observer] = (), on_halt: Callable[[Progress], None] | None = None
) -> Result:
    """`Driver.run`, and then the further solves that the settings ask for."""
    if driver.progress.search is None:
        result = driver.run(observers, on_halt)
        if not (driver.settings.search and result.converged):
            return result
        first, found = dataclasses.replace(driver.progress, state=None), driver.conclusion
        assert found is not None
        driver.progress.search = Search(
            first, found, found, improvements=[(0, found.objective, first.seconds)]
        )
        with np.errstate(all="ignore"):
            _begin_solve(driver, driver.progress.search)
    search: Search = driver.progress.search
    status, ending = Status.CONVERGED, ""
    try:
        with np.errstate(all="ignore"):
            while True:
                for observer in observers:
                    observer(driver.progress, driver.progress.best)
                _finish_solve(driver, search, observers)
                if search.solves == driver.settings.search:
                    break
                _begin_solve(driver, search)
    except Halt as halt:
        ending = f"; then {halt}"
        if halt.status is not Status.TIME_LIMIT:
            status = halt.status
            if on_halt is not None:
                on_halt(driver.progress)
    return _result(driver, search, status, f"the best certified point of {search.solves + 1} solves{ending}")


def _begin_solve(driver: Driver, search: Search) -> None:
    # Each solve has its own stream, so that a checkpoint needs no state of the generator.
    rng, problem = np.random.default_rng([driver.settings.seed, search.solves]), driver.problem
    point: Vector = (search.current or search.best).point()
    if search.failures >= _PATIENCE:
        search.current, search.failures = None, 0
        for _ in range(_FAR_MOVES):
            point = problem.perturbed(point, rng)
    # A move may leave the region where a user's f is finite.
    starts = (problem.perturbed(point, rng) for _ in range(10))
    driver.begin_again(next((start for start in starts if driver.can_start_at(start)), search.best.point()))


def _finish_solve(driver: Driver, search: Search, observers: Sequence[Observer]) -> None:
    # Two solves that end at one minimum differ by about the square of the tolerance.
    best, closeness = search.best.objective, max(10.0 * ROUNDING_LEVEL, driver.rule.tol**2)
    margin = closeness * max(abs(best), 1e-6 * abs(search.first.watchdog.first_objective))
    try:
        found = driver.descend(observers, best - margin, max(_SLOW * search.first.k, _FEW_ITERATIONS))
    except Halt as halt:
        if halt.status in (Status.TIME_LIMIT, Status.INTERRUPTED):
            raise
        found, search.is_unbounded = None, search.is_unbounded or "ray_direction" in halt.proof
    search.solves, search.failures = search.solves + 1, search.failures + 1
    search.iterations += driver.progress.k
    if found is None:
        return
    if search.current is None or found.objective < search.current.objective - margin:
        search.failures = 0
    if search.current is None or found.objective <= search.current.objective + margin:
        search.current = found
    if found.objective < best - margin and driver.conclusion is found:
        search.best = found
        search.improvements.append((search.solves, found.objective, driver.progress.seconds))


def _result(driver: Driver, search: Search, status: Status, message: str) -> Result:
    result = driver.result_at(search.best.point(), status, message)
    solves, objectives, seconds = map(list, zip(*search.improvements, strict=True))
    if search.is_unbounded:
        result.warnings.append("a solve of the search fell without limit, so the problem is unbounded below")
    return dataclasses.replace(
        result,
        iterations=search.first.k,
        restarts=search.first.restarts,
        history=search.first.history.columns(),
        search={
            "solves": search.solves,
            "iterations": search.iterations,
            "improvements": {"solve": solves, "objective": objectives, "seconds": seconds},
        },
    )
