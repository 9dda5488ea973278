"""The libsvm (svmlight) format: a label, then index:value for each feature that is not zero."""

import re
from typing import Any

import numpy as np

from ncfista_cli.data.arrays.sparse import compressed_matrix
from ncfista_cli.data.files.source import Source, numbered_lines
from ncfista_cli.data.memory import Growth

_FEATURES = re.compile(r"(?:[0-9]{1,18}:[^\s:_]+(?:\s+|$))*+")
_QUERY = re.compile(r"qid:\S+\s*")


def names(source: Source) -> list[str]:
    return ["X", "y"]


def read(source: Source) -> Any:
    default = "y" if source.purpose in ("vector", "labels", "ids") else "X"
    wanted = source.choose(names(source)) if source.dataset else default
    parts, growth = [], Growth(str(source))
    for block in source.text_blocks():
        rows = [
            (line, row) for line, text in numbered_lines([block]) if (row := text.partition("#")[0].strip())
        ]
        parts.append(_parse(rows, source, with_features=wanted == "X"))
        growth.add(sum(array.nbytes for array in parts[-1]), block[0])
    if not any(len(part[0]) for part in parts):
        raise source.fault("holds no rows of data")
    labels, counts, indices, values = map(np.concatenate, zip(*parts, strict=True))
    if wanted == "y":
        return labels
    if not indices.size and source.width is None:
        raise source.fault("has labels but no features")
    # The format counts from 1, but some writers count from 0, which shows only when that index occurs.
    shown = int(indices.min(initial=1))
    first = shown if source.width is None else source.like.first_index if source.like else None
    width = source.width or int(indices.max()) + 1 - shown
    if first is None:
        first = shown
        if shown:
            source.warn(
                "its indices are taken to count from 1; how those of training counted is not recorded"
            )
    if shown < first:
        raise source.fault("has the index 0, but the training data count from 1; write both files alike")
    source.found.first_index = first
    indices -= first
    starts = np.concatenate(([0], np.cumsum(counts)))
    reach = max(width, int(indices.max(initial=0)) + 1)
    matrix = compressed_matrix(values, indices, starts, (len(labels), reach), False, source)
    if reach > width:
        source.warn(f"the features beyond the {width:,} of training are ignored")
    return matrix[:, :width] if reach > width else matrix


def _parse(rows: list[tuple[int, str]], source: Source, with_features: bool) -> tuple[Any, Any, Any, Any]:
    labels, counts, words = [], [], []
    for line, text in rows:
        label, *rest = text.split(None, 1)
        try:
            labels.append(float(label))
        except ValueError:
            raise source.fault(f"the label {label[:40]!r} is not one number", line) from None
        features = _QUERY.sub("", rest[0], count=1) if rest and with_features else ""
        if (valid := _FEATURES.match(features)) and valid.end() < len(features):
            raise source.fault(
                f"expected index:value, found {features[valid.end() :].split()[0][:40]!r}", line
            )
        counts.append(features.count(":"))
        words += features.replace(":", " ").split()
    row_of = np.repeat(np.arange(len(rows)), np.array(counts, dtype=np.int64))
    indices = np.fromiter(map(int, words[::2]), np.int64, len(row_of))
    values: list[float] = []
    try:
        values.extend(map(float, words[1::2]))
    except ValueError:
        cause = f"{words[2 * len(values) + 1][:40]!r} is not a number"
        raise source.fault(cause, rows[row_of[len(values)]][0]) from None
    if ((indices[1:] <= indices[:-1]) & (row_of[1:] == row_of[:-1])).any():
        ordered = indices[np.lexsort((indices, row_of))]
        if (twice := (ordered[1:] == ordered[:-1]) & (row_of[1:] == row_of[:-1])).any():
            at = int(twice.argmax())
            raise source.fault(f"the feature {ordered[at]} occurs twice; keep one", rows[row_of[at]][0])
    return np.array(labels), np.array(counts, dtype=np.int64), indices, np.array(values)
