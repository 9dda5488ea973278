"""Numbers and missing values as people and spreadsheets write them."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ncfista_cli.arrays import Array, Mask
from ncfista_cli.data.arrays.checks import with_missing
from ncfista_cli.data.files.source import as_cp1252
from ncfista_cli.data.schema import Notation
from ncfista_cli.data.tables.arrow import distinct, from_numpy, from_texts, is_text, own_numbers, to_numpy

MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none", "?"})
BOOLEANS = {"true": 1.0, "false": 0.0}
# Typeset text has a minus, blanks and an apostrophe of its own, and East Asian text has wide marks.
_PLAIN = str.maketrans("−－．\xa0\u202f\u2009’", "--.   '")


def _pattern(mark: str, other: str) -> str:
    """The regular expression of a number with this decimal mark, for both Python and Arrow."""
    grouped = "|".join(rf"[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{3}})+" for group in (other, "'", " "))
    # Fortran writes D for E.
    digits = rf"(?:(?:[0-9]+|{grouped})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[ed][-+]?[0-9]+)?"
    return rf"^[-+]?(?:{digits}|inf|infinity)$"


_NUMBERS = {".": re.compile(_pattern(".", ",")), ",": re.compile(_pattern(",", "."))}
_GROUPING = {".": "[,' ]", ",": "[.' ]"}


def tidy(cell: str) -> str:
    text = cell.strip().lower()
    if text.isascii():
        return text
    return re.sub(r"\d", lambda digit: str(int(digit[0])), as_cp1252(text).translate(_PLAIN)).strip()


def readings_of(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that makes it a number."""
    text = tidy(cell)
    if text in BOOLEANS or text in MISSING:
        return dict.fromkeys(_NUMBERS, BOOLEANS.get(text, math.nan))
    return {
        mark: float(re.sub(_GROUPING[mark], "", text).replace(",", ".").replace("d", "e"))
        for mark, pattern in _NUMBERS.items()
        if pattern.match(text)
    }


def value_of(cell: str) -> float | None:
    """A first look at a cell: its number, NaN if it is missing, or None if it is text."""
    return next(iter(readings_of(cell).values()), None)


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    return not is_missing(cell) and value_of(cell) is not None


def is_word(cell: str) -> bool:
    return value_of(cell) is None


def missing_texts(notation: Notation) -> set[str]:
    """The texts that mean a missing value, in lower case."""
    usual = MISSING - {tidy(text) for text in notation.not_missing}
    return {"", *usual, *(tidy(mark) for mark in notation.missing if isinstance(mark, str))}


def parse(cells: Any, notation: Notation) -> tuple[Array, Mask]:
    """Each cell's number, and whether the cell is spelt in letters.

    A missing cell gives NaN. So does a word, which is thus NaN and in letters, while `true` gives 1.
    """
    if is_text(cells.type):
        values, in_letters = by_spelling(lambda texts: _parse_texts(texts, notation), cells)
    else:
        values, in_letters = own_numbers(cells), np.full(len(cells), cells.type == pa.bool_())
        in_letters = in_letters & ~np.isnan(values)
    return with_missing(values, notation.missing_numbers).astype(np.float64, copy=False), in_letters


def by_spelling(function: Callable[[Any], tuple[Any, ...]], cells: Any) -> tuple[Any, ...]:
    """`function` gives some arrays for plain texts. Of a dictionary, it sees each text once."""
    if cells.type == pa.string() and not cells.null_count:
        return function(cells)
    codes, texts = distinct(cells)
    return tuple(array[codes] for array in function(from_texts(texts)))


def _parse_texts(cells: Any, notation: Notation) -> tuple[Array, Mask]:
    mark, in_letters = notation.decimal or ".", np.zeros(len(cells), bool)
    # Each attempt is several times slower than the one before, and most columns need only the first.
    if (values := _cast(cells, mark)) is not None:
        return values, in_letters
    cells, values = _tidied(cells), np.full(len(cells), math.nan)
    is_filled = ~_is_among(cells, missing_texts(notation))
    if (found := _cast(cells.filter(from_numpy(is_filled)), mark)) is not None:
        values[is_filled] = found
        return values, in_letters
    in_digits = is_filled & matches(cells, _NUMBERS[mark].pattern)
    digits = pc.replace_substring_regex(cells.filter(from_numpy(in_digits)), _GROUPING[mark], "")
    values[in_digits] = _cast(pc.replace_substring(digits, "d", "e"), mark)
    for word, value in BOOLEANS.items():
        values[is_filled & _is_among(cells, {word})] = value
    return values, is_filled & ~in_digits


def _cast(cells: Any, mark: str) -> Any:
    """Arrow's conversion, or None unless all cells are numbers without grouped digits."""
    try:
        # A conversion that fails is slow, and a few cells mostly show that it would.
        for some in (cells[:100], cells):
            if mark == ",":
                some = pc.replace_substring(pc.replace_substring(some, ".", "?"), ",", ".")
            values = some.cast(pa.float64())
    except (pa.ArrowInvalid, UnicodeDecodeError):
        return None
    return to_numpy(values, np.float64)


def _tidied(cells: Any) -> Any:
    if to_numpy(pc.string_is_ascii(cells), bool).all():
        return pc.ascii_lower(pc.ascii_trim_whitespace(cells))
    codes, texts = distinct(cells)
    return from_texts(list(map(tidy, texts))).take(from_numpy(codes))


def _is_among(cells: Any, texts: set[str]) -> Any:
    return to_numpy(pc.is_in(cells, value_set=from_texts(list(texts))), bool)


def matches(cells: Any, pattern: str) -> Any:
    return to_numpy(pc.match_substring_regex(cells, pattern), bool)


def decimal_evidence(cells: Any, notation: Notation) -> tuple[Mask, ...]:
    """Whether each text is a number with a decimal point, one with a comma, has either mark, is a word."""
    cells = _tidied(cells)
    is_filled = ~_is_among(cells, missing_texts(notation) | set(BOOLEANS))
    point, comma = (is_filled & matches(cells, pattern.pattern) for pattern in _NUMBERS.values())
    return point, comma, matches(cells, r"\."), matches(cells, ","), is_filled & ~point & ~comma
