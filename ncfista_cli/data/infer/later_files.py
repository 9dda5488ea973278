"""The schema of the training data, carried over to a file of new rows.

No type or role of a column that the model uses is decided again. A new file has only its own order of
columns, its own decimal mark, and perhaps other columns, of which one may name its rows.
"""

from dataclasses import replace

from ncfista_cli.data.align import align, find
from ncfista_cli.data.diagnostics import TRANSPOSE, listed
from ncfista_cli.data.infer.decimal_mark import find_notation
from ncfista_cli.data.infer.roles import guess_columns, row_names_among
from ncfista_cli.data.infer.summary import summarise
from ncfista_cli.data.infer.totals import warn_of_total_rows
from ncfista_cli.data.infer.types import Wanted, digits_in, warn_of_bare_percentages
from ncfista_cli.data.schema import OFFSET_ROLES, Column, Schema
from ncfista_cli.data.tables.arrow import is_text
from ncfista_cli.data.tables.table import Table


def carried_over(table: Table, trained: Schema, with_target: bool) -> Schema:
    source, offered = table.source, table.selected(table.used)
    needed = [
        c for c in trained.having("feature", "target", *OFFSET_ROLES) if with_target or c.role != "target"
    ]
    # Without headers the columns are named by their numbers, which agree if all those of training are there.
    are_numbered = not (table.header or trained.has_header or source.options.columns)
    have_names = (table.header and trained.has_header) or (
        are_numbered and len(offered) == len(trained.columns)
    )
    positions = (_by_name(table, needed) if have_names else None) or _by_order(table, trained, needed)
    used = [replace(column, position=k) for column, k in zip(needed, positions, strict=True)]
    others = _other_columns(table, trained, sorted({table.used.start, *offered} - set(positions)))
    known = {column.name for column in trained.columns}
    further = [column.name for column in others if column.role != "row names" and column.position in offered]
    if new := [name for name in further if name not in known]:
        source.warn(f"the column(s) {listed(new)} have no match, and are left out")
    # Only a test set can do without rows; a prediction is owed for each.
    summary_rows = trained.summary_rows if with_target else ()
    if not summary_rows and is_text(table.types[table.used.start]):
        warn_of_total_rows(table, *table.distinct(table.used.start))
    amounts = {
        column.position: digits_in(table, column.position)
        for column in used
        if column.units and is_text(table.types[column.position])
    }
    notation = find_notation(table, [c.position for c in used if c.type != "category"], amounts)
    for column in (column for column in used if column.units == ("%",)):
        warn_of_bare_percentages(source, column, *summarise(table, [column.position], notation))
    schema = replace(trained, columns=(*used, *others), notation=notation, summary_rows=summary_rows)
    return replace(schema, keeps_empty_rows=not with_target, options=source.given, warnings=())


def _by_name(table: Table, needed: list[Column]) -> list[int] | None:
    """None if one side is merely numbered."""
    names, wanted = [column.name for column in needed], {column.name for column in needed}
    given = {k: table.names[k] for k in table.selected(table.used)}
    for target in (column.name for column in needed if column.role == "target"):
        given |= {k: target for k in find(target, table.names)[:1] if k in given}
    if [name for name in given.values() if name in wanted] == names:
        # In the order of training, a name may even occur twice.
        return [k for k, name in given.items() if name in wanted]
    if wanted.isdisjoint(given.values()) and wanted.issuperset(table.sample(table.used.start)):
        raise table.source.fault("its rows are the columns of training", None, TRANSPOSE)
    for column in needed:
        if column.role in OFFSET_ROLES and table.header and column.name not in given.values():
            raise table.source.fault(
                f"lacks the column {column.name!r}, which is the model's {column.role}; add it, or give "
                f"`predict` the option --{column.role}"
            )
    offered = [k for k, name in given.items() if k not in table.index_columns or name in wanted]
    # Further columns get their warning once it is known which of them names the rows.
    order = align(names, [given[k] for k in offered], "column", table.source.afresh(), strict=True)
    return None if order is None else [offered[at] for at in order]


def _by_order(table: Table, trained: Schema, needed: list[Column]) -> list[int]:
    """The file must then have the features and nothing else, but for the names of its rows."""
    if any(column.role == "target" for column in needed):
        raise table.source.fault("cannot be matched with the columns of training; give both the same header")
    data = [k for k in table.selected(table.used) if k not in table.index_columns]
    if len(data) > len(needed) and _other_columns(table, trained, data[:1])[0].role == "row names":
        data = data[1:]
    if len(data) != len(needed):
        raise table.source.fault(
            f"has {len(data):,} columns that cannot be matched by name, but the model needs {len(needed):,}; "
            "give a row a sample, with the columns of training and no others"
        )
    if table.header or trained.has_header or len(needed) < len(trained.columns):
        names = listed([column.name for column in needed])
        table.source.warn(
            f"the columns cannot be matched by name, and are taken to be {names}, in this order"
        )
    return data


def _other_columns(table: Table, trained: Schema, positions: list[int]) -> list[Column]:
    """The model uses none of them, so nothing is said of what they hold."""
    quiet = replace(table, source=table.source.afresh())
    wanted: dict[int, Wanted] = dict.fromkeys(table.categorical, "category")
    guesses = guess_columns(quiet, positions, wanted, notation=table.source.notation())[0]
    known = {column.name for column in trained.having("row names")}
    labels = (
        [k for k in guesses if k in table.index_columns]
        or [k for k in guesses if table.names[k] in known]
        or row_names_among(quiet, guesses.values())
    )
    for k, guess in guesses.items():
        if k in labels:
            guess.becomes("row names", "it names the rows")
        else:
            guess.becomes("excluded", "the model does not use it")
    return [guess.column for guess in guesses.values()]
