"""The one exception that users are meant to see."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input or usage. The message names the cause and, where there is one, the remedy."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Point to the nearest valid word, or list them all when none is near."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"did you mean '{by_folded[nearest[0]]}'?"
    return "choose from: " + ", ".join(by_folded.values())
