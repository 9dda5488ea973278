"""The values of columns: numbers, the levels of a category, or the labels of classes."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, Indices, Mask
from ncfista_cli.data.diagnostics import DataError, Remedy, TextCellError
from ncfista_cli.data.schema import MISSING_LEVEL, Column, Notation
from ncfista_cli.data.tables.arrow import from_texts, is_text, to_texts
from ncfista_cli.data.tables.numbers import parse, readings_of
from ncfista_cli.data.tables.spellings import amount_of, as_levels, days_of, level_positions
from ncfista_cli.data.tables.table import Table
from ncfista_cli.linalg.spread import ByRow, totals

_MENDING = Remedy(
    "correct it, or set {}, {}, {}, {} or {}", "missing", "exclude", "columns", "header", "skip_rows"
)


def number_blocks(table: Table, columns: Sequence[Column], notation: Notation) -> Iterator[Array]:
    """The numbers of a local table, for one run of columns after another, with a row for each column."""

    def is_plain(column: Column) -> bool:
        may_be_spelt = column.type == "number or date" or bool(column.units)
        return column.type != "date" and not (may_be_spelt and is_text(table.types[column.position]))

    for are_plain, run in itertools.groupby(columns, is_plain):
        if not are_plain:
            yield from (_spelt_numbers(table, column, notation)[None] for column in run)
            continue
        for group, values, in_letters in table.numbers([column.position for column in run], notation):
            if in_letters.any() and (is_word := in_letters & np.isnan(values)).any():
                row, at = divmod(int(is_word.T.argmax()), len(group))
                raise _wrong_cell(table, row, group[at], "a number")
            yield values


def _spelt_numbers(table: Table, column: Column, notation: Notation) -> Array:
    """The numbers in a column of dates, or of amounts with units."""
    codes, texts = table.distinct(column.position)
    values, in_letters = (np.array(part) for part in parse(from_texts(texts), notation))
    is_due = (in_letters & np.isnan(values)) | ((column.type == "date") & ~np.isnan(values))
    for code in np.flatnonzero(is_due):
        value, what = days_of(texts[code]), "a date such as 2024-01-31"
        if column.units:
            value, unit = amount_of(texts[code], notation.decimal) or (None, "")
            # Where training had several units or flags, the user has asked for all to be ignored.
            value = value if unit in column.units or len(column.units) > 1 else None
            what = f"a number, or one in {column.units[0]!r}"
        if value is None:
            raise _wrong_cell(table, int((codes == code).argmax()), column.position, what)
        values[code] = math.nan if value in notation.missing_numbers else value
    return np.asarray(values[codes], np.float64)


def _wrong_cell(table: Table, row: int, position: int, what: str) -> DataError:
    cell = table.source.readable(to_texts(table.column(position)[row : row + 1])[0].strip()[:40])
    remedy = Remedy("check {}", "decimal") if what == "a number" and readings_of(cell) else _MENDING
    return table.source.fault(f"{cell!r} is not {what}", table.place(row, position), remedy, TextCellError)


def all_numbers(table: Table, columns: Sequence[Column], notation: Notation) -> Array:
    """The numbers in these columns of a local table, with NaN where a cell is missing."""
    matrix, at = np.empty((table.height, len(columns))), 0
    for block in number_blocks(table, columns, notation):
        matrix[:, at : (at := at + len(block))] = block.T
    return matrix


def _by_row(table: Table, columns: Sequence[Column], notation: Notation) -> ByRow:
    return ByRow(all_numbers(table, columns, notation))


def gathered(table: Table, columns: Sequence[Column], notation: Notation) -> Array:
    """The same, of any table. Workers send them here, so it is for a few rows or columns."""
    matrix: Array = totals(_by_row, table.pieces, columns, notation)
    return matrix


def numbers_of(table: Table, column: Column, notation: Notation) -> Array:
    return gathered(table, [column], notation)[:, 0]


def levels_in(table: Table, column: Column, notation: Notation) -> tuple[Indices, list[str]]:
    """Each cell's position among the levels that occur, or -1 if it is missing; and those, sorted."""
    codes, texts = table.distinct(column.position)
    spelt = as_levels(texts, notation)
    places = {level: k for k, level in enumerate(sorted(set(spelt) - {""}))}
    return np.array([places.get(level, -1) for level in spelt], np.int32)[codes], list(places)


def known_levels(table: Table, column: Column, notation: Notation) -> tuple[Indices, Indices, list[str]]:
    """The codes of `levels_in`, where each level stands in the schema, and the levels ("missing" last)."""
    codes, levels = levels_in(table, column, notation)
    levels = [*levels, MISSING_LEVEL] if (codes < 0).any() else levels
    return codes, np.array(level_positions(levels, column.levels), np.int32), levels


def labels_of(table: Table, column: Column, notation: Notation, classifies: bool) -> Any:
    """A target's numbers or texts, with NaN or "" where it is missing."""
    if column.type not in ("category", "text"):
        values = numbers_of(table, column, notation)
        if column.type != "boolean" or not classifies:
            return values
        return np.array(["false", "true", ""])[np.nan_to_num(values, nan=2).astype(int)]
    if not classifies:
        try:
            return numbers_of(table, replace(column, type="number"), notation)
        except TextCellError as error:
            remedy = Remedy(
                "choose the loss logistic or multinomial for classes, or list it in {}", "missing"
            )
            raise error.changed(remedy=remedy) from None
    codes, levels = levels_in(table, column, notation)
    # A class is spelt as it was in training.
    spelt = [
        level if k < 0 else column.levels[k]
        for level, k in zip(levels, level_positions(levels, column.levels), strict=True)
    ]
    return np.array([*spelt, ""], dtype=str)[codes]


def missing_labels(labels: Any) -> Mask:
    """Which of the labels from `labels_of` are missing."""
    is_missing: Mask = labels == "" if labels.dtype.kind == "U" else np.isnan(labels)
    return is_missing
