"""What a cell spells if it is no plain number: a date, an amount with a unit, or a level of a category."""

import datetime
import re
from collections.abc import Sequence

from ncfista_cli.data.schema import Notation
from ncfista_cli.data.tables.numbers import is_number, missing_texts, readings_of, tidy

ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d.*)?")
COMPACT_DATE = re.compile(r"\d{8}T\d{4}.*")
CURRENCY = re.compile(r"(?:US|[ACR])?[$€£¥₹₩₽₺₪]|USD|EUR|GBP|CHF|JPY")
_AMOUNT = re.compile(
    rf"(?P<sign>[-+−]?)(?P<before>{CURRENCY.pattern}|[<>]=?|[≤≥~≈]|)\s?"
    r"(?P<digits>[-+−]?[.,]?[0-9](?:[0-9.,'\s]*[0-9])?)(?P<after>\s?(?:[^\W\d_]|[%‰$€£¥₹₽°/*†+()²³.]){0,8})"
)
# As pandas and Python print a length of time.
_DURATION = re.compile(r"(-?\d+) days?,? \+?(\d+):(\d\d):(\d\d(?:\.\d+)?)")
_WHOLE = re.compile(r"(-?[0-9]+)[.,]0+")


def days_of(text: str) -> float | None:
    """The days from 1970 of a date in one of ISO's two forms. A time without a zone counts as UTC."""
    if not (ISO_DATE.fullmatch(text) or COMPACT_DATE.fullmatch(text)):
        return None
    try:
        moment = datetime.datetime.fromisoformat(text)
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp() / 86400


def split_amount(text: str) -> tuple[str, str] | None:
    """The digits of a cell such as `$1,200`, `12.3 p` or `<0.5`, and what stands beside them."""
    if _DURATION.fullmatch(text):
        return "0", "days"
    # Accountants write a loss in brackets.
    if text.startswith("(") and text.endswith(")") and CURRENCY.search(text):
        text = f"-{text[1:-1]}"
    if not (found := _AMOUNT.fullmatch(text)) or not is_number(digits := found["sign"] + found["digits"]):
        return None
    return digits, found["before"] + found["after"].strip()


def amount_of(text: str, decimal: str) -> tuple[float, str] | None:
    """The number and the unit. A percentage is a share of 1, as it is in a spreadsheet."""
    if found := _DURATION.fullmatch(text):
        days, hours, minutes, seconds = map(float, found.groups())
        return days + (3600 * hours + 60 * minutes + seconds) / 86400, "days"
    digits, unit = split_amount(text) or ("?", "")
    if not unit or (value := readings_of(digits).get(decimal or ".")) is None:
        return None
    return value / 100 if unit.endswith("%") else value, unit


def as_levels(texts: Sequence[str], notation: Notation) -> list[str]:
    """The level that each text stands for, or "" if it is missing."""
    missing, codes = missing_texts(notation), set(notation.missing_numbers)
    # Among categories, None is as a rule one of them.
    if "none" not in {tidy(str(mark)) for mark in notation.missing}:
        missing.discard("none")
    levels = [
        "" if tidy(text) in missing or (codes and not codes.isdisjoint(readings_of(text).values())) else text
        for text in texts
    ]
    if not all(map(is_number, filter(None, levels))):
        return levels
    # pandas writes 3.0 for 3 once a column has a missing value.
    return [found[1] if (found := _WHOLE.fullmatch(level)) else level for level in levels]


def level_positions(levels: Sequence[str], known: Sequence[str]) -> list[int]:
    """Where each level stands among the known ones, or -1. A number is found in any spelling."""

    def as_number(level: str) -> float | None:
        # Long ids have more digits than a float.
        return int(level) if level.isdecimal() else next(iter(readings_of(level).values()), None)

    places: dict[object, int] = {level: k for k, level in enumerate(known)}
    if all(level in places for level in levels):
        return [places[level] for level in levels]
    for k, level in enumerate(known):
        if (number := as_number(level)) is not None:
            places[number] = -1 if number in places else k
    return [places[level] if level in places else places.get(as_number(level), -1) for level in levels]
