"""Errors, warnings and notes about the user's data. Each is plain data until it is shown."""

import json
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from ncfista_cli.errors import InputError
from ncfista_cli.specs.references import FileRef

_PLAIN_WORD = re.compile(r"(?!(?i:true|false|yes|no|on|off|null)$)[^\W\d][\w.-]*")


@dataclass(frozen=True)
class Place:
    """A row or a cell of a table, counted from 1, or an entry of an array, counted from 0."""

    row: int | None = None
    # What the file's own numbering calls a row.
    unit: str = "line"
    column: int | None = None
    column_name: str = ""
    entry: tuple[int, ...] = ()

    def __str__(self) -> str:
        if self.row is None:
            return f"entry {list(self.entry)} (counting from 0)" if self.entry else ""
        column = f", column {self.column}" if self.column else ""
        name = f" ({self.column_name[:40]!r})" if self.column_name else ""
        return f"{self.unit} {self.row}{column}{name}"


class Remedy:
    """Advice with a {} for each option. An option is a key's name, or a pair of that and a value."""

    def __init__(self, text: str, *options: str | tuple[str, Any]) -> None:
        self.text = text
        self.options = [(option, None) if isinstance(option, str) else option for option in options]

    def with_keys(self, file_name: str = "") -> str:
        """Given the file's name, the first option is shown in the reference where it belongs."""
        keys = [name if value is None else f"{name}: {_as_yaml(value)}" for name, value in self.options]
        spelled = [f"`{key}`" for key in keys]
        name, value = self.options[0] if keys else ("", None)
        if file_name and value is not None and name in FileRef.model_fields:
            spelled[0] = f"{{file: {file_name}, {keys[0]}}}"
        return self.text.format(*spelled)

    def with_flags(self) -> str:
        return self.text.format(*(as_flag(name, value) for name, value in self.options))


TRANSPOSE = Remedy("write {}", ("transpose", True))
RATINGS_OR_MATRIX = Remedy("write {} or {}", ("layout", "ratings"), ("layout", "matrix"))


def _as_yaml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_as_yaml, value))}]"
    is_plain = isinstance(value, str) and _PLAIN_WORD.fullmatch(value)
    return str(value) if is_plain else json.dumps(value, ensure_ascii=False)


def as_flag(name: str, value: Any) -> str:
    """A key as `convert` takes it, quoted for a shell."""
    name = name.replace("_", "-")
    if value is None or isinstance(value, bool):
        return f"--no-{name}" if value is False else f"--{name}"
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    return f"--{name} " + shlex.quote("tab" if text == "\t" else text)


@dataclass(frozen=True)
class Diagnostic:
    # A note is a fact, and a warning needs a look.
    kind: Literal["error", "warning", "note"]
    cause: str
    remedy: Remedy | None = None
    file: str = ""
    place: Place = field(default_factory=Place)
    # The key of the problem file that was being read, such as `problem.X`.
    key: str = ""

    def under(self, key: str) -> "Diagnostic":
        return replace(self, key=self.key or key)

    def sentence(self, *, with_flags: bool = False) -> str:
        where = ", ".join(filter(None, (self.file, str(self.place))))
        text = ": ".join(filter(None, (self.key, where, self.cause)))
        if self.remedy is None:
            return text
        file_name = self.file.rpartition("/")[2] if self.kind == "error" and ":/" not in self.file else ""
        return f"{text}; {self.remedy.with_flags() if with_flags else self.remedy.with_keys(file_name)}"


class DataError(InputError):
    def __init__(self, diagnostic: Diagnostic) -> None:
        super().__init__(diagnostic)
        self.diagnostic = diagnostic

    def __str__(self) -> str:
        return self.diagnostic.sentence()

    def changed(self, **changes: Any) -> "DataError":
        return type(self)(replace(self.diagnostic, **changes))


def entry_fault(name: object, entry: Sequence[int], cause: str) -> DataError:
    return DataError(Diagnostic("error", cause, file=str(name), place=Place(entry=tuple(entry))))


class TextCellError(DataError):
    """A table has text where a number is needed."""


class NotNumericError(InputError):
    """The array is sound, but holds text, records or nothing."""


@dataclass(frozen=True, kw_only=True)
class Reporter:
    """Makes the diagnostics about one file or key, and collects those that are no errors."""

    diagnostics: list[Diagnostic] = field(default_factory=list)
    key: str = ""

    def __str__(self) -> str:
        return ""

    def fault(
        self,
        cause: str,
        place: Place | int | None = None,
        remedy: Remedy | None = None,
        kind: type[DataError] = DataError,
    ) -> DataError:
        """The error to raise. A number as the place is that of a line."""
        place = place if isinstance(place, Place) else Place(place)
        return kind(Diagnostic("error", cause, remedy, str(self), place, self.key))

    def warn(self, cause: str, remedy: Remedy | None = None) -> None:
        self.diagnostics.append(Diagnostic("warning", cause, remedy, str(self), key=self.key))

    def note(self, cause: str, remedy: Remedy | None = None) -> None:
        self.diagnostics.append(Diagnostic("note", cause, remedy, str(self), key=self.key))


def sentences(diagnostics: Sequence[Diagnostic], kind: str, *, with_flags: bool = False) -> list[str]:
    """The diagnostics of one kind as sentences, each once."""
    return list(dict.fromkeys(d.sentence(with_flags=with_flags) for d in diagnostics if d.kind == kind))


def listed(names: Sequence[object], most: int = 8) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(str(name)[:60]) for name in names[:most]) + more
