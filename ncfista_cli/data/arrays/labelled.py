"""An array with the names of its rows and columns."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ncfista_cli.arrays import Indices, is_sparse
from ncfista_cli.data.arrays.ids import Ids
from ncfista_cli.data.schema import VectorRole


@dataclass(frozen=True)
class Labelled:
    """Names are None where the file gives none. A vector's entries are its rows."""

    values: Any
    row_names: Ids | None = None
    col_names: Ids | None = None
    # The file, and the array or sheet in it, and the position there of each column, if some were chosen.
    origin: str | None = None
    positions: list[int] | None = None
    # Whether observed entries go by these names, rather than by their indices.
    names_are_ids: bool = False
    # Whether the rows have pandas' default index. It names nothing, but another file may refer to it.
    is_numbered: bool = False

    @property
    def has_ids(self) -> bool:
        """Whether a test set and predictions name rows and columns by these labels, as in a pivot table."""
        return self.names_are_ids and self.row_names is not None and self.col_names is not None

    @property
    def row_labels(self) -> Ids | None:
        """The labels by which the rows of another array are matched with these."""
        return (
            np.arange(self.values.shape[0]) if self.row_names is None and self.is_numbered else self.row_names
        )

    def transposed(self) -> "Labelled":
        if self.values.ndim != 2:
            return replace(self, values=self.values.T)
        origin = self.origin and f"{self.origin} transposed"
        return Labelled(self.values.T, self.col_names, self.row_names, origin, None, self.names_are_ids)

    def take(self, kept: Indices, axis: int) -> "Labelled":
        """These rows (axis 0) or columns (axis 1)."""
        if not is_sparse(self.values):
            values = self.values.take(kept, axis=axis)
        else:
            values = self.values.tocsr()[:, kept] if axis else self.values.tocsr()[kept]
            if hasattr(values, "sort_indices"):
                values.sort_indices()
        if axis == 0:
            return replace(self, values=values, row_names=_some(self.row_names, kept))
        positions = kept.tolist() if self.positions is None else [self.positions[k] for k in kept]
        return replace(self, values=values, col_names=_some(self.col_names, kept), positions=positions)


@dataclass(frozen=True)
class Rows:
    """The features of a table's rows, with whatever else it says of each."""

    X: Labelled
    # Of the table's cells.
    digest: Any
    y: Any = None
    # The weights, the offset and so on, by role.
    vectors: dict[VectorRole, Any] = field(default_factory=dict)
    # By key, the order in which the rows of another array were matched with these.
    orders: dict[str, Indices] = field(default_factory=dict)
    # A sparse matrix with a 1 for each entry of X that was imputed.
    imputed: Any = None


def _some(names: Ids | None, kept: Indices) -> Ids | None:
    return None if names is None else names[kept]
