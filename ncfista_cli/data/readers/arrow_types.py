"""Arrow's many types as the three that a table holds: numbers, flags, and text as pandas would print it."""

import json
import re
from typing import Any

import numpy as np
import pyarrow as pa

from ncfista_cli.data.files.source import Source
from ncfista_cli.data.tables.arrow import from_numpy, from_texts, to_numpy, to_texts

_PER_DAY = {"s": 86400, "ms": 86400e3, "us": 86400e6, "ns": 86400e9}
# By pandas' name for the length of a period, NumPy's. Both count from 1970.
_PERIODS = {"M": "M", "D": "D", "h": "h", "H": "h", "min": "m", "T": "m", "s": "s", "S": "s"}
_WEEKDAYS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
# It reads as an error value, so it matters only if the column is used.
_UNUSABLE = "#NESTED!"


def as_cells(chunks: list[Any], field: Any, source: Source) -> Any:
    """One column. `field` is what its file declares of it, or None."""
    # An earlier release took periods and durations for the integers that store them.
    as_stored = source.known is not None and source.known.version == 0 and bool(source.known.columns)
    frequency = None if as_stored else _frequency(field)
    parts = [_converted(getattr(chunk, "storage", chunk), frequency, as_stored) for chunk in chunks]
    if len({part.type for part in parts}) > 1:
        # The files of a folder may differ in a column's type, as when one has only nulls in it.
        is_text = any(pa.types.is_dictionary(part.type) for part in parts)
        parts = [_as_texts(part) if is_text else part.cast(pa.float64(), safe=False) for part in parts]
    return pa.chunked_array(parts)


def _frequency(field: Any) -> str | None:
    """The frequency of pandas' periods. Until pandas is imported, Arrow keeps their type in the metadata."""
    if field is None:
        return None
    if getattr(field.type, "extension_name", "") == "pandas.period":
        return str(field.type.freq)
    metadata = field.metadata or {}
    is_period = metadata.get(b"ARROW:extension:name") == b"pandas.period"
    return str(json.loads(metadata[b"ARROW:extension:metadata"])["freq"]) if is_period else None


def _converted(cells: Any, frequency: str | None, as_stored: bool) -> Any:
    kind = cells.type
    if frequency is not None:
        encoded = cells.dictionary_encode()
        return _with_texts(
            encoded, [_period(count, frequency) for count in to_numpy(encoded.dictionary, np.int64).tolist()]
        )
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind):
        return cells
    if pa.types.is_decimal(kind):
        return cells.cast(pa.string()).cast(pa.float64())
    if pa.types.is_duration(kind):
        counts = to_numpy(cells.cast(pa.int64()), np.float64, np.nan)
        return from_numpy(counts if as_stored else counts / _PER_DAY[kind.unit])
    if pa.types.is_null(kind):
        return cells.cast(pa.float64())
    return _as_texts(cells)


def _as_texts(cells: Any) -> Any:
    try:
        encoded = cells.dictionary_encode()
        kind = encoded.dictionary.type
        if not pa.types.is_temporal(kind):
            return pa.DictionaryArray.from_arrays(
                encoded.indices.cast(pa.int32()), encoded.dictionary.cast(pa.string())
            )
        # Without the zeros that the unit adds, and without the time if it is always midnight.
        texts = [re.sub(r"\.0+(?![0-9])", "", text) for text in to_texts(encoded.dictionary)]
        are_days = pa.types.is_timestamp(kind) and all(text.endswith(" 00:00:00") for text in texts)
        return _with_texts(encoded, [text[:-9] for text in texts] if are_days else texts)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        # Lists, records and raw bytes.
        return pa.DictionaryArray.from_arrays(
            from_numpy(np.zeros(len(cells), np.int32)), from_texts([_UNUSABLE])
        )


def _with_texts(encoded: Any, texts: list[str]) -> Any:
    return pa.DictionaryArray.from_arrays(encoded.indices.cast(pa.int32()), from_texts(texts))


def _period(count: int, frequency: str) -> str:
    length, _, end = frequency.lstrip("0123456789").partition("-")
    if length in ("Y", "A"):
        return str(1970 + count)
    if length == "Q":
        return f"{1970 + count // 4}Q{count % 4 + 1}"
    if length == "W":
        # The week with the number 1 ends on Sunday 4 January 1970, or on one of the six days after it.
        last = np.datetime64("1970-01-04") + 7 * (count - 1) + _WEEKDAYS.index(end or "SUN")
        return f"{last - 6}/{last}"
    if length not in _PERIODS:
        return _UNUSABLE
    text = str(np.datetime64(count, _PERIODS[length])).replace("T", " ")  # type: ignore[call-overload]
    return f"{text}:00" if _PERIODS[length] == "h" else text
