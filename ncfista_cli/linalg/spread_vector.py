"""A vector whose entries are spread, such as the errors on the observed entries of a matrix."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ncfista_cli.arrays import Indices
from ncfista_cli.linalg.spread import ByRow, Spread, by_piece, changed, recipe_of, totals


def edges_of(counts: list[int]) -> Indices:
    return np.cumsum([0, *counts])


def _ends(entries: Any) -> list[float]:
    return [entries.min(), entries.max()] if len(entries) else []


def _entrywise(operation: Callable[[Any, Any], Any], is_reflected: bool = False) -> Any:
    def method(self: "SpreadVector", other: Any) -> Any:
        other = ByRow(other) if isinstance(other, np.ndarray) else other
        return changed(operation, other, self) if is_reflected else changed(operation, self, other)

    return method


@dataclass(eq=False)
class SpreadVector(Spread):
    __add__ = __radd__ = _entrywise(operator.add)
    __mul__ = __rmul__ = _entrywise(operator.mul)
    __sub__, __rsub__ = _entrywise(operator.sub), _entrywise(operator.sub, is_reflected=True)
    __and__ = _entrywise(operator.and_)

    def __array_function__(self, function: Any, _: object, arguments: Any, __: object) -> Any:
        if function is not np.vdot:
            return NotImplemented
        return self.dot(arguments[arguments[0] is self])

    def __getitem__(self, mask: "SpreadVector") -> "SpreadVector":
        return SpreadVector(recipe_of(operator.getitem, self, mask), mask._edges_of_true)

    @cached_property
    def _edges_of_true(self) -> Indices:
        return edges_of(by_piece(np.count_nonzero, self))

    @cached_property
    def square(self) -> float:
        return float(totals(np.vdot, self, self))

    @cached_property
    def _ends(self) -> list[float]:
        return [end for ends in by_piece(_ends, self) for end in ends]

    def ravel(self, order: str) -> "SpreadVector":
        return self

    def dot(self, other: Any) -> float:
        if other is self:
            return float(self.square)
        return float(totals(np.vdot, self, other if isinstance(other, Spread) else ByRow(other)))

    def min(self) -> float:
        return min(self._ends)

    def max(self) -> float:
        return max(self._ends)

    def mean(self) -> float:
        return float(totals(np.sum, self) / len(self))
