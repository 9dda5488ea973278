"""The errors of L·Rᵀ on the observed entries, with their products with both factors."""

import itertools
import operator
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ncfista_cli.arrays import Array, Indices, Mask, norm
from ncfista_cli.linalg.compiled import compiled
from ncfista_cli.linalg.parallel import cuts, in_parallel, times
from ncfista_cli.linalg.pattern import Pattern
from ncfista_cli.linalg.spread import ByRow, mapped, remembered, totals
from ncfista_cli.linalg.spread_pattern import SpreadPattern

# Rows padded to a multiple of this many numbers fill whole vector registers.
_LANES = 8
_SMALLEST_PIECE = 400_000


class Misfit(NamedTuple):
    errors: Array
    # E·R and Eᵀ·L, for the matrix E of the errors.
    left_slope: Array
    right_slope: Array


@compiled
def _fused(
    starts: Indices,
    cols: Indices,
    targets: Array,
    left: Any,
    right: Any,
    unit: float,
    errors: Array,
    ours: Any,
    theirs: Any,
) -> None:
    """Four entries of a row go together, which shares the cost of the short loops over the rank."""
    rank, zero = left.shape[1], left.dtype.type(0)
    for row in range(len(starts) - 1):
        own, slope, last = left[row], ours[row], starts[row + 1] - 1
        for a in range(starts[row], last + 1, 4):
            b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
            # Unsigned indices need no test for counting from the end.
            ja, jb, jc, jd = np.uint64(cols[a]), np.uint64(cols[b]), np.uint64(cols[c]), np.uint64(cols[d])
            ea, eb, ec, ed = -targets[a], -targets[b], -targets[c], -targets[d]
            for k in range(rank):
                ea += own[k] * right[ja, k]
                eb += own[k] * right[jb, k]
                ec += own[k] * right[jc, k]
                ed += own[k] * right[jd, k]
            errors[a], errors[b], errors[c], errors[d] = unit * ea, unit * eb, unit * ec, unit * ed
            eb, ec, ed = eb if b > a else zero, ec if c > b else zero, ed if d > c else zero
            for k in range(rank):
                slope[k] += ea * right[ja, k] + eb * right[jb, k] + ec * right[jc, k] + ed * right[jd, k]
            for k in range(rank):
                theirs[ja, k] += ea * own[k]
            for k in range(rank):
                theirs[jb, k] += eb * own[k]
            for k in range(rank):
                theirs[jc, k] += ec * own[k]
            for k in range(rank):
                theirs[jd, k] += ed * own[k]


class Targets:
    """What is to be fitted on a pattern."""

    def __init__(self, pattern: Pattern, values: Array) -> None:
        self.pattern, self.values, self.length = pattern, values, norm(values)
        self._tables: dict[Any, tuple[Array, Mask]] = {}

    @cached_property
    def _root(self) -> float:
        """A power of two near the root of a typical value. It keeps any units within single precision."""
        return float(2.0 ** (np.frexp(self.length / max(len(self.values), 1) ** 0.5)[1] // 2))

    @cached_property
    def _single(self) -> Array:
        return (self.values / self._root**2).astype(np.float32)

    def misfit(self, left: Array, right: Array) -> Misfit:
        errors = self.pattern.sample(left, right)
        errors -= self.values
        matrix = self.pattern.matrix(errors)
        return Misfit(errors, times(matrix, right), times(matrix.T, left))

    def _dense_misfit(self, left: Array, right: Array, values: Array, root: float) -> Misfit:
        """For a table that is mostly observed, whole matrix products beat any loop over its entries."""
        if values.dtype not in self._tables:
            self._tables[values.dtype] = self.pattern.matrix(values), self.pattern.ones != 0.0
        table, is_observed = self._tables[values.dtype]
        left, right = left.astype(values.dtype), right.astype(values.dtype)
        errors = left @ right.T
        errors -= table
        errors *= is_observed
        parts = (
            (self.pattern.take(errors), root**2),
            (errors @ right, root**3),
            ((left.T @ errors).T, root**3),
        )
        return Misfit(*(np.multiply(part, unit, dtype=np.float64) for part, unit in parts))

    def fused_misfit(self, left: Array, right: Array, in_single: bool) -> Misfit:
        """The same in fewer passes over the entries. It is several times faster, once it is set up."""
        values, root = (self._single, self._root) if in_single else (self.values, 1.0)
        if 2 * len(values) >= self.pattern.entry_count:
            return self._dense_misfit(left / root, right / root, values, root)
        rank, starts = left.shape[1], self.pattern.row_starts
        padded = np.zeros((len(left) + len(right), -(-rank // _LANES) * _LANES), dtype=values.dtype)
        padded[: len(left), :rank], padded[len(left) :, :rank] = left / root, right / root
        left, right = padded[: len(left)], padded[len(left) :]
        errors, ours = np.empty(len(values)), np.zeros_like(left)

        def fill(band: tuple[int, int]) -> Array:
            rows, ends, theirs = slice(*band), starts[band[0] : band[1] + 1], np.zeros_like(right)
            _fused(ends, self.pattern.cols, values, left[rows], right, root**2, errors, ours[rows], theirs)
            return theirs

        edges = [0, *np.searchsorted(starts, cuts(len(values), _SMALLEST_PIECE)[1:-1]), len(left)]
        theirs, *others = in_parallel(fill, list(itertools.pairwise(edges)))
        for other in others:
            theirs += other
        slopes = (np.multiply(slope[:, :rank], root**3, dtype=np.float64) for slope in (ours, theirs))
        return Misfit(errors, *slopes)


def _slopes(misfit: Misfit) -> tuple[float, ByRow, Array]:
    return norm(misfit.errors) ** 2, ByRow(misfit.left_slope), misfit.right_slope


class SpreadTargets(Targets):
    """The factors go to the workers and the slopes come back. The errors stay there."""

    def __init__(self, pattern: SpreadPattern, values: Any) -> None:
        super().__init__(pattern, values)
        self._entries, self._bands = pattern.entries, remembered(mapped(Targets, pattern.bands, values))

    def _by(self, method: Callable[..., Misfit], left: Array, *arguments: Any) -> Misfit:
        misfits = remembered(mapped(method, self._bands, ByRow(left), *arguments))
        errors: Any = self._entries(operator.attrgetter("errors"), misfits)
        errors.square, left_slope, right_slope = totals(_slopes, misfits)
        return Misfit(errors, left_slope, right_slope)

    def misfit(self, left: Array, right: Array) -> Misfit:
        return self._by(Targets.misfit, left, right)

    def fused_misfit(self, left: Array, right: Array, in_single: bool) -> Misfit:
        return self._by(Targets.fused_misfit, left, right, in_single)


def targets_on(pattern: Pattern, values: Array) -> Targets:
    return SpreadTargets(pattern, values) if isinstance(pattern, SpreadPattern) else Targets(pattern, values)
