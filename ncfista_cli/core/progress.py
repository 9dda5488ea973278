"""The state of a run, and who may watch it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ncfista_cli.core.history import History
from ncfista_cli.core.method import Aim, Step
from ncfista_cli.core.oracle import Counts
from ncfista_cli.core.storable import storable
from ncfista_cli.core.watchdog import Watchdog


@storable("progress")
@dataclass(slots=True)
class Progress:
    """All that a run knows between two iterations. A checkpoint is this, saved."""

    tolerance: float
    state: Any
    best: Step
    counts: Counts
    watchdog: Watchdog
    history: History
    k: int = 0
    restarts: int = 0
    seconds: float = 0.0
    # None only in a checkpoint of the first release.
    aim: Aim | None = None
    has_converged: bool = False
    # That of a search, during its further solves.
    search: Any = None

    @property
    def target(self) -> float:
        """The ‖v‖ at which the run is expected to end."""
        return self.tolerance if self.aim is None else self.aim.residual

    def record(self, step: Step) -> None:
        self.k += 1
        self.history.record(self.k, step, self.seconds)
        if not (math.isfinite(step.objective) and math.isfinite(step.v_norm)):
            return
        best, is_lower = self.best, self.watchdog.is_lower
        is_level = not is_lower(best.objective, step.objective)
        is_better = is_lower(step.objective, best.objective) or (is_level and step.v_norm < best.v_norm)
        if is_better or step.supersedes:
            self.best = step


# Called after every iteration. It may raise Halt to end the run, and must change nothing.
Observer = Callable[[Progress, Step], None]
