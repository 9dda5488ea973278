"""The quadratic terms in the rows of an LP file, such as [ x^2 + 2 x*y ], which HiGHS does not read.

Each bracket is swapped for a stand-in variable while HiGHS reads the file. That shows its row and its sign.
"""

import re
from dataclasses import replace

import numpy as np

from ncfista_cli.data.files.source import Source
from ncfista_cli.data.readers.models.model import Model, with_quadratic_rows

# The two variables and the coefficient of each term.
Bracket = list[tuple[str, str, float]]

_STAND_IN = "\ue0ff"
_ROWS_BEGIN = re.compile(r"(?im)^\s*(subject\s+to|such\s+that|s\.t\.|st\.?)(?![\w.])")
_COMMENT = re.compile(r"\\.*")
_BRACKET = re.compile(r"\[([^\[\]]*)\](\s*/\s*2(?![\d.]))?")
_NAME = r"([^\s\d.+\-*^][^\s+\-*^]*)"
_TERM = re.compile(
    rf"\s*([+-]?)\s*((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)?\s*{_NAME}\s*(?:\^\s*2(?![\d.])|\*\s*{_NAME})\s*"
)


def without_brackets(source: Source, text: str) -> tuple[str, list[Bracket]]:
    """The text with a stand-in variable for each bracket. Every line keeps its number."""
    brackets: list[Bracket] = []
    if (begin := _ROWS_BEGIN.search(text)) is None or "[" not in (
        rows := _COMMENT.sub("", text[begin.end() :])
    ):
        return text, brackets

    def stand_in(found: re.Match[str]) -> str:
        inside, terms, place = found[1].strip(), [], 0
        while place < len(inside):
            if (term := _TERM.match(inside, place)) is None or (place and not term[1]):
                line = 1 + (text[: begin.end()] + rows[: found.start()]).count("\n")
                cause = f"cannot read {inside[place:][:40]!r} as a quadratic term"
                raise source.fault(f"{cause}; write terms such as + 2 x^2 or - x * y", line)
            sign, size, first, second = term.groups()
            terms.append((first, second or first, float(sign + (size or "1")) / (2.0 if found[2] else 1.0)))
            place = term.end()
        brackets.append(terms)
        return f" {_STAND_IN}{len(brackets) - 1} " + "\n" * found[0].count("\n")

    return text[: begin.end()] + _BRACKET.sub(stand_in, rows), brackets


def with_brackets(model: Model, brackets: list[Bracket]) -> Model:
    """The stand-ins go, and variables that occur only in brackets come, with the default bounds."""
    if not brackets:
        return model
    old, Q, A = model.variable_names.tolist(), model.Q_entries.copy(), model.A_entries.copy()
    is_real = np.array([not name.startswith(_STAND_IN) for name in old])
    in_brackets = (name for terms in brackets for first, second, _ in terms for name in (first, second))
    places = {
        name: j
        for j, name in enumerate(dict.fromkeys([*model.variable_names[is_real].tolist(), *in_brackets]))
    }
    is_linear, renumbered = is_real[A[1].astype(int)], is_real.cumsum() - 1
    terms = [
        (row, places[first], places[second], factor * value)
        for row, column, factor in A.T[~is_linear]
        for first, second, value in brackets[int(old[int(column)][1:])]
    ]
    Q[:2], A[1], added = (
        renumbered[Q[:2].astype(int)],
        renumbered[A[1].astype(int)],
        len(places) - is_real.sum(),
    )
    model = replace(
        model,
        Q_entries=Q[:, Q[2] != 0.0],
        A_entries=A[:, is_linear],
        c=np.pad(model.c[is_real], (0, added)),
        bounds=np.hstack([model.bounds[:, is_real], np.tile([[0.0], [np.inf]], added)]),
        variable_names=np.array(list(places)),
    )
    return with_quadratic_rows(model, terms)
