"""Arrays that have an entry for each of some named things, in the order of those names."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ncfista_cli.arrays import Array, Matrix, is_sparse
from ncfista_cli.data.names import Labelled, listed, match_names
from ncfista_cli.errors import InputError

if TYPE_CHECKING:
    from ncfista_cli.data.inputs import Inputs


@dataclass(frozen=True)
class ByName:
    """Where either side has no names, the order decides. `noun` is what messages call a named thing."""

    inputs: "Inputs"
    names: Any
    noun: str

    def __getattr__(self, name: str) -> Any:
        # The h of a plugin may read its arrays in any way that `Inputs` offers.
        return getattr(self.inputs, name)

    def dense(self, ref: Any, key: str, *, allow_inf: bool = False) -> Array:
        values = self.inputs.dense(ref, key, allow_inf=allow_inf)
        if self.names is None or isinstance(ref, list | float):
            return values
        given = self.inputs.aside().labelled_array(ref, key, allow_inf=allow_inf)
        ordered: Array = self.ordered(Labelled(values, given.row_names, given.col_names), key)
        return ordered

    def ordered(self, given: Labelled, key: str, axis: int | None = None) -> Matrix:
        """The entries of a vector or the columns of a matrix, unless `axis` is given. `key` has read it."""
        values = given.values
        if self.names is None or values.ndim not in (1, 2):
            return values
        axis = int(values.ndim == 2 and values.shape[1] > 1) if axis is None else axis
        theirs = given.col_names if axis else given.row_names
        # A wrong size is for the caller to report.
        if theirs is None or not len(theirs) == len(self.names) == values.shape[axis]:
            return values
        match = match_names(self.names, theirs)
        if match.missing and (_only_count(self.names) or _only_count(theirs)):
            return values
        if set(match.missing) == set(map(str, self.names)):
            ours = listed(self.names.tolist(), 3)
            self.inputs.warn(
                key, [f"its names are not those of the {self.noun}s ({ours}), so the order decides"]
            )
            return values
        try:
            match.require(self.noun, key)
        except InputError as error:
            raise InputError(f"{error}; correct the names, or remove them to go by position") from None
        if np.array_equal(match.positions, np.arange(len(theirs))):
            return values
        self.inputs.note_order(key, match.positions)
        if is_sparse(values):
            return (values[:, match.positions] if axis else values[match.positions]).sorted_indices()
        return values.take(match.positions, axis)


def _only_count(names: Any) -> bool:
    """As pandas numbers what has no name from 0, and R from 1."""
    return any(list(map(str, names)) == [str(k + first) for k in range(len(names))] for first in (0, 1))
