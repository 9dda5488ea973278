"""Whether a point or a comma marks the decimals. It is decided from all the numbers of a file."""

from collections.abc import Iterable, Mapping
from typing import Any

from ncfista_cli.data.diagnostics import Place, Remedy
from ncfista_cli.data.schema import Notation
from ncfista_cli.data.tables.arrow import holds, is_text, to_texts
from ncfista_cli.data.tables.numbers import by_spelling, decimal_evidence
from ncfista_cli.data.tables.table import Table

_NAMES = {".": "point", ",": "comma"}


def find_notation(table: Table, positions: Iterable[int], amounts: Mapping[int, Any] = {}) -> Notation:
    """`amounts` are further columns, as Arrow arrays of their digits without the units beside them."""
    source = table.source
    if source.options.decimal:
        return source.notation(source.options.decimal)
    texts = [k for k in positions if is_text(table.types[k]) and k not in amounts]
    # By mark, the first cell and its place: 0.5 can only have a decimal point, 1.234 need not.
    certain: dict[str, tuple[str, Place]] = {}
    ambiguous: dict[str, tuple[str, Place]] = {}
    for mark in ",.":
        # Semicolons are the habit of locales in which a point groups thousands.
        if mark == "." and not (certain or ambiguous) and table.delimiter != ";":
            return source.notation(".")
        for blocks in (table.blocks(texts), (([k], cells) for k, cells in amounts.items())):
            for group, cells in blocks:
                if mark not in certain and holds(cells, mark):
                    _gather(table, group, cells, certain, ambiguous)
    return source.notation(_decided(table, certain, ambiguous))


def _gather(
    table: Table, group: list[int], cells: Any, certain: dict[str, Any], ambiguous: dict[str, Any]
) -> None:
    notation = table.source.notation()
    flags = by_spelling(lambda texts: decimal_evidence(texts, notation), cells)
    point, comma, has_point, has_comma, is_word = (part.reshape(len(group), -1) for part in flags)
    # A cell such as 1,2 among words is a word too.
    in_numbers = 2 * is_word.sum(axis=1, keepdims=True) < (point | comma).sum(axis=1, keepdims=True)
    for evidence, mark, found in (
        (certain, ".", point & ~comma),
        (certain, ",", comma & ~point),
        (ambiguous, ".", point & comma & has_point),
        (ambiguous, ",", point & comma & has_comma),
    ):
        if mark not in evidence and (found := found & in_numbers).any():
            at = int(found.argmax())
            place = table.place(at % table.height, group[at // table.height])
            evidence[mark] = table.source.readable(to_texts(cells[at : at + 1])[0].strip()), place


def _decided(
    table: Table, certain: dict[str, tuple[str, Place]], ambiguous: dict[str, tuple[str, Place]]
) -> str:
    source, like = table.source, table.source.like
    if len(certain) == 2:
        (first, first_place), (second, place) = sorted(certain.values(), key=lambda found: found[1].row or 0)
        cause = f"{second!r} and {first!r} ({first_place}) have different decimal marks; use one throughout"
        raise source.fault(cause, place)
    earlier = like.notation.decimal if like and like.delimiter == table.delimiter else ""
    decimal = next(iter(certain), earlier)
    for mark, (cell, place) in ambiguous.items():
        if mark == (decimal or ("" if table.delimiter == ";" else ".")):
            continue
        # Many programs write a decimal point in any locale, so one beside decimal commas proves nothing.
        if decimal != "." and not (decimal and decimal == earlier):
            remedy = Remedy("write {} or {}", ("decimal", "point"), ("decimal", "comma"))
            raise source.fault(
                f"in {cell!r} the {_NAMES[mark]} may mark decimals or group thousands", place, remedy
            )
        source.warn(f"the {_NAMES[mark]} in {cell!r} ({place}) is taken to group thousands")
    return decimal or ("." if ambiguous else "")
