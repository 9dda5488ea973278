"""The schema that `init` suggests for a table. It leaves out what a solve would refuse."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ncfista_cli.data.diagnostics import TextCellError
from ncfista_cli.data.encode.columns import labels_of
from ncfista_cli.data.encode.rows import data_rows
from ncfista_cli.data.infer.features import with_features
from ncfista_cli.data.infer.summary import summarise
from ncfista_cli.data.infer.table_schema import infer_schema
from ncfista_cli.data.schema import Declared, Schema
from ncfista_cli.data.tables.table import Table

_WEIGHTS_NAME = re.compile(r"(?i)(sample|case|survey)[\W_]?weights?")


def suggested(table: Table, target: str) -> tuple[Schema, Any, list[str]]:
    """With the targets that are not missing, and the names of the features that have gaps."""
    declared = Declared(target, has_intercept=True)
    try:
        schema = infer_schema(table, declared, lenient=True)
    except TextCellError:
        # A few words among the numbers of a target may be classes.
        schema = infer_schema(table, replace(declared, classifies=True), lenient=True)
    table = data_rows(table, schema)
    y = labels_of(table, schema.having("target")[0], schema.notation, classifies=True)
    if len(missing := np.flatnonzero(y == "" if y.dtype.kind == "U" else np.isnan(y))):
        table, y = table.without(missing), np.delete(y, missing)
    numeric = [c for c in schema.having("feature") if c.type != "category"]
    changed, with_gaps = {}, []
    for column, summary in zip(
        numeric, summarise(table, [c.position for c in numeric], schema.notation), strict=True
    ):
        count = summary.n_numbers + summary.n_words
        if summary.n_numbers and np.isinf([summary.low, summary.high]).any():
            changed[column.position] = replace(column, role="excluded", reason="it holds an infinite value")
        elif 2 * count < table.height:
            changed[column.position] = replace(column, role="excluded", reason="most of it is missing")
        elif count < table.height:
            with_gaps.append(column.name)
        elif _WEIGHTS_NAME.fullmatch(column.name) and summary.low >= 0.0 and not column.units:
            changed[column.position] = replace(column, role="weights", reason="its name says so")
    for column in changed.values():
        if column.role == "excluded":
            table.source.warn(f"left out {column.name!r}: {column.reason}")
    schema = replace(
        schema,
        columns=tuple(changed.get(c.position, c) if c.role == "feature" else c for c in schema.columns),
    )
    return with_features(table, schema, y, declared) if len(y) else schema, y, with_gaps
