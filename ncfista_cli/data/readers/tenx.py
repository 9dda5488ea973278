"""The names that 10x Genomics keeps beside a matrix of features by barcodes."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ncfista_cli.data.arrays.labelled import Labelled
from ncfista_cli.data.diagnostics import Remedy, listed
from ncfista_cli.data.files.source import Source, numbered_lines

# Archives such as GEO put the sample's name in front.
_MATRIX = re.compile(r"(.*)matrix\.mtx(\.gz)?")


def matrix_in(folder: Path) -> Path | None:
    found = sorted(path for path in folder.glob("*matrix.mtx*") if _MATRIX.fullmatch(path.name))
    return found[0] if len({path.name.removesuffix(".gz") for path in found}) == 1 else None


def companions(matrix: Path) -> list[Path]:
    """The files of features and of barcodes, if both are there."""
    if not (found := _MATRIX.fullmatch(matrix.name)):
        return []
    choices = (
        [matrix.with_name(f"{found[1]}{stem}.tsv{packed}") for stem in stems for packed in ("", ".gz")]
        for stems in (("features", "genes"), ("barcodes",))
    )
    present = [path for paths in choices for path in list(filter(Path.is_file, paths))[:1]]
    return present if len(present) == 2 else []


def beside(matrix: Any, source: Source) -> Labelled:
    if not (paths := companions(source.path)):
        return Labelled(matrix)
    features, barcodes = (
        [source.readable(text).split("\t") for _, text in numbered_lines(Source(path).text_blocks()) if text]
        for path in paths
    )
    ids, symbols = [row[0] for row in features], [row[:2][-1] for row in features]
    kinds = [kind for row in features for kind in row[2:3]]
    rows, cols = names_of(matrix.shape, ids, symbols, kinds, [row[0] for row in barcodes], source)
    return Labelled(matrix, rows, cols)


def names_of(
    shape: tuple[int, ...],
    ids: list[str],
    symbols: list[str],
    kinds: list[str],
    barcodes: list[str],
    source: Source,
) -> list[Any]:
    """A feature goes by its symbol, with its id where two share one."""
    if (len(ids), len(symbols), len(barcodes)) != (shape[0], *shape):
        source.warn(f"{len(ids):,} features and {len(barcodes):,} barcodes do not fit it; it has no names")
        return [None, None]
    if len(set(kinds)) > 1:
        source.warn(f"its rows are features of several types: {listed(sorted(set(kinds)))}")
    uses = Counter(symbols)
    names = [s if uses[s] == 1 or s == id_ else f"{s} ({id_})" for id_, s in zip(ids, symbols, strict=True)]
    source.note(
        "the rows are features and the columns barcodes",
        Remedy("{} makes cells the rows", ("transpose", True)),
    )
    return [np.array(names, dtype=str), np.array(barcodes, dtype=str)]
