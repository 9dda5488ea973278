"""The schema that `init` suggests for a table. It leaves out what a solve would refuse."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ncfista_cli.data.diagnostics import TextCellError, listed
from ncfista_cli.data.encode.columns import labels_of, levels_in, missing_labels
from ncfista_cli.data.encode.rows import data_rows
from ncfista_cli.data.infer.features import with_features
from ncfista_cli.data.infer.signs import TIME, names_an_id, role_of
from ncfista_cli.data.infer.summary import Summary, summarise
from ncfista_cli.data.infer.table_schema import infer_schema
from ncfista_cli.data.schema import Column, Declared, Schema
from ncfista_cli.data.tables.table import Table

_WEIGHTS_NAME = re.compile(r"(?i)(sample|case|survey)[\W_]?weights?")
_SUBJECT_NAME = re.compile(
    r"(?i)id|(subj(ect)?|patient|participant|person|individual|respondent|donor|user|customer|household|animal"
    r"|student|speaker)([\W_]?(id|no|nr|number|code|name))?"
)
# Ids are worth folds of their own if there is one for each fold, and a tenth of the rows repeat one.
_FEWEST_GROUPS, _MOST_DISTINCT = 5, 0.9


def suggested(table: Table, target: str) -> tuple[Schema, Any, list[str]]:
    """With the targets that are not missing, and the names of the features that have missing values."""
    declared = Declared(target, has_intercept=True)
    try:
        schema = infer_schema(table, declared, lenient=True)
    except TextCellError:
        # A few words among the numbers of a target may be classes.
        schema = infer_schema(table, replace(declared, classifies=True), lenient=True)
    all_rows = table = data_rows(table, schema)
    y = labels_of(table, schema.having("target")[0], schema.notation, classifies=True)
    if len(missing := np.flatnonzero(missing_labels(y))):
        table, y = table.without(missing), np.delete(y, missing)
    changed, left_out = {}, dict[str, list[str]]()
    for column, summary in _numeric_features(table, schema):
        if reason := _why_unusable(summary, table.height):
            changed[column] = replace(column, role="excluded", reason=reason)
            left_out.setdefault(reason, []).append(column.name)
        elif _WEIGHTS_NAME.fullmatch(column.name) and summary.n_numbers == table.height and summary.low >= 0:
            changed[column] = replace(column, role="weights", reason="its name says so")
    for reason, names in left_out.items():
        table.source.warn(f"left out {listed(names)}: {reason}")
    schema = replace(schema, columns=tuple(changed.get(column, column) for column in schema.columns))
    # Rows without a target count here, since those are the ones that the user will want predicted.
    features = _numeric_features(all_rows, schema)
    incomplete = [column.name for column, summary in features if summary.n_filled < all_rows.height]
    return with_features(table, schema, y, declared) if len(y) else schema, y, incomplete


def fold_columns(table: Table, schema: Schema) -> Iterator[tuple[str, str]]:
    """ "groups" with each column whose ids repeat, and "order" with each column of dates."""
    for column in schema.columns:
        if column.role in ("target", "weights", "constant", "empty"):
            continue
        if column.type == "date" or (column.type == "number" and role_of(column.name) == TIME):
            yield "order", column.name
        elif names_an_id(column.name) or _SUBJECT_NAME.fullmatch(column.name):
            codes, levels = levels_in(table, column, schema.notation)
            if codes.min() >= 0 and _FEWEST_GROUPS <= len(levels) <= _MOST_DISTINCT * len(codes):
                yield "groups", column.name


def _numeric_features(table: Table, schema: Schema) -> Iterator[tuple[Column, Summary]]:
    columns = [column for column in schema.having("feature") if column.type != "category"]
    return zip(columns, summarise(table, [c.position for c in columns], schema.notation), strict=True)


def _why_unusable(summary: Summary, height: int) -> str:
    if summary.n_numbers and (math.isinf(summary.low) or math.isinf(summary.high)):
        return "it holds an infinite value"
    return "most of it is missing" if 2 * summary.n_filled < height else ""
