"""A table or a matrix that workers read, each its own rows, and which arrays they are given."""

import operator
import shlex
from dataclasses import replace
from typing import Any

from ncfista_cli.arrays import Matrix, is_sparse
from ncfista_cli.data.arrays.checks import as_float, as_matrix
from ncfista_cli.data.arrays.ids import joined_ids
from ncfista_cli.data.arrays.labelled import Labelled
from ncfista_cli.data.diagnostics import Diagnostic, as_flag
from ncfista_cli.data.files.source import NotInParts, Source
from ncfista_cli.data.readers import formats
from ncfista_cli.data.spread.parts import Parts
from ncfista_cli.linalg.spread import Workers, by_piece, recipe_of
from ncfista_cli.linalg.spread_matrix import SpreadMatrix
from ncfista_cli.linalg.spread_vector import edges_of


def with_workers(sources: list[Source], workers: Workers, key: str, is_large: bool) -> list[Source]:
    """The sources of one key, with the workers on those that they are to read."""
    first = sources[0]
    if not is_large:
        # A local reader would read all of an HDF5 array in order to pick one column.
        picks = (
            first.purpose in ("vector", "labels")
            and first.options.columns
            and formats.format_of(first) == "hdf5"
        )
        return [replace(first, workers=workers)] if picks and not _refusal(first, key) else sources
    # The fourth array of triplets is their shape.
    large, small = sources[:3], sources[3:]
    if refusal := next(filter(None, (_refusal(source, key) for source in large)), None):
        # Held-out data are often small, and may then come in any format.
        if key.startswith("problem.test"):
            return sources
        raise NotInParts(refusal)
    return [*(replace(source, workers=workers) for source in large), *small]


def _refusal(source: Source, key: str) -> str | None:
    """Why workers cannot read it in parts, and the `convert` command that reads it as the solve would."""
    if source.inline is not None:
        return "inline data cannot be spread; store them in an HDF5 or Parquet file"
    try:
        Parts.of(source)
    except NotInParts as cause:
        options = source.options.model_dump(exclude_defaults=True, exclude={"file", "dataset"})
        ending = ", without the options" if options else ""
        # Without a layout, `convert` takes some tables for ratings.
        if key != "problem.observed" and formats.is_table_file(source):
            options.setdefault("layout", "matrix")
        output = source.path.with_name(source.path.name.partition(".")[0] + "-rows.h5")
        command = " ".join(
            [shlex.join([str(source), "-o", str(output)]), *map(as_flag, options, options.values())]
        )
        return f"{source}: {cause}; run `ncfista convert {command}`, and refer to the new file{ending}"
    return None


def holds_table(source: Source) -> bool:
    return Parts.of(source).extent.is_table


def read(source: Source) -> Any:
    """Read as a local reader would. Of ratings that are stored as such, it gives only the first few."""
    parts = Parts.of(source)
    head = formats.read(top := parts.head())
    source.found.part, source.found.converted = top.found.part, top.found.converted
    source.diagnostics.extend(top.diagnostics)
    if parts.extent.is_table:
        # The workers read nothing until their rows are asked for.
        pieces = parts.read(8, formats.read)
        return replace(head, source=source, lines=range(1, len(pieces) + 1), spread=pieces)
    if not isinstance(head, Labelled):
        return head
    first = as_matrix(as_float(head.values, source), source)
    pieces = parts.read(12 if is_sparse(first) else 8, _piece)
    heights, names, diagnostics = zip(*by_piece(_facts, pieces), strict=True)
    source.diagnostics.extend(d for own in diagnostics for d in own if d.kind == "warning")
    recipe = recipe_of(operator.itemgetter(0), pieces)
    matrix = SpreadMatrix(recipe, edges_of(list(heights)), first.shape[1], not is_sparse(first))
    return replace(
        head, values=matrix, row_names=None if any(own is None for own in names) else joined_ids(names)
    )


def _piece(source: Source) -> tuple[Matrix, Any, list[Diagnostic]]:
    content = formats.read(source)
    return as_matrix(as_float(content.values, source), source), content.row_names, source.diagnostics


def _facts(piece: tuple[Matrix, Any, list[Diagnostic]]) -> tuple[int, Any, list[Diagnostic]]:
    return piece[0].shape[0], *piece[1:]
