"""The texts of `tuning.order`, as numbers that rise with time."""

import re

import numpy as np

from ncfista_cli.arrays import Array
from ncfista_cli.data.diagnostics import Reporter
from ncfista_cli.data.tables.spellings import days_of

# Whole numbers, months, quarters and weeks. Within one of these forms, the digits alone give the order.
_FORMS = (r"\d+", r"\d{4}-\d\d", r"\d{4}-?Q\d", r"\d{4}-?W\d\d")


def times_of(texts: list[str], about: Reporter, what: str) -> Array:
    """The time of each number, date or period. Other texts are refused, since they have no known order."""
    if any(all(re.fullmatch(form, text) for text in texts) for form in _FORMS):
        return np.array([float(re.sub(r"\D", "", text)) for text in texts])
    days = list(map(days_of, texts))
    if None in days:
        raise about.fault(
            f"{what} cannot order the rows, since {texts[days.index(None)]!r} and the rest are not "
            "all numbers, all dates such as 2024-01-31, or all periods such as 2024-01 or 2024Q1"
        )
    return np.array(days)
