"""An array that the reference itself spells out."""

from typing import Any

import numpy as np

from ncfista_cli.data.arrays.ids import ids_from_text
from ncfista_cli.data.files.locate import NUMBER
from ncfista_cli.errors import InputError


def inline_array(ref: Any, are_ids: bool) -> Any:
    cells = np.array(ref, dtype=object)
    for position, cell in enumerate(cells.flat):
        if isinstance(cell, list):
            raise InputError("the rows of the inline list differ in length")
        if isinstance(cell, str) and not are_ids and not NUMBER.fullmatch(cell.strip()):
            place = [int(i) for i in np.unravel_index(position, cells.shape)]
            raise InputError(f"entry {place} of the inline list is {cell[:40]!r}, not a number")
    if are_ids and cells.size and not any(isinstance(cell, float) for cell in cells.flat):
        return ids_from_text([str(cell) for cell in cells.flat], "inline list").reshape(cells.shape)
    if are_ids and any(isinstance(cell, str) for cell in cells.flat):
        raise InputError("ids are integers or text; quote those that look like fractions")
    return cells.astype(np.float64)
