"""The relative residual: each entry of the residual against the size of the terms that cancel in it.

Both carry the same units, so the ratio depends neither on those of φ nor on those of any one entry.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ncfista_cli.arrays import Array, norm

# The terms of a gradient vanish at an exact fit, so a size never falls below this share of what the
# data alone suggest. With the default tolerance, that asks for twelve digits of it.
DATA_FLOOR = 1e-5
# The same for a size that stands for rounding error alone.
ROUNDING_FLOOR = 1e-6
# The error of a sum, relative to its terms, with room for the many roundings that lead to it.
_SUM_ERROR = 1e-13


class Terms(NamedTuple):
    """The sizes of the terms of ∇f, by entry or one for all. Only those with a residual need be right."""

    sizes: Array | float
    # The residual that rounding can explain.
    noise: float

    @classmethod
    def of(cls, sizes: Array | float, gross: Array | float) -> Self:
        """`gross` is the size of all that is summed in ∇f, by entry or as one norm."""
        return cls(sizes, _SUM_ERROR * norm(np.asarray(gross)))


def smooth_terms(roots: Array, reach: Array, objective: float, energy: float) -> Terms:
    """The terms of a general f with the Hessian H, from √|Hᵢᵢ|, |H||z|, φ and Σ |Hᵢᵢ|zᵢ².

    The residual must be small in two ways. Against `reach`, it bounds the relative change of z that
    explains it, which a narrow valley deceives. Against √|Hφ|, it bounds what a step can still gain,
    which a constant in φ deceives. Each gives way to the other where it vanishes: at z = 0, or at φ = 0.
    """
    gain = roots * math.sqrt(abs(objective) / roots.size)
    whole = roots * math.sqrt(energy / roots.size)
    sizes = np.minimum(gain + DATA_FLOOR * reach, reach + ROUNDING_FLOOR * gain) + ROUNDING_FLOOR * whole
    return Terms.of(sizes, reach + gain)


def _root_mean_square(entries: Array) -> float:
    return norm(entries) / math.sqrt(entries.size)


@dataclass(frozen=True)
class Imbalance:
    """The residual by entry, with the size of the subgradient of h in it."""

    entries: Array
    subgradient: Array | float
    # The share of the typical size that every entry gets, since others' errors reach it.
    shared: float

    @classmethod
    def by_entry(cls, least: Array, gradient: Array, spreads_rounding: bool) -> Self:
        subgradient = np.abs(least - gradient)
        if spreads_rounding:
            return cls(least, _root_mean_square(subgradient), 0.1 * ROUNDING_FLOOR)
        return cls(least, subgradient, 0.0)

    @classmethod
    def in_all(cls, residual: float, gradient: Array) -> Self:
        """Where h tells only the length of the residual, any entry may hold it."""
        root = math.sqrt(gradient.size)
        subgradient = max(norm(gradient) - residual, 0.0) / root
        return cls(np.broadcast_to(residual / root, gradient.shape), subgradient, DATA_FLOOR)

    def ratios(self, sizes: Array | float) -> Array:
        """Each entry of the residual over the size of its terms, which lies between 0 and 1."""
        entries = np.abs(self.entries)
        # The subgradient is a floor and no term: a large one may be a constant that a constraint absorbs.
        total = np.broadcast_to(sizes + 10.0 * DATA_FLOOR * self.subgradient, entries.shape)
        if self.shared:
            total = total + self.shared * _root_mean_square(total)
        ratios: Array = np.divide(entries, total + entries, out=np.zeros_like(entries), where=entries != 0.0)
        return ratios

    def relative(self, sizes: Array | float) -> float:
        is_uniform = isinstance(sizes, float) and not any(self.entries.strides)
        sample = replace(self, entries=self.entries.flat[:1]) if is_uniform else self
        return _root_mean_square(sample.ratios(sizes))
