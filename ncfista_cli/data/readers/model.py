"""QPS, MPS and LP files, through HiGHS."""

import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, Matrix
from ncfista_cli.data.diagnostics import listed
from ncfista_cli.data.files.source import Source

_SUFFIX = re.compile(r"\.(qps|mps|lp)(\.(gz|bz2|xz))?$", re.IGNORECASE)
_OPTIONS = {"log_to_console": False, "small_matrix_value": 1e-12, "large_matrix_value": np.inf}
_MOST_WARNINGS = 5


def is_model_file(path: Path) -> bool:
    return _SUFFIX.search(path.name) is not None


@dataclass(frozen=True)
class Model:
    """½ zᵀQz + cᵀz + constant, with bounds on z and limits on Az. Arrays only, for the hash."""

    # The row, the column and the value of each entry. Q has its lower triangle.
    Q_entries: Array
    A_entries: Array
    c: Array
    constant: Array
    maximizes: Any
    bounds: Array
    limits: Array
    variable_names: Any
    row_names: Any

    @property
    def shape(self) -> tuple[int, int]:
        return self.limits.shape[1], len(self.c)

    @property
    def A(self) -> Matrix:
        return _matrix(self.A_entries, self.shape)

    @property
    def triangle(self) -> Matrix:
        return _matrix(self.Q_entries, (len(self.c), len(self.c)))


def _matrix(entries: Array, shape: tuple[int, int]) -> Matrix:
    from scipy import sparse

    return sparse.csr_array((entries[2], entries[:2].astype(np.int64)), shape=shape)


def _entries(by_columns: Any) -> Array:
    starts = np.array(by_columns.start_ or [0])
    columns = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    return np.array([by_columns.index_[: starts[-1]], columns, by_columns.value_[: starts[-1]]], dtype=float)


def _parsed(source: Source) -> Any:
    import highspy

    is_lp = ".lp" in map(str.lower, source.path.suffixes[-2:])
    highs, ending = highspy.Highs(), "end" if is_lp else "ENDATA"
    # HiGHS goes by the suffix, and knows neither .qps nor every compression and encoding.
    with tempfile.TemporaryDirectory() as folder:
        copy, log = Path(folder, "model.lp" if is_lp else "model.mps"), Path(folder, "log")
        has_ended = False
        with copy.open("w", encoding="utf-8", errors="backslashreplace") as file:
            for _, text in source.text_blocks():
                file.write(text)
                has_ended = has_ended or re.search(rf"(?im)^\s*{ending}\b", text) is not None
        if not has_ended:
            raise source.fault(f"does not end with '{ending}', so it is cut short, or in another format")
        for option, value in (_OPTIONS | {"log_file": str(log)}).items():
            highs.setOptionValue(option, value)
        with source.decoding("model"):
            status = highs.readModel(str(copy))
        highs.setOptionValue("log_file", "")
        remarks = re.findall(r"(?m)^(ERROR|WARNING): *(.+)", log.read_text(errors="replace"))
    remarks = [(kind, " ".join(text.replace(str(copy), source.path.name).split())) for kind, text in remarks]
    if status == highspy.HighsStatus.kError:
        causes = [text for kind, text in remarks if kind == "ERROR"] or [text for _, text in remarks]
        raise source.fault(f"cannot be read: {causes[0] if causes else 'check its syntax'}")
    for _, text in remarks[:_MOST_WARNINGS]:
        source.warn(text)
    return highs.getModel()


def read_model(source: Source) -> Model:
    if source.inline is not None:
        raise source.fault("expected the name of a QPS, MPS or LP file")
    parsed = _parsed(source)
    lp = parsed.lp_
    if not lp.num_col_:
        raise source.fault("has no variables; check that it is a QPS, MPS or LP file")
    with source.decoding("model"):
        names = np.array(lp.col_names_ or range(lp.num_col_)).astype(str)
        row_names = np.array(lp.row_names_ or range(lp.num_row_)).astype(str)
    if discrete := [str(names[j]) for j, kind in enumerate(lp.integrality_) if int(kind)]:
        raise source.fault(
            f"has integer or semi-continuous variables: {listed(discrete)}. ncfista solves continuous "
            "problems only; remove their markers, or use a mixed-integer solver"
        )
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
    if not all(
        np.isfinite(part).all() for part in (model.Q_entries, model.A_entries, model.c, model.constant)
    ):
        raise source.fault("has a coefficient that is NaN or infinite")
    if (crossed := ~(model.bounds[0] <= model.bounds[1])).any():
        raise source.fault(f"the lower bound exceeds the upper for {listed(names[crossed].tolist())}")
    return model
