"""Row and column ids: integers where all are written as integers, and otherwise text, unchanged."""

import re
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ncfista_cli.arrays import Indices
from ncfista_cli.data.arrays.sparse import index_dtype
from ncfista_cli.data.diagnostics import entry_fault
from ncfista_cli.data.memory import require
from ncfista_cli.errors import InputError

# int64 or numpy unicode.
Ids: TypeAlias = NDArray[Any]

MAX_ID_CHARACTERS = 1000
# Only the spelling that printing the integer gives back, so that 007 and +7 stay text.
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
# An integer that passed through a float: 7.0 from pandas, or numpy.savetxt's 7.000000000000000000e+00.
_FLOATED = re.compile(r"(0|-?[1-9][0-9]{0,14})\.0+|-?[0-9]\.[0-9]{18}e\+(0[0-9]|1[0-4])")


def ids_from_text(texts: list[str], name: object) -> Ids:
    if all(_INTEGER.fullmatch(text) and abs(int(text)) < 2**63 for text in texts):
        return np.array([int(text) for text in texts], dtype=np.int64)
    if all(_FLOATED.fullmatch(text) and float(text).is_integer() for text in texts):
        return np.array([float(text) for text in texts]).astype(np.int64)
    longest = max(texts, key=len)
    if len(longest) > MAX_ID_CHARACTERS:
        raise InputError(f"{name}: the id {longest[:40]!r}... is longer than {MAX_ID_CHARACTERS} characters")
    require(3 * 4 * len(longest) * len(texts), f"{name}: keeping {len(texts):,} ids")
    return np.array(texts, dtype=str)


def as_ids(stored: Any, name: object) -> Ids:
    """A stored vector of integers, whole floats or text, as ids."""
    if stored.dtype.kind in "OSUT":
        try:
            texts = [item.decode() if isinstance(item, bytes) else str(item) for item in stored.tolist()]
        except UnicodeDecodeError as error:
            raise InputError(
                f"{name}: the id {error.object[:40]!r} is not UTF-8; store ids as UTF-8"
            ) from None
        return ids_from_text(texts, name) if stored.dtype.kind != "U" else np.array(texts, dtype=str)
    if stored.dtype.kind == "f":
        exact = 2.0 ** min(53, np.finfo(stored.dtype).nmant + 1)
        wrong = ~(np.abs(stored) <= exact) | (stored != np.floor(stored))
        if wrong.any():
            at = int(wrong.argmax())
            raise entry_fault(name, [at], f"{stored[at]} is not an exact integer; ids are integers or text")
    elif stored.dtype.kind not in "iu":
        raise InputError(f"{name}: ids are integers or text, not {stored.dtype}")
    ids: Ids = stored.astype(str if stored.size and int(stored.max()) >= 2**63 else np.int64, copy=False)
    return ids


def factorize(ids: Ids) -> tuple[Indices, Ids]:
    """Each id's position among the distinct ids, and those in sorted order."""
    index_type = index_dtype(len(ids))
    if ids.dtype.kind == "i" and ids.size and (span := int(ids.max()) - int(ids.min())) < 4 * ids.size:
        # Ids in a compact range need no sort.
        offsets = ids - ids.min()
        present = np.zeros(span + 1, dtype=bool)
        present[offsets] = True
        return (np.cumsum(present, dtype=index_type) - 1)[offsets], np.flatnonzero(present) + ids.min()
    distinct, positions = np.unique(ids, return_inverse=True)
    return positions.astype(index_type), distinct


def locate(ids: Ids, known_ids: Ids) -> Indices:
    """The position of each id in `known_ids`, or -1. The integer 7 matches the text "7", but not "007"."""
    ids, known_ids = np.asarray(ids), np.asarray(known_ids)
    if ids.dtype.kind not in "iu" or known_ids.dtype.kind not in "iu":
        ids, known_ids = (
            (side if side.dtype.kind in "iuU" else as_ids(side, "ids")).astype(str)
            for side in (ids, known_ids)
        )
    if not known_ids.size:
        return np.full(ids.shape, -1)
    order = np.argsort(known_ids, kind="stable")
    nearest = order[np.searchsorted(known_ids[order], ids).clip(max=len(order) - 1)]
    return np.where(known_ids[nearest] == ids, nearest, -1)


def joined_ids(parts: Any) -> Any:
    """Ids are text if any one is."""
    are_text = any(part.dtype.kind == "U" for part in parts)
    return np.concatenate([part.astype(str) if are_text else part for part in parts])
