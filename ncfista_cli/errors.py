"""The exceptions that users are meant to see."""

import difflib
import importlib.util
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input or usage. The message names the cause and, where there is one, the remedy."""


class UnfitMethod(InputError):
    """The method cannot run on this problem."""


class ClusterError(Exception):
    """The scheduler, or too many workers, were lost."""

    def __init__(self, cause: str, exit_code: int = 1) -> None:
        super().__init__(cause)
        self.exit_code = exit_code


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Say how to install an optional dependency, rather than let its import fail."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise InputError(
                f'{purpose} needs {module}; in the ncfista source folder, run: pip install ".[{extra}]"'
            )


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Point to the nearest valid word, or list them all when none is near."""
    choices = list(choices)
    # Of two that differ only in case, such as M and m, the one cased like the word comes last and wins.
    by_case = sorted(choices, key=lambda choice: choice[:1].isupper() == word[:1].isupper())
    by_folded = {choice.casefold(): choice for choice in by_case}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"did you mean '{by_folded[nearest[0]]}'?"
    return "choose from: " + ", ".join(choices)
