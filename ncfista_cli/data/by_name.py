"""Arrays that have an entry for each of some named things, in the order of those names."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ncfista_cli.arrays import Array, Matrix
from ncfista_cli.data.names import Labelled, order_by_name, reordered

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
        if theirs is None or len(theirs) != values.shape[axis]:
            return values
        order = order_by_name(self.names, theirs, self.noun, key, lambda text: self.inputs.warn(key, [text]))
        if order is None:
            return values
        self.inputs.note_order(key, order)
        return reordered(values, order, axis)
