"""MPS and QPS files, in free or fixed format.

HiGHS is not used here, since it passes over much that it does not understand, some of it in silence.
"""

import math
import re
from collections.abc import Callable, Iterator

import numpy as np

from ncfista_cli.arrays import Array
from ncfista_cli.data.diagnostics import DataError, listed
from ncfista_cli.data.files.source import Source
from ncfista_cli.data.readers.models.model import Model, discrete_variables, with_quadratic_rows

_SENSES = {
    "MIN": False,
    "MINIMIZE": False,
    "MINIMISE": False,
    "MAX": True,
    "MAXIMIZE": True,
    "MAXIMISE": True,
}
# These may have their value on the same line.
_WITH_VALUE = {"NAME", "OBJSENSE", "OBJNAME", "QSECTION", "QCMATRIX", "CSECTION"}
_FIXED_FIELDS = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}).*")
# Writers spell an infinite bound as 1e20 or 1e30.
_INFINITE = 1e20


def read_mps(source: Source) -> Model:
    if not any(re.search(r"(?im)^\s*ENDATA\b", text) for _, text in source.text_blocks()):
        raise source.fault("does not end with 'ENDATA', so it is cut short, or in another format")
    # Only in the fixed format may a name hold a blank. The reading that gets further names the fault.
    faults = []
    for split in (str.split, _fixed_fields):
        reader = _Reader(source, split)
        try:
            return reader.read()
        except DataError as fault:
            faults.append((reader.line, fault))
    raise max(faults, key=lambda pair: pair[0])[1]


def _fixed_fields(line: str) -> list[str]:
    found = _FIXED_FIELDS.fullmatch(line.ljust(61))
    return [field.strip() for field in found.groups() if field.strip()] if found else []


class _Reader:
    """Each section has a method that takes the fields of one line."""

    def __init__(self, source: Source, split: Callable[[str], list[str]]) -> None:
        self.source, self.split, self.line, self.section = source, split, 0, "NAME"
        self.maximizes, self.objective = False, ""
        # The type of each row, and the position of each variable.
        self.rows: dict[str, str] = {}
        self.variables: dict[str, int] = {}
        self.discrete: list[str] = []
        self.is_among_integers = False
        self.entries: dict[tuple[str, int], float] = {}
        self.rhs: dict[str, float] = {}
        self.ranges: dict[str, float] = {}
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        # The value and the line of each entry of a Q, by its row and column. The objective's Q has no name.
        self.Qs: dict[str, dict[tuple[int, int], tuple[float, int]]] = {"": {}}
        # The Q that is being read, and the section that gave each.
        self.Q_name, self.Q_sections = "", {"": "QUADOBJ"}
        self.set_names: dict[str, str] = {}

    def read(self) -> Model:
        sections: dict[str, Callable[[list[str]], None]] = {
            "NAME": self._unexpected,
            "OBJSENSE": self._sense,
            "OBJNAME": self._objective_name,
            "ROWS": self._row,
            "COLUMNS": self._column,
            "RHS": self._limit,
            "RANGES": self._limit,
            "BOUNDS": self._bound,
            "QUADOBJ": self._quadratic,
            "QSECTION": self._quadratic,
            "QMATRIX": self._quadratic,
            "QCMATRIX": self._quadratic,
            "ENDATA": lambda fields: None,
        }
        for text in self._lines():
            word, *rest = text.split(None, 1)
            word, value = word.upper(), "".join(rest).strip()
            is_flush, is_value = not text[0].isspace(), self.section in ("OBJSENSE", "OBJNAME", "ENDATA")
            if (word in sections and not value) or (is_flush and word in _WITH_VALUE):
                self._begin(word, value, is_known=word in sections)
                if value and word in ("OBJSENSE", "OBJNAME"):
                    sections[word]([value])
            elif is_flush and not value and not is_value:
                self._begin(word, value, is_known=False)
            else:
                sections[self.section](self.split(text))
        return self._model()

    def _lines(self) -> Iterator[str]:
        for first, block in self.source.text_blocks():
            for self.line, text in enumerate(block.split("\n"), first):
                # PuLP states the sense in a comment.
                if text.upper().startswith("*SENSE:") and not self.rows:
                    self._sense(text.partition(":")[2].split())
                elif text.strip() and text[0] != "*":
                    yield text

    def _fault(self, cause: str) -> DataError:
        return self.source.fault(cause, self.line)

    def _begin(self, section: str, value: str, is_known: bool) -> None:
        if self.section == "ENDATA" and section != "ENDATA":
            raise self._fault(f"the section {section} follows ENDATA; move it before that, or remove it")
        if not is_known:
            raise self._fault(f"the section {section[:40]!r} is not supported")
        self.section = section
        if section in ("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"):
            self.Q_name = "" if value == self.objective and section != "QCMATRIX" else value
            if (self.Q_name or section == "QCMATRIX") and self.rows.get(value, "N") == "N":
                raise self._fault(
                    f"{section} names {value[:40]!r}, which ROWS does not declare as a constraint"
                )
            self.Qs.setdefault(self.Q_name, {})
            self.Q_sections[self.Q_name] = section

    def _unexpected(self, fields: list[str]) -> None:
        raise self._fault(f"cannot read {' '.join(fields)[:80]!r} as a line of {self.section}")

    def _sense(self, fields: list[str]) -> None:
        if (sense := " ".join(fields).upper()) not in _SENSES:
            raise self._fault(f"expected MIN or MAX, found {sense[:40]!r}")
        self.maximizes = _SENSES[sense]

    def _objective_name(self, fields: list[str]) -> None:
        self.objective = " ".join(fields)

    def _row(self, fields: list[str]) -> None:
        if len(fields) != 2 or fields[0].upper() not in ("N", "L", "G", "E"):
            self._unexpected(fields)
        kind, name = fields[0].upper(), fields[1]
        if name in self.rows:
            raise self._fault(f"the row {name!r} is declared twice")
        self.rows[name] = kind
        self.objective = self.objective or (name if kind == "N" else "")

    def _number(self, text: str) -> float:
        try:
            # Fortran writes an exponent with D.
            value = float(text.replace("D", "e").replace("d", "e"))
        except ValueError:
            value = math.nan
        if math.isnan(value):
            raise self._fault(f"{text[:40]!r} is not a number")
        return value

    def _by_row(self, fields: list[str]) -> Iterator[tuple[str, float]]:
        for name, text in zip(fields[::2], fields[1::2], strict=True):
            if name not in self.rows:
                raise self._fault(f"the row {name[:40]!r} is not declared in ROWS")
            yield name, self._number(text)

    def _variable(self, name: str) -> int:
        if name not in self.variables:
            raise self._fault(f"the variable {name[:40]!r} is not declared in COLUMNS")
        return self.variables[name]

    def _column(self, fields: list[str]) -> None:
        if "'MARKER'" in fields and fields[-1] in ("'INTORG'", "'INTEND'"):
            self.is_among_integers = fields[-1] == "'INTORG'"
            return
        # A name alone declares a variable that has no entries.
        if len(fields) not in (1, 3, 5):
            self._unexpected(fields)
        if self.is_among_integers:
            self.discrete.append(fields[0])
        position = self.variables.setdefault(fields[0], len(self.variables))
        for row, value in self._by_row(fields[1:]):
            if (row, position) in self.entries:
                raise self._fault(f"the variable {fields[0]!r} has a second entry in the row {row!r}")
            self.entries[row, position] = value

    def _check_set(self, name: str) -> None:
        """Some solvers use only the first set of a section, and others all of them."""
        if (first := self.set_names.setdefault(self.section, name)) != name:
            raise self._fault(
                f"{self.section} has the sets {first!r} and {name!r}; keep one, or name them alike"
            )

    def _limit(self, fields: list[str]) -> None:
        if not 2 <= len(fields) <= 5:
            self._unexpected(fields)
        if len(fields) % 2:
            self._check_set(fields.pop(0))
        values = self.rhs if self.section == "RHS" else self.ranges
        for row, value in self._by_row(fields):
            if values.setdefault(row, value) != value:
                raise self._fault(f"the row {row!r} has a second value in {self.section}")

    def _bound(self, fields: list[str]) -> None:
        kind = "".join(fields[:1]).upper()
        needs_value = kind in ("LO", "UP", "FX", "LI", "UI")
        if (
            not (needs_value or kind in ("FR", "MI", "PL", "BV", "SC"))
            or not 2 + needs_value <= len(fields) <= 4
        ):
            self._unexpected(fields)
        # The name of the set may be left out, and a value that means nothing may be there.
        has_value = needs_value or len(fields) == 4
        *set_name, name = fields[1 : len(fields) - has_value]
        if set_name:
            self._check_set(*set_name)
        position, value = self._variable(name), self._number(fields[-1]) if needs_value else math.inf
        if kind in ("BV", "SC", "LI", "UI"):
            self.discrete.append(name)
        lower = {"LO": value, "FX": value, "FR": -math.inf, "MI": -math.inf}.get(kind)
        upper = {"UP": value, "FX": value, "FR": math.inf, "PL": math.inf}.get(kind)
        for bounds, bound in ((self.lower, lower), (self.upper, upper)):
            if bound is None:
                continue
            if math.isfinite(bounds.get(position, math.inf)) and bounds[position] != bound:
                raise self._fault(f"the variable {name!r} has this bound already, with another value")
            bounds[position] = bound

    def _quadratic(self, fields: list[str]) -> None:
        if len(fields) not in (3, 5):
            self._unexpected(fields)
        for other, text in zip(fields[1::2], fields[2::2], strict=True):
            if (place := (self._variable(other), self._variable(fields[0]))) in self.Qs[self.Q_name]:
                raise self._fault(f"Q has a second entry for {fields[0]!r} and {other!r}")
            self.Qs[self.Q_name][place] = self._number(text), self.line

    def _model(self) -> Model:
        source, names = self.source, [self.source.readable(name) for name in self.variables]
        if self.discrete:
            raise discrete_variables(source, list(dict.fromkeys(map(source.readable, self.discrete))))
        if self.objective and self.rows.get(self.objective) != "N":
            raise source.fault(f"OBJNAME names {self.objective!r}, which is no row of the type N")
        if unused := [name for name, kind in self.rows.items() if kind == "N" and name != self.objective]:
            source.note(
                f"the objective is {self.objective!r}; the free row(s) {listed(unused)} have no effect"
            )
        rows = {name: k for k, name in enumerate(name for name, kind in self.rows.items() if kind != "N")}
        A = [(rows[row], j, value) for (row, j), value in self.entries.items() if row in rows and value]
        bounds = [(self.lower.get(j, 0.0), self.upper.get(j, math.inf)) for j in range(len(names))]
        model = Model(
            self._Q_entries(names),
            _by_columns(A),
            np.array([self.entries.get((self.objective, j), 0.0) for j in range(len(names))]),
            np.array(-self.rhs[self.objective] if self.objective in self.rhs else 0.0),
            np.array(self.maximizes),
            _intervals(bounds),
            _intervals([self._interval(row) for row in rows]),
            np.array(names).astype(str),
            np.array([source.readable(row) for row in rows]).astype(str),
        )
        # QCMATRIX gives the Q of zᵀQz, and QSECTION that of ½ zᵀQz.
        terms = [
            (rows[row], i, j, value * (1.0 if self.Q_sections[row] == "QCMATRIX" else 0.5) * (1 + (i != j)))
            for row in self.Qs
            if row
            for (i, j), value in self._triangle(row, names).items()
        ]
        return with_quadratic_rows(model, terms)

    def _interval(self, row: str) -> tuple[float, float]:
        kind, rhs = self.rows[row], self.rhs.get(row, 0.0)
        width = self.ranges.get(row, 0.0 if kind == "E" else math.inf)
        reaches_down = kind == "L" or (kind == "E" and width < 0.0)
        if math.isinf(width):
            return (-math.inf, rhs) if reaches_down else (rhs, math.inf)
        return (rhs - abs(width), rhs) if reaches_down else (rhs, rhs + abs(width))

    def _triangle(self, name: str, names: list[str]) -> dict[tuple[int, int], float]:
        """The entries of a Q, with one of each symmetric pair."""
        Q = {place: value for place, (value, _) in self.Qs[name].items() if value}
        # QUADOBJ and QSECTION are meant to list one triangle, but some writers list both.
        lists_both = self.Q_sections[name] in ("QMATRIX", "QCMATRIX")
        if not (lists_both or any(i != j and (j, i) in Q for i, j in Q)):
            return Q
        for i, j in (place for place in Q if not math.isclose(Q[place], Q.get(place[::-1], 0.0))):
            cause = f"Q is not symmetric in {names[i]!r} and {names[j]!r}"
            sections = ("QSECTION", "QCMATRIX") if name else ("QUADOBJ", "QMATRIX")
            advice = "list one triangle under {}, or both under {}".format(*sections)
            raise self.source.fault(f"{cause}; {advice}", self.Qs[name][i, j][1])
        if not lists_both:
            self.source.note("both triangles of Q are listed, so they are read as under QMATRIX")
        return {(i, j): value for (i, j), value in Q.items() if i >= j}

    def _Q_entries(self, names: list[str]) -> Array:
        """The entries in the lower triangle of the objective's Q."""
        Q = self._triangle("", names)
        # Each column begins with its diagonal entry, even a zero: the hashes in stored runs depend on that.
        diagonal = [(j, j, Q.get((j, j), 0.0)) for j in range(len(names) if Q else 0)]
        return _by_columns(diagonal + [(max(i, j), min(i, j), Q[i, j]) for i, j in Q if i != j])


def _by_columns(entries: list[tuple[int, int, float]]) -> Array:
    table = np.array(entries, float).reshape(-1, 3)
    return np.ascontiguousarray(table[np.argsort(table[:, 1], kind="stable")].T)


def _intervals(pairs: list[tuple[float, float]]) -> Array:
    ends = np.ascontiguousarray(np.array(pairs, float).reshape(-1, 2).T)
    return np.where(np.abs(ends) < _INFINITE, ends, np.copysign(np.inf, ends))
