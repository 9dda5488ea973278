"""A spread matrix, with the names of its rows and columns."""

import dataclasses
import operator
from typing import Any

import numpy as np

from ncfista_cli.arrays import Matrix, is_sparse
from ncfista_cli.data.names import Labelled
from ncfista_cli.data.numeric import as_float, check_entries, suspect_mark
from ncfista_cli.data.origin import as_matrix
from ncfista_cli.data.readers import formats
from ncfista_cli.data.source import Purpose, Source
from ncfista_cli.data.spread.parts import Parts, counted_from, report
from ncfista_cli.linalg.spread import Workers, by_piece, first_rows, recipe_of
from ncfista_cli.linalg.spread_matrix import SpreadMatrix
from ncfista_cli.linalg.spread_vector import edges_of


def _piece(source: Source, purpose: Purpose) -> tuple[Matrix, Any, list[str]]:
    content = formats.read(source, purpose)
    return as_matrix(as_float(content.values, source), source), content.row_names, source.found.warnings


def _facts(piece: tuple[Matrix, Any, list[str]]) -> tuple[int, Any, list[str]]:
    return piece[0].shape[0], *piece[1:]


def spread_matrix(
    workers: Workers, parts: Parts, head: Labelled, source: Source, purpose: Purpose
) -> Labelled:
    """`head` is what the first rows were read as."""
    first = as_matrix(as_float(head.values, source), source)
    pieces = parts.read(workers, 12 if is_sparse(first) else 8, _piece, purpose)
    heights, names, warnings = zip(*by_piece(_facts, pieces), strict=True)
    report(source, (warning for own in warnings for warning in own))
    recipe = recipe_of(operator.itemgetter(0), pieces)
    matrix = SpreadMatrix(recipe, edges_of(list(heights)), first.shape[1], not is_sparse(first))
    row_names = None if any(own is None for own in names) else joined_ids(names)
    return dataclasses.replace(head, values=matrix, row_names=row_names)


def joined_ids(parts: Any) -> Any:
    """Ids are text if any one is."""
    are_text = any(part.dtype.kind == "U" for part in parts)
    return np.concatenate([part.astype(str) if are_text else part for part in parts])


def _checked(piece: Matrix, first: int, name: str, rules: dict[str, bool]) -> None:
    with counted_from(first):
        check_entries(piece, name, **rules)


def check_pieces(matrix: SpreadMatrix, name: str, rules: dict[str, bool]) -> None:
    by_piece(_checked, matrix, first_rows(matrix), name, rules)


def check_marks(data: Any, source: Source) -> None:
    report(source, (f"{source}: {doubt}" for doubt in by_piece(suspect_mark, data) if doubt))
