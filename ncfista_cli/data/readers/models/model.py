"""What a QPS, MPS or LP file states."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ncfista_cli.arrays import Array, Matrix
from ncfista_cli.data.diagnostics import DataError, listed
from ncfista_cli.data.files.source import Source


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


@dataclass(frozen=True)
class ModelWithQuadraticRows(Model):
    """A class of its own, so that the hashes of other models stay those of earlier releases."""

    # Row k adds ½ zᵀQₖz. This has the k, the row, the column and the value of each entry, in both triangles.
    row_Q_entries: Array


def with_quadratic_rows(model: Model, terms: list[tuple[int, int, int, float]]) -> Model:
    """A term (k, i, j, value) adds value · zᵢzⱼ to row k."""
    if not terms:
        return model
    entries = np.array(terms, dtype=float).T
    return ModelWithQuadraticRows(**vars(model), row_Q_entries=np.hstack([entries, entries[[0, 2, 1, 3]]]))


def _matrix(entries: Array, shape: tuple[int, int]) -> Matrix:
    from scipy import sparse

    return sparse.csr_array((entries[2], entries[:2].astype(np.int64)), shape=shape)


def discrete_variables(source: Source, names: list[str]) -> DataError:
    return source.fault(
        f"has integer or semi-continuous variables: {listed(names)}. ncfista solves continuous "
        "problems only; remove their markers, or use a mixed-integer solver"
    )
