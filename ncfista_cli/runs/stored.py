"""A finished run, as it was left on disk."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from ncfista_cli.core.problem import Solution
from ncfista_cli.data.inputs import Inputs
from ncfista_cli.drawing import Panel
from ncfista_cli.errors import InputError
from ncfista_cli.problems import PROBLEMS
from ncfista_cli.problems.fitted import Fitted, Images, Training
from ncfista_cli.runs.earlier import SCHEMA_DATASET, schemas_in
from ncfista_cli.store.checkpoint import CHECKPOINT_NAME
from ncfista_cli.store.hdf5 import open_hdf5
from ncfista_cli.store.run_log import RUN_LOG_NAME, read_run_log
from ncfista_cli.store.solution import SOLUTION_NAME, read_solution

_NEEDED_KEYS = (
    "run_id",
    "method",
    "objective",
    "tolerance",
    "iterations",
    "inputs",
    "problem_file",
    "settings",
)


@dataclass(frozen=True)
class StoredRun:
    directory: Path
    log: dict[str, Any]

    @classmethod
    def read(cls, directory: Path) -> Self:
        log = read_run_log(directory / RUN_LOG_NAME)
        if missing := [key for key in _NEEDED_KEYS if key not in log]:
            raise InputError(f"{directory / RUN_LOG_NAME}: the key '{missing[0]}' is missing; solve again")
        return cls(directory, log)

    @property
    def problem_type(self) -> str:
        return str(self.log["settings"]["problem"]["type"])

    @property
    def fitted_class(self) -> type[Fitted]:
        """Without its plugin, a type's solution still serves as that of any type does."""
        return PROBLEMS[self.problem_type].fitted_class if self.problem_type in PROBLEMS else Fitted

    def training(self, problem_file: Path | None = None) -> Training:
        """`problem_file` tells where the run's own has moved to."""
        if problem_file is not None and not problem_file.is_file():
            raise InputError(f"--problem {problem_file}: no such file")
        settings, base = self.log["settings"], (problem_file or Path(self.log["problem_file"])).parent
        records = {record["key"]: record for record in self.log["inputs"]}
        stored = read_solution(self.directory / SOLUTION_NAME, only=(SCHEMA_DATASET, "encoding", "fills"))
        inputs = Inputs(base, settings.get("data"), schemas_in(stored.arrays, self.log))
        return Training(self.directory, settings["problem"], records, inputs)

    def files(self) -> list[Path]:
        """What the run wrote, and what it read."""
        written = [self.directory / name for name in (RUN_LOG_NAME, SOLUTION_NAME, CHECKPOINT_NAME)]
        read = [self.log["problem_file"], *(record["file"] for record in self.log["inputs"])]
        return written + [Path(name) for name in read if name]

    def solution(self) -> Solution:
        path = self.directory / SOLUTION_NAME
        if not path.is_file():
            raise InputError(f"{path}: no such file; copy it beside {RUN_LOG_NAME}, or solve again")
        stored = read_solution(path)
        if stored.run_id != self.log["run_id"]:
            raise InputError(f"{path} and the {RUN_LOG_NAME} beside it come from different runs; solve again")
        return stored.arrays

    def picture(self, shape: tuple[int, int] | None, column_major: bool) -> list[Panel]:
        """What to draw of the solution. `shape` is that of its images, if the user gave one."""
        key = self.fitted_class.image_key
        if key is None and (shape or column_major):
            raise InputError(
                f"images are for nmf, but {self.directory} holds a solution of {self.problem_type}"
            )
        if key is not None:
            shape = shape or self._image_shape(key)
        if column_major and not shape:
            raise InputError("--column-major needs the images' shape; add --image-shape HEIGHTxWIDTH")
        # A run that diverged is drawn without the entries that would overflow.
        fitted = self.fitted_class(
            {
                name: np.where(np.abs(array) < 1e150, array, 0.0) if array.dtype.kind == "f" else array
                for name, array in self.solution().items()
            }
        )
        return fitted.gallery(Images(*shape, column_major)) if shape else fitted.picture()

    def _image_shape(self, key: str) -> tuple[int, int] | None:
        """The (height, width) that `ncfista convert` noted on this matrix, if its file is still at hand."""
        record = self.training().records.get(f"problem.{key}", {})
        if not record.get("file"):
            return None
        try:
            with open_hdf5(Path(record["file"])) as file:
                node = file[record["dataset"] or key]
                height, width = map(int, np.ravel(node.attrs["image_shape"]))
        except (OSError, KeyError, ValueError):
            return None
        return (height, width) if height * width in record["shape"] else None


def check_output(output: Path, inputs: Iterable[Path]) -> None:
    if not os.path.exists(output):
        return
    if not output.is_file():
        raise InputError(f"-o {output}: is not a regular file; give a file name")
    if any(os.path.exists(path) and output.samefile(path) for path in inputs):
        raise InputError(f"-o {output}: is an input and would be overwritten; choose another name")
