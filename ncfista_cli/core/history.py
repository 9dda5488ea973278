"""The record of a run's iterations."""

import math
from dataclasses import dataclass, field

import numpy as np

from ncfista_cli.arrays import Array
from ncfista_cli.core.method import Step
from ncfista_cli.core.storable import storable

COLUMNS = ("k", "v_norm", "objective", "m", "lambda", "seconds")
_COMPLETE_UP_TO = 10_000
_ROWS_PER_DECADE = 1_000


def _is_kept(k: int) -> bool:
    if k <= _COMPLETE_UP_TO:
        return True
    stride: int = 10 ** int(math.log10(k)) * 10 // _ROWS_PER_DECADE
    return k % stride == 0


@storable("history")
@dataclass(eq=False, slots=True)
class History:
    """Every iteration up to 10,000, then 900 a decade, and always the latest."""

    rows: Array = field(default_factory=lambda: np.zeros((64, len(COLUMNS))))
    length: int = 0

    def record(self, k: int, step: Step, seconds: float) -> None:
        if self.length and not _is_kept(k - 1):
            self.length -= 1
        if self.length == len(self.rows):
            self.rows = np.concatenate([self.rows, np.zeros_like(self.rows)])
        m = math.nan if step.m is None else step.m
        step_size = math.nan if step.step_size is None else step.step_size
        self.rows[self.length] = (k, step.v_norm, step.objective, m, step_size, seconds)
        self.length += 1

    def columns(self) -> dict[str, list[float]]:
        table = self.rows[: self.length]
        columns = {name: table[:, index].tolist() for index, name in enumerate(COLUMNS)}
        columns["k"] = table[:, 0].astype(int).tolist()
        return columns
