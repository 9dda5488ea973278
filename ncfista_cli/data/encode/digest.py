"""The hash of a table's cells, which is the same in any format. Stored runs hold it, so it must not change.

It covers every column that the reference selects, whatever its role, so that a run is not taken for the same
once a column that was left out has become usable. A text counts by its place among the sorted levels.
"""

import itertools
import json
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array
from ncfista_cli.data.encode.columns import levels_in, number_blocks
from ncfista_cli.data.files.digest import Digest, checksum_of, names_digest, sha256_of, sum_of_columns
from ncfista_cli.data.schema import Column, Notation, Schema
from ncfista_cli.data.tables.arrow import is_text
from ncfista_cli.data.tables.table import Table
from ncfista_cli.linalg.spread import first_rows, totals


def _sum_of_numbers(table: Table, first_row: int, columns: dict[int, Column], notation: Notation) -> int:
    places, total = list(columns), 0
    for block in number_blocks(table, list(columns.values()), notation):
        total += sum_of_columns(block, first_row, places[: len(block)])
        del places[: len(block)]
    return total


def table_digest(table: Table, schema: Schema, row_names: Any) -> Digest:
    by_position, notation = {column.position: column for column in schema.columns}, schema.notation
    columns = dict(enumerate(by_position[k] for k in table.selected(table.used)))
    numeric = {
        k: c
        for k, c in columns.items()
        if c.type not in ("category", "text") and not (c.units and is_text(table.types[c.position]))
    }
    total = totals(_sum_of_numbers, table.pieces, first_rows(table.pieces), numeric, notation)
    values: dict[int, Array] = {}
    described: list[tuple[str, list[str]]] = []
    for k, column in columns.items():
        levels: list[str] = []
        if k not in numeric:
            codes, levels = levels_in(table, column, notation)
            total += sum_of_columns((own := np.where(codes < 0, np.nan, codes))[None], 0, [k])
            values |= {k: own} if table.spread is None else {}
        is_named = table.header and table.header[column.position]
        described.append((table.names[column.position] if is_named else str(column.position + 1), levels))
    sha256, checksum = None, checksum_of(total, described)
    if table.spread is None:
        numbers = (row for block in number_blocks(table, list(numeric.values()), notation) for row in block)
        arrays = (next(numbers) if k in numeric else values[k] for k in columns)
        sha256 = sha256_of(itertools.chain([np.frombuffer(json.dumps(described).encode(), np.uint8)], arrays))
    return Digest([table.height, len(columns)], sha256, lambda: checksum, names_digest(row_names, None))
