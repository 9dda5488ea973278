"""What a column holds: numbers, true and false, dates, or text."""

import re
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
import pyarrow as pa

from ncfista_cli.data.diagnostics import DataError, Remedy, TextCellError, listed
from ncfista_cli.data.files.source import Source
from ncfista_cli.data.infer.signs import is_mostly_distinct
from ncfista_cli.data.infer.summary import Summary
from ncfista_cli.data.schema import Column, ColumnType, Notation
from ncfista_cli.data.tables.arrow import from_numpy, from_texts
from ncfista_cli.data.tables.numbers import BOOLEANS, parse, value_of
from ncfista_cli.data.tables.spellings import CURRENCY, ISO_DATE, as_levels, days_of, split_amount
from ncfista_cli.data.tables.table import Table

# What the user or the file has declared a column to hold. "classes" is for the target of a classifier.
Wanted: TypeAlias = Literal["number", "category", "classes"] | None

CONFIRM_OR_OVERRIDE = "{} confirms it, and {} overrides it"
_LOCAL_DATE = re.compile(
    r"(\d\d?([-./])\d\d?\2\d\d(\d\d)?|\d{4}([./])\d\d?\4\d\d?|\d\d?[- ][A-Za-z]{3,9}[- ]\d\d(\d\d)?"
    r"|[A-Za-z]{3,9} \d\d?, \d{4})( \d\d?:\d\d.*)?"
)
# As a spreadsheet shows a formula that failed, and as the readers show a cell that has no value for us.
_ERROR = re.compile(r"#([A-Z/0_]+[!?]|ERROR)|=\(no stored value\)")
_PADDED_CODE = re.compile(r"0[0-9]+")
# Whole numbers that take more values than this are measurements, and no codes of categories.
_MOST_CODES = 25
# More different letters beside numbers than this are parts of names, and no units or flags.
_MOST_UNITS = 10


@dataclass
class Contents:
    """A column's type, and what else its cells have shown."""

    type: ColumnType
    # The cells that are not missing, and the different ones if they were read as text.
    n_filled: int
    levels: set[str] = field(default_factory=set)
    units: tuple[str, ...] = ()
    # The form of its dates, if it holds any. Only ISO's can be read.
    dates: Literal["iso", "local"] | None = None
    # Why it cannot be used, and what the user should hear if it is.
    fault: DataError | None = None
    warnings: list[tuple[str, Remedy | None]] = field(default_factory=list)


class _Texts:
    """The different texts of a column, as numbers, as words and as levels."""

    def __init__(self, table: Table, position: int, notation: Notation) -> None:
        self.table, self.position, self.name = table, position, table.names[position]
        self.codes, texts = table.distinct(position)
        values, in_letters = parse(from_texts(texts), notation)
        levels = as_levels(texts, notation)
        self.all, self.levels = np.array(texts, object), set(levels) - {""}
        self.n_with_level = int(np.count_nonzero(np.array(list(map(bool, levels)))[self.codes]))
        self.numbers: list[str] = self.all[~np.isnan(values)].tolist()
        self.words: list[str] = self.all[in_letters & np.isnan(values)].tolist()

    def cells_with(self, texts: list[str]) -> Any:
        wanted = set(texts)
        return np.array([text in wanted for text in self.all])[self.codes]

    def _not_a_number(self, wrong: list[str], advice: str, option: tuple[str, Any]) -> DataError:
        row = int(self.cells_with(wrong).argmax())
        others = ("categories", [self.name]), ("exclude", [self.name])
        remedy = Remedy(advice + "; or else write {} or {}", option, *others)
        cause = f"{self.all[self.codes[row]][:40]!r} is not a number"
        return self.table.source.fault(cause, self.table.place(row, self.position), remedy, TextCellError)

    def stray_word(self, wrong: list[str]) -> DataError:
        advice = "correct it, or if it means missing, write {}"
        return self._not_a_number(wrong, advice, ("missing", wrong[:5]))

    def mixed_units(self) -> DataError:
        advice = "{} takes the number in each cell, and ignores what stands beside it"
        return self._not_a_number(self.words, advice, ("numbers", [self.name]))


def contents_of(
    table: Table, position: int, summary: Summary, notation: Notation, wanted: Wanted
) -> Contents:
    n_filled = summary.n_filled
    if position in table.durations and wanted != "category":
        return Contents("number", n_filled, units=("days",))
    if not summary.n_spelt and wanted != "category":
        return Contents("number", n_filled)
    texts = _Texts(table, position, notation)
    words, numbers = texts.words, texts.numbers
    contents = Contents("text", texts.n_with_level, texts.levels)
    if errors := list(filter(_ERROR.fullmatch, words)):
        contents.fault = texts.stray_word(errors)
    elif wanted == "category":
        contents.type = "category"
    elif not words and wanted is None and _are_codes(numbers):
        warning = f"the column {texts.name!r} is read as categories, since its numbers have zeros in front"
        contents.warnings.append((warning, Remedy("{} reads them as amounts", ("numbers", [texts.name]))))
    elif not words and (wanted == "number" or not _are_codes(numbers)):
        is_boolean = {text.lower() for text in numbers} <= BOOLEANS.keys()
        return Contents("boolean" if is_boolean else "number", n_filled)
    elif not numbers and all(days_of(text) is not None for text in words):
        # The compact form becomes days only on request, as it also serves in the names of files and runs.
        is_days = wanted == "number" or all(map(ISO_DATE.fullmatch, words))
        contents.type, contents.dates = "date" if is_days else "text", "iso"
    elif not numbers and wanted != "number" and all(map(_LOCAL_DATE.fullmatch, words)):
        contents.dates = "local"
    elif words:
        _look_for_numbers(contents, texts, wanted)
    return contents


def _are_codes(numbers: list[str]) -> bool:
    """Digits with zeros in front, such as postcodes."""
    return any(map(_PADDED_CODE.fullmatch, numbers)) and all(len(n) > 2 and n.isdecimal() for n in numbers)


def _amounts(texts: _Texts, wanted: Wanted) -> dict[str, tuple[str, str]]:
    """The words that are a number with a unit or a flag, each with its digits and that."""
    amounts = {word: found for word in texts.words if (found := split_amount(word)) and found[1]}
    n_units = len({unit for _, unit in amounts.values()})
    if wanted == "number" or (n_units == 1 and len(amounts) > _MOST_CODES):
        return amounts
    # 4G and 12B are names. 1.5kg is not, but 1.5Fin is where a few such texts of several kinds repeat.
    joined = {
        word: digits for word, (digits, unit) in amounts.items() if unit.isalpha() and word == digits + unit
    }
    few_repeat = len(amounts) <= _MOST_CODES and not is_mostly_distinct(len(texts.levels), texts.n_with_level)
    names = joined if all(map(str.isdecimal, joined.values())) or (few_repeat and n_units > 1) else {}
    return {word: amounts[word] for word in amounts if word not in names} if n_units <= _MOST_UNITS else {}


def _look_for_numbers(contents: Contents, texts: _Texts, wanted: Wanted) -> None:
    """A column that is mostly numbers is read as numbers or refused. Only a few codes pass as categories."""
    name, amounts = texts.name, _amounts(texts, wanted)
    strays = [word for word in texts.words if word not in amounts]
    units = tuple(sorted({unit for _, unit in amounts.values()}))
    has_one_unit = _is_one_unit(units, beside_bare_numbers=bool(texts.numbers))
    if not strays and (wanted == "number" or (has_one_unit and wanted is None)):
        contents.type, contents.units = "number", units
        if not has_one_unit:
            warning = f"in the column {name!r}, {listed(units)} beside the numbers are ignored"
            contents.warnings.append((warning, None))
        elif wanted is None:
            how = "as shares of 1" if units == ("%",) else f"as numbers, in {units[0]!r}"
            keys = ("numbers", [name]), ("categories", [name])
            contents.warnings.append(
                (f"the column {name!r} is read {how}", Remedy(CONFIRM_OR_OVERRIDE, *keys))
            )
        return

    values = {value_of(text) or 0.0 for text in (*texts.numbers, *(digits for digits, _ in amounts.values()))}
    is_mostly_numbers = bool(values) and 2 * texts.cells_with(strays).sum() < contents.n_filled
    are_codes = len(values) <= _MOST_CODES and not any(value % 1 for value in values)
    are_measurements = not are_codes and (is_mostly_numbers or len(values) >= len(strays))
    # Words among codes are further codes, unless they are rare, or the column would else be left out.
    words_are_rare = 10 * texts.cells_with(texts.words).sum() < contents.n_filled
    words_are_slips = words_are_rare or is_mostly_distinct(len(texts.levels), contents.n_filled)
    may_be_numbers = is_mostly_numbers and wanted is None
    if wanted == "number" or are_measurements or (may_be_numbers and words_are_slips):
        contents.fault = texts.stray_word(strays) if strays else texts.mixed_units()
    elif may_be_numbers:
        warning = f"the column {name!r} is read as categories, as {listed(texts.words, 3)} is no number"
        option = ("missing", strays[:5]) if strays else ("numbers", [name])
        contents.warnings.append((warning, Remedy("{} reads it as numbers", option)))


def _is_one_unit(units: tuple[str, ...], beside_bare_numbers: bool) -> bool:
    """A bare 900 beside 5K is in another unit, but one beside $5 is not. And <5 is no number at all."""
    if len(units) != 1 or units[0][0] in "<>≤≥+":
        return False
    return not beside_bare_numbers or units[0] == "%" or bool(CURRENCY.fullmatch(units[0]))


def warn_of_bare_percentages(source: Source, column: Column, summary: Summary) -> None:
    """A spreadsheet stores 50% as 0.5, so a bare number among percentages is a share of 1."""
    if column.units == ("%",) and summary.n_numbers and (largest := max(summary.high, -summary.low)) > 1:
        source.warn(
            f"the column {column.name!r} holds shares of 1, so {largest:g} counts as {100 * largest:g}%",
            Remedy("write the % sign in each cell if it means percent"),
        )


def digits_in(table: Table, position: int) -> Any:
    """A column's cells without their units, for the decision on the decimal mark."""
    codes, texts = table.distinct(position)
    digits = from_texts([(split_amount(text) or [text])[0] for text in texts])
    return pa.DictionaryArray.from_arrays(from_numpy(codes), digits)
