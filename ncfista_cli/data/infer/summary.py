"""The few figures from which a column's role is judged. Workers compute them for their own rows."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ncfista_cli.arrays import Array, Mask
from ncfista_cli.data.schema import Notation
from ncfista_cli.data.tables.arrow import is_text
from ncfista_cli.data.tables.numbers import by_spelling, matches
from ncfista_cli.data.tables.table import Table
from ncfista_cli.linalg.spread import by_piece, first_rows


class Summary(NamedTuple):
    n_numbers: float
    n_words: float
    # Cells whose number, if they have one, does not show what they are: words, true, false, and 007.
    n_spelt: float
    n_fractions: float
    low: float
    high: float
    # Of a number less the position of its row. They are equal if the column counts the rows.
    least_offset: float
    greatest_offset: float

    @property
    def n_filled(self) -> int:
        return int(self.n_numbers + self.n_words)


def summarise(table: Table, positions: list[int], notation: Notation) -> list[Summary]:
    if not positions:
        return []
    pieces = np.array(by_piece(_of_piece, table.pieces, first_rows(table.pieces), positions, notation))
    combined = pieces.sum(axis=0)
    combined[:, [4, 6]], combined[:, [5, 7]] = pieces.min(axis=0)[:, [4, 6]], pieces.max(axis=0)[:, [5, 7]]
    return list(map(Summary._make, combined.tolist()))


def _of_piece(table: Table, first_row: int, positions: list[int], notation: Notation) -> Array:
    """A row for each column, with the fields of Summary."""
    blocks = table.numbers(positions, notation, remember=True)
    figures = np.vstack([_figures(values, in_letters, first_row) for _, values, in_letters in blocks])
    n_spelt, n_fractions = figures[:, 2], figures[:, 3]
    whole = {k: at for at, k in enumerate(positions) if not (n_spelt[at] or n_fractions[at])}
    for group, cells in table.blocks(k for k in whole if is_text(table.types[k])):
        (is_padded,) = by_spelling(lambda texts: (matches(texts.view(pa.binary()), r"^\s*0[0-9]"),), cells)
        n_spelt[[whole[k] for k in group]] = is_padded.reshape(len(group), table.height).sum(axis=1)
    return figures


def _figures(values: Array, in_letters: Mask, first_row: int) -> Array:
    is_number, offsets = ~np.isnan(values), values - np.arange(first_row, first_row + values.shape[1])
    flags = is_number, in_letters & ~is_number, in_letters, (values > np.floor(values)) | np.isinf(values)
    extremes = (
        extreme.reduce(numbers, axis=1, initial=start)
        for numbers in (values, offsets)
        for extreme, start in ((np.fmin, np.inf), (np.fmax, -np.inf))
    )
    return np.column_stack([*(np.count_nonzero(own, axis=1) for own in flags), *extremes])
