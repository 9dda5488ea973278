"""From a source to the form that was asked for: read it, infer or recall its schema, and encode it."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ncfista_cli.arrays import Matrix, densified, is_sparse, is_spread
from ncfista_cli.data.align import align
from ncfista_cli.data.arrays.checks import as_float, as_vector, check_entries
from ncfista_cli.data.arrays.ids import Ids, as_ids
from ncfista_cli.data.arrays.labelled import Labelled
from ncfista_cli.data.arrays.observations import Observations, Triplets, check_mask
from ncfista_cli.data.arrays.sparse import coordinate_matrix, dimensions
from ncfista_cli.data.diagnostics import Remedy, TextCellError, listed
from ncfista_cli.data.files.source import Source
from ncfista_cli.data.readers import formats
from ncfista_cli.data.schema import Declared, Schema
from ncfista_cli.data.spread import reading as spread
from ncfista_cli.data.spread.ratings import ratings_matrix, spread_observations
from ncfista_cli.errors import InputError

if TYPE_CHECKING:
    from ncfista_cli.data.tables.table import Table


def read(source: Source) -> Any:
    """A Table of cells, a Labelled array or Triplets."""
    return formats.read(source) if source.workers is None else spread.read(source)


def is_table(content: Any) -> bool:
    return not isinstance(content, Labelled | Triplets)


def needs_types(content: Any) -> bool:
    """Whether it is a table that holds more than a matrix can."""
    if not is_table(content):
        return False
    from ncfista_cli.data.infer.table_schema import holds_text

    return holds_text(content)


def schema_of(table: "Table") -> Schema:
    """The schema by which this table is read as a matrix or as ratings."""
    from ncfista_cli.data.infer.table_schema import infer_schema, stored_schema

    found = table.source.found
    found.schema = found.schema or stored_schema(table, "matrix", "ratings") or infer_schema(table)
    return found.schema


def decoded(source: Source, content: Any = None) -> Labelled | Triplets:
    """`content` is what `read` gave, if that has been called."""
    content = read(source) if content is None else content
    if isinstance(content, Labelled | Triplets):
        return content
    from ncfista_cli.data.encode.tables import encode

    return encode(
        content, schema_of(content), allow_missing=source.purpose not in ("array", "vector", "labels")
    )


def labelled(source: Source, content: Any = None) -> Labelled:
    """The array as it is stored, except that ratings become a sparse matrix."""
    content = read(source) if content is None else content
    duplicates = getattr(source.options, "duplicates", None) or "error"
    is_ratings = (
        schema_of(content).layout == "ratings" if is_table(content) else isinstance(content, Triplets)
    )
    if source.workers and is_ratings:
        seen, edges = spread_observations(from_matrix, duplicates, _with_schema(source))
        return Labelled(ratings_matrix(seen, edges), seen.row_ids, seen.col_ids)
    if isinstance(content := decoded(source, content), Labelled):
        return content
    seen = content.observations(duplicates, str(source))
    matrix = coordinate_matrix(seen.values, seen.rows, seen.cols, seen.shape, source)
    return Labelled(matrix, seen.row_ids, seen.col_ids)


def floats(source: Source, content: Any = None) -> Labelled:
    found = labelled(source, content)
    return replace(found, values=as_float(found.values, source))


def vector(source: Source, content: Any = None) -> Labelled:
    found = floats(source, content)
    if found.values.ndim == 2 and found.values.shape[1] > 1 == found.values.shape[0]:
        found = found.transposed()
    # Workers may have picked it out of a large array.
    values = densified(found.values) if is_spread(found.values) else found.values
    return replace(found, values=as_vector(values, source))


def table(source: Source, content: Any = None) -> "Table":
    """The source as a table. A matrix counts as a table of numbers."""
    from ncfista_cli.data.tables.table import Table, table_of_matrix

    if source.inline is not None:
        raise InputError("a table must be in a file")
    content = read(source) if content is None else content
    if isinstance(content, Table) and not source.options.transpose:
        return content
    if isinstance(content := decoded(source, content), Triplets):
        remedy = Remedy("if it is a table, convert or read it with {}", ("layout", "matrix"))
        raise source.fault("holds ratings, not a table with a column for each variable", None, remedy)
    if content.values.ndim not in (1, 2):
        raise source.fault(f"expected a table, found {dimensions(content.values.shape)}")
    return table_of_matrix(source, replace(content, values=as_float(content.values, source)))


def labels(source: Source) -> Labelled:
    """A vector of numbers, or else of texts."""
    if source.inline is not None:
        with contextlib.suppress(InputError):
            return vector(source)
        source = replace(source, purpose="ids")
    content = read(source)
    if isinstance(content, Labelled) and content.values.dtype.kind in "OSUT":
        found = replace(content, values=as_ids(as_vector(content.values, source), source).astype(str))
    else:
        try:
            return vector(source, content)
        except TextCellError:
            found = _text_column(table(source, content))
    if (is_missing := found.values == "").any():
        raise source.fault(f"the label in row {int(is_missing.argmax()) + 1} of the data is missing")
    return found


def _text_column(cells: "Table") -> Labelled:
    from ncfista_cli.data.encode.columns import labels_of
    from ncfista_cli.data.encode.rows import data_rows, row_names
    from ncfista_cli.data.infer.table_schema import infer_schema

    source = cells.source
    source.diagnostics.clear()
    others = [cells.names[k] for k in cells.selected(cells.data_columns) or cells.used]
    schema = source.found.schema = infer_schema(cells, Declared(others[-1], classifies=True))
    if len(others) - len(schema.having("row names")[len(cells.index_columns) :]) > 1:
        cause = f"expected one column of numbers or labels, found {listed(others)}"
        raise source.fault(cause, None, Remedy("{} picks one", "columns"))
    cells, (column,) = data_rows(cells, schema), schema.having("target")
    values, names = labels_of(cells, column, schema.notation, classifies=True), row_names(cells, schema)
    found = Labelled(values, names, np.array([column.name]), source.origin, [column.position])
    return replace(found, is_numbered=cells.has_default_index)


def _ids(source: Source) -> Any:
    content = read(replace(source, purpose="ids"))
    if isinstance(content, Triplets):
        raise source.fault("expected a vector of ids, found a whole table of ratings")
    if isinstance(content, Labelled):
        return as_vector(content.values, source)
    from ncfista_cli.data.encode.tables import id_vector
    from ncfista_cli.data.infer.matrix import number_columns

    content = content.without(content.empty_rows)
    return id_vector(content, number_columns(content) if content.header else content.selected(content.used))


def from_triplets(rows: Source, cols: Source, values: Source, shape: Source | None = None) -> Triplets:
    parts = _ids(rows), _ids(cols), vector(replace(values, purpose="vector")).values
    check_entries(parts[2], values)
    if shape is None:
        return Triplets.from_ids(*parts, str(rows))
    return Triplets.from_indices(*parts, vector(replace(shape, purpose="array")).values, str(rows))


def _flags(mask: Source, observed: Labelled) -> Matrix:
    """A mask's entries, in the order of the observed matrix if both have names."""
    flags = floats(replace(mask, purpose="array"))
    check_mask(flags.values, str(mask))
    if flags.values.shape == observed.values.shape:
        for axis, (noun, side) in enumerate((("row", "row_names"), ("column", "col_names"))):
            if (order := align(getattr(observed, side), getattr(flags, side), noun, mask)) is not None:
                flags = flags.take(order, axis)
    return flags.values


def from_matrix(observed: Source, mask: Source | None = None) -> Triplets:
    """The observed entries of a matrix, or of a list of ratings."""
    if isinstance(content := decoded(observed), Triplets):
        if mask is not None:
            raise observed.fault("ratings already say which entries are observed; remove `mask`")
        return content
    matrix = content.values
    if is_sparse(matrix) and observed.notation().missing and mask is None:
        matrix = matrix.tocoo()
        kept = ~np.isnan(matrix.data)
        matrix = coordinate_matrix(
            matrix.data[kept], matrix.row[kept], matrix.col[kept], matrix.shape, observed
        )
    seen = Triplets.from_matrix(matrix, mask and _flags(mask, content), str(observed))
    if mask is not None or not content.has_ids:
        return replace(seen, row_ids=seen.row_ids + observed.first_row)
    return Triplets.from_codes(
        seen.rows, seen.cols, seen.values, content.row_names, content.col_names, str(observed)
    )


def observations(
    collect: Callable[..., Triplets], duplicates: str, first: Source, *others: Source
) -> Observations:
    """`collect` is `from_matrix` or `from_triplets`."""
    if first.workers is None:
        return collect(first, *others).observations(duplicates, str(first))
    is_matrix = collect is from_matrix
    sources = [_with_schema(first) if is_matrix else first, *others]
    return spread_observations(collect, duplicates, *sources, by_place=is_matrix)[0]


def _with_schema(source: Source) -> Source:
    """So that every worker reads its rows of a table by the same schema."""
    if source.found.schema is None and spread.holds_table(source):
        schema_of(spread.read(source))
    return replace(source, schema=source.found.schema)


def pairs(source: Source) -> tuple[Ids, Ids]:
    """The row ids and the column ids, in the order of the file."""
    content = read(source)
    if is_table(content):
        # A prediction is owed for each row, so an empty one among the others is a missing id.
        content = content.without_padding()
        source.found.schema = replace(schema_of(content), keeps_empty_rows=True)
    if isinstance(content := decoded(source, content), Triplets):
        return content.row_ids[content.rows], content.col_ids[content.cols]
    if is_sparse(values := content.values):
        return values.tocoo().row.astype(np.int64), values.tocoo().col.astype(np.int64)
    if values.ndim != 2 or values.shape[1] < 2:
        raise source.fault(f"expected a row id and a column id in each row, found {dimensions(values.shape)}")
    return as_ids(values[:, 0], source), as_ids(values[:, 1], source)
