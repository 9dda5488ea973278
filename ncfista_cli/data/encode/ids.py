"""A column of ids in a table, kept exactly as they are spelled."""

import itertools
import re
import unicodedata

import numpy as np

from ncfista_cli.arrays import Indices
from ncfista_cli.data.align import near_twins, twins_warning
from ncfista_cli.data.arrays.ids import Ids, factorize, ids_from_text
from ncfista_cli.data.diagnostics import Remedy
from ncfista_cli.data.files.source import UNDECODED
from ncfista_cli.data.tables.arrow import as_integers, distinct
from ncfista_cli.data.tables.numbers import missing_texts
from ncfista_cli.data.tables.table import Table

_GROUPED = re.compile(r"[0-9]{1,3}([.,'\s][0-9]{3})+")


def ids_in(table: Table, position: int) -> tuple[Indices, Ids]:
    """Each row's position in the ids, and the ids, which may repeat and are in no order."""
    source, cells = table.source, table.column(position)
    integers = list(itertools.takewhile(lambda part: part is not None, map(as_integers, cells.chunks)))
    if len(integers) == cells.num_chunks:
        return factorize(np.concatenate(integers))
    codes, written = distinct(cells)
    texts = [text.strip() for text in written]
    others = [code for code, text in enumerate(texts) if not text.isdecimal()]
    spellings, mostly_integers = set(texts if others else ()), 2 * len(others) <= len(texts)
    missing = missing_texts(source.notation()) if mostly_integers else {""}
    for code in others:
        if objection := _objection(texts[code], spellings, missing, mostly_integers):
            raise source.fault(objection[0], table.place(int((codes == code).argmax())), objection[1])
    if twins := near_twins(written[code] for code in others):
        source.warn(f"{twins_warning(twins, 'ids')}; blanks around an id are ignored, and the rest counts")
    if mostly_integers and (grouped := [texts[code] for code in others if _GROUPED.fullmatch(texts[code])]):
        source.warn(
            f"the id {grouped[0]!r} is kept as text, and differs from the number without its separator"
        )
    return codes, ids_from_text(texts, source)


def _objection(
    text: str, spellings: set[str], missing: set[str], mostly_integers: bool
) -> tuple[str, Remedy] | None:
    if text.lower() in missing:
        return f"an id is missing ({text!r})", Remedy("fill it in or remove the line")
    if UNDECODED.search(text):
        cause = f"the id {UNDECODED.sub('?', text)[:40]!r} is not in UTF-8, or in the encoding that was given"
        return cause, Remedy("name the file's encoding, as in {}", ("encoding", "cp1252"))
    if mostly_integers and text[0] in "#%" and text[1:].isdecimal():
        remedy = Remedy(f"put a space after {text[0]} or remove it")
        return f"{text!r} may be an id or start a comment", remedy
    is_floated = text.endswith((".0", ",0")) and text[:-2].isdecimal()
    twin = text[:-2] if is_floated else unicodedata.normalize("NFC", text)
    if twin != text and twin in spellings:
        return f"the ids {text!a} and {twin!a} may be the same", Remedy("spell them alike")
    return None
