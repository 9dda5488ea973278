"""What a solve returns."""

import math
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from ncfista_cli.core.status import Status


@dataclass(frozen=True, kw_only=True)
class Result:
    """The outcome of a solve. `objective` and `residual` were recomputed at the returned point.

    The fields mean what the keys of run.json with the same names do. `seconds` is the time of the solve, and
    `solution` maps the datasets of solution.h5 to arrays.
    """

    status: Status
    message: str
    method: str
    objective: float
    residual: float
    # "least_norm" for dist(0, ∇f + ∂h) itself; "guarded_v" or "upper_bound" for a bound on it.
    residual_kind: str
    # The residual beside the terms that cancel in it, which depends on neither the units nor the start.
    relative_residual: float = math.nan
    # For a convex problem, a bound on objective − min φ, or an estimate where h leaves a direction free.
    # Then that difference by a Newton model.
    duality_gap: float | None = None
    newton_decrease: float | None = None
    # None if the start broke a constraint.
    start_objective: float | None = None
    tolerance: float
    iterations: int
    restarts: int
    counts: dict[str, int]
    seconds: float
    metrics: dict[str, Any]
    warnings: list[str]
    # The method's resolved inputs, such as M0, and for `auto` its strategy.
    inputs: dict[str, Any] = field(repr=False)
    # The datasets of solution.h5, by name.
    solution: dict[str, NDArray[Any]] = field(repr=False)
    history: dict[str, list[float]] = field(repr=False)
    # After a search: its solves, their iterations, and each improvement.
    search: dict[str, Any] | None = field(default=None, repr=False)

    @property
    def converged(self) -> bool:
        """Whether the point has passed the final check."""
        return self.status is Status.CONVERGED

    @property
    def x(self) -> Any:
        """The variable: an array, or the mapping `solution` where it is stored as factors."""
        return self.solution.get("z", self.solution)
