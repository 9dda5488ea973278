"""A pattern whose entries are spread, each piece with those of a band of rows."""

import itertools
from functools import cached_property
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, Indices, Matrix, is_spread
from ncfista_cli.linalg.pattern import Pattern
from ncfista_cli.linalg.spread import ByPiece, ByRow, Spread, by_piece, recipe_of, remembered
from ncfista_cli.linalg.spread_matrix import SpreadMatrix
from ncfista_cli.linalg.spread_vector import SpreadVector


def _first(rows: Indices) -> int | None:
    return int(rows[0]) if len(rows) else None


def _band(rows: Indices, cols: Indices, ends: tuple[int, int], width: int) -> Pattern:
    return Pattern(rows - ends[0], cols, (ends[1] - ends[0], width))


class SpreadPattern(Pattern):
    def __init__(self, rows: Any, cols: Any, shape: tuple[int, int]) -> None:
        super().__init__(rows, cols, shape)
        # A dense form would bring the entries here.
        self.fits_dense, self._entry_edges = False, rows.edges
        edges = [shape[0]]
        for first in by_piece(_first, rows)[:0:-1]:
            edges.append(edges[-1] if first is None else first)
        edges = [0, *edges[::-1]]
        recipe = recipe_of(_band, rows, cols, ByPiece(list(itertools.pairwise(edges))), shape[1])
        # Its pieces are patterns, and its rows those of the matrix.
        self.bands = remembered(Spread(recipe, np.array(edges)))

    def entries(self, function: Any, *arguments: Any) -> SpreadVector:
        """`function` gives each piece's values on the pattern."""
        return SpreadVector(recipe_of(function, *arguments), self._entry_edges)

    def adopted(self, values: Any) -> Any:
        return values if is_spread(values) else self.zeros() + values

    def zeros(self) -> Any:
        return self.entries(np.zeros_like, self.rows, float)

    @cached_property
    def ones(self) -> Matrix:
        return remembered(self.matrix(self.zeros() + 1.0))

    def matrix(self, values: Any) -> Matrix:
        return SpreadMatrix(
            recipe_of(Pattern.sparse, self.bands, values), self.bands.edges, self.shape[1], False
        )

    def sample(self, left: Array, right: Array) -> Any:
        return remembered(self.entries(Pattern.sample, self.bands, ByRow(left), right))

    def take(self, array: Array) -> Any:
        return self.entries(Pattern.take, self.bands, ByRow(array))


def pattern_of(rows: Any, cols: Any, shape: tuple[int, int]) -> Pattern:
    return (SpreadPattern if is_spread(rows) else Pattern)(rows, cols, shape)
