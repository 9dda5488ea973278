"""What a user may ask of the solver, and what a problem type supplies where they ask nothing."""

from dataclasses import dataclass

AUTO = "auto"


@dataclass(frozen=True)
class Settings:
    """The `solver` keys. None leaves the choice to the problem type."""

    method: str = AUTO
    M: float | None = None
    m: float | None = None
    A0: float | None = None
    M0: float | None = None
    m0: float | None = None
    theta: float = 1.25
    bb: str = "long"
    omega: str = "whole"
    tol: float | None = None
    abs_tol: float | None = None
    max_iter: int = 50_000
    time_limit: float | None = None
    seed: int = 0
    search: int = 0

    @property
    def declares_convex(self) -> bool:
        return 0.0 in (self.m, self.m0)


@dataclass(frozen=True)
class Defaults:
    """A problem type's tolerance and method inputs: the paper's, for the paper's problems."""

    tol: float = 1e-7
    A0: float = 1000.0
    M0: float = 1.0
    m0: float = 1.0
    # NC-FISTA's (M, m), where they are not (M̄/0.99, m̄).
    nc_pair: tuple[float, float] | None = None


def chosen(value: float | None, default: float) -> float:
    return default if value is None else value
