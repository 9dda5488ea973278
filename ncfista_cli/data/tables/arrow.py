"""Between Arrow's arrays and NumPy's, through their buffers.

pyarrow's own conversions, even of a Python scalar, import pandas wherever it is installed. Text is kept as
unchecked UTF-8, so that bytes in another encoding matter only in a cell that is used.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


def from_texts(texts: Sequence[str]) -> Any:
    encoded = [text.encode(errors="surrogateescape") for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(encoded), buffers).cast(pa.string())


def from_numpy(values: Any, present: Any = None) -> Any:
    def bits(flags: Any) -> Any:
        return pa.py_buffer(np.packbits(flags, bitorder="little"))

    values = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
    data = bits(values) if values.dtype == bool else pa.py_buffer(values)
    buffers = [None if present is None else bits(present), data]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def to_numpy(array: Any, dtype: Any, null: float = 0) -> Any:
    """Numbers or flags, in a read-only array."""
    stored = np.dtype(np.uint8 if dtype is bool else dtype)
    array = in_one_piece(array.cast(pa.from_numpy_dtype(stored), safe=False))
    data = array.buffers()[1] or b""
    values = np.frombuffer(data, stored, len(array), array.offset * stored.itemsize).view(dtype)
    return np.where(to_numpy(array.is_null(), bool), dtype(null), values) if array.null_count else values


def in_one_piece(*arrays: Any) -> Any:
    """Arrays of one type, chunked or not, laid end to end."""
    chunks = [chunk for array in arrays for chunk in getattr(array, "chunks", [array])]
    return chunks[0] if len(chunks) == 1 else pa.concat_arrays(chunks or [pa.nulls(0, arrays[0].type)])


def table_of(columns: Sequence[Any]) -> Any:
    """With the columns numbered, since a file's own names may repeat."""
    return pa.Table.from_arrays(list(columns), list(map(str, range(len(columns)))))


def holds(cells: Any, character: str) -> bool:
    """Whether the character may occur in these texts. Of a slice, the whole array is searched."""
    data = (cells.dictionary if pa.types.is_dictionary(cells.type) else cells).buffers()[2]
    return data is not None and bool((np.frombuffer(data, np.uint8) == ord(character)).any())


def is_blank(cells: Any) -> Any:
    if cells.type != pa.string():
        return to_numpy(cells.is_null(), bool)
    return (to_numpy(pc.binary_length(cells), np.int32) == 0) | to_numpy(pc.ascii_is_space(cells), bool)


def fullmatch(pattern: str, data: bytes) -> bool:
    """Match a pattern against the texts in one pass over their bytes, with RE2."""
    ends = pa.py_buffer(np.array([0, len(data)], np.int64))
    whole = pa.Array.from_buffers(pa.large_binary(), 1, [None, ends, pa.py_buffer(data)])
    return bool(pc.match_substring_regex(whole, f"^(?:{pattern})$")[0].as_py())


def as_integers(array: Any) -> Any:
    """The cells as int64, or None unless each is an integer, and as text spelled in the plainest way."""
    if array.null_count or not (array.type == pa.string() or pa.types.is_signed_integer(array.type)):
        return None
    try:
        # A cast that fails is slow, and the first cells mostly show that it would.
        array[:100].cast(pa.int64())
        integers = to_numpy(array.cast(pa.int64()), np.int64)
    except (pa.ArrowInvalid, UnicodeDecodeError):
        return None
    if array.type == pa.string() and len(array):
        # Arrow also takes 007, 0x1F and -0.
        starts = np.frombuffer(array.buffers()[1], np.int32, len(array) + 1, 4 * array.offset)
        odd = np.flatnonzero(np.frombuffer(array.buffers()[2], np.uint8)[starts[:-1]] <= ord("0"))
        if (starts[odd + 1] - starts[odd] > 1).any():
            return None
    return integers


def is_text(kind: Any) -> bool:
    """Whether this Arrow type is text. The readers give nothing but text, numbers and flags."""
    return bool(kind == pa.string() or pa.types.is_dictionary(kind))


def own_numbers(array: Any) -> Any:
    """Numbers or flags as floats, with NaN for null. A narrow float stays one."""
    width = array.type.bit_width if pa.types.is_floating(array.type) else 64
    return to_numpy(array, np.dtype(f"f{width // 8}").type, np.nan)


def to_texts(array: Any) -> list[str]:
    """Cells of any type as a text file would spell them."""
    if pa.types.is_dictionary(array.type):
        array = in_one_piece(array).dictionary_decode()
    if pa.types.is_floating(array.type):
        return ["" if value != value else str(value).removesuffix(".0") for value in own_numbers(array)]
    cells = in_one_piece(array.cast(pa.string())).view(pa.binary()).to_pylist()
    return [cell.decode(errors="surrogateescape") if cell else "" for cell in cells]


def distinct(cells: Any) -> tuple[Any, list[str]]:
    """Each cell's position among the column's spellings, and those, so that Python sees each only once."""
    cells = pa.chunked_array(getattr(cells, "chunks", None) or [in_one_piece(cells)])
    if is_stored := pa.types.is_dictionary(cells.type):
        parts = cells.unify_dictionaries().chunks
    else:
        parts = pc.dictionary_encode(cells.cast(pa.float32()) if cells.type == pa.float16() else cells).chunks
    if not parts:
        return np.zeros(0, np.int32), []
    texts = to_texts(parts[-1].dictionary)
    codes = np.concatenate([to_numpy(part.indices, np.int32, len(texts)) for part in parts])
    if not is_stored and not cells.null_count:
        return codes, texts
    # A stored dictionary may list more than the column uses.
    used = np.bincount(codes, minlength=len(texts) + 1) > 0
    kept = [text for text, is_used in zip([*texts, ""], used, strict=True) if is_used]
    return (np.cumsum(used, dtype=np.int32) - 1)[codes], kept
