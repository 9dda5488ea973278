"""What a solution is good for: metrics, warnings, predictions and a picture."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ncfista_cli.arrays import Array
from ncfista_cli.core.problem import Solution
from ncfista_cli.core.result import Result
from ncfista_cli.drawing import Panel, by_shape
from ncfista_cli.errors import InputError
from ncfista_cli.specs.references import Reference

if TYPE_CHECKING:
    from ncfista_cli.data.inputs import Inputs

_ROWS_AT_ONCE = 2**16


@dataclass(frozen=True)
class Table:
    """What `predict` and `export` write: a header, and rows of numbers and texts."""

    header: Sequence[str]
    # Made as they are written, so that a long table is never held as Python objects.
    rows: Iterable[Sequence[object]]
    # Warnings for whoever asked for the table.
    notes: Sequence[str] = ()
    # If it is known, too long a sheet is refused at once.
    n_rows: int = 0
    # A matrix is to be read back, so its CSV file has no column for the format version.
    is_matrix: bool = False

    @classmethod
    def of(cls, columns: dict[str, Any], notes: Sequence[str] = ()) -> Self:
        """A table from a mapping of names to columns of one length."""
        return cls(list(columns), rows_of(*columns.values()), notes, len(next(iter(columns.values()))))

    @classmethod
    def of_matrix(
        cls, matrix: Array, row_names: Any = None, col_names: Any = None, corner: str = "row"
    ) -> Self:
        """With the rows' names in a first column, headed `corner`. Numbers from 0 stand in for names."""
        names = np.arange(len(matrix)) if row_names is None else np.asarray(row_names)
        header = [corner, *map(str, range(matrix.shape[1]) if col_names is None else col_names)]
        rows = ((name, *row.tolist()) for name, row in zip(names.tolist(), matrix, strict=True))
        return cls(header, rows, n_rows=len(matrix), is_matrix=True)


def rows_of(*columns: ArrayLike) -> Iterator[tuple[Any, ...]]:
    arrays = [np.asarray(column) for column in columns]
    for start in range(0, len(arrays[0]), _ROWS_AT_ONCE):
        yield from zip(*(array[start : start + _ROWS_AT_ONCE].tolist() for array in arrays), strict=True)


@dataclass(frozen=True)
class Training:
    """The run that made a stored solution."""

    directory: Path
    # Its `problem` mapping, with the overrides of --set or of a sweep.
    keys: dict[str, Any]
    # What it read, by dotted key: the file, dataset, shape and hash.
    records: dict[str, dict[str, Any]]
    # Reads the references among `keys` again, by the schemas in its `stored`.
    inputs: "Inputs"


@dataclass(frozen=True)
class Query:
    """The options of `ncfista predict`. Just one of `data`, `pairs` and `top` is given."""

    # Reads the references.
    inputs: "Inputs"
    data: Reference | None = None
    pairs: Reference | None = None
    top: int | None = None
    rows: list[str] | None = None
    observed: Reference | None = None
    offset: Reference | None = None
    exposure: Reference | None = None


@dataclass(frozen=True)
class Images:
    """How the entries of a vector are laid out as an image."""

    height: int
    width: int
    column_major: bool


def component_names(count: int) -> list[str]:
    """Numbered from 0, as in the solution and its plots."""
    return [f"component_{index}" for index in range(count)]


class Fitted:
    """A solution of any type. A type's own subclass overrides what it knows better.

    It holds only the arrays of solution.h5, so that it serves a run in memory and a stored one alike.
    """

    # Those of "data", "pairs" and "top" that `predict` answers.
    predicts: ClassVar[tuple[str, ...]] = ()
    # Those of "observed", "offset" and "exposure" that may come with them.
    predict_options: ClassVar[tuple[str, ...]] = ()
    # The key of the matrix whose rows or columns may be images, if the type has a `gallery`.
    image_key: ClassVar[str | None] = None

    def __init__(self, solution: Solution) -> None:
        self.solution = solution

    def metrics(self, problem: Any) -> dict[str, Any]:
        """Figures for the run log. `problem` is what `build` returned."""
        if hasattr(problem, "metrics"):
            return dict(problem.metrics(self.solution))
        return {"support_size": int(np.count_nonzero(self.solution["z"]))} if "z" in self.solution else {}

    def warnings(self, problem: Any) -> list[str]:
        """Why this solution, although it may be stationary, is probably not what the user wants."""
        return list(problem.warnings(self.solution)) if hasattr(problem, "warnings") else []

    def assessed(self, result: Result, problem: Any) -> Result:
        """The driver's result, with the metrics and warnings."""
        try:
            with np.errstate(all="ignore"):
                metrics, warnings = self.metrics(problem), self.warnings(problem)
        except InputError as error:
            # A fault in a plugin's report must not cost the solution.
            metrics, warnings = {}, [f"the run has no metrics: {error}"]
        return replace(result, metrics=metrics, warnings=[*warnings, *result.warnings])

    def predict(self, query: Query, training: Training) -> Table:
        """The answer of `ncfista predict`, for the options that the class attribute `predicts` names."""
        raise InputError(f"{type(self).__name__} sets `predicts`, so it must define predict()")

    def parts(self) -> list[str]:
        """What `export` can write. The first is its default."""
        names = [name for name, array in self.solution.items() if array.dtype.kind == "f" and array.ndim]
        return sorted(names, key=lambda name: name != "z")

    def export(self, part: str, training: Training) -> Table:
        """One of the `parts` as a table."""
        array = self.solution[part]
        if part == "multipliers":
            rows = self.solution.get("constraint_names", np.arange(len(array)))
            return Table.of({"constraint": rows, "multiplier": array})
        if array.ndim == 1:
            names = self.solution.get("variable_names") if part == "z" else None
            return Table.of(
                {"index": np.arange(len(array)), part: array} | ({} if names is None else {"variable": names})
            )
        return Table.of_matrix(array.reshape(len(array), -1))

    def picture(self) -> list[Panel]:
        """What `ncfista plot` draws of the solution: Stems, Heat and Gallery panels, side by side."""
        if "z" in self.solution:
            return by_shape(self.solution["z"], self.solution.get("variable_names"))
        return by_shape(
            max((array for array in self.solution.values() if array.dtype.kind == "f"), key=np.size)
        )

    def gallery(self, images: Images) -> list[Panel]:
        raise InputError(f"{type(self).__name__} sets `image_key`, so it must define gallery()")
