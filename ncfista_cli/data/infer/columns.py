"""The columns of a table of several types: the guesses, the user's keys on top, and what is said of both."""

import itertools
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from ncfista_cli.data.align import find, near_twins, twins_warning
from ncfista_cli.data.arrays.checks import MISSING_CODES, warn_of_missing_code
from ncfista_cli.data.diagnostics import Remedy, listed
from ncfista_cli.data.encode.columns import numbers_of
from ncfista_cli.data.infer.roles import Guess, guess_columns, row_names_among
from ncfista_cli.data.infer.totals import total_columns, warn_of_a_row_of_sums
from ncfista_cli.data.infer.types import Wanted, warn_of_bare_percentages
from ncfista_cli.data.schema import OFFSET_ROLES, VECTOR_KEYS, Column, Declared, Notation, Role
from ncfista_cli.data.tables.table import Table
from ncfista_cli.errors import suggestion

# The years 2010 to 2035 as a spreadsheet counts their days, and 1900 to 2099 written as in 20240131.
_DATES_AS_NUMBERS = ((40179, 49674), (19000101, 20991231))


def infer_columns(table: Table, declared: Declared, lenient: bool) -> tuple[list[Column], Notation]:
    """With `lenient`, a column that cannot be read is left out with a warning, and not refused."""
    positions, source = table.selected(table.used), table.source
    excluded, categories, numbers = (
        _positions(table, declared, key) for key in ("exclude", "categories", "numbers")
    )
    roles: tuple[Role, ...] = ("target", *VECTOR_KEYS)
    by_role: dict[str, set[int]] = {role: _positions(table, declared, role) for role in roles}
    target, groups, named = by_role["target"], by_role["groups"], set[int]().union(*by_role.values())
    for one, other in itertools.combinations(("target", *OFFSET_ROLES), 2):
        if both := by_role[one] & by_role[other]:
            raise source.fault(
                f"the column {table.names[both.pop()]!r} cannot be both the {one} and the {other}"
            )
    if both := categories & numbers:
        raise source.fault(f"the column {table.names[both.pop()]!r} is listed as categories and as numbers")
    # Weights, offsets, and a target that is not classes, are amounts however the file stores them.
    amounts = named - groups - (target if declared.classifies else set())
    wanted: dict[int, Wanted] = dict.fromkeys(target - amounts, "classes")
    wanted |= dict.fromkeys((table.categorical - amounts) | categories | (groups - target), "category")
    wanted |= dict.fromkeys(numbers, "number")
    chosen = categories | numbers | amounts | groups | set(positions if source.options.columns else ())
    guesses, notation = guess_columns(
        table, [*table.index_columns, table.used.start, *positions], wanted, chosen
    )

    candidates = [guess for k, guess in guesses.items() if k not in named | categories | numbers]
    labels = list(table.index_columns) or row_names_among(table, candidates)
    used = [guesses[k] for k in positions if k not in labels or k in chosen | target]
    columns = [replace(guesses[k].column, role="row names", reason="it names the rows") for k in labels]
    for k in set(labels) & set(positions) - excluded - chosen - target:
        _tell_of_row_names(table, guesses[k])

    if not source.options.columns:
        _mark_totals(table, used, notation)
    for guess in used:
        if own := [role for role in roles if guess.column.position in by_role[role]]:
            guess.becomes(own[0], f"`{own[0]}` names it")
            columns += (replace(guess.column, role=role, reason=f"`{role}` names it") for role in own[1:])
        elif guess.column.position in excluded:
            guess.becomes("excluded", "`exclude` lists it")
    _tell(table, used, notation, lenient)
    columns += (guess.column for guess in used)
    unread = sorted(set(table.used) - set(positions) - set(labels))
    columns += (Column(table.names[k], k, "excluded", "the reference leaves it out") for k in unread)
    return columns, notation


def _positions(table: Table, declared: Declared, key: Any) -> set[int]:
    """The positions of the columns that a key names."""
    given, positions = getattr(declared, key) or (), set()
    offered = set(table.used if key == "exclude" else table.selected(table.used)) if given else set()
    for name in [given] if isinstance(given, str) else given:
        found = [k for k in find(name, table.names) if k in offered]
        if not found or (len(found) > 1 and key != "exclude"):
            names = [table.names[k] for k in sorted(offered)[:200]]
            hint = "rename one" if found else suggestion(name, names)
            fault = table.source.fault(f"has {len(found) or 'no'} columns named {name!r}; {hint}")
            dotted = VECTOR_KEYS.get(key, f"problem.{key}")
            raise fault if table.source.purpose == "any" else fault.changed(key=dotted)
        positions.update(found)
    return positions


def _mark_totals(table: Table, guesses: list[Guess], notation: Notation) -> None:
    used = (guess for guess in guesses if guess.column.role in ("feature", "constant"))
    numeric = {guess.column.position: guess for guess in used if guess.column.type == "number"}
    columns = [guess.column for guess in numeric.values()]
    warn_of_a_row_of_sums(table, columns, notation)
    for guess in (numeric[column.position] for column in total_columns(table, columns, notation)):
        if not guess.is_chosen and guess.summary.high > 0:
            guess.becomes("total", "it sums up the columns next to it")


def _key_that_keeps(guess: Guess) -> str:
    is_text = guess.column.type in ("text", "category") and guess.contents.dates != "iso"
    return "categories" if is_text else "numbers"


def _tell_of_row_names(table: Table, guess: Guess) -> None:
    source, column = table.source, guess.column
    remedy = Remedy("{} makes it a feature", (_key_that_keeps(guess), [column.name]))
    if column.position not in table.index_columns:
        if column.type == "number":
            source.warn(f"the column {column.name!r} names the rows", remedy)
        else:
            source.note(f"the column {column.name!r} names the rows")
    elif table.index_width and column.role == "feature" and table.header and table.header[column.position]:
        source.warn(f"the column {column.name!r} is stored as the index, so it only names the rows", remedy)


def _tell(table: Table, guesses: Collection[Guess], notation: Notation, lenient: bool) -> None:
    """Every guess that could matter, with the key that overrides it."""
    source, left_out, features = table.source, dict[tuple[str, str], list[str]](), set()
    for guess in guesses:
        column, fault = guess.column, guess.contents.fault
        if fault and column.role == "unreadable" and lenient:
            source.diagnostics.append(replace(fault.diagnostic, kind="warning"))
        elif fault and column.role in ("unreadable", "target", "weights", *OFFSET_ROLES):
            raise fault
        elif column.role in ("feature", "target", "weights", "groups", *OFFSET_ROLES):
            _warn_of_guesses(table, guess, notation)
        elif column.role not in ("excluded", "order") and not lenient:
            key = "" if column.role in ("empty", "constant") else _key_that_keeps(guess)
            left_out.setdefault((column.reason, key), []).append(column.name)
        if column.role == "feature":
            if column.name in features:
                raise source.fault(f"has several columns named {column.name!r}; rename one")
            features.add(column.name)
    for (reason, key), names in left_out.items():
        remedy = Remedy("{} keeps it", (key, names[:8])) if key else None
        source.warn(f"left out {listed(names)}: {reason}", remedy)


def _warn_of_guesses(table: Table, guess: Guess, notation: Notation) -> None:
    source, column, summary = table.source, guess.column, guess.summary
    for warning in guess.contents.warnings:
        source.warn(*warning)
    warn_of_bare_percentages(source, column, summary)
    has_levels = column.type == "category" and column.role in ("feature", "groups")
    if has_levels and (twins := near_twins(sorted(guess.contents.levels))):
        source.warn(twins_warning(twins, f"levels of {column.name!r}"))
    if column.type != "number":
        return
    if any(abs(round(end, 3)) in MISSING_CODES for end in (summary.low, summary.high)):
        warn_of_missing_code(numbers_of(table, column, notation), source, column.name)
    is_in_range = any(first <= summary.low <= summary.high <= last for first, last in _DATES_AS_NUMBERS)
    if is_in_range and guess.is_whole and not guess.is_chosen:
        remedy = Remedy("{} confirms it", ("numbers", [column.name]))
        source.warn(f"the column {column.name!r} is read as numbers, but may hold dates", remedy)
