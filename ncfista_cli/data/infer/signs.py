"""The signs that tell what a column is: its name, and how its cells repeat."""

import re
from typing import Final

# Only the first columns decide the header and the layout. More would take long in a wide table.
SAMPLE_COLUMNS = 100
ROW: Final = "row id"
COLUMN: Final = "column id"
VALUE: Final = "value"
TIME: Final = "time"
_ID = r"s?(id|idx|index|no|nr|number|name|code)?"
_NAMES = {
    ROW: re.compile(rf"(user|customer|cust|member|reviewer|person|visitor|row){_ID}|uid|u"),
    COLUMN: re.compile(
        rf"(item|movie|film|product|book|song|track|artist|business|col|column){_ID}|iid|isbn|asin"
    ),
    VALUE: re.compile(r"(book|movie|user|item)?ratings?|values?|val|score|stars|overall"),
    TIME: re.compile(r"(unix)?(review)?(time|timestamp|date|datetime)|ts"),
}
# A word of its own, as in gene_id, GeneID or "Sample no.", so that neither lipid nor casino is one.
_ID_NAME = re.compile(
    r"(?i:.*[\W_](ids?|no\.|nr\.?)|ids?[\W_].+|entrez.*|(gene|sample|patient|subject|user|customer|record)"
    r"[\W_]?(id|no|number))|.*[a-z](Id|ID)"
)
# These may as well name a measurement.
COUNTER_NAMES = {"id", "index", "idx", "row", "rowid", "row_id", "no", "no.", "#"}
TOTAL_NAME = re.compile(r"(?i)(grand |sub-?)?totals?:?|sum:?|summe|gesamt|totaal|totale")


def names_an_id(name: str) -> bool:
    return bool(_ID_NAME.fullmatch(name))


def role_of(name: str) -> str | None:
    letters = re.sub(r"[\W_]", "", name.casefold())
    return next((role for role, pattern in _NAMES.items() if pattern.fullmatch(letters)), None)


def named_roles(names: list[str]) -> set[str]:
    """Which of row id, column id and value the names mention."""
    return {role for role in map(role_of, names) if role and role != TIME}


def counts_from(cells: list[str], *starts: int) -> bool:
    return any(cells == [str(k) for k in range(start, start + len(cells))] for start in starts)


def is_mostly_distinct(n_distinct: int, n_cells: int) -> bool:
    """Names and ids seldom repeat, and categories do."""
    return 2 * n_distinct > n_cells
