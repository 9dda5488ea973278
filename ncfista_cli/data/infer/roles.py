"""What a column's cells and name suggest that it is for: a feature, an id, a date, a remark."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from ncfista_cli.data.diagnostics import Remedy
from ncfista_cli.data.infer.decimal_mark import find_notation
from ncfista_cli.data.infer.signs import COUNTER_NAMES, is_mostly_distinct, names_an_id
from ncfista_cli.data.infer.summary import Summary, summarise
from ncfista_cli.data.infer.types import CONFIRM_OR_OVERRIDE, Contents, Wanted, contents_of, digits_in
from ncfista_cli.data.schema import Column, Notation, Role
from ncfista_cli.data.tables.table import Table

_SUBJECT_NAME = re.compile(r"(?i)(.*[\W_])?name|sample|patient|subject|gene|symbol|barcode")
# Up to this many distinct texts are categories even in a short table, provided that some repeat.
_FEW_LEVELS = 5
_REASONS = {
    "number": "it holds numbers",
    "boolean": "it holds true and false",
    "date": "it holds dates, which count as days from 1970",
    "text": "its texts repeat",
    "category": "it is declared to hold categories",
}


@dataclass
class Guess:
    """A column as it seems to be, with the evidence."""

    column: Column
    contents: Contents
    summary: Summary
    # Whether the user has asked for it by name. It is then a feature if it can be.
    is_chosen: bool

    def becomes(self, role: Role, reason: str) -> None:
        self.column = replace(self.column, role=role, reason=reason)

    @property
    def is_whole(self) -> bool:
        return self.contents.type == "number" and not (self.summary.n_fractions or self.contents.units)

    def n_distinct(self, table: Table) -> int:
        """Numbers are counted only here, since few columns need it."""
        return len(self.contents.levels or set(table.distinct(self.column.position)[1]) - {""})


def guess_columns(
    table: Table,
    positions: Collection[int],
    wanted: Mapping[int, Wanted],
    chosen: Collection[int] = (),
    notation: Notation | None = None,
) -> tuple[dict[int, Guess], Notation]:
    """A guess for each position, and the notation of the file if that is not given."""
    positions, converted = sorted(set(positions)), table.source.found.converted
    # What `convert` decided stands, unless the user has since said otherwise.
    earlier = converted.columns if converted and converted.layout == "table" else ()
    stored = {column.name: column for column in earlier if column.role != "row names"}
    settled = {k: stored[table.names[k]] for k in positions if table.names[k] in stored and k not in chosen}
    declared: dict[int, Wanted] = {k: "category" for k in settled if settled[k].type == "category"}
    declared |= wanted
    numeric = [k for k in positions if declared.get(k) != "category"]
    found, guesses = notation or find_notation(table, numeric), {}
    for k, summary in zip(positions, summarise(table, positions, found), strict=True):
        contents = contents_of(table, k, summary, found, declared.get(k))
        if contents.dates == "iso" and k in chosen:
            contents.type = "date"
        kind = "category" if contents.type == "text" else contents.type
        column = Column(table.names[k], k, "feature", _REASONS[contents.type], kind, units=contents.units)
        guesses[k] = guess = Guess(column, contents, summary, k in chosen)
        if k in settled:
            guess.column = replace(settled[k], position=k)
        elif unused := _why_unused(table, guess):
            guess.column = replace(column, role=unused[0], reason=unused[1], type=contents.type)
        else:
            _warn_of_categories(table, guess)
    with_units = [k for k, guess in guesses.items() if guess.contents.units and guess.summary.n_words]
    if with_units and not notation:
        found = find_notation(table, numeric, {k: digits_in(table, k) for k in with_units})
    return guesses, found


def _may_be_id(table: Table, guess: Guess) -> bool:
    is_declared_data = guess.column.position == table.used.start and table.source.options.index is False
    return not (guess.is_chosen or is_declared_data)


def _is_named_id(table: Table, guess: Guess) -> bool:
    name = guess.column.name
    has_id_name = names_an_id(name) or name.casefold() == "id"
    return has_id_name and _may_be_id(table, guess) and (guess.is_whole or guess.column.type == "category")


def _why_unused(table: Table, guess: Guess) -> tuple[Role, str] | None:
    """The role of a column that is no feature, and the reason."""
    contents, summary, column = guess.contents, guess.summary, guess.column
    n_levels, is_first = len(contents.levels), column.position == table.used.start
    is_named_id = _is_named_id(table, guess)
    if is_named_id and (n := guess.n_distinct(table)) > 2 and is_mostly_distinct(n, contents.n_filled):
        return "id", "it holds ids"
    if contents.fault and not is_named_id:
        return "unreadable", contents.fault.diagnostic.cause
    if not contents.n_filled:
        return "empty", "it is empty"
    is_constant = n_levels == 1 or (not n_levels and summary.low == summary.high)
    if is_constant and contents.n_filled == table.height > 1 and not guess.is_chosen:
        return "constant", "it is the same in every row"
    is_full = summary.n_numbers == table.height > 4 and guess.is_whole
    counts = is_full and summary.least_offset == summary.greatest_offset in (0, 1)
    if counts and _may_be_id(table, guess) and (is_first or column.name.casefold() in COUNTER_NAMES):
        return "id", "it counts the rows"
    if contents.dates == "local":
        return "date", "it holds dates, which are read only in the form 2024-01-31"
    if contents.dates and not guess.is_chosen:
        return "date", "it holds dates"
    are_few = n_levels <= min(_FEW_LEVELS, contents.n_filled - 1)
    is_varied = is_mostly_distinct(n_levels, contents.n_filled) and not are_few
    if contents.type == "text" and is_varied and not guess.is_chosen:
        return "free text", "its texts seldom repeat"
    return None


def _warn_of_categories(table: Table, guess: Guess) -> None:
    """Numbers are categories if they are ids that repeat, such as those of clinics, or are stored so."""
    column, names = guess.column, [guess.column.name]
    if guess.is_whole and _is_named_id(table, guess) and guess.n_distinct(table) > 2:
        reason = "its name says that it holds ids"
    elif column.position in table.categorical and not (guess.is_chosen or guess.summary.n_words):
        reason = "the file stores it as categories"
    else:
        return
    guess.column = replace(column, type="category", reason=reason)
    remedy = Remedy(CONFIRM_OR_OVERRIDE, ("categories", names), ("numbers", names))
    warning = f"the numbers in the column {column.name!r} are read as categories, since {reason}"
    guess.contents.warnings.append((warning, remedy))


def row_names_among(table: Table, guesses: Collection[Guess]) -> list[int]:
    """The first column of ids, or of leading text, in which no two rows agree."""
    if table.source.options.index is False or len(table.used) == 1:
        return []

    def is_remark(guess: Guess) -> bool:
        return guess.column.role == "free text" and all(" " in text for text in guess.contents.levels)

    # Remarks that happen to come first give way to a column that is named like an id.
    for guess in sorted(guesses, key=is_remark):
        name, role = guess.column.name, guess.column.role
        may_name = role == "id" or (role == "free text" and bool(_SUBJECT_NAME.fullmatch(name)))
        if guess.column.position == table.used.start and role not in ("date", "unreadable"):
            may_name |= guess.contents.type in ("text", "category") or (guess.is_whole and names_an_id(name))
        if may_name and guess.contents.n_filled == table.height == guess.n_distinct(table):
            return [guess.column.position]
    return []
