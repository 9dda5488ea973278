"""From a table to its schema: the stored one if the file has been read before, and otherwise a new one."""

from collections.abc import Callable
from dataclasses import replace

from ncfista_cli.data.diagnostics import Remedy, listed
from ncfista_cli.data.encode.rows import data_rows
from ncfista_cli.data.infer.columns import infer_columns
from ncfista_cli.data.infer.decimal_mark import find_notation
from ncfista_cli.data.infer.layout import find_layout
from ncfista_cli.data.infer.matrix import holds_ids, infer_matrix
from ncfista_cli.data.infer.ratings import infer_ratings
from ncfista_cli.data.infer.roles import guess_columns, row_names_among
from ncfista_cli.data.infer.signs import is_mostly_distinct
from ncfista_cli.data.infer.summary import summarise
from ncfista_cli.data.infer.totals import summary_rows, total_columns, warn_of_a_row_of_sums
from ncfista_cli.data.schema import SCHEMA_VERSION, Declared, Schema
from ncfista_cli.data.tables.arrow import is_text
from ncfista_cli.data.tables.table import Table


def infer_schema(table: Table, declared: Declared | None = None, *, lenient: bool = False) -> Schema:
    """With `declared`, the columns may be of several types. Otherwise they are a matrix or ratings."""
    source, filled = table.source, table.without(table.empty_rows)
    if not filled.height:
        raise source.fault("holds no rows of data")

    def infer() -> Schema:
        if declared is not None:
            schema = Schema("table", summary_rows=summary_rows(filled, strict=False))
            columns, notation = infer_columns(data_rows(filled, schema), declared, lenient)
            return replace(schema, columns=tuple(columns), notation=notation)
        if find_layout(filled) == "ratings":
            return infer_ratings(filled)
        schema = replace(infer_matrix(filled, table), is_transposed=source.options.transpose)
        _warn_of_sums(data_rows(filled, schema), schema)
        return schema

    sheet = source.found.part if table.inner_columns and not table.delimiter else ""
    schema = with_warnings(table, infer)
    return replace(
        schema, has_header=bool(table.header), delimiter=table.delimiter, sheet=sheet, options=source.given
    )


def _warn_of_sums(table: Table, schema: Schema) -> None:
    columns = schema.having("feature")
    warn_of_a_row_of_sums(table, columns, schema.notation)
    if totals := [column.name for column in total_columns(table, columns, schema.notation)]:
        remedy = Remedy("{} leaves it out", ("exclude", totals))
        table.source.warn(f"{listed(totals)} sums up other columns, but is read as data", remedy)


def holds_text(table: Table, to_convert: bool = False) -> bool:
    """Whether a matrix of numbers would not do: a column that neither names the rows nor holds ids has words.

    A converted file must keep more: true and false, codes with zeros in front, and an index of categories.
    """
    source, first, index = table.source, table.used.start, table.index_columns
    # Without a header, text is more likely a fault than a category.
    if not table.header or source.options.transpose:
        return False
    if source.schema is not None and source.schema.columns:
        return source.schema.layout == "table"
    columns = table.selected(table.used if source.options.columns else table.data_columns)
    if not table.categorical.isdisjoint(columns):
        return True
    index_repeats = (
        to_convert and index and not is_mostly_distinct(len(table.distinct(first)[1]), table.height)
    )
    if index_repeats or (to_convert and len(index) > 1):
        return True
    quiet = replace(table, source=source.afresh()).without(table.empty_rows)
    texts = [k for k in columns if is_text(table.types[k]) and not holds_ids(quiet, k)]
    summaries = zip(texts, summarise(quiet, texts, find_notation(quiet, texts)), strict=True)
    words = [k for k, summary in summaries if (summary.n_spelt if to_convert else summary.n_words)]
    if words != [first] or source.options.columns:
        return bool(words)
    # Amounts and categories are features, but other text in front names the rows.
    (guess,) = guess_columns(quiet, words, {})[0].values()
    return guess.column.role in ("feature", "unreadable") and not row_names_among(quiet, [guess])


def with_warnings(table: Table, infer: Callable[[], Schema]) -> Schema:
    """The schema keeps what the user was told of it, so that a resumed run says the same."""
    diagnostics, before = table.source.diagnostics, len(table.source.diagnostics)
    schema = infer()
    told = [replace(d, file="").sentence() for d in diagnostics[before:] if d.kind == "warning"]
    return replace(schema, warnings=tuple(dict.fromkeys([*schema.warnings, *told])))


def stored_schema(table: Table, *layouts: str) -> Schema | None:
    """That of an earlier reading of this file, if it has one of these layouts and the same columns."""
    schema = table.source.schema
    if schema is None or schema.version != SCHEMA_VERSION or schema.layout not in layouts:
        return None
    names = {column.position: column.name for column in schema.columns}
    if not (names.keys() >= set(table.used) and names.items() <= set(enumerate(table.names))):
        return None
    for warning in schema.warnings:
        table.source.warn(warning)
    return schema
