"""LP files, through HiGHS."""

import contextlib
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array
from ncfista_cli.data.diagnostics import listed
from ncfista_cli.data.files.source import Source
from ncfista_cli.data.readers.models.lp_brackets import with_brackets, without_brackets
from ncfista_cli.data.readers.models.model import Model, discrete_variables

# HiGHS drops the entries up to `small_matrix_value`, and allows no smaller setting.
_OPTIONS = {"log_to_console": False, "small_matrix_value": 1e-12, "large_matrix_value": np.inf}
_MOST_WARNINGS = 5
# Gurobi writes names such as x[1,-2]. HiGHS would take the brackets and signs for operators,
# so they are swapped for private-use characters while it reads.
_INDEXED_NAME = re.compile(r"(?<![\w.])[^\W\d][\w.]*(\[[^\s\[\]^*]*\])+")
_HIDDEN = {ord(sign): 0xE000 + ord(sign) for sign in "[]+-:<>=/"}
_RESTORED = {hidden: sign for sign, hidden in _HIDDEN.items()}
_REMARK = re.compile(r"(?s)(ERROR|WARNING): *(.+)")


def read_lp(source: Source) -> Model:
    text = "".join(block for _, block in source.text_blocks())
    if not re.search(r"(?im)^\s*end\b", text):
        raise source.fault("does not end with 'end', so it is cut short, or in another format")
    text = _INDEXED_NAME.sub(lambda name: name[0].translate(_HIDDEN), source.readable(text))
    text, brackets = without_brackets(source, text)
    parsed = _parsed(source, text.encode())
    lp = parsed.lp_
    with source.decoding("model"):
        names, row_names = _names(lp.col_names_, lp.num_col_), _names(lp.row_names_, lp.num_row_)
    if discrete := [str(names[j]) for j, kind in enumerate(lp.integrality_) if int(kind)]:
        raise discrete_variables(source, discrete)
    # The format allows brackets in names such as x(1), so that 3 (x + y) has the variables "(x" and "y)".
    if unbalanced := [name for name in names.tolist() if name.count("(") != name.count(")")]:
        raise source.fault(f"has the variable(s) {listed(unbalanced)}; multiply out the brackets")
    model = Model(
        _entries(parsed.hessian_),
        _entries(lp.a_matrix_),
        np.array(lp.col_cost_, dtype=float),
        np.array(lp.offset_),
        np.array(int(lp.sense_) < 0),
        np.array([lp.col_lower_, lp.col_upper_], dtype=float),
        np.array([lp.row_lower_, lp.row_upper_], dtype=float),
        names,
        row_names,
    )
    brackets = [
        [(a.translate(_RESTORED), b.translate(_RESTORED), value) for a, b, value in terms]
        for terms in brackets
    ]
    _warn_of_unused_variables(
        source, model, {name for terms in brackets for *pair, _ in terms for name in pair}
    )
    return with_brackets(model, brackets)


def _names(given: list[str], count: int) -> Any:
    return np.array([name.translate(_RESTORED) for name in given] or range(count)).astype(str)


def _entries(by_columns: Any) -> Array:
    starts = np.array(by_columns.start_ or [0])
    columns = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    return np.array([by_columns.index_[: starts[-1]], columns, by_columns.value_[: starts[-1]]], dtype=float)


def _warn_of_unused_variables(source: Source, model: Model, in_brackets: set[str]) -> None:
    """The format declares no names, so a misspelt one among the bounds is a new variable."""
    is_used = (model.c != 0.0) | np.isin(model.variable_names, list(in_brackets))
    is_used[model.A_entries[1].astype(int)] = True
    is_used[model.Q_entries[:2, model.Q_entries[2] != 0.0].astype(int)] = True
    has_bounds = (model.bounds[0] != 0.0) | (model.bounds[1] != np.inf)
    if unused := model.variable_names[has_bounds & ~is_used].tolist():
        source.warn(f"{listed(unused)} has bounds, but is not in the objective or a row; check the spelling")


@contextlib.contextmanager
def _plain_file(source: Source, content: bytes) -> Iterator[Path]:
    """HiGHS goes by the suffix, and reads only UTF-8. A file that must be changed is copied meanwhile."""
    if source.path.suffix == ".lp" and source.path.read_bytes().splitlines() == content.splitlines():
        yield source.path
        return
    try:
        with tempfile.TemporaryDirectory() as folder:
            (copy := Path(folder, "model.lp")).write_bytes(content)
            yield copy
    except OSError as error:
        cause = f"needs a temporary copy, which cannot be written: {error.strerror}"
        raise source.fault(f"{cause}; set TMPDIR to a folder with room") from None


def _parsed(source: Source, content: bytes) -> Any:
    import highspy

    highs, log = highspy.Highs(), list[str]()
    for option, value in _OPTIONS.items():
        highs.setOptionValue(option, value)
    highs.cbLogging.subscribe(lambda event: log.append(event.message))
    with _plain_file(source, content) as path, source.decoding("model"):
        has_failed = highs.readModel(str(path)) == highspy.HighsStatus.kError
    remarks = [found.groups() for message in log if (found := _REMARK.match(message))]
    errors = [text for kind, text in remarks if kind == "ERROR"]
    warnings = [text for kind, text in remarks if kind == "WARNING"]
    if has_failed:
        cause, line = _located([*errors, *warnings, "check its syntax"][0], path)
        raise source.fault(f"cannot be read: {cause}", line)
    for cause, line in (_located(text, path) for text in warnings):
        if "ignored" in cause:
            is_constant = "constant" in cause
            advice = "move it to the right-hand side" if is_constant else "change the units, or write MPS"
            raise source.fault(f"cannot be read as it is written, since {cause}; {advice}", line)
    for text in warnings[:_MOST_WARNINGS]:
        source.warn(_located(text, path)[0])
    return highs.getModel()


def _located(remark: str, path: Path) -> tuple[str, int | None]:
    """The first line of what HiGHS says, and the number of the line in the file that it points to."""
    place = re.search(rf"{re.escape(str(path))}:(\d+)", remark)
    return " ".join(remark.partition("\n")[0].translate(_RESTORED).split()), int(place[1]) if place else None
