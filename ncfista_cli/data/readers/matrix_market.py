"""Matrix Market files, through scipy.

Its reader takes `1,5` for 1 and `2.5` in an integer file for 2, and passes over a surplus on a line. So the
form of each line is checked first, and scipy is told that the file is real and general.
"""

import io
import re
from typing import Any

import numpy as np
from scipy.io import mmread

from ncfista_cli.data.arrays.labelled import Labelled
from ncfista_cli.data.arrays.sparse import coordinate_matrix, require_dense, sparse_shape
from ncfista_cli.data.files.source import Source, numbered_lines
from ncfista_cli.data.memory import Growth
from ncfista_cli.data.readers import tenx

_BANNER = re.compile(
    r"%%?matrixmarket matrix (coordinate|array) (real|double|integer|unsigned-integer|pattern|complex) "
    r"(general|symmetric|skew-symmetric|hermitian)"
)
_INDEX, _VALUE = "[0-9]{1,18}", r"-?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
# From here on, Arrow's faster regular expressions repay their import.
_LONG_BLOCK = 2**19


def read(source: Source) -> Labelled:
    return tenx.beside(_matrix(source), source)


def _matrix(source: Source) -> Any:
    lines = ((number, text) for number, text in numbered_lines(source.text_blocks()) if text.strip())
    line, text = next(lines, (1, ""))
    if not (banner := _BANNER.fullmatch(" ".join(text.lower().split()))):
        raise source.fault("expected a banner such as `%%MatrixMarket matrix coordinate real general`", line)
    is_sparse, field, symmetry = banner[1] == "coordinate", banner[2], banner[3]
    if field == "complex":
        raise source.fault("holds complex values; only real data can be used", line)
    line, text = next((entry for entry in lines if not entry[1].lstrip().startswith("%")), (line + 1, ""))
    if not re.fullmatch(r"\s*[0-9]{1,18}" + r"\s+[0-9]{1,18}" * (1 + is_sparse) + r"\s*", text):
        raise source.fault(f"expected the sizes: rows, columns{' and entries' if is_sparse else ''}", line)
    rows, cols, *declared = map(int, text.split())
    if symmetry != "general" and rows != cols:
        raise source.fault(f"a {symmetry} matrix must be square, not {rows} x {cols}", line)
    sign = {"general": 0, "skew-symmetric": -1}.get(symmetry, 1)
    if is_sparse:
        shape = sparse_shape((rows, cols), declared[0] * (2 + abs(sign)), source)
        header = (
            f"coordinate {'pattern' if field == 'pattern' else 'real'} general\n{rows} {cols} {declared[0]}"
        )
        parts = [_INDEX, _INDEX] if field == "pattern" else [_INDEX, _INDEX, _VALUE]
        return _symmetrised(_entries(header, parts, declared[0], line, source), shape, sign, source)
    require_dense((rows, cols), np.dtype(np.float64), source, reordered=True)
    count = rows * (rows + sign) // 2 if sign else rows * cols
    values = (
        _entries(f"array real general\n{count} 1", [_VALUE], count, line, source) if count else np.empty(0)
    )
    if not sign:
        return values.reshape(cols, rows).T
    # The lower triangle by columns is the upper triangle by rows.
    matrix, (upper_rows, upper_cols) = np.zeros((rows, cols)), np.triu_indices(rows, int(sign < 0))
    matrix[upper_rows, upper_cols], matrix[upper_cols, upper_rows] = sign * values.ravel(), values.ravel()
    return matrix


def _entries(header: str, parts: list[str], count: int, sizes_line: int, source: Source) -> Any:
    entry, growth = r"[ \t]+".join(parts), Growth(str(source))
    form = rf"(?:(?:[ \t]*{entry})? *\n)*"
    checked = io.BytesIO(f"%%MatrixMarket matrix {header}\n".encode())
    checked.seek(0, io.SEEK_END)
    for first, block in source.text_blocks(sizes_line + 1):
        data = block.encode(errors="replace")
        if not _has_form(data, form):
            data = "".join(
                _respelled(text, parts, line, source) for line, text in numbered_lines([(first, block)])
            ).encode()
        growth.add(checked.write(data), first)
    checked.seek(0)
    try:
        return mmread(checked, spmatrix=False)
    except (ValueError, OverflowError) as error:
        found = re.match(r"Line (\d+)", str(error))
        if re.search("out of (bounds|range)", str(error)):
            cause = "this entry lies outside the matrix; indices count from 1"
        elif "Too many" in str(error):
            cause = f"has more entries than the {count:,} declared"
        else:
            cause = f"truncated: {count:,} entries are declared ({error}); copy it again"
        raise source.fault(cause, int(found[1]) - 2 + sizes_line if found else None) from None


def _has_form(data: bytes, form: str) -> bool:
    if len(data) < _LONG_BLOCK:
        return bool(re.fullmatch(f"{form}+".encode(), data))
    from ncfista_cli.data.tables.arrow import fullmatch

    return fullmatch(form, data)


def _respelled(text: str, parts: list[str], line: int, source: Source) -> str:
    """A line with a comment, a plus sign or an index such as 1.0, in the form that scipy reads rightly."""
    words = text.partition("%")[0].split()
    try:
        numbers = [float(word.replace("_", "?")) for word in words]
    except ValueError:
        numbers = []
    if words and len(numbers) != len(parts):
        cause = f"expected {len(parts)} number(s), found {text.strip()[:60]!r}; it is mistyped or truncated"
        raise source.fault(cause, line)
    n_indices = parts.count(_INDEX)
    if not all(1 <= index < 1e18 and index.is_integer() for index in numbers[:n_indices]):
        raise source.fault(f"{text.strip()[:60]!r} lies outside the matrix; indices count from 1", line)
    return (
        " ".join([*(f"{index:.0f}" for index in numbers[:n_indices]), *map(repr, numbers[n_indices:])]) + "\n"
    )


def _symmetrised(entries: Any, shape: tuple[int, int], sign: int, source: Source) -> Any:
    if not sign:
        return entries
    rows, cols, values = entries.row.astype(np.int64), entries.col.astype(np.int64), entries.data
    below, above = rows > cols, rows < cols
    if (
        above.any()
        and np.isin(rows[below] * shape[0] + cols[below], cols[above] * shape[0] + rows[above]).any()
    ):
        raise source.fault("is declared symmetric but lists both triangles; change the banner to general")
    off = below | above
    rows, cols = np.concatenate((rows, cols[off])), np.concatenate((cols, rows[off]))
    return coordinate_matrix(np.concatenate((values, sign * values[off])), rows, cols, shape, source)
