"""Reads arrays that have an entry for each of some named things, in the order of those names."""

from dataclasses import dataclass, field, replace
from typing import Any

from ncfista_cli.arrays import Array
from ncfista_cli.data.align import share_a_name
from ncfista_cli.data.arrays.labelled import Labelled
from ncfista_cli.data.inputs import Inputs


@dataclass(frozen=True)
class ByName:
    """`noun` is what messages call a named thing, such as a feature. `names` is None if they have none."""

    inputs: Inputs
    names: Any
    noun: str
    # Of the matrices read so far, for a right-hand side that follows one.
    row_names: list[Any] = field(default_factory=list)

    def __getattr__(self, name: str) -> Any:
        # The h of a plugin may read its arrays in any way that `Inputs` offers.
        return getattr(self.inputs, name)

    def within(self, start: int, stop: int) -> "ByName":
        """The reader for the names from `start` to `stop` alone."""
        return replace(self, names=None if self.names is None else self.names[start:stop])

    def dense(self, ref: Any, key: str, *, allow_inf: bool = False) -> Array:
        values: Array = self.ordered(self.inputs.labelled_dense(ref, key, allow_inf=allow_inf), key).values
        return values

    def ordered(self, given: Labelled, key: str) -> Labelled:
        """Along the axis that has these names, or else along the one that could have."""
        shape, sides = given.values.shape, (given.row_names, given.col_names)
        if len(shape) not in (1, 2):
            return given
        axes = [axis for axis in reversed(range(len(shape))) if sides[axis] is not None]
        for names, noun in ((self.names, self.noun), *((rows, "row") for rows in self.row_names)):
            for axis in (axis for axis in axes if share_a_name(names, sides[axis])):
                self.row_names.extend([given.row_names] if axis else [])
                return self.inputs.aligned(given, key, names, noun, axis)
        axis = int(len(shape) == 2 and shape[1] > 1)
        # A wrong size is for the caller to report.
        fits = shape[axis] > 1 and (self.names is None or len(self.names) == shape[axis])
        return self.inputs.aligned(given, key, self.names, self.noun, axis) if fits else given
