"""The one exception that users are meant to see."""

import difflib
import importlib.util
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input or usage. The message names the cause and, where there is one, the remedy."""


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Say how to install an optional dependency, rather than let its import fail."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise InputError(
                f'{purpose} needs {module}; in the ncfista source folder, run: pip install ".[{extra}]"'
            )


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Point to the nearest valid word, or list them all when none is near."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"did you mean '{by_folded[nearest[0]]}'?"
    return "choose from: " + ", ".join(by_folded.values())
