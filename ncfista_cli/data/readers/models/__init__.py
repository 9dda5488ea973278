"""QPS, MPS and LP files. A model is read as it is written, or refused."""

import re
from pathlib import Path

import numpy as np

from ncfista_cli.data.diagnostics import listed
from ncfista_cli.data.files.source import Source
from ncfista_cli.data.readers.models.lp import read_lp
from ncfista_cli.data.readers.models.model import Model
from ncfista_cli.data.readers.models.mps import read_mps

_SUFFIX = re.compile(r"\.(qps|mps|lp)(\.(gz|bz2|xz))?$", re.IGNORECASE)


def is_model_file(path: Path) -> bool:
    return _SUFFIX.search(path.name) is not None


def read_model(source: Source) -> Model:
    if source.inline is not None:
        raise source.fault("expected the name of a QPS, MPS or LP file")
    is_lp = ".lp" in map(str.lower, source.path.suffixes[-2:])
    model = read_lp(source) if is_lp else read_mps(source)
    if not len(model.c):
        raise source.fault("has no variables; check that it is a QPS, MPS or LP file")
    coefficients = (
        model.Q_entries,
        model.A_entries,
        model.c,
        model.constant,
        getattr(model, "row_Q_entries", 0.0),
    )
    if not all(np.isfinite(part).all() for part in coefficients):
        raise source.fault("has a coefficient that is NaN or infinite")
    if crossed := model.variable_names[~(model.bounds[0] <= model.bounds[1])].tolist():
        raise source.fault(f"the lower bound, 0 unless it is given, exceeds the upper for {listed(crossed)}")
    return model
